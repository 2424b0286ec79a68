# The band of frames and positions in which a long order that fits badly can lie. The heuristic does
# not know the order, so early on it is too high by all the mismatches to come, and supports grow
# very wide. One cheap forward pass bounds that wide table from above, and keeps a few frames. A
# narrow backward pass follows, and at those frames forward times backward bounds each posterior.

cdef enum:
    SUM_STEPS = 16  # per nat, in the table below
    SUM_NATS = 24
    WIDEST_UNROLLED = 16  # past this many states a group, blocks make too many links

cdef double SUM_EXCESS = 4e-4  # the most that `sum_from_above` usually adds in a frame, in nats

cdef double sum_table[SUM_STEPS * SUM_NATS + 2]  # log(1 + exp(-gap)), constant past SUM_NATS
for _step in range(SUM_STEPS * SUM_NATS + 2):
    sum_table[_step] = log_add(0.0, -min(_step, SUM_STEPS * SUM_NATS) / <double>SUM_STEPS)


cdef inline double sum_from_above(double a, double b) noexcept nogil:
    """At least log_add(a, b): the function in the table is convex, so its chords lie above it."""
    cdef double steps = fabs(a - b) * SUM_STEPS
    steps = steps if steps < SUM_STEPS * SUM_NATS else SUM_STEPS * SUM_NATS  # NaN too
    cdef int step = <int>steps
    return larger(a, b) + (
        sum_table[step] + (steps - step) * (sum_table[step + 1] - sum_table[step]))


cdef struct Link:
    # A move into a cell: a position along the sequence, and a state that it may be in.
    Py_ssize_t source  # the cell that it comes from
    Py_ssize_t arc     # the graph's, if its weight differs by frame; else -1
    double weight


cdef struct Slice:
    # The table at one frame.
    Py_ssize_t low, high  # the positions that it holds, half-open
    Py_ssize_t saved      # where its cells begin in `saved`


def allows_alignment_band(Graph graph not None):
    return graph.n_blocks == 0 or graph.grouping.widest <= WIDEST_UNROLLED


