# The lookahead table V(j, l) bounds any continuation from state j whose next label is l. Three
# layouts keep it no larger than the graph. Each holds one frame, and steps backwards from there.

cdef enum:
    TRACKED_WIDTH = 8   # columns of a PrunedLookahead: REST, and the labels that have one
    MOST_ADDED = 3      # how many labels may get one at each frame
    REST = 0            # the column that bounds every label without one
    UNTRACKED = 0
    MOST_STEPS_AT_ONCE = 4096  # frames between two checks for Ctrl-C

# An exact table may have this many cells for each arc and state, plus a fixed allowance.
cdef double CELLS_PER_ARC = 8.0
cdef double FEW_CELLS = 2.0 ** 15
# A label whose U is less than this share of the best state's is not worth a column.
cdef double LEAST_SHARE = 1e-3


cdef bint is_square(Graph graph) except -1:
    """Whether it has matrices, no two states share a label, and at most one is ignored."""
    cdef Memory memory = Memory()
    cdef int* seen = memory.zeros(graph.n_labels + 1) + 1
    cdef Py_ssize_t j
    for j in range(graph.n_states):
        if seen[graph.label[j]]:
            return False
        seen[graph.label[j]] = True
    return graph.from_state != NULL


cdef Lookahead lookahead_for(Graph graph):
    if is_square(graph):
        return SquareLookahead(graph)
    cdef SparseLookahead exact = None if graph.n_blocks else SparseLookahead(graph)
    return exact if exact is not None and exact.lay_out() else PrunedLookahead(graph)


cdef class Lookahead:
    cdef Graph graph
    cdef Memory memory
    cdef Py_ssize_t size  # of the table
    cdef double* table
    cdef bint is_narrow   # whether it is a SquareLookahead whose rows are one vector each

    def __cinit__(self, Graph graph not None):
        self.graph, self.memory = graph, Memory()

    cdef void begin(self, const double* emission) noexcept nogil:
        """Initialise for the last frame, given its emissions; NULL if the output may not end."""

    cdef double step(
        self, Py_ssize_t t, double* bound, const double* emission, const double* following
    ) noexcept nogil:
        """Step back to frame t, given U at t+1. Write U to `bound`, and return its maximum."""

    cdef void scale(self, double factor) noexcept nogil:
        self.graph.rows.scale(self.table, self.size, factor)


@cython.final
cdef class SquareLookahead(Lookahead):
    """For a graph that `is_square`.

    The table is [the state opened next, then one row for ending; j], less frame t's emission.
    """

    cdef double* moves    # the same shape: the weights of the openings, then those of staying
    cdef double* detour   # [j]: the weight of moving to the ignored state; NULL if there is none
    cdef double* via      # [row]: V of the ignored state
    cdef int ignored
    cdef double rescale   # not yet applied to the table

    def __cinit__(self, Graph graph not None):
        cdef Arcs arcs = graph.outgoing
        cdef Py_ssize_t j, arc, n = graph.n_states, stride = graph.stride
        self.size = (n + 1) * stride
        self.table, self.moves = self.memory.doubles(self.size), self.memory.filled(self.size, 0.0)
        self.is_narrow = graph.is_narrow() and not graph.grouping.n_ignored
        if graph.grouping.n_ignored:
            self.detour, self.via = self.memory.filled(stride, 0.0), self.memory.doubles(n + 1)
        for j in range(n):
            if graph.label[j] == IGNORED:
                self.ignored = j
            for arc in range(arcs.first[j], arcs.opening[j]):
                if arcs.other[arc] == j:
                    self.moves[n * stride + j] = arcs.weight[arc]
                else:
                    self.detour[j] = arcs.weight[arc]
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                self.moves[arcs.other[arc] * stride + j] = arcs.weight[arc]

    cdef void begin(self, const double* emission) noexcept nogil:
        fill(self.table, self.size, 0.0)
        fill(self.table + self.size - self.graph.stride, self.graph.n_states, emission != NULL)
        self.rescale = 1.0

    cdef double step(
        self, Py_ssize_t t, double* bound, const double* emission, const double* following
    ) noexcept nogil:
        cdef Py_ssize_t row, n = self.graph.n_states, stride = self.graph.stride
        cdef double rescale = self.rescale
        self.rescale = 1.0
        for row in range(n + 1 if self.detour else 0):
            self.via[row] = larger(TINY, self.table[row * stride + self.ignored] * (
                emission[stride + self.ignored] * rescale))
        return self.graph.rows.bound_square(
            bound, stride, self.table, self.moves, n, following, emission + stride, rescale,
            emission, self.detour, self.via)

    cdef inline Py_ssize_t step_many(
        self, Py_ssize_t t, double* bound, const double* emission, double* largest
    ) noexcept nogil:
        """Step back from frame t until a frame needs rescaling. Returns the number of steps."""
        cdef double rescale = self.rescale
        self.rescale = 1.0
        return self.graph.rows.bound_narrow(
            bound, emission, self.table, self.moves, self.graph.n_states, rescale,
            min(t + 1, MOST_STEPS_AT_ONCE), largest)

    cdef void scale(self, double factor) noexcept nogil:
        self.rescale = factor


