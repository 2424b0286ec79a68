# The best single path: a baseline, and the way to find where an impossible input goes wrong.


def best_path(Graph graph not None, const double[:, ::1] scores):
    """The best path's states and log score. `graph` must be in logarithms.

    If there is no path: None, and the first frame that none reaches (T if it is the end).
    """
    cdef const Rows* rows = vector_rows
    cdef Py_ssize_t t, k, n = graph.n_states, n_frames = scores.shape[0], unreached = n_frames
    cdef Py_ssize_t stride = padded(rows, n)
    cdef Memory memory = Memory()
    cdef double* best = memory.doubles(<double>n_frames * stride)
    cdef double* matrix = move_scores(graph, stride, memory)
    cdef double* row = best
    cdef double top, total = graph.log_offset(n_frames)
    cdef int state = 0
    cdef bint is_reached
    cdef SignalTimer timer = new_timer()
    graph.check_width(scores.shape[1])
    result = np.empty(n_frames, dtype=np.intc)
    cdef int[::1] path = result
    with nogil:
        # best_t(k) = scores_t(k) + max_j (best_{t-1}(j) + A_{t-1}(j, k))
        for t in range(n_frames):
            row, top = best + t * stride, -INFINITY
            if t == 0:
                memcpy(row, graph.start, 8 * n)
            elif matrix != NULL:
                rows.max_plus(row, stride, matrix, row - stride, n)
            else:
                for k in range(n):
                    row[k] = best_arc_in(graph, t, k, row - stride, &state)
                raise_by_blocks(graph, row - stride, row)
            for k in range(n):  # subtract a huge score common to the frame, to keep precision
                top = larger(top, scores[t, graph.column[k]])
            is_reached = False
            for k in range(n):
                row[k] += scores[t, graph.column[k]] - top
                is_reached |= row[k] > -INFINITY
            if not is_reached:
                unreached = t
                break
            total += top
            poll_signals(&timer, graph.size)
        top = -INFINITY
        for k in range(n if unreached == n_frames else 0):
            if row[k] + graph.end[k] > top:
                top, state = row[k] + graph.end[k], k
        for t in range(n_frames - 1 if top > -INFINITY else -1, -1, -1):
            path[t] = state
            if t:
                state = best_source(graph, t, state, best + (t - 1) * stride)
                poll_signals(&timer, graph.n_ports + n)
    return (result, top + total) if top > -INFINITY else (None, unreached)


cdef inline double best_arc_in(
    Graph graph, Py_ssize_t t, Py_ssize_t k, const double* before, int* source
) noexcept nogil:
    cdef const double* weight = graph.incoming.weight + (t - 1) * graph.step
    cdef const int* other = graph.incoming.other
    cdef double top_score = -INFINITY
    cdef Py_ssize_t arc
    for arc in range(graph.incoming.first[k], graph.incoming.first[k + 1]):
        if before[other[arc]] + weight[arc] > top_score:
            top_score, source[0] = before[other[arc]] + weight[arc], other[arc]
    return top_score


cdef void raise_by_blocks(Graph graph, const double* before, double* row) noexcept nogil:
    cdef Py_ssize_t block, i
    cdef const Port* head
    cdef TopTwo top_two
    for block in range(graph.n_blocks):
        top_two = best_ports(True, graph.blocks[block].tails, column_at(before, 1))
        for i in range(graph.blocks[block].heads.count):
            head = graph.blocks[block].heads.at + i
            row[head.state] = larger(
                row[head.state], top_two.value[rank_for(&top_two, head.key)] + head.weight)


cdef inline int best_source(Graph graph, Py_ssize_t t, int k, const double* before) noexcept nogil:
    """The state at frame t-1 on the best path to state k at frame t."""
    cdef int rank, source = 0
    cdef double top_score = best_arc_in(graph, t, k, before, &source)
    cdef Py_ssize_t block, i
    cdef const Port* head
    cdef TopTwo top_two
    for block in range(graph.n_blocks):
        for i in range(graph.blocks[block].heads.count):
            head = graph.blocks[block].heads.at + i
            if head.state == k:
                top_two = best_ports(True, graph.blocks[block].tails, column_at(before, 1))
                rank = rank_for(&top_two, head.key)
                if top_two.value[rank] + head.weight > top_score:
                    top_score, source = top_two.value[rank] + head.weight, top_two.port[rank].state
    return source


cdef double* move_scores(Graph graph, Py_ssize_t stride, Memory memory) except? NULL:
    """The moves as a full matrix, [from, to]; NULL where the list of arcs serves better."""
    cdef Py_ssize_t j, arc
    if not graph.suits_matrices():
        return NULL
    cdef double* matrix = memory.filled(graph.n_states * stride, -INFINITY)
    for j in range(graph.n_states):
        for arc in range(graph.outgoing.first[j], graph.outgoing.first[j + 1]):
            matrix[j * stride + graph.outgoing.other[arc]] = graph.outgoing.weight[arc]
    return matrix
