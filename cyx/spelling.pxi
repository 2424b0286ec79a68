# One given sequence: a prefix for each of its positions, then passes back over their windows.


@cython.final
cdef class Spelling:
    """The ways to spell `sequence`. Only with `keep` can more be asked than its probability."""

    cdef readonly double log_prob  # of the ways that the windows hold
    cdef readonly double log_lost  # a bound on the probability of the others
    cdef readonly double log_root  # the guide's bound on every sequence
    cdef Trellis trellis           # its prefix number i has the first i labels
    cdef Chain chain
    cdef Graph graph
    cdef Py_ssize_t length         # of the sequence

    def __cinit__(self, Guide guide not None, const int[::1] sequence, double log_cut, bint keep):
        cdef Prefix* prefix
        cdef Prefix* parent
        cdef Py_ssize_t position
        cdef double kept_bytes = 0.0
        self.trellis, self.chain, self.graph = Trellis(guide, log_cut), guide.chain, guide.graph
        self.length = sequence.shape[0]
        with nogil:
            prefix = self.trellis.start()
            self.log_root = prefix.log_bound if prefix else -INFINITY
            for position in range(self.length):
                if prefix == NULL:
                    break
                parent, prefix = prefix, self.trellis.extend(prefix, sequence[position])
                if not keep:
                    self.trellis.release(parent)
                elif 4096 * self.trellis.spent > 2 * kept_bytes:
                    kept_bytes = 4096 * self.trellis.spent
                    check_room(kept_bytes)  # for the windows to double again
        self.log_prob = prefix.log_prob if prefix else -INFINITY
        self.log_lost = self.trellis.log_lost

    def occupancy(self):
        """P(state j at frame t | sequence), shape (T, M)."""
        result = np.zeros((self.chain.n_frames, self.graph.n_states))
        cdef double[:, ::1] occupancy = result
        cdef Memory memory = Memory()
        with nogil:
            self.backward(memory, &occupancy[0, 0], 0.0, NULL)
        return result

    def start_intervals(self, double level):
        """The first and last frame of each start's central credible interval, shape (length, 2)."""
        result = np.zeros((self.length + 1, 2), dtype=np.intc)
        cdef int[:, ::1] intervals = result
        cdef Memory memory = Memory()
        with nogil:
            self.backward(memory, NULL, (1 - level) / 2, &intervals[0, 0])
        return result[1:]

    def best_spans(self):
        """Each segment's start and stop on the best path within the windows, shape (length, 2)."""
        result = np.zeros((self.length + 1, 2), dtype=np.intc)
        cdef int[:, ::1] spans = result
        cdef Memory memory = Memory()
        with nogil:
            self.trace(self.best_moves(memory, spans), spans)
        return result[1:]

    cdef inline double onward(self, const Move* move, Py_ssize_t t) noexcept nogil:
        """The weight of taking a move after frame t and emitting frame t+1."""
        return times(
            self.graph.logs, self.graph.outgoing.weight[t * self.graph.step + move.arc],
            self.emitted(move.target, t + 1))

    cdef inline double emitted(self, int state, Py_ssize_t t) noexcept nogil:
        return times(
            self.graph.logs, self.chain.emission[t * self.graph.stride + state],
            self.trellis.guide.boost[t])

    cdef int backward(
        self, Memory memory, double* occupancy, double tail, int* intervals
    ) except -1 nogil:
        cdef bint logs = self.graph.logs
        cdef double cells = <double>self.chain.n_frames * self.graph.largest_group
        cdef double* rest = memory.doubles(cells)  # [frame, slot]; times leaving, a probability
        cdef double* child_rest = memory.doubles(cells)
        cdef double* opening = memory.doubles(self.chain.n_frames)  # P(the child opens at t)
        cdef Move* moves = self.trellis.moves
        cdef const Prefix* child = NULL
        cdef const Prefix* prefix
        cdef Py_ssize_t position, m, t, cell, n_moves
        cdef int slot, width
        cdef double flow
        # rest_t(j) = Σ_{k silent} A emission rest_{t+1}(k)
        #             + Σ_{k opened} A emission child_rest_{t+1}(k)
        for position in range(self.length, -1, -1):
            prefix = self.trellis.prefix(position)
            width = prefix.width
            rest, child_rest = child_rest, rest
            fill(rest + prefix.first * width, (prefix.stop - prefix.first) * width, zero(logs))
            if child == NULL:
                fill(rest + (prefix.stop - 1) * width, width,
                     from_log(logs, prefix.log_bound - prefix.log_prob))
            else:
                fill(opening + child.first, child.entry_stop - child.first, 0.0)
                for m in range(self.graph.list_moves(prefix.label, child.label, moves)):
                    for t in range(max(child.first - 1, 0), child.entry_stop - 1):
                        flow = times(logs, times(logs, self.onward(moves + m, t), child_rest[
                            (t + 1) * child.width + moves[m].target_slot]), child.rescaled)
                        cell = t * width + moves[m].source_slot
                        rest[cell] = plus(logs, rest[cell], flow)
                        opening[t + 1] += to_plain(logs, times(
                            logs, flow, prefix.leaving[cell - prefix.first * width]))
                if intervals != NULL:
                    central_interval(opening, child, tail, intervals + 2 * (position + 1))
            n_moves = self.graph.list_moves(prefix.label, SILENT, moves)
            for t in range(prefix.stop - 2, prefix.first - 1, -1):
                for m in range(n_moves):
                    cell = t * width + moves[m].source_slot
                    rest[cell] = plus(logs, rest[cell], times(
                        logs, self.onward(moves + m, t),
                        rest[(t + 1) * width + moves[m].target_slot]))
            for t in range(prefix.first, prefix.stop if occupancy != NULL else 0):
                for slot in range(width):
                    occupancy[t * self.graph.n_states + self.graph.member(prefix.label, slot)] += (
                        to_plain(logs, times(logs, rest[t * width + slot], prefix.leaving[
                            (t - prefix.first) * width + slot])))
            child = prefix
            beat(&self.trellis.pulse, (prefix.stop - prefix.first + 1) * (n_moves + 8))
        return 0

    cdef int** best_moves(self, Memory memory, int[:, ::1] spans) except NULL nogil:
        """For each position and cell, the best next slot: doubled, plus one if it opens.

        The empty prefix's row of `spans` gets the same for the first frame.
        """
        cdef bint logs = self.graph.logs
        cdef double cells = <double>self.chain.n_frames * self.graph.largest_group
        cdef int** choices = <int**>memory.take((self.length + 1.0) * sizeof(int*), False)
        cdef double* best = memory.doubles(cells)  # [frame, slot]: log score of the best way on
        cdef double* child_best = memory.doubles(cells)
        cdef Move* moves = self.trellis.moves
        cdef const Prefix* child = NULL
        cdef const Prefix* prefix = NULL
        cdef Py_ssize_t position, m, t, n_moves, cell
        cdef int slot
        cdef double score, leader = -INFINITY
        for position in range(self.length, -1, -1):
            child, prefix = prefix, self.trellis.prefix(position)
            best, child_best = child_best, best
            choices[position] = memory.zeros((prefix.stop - prefix.first) * prefix.width)
            fill(best + prefix.first * prefix.width, (prefix.stop - prefix.first) * prefix.width,
                 -INFINITY)
            if child == NULL:
                fill(best + (prefix.stop - 1) * prefix.width, prefix.width, 0.0)
            else:
                for m in range(self.graph.list_moves(prefix.label, child.label, moves)):
                    for t in range(max(child.first - 1, 0), child.entry_stop - 1):
                        self.consider(prefix, best, choices[position], moves + m, t, 1, child_best[
                            (t + 1) * child.width + moves[m].target_slot])
            n_moves = self.graph.list_moves(prefix.label, SILENT, moves)
            for t in range(prefix.stop - 2, prefix.first - 1, -1):
                for m in range(n_moves):
                    self.consider(prefix, best, choices[position], moves + m, t, 0, best[
                        (t + 1) * prefix.width + moves[m].target_slot])
            beat(&self.trellis.pulse, (prefix.stop - prefix.first + 1) * (n_moves + 8) * 8)
        for slot in range(child.width if child and child.first == 0 else prefix.width):
            cell = slot >= prefix.width  # whether the first frame opens a segment
            score = (child_best if cell else best)[slot] + to_log(logs, self.emitted(
                self.graph.member(child.label if cell else IGNORED, slot), 0))
            if score > leader:
                leader, spans[0, 0] = score, 2 * slot + cell
        return choices

    cdef inline void consider(
        self, const Prefix* prefix, double* best, int* choices, const Move* move, Py_ssize_t t,
        int opens, double then,
    ) noexcept nogil:
        cdef Py_ssize_t cell = t * prefix.width + move.source_slot
        cdef double score = to_log(self.graph.logs, self.onward(move, t)) + then
        if score > best[cell]:
            best[cell] = score
            choices[cell - prefix.first * prefix.width] = 2 * move.target_slot + opens

    cdef void trace(self, int** choices, int[:, ::1] spans) noexcept nogil:
        cdef Py_ssize_t t, position = 0
        cdef int choice = spans[0, 0], slot
        cdef const Prefix* prefix
        for t in range(self.chain.n_frames):
            slot = choice // 2
            if choice % 2:
                position += 1
                spans[position, 0] = t
            if slot >= self.graph.n_ignored:
                spans[position, 1] = t + 1
            prefix = self.trellis.prefix(position)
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
