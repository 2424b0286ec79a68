# Best-first search over prefixes. It ends, with a proof, when no open prefix has a bound above
# the k-th best sequence found. The proof holds to a relative 1e-9, shared out as follows.

cdef double TIE_MARGIN = 1e-10              # a bound this near the k-th best does not beat it
cdef double LOG_PRECISION = log(5e-10)      # what windows and rounding may have lost
cdef double TIE_ROUNDING = 1e-13            # twice this for each tie that is given up ...
cdef Py_ssize_t MOST_TIES = 2000            # ... of at most so many

LOG_TOLERATED_LOSS = LOG_PRECISION


@cython.final
cdef class Trie:
    """A lexicon. The children of node n are first_child[n]..first_child[n+1]; node 0 is the root.

    `log_prior` is that of the word that ends at a node, or -inf; `log_best` is the most below it.
    None is above 0.
    """

    cdef const int[::1] first_child, label
    cdef const double[::1] log_prior, log_best

    def __cinit__(self, first_child, label, log_prior, log_best):
        self.first_child, self.label = first_child, label
        self.log_prior, self.log_best = log_prior, log_best

    cdef inline int child(self, int node, int label) noexcept nogil:
        cdef int child = self.first_child[node]
        while self.label[child] != label:
            child += 1
        return child


@cython.final
cdef class Leaders:
    """The k best complete sequences so far."""

    cdef Heap worst_first
    cdef Py_ssize_t k
    cdef double floor  # the k-th best score; -inf until there are k
    cdef double best

    def __cinit__(self, Py_ssize_t k):
        self.worst_first, self.k = Heap(), k
        self.clear()

    cdef void clear(self) noexcept nogil:
        self.worst_first.entries.size = 0
        self.floor = self.best = -INFINITY

    cdef int offer(self, double score, Py_ssize_t number) except -1 nogil:
        if score > self.floor:
            self.best = larger(self.best, score)
            self.worst_first.push(-score, -number)
            if self.worst_first.entries.size > self.k:
                self.worst_first.pop()
            if self.worst_first.entries.size == self.k:
                self.floor = -self.worst_first.top_key()
        return 0

    cdef list drain(self, Trellis trellis):
        """(labels, score) of each, best first."""
        cdef Stack labels = Stack(sizeof(int))
        found = []
        while self.worst_first.entries.size:
            score = -self.worst_first.top_key()
            labels.size = 0
            trellis.spell(-self.worst_first.pop(), labels)
            found.append((reversed_list(labels, 0, labels.size), score))
        found.reverse()
        return found


cdef list reversed_list(Stack labels, Py_ssize_t first, Py_ssize_t stop):
    cdef Py_ssize_t i
    return [(<int*>labels.data)[i] for i in range(stop - 1, first - 1, -1)]


cdef inline int best_child(const Prefix* prefix, int n_labels) noexcept nogil:
    cdef int label, best = 0
    for label in range(1, n_labels):
        best = label if prefix.child_bound[label] > prefix.child_bound[best] else best
    return best


