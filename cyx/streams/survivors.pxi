# All that a stream remembers of its past: for each state, the paths that lead into it and agree
# with the segments that are final. One forward pass, in logarithms, takes that across a window:
#     trail_{t+1}(k) = Σ_j trail_t(j) emission_t(j) A(j, k)
# A path leaves a segment only at the stop of a final one, and until the last of them keeps to
# their labels. After that it may open one more segment, of any label.

cdef enum:
    ANY_LABEL = -2
    TRAIL_WIDTH = 6

cdef double DOUBT = 1e-3


cdef struct Trail:
    double weight            # of all the paths
    double best              # of the best, whose last segment the rest describes
    double start             # in the stream's frames, which a double counts exactly
    double earliest, latest  # the credible interval of that start
    double credit            # the sum of its label's probability over its frames


cdef struct Alignment:
    # A window, and where its order lies.
    Py_ssize_t first         # the stream's frame at which it begins
    Py_ssize_t n_frames, n_columns, n_segments
    const double* scores     # (n_frames, n_columns)
    const double* occupancy  # (n_frames, M)
    const int* labels        # [n_segments]
    const int* spans         # (n_segments, 2): start and stop
    const int* intervals     # (n_segments, 2): of the start


def new_trails(start):
    """The trails of a stream that has had no frame. Columns 0 and 1 are their two weights."""
    trails = np.zeros((len(start), TRAIL_WIDTH))
    trails[:, 0] = trails[:, 1] = start
    return trails


@cython.final
cdef class Cuts:
    """Chooses the frame of a window by which segments must stop to become final.

    The paths that disagree there are lost, so it is the frame of `first..last` whose label is the
    surest. But a frame up to `latest` is taken if its state is so sure that nothing after it
    matters. If no move weighs less than w of the heaviest, later frames change the odds of two
    states by at most 1 / w, so a doubt of w DOUBT stays below DOUBT.
    """

    cdef Graph graph
    cdef Py_ssize_t first, last, latest

    def __cinit__(self, Graph graph not None, Py_ssize_t first, Py_ssize_t last, Py_ssize_t latest):
        """The graph is on scaled weights."""
        self.graph, self.first, self.last = graph, first, last
        self.latest = latest if graph.weakest > 0 else last

    cdef Py_ssize_t choose(self, const Alignment* window) noexcept nogil:
        cdef Py_ssize_t t, j, i = 0, cut = self.first, n = self.graph.n_states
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
            if doubt <= larger(least, DOUBT):  # of frames that are all but sure, the last
                cut, least = t, doubt
        return cut

    cdef bint is_sure(self, const double* occupancy) noexcept nogil:
        cdef double likeliest = 0.0, others = 0.0
        cdef Py_ssize_t j
        for j in range(self.graph.n_states):
            others += min(likeliest, occupancy[j])
            likeliest = max(likeliest, occupancy[j])
        return others < DOUBT * self.graph.weakest * likeliest


cdef inline void join_trail(
    Trail* into, const Trail* trail, double weight, double best
) noexcept nogil:
    """Add paths of this weight, the best of which goes on from `trail`."""
    weight = weight if into.weight == -INFINITY else log_add(into.weight, weight)
    if best > into.best:
        into[0], into.best = trail[0], best
    into.weight = weight


