# A stream keeps only this of its past: for each state, the forward weight of the paths that agree
# with the final segments, and the last segment of the best of them, Viterbi's survivor. One forward
# pass, in logarithms, takes both across a window:
#     weight_{t+1}(k) = Σ_j weight_t(j) emission_t(j) A(j, k)
# Paths must have the labels and stops of the final segments, and may then open one more segment.

cdef enum:
    ANY_LABEL = -2
    SURVIVOR_WIDTH = 6

cdef double DOUBT = 1e-3


cdef struct Survivor:
    double weight            # of all the paths
    double best              # of the best path, whose last segment the fields below describe
    double start             # in the stream's frames, which a double counts exactly
    double earliest, latest  # the credible interval of that start
    double credit            # the sum of its label's probability over its frames


cdef struct Window:
    # Frames that are decoded together, and the alignment of their order.
    Py_ssize_t first         # the stream's frame at which it begins
    Py_ssize_t n_frames, n_columns, n_segments
    const double* scores     # (n_frames, n_columns)
    const double* occupancy  # (n_frames, M)
    const int* labels        # [n_segments]
    const int* spans         # (n_segments, 2): start and stop
    const int* intervals     # (n_segments, 2): of the start


def new_survivors(start):
    """The survivors of a stream that has had no frame. Columns 0 and 1 are their two weights."""
    survivors = np.zeros((len(start), SURVIVOR_WIDTH))
    survivors[:, 0] = survivors[:, 1] = start
    return survivors


@cython.final
cdef class CommitRule:
    """Chooses a window's commit point: the frame by which a segment must stop to become final.

    Paths that disagree there are pruned, so it is the frame of `first..last` whose label is the
    most certain. But a frame up to `latest` is taken if no later evidence could change its state.
    If no move weighs less than w of the heaviest, later frames change the odds of two states by at
    most 1 / w, so an error probability of w DOUBT stays below DOUBT.
    """

    cdef Graph graph
    cdef Py_ssize_t first, last, latest

    def __cinit__(self, Graph graph not None, Py_ssize_t first, Py_ssize_t last, Py_ssize_t latest):
        """The graph is on scaled weights."""
        self.graph, self.first, self.last = graph, first, last
        self.latest = latest if graph.weakest > 0 else last

    cdef Py_ssize_t choose(self, const Window* window) noexcept nogil:
        cdef Py_ssize_t t, j, i = 0, commit = self.first, n = self.graph.n_states
        cdef double doubt, least = INFINITY
        cdef int label
        for t in range(self.latest, self.last, -1):
            if self.is_sure(window.occupancy + t * n):
                return t
        for t in range(self.first, self.last + 1):
            while i < window.n_segments and window.spans[2 * i + 1] <= t:
                i += 1
            label, doubt = IGNORED, 0.0
            if i < window.n_segments and window.spans[2 * i] <= t:
                label = window.labels[i]
            for j in range(n):
                if self.graph.label[j] != label:
                    doubt += window.occupancy[t * n + j]
            if doubt <= larger(least, DOUBT):  # of the nearly certain frames, the last
                commit, least = t, doubt
        return commit

    cdef bint is_sure(self, const double* occupancy) noexcept nogil:
        cdef double likeliest = 0.0, others = 0.0
        cdef Py_ssize_t j
        for j in range(self.graph.n_states):
            others += min(likeliest, occupancy[j])
            likeliest = max(likeliest, occupancy[j])
        return others < DOUBT * self.graph.weakest * likeliest


cdef inline void add_paths(
    Survivor* into, const Survivor* survivor, double weight, double best
) noexcept nogil:
    """Add paths of this weight, the best of which extends `survivor`."""
    weight = weight if into.weight == -INFINITY else log_add(into.weight, weight)
    if best > into.best:
        into[0], into.best = survivor[0], best
    into.weight = weight