cdef class RowLookahead(Lookahead):
    """A table with a row of whole vectors for each state. Silent moves join rows of one layout."""

    cdef double* later       # the table of frame t+1
    cdef int* row_at         # [M + 1]: where each row begins, in vectors
    cdef int* target_row_at  # [arc]: the same for each outgoing arc's target
    cdef int end_column      # the column for opening nothing more

    cdef int allocate(self, const int* widths) except -1 nogil:
        cdef Py_ssize_t j, arc, lanes = self.graph.rows.lanes
        self.row_at = self.memory.zeros(self.graph.n_states + 1)
        self.target_row_at = self.memory.zeros(self.graph.n_arcs)
        for j in range(self.graph.n_states):
            self.row_at[j + 1] = self.row_at[j] + (widths[j] + lanes - 1) // lanes
        for arc in range(self.graph.n_arcs):
            self.target_row_at[arc] = self.row_at[self.graph.outgoing.other[arc]]
        self.size = self.row_at[self.graph.n_states] * lanes
        self.table, self.later = self.memory.doubles(self.size), self.memory.doubles(self.size)
        return 0

    cdef void begin(self, const double* emission) noexcept nogil:
        cdef Py_ssize_t j, lanes = self.graph.rows.lanes
        fill(self.table, self.size, zero(self.graph.logs))
        for j in range(self.graph.n_states if emission else 0):
            self.table[self.row_at[j] * lanes + self.end_column] = emission[j]

    cdef void add_openings(self, Py_ssize_t t, const double* following) noexcept nogil:
        """Add to the table, which is zero, every term but those of the silent arcs."""

    cdef double step(
        self, Py_ssize_t t, double* bound, const double* emission, const double* following
    ) noexcept nogil:
        cdef const Arcs* arcs = &self.graph.outgoing
        cdef Py_ssize_t n = self.graph.n_states
        self.table, self.later = self.later, self.table
        if self.graph.logs:
            fill(self.table, self.size, -INFINITY)
        else:
            memset(self.table, 0, 8 * self.size)
        self.add_openings(t, following)
        fill(bound + n, self.graph.stride - n, zero(self.graph.logs))
        return self.graph.rows.bound_rows(
            bound, self.table, self.later, self.row_at, emission, self.target_row_at,
            arcs.weight + t * self.graph.step, arcs.first, arcs.opening, n)


