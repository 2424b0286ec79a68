# Reachability. A set of states is a byte for each. Graphs are on scaled weights here, where exactly
# the forbidden moves are zero.


def reach(Graph graph not None, bytes ahead, bytes allowed, const double[:, ::1] scores):
    """Follow the allowed states through some frames, from those that the first can be in.

    Returns how many frames are reached and, if that is all, the states of the last and of the next.
    """
    cdef Memory memory = Memory()
    cdef Py_ssize_t t = 0, j, n = graph.n_states
    cdef const char* is_allowed = allowed
    cdef double* reached = memory.filled(graph.stride, 0.0)
    cdef double* following = row_of_flags(graph, memory, ahead)
    cdef double* by_key = graph.new_scratch(memory)
    cdef bint is_in, has_any, has_changed
    cdef SignalTimer timer = new_timer()
    graph.check_width(scores.shape[1])
    with nogil:
        while t < scores.shape[0]:
            has_any = has_changed = False
            for j in range(n):
                is_in = is_allowed[j] and following[j] > 0 and (
                    scores[t, graph.column[j]] > -INFINITY)
                has_any, has_changed = has_any or is_in, has_changed or is_in != (reached[j] > 0)
                reached[j] = is_in
            if not has_any:
                break
            if has_changed:
                graph.propagate(ALL_MOVES, True, 0, reached, following, by_key)
            poll_signals(&timer, graph.size if has_changed else n)
            t += 1
        for j in range(n):
            following[j] *= is_allowed[j]
    return t, flags_of_row(reached, n), flags_of_row(following, n)


def ways_to_end(Graph graph not None):
    """The states from which a path can go on to its end, and the most moves that one needs."""
    cdef Memory memory = Memory()
    cdef Py_ssize_t j, n = graph.n_states, n_moves = -1
    cdef double* found = memory.filled(graph.stride, 0.0)
    cdef double* before = memory.filled(graph.stride, 0.0)
    cdef double* by_key = graph.new_scratch(memory)
    cdef bint has_grown = True
    cdef SignalTimer timer = new_timer()
    with nogil:
        for j in range(n):
            found[j] = graph.end[j] > -INFINITY
        while has_grown:
            graph.propagate(ALL_MOVES, False, 0, found, before, by_key)
            n_moves, has_grown = n_moves + 1, False
            for j in range(n):
                if before[j] > 0 and found[j] == 0:
                    found[j], has_grown = 1.0, True
            poll_signals(&timer, graph.size)
    return flags_of_row(found, n), n_moves


cdef double* row_of_flags(Graph graph, Memory memory, const char* flags) except NULL:
    cdef double* row = memory.filled(graph.stride, 0.0)
    cdef Py_ssize_t j
    for j in range(graph.n_states):
        row[j] = flags[j]
    return row


cdef bytes flags_of_row(const double* row, Py_ssize_t n):
    cdef bytearray flags = bytearray(n)
    cdef char* flag = flags
    cdef Py_ssize_t j
    for j in range(n):
        flag[j] = row[j] > 0
    return bytes(flags)
