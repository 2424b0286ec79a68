# A* over prefixes. It ends, with a proof, when no open prefix has a bound above the threshold: the
# score of the k-th best order found. The proof holds to a relative 1e-9: 4e-10 for the ties and
# merges of dominance.pxi, and the rest as follows.

cdef double TIE_MARGIN = 1e-10          # a bound this near the threshold does not exceed it
cdef double LOG_PRECISION = log(5e-10)  # what pruning and rounding may have lost
cdef double RANKING_PACE = 1.3          # the n-best list is rebuilt when the work has grown so much

LOG_TOLERATED_LOSS = LOG_PRECISION


@cython.final
cdef class AStar:
    """The k best orders; within a trie, or of the heuristic's length, where there is one."""

    cdef readonly list found         # (labels, score) of each, best first
    cdef readonly bint within_budget
    cdef readonly double log_open    # no order under a prefix still open scores more
    cdef readonly double log_root    # the bound on every order
    cdef Expander expander
    cdef PrefixTree tree
    cdef NBest nbest
    cdef Pruner pruner
    cdef Heap frontier               # prefix numbers, by the bound of the best child not yet made

    def __cinit__(
        self, Heuristic heuristic not None, Py_ssize_t k, double log_cutoff, Trie trie=None,
        log_boost=None,
    ):
        self.expander, self.frontier = Expander(heuristic, log_cutoff, trie, log_boost), Heap()
        self.tree = self.expander.tree
        self.nbest = NBest(self.tree, k)
        self.pruner = Pruner(self.expander, self.nbest)

    def run(self, double budget, double log_threshold=-INFINITY):
        """`log_threshold`, if given, is below the k-th best score."""
        with nogil:
            self.explore(budget, log_threshold)
        self.found = self.nbest.drain()
        self.tree.release_all()
        return self

    @property
    def log_threshold(self):
        return self.nbest.threshold

    @property
    def log_lost(self):
        return self.tree.log_lost

    @property
    def underflowed(self):
        return self.tree.underflowed

    cdef inline bint is_precise(self) noexcept nogil:
        return self.tree.log_lost <= self.nbest.threshold + LOG_PRECISION

    cdef int explore(self, double budget, double log_threshold) except -1 nogil:
        # Without a threshold, the first k steps each descend greedily to a whole order, to get one.
        cdef Py_ssize_t n_greedy = self.nbest.k if log_threshold == -INFINITY else 0
        cdef Prefix* prefix = self.expander.start()
        cdef double ranked_at = 0.0
        cdef bint is_in_doubt
        self.pruner.clear()
        self.nbest.clear(log_threshold)
        self.frontier.entries.size = 0
        self.log_root = self.expander.bound(prefix) if prefix else -INFINITY
        if prefix:
            self.visit(prefix)
            self.reopen(prefix)
        while self.is_open() and self.tree.spent < budget:
            is_in_doubt = n_greedy <= 0 and not self.expander.has_trie and not self.is_precise()
            if self.nbest.merges.size and (
                is_in_doubt or self.tree.spent > RANKING_PACE * ranked_at
            ):
                self.nbest.rank()
                ranked_at = self.tree.spent
            if is_in_doubt and not self.is_precise():
                break  # too much was pruned for a proof
            prefix = self.descend(self.tree.prefix(self.frontier.pop()))
            while prefix and n_greedy > 0 and self.tree.spent < budget and (
                self.expander.best_child_bound(prefix)
                > larger(self.expander.score(prefix), self.nbest.threshold)
            ):
                prefix = self.descend(prefix)
            if prefix:
                self.reopen(prefix)
            n_greedy -= 1
        self.nbest.rank()
        self.within_budget = self.tree.spent < budget or not self.is_open()
        self.log_open = self.frontier.top_key()
        return 0

    cdef inline bint is_open(self) noexcept nogil:
        return self.frontier.top_key() > self.nbest.threshold + TIE_MARGIN

    cdef Prefix* descend(self, Prefix* parent) except? NULL nogil:
        """Make and visit the parent's best remaining child. NULL if it is pruned."""
        cdef Prefix* child = self.expander.make_best_child(parent)
        self.reopen(parent)
        if child == NULL:
            return NULL
        if self.expander.prefixes_meet and not self.pruner.admit(child):
            self.tree.release(child)
            return NULL
        self.visit(child)
        return child

    cdef int visit(self, Prefix* prefix) except -1 nogil:
        self.nbest.offer(self.expander.score(prefix), prefix)
        return self.expander.bound_children(prefix)

    cdef int reopen(self, Prefix* prefix) except -1 nogil:
        cdef double key = self.expander.best_child_bound(prefix)
        if key > self.nbest.threshold:
            self.frontier.push(key, prefix.number)
        elif not self.expander.prefixes_meet:  # otherwise it may still dominate another
            self.tree.release(prefix)
        return 0
