# An admissible A* heuristic: for each frame and state, an upper bound on the weight of any one
# continuation of the output. Beta is one, since it sums them all. U is far tighter:
#     V_t(j, l) = emission_t(j) (Σ_{k silent} A(j, k) V_{t+1}(k, l)
#                                + Σ_{k opens l} A(j, k) U_{t+1}(k))
#     U_t(j)    = max_l V_t(j, l), where one l stands for opening nothing more


@cython.final
cdef class Heuristic:
    """Beta, or with `tight` the bound U. With `length`, one U for each number of openings left."""

    cdef readonly Chain chain
    cdef Graph graph
    cdef Memory memory
    cdef Lookahead lookahead  # V, at one frame at a time
    cdef Py_ssize_t length    # of the orders to be bounded; -1 for any
    cdef double* bound        # (length + 1 or 1, T, stride): U, by the number of openings left
    cdef double* rescale      # [T]: U shrinks faster than beta, so frames are scaled up by this
    cdef double log_scale     # log of the probability that an alpha of one at frame 0 stands for
    cdef double max_rescale   # the most by which a rounding error has been scaled up

    def __cinit__(self, Chain chain not None, bint tight, Py_ssize_t length=-1):
        self.chain, self.graph, self.length, self.memory = chain, chain.graph, length, Memory()
        self.lookahead = lookahead_for(chain.graph) if tight else None
        if chain.n_frames:
            with nogil:
                self.load(tight)

    cdef inline const double* after(self, Py_ssize_t n_opened) noexcept nogil:
        """The bound for a prefix of that many segments."""
        if self.length < 0:
            return self.bound
        return self.bound + (self.length - n_opened) * self.chain.n_frames * self.graph.stride

    cdef int load(self, bint tight) except -1 nogil:
        """Compute it for what the chain now holds."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t layer, cells = self.chain.n_frames * self.graph.stride
        self.memory.clear()
        self.rescale = self.memory.filled(self.chain.n_frames, one(logs))
        self.log_scale, self.max_rescale = to_log(logs, self.chain.first_alpha), 1.0
        if not tight:
            self.bound = self.chain.beta
        elif self.length < 0:
            self.bound = self.memory.doubles(cells)
            self.backward(self.bound, self.bound, True)
        else:
            self.bound = self.memory.doubles((self.length + 1.0) * cells)
            self.backward(self.bound, NULL, True)
            for layer in range(self.length):
                self.backward(self.bound + (layer + 1) * cells, self.bound + layer * cells, False)
        self.max_rescale *= self.chain.max_rescale
        return 0

    cdef int backward(self, double* bound, const double* opened, bint may_end) except -1 nogil:
        """Fill `bound`, reading from `opened` what follows an opening (NULL: none is allowed)."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t t, n_steps = 1, stride = self.graph.stride, last = self.chain.n_frames - 1
        cdef const double* emission = self.chain.emission + last * stride
        cdef const double* nothing = self.memory.filled(stride, zero(logs))
        cdef double largest
        cdef SignalTimer timer = new_timer()
        memcpy(bound + last * stride, emission if may_end else nothing, 8 * stride)
        self.lookahead.begin(emission if may_end else NULL)
        t = last - 1
        while t >= 0:
            emission = self.chain.emission + t * stride
            if opened == bound and self.lookahead.is_narrow:
                n_steps = (<SquareLookahead>self.lookahead).step_many(
                    t, bound + t * stride, emission, &largest)
                t -= n_steps - 1
            else:
                largest = self.lookahead.step(
                    t, bound + t * stride, emission,
                    opened + (t + 1) * stride if opened else nothing)
            if self.length < 0 and out_of_range(logs, largest):
                self.rescale[t] = over(logs, one(logs), largest)
                self.graph.rows.scale(bound + t * stride, stride, self.rescale[t])
                self.lookahead.scale(self.rescale[t])
                self.log_scale += to_log(logs, largest)
                self.max_rescale = larger(self.max_rescale, self.rescale[t])
            poll_signals(&timer, n_steps * (self.lookahead.size + self.graph.size))
            t -= 1
        return 0
