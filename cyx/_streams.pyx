"""Forward passes that carry a stream from one window to the next, in logarithms.

Nothing here checks values: `runless.inference.streams` does that.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, log1p

cdef enum:
    IGNORED = -1  # the label of a state that adds nothing to the output
    ANY = -2      # in place of a label: this frame is in no final segment's way


cdef struct Trail:
    # All that a stream remembers of the paths into one state: a row of `new_trails`.
    double weight            # of them all
    double best              # of the best, whose last segment the rest describes
    double start
    double earliest, latest  # the credible interval of that start
    double credit            # the sum of its label's probability over its frames


def new_trails(start):
    """The trails of a stream that has had no frame, (states, 6)."""
    trails = np.zeros((len(start), sizeof(Trail) // sizeof(double)))
    trails[:, 0] = trails[:, 1] = start
    return trails


cdef inline void clear(Trail* row, Py_ssize_t n_states) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n_states):
        row[j].weight = row[j].best = -INFINITY


cdef inline void merge(Trail* into, const Trail* trail, double score, bint sums) noexcept nogil:
    """Add `trail`, extended by `score`. Without `sums`, only whether a weight is zero is right."""
    cdef double weight = trail.weight + score, best = trail.best + score, gap
    if weight == -INFINITY:
        return
    if sums:
        gap = abs(weight - into.weight)
        weight = max(weight, into.weight) + (log1p(exp(-gap)) if gap < 40 else 0.0)
    if best > into.best:
        into[0] = trail[0]
        into.best = best
    into.weight = weight


cdef inline const Trail* leader(const Trail* row, Py_ssize_t n_states) noexcept nogil:
    cdef Py_ssize_t j, best = 0
    for j in range(n_states):
        if row[j].best > row[best].best:
            best = j
    return row + best


@cython.final
cdef class SortedPorts:
    """One side of the hubs, by hub and then by key."""

    cdef const Py_ssize_t[::1] hub, state, key
    cdef const double[::1] score

    def __cinit__(self, hub, state, key, score):
        order = np.lexsort((key, hub))
        self.hub, self.state, self.key = [part[order] for part in (hub, state, key)]
        self.score = score[order]


@cython.final
cdef class Passage:
    """Some of a model's moves: arcs, and hubs from each tail to each head of another key."""

    cdef Py_ssize_t n_states
    cdef const Py_ssize_t[::1] first, target  # the arcs of state j are first[j]..first[j+1]
    cdef const double[::1] score
    cdef SortedPorts tails, heads

    def __cinit__(self, Py_ssize_t n_states, source, target, score, tails, heads):
        order = np.argsort(source, kind="stable")
        self.n_states = n_states
        self.first = np.searchsorted(source[order], np.arange(n_states + 1))
        self.target, self.score = target[order], score[order]
        self.tails, self.heads = SortedPorts(*tails), SortedPorts(*heads)

    def reach(self, bytes ahead, const double[:, ::1] scores):
        """Follow the states that have any weight, given a flag for each that the first frame can.

        Returns how many frames have such a state, and the flags of the last of these frames and
        of the frame after it.
        """
        cdef Py_ssize_t t = 0, j, n = self.n_states
        cdef double[:, ::1] room = new_trails(np.full(2 * n, -INFINITY))
        cdef Trail* live = <Trail*>&room[0, 0]
        cdef Trail* following = live + n
        cdef const unsigned char* flags = ahead
        cdef double weight
        cdef bint is_reached, has_changed
        with nogil:
            for j in range(n):
                following[j].weight = 0.0 if flags[j] else -INFINITY
            while t < scores.shape[0]:
                is_reached = has_changed = False
                for j in range(n):
                    weight = 0.0 if min(following[j].weight, scores[t, j]) > -INFINITY else (
                        -INFINITY)
                    is_reached |= weight == 0
                    has_changed |= weight != live[j].weight
                    live[j].weight = weight
                if not is_reached:
                    break
                if has_changed:
                    clear(following, n)
                    self.carry(live, following, False)
                t += 1
        reached = np.asarray(room)[:, 0] > -INFINITY
        return t, reached[:n].tobytes(), reached[n:].tobytes()

    cdef void carry(self, const Trail* row, Trail* into, bint sums) noexcept nogil:
        cdef Py_ssize_t j, arc
        for j in range(self.n_states):
            if row[j].weight > -INFINITY:
                for arc in range(self.first[j], self.first[j + 1]):
                    merge(into + self.target[arc], row + j, self.score[arc], sums)
        self.cross_hubs(row, into, sums, 1)
        self.cross_hubs(row, into, sums, -1)

    cdef void cross_hubs(self, const Trail* row, Trail* into, bint sums, int way) noexcept nogil:
        """Give each head the tails of lower keys, or of higher: nothing is ever subtracted."""
        cdef Py_ssize_t n_tails = self.tails.hub.shape[0], n_heads = self.heads.hub.shape[0]
        cdef Py_ssize_t i, head, tail = 0 if way > 0 else n_tails - 1
        cdef Py_ssize_t hub = -1
        cdef Trail pool
        for i in range(n_heads):
            head = i if way > 0 else n_heads - 1 - i
            if self.heads.hub[head] != hub:
                hub = self.heads.hub[head]
                clear(&pool, 1)
                while 0 <= tail < n_tails and way * self.tails.hub[tail] < way * hub:
                    tail += way
            while (
                0 <= tail < n_tails and self.tails.hub[tail] == hub
                and way * self.tails.key[tail] < way * self.heads.key[head]
            ):
                merge(&pool, row + self.tails.state[tail], self.tails.score[tail], sums)
                tail += way
            merge(into + self.heads.state[head], &pool, self.heads.score[head], sums)


