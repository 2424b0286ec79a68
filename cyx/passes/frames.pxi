# Queries about frames, which need no table over positions.


def state_occupancy(Chain chain not None):
    """P(state j at frame t), shape (T, M)."""
    cdef Memory memory = Memory()
    check_room(8.0 * chain.n_frames * chain.graph.n_states)
    result = np.empty((chain.n_frames, chain.graph.n_states))
    cdef double[:, ::1] occupancy = result
    with nogil:
        chain.forward(memory, &occupancy[0, 0])
    return result


def expected_length(Chain chain not None, const double[:, ::1] occupancy):
    """The expected number of segments."""
    cdef Graph graph = chain.graph
    cdef Memory memory = Memory()
    cdef double* silent = memory.doubles(graph.stride)
    cdef double* scratch = graph.new_scratch(memory)
    cdef Py_ssize_t t, j
    cdef double total = chain.n_frames - 1  # a later frame opens one unless it is reached silently
    cdef SignalTimer timer = new_timer()
    with nogil:
        for j in range(graph.n_states):
            if graph.label[j] != IGNORED:
                total += occupancy[0, j]
        for t in range(chain.n_frames - 1):
            graph.propagate(
                SILENT_MOVES, False, t, chain.beta + (t + 1) * graph.stride, silent, scratch)
            for j in range(graph.n_states):
                total -= to_plain(graph.logs, times(
                    graph.logs, chain.leaving(t, j, occupancy[t, j]), silent[j]))
            poll_signals(&timer, graph.size)
    return total


def span_probability(
    Chain chain not None, const double[:, ::1] occupancy, int label, Py_ssize_t start,
    Py_ssize_t stop,
):
    """P(a segment of `label` opens at frame `start`, and `stop` is the first frame outside it)."""
    cdef Graph graph = chain.graph
    cdef bint logs = graph.logs
    cdef Memory memory = Memory()
    cdef double* alpha = memory.filled(graph.stride, chain.first_alpha)
    cdef double* leaving = memory.doubles(graph.stride)
    cdef double* opened = memory.doubles(graph.stride)
    cdef double* scratch = graph.new_scratch(memory)
    cdef Py_ssize_t t, j, n = graph.n_states
    cdef double total = zero(logs)
    cdef SignalTimer timer = new_timer()
    with nogil:
        if start:
            for j in range(n):
                leaving[j] = chain.leaving(start - 1, j, occupancy[start - 1, j])
            graph.propagate(OPENING_MOVES, True, start - 1, leaving, alpha, scratch)
        # alpha_{t+1}(k) = Σ_{j silent} alpha_t(j) emission_t(j) A(j, k), within the label
        for t in range(start, stop):
            for j in range(n):
                leaving[j] = zero(logs) if graph.label[j] != label else flushed(
                    logs, times(logs, alpha[j], chain.emission[t * graph.stride + j]))
            if t + 1 < chain.n_frames:
                graph.propagate(SILENT_MOVES, True, t, leaving, alpha, scratch)
            poll_signals(&timer, graph.size)
        if stop == chain.n_frames:
            for j in range(n):
                total = plus(logs, total, leaving[j])
        else:  # the segment ends with an opening, or with a silent move to an ignored state
            graph.propagate(OPENING_MOVES, True, stop - 1, leaving, opened, scratch)
            for j in range(n):
                total = plus(logs, total, times(
                    logs, alpha[j] if graph.label[j] == IGNORED else opened[j],
                    chain.beta[stop * graph.stride + j]))
    return to_plain(logs, total)