@cython.final
cdef class SparseLookahead(RowLookahead):
    """Exact, for arcs alone: a state has a column for each label that its group can open."""

    cdef int* cell  # [arc]: for an opening arc, the cell that it adds to

    cdef bint lay_out(self) except -1:
        """False if the table would be far larger than the graph."""
        cdef Arcs arcs = self.graph.outgoing
        cdef const Grouping* grouping = &self.graph.grouping
        cdef const Group* group
        cdef int number, slot, j, label, n = self.graph.n_states, family = 0
        cdef Py_ssize_t arc
        cdef double n_cells = 0.0
        cdef Memory scratch = Memory()
        # Groups that share ignored states are a family, named for the first, with the same columns.
        cdef int* n_columns = scratch.zeros(grouping.n_groups)
        cdef int* widths = scratch.zeros(n)
        cdef int* column_of = scratch.zeros(self.graph.n_labels)
        cdef int* seen_by = scratch.zeros(self.graph.n_labels)
        self.cell = self.memory.zeros(self.graph.n_arcs)
        for number in range(1, grouping.n_groups):
            group = grouping.groups + number
            family = number if group.label == IGNORED or group.n_ignored == 0 else family
            for slot in range(0 if group.label == IGNORED else group.n_ignored, group.width):
                j = member(group, slot)
                widths[j] = family
                for arc in range(arcs.opening[j], arcs.first[j + 1]):
                    label = self.graph.label[arcs.other[arc]]
                    if seen_by[label] != family:
                        n_columns[family] += 1
                        seen_by[label], column_of[label] = family, n_columns[family]
                    self.cell[arc] = column_of[label]
        for j in range(n):
            widths[j] = 1 + n_columns[widths[j]]
            n_cells += padded(self.graph.rows, widths[j])
        if not n_cells <= min(2.0 ** 31 - 1, FEW_CELLS + CELLS_PER_ARC * self.graph.size):
            return False
        self.allocate(widths)
        for j in range(n):
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                self.cell[arc] += self.row_at[j] * self.graph.rows.lanes
        return True

    cdef void add_openings(self, Py_ssize_t t, const double* following) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef Arcs arcs = self.graph.outgoing
        cdef const double* weight = arcs.weight + t * self.graph.step
        cdef const int* cell = self.cell
        cdef double* table = self.table
        cdef Py_ssize_t j, arc
        for j in range(self.graph.n_states):
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                table[cell[arc]] = plus(
                    logs, table[cell[arc]], times(logs, weight[arc], following[arcs.other[arc]]))


