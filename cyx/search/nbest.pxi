# The n-best list. On a long input its orders differ in a few places each, and soon after such a
# place a prefix has the weights of a better one, times a ratio. It is then merged into that one and
# not extended. The merges make the prefix tree a lattice, whose k best paths are the list.

cdef enum:
    NONE = -1  # in place of an index


cdef struct Merge:
    Py_ssize_t prefix  # the number of the one that was merged
    double log_ratio   # to the one that was kept; at most 0
    Py_ssize_t next    # the next best merge into that, or NONE


cdef struct Hypothesis:
    # The labels of a prefix, then those that an earlier hypothesis has after the prefix `kept`.
    Py_ssize_t prefix
    Py_ssize_t rest  # that hypothesis, or NONE
    Py_ssize_t kept  # into which `prefix` was merged


@cython.final
cdef class TopK:
    """The k items of highest score among those offered."""

    cdef Heap worst_first  # holds each score and item negated
    cdef Py_ssize_t k
    cdef double threshold  # what a score must exceed to enter

    def __cinit__(self, Py_ssize_t k):
        self.worst_first, self.k = Heap(), k
        self.clear(-INFINITY)

    cdef void clear(self, double threshold) noexcept nogil:
        self.worst_first.entries.size, self.threshold = 0, threshold

    cdef int offer(self, double score, Py_ssize_t item) except -1 nogil:
        if score > self.threshold:
            self.worst_first.push(-score, -item)
            if self.worst_first.entries.size > self.k:
                self.worst_first.pop()
            if self.worst_first.entries.size == self.k:
                self.threshold = -self.worst_first.top_key()
        return 0


@cython.final
cdef class NBest:
    """The k best orders in the lattice of the prefixes offered and their merges."""

    cdef PrefixTree tree
    cdef Py_ssize_t k
    cdef double threshold  # at most the k-th best score; exactly that after `rank`
    cdef TopK complete     # of prefixes that are whole orders
    cdef TopK ranked       # of hypotheses, as of the last `rank`
    cdef Heap unexpanded   # the hypotheses whose deviations `rank` has yet to list
    cdef Stack hypotheses  # [Hypothesis]
    cdef Stack merges      # [Merge]
    cdef Stack best_merge  # [prefix number]: an index into `merges`, or NONE

    def __cinit__(self, PrefixTree tree not None, Py_ssize_t k):
        self.tree, self.k = tree, k
        self.complete, self.ranked, self.unexpanded = TopK(k), TopK(k), Heap()
        self.hypotheses, self.merges = Stack(sizeof(Hypothesis)), Stack(sizeof(Merge))
        self.best_merge = Stack(sizeof(Py_ssize_t))
        self.clear(-INFINITY)

    cdef void clear(self, double threshold) noexcept nogil:
        self.complete.clear(threshold)
        self.threshold, self.merges.size, self.best_merge.size = threshold, 0, 0

    cdef inline int offer(self, double score, const Prefix* prefix) except -1 nogil:
        self.complete.offer(score, prefix.number)
        self.threshold = larger(self.threshold, self.complete.threshold)
        return 0

    cdef int add_merge(self, const Prefix* prefix, const Prefix* kept) except -1 nogil:
        while self.best_merge.size <= kept.number:
            (<Py_ssize_t*>self.best_merge.push(1))[0] = NONE
        cdef Merge* merge = <Merge*>self.merges.push(1)
        cdef Py_ssize_t* link = <Py_ssize_t*>self.best_merge.at(kept.number)
        merge.prefix, merge.log_ratio = prefix.number, min(prefix.log_bound - kept.log_bound, 0.0)
        while link[0] != NONE and (<Merge*>self.merges.at(link[0])).log_ratio >= merge.log_ratio:
            link = &(<Merge*>self.merges.at(link[0])).next
        merge.next, link[0] = link[0], self.merges.size - 1
        return 0

    cdef int rank(self) except -1 nogil:
        """Find the k best hypotheses. Each is made once, from the one without its first merge."""
        cdef Ranked* negated = <Ranked*>self.complete.worst_first.entries.data
        cdef Py_ssize_t i, hypothesis
        cdef double score
        self.ranked.clear(-INFINITY)
        self.hypotheses.size = self.unexpanded.entries.size = 0
        for i in range(self.complete.worst_first.entries.size):
            self.add_hypothesis(-negated[i].key, -negated[i].item, NONE, NONE)
        while self.merges.size and self.unexpanded.top_key() > self.ranked.threshold:
            score = self.unexpanded.top_key()
            hypothesis = self.unexpanded.pop()
            self.expand(hypothesis, score)
        self.threshold = larger(self.threshold, self.ranked.threshold)
        return 0

    cdef int expand(self, Py_ssize_t hypothesis, double score) except -1 nogil:
        cdef Py_ssize_t index, number = (<Hypothesis*>self.hypotheses.at(hypothesis)).prefix
        cdef const Merge* merge
        while True:
            index = NONE
            if number < self.best_merge.size:
                index = (<Py_ssize_t*>self.best_merge.at(number))[0]
            while index != NONE:
                merge = <Merge*>self.merges.at(index)
                if score + merge.log_ratio <= self.ranked.threshold:
                    break
                self.add_hypothesis(score + merge.log_ratio, merge.prefix, hypothesis, number)
                index = merge.next
            if number == 0:
                return 0
            number = (<Backpointer*>self.tree.backpointers.at(number)).parent
            poll_signals(&self.tree.timer, 16)

    cdef int add_hypothesis(
        self, double score, Py_ssize_t prefix, Py_ssize_t rest, Py_ssize_t kept
    ) except -1 nogil:
        cdef Hypothesis* hypothesis = <Hypothesis*>self.hypotheses.push(1)
        hypothesis.prefix, hypothesis.rest, hypothesis.kept = prefix, rest, kept
        self.ranked.offer(score, self.hypotheses.size - 1)
        return self.unexpanded.push(score, self.hypotheses.size - 1)

    cdef int backtrace(self, Py_ssize_t index, Py_ssize_t after, Stack labels) except -1 nogil:
        """Push the labels that a hypothesis has after its prefix `after`, last first."""
        cdef const Hypothesis* hypothesis = <Hypothesis*>self.hypotheses.at(index)
        cdef Py_ssize_t number = hypothesis.prefix
        if hypothesis.rest != NONE:
            self.backtrace(hypothesis.rest, hypothesis.kept, labels)
        while number != after:
            (<int*>labels.push(1))[0] = (<Backpointer*>self.tree.backpointers.at(number)).label
            number = (<Backpointer*>self.tree.backpointers.at(number)).parent
        return 0

    cdef double pop_worst(self, Stack labels) except? 0.0 nogil:
        """After `rank`: push the worst one's labels, last first, and return its score."""
        cdef double score = -self.ranked.worst_first.top_key()
        self.backtrace(-self.ranked.worst_first.pop(), 0, labels)
        return score

    cdef list drain(self):
        """After `rank`: (labels, score) of each, best first."""
        cdef Stack labels = Stack(sizeof(int))
        cdef Py_ssize_t i
        found = []
        while self.ranked.worst_first.entries.size:
            labels.size = 0
            score = self.pop_worst(labels)
            found.append(([(<int*>labels.data)[i] for i in range(labels.size - 1, -1, -1)], score))
        found.reverse()
        return found
