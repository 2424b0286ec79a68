# The tree of prefixes that the search and the beam both walk: of every sequence, or of those that
# a lexicon allows. A prefix then also stands at a node of the lexicon's trie, and its log_bound and
# log_prob include the weights of the words that it has finished.

cdef enum:
    ROOT = 0           # the node where every word begins
    NO_DELIMITER = -1


@cython.final
cdef class Trie:
    """A lexicon as a tree of N nodes. Its last node has no parent, and stands for any other word.

    Without a delimiter a sequence is one word, and no weight is above 1. With one, that label
    ends a word and leads back to the root, whose own weight is 1.
    """

    cdef const int[::1] first_child    # [N + 1]: node n's children are first_child[n]..[n + 1]
    cdef const int[::1] label          # [N]: the label that leads to the node
    cdef const double[::1] log_weight  # [N]: of a word that ends at the node; -inf if none may
    cdef const double[::1] log_best    # [N]: the greatest log_weight at the node or below it
    cdef int delimiter                 # a label, or NO_DELIMITER
    cdef int unlisted                  # the last node

    def __cinit__(self, first_child, label, log_weight, log_best, int delimiter):
        self.first_child, self.label = first_child, label
        self.log_weight, self.log_best = log_weight, log_best
        self.delimiter, self.unlisted = delimiter, len(label) - 1

    cdef inline int follow(self, int node, int label) noexcept nogil:
        cdef int child
        for child in range(self.first_child[node], self.first_child[node + 1]):
            if self.label[child] == label:
                return child
        return ROOT if label == self.delimiter else self.unlisted


@cython.final
cdef class Walk:
    """Makes a prefix's children, best first. A score is a log-probability plus the log weights."""

    cdef Trellis trellis
    cdef Graph graph
    cdef Trie trie
    cdef Memory memory
    cdef bint has_trie
    cdef bint prefixes_meet  # whether two prefixes can have the same ways to go on
    cdef int* wanted         # [label]: while a prefix is bounded, whether the trie lets it follow
    cdef double* log_best    # [label]: and if so, the best weight that its word can still have
    cdef const double[::1] log_gain  # [T + 1]: on what later words add, as `bound_gains` gives it
    cdef bint has_gains

    def __cinit__(self, Guide guide not None, double log_cut, Trie trie, log_gain=None):
        self.log_gain, self.has_gains = log_gain, log_gain is not None
        self.trellis, self.graph, self.memory = Trellis(guide, log_cut), guide.graph, Memory()
        self.trie, self.has_trie = trie, trie is not None
        self.prefixes_meet = trie is None or trie.delimiter != NO_DELIMITER
        if self.has_trie:
            self.wanted = self.memory.zeros(self.graph.n_labels)
            self.log_best = self.memory.doubles(self.graph.n_labels)

    cdef inline double score(self, const Prefix* prefix) noexcept nogil:
        """Of the sequence that ends with this prefix; -inf if it is not allowed."""
        if self.has_trie:
            return prefix.log_prob + self.trie.log_weight[prefix.node]
        return prefix.log_prob if self.trellis.guide.length in (-1, prefix.n_opened) else -INFINITY

    cdef inline double bound(self, const Prefix* prefix) noexcept nogil:
        """On the score of any sequence that starts so."""
        return prefix.log_bound + self.most_to_come(prefix.node, prefix.first)

    cdef inline double most_to_come(self, int node, Py_ssize_t t) noexcept nogil:
        """A bound on the log weights of the word at that node and frame, and of those after it."""
        return self.trie.log_best[node] + self.gain_from(t) if self.has_trie else 0.0

    cdef inline double gain_from(self, Py_ssize_t t) noexcept nogil:
        return self.log_gain[t] if self.has_gains else 0.0

    cdef Prefix* start(self) except? NULL nogil:
        # What a window drops would have had the weights too, so it counts for that much more.
        cdef double log_cut = self.trellis.log_cut, to_come = self.most_to_come(ROOT, 0)
        self.trellis.log_cut -= to_come
        cdef Prefix* prefix = self.trellis.start()
        self.trellis.log_cut = log_cut
        self.trellis.log_lost += to_come
        return prefix

    cdef inline bint are_alike(self, const Prefix* one, const Prefix* other) noexcept nogil:
        """Whether the same endings are open to both, with the same weights."""
        return one.label == other.label and one.node == other.node and (
            self.trellis.guide.length < 0 or one.n_opened == other.n_opened)

    cdef int bound_children(self, Prefix* prefix) except -1 nogil:
        cdef int child, label, node = prefix.node
        if not self.has_trie:
            self.trellis.bound_children(prefix, NULL)
            return 0
        fill(self.log_best, self.graph.n_labels, self.trie.log_best[self.trie.unlisted])
        for child in range(self.trie.first_child[node], self.trie.first_child[node + 1]):
            self.log_best[self.trie.label[child]] = self.trie.log_best[child]
        if self.trie.delimiter != NO_DELIMITER:
            self.log_best[self.trie.delimiter] = self.trie.log_weight[node]
        for label in range(self.graph.n_labels):
            self.wanted[label] = self.log_best[label] > -INFINITY
        self.trellis.bound_children(prefix, self.wanted)
        for label in range(self.graph.n_labels):
            prefix.child_bound[label] = -INFINITY if not self.wanted[label] else (
                to_log(self.graph.logs, prefix.child_bound[label]) + self.log_best[label])
        return 0

    cdef inline int best_child(self, const Prefix* prefix) noexcept nogil:
        cdef int label, best = 0
        for label in range(1, self.graph.n_labels):
            best = label if prefix.child_bound[label] > prefix.child_bound[best] else best
        return best

    cdef inline double best_child_bound(self, const Prefix* prefix) noexcept nogil:
        """The bound of the best child that is not yet made; -inf if none is left."""
        if self.graph.n_labels == 0:
            return -INFINITY
        return prefix.log_bound + self.gain_from(prefix.first) + to_log(
            self.has_trie or self.graph.logs, prefix.child_bound[self.best_child(prefix)])

    cdef Prefix* make_best_child(self, Prefix* parent) except? NULL nogil:
        """NULL if it has no weight."""
        cdef int label = self.best_child(parent)
        parent.child_bound[label] = zero(self.has_trie or self.graph.logs)
        if not self.has_trie:
            return self.trellis.extend(parent, label)
        cdef Prefix weighted = parent[0]  # as in `start`
        weighted.log_bound = self.bound(parent)
        cdef Prefix* child = self.trellis.extend(&weighted, label)
        cdef double shift = parent.log_bound - weighted.log_bound
        if child:
            child.node = self.trie.follow(parent.node, label)
            shift += self.trie.log_weight[parent.node] if child.node == ROOT else 0.0
            child.log_bound += shift
            child.log_prob += shift
        return child
