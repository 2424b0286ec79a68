# Words of weight above 1 can lift a sentence over the guide's bound. For a delimiter that opens at
# frame t or later, G_t bounds by what factor. From the last frame back, a small search finds it:
#     G_t = max(G_{t+1}, max_word weight(word) Σ_u P(word, then a delimiter at u) U_u G_u / U_t)
# So G rises only where such a word is likely to stand.

cdef double GAIN_BUDGET = 100.0  # prefixes for one frame and state; past it their bounds are taken
cdef double GAIN_MARGIN = 1e-10  # for rounding, and for what that many windows drop


def bound_gains(Guide guide not None, Trie trie not None):
    """log G, shape (T + 1,)."""
    result = np.zeros(guide.chain.n_frames + 1)
    cdef double[::1] log_gain = result
    cdef Walk walk = Walk(guide, INFINITY, trie, result)
    cdef Trellis trellis = walk.trellis
    cdef Prefix* prefix
    cdef Py_ssize_t t
    cdef int state
    cdef double best
    with nogil:
        trellis.start()
        for t in range(guide.chain.n_frames - 1, -1, -1):
            best = log_gain[t] = log_gain[t + 1]
            for state in range(guide.graph.n_states):
                if guide.graph.label[state] == trie.delimiter:
                    trellis.release_all()
                    trellis.spent = 0.0
                    trellis.log_cut = LOG_WINDOW_CUT - trie.log_best[ROOT]
                    prefix = trellis.open_at(state, t)
                    trellis.log_cut = LOG_WINDOW_CUT + best
                    if prefix:
                        best = best_through_word(walk, prefix, best)
            log_gain[t] = best + GAIN_MARGIN
    return result


cdef double best_through_word(Walk walk, Prefix* prefix, double best) except -1.0 nogil:
    """A bound on the sentences that start with a part of one word, or `best` if that is more."""
    cdef Prefix* child
    cdef Py_ssize_t cell
    cdef double mean_gain
    best = larger(best, walk.score(prefix))
    walk.bound_children(prefix)
    while walk.best_child_bound(prefix) > best + GAIN_MARGIN / 2:
        if walk.trellis.spent > GAIN_BUDGET:
            return walk.best_child_bound(prefix)
        child = walk.make_best_child(prefix)
        if child and child.node != ROOT:
            best = best_through_word(walk, child, best)
        elif child:
            mean_gain = 0.0  # relative to the first frame's, which is the greatest
            for cell in range((child.entry_stop - child.first) * child.width):
                mean_gain += child.entry_share[cell] * exp(
                    walk.log_gain[child.first + cell // child.width] - walk.log_gain[child.first])
            best = larger(best, child.log_bound + walk.log_gain[child.first] + log(mean_gain))
    return best
