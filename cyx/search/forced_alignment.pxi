# Forced alignment of one order: a prefix for each position, then backward passes over them.


@cython.final
cdef class ForcedAlignment:
    """The paths that give `sequence`. Boundaries can be asked for only with `keep`."""

    cdef readonly double log_prob  # of the paths within the supports
    cdef readonly double log_lost  # a bound on the probability of the others
    cdef readonly double log_root  # the heuristic's bound on every order
    cdef PrefixTree tree           # its prefix number i has the first i labels
    cdef Chain chain
    cdef Graph graph
    cdef Py_ssize_t length         # of the sequence

    def __cinit__(
        self, Heuristic heuristic not None, const int[::1] sequence, double log_cutoff, bint keep,
        const int[:, ::1] frames=None,
    ):
        """With an `AlignmentBand`'s `frames`, in logarithms, only the paths within them count."""
        cdef bint is_confined = frames is not None
        cdef Prefix* prefix
        cdef Prefix* parent
        cdef Py_ssize_t position
        cdef double kept_bytes = 0.0
        self.tree = PrefixTree(heuristic, log_cutoff)
        self.chain, self.graph = heuristic.chain, heuristic.graph
        self.length = sequence.shape[0]
        with nogil:
            if is_confined:
                self.tree.horizon = max(frames[0, 1], 1)  # the backward passes read its frame 0
            prefix = self.tree.start()
            self.log_root = prefix.log_bound if prefix else -INFINITY
            for position in range(self.length):
                if prefix == NULL:
                    break
                parent = prefix
                if is_confined:
                    prefix = self.extend_within(
                        parent, sequence[position], &frames[position + 1, 0])
                else:
                    prefix = self.tree.extend(parent, sequence[position])
                if not keep:
                    self.tree.release(parent)
                elif 8 * NUMBERS_PER_PREFIX * self.tree.spent > 2 * kept_bytes:
                    kept_bytes = 8 * NUMBERS_PER_PREFIX * self.tree.spent
                    check_room(kept_bytes)  # for the supports to double again
        self.log_prob = prefix.log_prob if prefix else -INFINITY
        self.log_lost = self.tree.log_lost

    def start_intervals(self, double level):
        """The first and last frame of each start's central credible interval, shape (length, 2)."""
        result = np.zeros((self.length + 1, 2), dtype=np.intc)
        cdef int[:, ::1] intervals = result
        cdef Memory memory = Memory()
        with nogil:
            self.backward(memory, (1 - level) / 2, &intervals[0, 0])
        return result[1:]

    def best_spans(self):
        """Each segment's start and stop on the best path within the supports, shape (length, 2)."""
        result = np.zeros((self.length + 1, 2), dtype=np.intc)
        cdef int[:, ::1] spans = result
        cdef Memory memory = Memory()
        with nogil:
            self.trace(self.best_moves(memory, spans), spans)
        return result[1:]

    cdef Prefix* extend_within(
        self, const Prefix* parent, int label, const int* frames
    ) except? NULL nogil:
        cdef Prefix part = parent[0]
        part.first = max(parent.first, frames[0] - 1)
        part.stop = min(parent.stop, frames[1] - 1)
        part.leaving += (part.first - parent.first) * parent.width
        self.tree.horizon = frames[1]
        if part.stop < part.first + (parent.n_opened > 0):  # only the first may open at frame 0
            return NULL
        return self.tree.extend(&part, label)

    cdef inline double emitted(self, int state, Py_ssize_t t) noexcept nogil:
        return times(
            self.graph.logs, self.chain.emission[t * self.graph.stride + state],
            self.tree.heuristic.rescale[t])

    cdef inline void emit(
        self, const Prefix* prefix, Py_ssize_t t, const double* rest, double factor, double* out
    ) noexcept nogil:
        """out = factor emission_t rest_t, over the prefix's slots."""
        cdef bint logs = self.graph.logs
        cdef int slot
        for slot in range(prefix.width):
            out[slot] = times(logs, factor, times(
                logs, self.emitted(member(prefix.group, slot), t), rest[t * prefix.width + slot]))

    cdef int backward(self, Memory memory, double tail, int* intervals) except -1 nogil:
        cdef bint logs = self.graph.logs
        cdef double cells = <double>self.chain.n_frames * self.graph.grouping.widest
        cdef double* rest = memory.doubles(cells)  # [frame, slot]; times leaving, a probability
        cdef double* child_rest = memory.doubles(cells)
        cdef double* onward = memory.doubles(self.graph.grouping.widest)
        cdef double* opening = memory.doubles(self.chain.n_frames)  # P(the child opens at t)
        cdef const double* leaving
        cdef const Prefix* child = NULL
        cdef const Prefix* prefix
        cdef Py_ssize_t position, t
        cdef int slot, width
        # rest_t(j) = Σ_{k silent} A emission rest_{t+1}(k)
        #             + Σ_{k opened} A emission child_rest_{t+1}(k)
        for position in range(self.length, -1, -1):
            prefix = self.tree.prefix(position)
            width, leaving = prefix.width, prefix.leaving - prefix.first * prefix.width
            rest, child_rest = child_rest, rest
            fill(rest + prefix.first * width, (prefix.stop - prefix.first) * width, zero(logs))
            if child == NULL:
                fill(rest + (prefix.stop - 1) * width, width,
                     from_log(logs, prefix.log_bound - prefix.log_prob))
            else:
                fill(opening + child.first, child.entry_stop - child.first, 0.0)
                self.tree.move_set.choose(prefix.group, child.label)
                for t in range(max(child.first - 1, 0), child.entry_stop - 1):
                    self.emit(child, t + 1, child_rest, child.normaliser, onward)
                    self.tree.move_set.carry(False, t, onward, rest + t * width)
                    for slot in range(width):
                        opening[t + 1] += to_plain(logs, times(
                            logs, rest[t * width + slot], leaving[t * width + slot]))
                central_interval(opening, child, tail, intervals + 2 * (position + 1))
            self.tree.move_set.choose(prefix.group, SILENT)
            for t in range(prefix.stop - 2, prefix.first - 1, -1):
                self.emit(prefix, t + 1, rest, one(logs), onward)
                self.tree.move_set.carry(False, t, onward, rest + t * width)
            child = prefix
            self.poll(prefix, 1)
        return 0

    cdef int** best_moves(self, Memory memory, int[:, ::1] spans) except NULL nogil:
        """For each position and cell, the best next slot: doubled, plus one if it opens.

        The empty prefix's row of `spans` gets the same for the first frame.
        """
        cdef double cells = <double>self.chain.n_frames * self.graph.grouping.widest
        cdef int** choices = <int**>memory.take((self.length + 1.0) * sizeof(int*), False)
        cdef double* best = memory.doubles(cells)  # [frame, slot]: the best continuation's score
        cdef double* child_best = memory.doubles(cells)
        cdef double* onward = memory.doubles(self.graph.grouping.widest)
        cdef const Prefix* child = NULL
        cdef const Prefix* prefix = NULL
        cdef Py_ssize_t position, t
        cdef int slot, width, opens
        cdef double top_score = -INFINITY
        for position in range(self.length, -1, -1):
            child, prefix = prefix, self.tree.prefix(position)
            best, child_best, width = child_best, best, prefix.width
            choices[position] = memory.zeros((prefix.stop - prefix.first) * width)
            fill(best + prefix.first * width, (prefix.stop - prefix.first) * width, -INFINITY)
            if child == NULL:
                fill(best + (prefix.stop - 1) * width, width, 0.0)
            else:
                self.tree.move_set.choose(prefix.group, child.label)
                for t in range(max(child.first - 1, 0), child.entry_stop - 1):
                    self.emit_best(child, t + 1, child_best, onward)
                    self.tree.move_set.improve(
                        t, onward, best + t * width,
                        choices[position] + (t - prefix.first) * width, 1)
            self.tree.move_set.choose(prefix.group, SILENT)
            for t in range(prefix.stop - 2, prefix.first - 1, -1):
                self.emit_best(prefix, t + 1, best, onward)
                self.tree.move_set.improve(
                    t, onward, best + t * width, choices[position] + (t - prefix.first) * width, 0)
            self.poll(prefix, 8)
        for opens in range(2 if child and child.first == 0 else 1):  # a segment, at the first frame
            self.emit_best(child if opens else prefix, 0, child_best if opens else best, onward)
            for slot in range(
                child.group.n_ignored if opens else 0, child.width if opens else prefix.width
            ):
                if onward[slot] > top_score:
                    top_score, spans[0, 0] = onward[slot], 2 * slot + opens
        return choices

    cdef inline void emit_best(
        self, const Prefix* prefix, Py_ssize_t t, const double* best, double* out
    ) noexcept nogil:
        """out = log emission_t + best_t, over the prefix's slots."""
        cdef int slot
        for slot in range(prefix.width):
            out[slot] = best[t * prefix.width + slot] + to_log(
                self.graph.logs, self.emitted(member(prefix.group, slot), t))

    cdef inline int poll(self, const Prefix* prefix, int per_step) except -1 nogil:
        return poll_signals(&self.tree.timer, per_step * (prefix.stop - prefix.first + 1) * (
            self.tree.move_set.n_moves + prefix.width + 8))

    cdef void trace(self, int** choices, int[:, ::1] spans) noexcept nogil:
        cdef Py_ssize_t t, position = 0
        cdef int choice = spans[0, 0], slot
        cdef const Prefix* prefix
        for t in range(self.chain.n_frames):
            slot = choice // 2
            if choice % 2:
                position += 1
                spans[position, 0] = t
            prefix = self.tree.prefix(position)
            if slot >= prefix.group.n_ignored:
                spans[position, 1] = t + 1
            choice = choices[position][(t - prefix.first) * prefix.width + slot]


cdef void central_interval(
    const double* opening, const Prefix* prefix, double tail, int* interval
) noexcept nogil:
    """The frames where P(start <= frame) first passes `tail` and first reaches 1 - `tail`."""
    cdef Py_ssize_t t = prefix.entry_stop - 1
    cdef double later = opening[t]  # P(start >= t); summed from the end, as frame 0 is not filled
    while t > prefix.first and later <= tail:
        t -= 1
        later += opening[t]
    interval[1] = t
    while t > prefix.first and later < 1 - tail:
        t -= 1
        later += opening[t]
    interval[0] = t
