# The moves of a model. Each is silent or opens a segment with its target's label; that one mask
# covers plain compression, shared labels, tags and ignored labels.

cdef enum:
    IGNORED = -1  # the label of a state that adds nothing to the output
    SILENT = -1   # in place of a label: the moves that open nothing


cdef struct Arcs:
    # The arcs of state j are first[j]..first[j+1]: silent ones, then from opening[j] the others.
    Py_ssize_t* first
    Py_ssize_t* opening
    int* other      # the state at the far end
    double* weight  # the move from frame t to t+1 is at [t * graph.step + arc]


cdef struct Move:
    int source_slot, target_slot, target
    Py_ssize_t arc


@cython.final
cdef class Graph:
    """Transitions, shape (1 or T-1, M, M), in the layouts that the passes read.

    After a prefix that ends in label l, the chain is in l's group: the ignored states, then the
    states of l. `slot` is a state's place in its group.
    """

    cdef readonly bint logs
    cdef const Rows* rows
    cdef Memory memory
    cdef int n_states, n_labels, n_ignored, largest_group
    cdef Py_ssize_t stride  # of a row over states: n_states, padded to whole vectors
    cdef Py_ssize_t n_arcs, n_steps, step
    cdef Arcs outgoing, incoming
    cdef double log_scale   # what was taken out of the weights: of one step, or of all that vary
    cdef double weakest     # the least weight of any move, forbidden ones included
    cdef double* start
    cdef double* end
    cdef int* label
    cdef int* slot
    cdef int* by_label      # the states, sorted by label, ignored ones first
    cdef int* label_first   # where each label begins in by_label
    cdef Py_ssize_t* stay   # each state's silent arc to itself, or -1
    # Full matrices, where they beat lists of arcs; else NULL.
    cdef double* from_state  # [j, k]
    cdef double* into_state  # [k, j]
    cdef double* into_label  # into_state less its diagonal, then that; if each state is a label

    def __cinit__(
        self, const double[:, :, ::1] transition, const double[::1] start, const double[::1] end,
        const int[::1] label_of, const unsigned char[:, ::1] opens, int n_labels, bint logs,
    ):
        cdef int j, n = label_of.shape[0]
        self.logs = logs
        self.rows = &logs_rows if logs else vector_rows
        self.memory = Memory()
        self.n_states, self.n_labels, self.n_steps = n, n_labels, transition.shape[0]
        self.stride = padded(self.rows, n)
        with nogil:
            self.start, self.end = self.memory.doubles(n), self.memory.doubles(n)
            self.label = self.memory.zeros(n)
            for j in range(n):
                self.start[j], self.end[j], self.label[j] = start[j], end[j], label_of[j]
            self.group_states()
            self.list_outgoing(&transition[0, 0, 0], &opens[0, 0])
            self.weigh_outgoing(&transition[0, 0, 0])
            self.list_incoming()
            if not logs and self.suits_matrices():
                self.fill_matrices()

    def repeatable_labels(self):
        """For each label, whether it can follow itself in the output."""
        cdef Py_ssize_t j, arc
        repeatable = [self.n_ignored > 0] * self.n_labels
        for j in range(self.n_states):
            for arc in range(self.outgoing.opening[j], self.outgoing.first[j + 1]):
                if self.label[j] == self.label[self.outgoing.other[arc]]:
                    repeatable[self.label[j]] = True
        return repeatable

    cdef inline bint suits_matrices(self) noexcept nogil:
        cdef Py_ssize_t n = self.n_states
        return self.step == 0 and (n <= 96 or 12 * self.n_arcs >= n * n)

    cdef inline int group_size(self, int label) noexcept nogil:
        if label == IGNORED:
            return self.n_ignored
        return self.n_ignored + self.label_first[label + 1] - self.label_first[label]

    cdef inline int member(self, int label, int slot) noexcept nogil:
        if slot < self.n_ignored:
            return self.by_label[slot]
        return self.by_label[self.label_first[label] + slot - self.n_ignored]

    cdef Py_ssize_t list_moves(self, int label, int opened, Move* moves) noexcept nogil:
        """The moves out of `label`'s group that open `opened`, or are SILENT. Returns how many."""
        cdef Arcs arcs = self.outgoing
        cdef Py_ssize_t arc, first, stop, count = 0
        cdef int slot, j, k
        for slot in range(self.group_size(label)):
            j = self.member(label, slot)
            first = arcs.first[j] if opened == SILENT else arcs.opening[j]
            stop = arcs.opening[j] if opened == SILENT else arcs.first[j + 1]
            for arc in range(first, stop):
                k = arcs.other[arc]
                if opened == SILENT or self.label[k] == opened:
                    moves[count].source_slot, moves[count].target_slot = slot, self.slot[k]
                    moves[count].target, moves[count].arc = k, arc
                    count += 1
        return count

    cdef int group_states(self) except -1 nogil:
        cdef int j, label, n = self.n_states
        cdef int* count = self.memory.zeros(self.n_labels + 1) + 1  # count[IGNORED] comes first
        self.slot, self.by_label = self.memory.zeros(n), self.memory.zeros(n)
        self.label_first = self.memory.zeros(self.n_labels + 1)
        for j in range(n):
            self.slot[j] = count[self.label[j]]
            count[self.label[j]] += 1
        self.label_first[0] = self.largest_group = self.n_ignored = count[IGNORED]
        for label in range(self.n_labels):
            self.label_first[label + 1] = self.label_first[label] + count[label]
            self.largest_group = max(self.largest_group, self.group_size(label))
        for j in range(n):
            if self.label[j] == IGNORED:
                self.by_label[self.slot[j]] = j
            else:
                self.by_label[self.label_first[self.label[j]] + self.slot[j]] = j
                self.slot[j] += self.n_ignored
        return 0

    cdef int allocate(self, Arcs* arcs) except -1 nogil:
        arcs.first = self.memory.offsets(self.n_states + 1)
        arcs.opening = self.memory.offsets(self.n_states)
        arcs.other = self.memory.zeros(self.n_arcs)
        arcs.weight = self.memory.doubles(<double>self.n_arcs * self.n_steps)
        return 0

    cdef int list_outgoing(
        self, const double* transition, const unsigned char* opens
    ) except -1 nogil:
        cdef Py_ssize_t j, k, t, arc = 0, n = self.n_states
        cdef const double* ever = transition  # the best score that each move has at any step
        cdef double* best
        cdef int opening
        if self.n_steps > 1:
            ever = best = self.memory.filled(n * n, -INFINITY)
            for t in range(self.n_steps):
                for j in range(n * n):
                    best[j] = larger(best[j], transition[t * n * n + j])
        for j in range(n * n):
            arc += ever[j] > -INFINITY
        self.n_arcs, self.step = arc, arc if self.n_steps > 1 else 0
        check_room(self.n_arcs * (8.0 + 16.0 * self.n_steps))
        self.allocate(&self.outgoing)
        self.stay = self.memory.offsets(n)
        arc = 0
        for j in range(n):
            self.stay[j] = -1
            for opening in range(2):
                self.outgoing.opening[j] = arc
                for k in range(n):
                    if ever[j * n + k] > -INFINITY and (opens[j * n + k] != 0) == opening:
                        if k == j and not opening:
                            self.stay[j] = arc
                        self.outgoing.other[arc] = k
                        arc += 1
            self.outgoing.first[j + 1] = arc
        return 0

    cdef int weigh_outgoing(self, const double* transition) except -1 nogil:
        cdef Py_ssize_t t, j, arc, n = self.n_states
        cdef double* scores = self.memory.doubles(self.n_arcs)
        cdef double* weights = self.memory.doubles(padded(self.rows, self.n_arcs))
        cdef double* out = self.outgoing.weight
        cdef Pulse pulse = new_pulse()
        self.weakest = 1.0 if self.n_arcs == n * n else 0.0
        if self.n_arcs == 0:
            return 0
        for t in range(self.n_steps):
            for j in range(n):
                for arc in range(self.outgoing.first[j], self.outgoing.first[j + 1]):
                    scores[arc] = transition[(t * n + j) * n + self.outgoing.other[arc]]
            self.log_scale += self.rows.load_scores(
                weights, self.n_arcs, scores, padded(self.rows, self.n_arcs), 1)
            for arc in range(self.n_arcs):
                out[arc] = weights[arc] if scores[arc] > -INFINITY else zero(self.logs)
                self.weakest = min(self.weakest, out[arc])
            out += self.step
            beat(&pulse, self.n_arcs)
        return 0

    cdef int list_incoming(self) except -1 nogil:
        cdef Arcs outgoing = self.outgoing
        cdef Py_ssize_t j, k, t, arc, place, n = self.n_states
        # cursor[2k] and cursor[2k+1] run through k's silent and opening arcs.
        cdef Py_ssize_t* cursor = self.memory.offsets(2 * n + 1)
        cdef Py_ssize_t* mirror = self.memory.offsets(self.n_arcs)
        self.allocate(&self.incoming)
        for j in range(n):
            for arc in range(outgoing.first[j], outgoing.first[j + 1]):
                cursor[2 * outgoing.other[arc] + (arc >= outgoing.opening[j]) + 1] += 1
        for k in range(n):
            cursor[2 * k + 1] += cursor[2 * k]
            cursor[2 * k + 2] += cursor[2 * k + 1]
            self.incoming.opening[k] = cursor[2 * k + 1]
            self.incoming.first[k + 1] = cursor[2 * k + 2]
        for j in range(n):
            for arc in range(outgoing.first[j], outgoing.first[j + 1]):
                place = 2 * outgoing.other[arc] + (arc >= outgoing.opening[j])
                mirror[arc] = cursor[place]
                self.incoming.other[cursor[place]] = j
                cursor[place] += 1
        for t in range(self.n_steps):
            place = t * self.step
            for arc in range(self.n_arcs):
                self.incoming.weight[place + mirror[arc]] = outgoing.weight[place + arc]
        return 0

    cdef int fill_matrices(self) except -1 nogil:
        cdef Arcs arcs = self.outgoing
        cdef Py_ssize_t j, k, arc, n = self.n_states, stride = self.stride
        self.from_state = self.memory.filled(n * stride, 0.0)
        self.into_state = self.memory.filled(n * stride, 0.0)
        if self.n_labels == n:
            self.into_label = self.memory.filled((n + 1) * stride, 0.0)
        for j in range(n):
            for arc in range(arcs.first[j], arcs.first[j + 1]):
                k = arcs.other[arc]
                self.from_state[j * stride + k] = self.into_state[k * stride + j] = arcs.weight[arc]
                if self.into_label != NULL:
                    self.into_label[(n if arc == self.stay[j] else k) * stride + j] = (
                        arcs.weight[arc])
        return 0

    cdef inline void propagate(
        self, bint forward, Py_ssize_t t, const double* weights, double* out
    ) noexcept nogil:
        """Carry a row of weights over the moves between frames t and t+1, in either direction."""
        cdef const Arcs* arcs = &self.incoming if forward else &self.outgoing
        cdef const double* weight = arcs.weight + t * self.step
        cdef bint logs = self.logs
        cdef Py_ssize_t j, arc
        cdef double total
        if self.from_state != NULL:
            self.rows.mix(
                out, self.stride, self.from_state if forward else self.into_state, self.stride,
                weights, 1, self.n_states)
            return
        for j in range(self.n_states):
            total = zero(logs)
            for arc in range(arcs.first[j], arcs.first[j + 1]):
                total = plus(logs, total, times(logs, weight[arc], weights[arcs.other[arc]]))
            out[j] = total
