# The moves out of one group that are silent, or that open one label: the part of the graph that
# extending a prefix reads. States are indexed by their slots here.

cdef enum:
    SILENT = -1  # in place of a label: the moves that open nothing


cdef struct Move:
    int source, target  # slots
    Py_ssize_t arc      # among the graph's outgoing arcs


cdef struct Subblocks:
    # Those whose tails are in a group: first of its ignored states, then of its other states.
    const Block* ignored
    const Block* own
    Py_ssize_t n_ignored, count


cdef inline Subblocks subblocks_of(Graph graph, const Group* group) noexcept nogil:
    cdef Subblocks subblocks
    cdef const Py_ssize_t* first
    memset(&subblocks, 0, sizeof(subblocks))
    if graph.n_blocks and group.n_ignored:
        first = graph.first_subblock + graph.grouping.group_of[group.ignored[0]]
        subblocks.ignored = graph.subblocks + first[0]
        subblocks.n_ignored = subblocks.count = first[1] - first[0]
    if graph.n_blocks and group.label != IGNORED:
        first = graph.first_subblock + (group - graph.grouping.groups)
        subblocks.own = graph.subblocks + first[0]
        subblocks.count += first[1] - first[0]
    return subblocks


cdef inline const Block* subblock_at(const Subblocks* of, Py_ssize_t i) noexcept nogil:
    return of.ignored + i if i < of.n_ignored else of.own + (i - of.n_ignored)


@cython.final
cdef class MoveSet:
    """The moves that `choose` last selected."""

    cdef Graph graph
    cdef Memory memory
    cdef const Group* target  # the group that they lead to; the empty one if there are none
    cdef Move* moves          # [n_moves]: the arcs among them
    cdef Py_ssize_t n_moves
    cdef Block* subblocks     # [n_subblocks]: and the parts of blocks
    cdef Py_ssize_t n_subblocks
    cdef double* by_key       # scratch for `apply_block`

    def __cinit__(self, Graph graph not None):
        cdef double most_moves = min(<double>graph.n_arcs, 2.0 * graph.grouping.widest ** 2.0)
        self.graph, self.memory = graph, Memory()
        self.moves = <Move*>self.memory.take(most_moves * sizeof(Move), False)
        self.by_key = graph.new_scratch(self.memory)
        if graph.n_blocks:
            self.subblocks = <Block*>self.memory.take(2.0 * graph.n_blocks * sizeof(Block), False)

    cdef inline void choose(self, const Group* group, int opened) noexcept nogil:
        """Take the moves out of the group that open this label, or are SILENT."""
        cdef const Arcs* arcs = &self.graph.outgoing
        cdef const int* label = self.graph.label
        cdef Move* move = self.moves
        cdef Py_ssize_t arc, first, stop
        cdef int slot, j, k
        self.target = group if opened == SILENT else self.graph.grouping.groups
        for slot in range(group.width):
            j = member(group, slot)
            first = arcs.first[j] if opened == SILENT else arcs.opening[j]
            stop = arcs.opening[j] if opened == SILENT else arcs.first[j + 1]
            for arc in range(first, stop):
                k = arcs.other[arc]
                if opened == SILENT or label[k] == opened:
                    move.source, move.target, move.arc = slot, self.graph.grouping.slot[k], arc
                    move += 1
        self.n_moves, self.n_subblocks = move - self.moves, 0
        if self.n_moves and opened != SILENT:
            self.target = self.graph.group_of(arcs.other[self.moves.arc])
        if self.graph.n_blocks:
            self.choose_subblocks(group, opened)

    cdef void choose_subblocks(self, const Group* group, int opened) noexcept nogil:
        cdef Subblocks subblocks = subblocks_of(self.graph, group)
        cdef Block subblock
        cdef Py_ssize_t i
        for i in range(subblocks.count):
            subblock = subblock_at(&subblocks, i)[0]
            if subblock.opens != (opened != SILENT):
                continue
            if subblock.opens:
                subblock.heads = heads_of_label(&subblock, opened)
                if subblock.heads.count == 0 or subblock.tails.at.key == subblock.heads.at.key:
                    continue
                self.target = self.graph.group_of(subblock.heads.at.state)
            self.subblocks[self.n_subblocks] = subblock
            self.n_subblocks += 1

    cdef inline double weight(self, Py_ssize_t move, Py_ssize_t t) noexcept nogil:
        return self.graph.outgoing.weight[t * self.graph.step + self.moves[move].arc]

    cdef inline void carry(
        self, bint forward, Py_ssize_t t, const double* given, double* out
    ) noexcept nogil:
        """out += given · A_t, or A_t · given if not `forward`."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i
        cdef int near, far
        for i in range(self.n_moves):
            near = self.moves[i].source if forward else self.moves[i].target
            far = self.moves[i].target if forward else self.moves[i].source
            out[far] = plus(logs, out[far], times(logs, given[near], self.weight(i, t)))
        for i in range(self.n_subblocks):
            apply_block(
                logs, self.subblocks + i, forward, column_at(given, BY_SLOT),
                column_at(out, BY_SLOT), self.by_key)

    cdef void improve(
        self, Py_ssize_t t, const double* onward, double* best, int* choices, int opens
    ) noexcept nogil:
        """A Viterbi step: best[source] = max(best[source], log(weight) + onward[target]).

        Where that rises, `choices` gets the target's slot: doubled, plus `opens`.
        """
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i, subblock
        cdef const Port* tail
        cdef TopTwo top_two
        cdef Move move
        cdef double score
        cdef int rank
        for i in range(self.n_moves):
            move = self.moves[i]
            score = to_log(logs, self.weight(i, t)) + onward[move.target]
            if score > best[move.source]:
                best[move.source], choices[move.source] = score, 2 * move.target + opens
        for subblock in range(self.n_subblocks):
            top_two = best_ports(logs, self.subblocks[subblock].heads, column_at(onward, BY_SLOT))
            for i in range(self.subblocks[subblock].tails.count):
                tail = self.subblocks[subblock].tails.at + i
                rank = rank_for(&top_two, tail.key)
                score = to_log(logs, tail.weight) + top_two.value[rank]
                if score > best[tail.slot]:
                    best[tail.slot] = score
                    choices[tail.slot] = 2 * top_two.port[rank].slot + opens