@cython.final
cdef class PrunedLookahead(RowLookahead):
    """For any graph: only the currently best labels have a column, and REST bounds all the others.
    A label that gets a column starts from REST, and one that loses it is merged into REST."""

    cdef int* column_of                 # [label]: or UNTRACKED. Label n_labels stands for ending
    cdef int label_at[TRACKED_WIDTH]    # [column]: or -1
    cdef double* by_label               # [label]: scratch, all zero between uses
    cdef double* by_key                 # scratch for `apply_block`

    def __cinit__(self, Graph graph not None):
        cdef int* widths = self.memory.zeros(graph.n_states)
        cdef Py_ssize_t j
        for j in range(graph.n_states):
            widths[j] = TRACKED_WIDTH
        self.allocate(widths)
        self.column_of, self.end_column = self.memory.zeros(graph.n_labels + 1), REST + 1
        self.by_label = self.memory.filled(graph.n_labels, zero(graph.logs))
        self.by_key = graph.new_scratch(self.memory)

    cdef void begin(self, const double* emission) noexcept nogil:
        cdef int column, n_labels = self.graph.n_labels
        RowLookahead.begin(self, emission)
        memset(self.column_of, 0, n_labels * sizeof(int))
        for column in range(self.end_column, TRACKED_WIDTH):
            self.label_at[column] = max(-1, n_labels - (column - self.end_column))
            if self.label_at[column] >= 0:
                self.column_of[self.label_at[column]] = column

    cdef void add_openings(self, Py_ssize_t t, const double* following) noexcept nogil:
        cdef Py_ssize_t block
        if self.graph.n_labels + self.end_column >= TRACKED_WIDTH:
            self.track_top_labels(following)
        self.open_by_arcs(t, following)
        for block in range(self.graph.n_blocks):
            if self.graph.blocks[block].opens:
                self.open_by_block(self.graph.blocks + block, following)
        self.graph.apply_blocks(
            SILENT_MOVES, False, self.later, TRACKED_WIDTH, self.table, TRACKED_WIDTH,
            TRACKED_WIDTH, self.by_key)

    cdef void track_top_labels(self, const double* following) noexcept nogil:
        """Give columns to the labels of the best states, evicting those that are worth least."""
        cdef bint logs = self.graph.logs
        cdef int top[MOST_ADDED]
        cdef int freed[MOST_ADDED]
        cdef double worth[TRACKED_WIDTH]
        cdef double rest
        cdef double* row
        cdef Py_ssize_t j, best = 0
        cdef int i, label, column, least, n_freed = 0
        for j in range(self.graph.n_states):
            if following[j] > following[best]:
                best = j
        cdef int n_top = self.find_top_states(
            following, times(logs, following[best], from_plain(logs, LEAST_SHARE)), top)
        # A column is worth what it holds for the best states.
        memcpy(worth, self.later + best * TRACKED_WIDTH, sizeof(worth))
        for i in range(n_top):
            row = self.later + <Py_ssize_t>top[i] * TRACKED_WIDTH
            for column in range(TRACKED_WIDTH):
                worth[column] = larger(worth[column], row[column])
            worth[self.column_of[self.graph.label[top[i]]]] = INFINITY
        for i in range(n_top):
            label = self.graph.label[top[i]]
            if self.column_of[label] == UNTRACKED:
                least = REST + 1
                for column in range(least, TRACKED_WIDTH):
                    least = column if worth[column] < worth[least] else least
                self.column_of[self.label_at[least]], worth[least] = UNTRACKED, INFINITY
                self.column_of[label], self.label_at[least] = least, label
                freed[n_freed] = least
                n_freed += 1
        for j in range(self.graph.n_states if n_freed else 0):
            row = self.later + j * TRACKED_WIDTH
            rest = row[REST]
            for i in range(n_freed):
                row[REST], row[freed[i]] = larger(row[REST], row[freed[i]]), rest

    cdef int find_top_states(self, const double* following, double bar, int* top) noexcept nogil:
        """The states of highest U above the bar, one a label. Returns how many there are."""
        cdef const int* label = self.graph.label
        cdef double value[MOST_ADDED]
        cdef int j, rank, count = 0
        fill(value, MOST_ADDED, bar)
        for j in range(self.graph.n_states):
            if following[j] <= value[MOST_ADDED - 1] or label[j] == IGNORED:
                continue
            rank = 0
            while rank < min(count, MOST_ADDED - 1) and label[top[rank]] != label[j]:
                rank += 1
            if following[j] > value[rank]:
                count = max(count, rank + 1)
                while rank and following[j] > value[rank - 1]:
                    top[rank], value[rank] = top[rank - 1], value[rank - 1]
                    rank -= 1
                top[rank], value[rank] = j, following[j]
        return count

    cdef void open_by_arcs(self, Py_ssize_t t, const double* following) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef Arcs arcs = self.graph.outgoing
        cdef const double* weight = arcs.weight + t * self.graph.step
        cdef Py_ssize_t j, arc
        cdef double* cell
        cdef int label
        for j in range(self.graph.n_states):
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                label = self.graph.label[arcs.other[arc]]
                self.by_label[label] = plus(logs, self.by_label[label], times(
                    logs, weight[arc], following[arcs.other[arc]]))
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                label = self.graph.label[arcs.other[arc]]
                cell = self.table + j * TRACKED_WIDTH + self.column_of[label]
                cell[0], self.by_label[label] = larger(cell[0], self.by_label[label]), zero(logs)

    cdef void open_by_block(self, const Block* block, const double* following) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef double opened[TRACKED_WIDTH]
        cdef TopTwo untracked = no_top_two(zero(logs))
        cdef const Port* port
        cdef double total = zero(logs), own
        cdef Py_ssize_t i, first
        cdef int column, rank
        fill(opened, TRACKED_WIDTH, zero(logs))
        for i in range(block.heads.count):
            port = block.heads.at + i
            total = plus(logs, total, times(logs, port.weight, following[port.state]))
            if i + 1 == block.heads.count or port[1].key != port.key:
                if self.column_of[port.key - 1] == UNTRACKED:
                    offer_port(&untracked, port, total)
                else:
                    opened[self.column_of[port.key - 1]] = total
                total = zero(logs)
        # A block cannot open the label that it leaves, so each tail's own is masked in `opened`.
        opened[REST] = untracked.value[0]
        first = 0
        for i in range(block.tails.count):
            port = block.tails.at + i
            column = self.column_of[port.key - 1] if port.key else UNTRACKED
            rank = rank_for(&untracked, port.key)
            if column != UNTRACKED or rank:
                self.spread(block.tails.at + first, i - first, opened)
                own, opened[column] = opened[column], untracked.value[1] if rank else zero(logs)
                self.spread(port, 1, opened)
                opened[column], first = own, i + 1
        self.spread(block.tails.at + first, block.tails.count - first, opened)

    cdef inline void spread(
        self, const Port* tails, Py_ssize_t count, const double* opened
    ) noexcept nogil:
        self.graph.rows.add_to_rows(self.table, TRACKED_WIDTH, tails, count, opened)
