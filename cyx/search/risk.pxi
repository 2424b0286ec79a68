# The mean normalised edit distance from a candidate to a set of draws, and what each single edit
# of the candidate would do to it. With before[i, j] the distance between the first i and j labels
# of the two and after[i, j] that between the rest, an edit at i costs min_j (before + after).

cdef enum:
    FAR = 1 << 28
    WIDEST = 96  # columns of a table. Distances up to nearly this are exact, larger ones bounds.


@cython.final
cdef class Risk:
    """`draws` are as `draw` gives them, and `shares` add up to 1."""

    cdef list draws, shares
    cdef int n_labels
    # One candidate against one draw. Row i of a table holds the columns from low[i] on.
    cdef const int* candidate
    cdef const int* other
    cdef Py_ssize_t n, m, width
    cdef int* low
    cdef int* before
    cdef int* after
    cdef int* first  # row i of `after` is filled from first[i] to stop[i]
    cdef int* stop
    # The risk after each edit. For a label put in, it is that of a label that matches nothing,
    # less the label's saving. Even rows are insertions before i, odd rows replace i.
    cdef double* deleted    # [i]
    cdef double* unmatched  # [row]
    cdef double* saving     # [row, label]
    cdef Py_ssize_t* saved_in  # [label]: the last turn that credited it
    cdef Py_ssize_t turn

    def __cinit__(self, list draws, list shares, int n_labels):
        self.draws, self.shares, self.n_labels = draws, shares, n_labels

    def assess(self, const int[::1] candidate):
        """The risk, and (gain, start, stop, label) for the best edit at each place that has one.

        An edit replaces candidate[start:stop] with the label, or with nothing if that is -1.
        """
        cdef Memory memory = Memory()
        cdef Py_ssize_t i, n = candidate.shape[0], n_draws = len(self.draws)
        cdef const int** others = <const int**>memory.take(8.0 * n_draws, False)
        cdef Py_ssize_t* sizes = memory.offsets(n_draws)
        cdef double* shares = memory.doubles(n_draws)
        cdef double risk = 0.0
        cdef int distance = 0  # the last draw's is a fair guess at the next one's
        cdef SignalTimer timer = new_timer()
        for i in range(n_draws):
            others[i], sizes[i] = <const int*><char*>self.draws[i], len(self.draws[i]) // 4
            shares[i] = self.shares[i]
        self.candidate, self.n, self.turn = &candidate[0] if n else NULL, n, 0
        self.low, self.saved_in = memory.zeros(n + 1), memory.offsets(self.n_labels)
        self.before = <int*>memory.take(8.0 * (n + 1) * (WIDEST + 3), False)
        self.after = self.before + (n + 1) * (WIDEST + 3)
        self.first, self.stop = memory.zeros(n + 1), memory.zeros(n + 1)
        self.deleted, self.unmatched = memory.filled(n, 0.0), memory.filled(2 * n + 1, 0.0)
        self.saving = memory.filled((2.0 * n + 1) * self.n_labels, 0.0)
        with nogil:
            for i in range(n_draws):
                self.other, self.m = others[i], sizes[i]
                distance = self.fill_before(max(n - self.m, self.m - n, distance) + 3)
                if self.width < min(distance + 2, <int>WIDEST):
                    distance = self.fill_before(distance + 1)
                self.fill_after(distance)
                self.tally(distance, shares[i])
                risk += shares[i] * distance / max(n, self.m, 1)
                poll_signals(&timer, 8 * (n + 1) * self.width)
        return risk, self.best_edits(risk)

    cdef inline int* row(self, int* table, Py_ssize_t i) noexcept nogil:
        """Row i, to be indexed by j. It has room for one cell before its band and two after."""
        return table + i * (self.width + 3) + 1 - self.low[i]

    cdef inline int after_at(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.row(self.after, i)[j] if self.first[i] <= j < self.stop[i] else FAR

    cdef int fill_before(self, Py_ssize_t limit) noexcept nogil:
        """The distance, exact if it is at most `limit` and that fits in the table."""
        cdef Py_ssize_t i, j, low = 0, high, centre = 0
        cdef bint fits = limit < WIDEST
        # An alignment of cost `limit` stays on the diagonals from this one to `limit` above it.
        cdef Py_ssize_t lowest = -((limit - (self.m - self.n)) // 2)
        cdef const int* other = self.other
        cdef int* above
        cdef int* row
        cdef int cost, label, distance = FAR
        self.width, self.low[0] = limit + 1 if fits else WIDEST, 0
        row, high = self.row(self.before, 0), min(self.width, self.m + 1)
        for j in range(high):
            row[j] = j
        # before[i, j] = min(before[i-1, j] + 1, before[i, j-1] + 1, before[i-1, j-1] + mismatch)
        for i in range(1, self.n + 1):
            row[low - 1] = row[high] = row[high + 1] = FAR
            if fits:
                low = max(0, i + lowest)
            else:  # past the widest table, the band follows the best cell of the row above
                for j in range(low, high):
                    centre = j if j == low or row[j] < row[centre] else centre
                low = min(max(low, centre + 1 - WIDEST // 2), low + 2, self.m)
            self.low[i], high = low, min(low + self.width, self.m + 1)
            above, row, label = row, self.row(self.before, i), self.candidate[i - 1]
            row[low] = cost = FAR if low else i
            for j in range(max(low, 1), high):
                cost = min(cost + 1, min(above[j] + 1, above[j - 1] + (label != other[j - 1])))
                row[j] = cost
        for j in range(low, high):
            distance = min(distance, row[j] + self.m - j)
        return distance

    cdef void fill_after(self, int distance) noexcept nogil:
        """Only the cells of alignments that cost at most one more: no other can help an edit."""
        cdef Py_ssize_t i, j
        cdef const int* before
        cdef int* row
        cdef int cost
        for i in range(self.n, -1, -1):
            before, row, cost = self.row(self.before, i), self.row(self.after, i), FAR
            j = min(self.low[i] + self.width, self.m + 1 if i == self.n else self.stop[i + 1])
            self.first[i] = self.stop[i] = 0
            while j > self.low[i]:
                j -= 1
                cost = self.m - j if i == self.n else min(cost, self.after_at(i + 1, j)) + 1
                if i < self.n and j < self.m:
                    cost = min(
                        cost, self.after_at(i + 1, j + 1) + (self.candidate[i] != self.other[j]))
                row[j] = cost
                if before[j] + cost <= distance + 1:
                    self.first[i], self.stop[i] = j, max(self.stop[i], j + 1)
                elif i < self.n and j < self.first[i + 1]:
                    break

    cdef void tally(self, int distance, double share) noexcept nogil:
        cdef double shorter = share / max(self.n - 1, self.m, 1)
        cdef double same = share / max(self.n, self.m, 1), longer = share / max(self.n + 1, self.m)
        cdef Py_ssize_t i, j
        cdef int without
        for i in range(self.n + 1):
            self.tally_label(2 * i, i, i, distance + 1, longer)
            if i < self.n:
                without = distance + 1
                for j in range(self.first[i], self.stop[i]):
                    without = min(without, self.row(self.before, i)[j] + self.after_at(i + 1, j))
                self.deleted[i] += shorter * without
                self.tally_label(2 * i + 1, i, i + 1, min(without, distance) + 1, same)

    cdef inline void tally_label(
        self, Py_ssize_t edit, Py_ssize_t start, Py_ssize_t stop, int unmatched, double weight
    ) noexcept nogil:
        """Putting a label in place of candidate[start:stop]; it may be matched with other[j]."""
        cdef Py_ssize_t j, first = self.first[start], last = min(self.m, self.stop[start])
        cdef const int* before = self.row(self.before, start)
        cdef int[WIDEST] around
        for j in range(first, last):
            around[j - first] = before[j] + self.after_at(stop, j + 1)
            unmatched = min(unmatched, around[j - first] + 1)
        self.unmatched[edit] += weight * unmatched
        self.turn += 1
        for j in range(first, last):
            if around[j - first] < unmatched and self.saved_in[self.other[j]] < self.turn:
                self.saved_in[self.other[j]] = self.turn
                self.saving[edit * self.n_labels + self.other[j]] += weight

    cdef list best_edits(self, double risk):
        cdef Py_ssize_t row
        cdef int label, chosen
        cdef double lowest
        edits = []
        for row in range(2 * self.n + 1):
            chosen, lowest = -1, self.deleted[row // 2] if row % 2 else risk
            for label in range(self.n_labels):
                if self.unmatched[row] - self.saving[row * self.n_labels + label] < lowest:
                    chosen = label
                    lowest = self.unmatched[row] - self.saving[row * self.n_labels + label]
            if lowest < risk - 1e-12:
                edits.append((risk - lowest, row // 2, (row + 1) // 2, chosen))
        return edits
