# A lexicon's boost gives words a weight above 1, which the heuristic does not allow for. G_t bounds
# their product after a delimiter that opens at frame t or later. A small search a frame finds it:
#     G_t = max(G_{t+1}, max_word weight(word) Σ_u P(word, then a delimiter at u) U_u G_u / U_t)
# So G rises only where such a word is likely.

cdef double BOOST_BUDGET = 100.0  # prefixes for one frame and state; past it their bounds are taken
cdef double BOOST_MARGIN = 1e-10  # for rounding, and for what that many supports drop


def bound_boosts(Heuristic heuristic not None, Trie trie not None):
    """log G, shape (T + 1,)."""
    result = np.zeros(heuristic.chain.n_frames + 1)
    cdef double[::1] log_boost = result
    cdef Expander expander = Expander(heuristic, INFINITY, trie, result)
    cdef PrefixTree tree = expander.tree
    cdef Prefix* prefix
    cdef Py_ssize_t t
    cdef int state
    cdef double best
    with nogil:
        tree.start()
        for t in range(heuristic.chain.n_frames - 1, -1, -1):
            best = log_boost[t] = log_boost[t + 1]
            for state in range(heuristic.graph.n_states):
                if heuristic.graph.label[state] == trie.delimiter:
                    tree.release_all()
                    tree.spent = 0.0
                    tree.log_cutoff = LOG_SUPPORT_CUTOFF - trie.log_best[ROOT]
                    prefix = tree.open_at(state, t)
                    tree.log_cutoff = LOG_SUPPORT_CUTOFF + best
                    if prefix:
                        best = best_through_word(expander, prefix, best)
            log_boost[t] = best + BOOST_MARGIN
    return result


cdef double best_through_word(Expander expander, Prefix* prefix, double best) except -1.0 nogil:
    """A bound on the sentences that start with a part of one word, or `best` if that is more."""
    cdef Prefix* child
    cdef Py_ssize_t cell
    cdef const double* log_boost = &expander.log_boost[0]
    cdef double mean_boost
    best = larger(best, expander.score(prefix))
    expander.bound_children(prefix)
    while expander.best_child_bound(prefix) > best + BOOST_MARGIN / 2:
        if expander.tree.spent > BOOST_BUDGET:
            return expander.best_child_bound(prefix)
        child = expander.make_best_child(prefix)
        if child and child.node != ROOT:
            best = best_through_word(expander, child, best)
        elif child:
            mean_boost = 0.0  # relative to the first frame's, which is the greatest
            for cell in range((child.entry_stop - child.first) * child.width):
                mean_boost += child.entry_share[cell] * exp(
                    log_boost[child.first + cell // child.width] - log_boost[child.first])
            best = larger(best, child.log_bound + log_boost[child.first] + log(mean_boost))
    return best