@cython.final
cdef class Search:
    """The k best sequences; among a trie's words, or of the guide's length, where there is one."""

    cdef readonly bint within_budget
    cdef readonly double log_open  # no sequence under a prefix still open scores more
    cdef readonly double log_root  # the bound on every sequence
    cdef readonly list found
    cdef Trellis trellis
    cdef Graph graph
    cdef Trie trie
    cdef Leaders leaders
    cdef Heap frontier  # prefixes, by the bound of their best child not yet made
    cdef Memory memory
    cdef Prefix** rivals_at  # by the frame where the last segment most likely opens
    cdef int* wanted
    cdef Py_ssize_t n_ties
    cdef bint has_trie, children_in_logs

    def __cinit__(self, Guide guide not None, Py_ssize_t k, double log_cut, Trie trie=None):
        self.trellis, self.graph = Trellis(guide, log_cut), guide.graph
        self.trie, self.has_trie = trie, trie is not None
        self.children_in_logs = self.has_trie or self.graph.logs
        self.leaders, self.frontier, self.memory = Leaders(k), Heap(), Memory()

    def run(self, double budget, double log_floor=-INFINITY):
        """`log_floor`, if given, is below the k-th best score."""
        with nogil:
            self.explore(budget, log_floor)
        self.found = self.leaders.drain(self.trellis)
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
        cdef Prefix* prefix = self.trellis.start()
        self.memory.clear()
        self.rivals_at = <Prefix**>self.memory.take(8.0 * self.trellis.chain.n_frames, True)
        self.wanted = self.memory.zeros(self.graph.n_labels)
        self.leaders.clear()
        self.leaders.floor = log_floor
        self.frontier.entries.size = self.n_ties = 0
        self.log_root = prefix.log_bound if prefix else -INFINITY
        if prefix:
            self.visit(prefix)
            self.reopen(prefix)
        self.within_budget = True
        while self.frontier.top_key() > self.leaders.floor + TIE_MARGIN:
            if self.trellis.spent >= budget:
                self.within_budget = False
                break
            if dives <= 0 and not self.has_trie and not self.is_precise():
                break  # no proof can come of these windows
            prefix = self.descend(self.trellis.prefix(self.frontier.pop()))
            while (
                prefix and dives > 0 and self.trellis.spent < budget
                and self.best_child_score(prefix) > larger(self.score(prefix), self.leaders.floor)
            ):
                prefix = self.descend(prefix)
            if prefix:
                self.reopen(prefix)
            dives -= 1
        self.log_open = self.frontier.top_key()
        return 0

    cdef Prefix* descend(self, Prefix* parent) except? NULL nogil:
        """Make and visit the parent's best remaining child. NULL if it is of no use."""
        cdef int label = best_child(parent, self.graph.n_labels)
        cdef Prefix* child = self.trellis.extend(parent, label)
        if child and self.has_trie:
            child.node = self.trie.child(parent.node, label)
        parent.child_bound[label] = zero(self.children_in_logs)
        self.reopen(parent)
        if child == NULL:
            return NULL
        if not self.has_trie and self.is_outdone(child):
            self.trellis.release(child)
            return NULL
        self.visit(child)
        return child

    cdef int visit(self, Prefix* prefix) except -1 nogil:
        cdef int child, label, first, stop
        self.leaders.offer(self.score(prefix), prefix.number)
        if not self.has_trie:
            self.trellis.bound_children(prefix, NULL)
            return 0
        first, stop = self.trie.first_child[prefix.node], self.trie.first_child[prefix.node + 1]
        for child in range(first, stop):
            self.wanted[self.trie.label[child]] = child
        if stop > first:
            self.trellis.bound_children(prefix, self.wanted)
        for label in range(self.graph.n_labels):
            child, self.wanted[label] = self.wanted[label], 0
            prefix.child_bound[label] = -INFINITY if child == 0 else (
                to_log(self.graph.logs, prefix.child_bound[label]) + self.trie.log_best[child])
        return 0

    cdef int reopen(self, Prefix* prefix) except -1 nogil:
        cdef double key = self.best_child_score(prefix)
        if key > self.leaders.floor:
            self.frontier.push(key, prefix.number)
        elif self.has_trie:  # otherwise it may still serve as a rival
            self.trellis.release(prefix)
        return 0

    cdef inline double score(self, const Prefix* prefix) noexcept nogil:
        if self.has_trie:
            return prefix.log_prob + self.trie.log_prior[prefix.node]
        return prefix.log_prob if self.trellis.guide.length in (-1, prefix.n_opened) else -INFINITY

    cdef inline double best_child_score(self, const Prefix* prefix) noexcept nogil:
        if self.graph.n_labels == 0:
            return -INFINITY
        return prefix.log_bound + to_log(
            self.children_in_logs, prefix.child_bound[best_child(prefix, self.graph.n_labels)])

    cdef bint is_outdone(self, Prefix* prefix) noexcept nogil:
        """Whether k earlier prefixes beat this one however it goes on. If not, it joins them."""
        cdef Prefix** place = self.rivals_at + prefix.peak
        cdef Py_ssize_t n_better = 0, n_seen = 0, most_seen = 32 + 8 * min(self.leaders.k, 64)
        if self.leaders.k > most_seen:
            return False
        while place[0]:
            if place[0].label == prefix.label and self.outdoes(place[0], prefix):
                n_better += 1
                if n_better == self.leaders.k:
                    return True
            place = &place[0].next_rival
            n_seen += 1
            if n_seen == most_seen:
                return False
        place[0] = prefix
        return False

    cdef bint outdoes(self, const Prefix* rival, const Prefix* prefix) noexcept nogil:
        # For any ending s and any λ: p(prefix s) <= λ p(rival s) + excess, where
        #     excess = Σ_t max(0, entry_t(prefix) - λ entry_t(rival)) U_t.
        # So if excess < (1 - λ) floor, each ending that reaches the floor does better after rival.
        cdef double floor = self.leaders.floor - prefix.log_bound
        if floor < -600 or not -600 < prefix.log_bound - rival.log_bound <= TIE_ROUNDING:
            return False
        if self.trellis.guide.length >= 0 and rival.n_opened != prefix.n_opened:
            return False
        cdef double ratio = exp(prefix.log_bound - rival.log_bound)
        cdef bint tie = ratio > 1 - 1e-8
        cdef double margin = -TIE_ROUNDING if tie else (1 - ratio) / 4  # 1 - λ
        cdef double allowed = exp(floor) * (TIE_ROUNDING if tie else margin - 1e-9)
        cdef double excess = 0.0, factor = (1 - margin) / ratio, covered
        cdef Py_ssize_t cell, shift = (prefix.first - rival.first) * prefix.width
        cdef Py_ssize_t rival_size = (rival.entry_stop - rival.first) * prefix.width
        if tie and self.n_ties >= MOST_TIES:
            return False
        for cell in range((prefix.entry_stop - prefix.first) * prefix.width):
            covered = rival.entry_share[cell + shift] if 0 <= cell + shift < rival_size else 0.0
            excess += larger(0.0, prefix.entry_share[cell] - factor * covered)
            if excess >= allowed:
                return False
        self.n_ties += tie
        return True
