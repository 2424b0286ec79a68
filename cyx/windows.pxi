# A stream's windows. Each is an ordinary chain, on a graph that the stream has to itself and whose
# start and end it sets anew each time.


def set_ends(Graph graph not None, const double[:, ::1] trails, const double[::1] end):
    """Make every chain on this graph start from the trails, and end with these scores."""
    if trails.shape[0] != graph.n_states or end.shape[0] != graph.n_states:
        raise ValueError("these ends are of another graph")
    move_ends(graph, <const Trail*>&trails[0, 0], &end[0])


cdef void move_ends(Graph graph, const Trail* trails, const double* end) noexcept nogil:
    cdef Py_ssize_t j
    cdef double top = greatest(end, graph.n_states)
    memset(graph.grouping.at_start + IGNORED, 0, (graph.n_labels + 1) * sizeof(int))
    for j in range(graph.n_states):
        graph.start[j], graph.end[j] = trails[j].weight, over(True, end[j], top)
        if trails[j].weight > -INFINITY:
            graph.grouping.at_start[graph.label[j]] = graph.grouping.group_of[j]


@cython.final
cdef class QuickWindows:
    """Decides window after window by the most probable order, while first tries prove it."""

    cdef Graph graph
    cdef Chain chain
    cdef Search search
    cdef Tracker tracker
    cdef Cuts cuts
    cdef Stack labels
    cdef Memory memory
    cdef const double[::1] end
    cdef Py_ssize_t length
    cdef double budget, tail
    cdef bint beta_first
    cdef int[::1] order
    cdef int[:, ::1] spans, intervals  # row 0 is for the empty prefix

    def __cinit__(
        self, Graph graph not None, Tracker tracker not None, Cuts cuts not None, end,
        Py_ssize_t length, double budget, double level,
    ):
        """Windows have `length` frames, and intervals are of `level`."""
        self.graph, self.chain, self.tracker = graph, Chain(graph), tracker
        self.search = Search(Guide(self.chain, True), 1, INFINITY)
        self.beta_first = is_costly(graph)
        self.labels, self.memory = Stack(sizeof(int)), Memory()
        self.cuts, self.end, self.length = cuts, end, length
        self.budget, self.tail = budget, (1 - level) / 2
        self.order = np.empty(length, np.intc)
        self.spans, self.intervals = np.empty((2, length + 1, 2), np.intc)

    def decide(self, const double[:, ::1] trails, Py_ssize_t first, const double[:, ::1] scores):
        """Take the windows that lie within `scores`, which begin at the stream's frame `first`.

        Returns what `Tracker.follow` does. It may stop early, and then even take none.
        """
        cdef Py_ssize_t cut, at = 0
        cdef Alignment window = Alignment(
            first, self.length, scores.shape[1], 0, NULL, NULL, &self.order[0], &self.spans[1, 0],
            &self.intervals[1, 0])
        found = []
        self.graph.check_width(scores.shape[1])
        self.tracker.load(trails)
        while at + self.length <= scores.shape[0]:
            window.first, window.scores = first + at, &scores[at, 0]
            if not self.align(&window):
                break
            cut = self.cuts.choose(&window)
            self.tracker.advance(&window, cut, found)
            at += cut
            PyErr_CheckSignals()
        return found, self.tracker.trails(), first + at

    cdef bint align(self, Alignment* window) except -1:
        cdef Py_ssize_t i, n
        cdef double* occupancy
        self.memory.clear()
        with nogil:
            move_ends(self.graph, self.tracker.row, &self.end[0])
            self.chain.load(window.scores, self.length, window.n_columns)
            if not is_proved_at_once(self.search, self.beta_first, self.budget):
                return False
            self.labels.size = 0
            self.search.leaders.pop_worst(self.labels)
            window.n_segments = n = self.labels.size
            for i in range(n):
                self.order[i] = (<int*>self.labels.data)[n - 1 - i]
        cdef Spelling spelling = Spelling(self.search.trellis.guide, self.order[:n], INFINITY, True)
        if not spelling.log_lost <= spelling.log_prob + LOG_PRECISION:
            return False
        with nogil:
            spelling.trace(spelling.best_moves(self.memory, self.spans), self.spans)
            spelling.backward(self.memory, NULL, self.tail, &self.intervals[0, 0])
            window.occupancy = occupancy = self.memory.doubles(
                <double>self.length * self.graph.n_states)
            self.chain.forward(self.memory, occupancy)
        return True
