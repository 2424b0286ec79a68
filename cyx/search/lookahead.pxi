# The guide's table V(j, l), of how well state j does if the next label to open is l, in the three
# forms that keep it no larger than the graph. Each holds one frame, and steps back from there.

cdef enum:
    TRACKED_WIDTH = 8   # columns of a Tracked table: REST, and the labels that have one
    NEWCOMERS = 3       # how many labels may get one at each frame
    REST = 0            # the column that bounds every label without one
    UNTRACKED = 0
    LONGEST_HURRY = 4096  # frames, between two looks for Ctrl-C

# An exact table may have so many cells for each arc and state, and so many in any case.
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


cdef Outlook outlook_for(Graph graph):
    if is_square(graph):
        return Square(graph)
    cdef Ragged exact = None if graph.n_hubs else Ragged(graph)
    return exact if exact is not None and exact.lay_out() else Tracked(graph)


cdef class Outlook:
    cdef Graph graph
    cdef Memory memory
    cdef Py_ssize_t size  # of the table
    cdef double* table
    cdef bint can_hurry   # whether it is a Square that `hurry` suits

    def __cinit__(self, Graph graph not None):
        self.graph, self.memory = graph, Memory()

    cdef void begin(self, const double* emission) noexcept nogil:
        """Become the last frame's, given its emissions; NULL if the output may not end here."""

    cdef double step(
        self, Py_ssize_t t, double* bound, const double* emission, const double* following
    ) noexcept nogil:
        """Become frame t's, given U at frame t+1. Write U to `bound`, and return the largest."""

    cdef void scale(self, double factor) noexcept nogil:
        self.graph.rows.scale(self.table, self.size, factor)


@cython.final
cdef class Square(Outlook):
    """For a graph that `is_square`.

    The table is [the state opened next, then one row for ending; j], less frame t's emission.
    """

    cdef double* moves    # the same shape: the weights of the openings, then those of staying
    cdef double* detour   # [j]: the weight of moving to the ignored state; NULL if there is none
    cdef double* via      # [row]: V of the ignored state
    cdef int ignored
    cdef double boost     # not yet applied to the table

    def __cinit__(self, Graph graph not None):
        cdef Arcs arcs = graph.outgoing
        cdef Py_ssize_t j, arc, n = graph.n_states, stride = graph.stride
        self.size = (n + 1) * stride
        self.table, self.moves = self.memory.doubles(self.size), self.memory.filled(self.size, 0.0)
        self.can_hurry = graph.is_narrow() and not graph.grouping.n_ignored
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
        self.boost = 1.0

    cdef double step(
        self, Py_ssize_t t, double* bound, const double* emission, const double* following
    ) noexcept nogil:
        cdef Py_ssize_t row, n = self.graph.n_states, stride = self.graph.stride
        cdef double boost = self.boost
        self.boost = 1.0
        for row in range(n + 1 if self.detour else 0):
            self.via[row] = larger(TINY, self.table[row * stride + self.ignored] * (
                emission[stride + self.ignored] * boost))
        return self.graph.rows.bound_square(
            bound, stride, self.table, self.moves, n, following, emission + stride, boost, emission,
            self.detour, self.via)

    cdef inline Py_ssize_t hurry(
        self, Py_ssize_t t, double* bound, const double* emission, double* largest
    ) noexcept nogil:
        """Step on from frame t until a frame needs rescaling. Returns the number of steps."""
        cdef double boost = self.boost
        self.boost = 1.0
        return self.graph.rows.bound_narrow(
            bound, emission, self.table, self.moves, self.graph.n_states, boost,
            min(t + 1, LONGEST_HURRY), largest)

    cdef void scale(self, double factor) noexcept nogil:
        self.boost = factor


