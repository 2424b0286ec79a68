# For each frame and state, a weight at least that of any one way for the output to go on.
# Beta is such a bound, since it sums them all. This one is far tighter:
#     V_t(j, l) = emission_t(j) (Σ_{k silent} A(j, k) V_{t+1}(k, l)
#                                + Σ_{k opens l} A(j, k) U_{t+1}(k))
#     U_t(j)    = max_l V_t(j, l), where one l stands for opening nothing more


@cython.final
cdef class Guide:
    """Beta, or with `tight` the bound U. With `length`, one U for each number of openings left."""

    cdef readonly Chain chain
    cdef Graph graph
    cdef Memory memory
    cdef Outlook outlook     # V, at one frame at a time
    cdef Py_ssize_t length   # of the sequences to be bounded; -1 for any
    cdef double* bound       # (length + 1 or 1, T, stride): U, by the number of openings left
    cdef double* boost       # [T]: U shrinks faster than beta, so frames are scaled up by this
    cdef double log_unit     # log of the probability that an alpha of one at frame 0 stands for
    cdef double gain         # the most by which a rounding has been scaled up

    def __cinit__(self, Chain chain not None, bint tight, Py_ssize_t length=-1):
        self.chain, self.graph, self.length, self.memory = chain, chain.graph, length, Memory()
        self.outlook = outlook_for(chain.graph) if tight else None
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
        self.boost = self.memory.filled(self.chain.n_frames, one(logs))
        self.log_unit, self.gain = to_log(logs, self.chain.first_alpha), 1.0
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
        self.gain *= self.chain.gain
        return 0

    cdef int backward(self, double* bound, const double* opened, bint may_end) except -1 nogil:
        """Fill `bound`, reading from `opened` what follows an opening (NULL: none is allowed)."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t t, n_steps = 1, stride = self.graph.stride, last = self.chain.n_frames - 1
        cdef const double* emission = self.chain.emission + last * stride
        cdef const double* nothing = self.memory.filled(stride, zero(logs))
        cdef double largest
        cdef Pulse pulse = new_pulse()
        memcpy(bound + last * stride, emission if may_end else nothing, 8 * stride)
        self.outlook.begin(emission if may_end else NULL)
        t = last - 1
        while t >= 0:
            emission = self.chain.emission + t * stride
            if opened == bound and self.outlook.can_hurry:
                n_steps = (<Square>self.outlook).hurry(t, bound + t * stride, emission, &largest)
                t -= n_steps - 1
            else:
                largest = self.outlook.step(
                    t, bound + t * stride, emission,
                    opened + (t + 1) * stride if opened else nothing)
            if self.length < 0 and out_of_range(logs, largest):
                self.boost[t] = over(logs, one(logs), largest)
                self.graph.rows.scale(bound + t * stride, stride, self.boost[t])
                self.outlook.scale(self.boost[t])
                self.log_unit += to_log(logs, largest)
                self.gain = larger(self.gain, self.boost[t])
            beat(&pulse, n_steps * (self.outlook.size + self.graph.size))
            t -= 1
        return 0
