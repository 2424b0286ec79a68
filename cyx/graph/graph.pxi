# The moves of a model. Each is silent or opens a segment with its target's label; that one flag
# covers plain compression, shared labels, tags, ignored labels, sub-states and grammars.

cdef enum:
    SILENT_MOVES = 1
    OPENING_MOVES = 2
    ALL_MOVES = 3


# With more arcs a state than this, a logarithm for each state costs less than one for each arc.
cdef Py_ssize_t ARCS_PER_LOG = 3
# Rounding up to TINY has no visible effect on a sum of scaled weights above this.
cdef double SAFE_SUM = 1e-100


cdef struct Arcs:
    # The arcs of state j are first[j]..first[j+1]: silent ones, then from opening[j] the others.
    Py_ssize_t* first    # [M + 1]
    Py_ssize_t* opening  # [M]
    int* other           # [arc]: the state at the far end, ascending within each of the two runs
    double* weight       # [t * graph.step + arc]: of the move from frame t to frame t+1


@cython.final
cdef class Graph:
    """A `Topology` of M states in the layouts that the passes read.

    It is immutable, except that a stream resets the start and the end of its own: see `move_ends`.
    """

    cdef readonly bint logs    # whether weights are logarithms
    cdef const Rows* rows      # the loops for that kind of number
    cdef Memory memory
    cdef int n_states, n_labels
    cdef Py_ssize_t stride     # of a row over states: M, padded to whole vectors
    cdef int* label            # [M]
    cdef int* column           # [M]: the column of the scores that a state reads
    cdef int n_columns         # how many of them must be there
    cdef bint shares_columns   # whether `column` is other than 0..M-1
    cdef double* start         # [M]: log-scores, less their maximum
    cdef double* end           # [M]: likewise
    cdef double log_ends       # the sum of those two maxima
    cdef Grouping grouping

    cdef Py_ssize_t n_arcs
    cdef Py_ssize_t n_steps    # 1, or T-1 where the weights differ by frame
    cdef Py_ssize_t step       # between the weights of two frames: n_arcs, or 0 if they are alike
    cdef Arcs outgoing, incoming
    cdef Py_ssize_t* stay      # [M]: each state's silent outgoing arc to itself, or -1
    cdef double log_scale      # taken out of the weights: of one step, or of all where they differ
    cdef double weakest        # the least weight of a move; 0 if one is, or may be, forbidden

    cdef Block* blocks         # [n_blocks]
    cdef Py_ssize_t n_blocks
    cdef Py_ssize_t n_keys     # above every port's key
    cdef Block* subblocks      # the blocks, split so that the tails of each share one `group_of`
    cdef Py_ssize_t* first_subblock  # [n_groups + 1]
    cdef Py_ssize_t n_ports
    cdef Py_ssize_t size       # the work of one frame: arcs, ports and states

    # Full matrices of scaled weights, (M, stride), where those are faster than arcs; else NULL.
    cdef double* from_state    # [j, k]
    cdef double* into_state    # [k, j]
    cdef Graph scaled          # in logarithms: the same graph, if it has those matrices; else None

    def __cinit__(
        self, arcs, blocks, const double[::1] start, const double[::1] end, const int[::1] label_of,
        int n_labels, const int[::1] column, const int[::1] grammar_node, bint logs,
        bint short_vectors=False,
    ):
        """`arcs` is (source, target, opens, scores by step), and `blocks` (opens, tails, heads).

        Tails and heads are (block, state, key, score), sorted by block and then as `Block` says.
        `blocks`, `column` and `grammar_node` may be None. `short_vectors` are no wider than the
        states need, which is faster for every pass but `LengthBand`.
        """
        cdef int j, n = label_of.shape[0]
        self.logs, self.memory, self.n_states, self.n_labels = logs, Memory(), n, n_labels
        self.rows = &logs_rows if logs else short_rows(n) if short_vectors else vector_rows
        self.stride = padded(self.rows, n)
        self.label, self.column = self.memory.zeros(n), self.memory.zeros(n)
        self.shares_columns = column is not None
        for j in range(n):
            self.label[j], self.column[j] = label_of[j], column[j] if self.shares_columns else j
            self.n_columns = max(self.n_columns, self.column[j] + 1)
        self.start, self.end = self.less_greatest(&start[0]), self.less_greatest(&end[0])
        cdef const int* nodes = self.memory.zeros(n)
        if grammar_node is not None:
            nodes = &grammar_node[0]
        group_states(&self.grouping, self.memory, n, self.label, n_labels, nodes, self.start)
        self.first_subblock = self.memory.offsets(self.grouping.n_groups + 1)
        cdef Memory scratch = Memory()
        cdef Ports tails = read_blocks(self, blocks)
        read_arcs(self, scratch, arcs, tails)
        self.size = self.n_arcs + self.n_ports + self.stride
        if not logs and self.suits_matrices():
            self.fill_matrices()
        elif self.suits_matrices() and self.n_arcs > ARCS_PER_LOG * n:
            self.scaled = Graph(
                arcs, blocks, start, end, label_of, n_labels, column, grammar_node, False)

    def repeatable_labels(self):
        """For each label, whether it can follow itself in the output."""
        cdef Py_ssize_t j, arc
        repeatable = [self.grouping.n_ignored > 0] * self.n_labels
        for j in range(self.n_states):
            for arc in range(self.outgoing.opening[j], self.outgoing.first[j + 1]):
                if self.label[j] == self.label[self.outgoing.other[arc]]:
                    repeatable[self.label[j]] = True
        return repeatable

    cdef double* less_greatest(self, const double* scores) except NULL nogil:
        cdef double* row = self.memory.doubles(self.n_states)
        cdef double top = greatest(scores, self.n_states)
        cdef Py_ssize_t j
        self.log_ends += top
        for j in range(self.n_states):
            row[j] = over(True, scores[j], top)
        return row

    cdef int check_width(self, Py_ssize_t n_columns) except -1:
        if n_columns < self.n_columns or (n_columns > self.n_columns and not self.shares_columns):
            raise ValueError(f"the scores have {n_columns} columns, for {self.n_columns}")
        return 0

    cdef inline double log_offset(self, Py_ssize_t n_frames) noexcept nogil:
        """What was taken out of the score of every path."""
        return self.log_ends + self.log_scale * (1 if self.n_steps > 1 else n_frames - 1)

    cdef inline bint suits_matrices(self) noexcept nogil:
        cdef Py_ssize_t n = self.n_states
        return self.step == self.n_blocks == 0 and (n <= 96 or 12 * self.n_arcs >= n * n)

    cdef inline bint is_narrow(self) noexcept nogil:
        """Whether it has matrices, whose rows are one vector each."""
        return self.from_state != NULL and self.stride == self.rows.lanes

    cdef inline const Group* group_of(self, int state) noexcept nogil:
        return self.grouping.groups + self.grouping.group_of[state]

    cdef inline double stay_weight(self, int state) noexcept nogil:
        """The weight of a state's silent self-loop, after the first frame."""
        return self.outgoing.weight[self.stay[state]] if self.stay[state] >= 0 else zero(self.logs)

    cdef inline double* new_scratch(self, Memory memory) except? NULL nogil:
        """What `propagate` and `apply_block` need: a zero for each key, or two rows of `scaled`."""
        if self.scaled is not None:
            return memory.doubles(2 * self.scaled.stride)
        return memory.filled(self.n_keys, zero(self.logs)) if self.n_blocks else NULL

    cdef int fill_matrices(self) except -1 nogil:
        cdef Arcs arcs = self.outgoing
        cdef Py_ssize_t j, k, arc, n = self.n_states, stride = self.stride
        self.from_state = self.memory.filled(n * stride, 0.0)
        self.into_state = self.memory.filled(n * stride, 0.0)
        self.weakest = 1.0
        for j in range(n):
            for arc in range(arcs.first[j], arcs.first[j + 1]):
                k = arcs.other[arc]
                self.from_state[j * stride + k] += arcs.weight[arc]
                self.into_state[k * stride + j] += arcs.weight[arc]
            for k in range(n):
                self.weakest = min(self.weakest, self.from_state[j * stride + k])
        return 0

    cdef inline void propagate(
        self, int which, bint forward, Py_ssize_t t, const double* weights, double* out,
        double* scratch,
    ) noexcept nogil:
        """Multiply a row by the SILENT_, OPENING_ or ALL_MOVES between frames t and t+1."""
        cdef const Arcs* arcs = &self.incoming if forward else &self.outgoing
        if self.from_state != NULL and which == ALL_MOVES:
            self.rows.mix(
                out, self.stride, self.from_state if forward else self.into_state, self.stride,
                weights, 1, self.n_states)
            return
        if self.scaled is not None and which == ALL_MOVES:
            self.propagate_logs(forward, weights, out, scratch)
            return
        self.rows.dot_sparse(
            out, weights, arcs.other, arcs.weight + t * self.step,
            arcs.first if which & SILENT_MOVES else arcs.opening,
            arcs.first + 1 if which & OPENING_MOVES else arcs.opening, self.n_states)
        self.apply_blocks(which, forward, weights, 1, out, 1, 1, scratch)

    cdef void propagate_logs(
        self, bint forward, const double* weights, double* out, double* scratch
    ) noexcept nogil:
        """Sum as scaled weights, and redo in logarithms only the sums that underflow."""
        cdef const Arcs* arcs = &self.incoming if forward else &self.outgoing
        cdef Py_ssize_t j, n = self.n_states, stride = self.scaled.stride
        cdef double* sums = scratch + stride
        cdef double top = self.scaled.rows.load_scores(scratch, n, weights, stride, 1)
        if top == -INFINITY:
            fill(out, n, top)
            return
        self.scaled.propagate(ALL_MOVES, forward, 0, scratch, sums, NULL)
        for j in range(n):
            if sums[j] > SAFE_SUM:
                out[j] = top + log(sums[j])
            else:
                self.rows.dot_sparse(
                    out + j, weights, arcs.other, arcs.weight, arcs.first + j, arcs.first + j + 1,
                    1)

    cdef void apply_blocks(
        self, int which, bint forward, const double* table, Py_ssize_t pitch, double* out,
        Py_ssize_t out_pitch, Py_ssize_t width, double* scratch,
    ) noexcept nogil:
        """`apply_block` for each block and each column. Both tables are [state, column]."""
        cdef Py_ssize_t block, i
        for block in range(self.n_blocks):
            if which & (OPENING_MOVES if self.blocks[block].opens else SILENT_MOVES):
                for i in range(width):
                    apply_block(
                        self.logs, self.blocks + block, forward, column_at(table + i, pitch),
                        column_at(out + i, out_pitch), scratch)
