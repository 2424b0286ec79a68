# For each frame and state, a weight at least that of any one way for the output to go on.
# Beta is such a bound, since it sums them all. This one is far tighter:
#     V_t(j, l) = emission_t(j) (Σ_{k silent} A(j, k) V_{t+1}(k, l)
#                                + Σ_{k opens l} A(j, k) U_{t+1}(k))
#     U_t(j)    = max_l V_t(j, l), where one l stands for opening nothing more


@cython.final
cdef class Guide:
    """Beta, or with `tight` the bound U. With `length`, one U for each number of openings left."""

    cdef readonly Chain chain
    cdef Graph graph
    cdef Memory memory, columns_memory
    cdef Py_ssize_t length
    cdef double* bound       # (layers, T, stride)
    cdef double* boost       # (T,): U shrinks faster than beta, so frames are scaled up by this
    cdef double log_unit     # log of the probability that an alpha of one at frame 0 stands for
    cdef double gain
    # V is stored by state, with a column for each label that its group can open and one to end.
    cdef Py_ssize_t table_size
    cdef int* row_at         # in vectors
    cdef int* target_row_at  # for each arc
    cdef int* column         # for each opening arc

    def __cinit__(self, Chain chain not None, bint tight, Py_ssize_t length=-1):
        self.chain, self.graph, self.length = chain, chain.graph, length
        self.memory, self.columns_memory = Memory(), Memory()
        with nogil:
            if tight and self.graph.into_label == NULL:
                self.lay_out_columns()
            if chain.n_frames:
                self.load(tight)

    cdef inline const double* after(self, Py_ssize_t n_opened) noexcept nogil:
        """The bound for a prefix of that many segments."""
        if self.length < 0:
            return self.bound
        return self.bound + (self.length - n_opened) * self.chain.n_frames * self.graph.stride

    cdef int load(self, bint tight) except -1 nogil:
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t layer, cells = self.chain.n_frames * self.graph.stride
        self.memory.clear()
        self.boost = self.memory.filled(self.chain.n_frames, one(logs))
        self.log_unit, self.gain = to_log(logs, self.chain.first_alpha), 1.0
        if not tight:
            self.bound = self.chain.beta
        elif self.length < 0:
            self.bound = self.memory.doubles(cells)
            self.backward(self.bound, self.bound, True)
        else:
            self.bound = self.memory.doubles((self.length + 1.0) * cells)
            self.backward(self.bound, NULL, True)
            for layer in range(self.length):
                self.backward(self.bound + (layer + 1) * cells, self.bound + layer * cells, False)
        self.gain *= self.chain.gain
        return 0

    cdef int backward(self, double* bound, const double* opened, bint may_end) except -1 nogil:
        """Fill `bound`, reading from `opened` what follows an opening (NULL: none is allowed)."""
        cdef const Rows* rows = self.graph.rows
        cdef bint logs = self.graph.logs, plain = self.graph.into_label != NULL
        cdef Py_ssize_t j, t, n = self.graph.n_states, stride = self.graph.stride
        cdef Py_ssize_t last = self.chain.n_frames - 1
        cdef Py_ssize_t size = (n + 1) * stride if plain else self.table_size
        cdef const double* emission = self.chain.emission + last * stride
        cdef const double* nothing = self.memory.filled(stride, zero(logs))
        cdef const double* following = nothing
        cdef double* table = self.memory.filled(size, zero(logs))
        cdef double* later = NULL if plain else self.memory.filled(size, zero(logs))
        cdef double largest
        cdef Pulse pulse = new_pulse()
        memcpy(bound + last * stride, emission if may_end else nothing, 8 * stride)
        for j in range(n if may_end else 0):
            if plain:
                table[n * stride + j] = 1.0
            else:
                table[self.row_at[j] * rows.lanes] = emission[j]
        for t in range(last - 1, -1, -1):
            emission -= stride
            if opened != NULL:
                following = opened + (t + 1) * stride
            if plain:
                largest = rows.bound_step(
                    bound + t * stride, stride, table, self.graph.into_label, n, following,
                    emission + stride, self.boost[t + 1], emission)
            else:
                table, later = later, table
                largest = self.step(t, bound + t * stride, table, later, following)
            if self.length < 0 and out_of_range(logs, largest):
                self.boost[t] = over(logs, one(logs), largest)
                rows.scale(bound + t * stride, stride, self.boost[t])
                if not plain:
                    rows.scale(table, size, self.boost[t])
                self.log_unit += to_log(logs, largest)
                self.gain = larger(self.gain, self.boost[t])
            beat(&pulse, size + self.graph.n_arcs)
        return 0

    cdef double step(
        self, Py_ssize_t t, double* bound, double* table, const double* later,
        const double* following,
    ) noexcept nogil:
        """One frame of the recurrence for any labelling. Returns the largest U."""
        cdef const Rows* rows = self.graph.rows
        cdef bint logs = self.graph.logs
        cdef Arcs arcs = self.graph.outgoing
        cdef const double* weight = arcs.weight + t * self.graph.step
        cdef Py_ssize_t j, arc, width
        cdef double* row
        cdef double largest = zero(logs)
        fill(table, self.table_size, zero(logs))
        for j in range(self.graph.n_states):
            row = table + self.row_at[j] * rows.lanes
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                row[self.column[arc]] = plus(logs, row[self.column[arc]], times(
                    logs, weight[arc], following[arcs.other[arc]]))
        for j in range(self.graph.n_states):
            row = table + self.row_at[j] * rows.lanes
            width = (self.row_at[j + 1] - self.row_at[j]) * rows.lanes
            rows.mix_sparse(
                row, 0, width, row, 0, NULL, later, rows.lanes, self.target_row_at, weight,
                arcs.first + j, arcs.opening + j, 1)
            bound[j] = rows.scale(row, width, self.chain.emission[t * self.graph.stride + j])
            largest = larger(largest, bound[j])
        fill(bound + self.graph.n_states, self.graph.stride - self.graph.n_states, zero(logs))
        return largest

    cdef int lay_out_columns(self) except -1 nogil:
        cdef Arcs arcs = self.graph.outgoing
        cdef int j, slot, label, opened, n = self.graph.n_states, lanes = self.graph.rows.lanes
        cdef Py_ssize_t arc
        # Ignored states are in every group, so with them all groups need the same columns.
        cdef bint shared = self.graph.n_ignored > 0
        cdef int* widths = self.columns_memory.zeros(self.graph.n_labels + 1) + 1
        cdef int* column_of = self.columns_memory.zeros(self.graph.n_labels)
        cdef int* seen_in = self.columns_memory.zeros(self.graph.n_labels)
        self.column = self.columns_memory.zeros(self.graph.n_arcs)
        self.target_row_at = self.columns_memory.zeros(self.graph.n_arcs)
        self.row_at = self.columns_memory.zeros(n + 1)
        for label in range(IGNORED, self.graph.n_labels):
            widths[label] = self.graph.n_labels + 1 if shared else 1
            for slot in range(self.graph.group_size(label)):
                j = self.graph.member(label, slot)
                for arc in range(arcs.opening[j], arcs.first[j + 1]):
                    opened = self.graph.label[arcs.other[arc]]
                    if not shared and seen_in[opened] != label + 1:
                        seen_in[opened], column_of[opened] = label + 1, widths[label]
                        widths[label] += 1
                    self.column[arc] = opened + 1 if shared else column_of[opened]
        for j in range(n):
            self.row_at[j + 1] = self.row_at[j] + (widths[self.graph.label[j]] + lanes - 1) // lanes
        for arc in range(self.graph.n_arcs):
            self.target_row_at[arc] = self.row_at[arcs.other[arc]]
        self.table_size = <Py_ssize_t>self.row_at[n] * lanes
        return 0
