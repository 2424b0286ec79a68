# A stream's windows. Each is an ordinary chain on the stream's own copy of the graph, whose start
# and end are reset for it.


def set_ends(Graph graph not None, const double[:, ::1] survivors, const double[::1] end):
    """Make every chain on this graph start from the survivors, and end with these scores."""
    if survivors.shape[0] != graph.n_states or end.shape[0] != graph.n_states:
        raise ValueError("these ends are of another graph")
    move_ends(graph, <const Survivor*>&survivors[0, 0], &end[0])


cdef void move_ends(Graph graph, const Survivor* survivors, const double* end) noexcept nogil:
    cdef Py_ssize_t j
    cdef double top = greatest(end, graph.n_states)
    memset(graph.grouping.at_start + IGNORED, 0, (graph.n_labels + 1) * sizeof(int))
    for j in range(graph.n_states):
        graph.start[j], graph.end[j] = survivors[j].weight, over(True, end[j], top)
        if survivors[j].weight > -INFINITY:
            graph.grouping.at_start[graph.label[j]] = graph.grouping.group_of[j]


@cython.final
cdef class QuickWindows:
    """Decodes window after window by the most probable order, while the first try proves it."""

    cdef Graph graph
    cdef Chain chain
    cdef AStar search
    cdef Tracker tracker
    cdef CommitRule rule
    cdef Stack labels
    cdef Memory memory
    cdef const double[::1] end
    cdef Py_ssize_t length
    cdef double budget, tail
    cdef bint beta_first
    cdef int[::1] order
    cdef int[:, ::1] spans, intervals  # row 0 is for the empty prefix

    def __cinit__(
        self, Graph graph not None, Tracker tracker not None, CommitRule rule not None, end,
        Py_ssize_t length, double budget, double level,
    ):
        """Windows have `length` frames, and intervals are of `level`."""
        self.graph, self.chain, self.tracker = graph, Chain(graph), tracker
        self.search = AStar(Heuristic(self.chain, True), 1, INFINITY)
        self.beta_first = is_costly(graph)
        self.labels, self.memory = Stack(sizeof(int)), Memory()
        self.rule, self.end, self.length = rule, end, length
        self.budget, self.tail = budget, (1 - level) / 2
        self.order = np.empty(length, np.intc)
        self.spans, self.intervals = np.empty((2, length + 1, 2), np.intc)

    def decide(self, const double[:, ::1] survivors, Py_ssize_t first, const double[:, ::1] scores):
        """Take the windows that lie within `scores`, which begin at the stream's frame `first`.

        Returns what `Tracker.follow` does. It may stop early, and then even take none.
        """
        cdef Py_ssize_t commit, at = 0
        cdef Window window = Window(
            first, self.length, scores.shape[1], 0, NULL, NULL, &self.order[0], &self.spans[1, 0],
            &self.intervals[1, 0])
        found = []
        self.graph.check_width(scores.shape[1])
        self.tracker.load(survivors)
        while at + self.length <= scores.shape[0]:
            window.first, window.scores = first + at, &scores[at, 0]
            if not self.align(&window, scores[at:at + self.length]):
                break
            commit = self.rule.choose(&window)
            self.tracker.advance(&window, commit, found)
            at += commit
            PyErr_CheckSignals()
        return found, self.tracker.survivors(), first + at

    cdef bint align(self, Window* window, const double[:, ::1] scores) except -1:
        cdef ForcedAlignment alignment = None
        cdef double* occupancy
        self.memory.clear()
        with nogil:
            move_ends(self.graph, self.tracker.row, &self.end[0])
            self.chain.load(window.scores, self.length, window.n_columns)
        if self.graph.from_state != NULL and self.chain.is_usable():
            alignment = self.align_by_best_path(scores)
        if alignment is None:
            alignment = self.align_by_search()
        if alignment is None:
            return False
        window.n_segments = alignment.length
        with nogil:
            alignment.backward(self.memory, self.tail, &self.intervals[0, 0])
            window.occupancy = occupancy = self.memory.doubles(
                <double>self.length * self.graph.n_states)
            self.chain.forward(self.memory, occupancy)
        return True

    cdef ForcedAlignment align_by_best_path(self, const double[:, ::1] scores):
        """In so few frames, the best path's order mostly has over half of the probability.

        That proves it the best order with no search, and the path is its best alignment.
        """
        cdef const int* label = self.graph.label
        cdef Py_ssize_t t, n = 0
        move_ends(self.tracker.graph, self.tracker.row, &self.end[0])
        cdef const int[::1] path = best_path(self.tracker.graph, scores)[0]
        for t in range(self.length):
            if label[path[t]] != IGNORED:
                if t == 0 or not is_silent_arc(self.graph, path[t - 1], path[t]):
                    self.order[n], self.spans[n + 1, 0] = label[path[t]], t
                    n += 1
                self.spans[n, 1] = t + 1
        self.search.tree.heuristic.load(False)
        cdef ForcedAlignment alignment = self.force_align(n)
        return alignment if alignment is not None and exp(alignment.log_prob) > 0.5 else None

    cdef ForcedAlignment align_by_search(self):
        cdef Py_ssize_t i, n
        cdef bint is_proved
        with nogil:
            is_proved = is_proved_at_once(self.search, self.beta_first, self.budget)
        if not is_proved:
            return None
        self.labels.size = 0
        self.search.nbest.pop_worst(self.labels)
        n = self.labels.size
        for i in range(n):
            self.order[i] = (<int*>self.labels.data)[n - 1 - i]
        cdef ForcedAlignment alignment = self.force_align(n)
        if alignment is not None:
            with nogil:
                alignment.trace(alignment.best_moves(self.memory, self.spans), self.spans)
        return alignment

    cdef ForcedAlignment force_align(self, Py_ssize_t n_labels):
        """None unless the first try is precise."""
        cdef ForcedAlignment alignment = ForcedAlignment(
            self.search.tree.heuristic, self.order[:n_labels], INFINITY, True)
        return alignment if alignment.log_lost < alignment.log_prob + LOG_PRECISION else None


cdef inline bint is_silent_arc(Graph graph, int source, int target) noexcept nogil:
    cdef Py_ssize_t arc
    for arc in range(graph.outgoing.first[source], graph.outgoing.opening[source]):
        if graph.outgoing.other[arc] == target:
            return True
    return False
