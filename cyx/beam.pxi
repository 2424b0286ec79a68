# A few prefixes moved through time together, under the same bound as the search. No proof, but
# the memory is that of the live prefixes alone.

cdef double BEAM_DEPTH = 5.0  # nats behind the leader at which a prefix is not worth making
cdef int BEAM_CHILDREN = 3
cdef double HEAD_START = 0.1  # the share of the budget that may be spent ahead of progress


@cython.final
cdef class Beam:
    """Up to k good sequences. It narrows to k prefixes whenever it is ahead of its budget."""

    cdef readonly list found
    cdef readonly bint strained
    cdef readonly double log_root  # the bound on every sequence
    cdef Trellis trellis
    cdef Leaders leaders
    cdef Prefix** live
    cdef Py_ssize_t n_live, width

    def __cinit__(self, Guide guide not None, Py_ssize_t k, double budget):
        cdef Memory memory = Memory()
        cdef Prefix* prefix
        cdef double pace
        self.trellis, self.leaders = Trellis(guide, INFINITY), Leaders(k)
        self.live = <Prefix**>memory.take((k + 8.0) * sizeof(Prefix*), False)
        with nogil:
            self.live[0] = self.trellis.start()
            self.n_live = self.live[0] != NULL
            self.log_root = self.live[0].log_bound if self.n_live else -INFINITY
            while self.n_live:
                prefix = self.remove(self.earliest())
                pace = budget * (HEAD_START + <double>prefix.peak / guide.chain.n_frames)
                self.width = k + 7 if self.trellis.spent < pace else k
                if guide.length in (-1, prefix.n_opened):
                    self.leaders.offer(prefix.log_prob, prefix.number)
                if guide.graph.n_labels:
                    self.branch(prefix)
                self.trellis.release(prefix)
        self.found, self.strained = self.leaders.drain(self.trellis), self.trellis.strained

    cdef int branch(self, Prefix* parent) except -1 nogil:
        cdef bint logs = self.trellis.graph.logs
        cdef Prefix* child
        cdef double log_bound
        cdef int label
        cdef Py_ssize_t _n_made
        self.trellis.bound_children(parent, NULL)
        for _n_made in range(max(BEAM_CHILDREN, self.leaders.k)):
            label = best_child(parent, self.trellis.graph.n_labels)
            log_bound = parent.log_bound + to_log(logs, parent.child_bound[label])
            if log_bound <= self.entry_bar():
                break
            parent.child_bound[label] = zero(logs)
            child = self.trellis.extend(parent, label)
            if child:
                self.admit(child)
        return 0

    cdef double entry_bar(self) noexcept nogil:
        cdef double bar = self.leaders.floor
        cdef Py_ssize_t i
        if self.n_live >= self.width:
            bar = larger(bar, self.live[self.weakest()].log_bound)
        for i in range(self.n_live if self.leaders.k == 1 else 0):
            bar = larger(bar, self.live[i].log_bound - BEAM_DEPTH)
        return bar

    cdef void admit(self, Prefix* prefix) noexcept nogil:
        # Prefixes that open the same label at the same place have much the same future.
        cdef Py_ssize_t i, n_alike = 0, worst = self.n_live
        cdef Prefix* other
        self.live[self.n_live] = prefix
        self.n_live += 1
        for i in range(self.n_live):
            other = self.live[i]
            if other.label == prefix.label and other.peak == prefix.peak and (
                self.trellis.guide.length < 0 or other.n_opened == prefix.n_opened
            ):
                n_alike += 1
                worst = i if other.log_bound < self.live[worst].log_bound else worst
        if n_alike > self.leaders.k:
            self.trellis.release(self.remove(worst))
        while self.n_live > self.width:
            self.trellis.release(self.remove(self.weakest()))

    cdef Prefix* remove(self, Py_ssize_t i) noexcept nogil:
        cdef Prefix* prefix = self.live[i]
        self.n_live -= 1
        self.live[i] = self.live[self.n_live]
        return prefix

    cdef Py_ssize_t earliest(self) noexcept nogil:
        cdef Py_ssize_t i, found = 0
        for i in range(1, self.n_live):
            found = i if self.live[i].peak < self.live[found].peak else found
        return found

    cdef Py_ssize_t weakest(self) noexcept nogil:
        cdef Py_ssize_t i, found = 0
        for i in range(1, self.n_live):
            found = i if self.live[i].log_bound < self.live[found].log_bound else found
        return found