@cython.final
cdef class Tracker:
    """Takes survivors across windows, on a graph in logarithms, and makes the final segments."""

    cdef Graph graph
    cdef tuple names, fields
    cdef object segment_type
    cdef Memory memory
    cdef Survivor* row
    cdef Survivor* later
    cdef double* shares  # [label], from IGNORED: its probability at one frame
    cdef double* given   # [M], [M] and [key]: scratch for the blocks
    cdef double* sent
    cdef double* by_key

    def __cinit__(self, Graph graph not None, tuple names not None, segment_type):
        """The type has five slots: label, start, stop, the start's interval and confidence."""
        cdef Py_ssize_t n = graph.n_states
        self.names, self.segment_type, self.fields = names, segment_type, segment_type.__slots__
        self.graph, self.memory = graph, Memory()
        self.row = <Survivor*>self.memory.filled(2.0 * n * SURVIVOR_WIDTH, 0.0)
        self.later = self.row + n
        self.shares = self.memory.doubles(graph.n_labels + 1) + 1
        self.given, self.sent = self.memory.doubles(n), self.memory.doubles(n)
        self.by_key = graph.new_scratch(self.memory)

    def follow(
        self, const double[:, ::1] survivors, Py_ssize_t first, CommitRule rule,
        const double[:, ::1] scores, const double[:, ::1] occupancy, const int[::1] labels,
        const int[:, ::1] spans, const int[:, ::1] intervals,
    ):
        """Finalise the segments that stop by the window's commit point; with no `rule`, all.

        Returns them, the survivors at that point, and its frame in the stream.
        """
        cdef Window window = Window(
            first, scores.shape[0], scores.shape[1], labels.shape[0], &scores[0, 0],
            &occupancy[0, 0], NULL, NULL, NULL)
        if labels.shape[0]:
            window.labels, window.spans = &labels[0], &spans[0, 0]
            window.intervals = &intervals[0, 0]
        cdef Py_ssize_t commit = window.n_frames if rule is None else rule.choose(&window)
        found = []
        self.load(survivors)
        self.advance(&window, commit, found)
        return found, self.survivors(), first + commit

    cdef int load(self, const double[:, ::1] survivors) except -1:
        if survivors.shape[0] != self.graph.n_states or survivors.shape[1] != SURVIVOR_WIDTH:
            raise ValueError("these survivors are of another graph")
        memcpy(self.row, &survivors[0, 0], self.graph.n_states * sizeof(Survivor))
        return 0

    cdef object survivors(self):
        result = np.empty((self.graph.n_states, SURVIVOR_WIDTH))
        cdef double[:, ::1] survivors = result
        memcpy(&survivors[0, 0], self.row, self.graph.n_states * sizeof(Survivor))
        return result

    cdef int advance(self, const Window* window, Py_ssize_t commit, list found) except -1:
        cdef Py_ssize_t t, j, i = 0, n = self.graph.n_states
        cdef int wanted
        cdef bint stops
        cdef SignalTimer timer = new_timer()
        if window.first == 0:
            self.open_all(self.row, window, 0, 0)
        for t in range(commit):
            wanted, stops = ANY_LABEL, False
            if i < window.n_segments and window.spans[2 * i + 1] <= commit:
                wanted = window.labels[i] if t >= window.spans[2 * i] else IGNORED
                stops = t + 1 == window.spans[2 * i + 1]
            self.emit(window, t, wanted)
            for j in range(n):
                self.later[j].weight = self.later[j].best = -INFINITY
            if stops or (wanted < 0 and self.graph.grouping.n_ignored):
                self.carry(stops, False)
                if stops:
                    found.append(self.segment(window, wanted, t + 1))
                    i += 1
                self.open_all(self.later, window, i, t + 1)
            if not stops:
                self.carry(True, True)
            self.row, self.later = self.later, self.row
            poll_signals(&timer, 8 * n)
        return 0

    cdef void emit(self, const Window* window, Py_ssize_t t, int wanted) noexcept nogil:
        """Apply one frame's emissions, and normalise the greatest log weight to 0."""
        cdef Py_ssize_t j, n = self.graph.n_states
        cdef const int* label = self.graph.label
        cdef const int* column = self.graph.column
        cdef const double* scores = window.scores + t * window.n_columns
        cdef Survivor* row = self.row
        cdef double peak = -INFINITY, top = -INFINITY
        for j in range(n):
            self.shares[label[j]] = 0.0
            if wanted != ANY_LABEL and label[j] != wanted:
                row[j].weight = row[j].best = -INFINITY
            elif row[j].weight > -INFINITY:
                peak = larger(peak, scores[column[j]])
        for j in range(n):
            self.shares[label[j]] += window.occupancy[t * n + j]
            if row[j].weight > -INFINITY:  # subtract the frame's peak first, to keep precision
                row[j].weight += scores[column[j]] - peak
                row[j].best += scores[column[j]] - peak
                top = larger(top, row[j].weight)
        for j in range(n):
            if row[j].weight > -INFINITY:
                row[j].weight -= top
                row[j].best -= top
                row[j].credit += self.shares[label[j]]

    cdef void carry(self, bint from_segments, bint staying) noexcept nogil:
        """Add to `later` the moves out of the labelled states, or else out of the ignored ones,
        that stay within a segment, or else that do not."""
        cdef Arcs arcs = self.graph.outgoing
        cdef const int* label = self.graph.label
        cdef const Survivor* survivor
        cdef Py_ssize_t j, k, arc, block
        for j in range(self.graph.n_states):
            survivor = self.row + j
            if survivor.weight == -INFINITY or (label[j] != IGNORED) != from_segments:
                continue
            for arc in range(arcs.first[j], arcs.opening[j] if staying else arcs.first[j + 1]):
                k = arcs.other[arc]
                if (arc < arcs.opening[j] and label[k] != IGNORED) == staying:
                    add_paths(
                        self.later + k, survivor, survivor.weight + arcs.weight[arc],
                        survivor.best + arcs.weight[arc])
        for block in range(self.graph.n_blocks):
            if not (staying and self.graph.blocks[block].opens):
                self.carry_block(self.graph.blocks + block, from_segments, staying)

    cdef void carry_block(
        self, const Block* block, bint from_segments, bint staying
    ) noexcept nogil:
        cdef const int* label = self.graph.label
        cdef TopTwo top_two = no_top_two(-INFINITY)
        cdef const Port* port
        cdef Py_ssize_t i
        cdef int rank
        for i in range(block.tails.count):
            port = block.tails.at + i
            self.given[port.state] = -INFINITY
            if (label[port.state] != IGNORED) == from_segments:
                self.given[port.state] = self.row[port.state].weight
                offer_port(&top_two, port, port.weight + self.row[port.state].best)
        if top_two.port[0] == NULL:
            return
        for i in range(block.heads.count):
            self.sent[block.heads.at[i].state] = -INFINITY
        apply_block(
            True, block, True, column_at(self.given, 1), column_at(self.sent, 1), self.by_key)
        for i in range(block.heads.count):
            port = block.heads.at + i
            rank = rank_for(&top_two, port.key)
            if top_two.port[rank] and (not block.opens and label[port.state] != IGNORED) == staying:
                add_paths(
                    self.later + port.state, self.row + top_two.port[rank].state,
                    self.sent[port.state], top_two.value[rank] + port.weight)

    cdef void open_all(
        self, Survivor* row, const Window* window, Py_ssize_t i, Py_ssize_t t
    ) noexcept nogil:
        """Begin a segment at frame t in every state, with the interval of the window's i-th."""
        cdef Py_ssize_t j, earliest = t, latest = t
        if i < window.n_segments:
            earliest, latest = window.intervals[2 * i], window.intervals[2 * i + 1]
            if window.spans[2 * i] != t:
                earliest, latest = min(earliest, t), max(latest, t)
        for j in range(self.graph.n_states):
            row[j].start, row[j].credit = window.first + t, 0.0
            row[j].earliest, row[j].latest = window.first + earliest, window.first + latest

    cdef object segment(self, const Window* window, int label, Py_ssize_t stop):
        """The segment on the best path that has just left it, or that ends with the window."""
        cdef bint is_last = stop == window.n_frames
        cdef const Survivor* row = self.row if is_last else self.later
        cdef const Survivor* winner = row
        cdef double best = -INFINITY, score
        cdef Py_ssize_t j
        for j in range(self.graph.n_states):
            score = row[j].best + (self.graph.end[j] if is_last else 0.0)
            if score > best:
                winner, best = row + j, score
        stop += window.first
        return new_frozen(self.segment_type, self.fields, (
            self.names[label], <Py_ssize_t>winner.start, stop,
            (<Py_ssize_t>winner.earliest, <Py_ssize_t>winner.latest),
            min(winner.credit / (stop - winner.start), 1.0)))
