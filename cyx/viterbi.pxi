# The best single path: a baseline, and the way to find where an impossible input goes wrong.

from libc.float cimport DBL_MAX


def best_path(Graph graph not None, const double[:, ::1] scores):
    """The best path's states and log score. `graph` must be in logarithms.

    If there is no path: None, and the first frame that none reaches (T if it is the end).
    """
    cdef Py_ssize_t t, k, arc, n = graph.n_states, n_frames = scores.shape[0]
    cdef Py_ssize_t unreached = n_frames
    cdef Arcs arcs = graph.incoming
    cdef Memory memory = Memory()
    cdef unsigned short* came_from = <unsigned short*>memory.take(2.0 * n_frames * n, False)
    cdef double* best = memory.doubles(n)
    cdef double* before = memory.doubles(n)
    cdef double score, leader, top, shift
    cdef double total = graph.log_scale * (1 if graph.n_steps > 1 else n_frames - 1)
    cdef int source = 0
    cdef Pulse pulse = new_pulse()
    result = np.empty(n_frames, dtype=np.intc)
    cdef int[::1] path = result
    with nogil:
        # best_t(k) = scores_t(k) + max_j (best_{t-1}(j) + A_{t-1}(j, k))
        for t in range(n_frames):
            best, before = before, best
            top, shift = -INFINITY, -DBL_MAX
            for k in range(n):  # a huge score common to a frame must not swamp all that follows
                shift = larger(shift, scores[t, k])
            total += shift
            for k in range(n):
                leader = graph.start[k] if t == 0 else -INFINITY
                for arc in range(arcs.first[k], arcs.first[k + 1] if t else 0):
                    score = before[arcs.other[arc]] + arcs.weight[(t - 1) * graph.step + arc]
                    source = arcs.other[arc] if score > leader else source
                    leader = larger(score, leader)
                best[k], came_from[t * n + k] = leader + (scores[t, k] - shift), source
                top = larger(top, best[k])
            if top == -INFINITY:
                unreached = t
                break
            beat(&pulse, graph.n_arcs + n)
        top = -INFINITY
        for k in range(n):
            if best[k] + graph.end[k] > top:
                top, source = best[k] + graph.end[k], k
        if top > -INFINITY:
            for t in range(n_frames - 1, -1, -1):
                path[t], source = source, came_from[t * n + source]
    if top == -INFINITY:
        return None, unreached
    return result, top + total