@cython.final
cdef class AlignmentBand:
    """Call `forward`, then `narrow`. The heuristic must be in logarithms.

    Position i is that of the sequence's first i labels, from 0 to its length.
    """

    cdef readonly double log_lost  # a bound on the probability of the paths that were dropped
    cdef Heuristic heuristic
    cdef Graph graph
    cdef Memory memory
    cdef Py_ssize_t n_positions
    cdef Py_ssize_t* first_cell    # [position + 1]
    cdef Stack first_link          # [cell + 1]
    cdef Stack states              # [cell]
    cdef Stack links               # [Link]
    cdef Py_ssize_t spacing        # every so many frames, the forward pass keeps a slice
    cdef Py_ssize_t n_slices
    cdef Slice* slices             # [frame // spacing]
    cdef Stack saved               # their log alpha
    cdef double* row               # [cell], at the current frame: the forward or backward weight
    cdef double* emitted           # [cell]: the same times the frame's emission
    cdef SignalTimer timer

    def __cinit__(self, Heuristic heuristic not None, const int[::1] sequence):
        cdef Py_ssize_t n_frames = heuristic.chain.n_frames
        self.heuristic, self.graph, self.memory = heuristic, heuristic.graph, Memory()
        self.states, self.links = Stack(sizeof(int)), Stack(sizeof(Link))
        self.first_link = Stack(sizeof(Py_ssize_t))
        self.saved, self.n_positions = Stack(sizeof(double)), sequence.shape[0] + 1
        self.spacing = 1 + <Py_ssize_t>sqrt(n_frames) // 8
        self.n_slices = (n_frames - 1) // self.spacing + 1
        self.slices = <Slice*>self.memory.take(self.n_slices * sizeof(Slice), True)
        self.unroll(sequence)
        self.row = self.memory.doubles(self.states.size)
        self.emitted = self.memory.doubles(self.states.size)

    def forward(self, double log_cutoff, double depth):
        """Estimate log P(sequence), pruning below the cutoff or `depth` behind the best."""
        cdef double log_prob
        with nogil:
            log_prob = self.run_forward(log_cutoff, depth)
        return log_prob - SUM_EXCESS * self.heuristic.chain.n_frames

    def narrow(self, double log_cutoff):
        """The first and the stop of the frames of each position, shape (length + 1, 2)."""
        cdef Py_ssize_t i, n_frames = self.heuristic.chain.n_frames
        result = np.tile(np.array([0, n_frames], np.intc), (self.n_positions, 1))
        cdef int[:, ::1] frames = result
        with nogil:
            self.run_backward(log_cutoff)
            for i in range(self.n_slices):
                if self.slices[i].high < self.n_positions:
                    frames[self.slices[i].high, 0] = i * self.spacing + 1
            for i in range(self.n_slices - 1, -1, -1):
                if self.slices[i].low > 0:
                    frames[self.slices[i].low - 1, 1] = i * self.spacing
        # A path never goes back, so each limit holds for the positions beyond it too.
        np.maximum.accumulate(result[:, 0], out=result[:, 0])
        np.minimum.accumulate(result[::-1, 1], out=result[::-1, 1])
        return result

    cdef int unroll(self, const int[::1] sequence) except -1:
        cdef const Grouping* grouping = &self.graph.grouping
        cdef const Group* group = grouping.groups + grouping.at_start[IGNORED]
        cdef MoveSet opening = MoveSet(self.graph), silent = MoveSet(self.graph)
        cdef Py_ssize_t position
        cdef int slot
        self.first_cell = self.memory.offsets(self.n_positions + 1)
        (<Py_ssize_t*>self.first_link.push(1))[0] = 0
        for position in range(self.n_positions):
            if position:
                opening.choose(group, sequence[position - 1])
                group = opening.target
            if position == 1 and grouping.at_start[sequence[0]]:
                group = grouping.groups + grouping.at_start[sequence[0]]
            silent.choose(group, SILENT)
            for slot in range(group.width):
                (<int*>self.states.push(1))[0] = member(group, slot)
                if position:
                    self.add_links(opening, self.first_cell[position - 1], slot)
                self.add_links(silent, self.first_cell[position], slot)
                (<Py_ssize_t*>self.first_link.push(1))[0] = self.links.size
            self.first_cell[position + 1] = self.states.size
        return 0

    cdef int add_links(self, MoveSet move_set, Py_ssize_t first_source, int slot) except -1:
        """List the set's moves into one slot."""
        cdef Py_ssize_t i, head, tail
        cdef Ports heads, tails
        for i in range(move_set.n_moves):
            if move_set.moves[i].target == slot:
                (<Link*>self.links.push(1))[0] = Link(
                    first_source + move_set.moves[i].source,
                    move_set.moves[i].arc if self.graph.step else -1, move_set.weight(i, 0))
        for i in range(move_set.n_subblocks):
            heads, tails = move_set.subblocks[i].heads, move_set.subblocks[i].tails
            for head in range(heads.count):
                for tail in range(tails.count if heads.at[head].slot == slot else 0):
                    if tails.at[tail].key != heads.at[head].key:
                        (<Link*>self.links.push(1))[0] = Link(
                            first_source + tails.at[tail].slot, -1,
                            tails.at[tail].weight + heads.at[head].weight)
        return 0

    cdef double run_forward(self, double log_cutoff, double depth) except? 0.0 nogil:
        cdef Py_ssize_t t, cell, first, stop, n_frames = self.heuristic.chain.n_frames
        cdef const int* state = <int*>self.states.data
        cdef const double* bound
        cdef double cutoff, total = -INFINITY
        cdef Slice now = Slice(0, min(2, self.n_positions), 0)
        self.log_lost, self.saved.size = -INFINITY, 0
        for cell in range(self.first_cell[now.high]):
            self.row[cell] = self.heuristic.log_scale if (
                cell < self.first_cell[1] or self.graph.label[state[cell]] != IGNORED
            ) else -INFINITY
        memset(self.slices, 0, self.n_slices * sizeof(Slice))  # empty, if the pass dies out
        for t in range(n_frames):
            if t:
                self.advance(&now, t - 1)
            # The positions that are left must each have a frame.
            now.low = min(now.high, max(now.low, self.n_positions - (n_frames - t)))
            bound, cutoff = self.heuristic.bound + t * self.graph.stride, log_cutoff
            first, stop = self.first_cell[now.low], self.first_cell[now.high]
            for cell in range(first, stop if depth < INFINITY else 0):
                cutoff = larger(cutoff, self.row[cell] + bound[state[cell]] - depth)
            self.trim(&now, self.row, bound, state, cutoff)
            if now.low == now.high:
                return -INFINITY
            if t % self.spacing == 0:
                first, stop = self.first_cell[now.low], self.first_cell[now.high]
                now.saved = self.saved.size
                memcpy(self.saved.push(stop - first), self.row + first, 8 * (stop - first))
                self.slices[t // self.spacing] = now
            self.emit(&now, t)
        for cell in range(self.first_cell[now.low], self.first_cell[now.high]):
            total = log_add(total, self.emitted[cell])
        return total

    cdef void advance(self, Slice* now, Py_ssize_t t) noexcept nogil:
        cdef const Py_ssize_t* first_link = <Py_ssize_t*>self.first_link.data
        cdef const Link* links = <Link*>self.links.data
        cdef const double* weights = self.graph.outgoing.weight + t * self.graph.step
        cdef const double* emitted = self.emitted
        cdef double* row = self.row
        cdef Py_ssize_t cell, i
        cdef double total, flow
        if now.low > 0:
            self.clear(self.emitted, now.low - 1, now.low)
        if now.high < self.n_positions:
            self.clear(self.emitted, now.high, now.high + 1)
            now.high += 1
        # alpha_{t+1}(cell) = Σ_links alpha_t(source) emission_t(source) A_t(link)
        for cell in range(self.first_cell[now.low], self.first_cell[now.high]):
            total = -INFINITY
            for i in range(first_link[cell], first_link[cell + 1]):
                flow = emitted[links[i].source] + weight_of(links + i, weights)
                total = flow if i == first_link[cell] else sum_from_above(total, flow)
            row[cell] = total

    cdef int run_backward(self, double log_cutoff) except -1 nogil:
        """Narrow each slice to the positions where forward times backward is above the cutoff."""
        cdef Py_ssize_t t, last = self.heuristic.chain.n_frames - 1
        cdef Slice now = Slice(self.n_positions - 1, self.n_positions, 0)
        cdef Slice* kept
        cdef const double* alpha
        fill(self.row, self.states.size, 0.0)
        for t in range(last, -1, -1):
            if t < last:
                self.retreat(&now, t)
            self.emit(&now, t)
            if t % self.spacing == 0:
                kept = self.slices + t // self.spacing
                now.high = min(now.high, kept.high)
                now.low = min(now.high, max(now.low, kept.low))
                alpha = <double*>self.saved.at(kept.saved) - self.first_cell[kept.low]
                self.trim(&now, self.emitted, alpha, NULL, log_cutoff)
                kept.low, kept.high = now.low, now.high
        return 0

    cdef void retreat(self, Slice* now, Py_ssize_t t) noexcept nogil:
        cdef const Py_ssize_t* first_link = <Py_ssize_t*>self.first_link.data
        cdef const Link* link
        cdef const double* weights = self.graph.outgoing.weight + t * self.graph.step
        cdef Py_ssize_t cell, i, first = self.first_cell[now.low]
        now.low = max(now.low - 1, 0)
        self.clear(self.row, now.low, now.high)
        # rest_t(source) = Σ_links A_t(link) emission_{t+1}(cell) rest_{t+1}(cell)
        for cell in range(first, self.first_cell[now.high]):
            for i in range(first_link[cell], first_link[cell + 1]):
                link = <Link*>self.links.data + i
                self.row[link.source] = sum_from_above(
                    self.row[link.source], self.emitted[cell] + weight_of(link, weights))

    cdef inline int emit(self, const Slice* now, Py_ssize_t t) except -1 nogil:
        cdef const double* emission = self.heuristic.chain.emission + t * self.graph.stride
        cdef const int* state = <int*>self.states.data
        cdef double rescale = self.heuristic.rescale[t]
        cdef Py_ssize_t cell, first = self.first_cell[now.low], stop = self.first_cell[now.high]
        for cell in range(first, stop):
            self.emitted[cell] = self.row[cell] + emission[state[cell]] + rescale
        return poll_signals(&self.timer, 32 * (stop - first))

    cdef inline void clear(self, double* row, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
        fill(row + self.first_cell[low], self.first_cell[high] - self.first_cell[low], -INFINITY)

    cdef void trim(
        self, Slice* now, const double* row, const double* other, const int* index,
        double log_cutoff,
    ) noexcept nogil:
        """Prune both edges. A cell's log mass is row[cell] + other[index[cell], or else cell]."""
        while now.low < now.high and self.drops(now.high - 1, row, other, index, log_cutoff):
            now.high -= 1
        while now.low < now.high and self.drops(now.low, row, other, index, log_cutoff):
            now.low += 1

    cdef inline bint drops(
        self, Py_ssize_t position, const double* row, const double* other, const int* index,
        double log_cutoff,
    ) noexcept nogil:
        cdef double share = -INFINITY
        cdef Py_ssize_t cell
        for cell in range(self.first_cell[position], self.first_cell[position + 1]):
            share = sum_from_above(share, row[cell] + other[index[cell] if index else cell])
        if share <= log_cutoff:
            self.log_lost = log_add(self.log_lost, share)
        return share <= log_cutoff


cdef inline double weight_of(const Link* link, const double* weights) noexcept nogil:
    return link.weight if link.arc < 0 else weights[link.arc]