@cython.final
cdef class Tracker:
    """Takes trails across windows, on a graph in logarithms, and makes the final segments."""

    cdef Graph graph
    cdef tuple names, fields
    cdef object segment_type
    cdef Memory memory
    cdef Trail* row
    cdef Trail* later
    cdef double* shares  # [label], from IGNORED: its probability at one frame
    cdef double* given   # [M], [M] and [key]: scratch for the hubs
    cdef double* sent
    cdef double* by_key

    def __cinit__(self, Graph graph not None, tuple names not None, segment_type):
        """The type has five slots: label, start, stop, the start's interval and confidence."""
        cdef Py_ssize_t n = graph.n_states
        self.names, self.segment_type, self.fields = names, segment_type, segment_type.__slots__
        self.graph, self.memory = graph, Memory()
        self.row = <Trail*>self.memory.filled(2.0 * n * TRAIL_WIDTH, 0.0)
        self.later = self.row + n
        self.shares = self.memory.doubles(graph.n_labels + 1) + 1
        self.given, self.sent = self.memory.doubles(n), self.memory.doubles(n)
        self.by_key = graph.new_scratch(self.memory)

    def follow(
        self, const double[:, ::1] trails, Py_ssize_t first, Cuts cuts,
        const double[:, ::1] scores, const double[:, ::1] occupancy, const int[::1] labels,
        const int[:, ::1] spans, const int[:, ::1] intervals,
    ):
        """Make final the segments of a window that stop by its cut; with no `cuts`, all of them.

        Returns them, the trails into the cut, and the stream's frame at which it is.
        """
        cdef Alignment window = Alignment(
            first, scores.shape[0], scores.shape[1], labels.shape[0], &scores[0, 0],
            &occupancy[0, 0], NULL, NULL, NULL)
        if labels.shape[0]:
            window.labels, window.spans = &labels[0], &spans[0, 0]
            window.intervals = &intervals[0, 0]
        cdef Py_ssize_t cut = window.n_frames if cuts is None else cuts.choose(&window)
        found = []
        self.load(trails)
        self.advance(&window, cut, found)
        return found, self.trails(), first + cut

    cdef int load(self, const double[:, ::1] trails) except -1:
        if trails.shape[0] != self.graph.n_states or trails.shape[1] != TRAIL_WIDTH:
            raise ValueError("these trails are of another graph")
        memcpy(self.row, &trails[0, 0], self.graph.n_states * sizeof(Trail))
        return 0

    cdef object trails(self):
        result = np.empty((self.graph.n_states, TRAIL_WIDTH))
        cdef double[:, ::1] trails = result
        memcpy(&trails[0, 0], self.row, self.graph.n_states * sizeof(Trail))
        return result

    cdef int advance(self, const Alignment* window, Py_ssize_t cut, list found) except -1:
        cdef Py_ssize_t t, j, i = 0, n = self.graph.n_states
        cdef int wanted
        cdef bint stops
        cdef Pulse pulse = new_pulse()
        if window.first == 0:
            self.open_all(self.row, window, 0, 0)
        for t in range(cut):
            wanted, stops = ANY_LABEL, False
            if i < window.n_segments and window.spans[2 * i + 1] <= cut:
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
            beat(&pulse, 8 * n)
        return 0

    cdef void emit(self, const Alignment* window, Py_ssize_t t, int wanted) noexcept nogil:
        """Take in one frame. The greatest weight becomes 0, however long the stream is."""
        cdef Py_ssize_t j, n = self.graph.n_states
        cdef const int* label = self.graph.label
        cdef const int* column = self.graph.column
        cdef const double* scores = window.scores + t * window.n_columns
        cdef Trail* row = self.row
        cdef double peak = -INFINITY, top = -INFINITY
        for j in range(n):
            self.shares[label[j]] = 0.0
            if wanted != ANY_LABEL and label[j] != wanted:
                row[j].weight = row[j].best = -INFINITY
            elif row[j].weight > -INFINITY:
                peak = larger(peak, scores[column[j]])
        for j in range(n):
            self.shares[label[j]] += window.occupancy[t * n + j]
            if row[j].weight > -INFINITY:  # a huge score common to the frame must not swamp it
                row[j].weight += scores[column[j]] - peak
                row[j].best += scores[column[j]] - peak
                top = larger(top, row[j].weight)
        for j in range(n):
            if row[j].weight > -INFINITY:
                row[j].weight -= top
                row[j].best -= top
                row[j].credit += self.shares[label[j]]

    cdef void carry(self, bint from_segments, bint staying) noexcept nogil:
        """Add to `later` the moves from the labelled states or from the ignored ones, that stay
        within a segment or that do not."""
        cdef Arcs arcs = self.graph.outgoing
        cdef const int* label = self.graph.label
        cdef const Trail* trail
        cdef Py_ssize_t j, k, arc, hub
        for j in range(self.graph.n_states):
            trail = self.row + j
            if trail.weight == -INFINITY or (label[j] != IGNORED) != from_segments:
                continue
            for arc in range(arcs.first[j], arcs.opening[j] if staying else arcs.first[j + 1]):
                k = arcs.other[arc]
                if (arc < arcs.opening[j] and label[k] != IGNORED) == staying:
                    join_trail(
                        self.later + k, trail, trail.weight + arcs.weight[arc],
                        trail.best + arcs.weight[arc])
        for hub in range(self.graph.n_hubs):
            if not (staying and self.graph.hubs[hub].opens):
                self.carry_hub(self.graph.hubs + hub, from_segments, staying)

    cdef void carry_hub(self, const Hub* hub, bint from_segments, bint staying) noexcept nogil:
        cdef const int* label = self.graph.label
        cdef TopTwo top_two = no_top_two(-INFINITY)
        cdef const Port* port
        cdef Py_ssize_t i
        cdef int place
        for i in range(hub.tails.count):
            port = hub.tails.at + i
            self.given[port.state] = -INFINITY
            if (label[port.state] != IGNORED) == from_segments:
                self.given[port.state] = self.row[port.state].weight
                contend(&top_two, port, port.weight + self.row[port.state].best)
        if top_two.port[0] == NULL:
            return
        for i in range(hub.heads.count):
            self.sent[hub.heads.at[i].state] = -INFINITY
        cross(True, hub, True, column_at(self.given, 1), column_at(self.sent, 1), self.by_key)
        for i in range(hub.heads.count):
            port = hub.heads.at + i
            place = place_for(&top_two, port.key)
            if top_two.port[place] and (not hub.opens and label[port.state] != IGNORED) == staying:
                join_trail(
                    self.later + port.state, self.row + top_two.port[place].state,
                    self.sent[port.state], top_two.value[place] + port.weight)

    cdef void open_all(
        self, Trail* row, const Alignment* window, Py_ssize_t i, Py_ssize_t t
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

    cdef object segment(self, const Alignment* window, int label, Py_ssize_t stop):
        """As the best path has it that has just left it, or that ends with the window."""
        cdef bint is_last = stop == window.n_frames
        cdef const Trail* row = self.row if is_last else self.later
        cdef const Trail* leader = row
        cdef double best = -INFINITY, score
        cdef Py_ssize_t j
        for j in range(self.graph.n_states):
            score = row[j].best + (self.graph.end[j] if is_last else 0.0)
            if score > best:
                leader, best = row + j, score
        stop += window.first
        return new_frozen(self.segment_type, self.fields, (
            self.names[label], <Py_ssize_t>leader.start, stop,
            (<Py_ssize_t>leader.earliest, <Py_ssize_t>leader.latest),
            min(leader.credit / (stop - leader.start), 1.0)))
