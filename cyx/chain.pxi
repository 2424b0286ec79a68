# One backward pass turns the model into the posterior Markov chain, kept in factored form:
#     P_t(j→k) = emission_t(j) A_t(j, k) beta_{t+1}(k) / beta_t(j)
# A forward weight alpha_t(j) stops short of frame t's emission and beta_t(j) includes it, so that
# alpha_t(j) beta_t(j) is a true probability, and whatever a pass drops is known as mass.


@cython.final
cdef class Chain:
    """The posterior chain of one sequence. It does not change once loaded."""

    cdef readonly Graph graph
    cdef readonly Py_ssize_t n_frames
    cdef readonly double log_partition
    cdef readonly double leak  # at least the probability that rounding up has added
    cdef Memory memory
    cdef double* emission  # (T, stride), with the start, the end and all rescaling folded in
    cdef double* beta      # (T, stride)
    cdef double first_alpha  # alpha_0, the same for every state
    cdef readonly double gain  # the largest factor by which a frame was rescaled
    cdef readonly Py_ssize_t gain_frame

    def __cinit__(self, Graph graph not None, const double[:, ::1] scores=None):
        self.graph = graph
        self.memory = Memory()
        if scores is not None:
            with nogil:
                self.load(&scores[0, 0], scores.shape[0])

    @property
    def usable(self):
        return self.is_usable()

    cdef inline bint is_usable(self) noexcept nogil:
        return self.log_partition > -INFINITY and self.leak <= TOLERABLE_LEAK

    cdef int load(self, const double* scores, Py_ssize_t n_frames) except -1 nogil:
        cdef double cells = <double>n_frames * self.graph.stride
        self.memory.clear()
        self.n_frames, self.gain, self.leak = n_frames, 1.0, 0.0
        self.emission = self.memory.doubles(2 * cells)
        self.beta = self.emission + <Py_ssize_t>cells
        self.log_partition = self.graph.log_scale * (1 if self.graph.n_steps > 1 else n_frames - 1)
        self.backward(scores)
        if not self.graph.logs and self.log_partition > -INFINITY:
            self.bound_leak()
        return 0

    cdef int load_frames(
        self, const double* scores, Py_ssize_t first, Py_ssize_t stop
    ) except -1 nogil:
        cdef Py_ssize_t j, n = self.graph.n_states, stride = self.graph.stride
        cdef double* with_ends
        scores += first * n
        if first == 0 or stop == self.n_frames:
            with_ends = self.memory.doubles(n)
            for j in range(n):
                with_ends[j] = (
                    scores[j] + (self.graph.start[j] if first == 0 else 0.0)
                    + (self.graph.end[j] if stop == self.n_frames else 0.0))
            scores = with_ends
        self.log_partition += self.graph.rows.load_scores(
            self.emission + first * stride, n, scores, stride, stop - first)
        return 0

    cdef int backward(self, const double* scores) except -1 nogil:
        cdef const Rows* rows = self.graph.rows
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t j, t, stride = self.graph.stride, last = self.n_frames - 1
        cdef Py_ssize_t loaded = self.n_frames, chunk = max(1, 512 // stride)
        cdef double* ahead = self.memory.filled(stride, one(logs))
        cdef double largest, factor, total = zero(logs)
        cdef Pulse pulse = new_pulse()
        # beta_t(j) = emission_t(j) Σ_k A_t(j, k) beta_{t+1}(k)
        for t in range(last, -1, -1):
            if t < loaded:  # a few frames at a time, so they are still in cache; the ends alone
                loaded = t if t == 0 or t == last else max(1, t + 1 - chunk)
                self.load_frames(scores, loaded, t + 1)
                if self.log_partition == -INFINITY:
                    return 0
                beat(&pulse, chunk * (self.graph.n_arcs + stride))
            if t < last:
                self.graph.propagate(False, t, self.beta + (t + 1) * stride, ahead)
            largest = rows.multiply(
                self.beta + t * stride, stride, ahead, self.emission + t * stride)
            if out_of_range(logs, largest):
                factor = over(logs, one(logs), largest)
                rows.scale(self.beta + t * stride, stride, factor)
                rows.scale(self.emission + t * stride, stride, factor)
                self.log_partition += to_log(logs, largest)
                if factor > self.gain:
                    self.gain, self.gain_frame = factor, t
        for j in range(self.graph.n_states):
            total = plus(logs, total, self.beta[j])
        self.log_partition += to_log(logs, total)
        self.first_alpha = over(logs, one(logs), total)
        return 0

    cdef int bound_leak(self) except -1 nogil:
        # A rounding at frame t reaches the total through alpha_t. Where every move is allowed,
        # alpha is bounded in advance; otherwise it has to be computed.
        cdef double per_alpha = 2 * ROUNDING * self.gain, frames = self.n_frames
        self.leak = INFINITY
        if self.graph.weakest > 0:
            self.leak = per_alpha * frames * self.graph.n_states * RANGE / self.graph.weakest
        if self.leak > 1e-80:
            self.leak = per_alpha * self.forward(self.memory, NULL)
        self.leak += ROUNDING * frames * frames  # the band's cells are rounded up too
        return 0

    cdef double forward(self, Memory memory, double* occupancy) except -1 nogil:
        """Write P(state at frame) to `occupancy`, (T, M), or if NULL return the sum of alpha."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t j, t, n = self.graph.n_states, stride = self.graph.stride
        cdef double* alpha = memory.filled(stride, self.first_alpha)
        cdef double* leaving = memory.doubles(stride)
        cdef double* ones = memory.filled(stride, 1.0)
        cdef double* sums = memory.filled(stride, 0.0)
        cdef double total = 0.0
        cdef Pulse pulse = new_pulse()
        # alpha_{t+1}(k) = Σ_j alpha_t(j) emission_t(j) A_t(j, k)
        for t in range(self.n_frames):
            if t:
                self.graph.rows.multiply(leaving, stride, alpha, self.emission + (t - 1) * stride)
                self.graph.propagate(True, t - 1, leaving, alpha)
            if occupancy == NULL:
                self.graph.rows.add_products(sums, stride, alpha, ones)
            else:
                for j in range(n):
                    occupancy[t * n + j] = to_plain(
                        logs, times(logs, alpha[j], self.beta[t * stride + j]))
            beat(&pulse, self.graph.n_arcs + stride)
        for j in range(n):
            total += sums[j]
        return total

    cdef inline double ahead(self, Py_ssize_t t, Py_ssize_t j) noexcept nogil:
        """beta_t(j) without frame t's emission."""
        cdef Py_ssize_t cell = t * self.graph.stride + j
        return over(self.graph.logs, self.beta[cell], self.emission[cell])

    cdef inline double move_probability(
        self, Py_ssize_t t, Py_ssize_t j, Py_ssize_t arc
    ) noexcept nogil:
        """P_t(j→k), for one of j's outgoing arcs."""
        cdef bint logs = self.graph.logs
        cdef double onward = times(
            logs, self.graph.outgoing.weight[t * self.graph.step + arc],
            self.beta[(t + 1) * self.graph.stride + self.graph.outgoing.other[arc]])
        if self.beta[t * self.graph.stride + j] == zero(logs):
            return 0.0
        return to_plain(logs, over(logs, onward, self.ahead(t, j)))
