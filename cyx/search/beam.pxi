# Beam search, ordered by the frame where each prefix's last segment opens and scored by the A*
# heuristic. It proves nothing, but holds only the live prefixes in memory.

cdef double HEAD_START = 0.1   # the share of the budget that may be spent ahead of progress
cdef Py_ssize_t NARROWING = 8  # past it, `n_spare` is divided by this


@cython.final
cdef class Beam:
    """Up to k good orders. It narrows whenever it is spending its budget too fast."""

    cdef readonly list found       # (labels, score) of each, best first
    cdef readonly bint underflowed  # whether scaled weights ran out of range
    cdef readonly double log_root  # the bound on the probability of every order
    cdef Expander expander
    cdef PrefixTree tree
    cdef NBest nbest
    cdef Py_ssize_t n_spare        # how many more than k prefixes may be live
    cdef double depth              # for k = 1: nats behind the best at which none is worth making
    cdef Prefix** live             # [n_live]: the prefixes whose children are yet to be made
    cdef Py_ssize_t n_live
    cdef Py_ssize_t width          # the most that may be live just now

    def __cinit__(
        self, Heuristic heuristic not None, Py_ssize_t k, double budget, Py_ssize_t n_spare,
        double depth, Trie trie=None,
    ):
        cdef Memory memory = Memory()
        cdef Prefix* prefix
        cdef double pace
        self.expander = Expander(heuristic, INFINITY, trie)
        self.tree = self.expander.tree
        self.nbest = NBest(self.tree, k)
        self.n_spare, self.depth = n_spare, depth
        self.live = <Prefix**>memory.take((k + n_spare + 1.0) * sizeof(Prefix*), False)
        with nogil:
            self.tree.log_cutoff = -depth if -depth < LOG_SUPPORT_CUTOFF else INFINITY
            self.live[0] = self.tree.start()
            self.n_live = self.live[0] != NULL
            self.log_root = self.live[0].log_bound if self.n_live else -INFINITY
            while self.n_live:
                prefix = self.remove(self.earliest())
                pace = budget * (HEAD_START + <double>prefix.peak / heuristic.chain.n_frames)
                self.width = k + (n_spare if self.tree.spent < pace else n_spare // NARROWING)
                self.nbest.offer(self.expander.score(prefix), prefix)
                if -depth < LOG_SUPPORT_CUTOFF:  # the supports must be as deep as the beam
                    self.tree.log_cutoff = self.expander.bound(prefix) - depth
                self.branch(prefix)
                self.tree.release(prefix)
            self.nbest.rank()
        self.found, self.underflowed = self.nbest.drain(), self.tree.underflowed

    cdef int branch(self, Prefix* parent) except -1 nogil:
        cdef Prefix* child
        cdef Py_ssize_t _n_made
        self.expander.bound_children(parent)
        for _n_made in range(max(self.n_spare // 2, self.nbest.k)):
            if self.expander.best_child_bound(parent) <= self.entry_bar():
                break
            child = self.expander.make_best_child(parent)
            if child:
                self.admit(child)
        return 0

    cdef double entry_bar(self) noexcept nogil:
        cdef double bar = self.nbest.threshold
        cdef Py_ssize_t i
        if self.n_live >= self.width:
            bar = larger(bar, self.bound(self.weakest()))
        for i in range(self.n_live if self.nbest.k == 1 else 0):
            bar = larger(bar, self.bound(i) - self.depth)
        return bar

    cdef void admit(self, Prefix* prefix) noexcept nogil:
        # Recombination: of the prefixes that open one label at one frame, only the k best stay.
        cdef Py_ssize_t i, n_alike = 0, worst = self.n_live
        self.live[self.n_live] = prefix
        self.n_live += 1
        for i in range(self.n_live):
            if self.live[i].peak == prefix.peak and self.expander.are_alike(self.live[i], prefix):
                n_alike += 1
                worst = i if self.bound(i) < self.bound(worst) else worst
        if n_alike > self.nbest.k:
            self.tree.release(self.remove(worst))
        while self.n_live > self.width:
            self.tree.release(self.remove(self.weakest()))

    cdef inline double bound(self, Py_ssize_t i) noexcept nogil:
        return self.expander.bound(self.live[i])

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
            found = i if self.bound(i) < self.bound(found) else found
        return found
