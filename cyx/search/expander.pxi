# Expands prefixes for A* and for the beam: towards every order, or those that a lexicon allows. A
# prefix is then also at a node of the lexicon's trie, and its log_bound and log_prob include the
# weights of the words that it has finished.

cdef enum:
    ROOT = 0           # the node where every word begins
    NO_DELIMITER = -1


@cython.final
cdef class Trie:
    """A lexicon as a tree of N nodes. Its last node has no parent, and stands for any other word.

    Without a delimiter an order is one word, and no weight is above 1. With one, that label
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
cdef class Expander:
    """Makes a prefix's children, best first. A score is a log-probability plus the log weights."""

    cdef PrefixTree tree
    cdef Graph graph
    cdef Trie trie
    cdef Memory memory
    cdef bint has_trie
    cdef bint prefixes_meet  # whether two prefixes can have the same continuations
    cdef bint has_boosts
    cdef const double[::1] log_boost  # [T + 1]: from `bound_boosts`
    cdef Children children
    # While a prefix's children are being bounded:
    cdef double* log_best    # [label]: the best weight that its word can still have after that
    cdef int* listed         # the labels of its node's children, then the delimiter

    def __cinit__(self, Heuristic heuristic not None, double log_cutoff, Trie trie, log_boost=None):
        self.log_boost, self.has_boosts = log_boost, log_boost is not None
        self.tree = PrefixTree(heuristic, log_cutoff)
        self.graph, self.memory = heuristic.graph, Memory()
        self.trie, self.has_trie = trie, trie is not None
        self.prefixes_meet = trie is None or trie.delimiter != NO_DELIMITER
        self.children = Children(heuristic)
        if self.has_trie:
            self.listed = self.memory.zeros(self.graph.n_labels + 1)
            self.log_best = self.memory.filled(self.graph.n_labels, trie.log_best[trie.unlisted])

    cdef inline double score(self, const Prefix* prefix) noexcept nogil:
        """Of the order that ends with this prefix; -inf if it is not allowed."""
        if self.has_trie:
            return prefix.log_prob + self.trie.log_weight[prefix.node]
        return prefix.log_prob if self.tree.heuristic.length in (-1, prefix.n_opened) else -INFINITY

    cdef inline double bound(self, const Prefix* prefix) noexcept nogil:
        """On the score of any order that starts with this prefix."""
        return prefix.log_bound + self.most_to_come(prefix.node, prefix.first)

    cdef inline double most_to_come(self, int node, Py_ssize_t t) noexcept nogil:
        """A bound on the log weights of the word at that node and frame, and of those after it."""
        return self.trie.log_best[node] + self.boost_from(t) if self.has_trie else 0.0

    cdef inline double boost_from(self, Py_ssize_t t) noexcept nogil:
        return self.log_boost[t] if self.has_boosts else 0.0

    cdef Prefix* start(self) except? NULL nogil:
        # Pruned mass would have been multiplied by the words' weights too, so the loss is as well.
        cdef double log_cutoff = self.tree.log_cutoff, to_come = self.most_to_come(ROOT, 0)
        self.tree.log_cutoff -= to_come
        cdef Prefix* prefix = self.tree.start()
        self.tree.log_cutoff = log_cutoff
        self.tree.log_lost += to_come
        return prefix

    cdef inline bint are_alike(self, const Prefix* one, const Prefix* other) noexcept nogil:
        """Whether both allow the same continuations, with the same weights."""
        return one.group == other.group and one.node == other.node and (
            self.tree.heuristic.length < 0 or one.n_opened == other.n_opened)

    cdef inline int bound_children(self, Prefix* prefix) except -1 nogil:
        cdef Child above_all
        above_all.bound, above_all.label = INFINITY, 0
        return self.list_children(prefix, above_all)

    cdef int list_children(self, Prefix* prefix, Child last_made) except -1 nogil:
        """Give the prefix the best of its children after this one. Under a trie, in logarithms."""
        cdef Wanted wanted = self.wanted_at(prefix.node)
        cdef double bound
        cdef int i, label
        self.children.gather(prefix, &wanted)
        prefix.n_children, prefix.n_made, prefix.has_more_children = 0, 0, False
        for i in range(self.children.count):
            label = self.children.labels[i]
            bound = self.children.take(label)
            if self.has_trie and self.log_best[label] == -INFINITY:
                continue
            if self.has_trie:
                bound = to_log(self.graph.logs, bound) + self.log_best[label]
            if bound < last_made.bound or (bound == last_made.bound and label > last_made.label):
                keep_child(prefix, bound, label)
        for i in range(wanted.count):
            self.log_best[self.listed[i]] = self.trie.log_best[self.trie.unlisted]
        return 0

    cdef inline Wanted wanted_at(self, int node) noexcept nogil:
        """Enter the node's labels in `log_best` and `listed`."""
        cdef Wanted wanted
        cdef int child, label
        wanted.weight, wanted.labels, wanted.count = self.log_best, NULL, 0
        if not self.has_trie:
            return wanted
        for child in range(self.trie.first_child[node], self.trie.first_child[node + 1]):
            label = self.listed[wanted.count] = self.trie.label[child]
            self.log_best[label] = self.trie.log_best[child]
            wanted.count += 1
        if self.trie.delimiter != NO_DELIMITER:
            self.log_best[self.trie.delimiter] = self.trie.log_weight[node]
            self.listed[wanted.count] = self.trie.delimiter
            wanted.count += 1
        if self.trie.log_best[self.trie.unlisted] == -INFINITY:
            wanted.labels = self.listed
        return wanted

    cdef inline double best_child_bound(self, const Prefix* prefix) noexcept nogil:
        """The bound of the best child that is not yet made; -inf if none is left."""
        if prefix.n_made == prefix.n_children:
            return -INFINITY
        return prefix.log_bound + self.boost_from(prefix.first) + to_log(
            self.has_trie or self.graph.logs, prefix.children[prefix.n_made].bound)

    cdef Prefix* make_best_child(self, Prefix* parent) except? NULL nogil:
        """NULL if it has no weight."""
        cdef int label = parent.children[parent.n_made].label
        parent.n_made += 1
        if parent.n_made == parent.n_children and parent.has_more_children:
            self.list_children(parent, parent.children[parent.n_made - 1])
        if not self.has_trie:
            return self.tree.extend(parent, label)
        cdef Prefix weighted = parent[0]  # as in `start`
        weighted.log_bound = self.bound(parent)
        cdef Prefix* child = self.tree.extend(&weighted, label)
        cdef double shift = parent.log_bound - weighted.log_bound
        if child:
            child.node = self.trie.follow(parent.node, label)
            shift += self.trie.log_weight[parent.node] if child.node == ROOT else 0.0
            child.log_bound += shift
            child.log_prob += shift
        return child
