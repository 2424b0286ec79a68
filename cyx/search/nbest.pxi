# The k best complete sequences. On a long input they differ in a few places each, and soon after
# such a place a prefix is an echo of a better one: the same weights, times a ratio. An echo is not
# extended. Each sequence through its original has a variant through it, lower by that ratio.

cdef enum:
    NONE = -1  # in place of an index


cdef struct Echo:
    Py_ssize_t prefix  # its number
    double log_ratio   # to its original; at most 0
    Py_ssize_t next    # the original's next best echo, or NONE


cdef struct Variant:
    # The labels of a prefix, then those that an earlier variant has after one of its own prefixes.
    Py_ssize_t prefix
    Py_ssize_t rest      # that variant, or NONE
    Py_ssize_t original  # that prefix, which `prefix` echoes


@cython.final
cdef class Podium:
    """The k items of highest score among those offered."""

    cdef Heap worst_first  # holds each score and item negated
    cdef Py_ssize_t k
    cdef double floor      # what a score must pass to get on

    def __cinit__(self, Py_ssize_t k):
        self.worst_first, self.k = Heap(), k
        self.clear(-INFINITY)

    cdef void clear(self, double floor) noexcept nogil:
        self.worst_first.entries.size, self.floor = 0, floor

    cdef int offer(self, double score, Py_ssize_t item) except -1 nogil:
        if score > self.floor:
            self.worst_first.push(-score, -item)
            if self.worst_first.entries.size > self.k:
                self.worst_first.pop()
            if self.worst_first.entries.size == self.k:
                self.floor = -self.worst_first.top_key()
        return 0


@cython.final
cdef class Leaders:
    """The k best sequences that the prefixes offered and their echoes spell."""

    cdef Trellis trellis
    cdef Py_ssize_t k
    cdef double floor      # at most the k-th best score; exactly that after `rank`
    cdef Podium complete   # of prefixes that are whole sequences
    cdef Podium ranked     # of variants, as of the last `rank`
    cdef Heap unvaried     # the variants whose own variants `rank` has yet to list
    cdef Stack variants    # [Variant]
    cdef Stack echoes      # [Echo]
    cdef Stack best_echo   # [prefix number]: an index into `echoes`, or NONE

    def __cinit__(self, Trellis trellis not None, Py_ssize_t k):
        self.trellis, self.k = trellis, k
        self.complete, self.ranked, self.unvaried = Podium(k), Podium(k), Heap()
        self.variants, self.echoes = Stack(sizeof(Variant)), Stack(sizeof(Echo))
        self.best_echo = Stack(sizeof(Py_ssize_t))
        self.clear(-INFINITY)

    cdef void clear(self, double floor) noexcept nogil:
        self.complete.clear(floor)
        self.floor, self.echoes.size, self.best_echo.size = floor, 0, 0

    cdef inline int offer(self, double score, const Prefix* prefix) except -1 nogil:
        self.complete.offer(score, prefix.number)
        self.floor = larger(self.floor, self.complete.floor)
        return 0

    cdef int add_echo(self, const Prefix* prefix, const Prefix* original) except -1 nogil:
        while self.best_echo.size <= original.number:
            (<Py_ssize_t*>self.best_echo.push(1))[0] = NONE
        cdef Echo* echo = <Echo*>self.echoes.push(1)
        cdef Py_ssize_t* place = <Py_ssize_t*>self.best_echo.at(original.number)
        echo.prefix, echo.log_ratio = prefix.number, min(prefix.log_bound - original.log_bound, 0.0)
        while place[0] != NONE and (<Echo*>self.echoes.at(place[0])).log_ratio >= echo.log_ratio:
            place = &(<Echo*>self.echoes.at(place[0])).next
        echo.next, place[0] = place[0], self.echoes.size - 1
        return 0

    cdef int rank(self) except -1 nogil:
        """Find the k best variants. Each is made once, from the one that lacks its first echo."""
        cdef Ranked* negated = <Ranked*>self.complete.worst_first.entries.data
        cdef Py_ssize_t i, variant
        cdef double score
        self.ranked.clear(-INFINITY)
        self.variants.size = self.unvaried.entries.size = 0
        for i in range(self.complete.worst_first.entries.size):
            self.add_variant(-negated[i].key, -negated[i].item, NONE, NONE)
        while self.echoes.size and self.unvaried.top_key() > self.ranked.floor:
            score = self.unvaried.top_key()
            variant = self.unvaried.pop()
            self.vary(variant, score)
        self.floor = larger(self.floor, self.ranked.floor)
        return 0

    cdef int vary(self, Py_ssize_t variant, double score) except -1 nogil:
        cdef Py_ssize_t index, number = (<Variant*>self.variants.at(variant)).prefix
        cdef const Echo* echo
        while True:
            index = NONE
            if number < self.best_echo.size:
                index = (<Py_ssize_t*>self.best_echo.at(number))[0]
            while index != NONE:
                echo = <Echo*>self.echoes.at(index)
                if score + echo.log_ratio <= self.ranked.floor:
                    break
                self.add_variant(score + echo.log_ratio, echo.prefix, variant, number)
                index = echo.next
            if number == 0:
                return 0
            number = (<Lineage*>self.trellis.lineages.at(number)).parent
            beat(&self.trellis.pulse, 16)

    cdef int add_variant(
        self, double score, Py_ssize_t prefix, Py_ssize_t rest, Py_ssize_t original
    ) except -1 nogil:
        cdef Variant* variant = <Variant*>self.variants.push(1)
        variant.prefix, variant.rest, variant.original = prefix, rest, original
        self.ranked.offer(score, self.variants.size - 1)
        return self.unvaried.push(score, self.variants.size - 1)

    cdef int spell(self, Py_ssize_t index, Py_ssize_t after, Stack labels) except -1 nogil:
        """Push the labels that a variant has after its prefix `after`, last first."""
        cdef const Variant* variant = <Variant*>self.variants.at(index)
        cdef Py_ssize_t number = variant.prefix
        if variant.rest != NONE:
            self.spell(variant.rest, variant.original, labels)
        while number != after:
            (<int*>labels.push(1))[0] = (<Lineage*>self.trellis.lineages.at(number)).label
            number = (<Lineage*>self.trellis.lineages.at(number)).parent
        return 0

    cdef double pop_worst(self, Stack labels) except? 0.0 nogil:
        """After `rank`: push the worst one's labels, last first, and return its score."""
        cdef double score = -self.ranked.worst_first.top_key()
        self.spell(-self.ranked.worst_first.pop(), 0, labels)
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
