# The moves out of one group that are silent, or that open one label: all that a prefix needs of the
# graph to go on. States are known by their slots here.

cdef enum:
    SILENT = -1  # in place of a label: the moves that open nothing


cdef struct Move:
    int source, target  # slots
    Py_ssize_t arc      # among the graph's outgoing arcs


cdef struct Blocks:
    # The blocks whose tails are in a group: those of its ignored states, then those of its own.
    const Hub* ignored
    const Hub* own
    Py_ssize_t n_ignored, count


cdef inline Blocks blocks_of(Graph graph, const Group* group) noexcept nogil:
    cdef Blocks blocks
    cdef const Py_ssize_t* first
    memset(&blocks, 0, sizeof(blocks))
    if graph.n_hubs and group.n_ignored:
        first = graph.first_block + graph.grouping.group_of[group.ignored[0]]
        blocks.ignored = graph.blocks + first[0]
        blocks.n_ignored = blocks.count = first[1] - first[0]
    if graph.n_hubs and group.label != IGNORED:
        first = graph.first_block + (group - graph.grouping.groups)
        blocks.own = graph.blocks + first[0]
        blocks.count += first[1] - first[0]
    return blocks


cdef inline const Hub* block_at(const Blocks* blocks, Py_ssize_t i) noexcept nogil:
    return blocks.ignored + i if i < blocks.n_ignored else blocks.own + (i - blocks.n_ignored)


@cython.final
cdef class Passage:
    """The moves that were last chosen."""

    cdef Graph graph
    cdef Memory memory
    cdef const Group* target  # the group that they lead to; the empty one if there are none
    cdef Move* moves          # [n_moves]: the arcs among them
    cdef Py_ssize_t n_moves
    cdef Hub* blocks          # [n_blocks]: and the parts of hubs
    cdef Py_ssize_t n_blocks
    cdef double* by_key       # scratch for `cross`

    def __cinit__(self, Graph graph not None):
        cdef double most_moves = min(<double>graph.n_arcs, 2.0 * graph.grouping.widest ** 2.0)
        self.graph, self.memory = graph, Memory()
        self.moves = <Move*>self.memory.take(most_moves * sizeof(Move), False)
        self.by_key = graph.new_scratch(self.memory)
        if graph.n_hubs:
            self.blocks = <Hub*>self.memory.take(2.0 * graph.n_hubs * sizeof(Hub), False)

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
        self.n_moves, self.n_blocks = move - self.moves, 0
        if self.n_moves and opened != SILENT:
            self.target = self.graph.group_of(arcs.other[self.moves.arc])
        if self.graph.n_hubs:
            self.choose_blocks(group, opened)

    cdef void choose_blocks(self, const Group* group, int opened) noexcept nogil:
        cdef Blocks blocks = blocks_of(self.graph, group)
        cdef Hub block
        cdef Py_ssize_t i
        for i in range(blocks.count):
            block = block_at(&blocks, i)[0]
            if block.opens != (opened != SILENT):
                continue
            if block.opens:
                block.heads = heads_of_label(&block, opened)
                if block.heads.count == 0 or block.tails.at.key == block.heads.at.key:
                    continue
                self.target = self.graph.group_of(block.heads.at.state)
            self.blocks[self.n_blocks] = block
            self.n_blocks += 1

    cdef inline double weight(self, Py_ssize_t move, Py_ssize_t t) noexcept nogil:
        return self.graph.outgoing.weight[t * self.graph.step + self.moves[move].arc]

    cdef inline void carry(
        self, bint forward, Py_ssize_t t, const double* given, double* out
    ) noexcept nogil:
        """Add to the row `out` what the row `given` sends between frames t and t+1, either way."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i
        cdef int near, far
        for i in range(self.n_moves):
            near = self.moves[i].source if forward else self.moves[i].target
            far = self.moves[i].target if forward else self.moves[i].source
            out[far] = plus(logs, out[far], times(logs, given[near], self.weight(i, t)))
        for i in range(self.n_blocks):
            cross(
                logs, self.blocks + i, forward, column_at(given, BY_SLOT), column_at(out, BY_SLOT),
                self.by_key)

    cdef void improve(
        self, Py_ssize_t t, const double* onward, double* best, int* choices, int opens
    ) noexcept nogil:
        """Raise each source's `best` to log(weight) + `onward` of a target, where that is higher.

        Its choice is then that target's slot: doubled, plus `opens`.
        """
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i, block
        cdef const Port* tail
        cdef TopTwo top_two
        cdef Move move
        cdef double score
        cdef int place
        for i in range(self.n_moves):
            move = self.moves[i]
            score = to_log(logs, self.weight(i, t)) + onward[move.target]
            if score > best[move.source]:
                best[move.source], choices[move.source] = score, 2 * move.target + opens
        for block in range(self.n_blocks):
            top_two = best_ports(logs, self.blocks[block].heads, column_at(onward, BY_SLOT))
            for i in range(self.blocks[block].tails.count):
                tail = self.blocks[block].tails.at + i
                place = place_for(&top_two, tail.key)
                score = to_log(logs, tail.weight) + top_two.value[place]
                if score > best[tail.slot]:
                    best[tail.slot] = score
                    choices[tail.slot] = 2 * top_two.port[place].slot + opens