cdef class ByState(Outlook):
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
        """Add to the table, which is zero, all but what the silent arcs carry."""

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
cdef class Ragged(ByState):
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
cdef class Tracked(ByState):
    """For any graph: only the labels that matter most just now have a column, and REST bounds all
    the others. A label that gets a column starts from REST, and one that loses it joins REST."""

    cdef int* column_of                 # [label]: or UNTRACKED. Label n_labels stands for ending
    cdef int label_at[TRACKED_WIDTH]    # [column]: or -1
    cdef double* by_label               # [label]: scratch, all zero between uses
    cdef double* by_key                 # scratch for `cross`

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
        ByState.begin(self, emission)
        memset(self.column_of, 0, n_labels * sizeof(int))
        for column in range(self.end_column, TRACKED_WIDTH):
            self.label_at[column] = max(-1, n_labels - (column - self.end_column))
            if self.label_at[column] >= 0:
                self.column_of[self.label_at[column]] = column

    cdef void add_openings(self, Py_ssize_t t, const double* following) noexcept nogil:
        cdef Py_ssize_t hub
        if self.graph.n_labels + self.end_column >= TRACKED_WIDTH:
            self.track_leaders(following)
        self.open_by_arcs(t, following)
        for hub in range(self.graph.n_hubs):
            if self.graph.hubs[hub].opens:
                self.open_by_hub(self.graph.hubs + hub, following)
        self.graph.cross_hubs(
            SILENT_MOVES, False, self.later, TRACKED_WIDTH, self.table, TRACKED_WIDTH,
            TRACKED_WIDTH, self.by_key)

    cdef void track_leaders(self, const double* following) noexcept nogil:
        """Give columns to the labels of the best states, in place of those that are worth least."""
        cdef bint logs = self.graph.logs
        cdef int leaders[NEWCOMERS]
        cdef int freed[NEWCOMERS]
        cdef double worth[TRACKED_WIDTH]
        cdef double rest
        cdef double* row
        cdef Py_ssize_t j, best = 0
        cdef int i, label, column, least, n_freed = 0
        for j in range(self.graph.n_states):
            if following[j] > following[best]:
                best = j
        cdef int n_leaders = self.find_leaders(
            following, times(logs, following[best], from_plain(logs, LEAST_SHARE)), leaders)
        # A column is worth what it holds for the best states.
        memcpy(worth, self.later + best * TRACKED_WIDTH, sizeof(worth))
        for i in range(n_leaders):
            row = self.later + <Py_ssize_t>leaders[i] * TRACKED_WIDTH
            for column in range(TRACKED_WIDTH):
                worth[column] = larger(worth[column], row[column])
            worth[self.column_of[self.graph.label[leaders[i]]]] = INFINITY
        for i in range(n_leaders):
            label = self.graph.label[leaders[i]]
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

    cdef int find_leaders(self, const double* following, double bar, int* leaders) noexcept nogil:
        """The states of highest U above the bar, one a label. Returns how many there are."""
        cdef const int* label = self.graph.label
        cdef double value[NEWCOMERS]
        cdef int j, place, count = 0
        fill(value, NEWCOMERS, bar)
        for j in range(self.graph.n_states):
            if following[j] <= value[NEWCOMERS - 1] or label[j] == IGNORED:
                continue
            place = 0
            while place < min(count, NEWCOMERS - 1) and label[leaders[place]] != label[j]:
                place += 1
            if following[j] > value[place]:
                count = max(count, place + 1)
                while place and following[j] > value[place - 1]:
                    leaders[place], value[place] = leaders[place - 1], value[place - 1]
                    place -= 1
                leaders[place], value[place] = j, following[j]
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

    cdef void open_by_hub(self, const Hub* hub, const double* following) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef double opened[TRACKED_WIDTH]
        cdef TopTwo untracked = no_top_two(zero(logs))
        cdef const Port* port
        cdef double total = zero(logs), own
        cdef Py_ssize_t i, first
        cdef int column, place
        fill(opened, TRACKED_WIDTH, zero(logs))
        for i in range(hub.heads.count):
            port = hub.heads.at + i
            total = plus(logs, total, times(logs, port.weight, following[port.state]))
            if i + 1 == hub.heads.count or port[1].key != port.key:
                if self.column_of[port.key - 1] == UNTRACKED:
                    contend(&untracked, port, total)
                else:
                    opened[self.column_of[port.key - 1]] = total
                total = zero(logs)
        # A hub does not open the label that it leaves, so that one is out of `opened` for its turn.
        opened[REST] = untracked.value[0]
        first = 0
        for i in range(hub.tails.count):
            port = hub.tails.at + i
            column = self.column_of[port.key - 1] if port.key else UNTRACKED
            place = place_for(&untracked, port.key)
            if column != UNTRACKED or place:
                self.spread(hub.tails.at + first, i - first, opened)
                own, opened[column] = opened[column], untracked.value[1] if place else zero(logs)
                self.spread(port, 1, opened)
                opened[column], first = own, i + 1
        self.spread(hub.tails.at + first, hub.tails.count - first, opened)

    cdef inline void spread(
        self, const Port* tails, Py_ssize_t count, const double* opened
    ) noexcept nogil:
        self.graph.rows.add_to_rows(self.table, TRACKED_WIDTH, tails, count, opened)