@cython.final
cdef class Tracker:
    """A model's moves: those that stay in a segment, that leave one, and that are outside any.

    It keeps room for its passes and holds the GIL in them, so one serves any number of threads.
    """

    cdef Passage staying, leaving, outside
    cdef const int[::1] label_of
    cdef double[:, ::1] spare
    cdef double[::1] shares  # by label, after one for the ignored states

    def __cinit__(self, Passage staying, Passage leaving, Passage outside, label_of, n_labels):
        self.staying, self.leaving, self.outside = staying, leaving, outside
        self.label_of = label_of
        self.spare, self.shares = new_trails(label_of), np.zeros(n_labels + 1)

    def follow(
        self, before, const double[:, ::1] scores, const double[:, ::1] occupancy,
        list labels, const int[:, ::1] spans, const int[:, ::1] intervals,
        Py_ssize_t first, Py_ssize_t cut,
    ):
        """Make final the segments of a window that stop by its frame `cut`.

        `before` are the trails into the window, whose frame 0 is the stream's frame `first`.
        Returns the trails into frame `cut`, over the paths on which just those segments have
        stopped; and (label, start, stop, earliest, latest, confidence) for each of them.
        """
        after = before.copy()
        cdef double[:, ::1] result = after
        cdef Trail* row = <Trail*>&result[0, 0]
        cdef Trail* later = <Trail*>&self.spare[0, 0]
        cdef Py_ssize_t t, j, i = 0, n = self.label_of.shape[0]
        cdef Py_ssize_t n_segments = len(labels)
        cdef const Trail* last
        cdef int wanted
        cdef bint stops
        cdef double[:, ::1] found = np.empty((n_segments, sizeof(Trail) // sizeof(double)))
        cdef Trail* final = <Trail*>&found[0, 0] if n_segments else NULL
        if first == 0:
            self.open(row, 0, 0, spans, intervals, 0)
        # trail_{t+1}(k) = Σ_j trail_t(j) emission_t(j) A(j, k), where a segment leaves its label
        # only at the stop of a final one, and up to the last such stop keeps to their labels.
        for t in range(cut):
            wanted, stops = ANY, False
            if i < n_segments and spans[i, 1] <= cut:
                wanted, stops = labels[i] if t >= spans[i, 0] else IGNORED, spans[i, 1] == t + 1
            self.emit(row, &scores[t, 0], &occupancy[t, 0], wanted)
            clear(later, n)
            (self.leaving if stops else self.outside).carry(row, later, True)
            if stops:
                final[i] = leader(row if t + 1 == scores.shape[0] else later, n)[0]
                i += 1
            if stops or wanted < 0:
                self.open(later, first, t + 1, spans, intervals, i)
            if not stops:
                self.staying.carry(row, later, True)
            row, later = later, row
        for j in range(n):
            (<Trail*>&result[0, 0])[j] = row[j]
        return after, [
            (
                labels[j], <Py_ssize_t>final[j].start, first + spans[j, 1],
                <Py_ssize_t>final[j].earliest, <Py_ssize_t>final[j].latest,
                min(final[j].credit / (first + spans[j, 1] - final[j].start), 1.0),
            )
            for j in range(i)
        ]

    cdef void emit(
        self, Trail* row, const double* scores, const double* occupancy, int wanted
    ) noexcept nogil:
        """Take in one frame. The greatest weight becomes 0, however long the stream is."""
        cdef Py_ssize_t j, n = self.label_of.shape[0]
        cdef double* shares = &self.shares[1]
        cdef double peak = -INFINITY, top = -INFINITY
        for j in range(n):
            shares[self.label_of[j]] = 0.0
            if wanted != ANY and self.label_of[j] != wanted:
                clear(row + j, 1)
            if row[j].weight > -INFINITY:
                peak = max(peak, scores[j])
        for j in range(n):
            shares[self.label_of[j]] += occupancy[j]
            if row[j].weight > -INFINITY:  # a huge score common to the frame must not swamp it
                row[j].weight += scores[j] - peak
                row[j].best += scores[j] - peak
                top = max(top, row[j].weight)
        for j in range(n):
            row[j].weight -= top
            row[j].best -= top
            row[j].credit += shares[self.label_of[j]]

    cdef inline void open(
        self, Trail* row, Py_ssize_t first, Py_ssize_t t, const int[:, ::1] spans,
        const int[:, ::1] intervals, Py_ssize_t i,
    ) noexcept nogil:
        """Begin a segment at frame t in every state. Its interval is that of the window's i-th."""
        cdef Py_ssize_t j, earliest = t, latest = t
        if i < spans.shape[0]:
            earliest, latest = intervals[i, 0], intervals[i, 1]
            if spans[i, 0] != t:
                earliest, latest = min(earliest, t), max(latest, t)
        for j in range(self.label_of.shape[0]):
            row[j].start, row[j].credit = first + t, 0.0
            row[j].earliest, row[j].latest = first + earliest, first + latest
