# One backward pass turns the model into the posterior Markov chain, kept in factored form:
#     P_t(j→k) = emission_t(j) A_t(j, k) beta_{t+1}(k) / beta_t(j)
# The forward weight alpha_t(j) excludes frame t's emission and beta_t(j) includes it. So
# alpha_t(j) beta_t(j) is a posterior probability, and whatever a pass prunes is measured as one.

# Where beta without the emission falls below this, alpha has no useful bound.
cdef double DEAD_END = 1e-40


@cython.final
cdef class Chain:
    """The posterior chain of one sequence. It does not change once loaded."""

    cdef readonly Graph graph
    cdef readonly Py_ssize_t n_frames
    cdef readonly double log_partition   # -inf if no path is possible
    cdef readonly double roundoff        # a bound on the probability that rounding up has added
    cdef Memory memory
    cdef double* emission                # (T, stride): with start, end and all rescaling folded in
    cdef double* beta                    # (T, stride): the weight of frames t and on, from state j
    cdef double first_alpha              # alpha_0, the same for every state
    cdef readonly double max_rescale     # the largest factor by which a frame was rescaled ...
    cdef readonly Py_ssize_t max_rescale_frame  # ... and that frame

    def __cinit__(self, Graph graph not None, const double[:, ::1] scores=None):
        """`scores` is (T, the graph's columns). Without them, the chain is yet to be loaded."""
        self.graph = graph
        self.memory = Memory()
        if scores is not None:
            graph.check_width(scores.shape[1])
            with nogil:
                self.load(&scores[0, 0], scores.shape[0], scores.shape[1])

    @property
    def usable(self):
        return self.is_usable()

    cdef inline bint is_usable(self) noexcept nogil:
        return self.log_partition > -INFINITY and self.roundoff <= MAX_ROUNDOFF

    cdef int load(
        self, const double* scores, Py_ssize_t n_frames, Py_ssize_t n_columns
    ) except -1 nogil:
        cdef double cells = <double>n_frames * self.graph.stride, most_alpha
        self.memory.clear()
        self.n_frames, self.max_rescale, self.roundoff = n_frames, 1.0, 0.0
        self.emission = self.memory.doubles(2 * cells)
        self.beta = self.emission + <Py_ssize_t>cells
        self.log_partition = self.graph.log_offset(n_frames)
        most_alpha = self.backward(scores, n_columns)
        if not self.graph.logs and self.log_partition > -INFINITY:
            self.bound_roundoff(most_alpha)
        return 0

    cdef void load_frames(
        self, const double* scores, Py_ssize_t n_columns, Py_ssize_t first, Py_ssize_t stop,
        double* staging,
    ) noexcept nogil:
        """The emissions of these frames, which are the first, the last, or neither of the two."""
        cdef const Rows* rows = self.graph.rows
        cdef const int* column = self.graph.column
        cdef Py_ssize_t j, t, n = self.graph.n_states, stride = self.graph.stride
        cdef double* emission = self.emission + first * stride
        cdef double top
        scores += first * n_columns
        if first == 0 or stop == self.n_frames:
            top = greatest(scores, n_columns)  # subtracted first, or it could absorb start and end
            for j in range(n):
                staging[j] = (
                    over(True, scores[column[j]], top) + (self.graph.start[j] if first == 0 else 0)
                    + (self.graph.end[j] if stop == self.n_frames else 0))
            self.log_partition += top + rows.load_scores(emission, n, staging, stride, 1)
        elif not self.graph.shares_columns:
            self.log_partition += rows.load_scores(emission, n, scores, stride, stop - first)
        else:
            for t in range(stop - first):
                self.log_partition += rows.load_scores(
                    staging, n_columns, scores + t * n_columns, padded(rows, n_columns), 1)
                for j in range(n):
                    emission[t * stride + j] = staging[column[j]]
                fill(emission + t * stride + n, stride - n, zero(self.graph.logs))

    cdef double backward(self, const double* scores, Py_ssize_t n_columns) except -1 nogil:
        """Fill emission and beta. On scaled weights, return a bound on the sum of all alphas."""
        cdef const Rows* rows = self.graph.rows
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t j, t, n = self.graph.n_states, stride = self.graph.stride
        cdef Py_ssize_t last = self.n_frames - 1, loaded = last + 1, chunk = max(1, 512 // stride)
        cdef double* ahead = self.memory.filled(2 * stride + padded(rows, n_columns), one(logs))
        cdef double* scratch = self.graph.new_scratch(self.memory)
        cdef double largest, factor, total = zero(logs), least_ahead = self.graph.weakest / RANGE
        cdef bint watches_ahead = not logs and least_ahead < DEAD_END
        cdef double* beta
        cdef const double* emission
        cdef SignalTimer timer = new_timer()
        if watches_ahead:
            least_ahead = 1.0
        # beta_t(j) = emission_t(j) ahead_t(j),  ahead_t(j) = Σ_k A_t(j, k) beta_{t+1}(k)
        t = last
        while t >= 0:
            if t < loaded:  # a few frames at a time, so they are still in cache; the ends alone
                loaded = t if t == 0 or t == last else max(1, t + 1 - chunk)
                self.load_frames(scores, n_columns, loaded, t + 1, ahead + stride)
                if self.log_partition == -INFINITY:
                    return 0
                poll_signals(&timer, chunk * self.graph.size)
            beta, emission = self.beta + t * stride, self.emission + t * stride
            if t == last:
                largest = rows.multiply(beta, stride, ahead, emission)
            elif self.graph.is_narrow() and not watches_ahead:
                t += 1 - rows.backward_narrow(
                    beta, emission, self.graph.into_state, n, t + 1 - loaded, &largest)
            else:
                self.graph.propagate(ALL_MOVES, False, t, beta + stride, ahead, scratch)
                largest = rows.multiply(beta, stride, ahead, emission)
                if watches_ahead:
                    least_ahead = min(least_ahead, rows.smallest(ahead, n))
                    watches_ahead = least_ahead >= DEAD_END
                    least_ahead = least_ahead if watches_ahead else 0.0
            if out_of_range(logs, largest):
                factor = over(logs, one(logs), largest)
                rows.scale(self.beta + t * stride, stride, factor)
                rows.scale(self.emission + t * stride, stride, factor)
                self.log_partition += to_log(logs, largest)
                if factor > self.max_rescale:
                    self.max_rescale, self.max_rescale_frame = factor, t
            t -= 1
        for j in range(n):
            total = plus(logs, total, self.beta[j])
        self.log_partition += to_log(logs, total)
        self.first_alpha = over(logs, one(logs), total)
        # Σ_j alpha_t(j) emission_t(j) ahead_t(j) is 1, and no move has a weight above 1.
        if logs or least_ahead <= 0:
            return INFINITY
        return <double>n * (self.first_alpha + last / least_ahead)

    cdef int bound_roundoff(self, double most_alpha) except -1 nogil:
        # A rounding at frame t reaches the total through alpha_t. Where some state is nearly a dead
        # end, alpha cannot be bounded in advance and has to be computed.
        cdef double per_alpha = 2 * ROUNDING * self.max_rescale, frames = self.n_frames
        self.roundoff = per_alpha * most_alpha
        if self.roundoff > 1e-80:
            self.roundoff = per_alpha * self.forward(self.memory, NULL)
        self.roundoff += ROUNDING * frames * frames  # the band's cells are rounded up too
        return 0

    cdef double forward(self, Memory memory, double* occupancy) except -1 nogil:
        """Write P(state at frame) to `occupancy`, (T, M), or if NULL return the sum of alpha."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t j, t, n = self.graph.n_states, stride = self.graph.stride
        cdef double* alpha = memory.filled(stride, self.first_alpha)
        cdef double* leaving = memory.doubles(stride)
        cdef double* ones = memory.filled(stride, 1.0)
        cdef double* sums = memory.filled(stride, 0.0)
        cdef double* scratch = self.graph.new_scratch(memory)
        cdef double total = 0.0
        cdef SignalTimer timer = new_timer()
        # alpha_{t+1}(k) = Σ_j alpha_t(j) emission_t(j) A_t(j, k)
        for t in range(self.n_frames):
            if t:
                self.graph.rows.multiply(leaving, stride, alpha, self.emission + (t - 1) * stride)
                self.graph.propagate(ALL_MOVES, True, t - 1, leaving, alpha, scratch)
            if occupancy == NULL:
                self.graph.rows.add_products(sums, stride, alpha, ones)
            else:
                for j in range(n):
                    occupancy[t * n + j] = to_plain(
                        logs, times(logs, alpha[j], self.beta[t * stride + j]))
            poll_signals(&timer, self.graph.size)
        for j in range(n):
            total += sums[j]
        return total

    cdef inline double ahead(self, Py_ssize_t t, Py_ssize_t j) noexcept nogil:
        """beta_t(j) without frame t's emission."""
        cdef Py_ssize_t cell = t * self.graph.stride + j
        return over(self.graph.logs, self.beta[cell], self.emission[cell])

    cdef inline double leaving(self, Py_ssize_t t, Py_ssize_t j, double occupancy) noexcept nogil:
        """alpha_t(j) emission_t(j), given the probability of state j at frame t."""
        return over(self.graph.logs, from_plain(self.graph.logs, occupancy), self.ahead(t, j))
