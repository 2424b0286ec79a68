# Best-first search over prefixes. It ends, with a proof, when no open prefix has a bound above
# the k-th best sequence found. The proof holds to a relative 1e-9: 4e-10 for the ties and echoes
# among rivals, and the rest as follows.

cdef double TIE_MARGIN = 1e-10          # a bound this near the k-th best does not beat it
cdef double LOG_PRECISION = log(5e-10)  # what windows and rounding may have lost
cdef double RANKING_PACE = 1.3          # variants are ranked anew when the work has grown so

LOG_TOLERATED_LOSS = LOG_PRECISION


@cython.final
cdef class Search:
    """The k best sequences; among those of a trie, or of the guide's length, where there is one."""

    cdef readonly list found         # (labels, score) of each, best first
    cdef readonly bint within_budget
    cdef readonly double log_open    # no sequence under a prefix still open scores more
    cdef readonly double log_root    # the bound on every sequence
    cdef Walk walk
    cdef Trellis trellis
    cdef Leaders leaders
    cdef Rivals rivals
    cdef Heap frontier               # prefix numbers, by the bound of the best child not yet made

    def __cinit__(
        self, Guide guide not None, Py_ssize_t k, double log_cut, Trie trie=None, log_gain=None
    ):
        self.walk, self.frontier = Walk(guide, log_cut, trie, log_gain), Heap()
        self.trellis = self.walk.trellis
        self.leaders = Leaders(self.trellis, k)
        self.rivals = Rivals(self.walk, self.leaders)

    def run(self, double budget, double log_floor=-INFINITY):
        """`log_floor`, if given, is below the k-th best score."""
        with nogil:
            self.explore(budget, log_floor)
        self.found = self.leaders.drain()
        self.trellis.release_all()
        return self

    @property
    def log_floor(self):
        return self.leaders.floor

    @property
    def log_lost(self):
        return self.trellis.log_lost

    @property
    def strained(self):
        return self.trellis.strained

    cdef inline bint is_precise(self) noexcept nogil:
        return self.trellis.log_lost <= self.leaders.floor + LOG_PRECISION

    cdef int explore(self, double budget, double log_floor) except -1 nogil:
        # Without a floor, the first k steps each dive greedily to a complete sequence for one.
        cdef Py_ssize_t dives = self.leaders.k if log_floor == -INFINITY else 0
        cdef Prefix* prefix = self.walk.start()
        cdef double ranked_at = 0.0
        cdef bint is_in_doubt
        self.rivals.clear()
        self.leaders.clear(log_floor)
        self.frontier.entries.size = 0
        self.log_root = self.walk.bound(prefix) if prefix else -INFINITY
        if prefix:
            self.visit(prefix)
            self.reopen(prefix)
        while self.is_open() and self.trellis.spent < budget:
            is_in_doubt = dives <= 0 and not self.walk.has_trie and not self.is_precise()
            if self.leaders.echoes.size and (
                is_in_doubt or self.trellis.spent > RANKING_PACE * ranked_at
            ):
                self.leaders.rank()
                ranked_at = self.trellis.spent
            if is_in_doubt and not self.is_precise():
                break  # no proof can come of these windows
            prefix = self.descend(self.trellis.prefix(self.frontier.pop()))
            while prefix and dives > 0 and self.trellis.spent < budget and (
                self.walk.best_child_bound(prefix)
                > larger(self.walk.score(prefix), self.leaders.floor)
            ):
                prefix = self.descend(prefix)
            if prefix:
                self.reopen(prefix)
            dives -= 1
        self.leaders.rank()
        self.within_budget = self.trellis.spent < budget or not self.is_open()
        self.log_open = self.frontier.top_key()
        return 0

    cdef inline bint is_open(self) noexcept nogil:
        return self.frontier.top_key() > self.leaders.floor + TIE_MARGIN

    cdef Prefix* descend(self, Prefix* parent) except? NULL nogil:
        """Make and visit the parent's best remaining child. NULL if it is of no use."""
        cdef Prefix* child = self.walk.make_best_child(parent)
        self.reopen(parent)
        if child == NULL:
            return NULL
        if self.walk.prefixes_meet and not self.rivals.admit(child):
            self.trellis.release(child)
            return NULL
        self.visit(child)
        return child

    cdef int visit(self, Prefix* prefix) except -1 nogil:
        self.leaders.offer(self.walk.score(prefix), prefix)
        return self.walk.bound_children(prefix)

    cdef int reopen(self, Prefix* prefix) except -1 nogil:
        cdef double key = self.walk.best_child_bound(prefix)
        if key > self.leaders.floor:
            self.frontier.push(key, prefix.number)
        elif not self.walk.prefixes_meet:  # otherwise it may still serve as a rival
            self.trellis.release(prefix)
        return 0
