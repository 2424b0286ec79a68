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
    cdef Py_ssize_t t, j, arc
    cdef double total = 0.0
    cdef Pulse pulse = new_pulse()
    with nogil:
        for j in range(graph.n_states):
            if graph.label[j] != IGNORED:
                total += occupancy[0, j]
        # Every later frame opens a segment unless it is reached silently.
        total += chain.n_frames - 1
        for t in range(chain.n_frames - 1):
            for j in range(graph.n_states):
                for arc in range(graph.outgoing.first[j], graph.outgoing.opening[j]):
                    total -= occupancy[t, j] * chain.move_probability(t, j, arc)
            beat(&pulse, graph.n_arcs)
    return total


def span_probability(
    Chain chain not None, const double[:, ::1] occupancy, int label, Py_ssize_t start,
    Py_ssize_t stop,
):
    """P(a segment of `label` opens at frame `start`, and `stop` is the first frame outside it)."""
    cdef Graph graph = chain.graph
    cdef Arcs arcs = graph.outgoing
    cdef Memory memory = Memory()
    cdef double* inside = memory.filled(graph.n_states, 0.0)
    cdef double* later = memory.filled(graph.n_states, 0.0)
    cdef Py_ssize_t t, j, arc
    cdef double total = 0.0, flow
    cdef Pulse pulse = new_pulse()
    with nogil:
        for j in range(graph.n_states):
            if start == 0:
                inside[j] = occupancy[0, j] if graph.label[j] == label else 0.0
                continue
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                if graph.label[arcs.other[arc]] == label:
                    inside[arcs.other[arc]] += (
                        occupancy[start - 1, j] * chain.move_probability(start - 1, j, arc))
        # inside_{t+1}(k) = Σ_j inside_t(j) P_t(j→k), over silent moves within the label
        for t in range(start, stop):
            fill(later, graph.n_states, 0.0)
            for j in range(graph.n_states):
                if t == chain.n_frames - 1:
                    total += inside[j]
                elif inside[j] > TINY:
                    for arc in range(arcs.first[j], arcs.first[j + 1]):
                        flow = inside[j] * chain.move_probability(t, j, arc)
                        if arc < arcs.opening[j] and graph.label[arcs.other[arc]] == label:
                            later[arcs.other[arc]] += flow
                        elif t == stop - 1:
                            total += flow
            inside, later = later, inside
            beat(&pulse, graph.n_arcs)
    return total
