# A whole batch in one call without the GIL, so that threads scale even on short sequences.

# On a graph of this size that no matrix suits, the tight guide costs more than most searches do. So
# beta is tried first, with one prefix for each so many steps that the tight one would take.
cdef Py_ssize_t COSTLY_GUIDE = 1000
cdef double STEPS_PER_PREFIX = 2000.0


cdef struct Attempt:
    const double* scores      # (n_frames, n_columns)
    Py_ssize_t n_frames, n_columns
    bint is_proved
    Py_ssize_t first_label, stop_label  # where the answer is on the stack of labels, last first
    double log_prob, log_partition


def prove_each(Graph graph not None, list emissions, double budget, tuple names):
    """Each sequence's (best order of names, log_prob, log partition), or None if the first try
    proves nothing."""
    cdef Chain chain = Chain(graph)
    cdef Guide guide = Guide(chain, True)
    cdef Search search = Search(guide, 1, INFINITY)
    cdef Stack labels = Stack(sizeof(int))
    cdef Memory memory = Memory()
    cdef Py_ssize_t i, place, count = len(emissions)
    cdef Attempt* attempts = <Attempt*>memory.take(<double>count * sizeof(Attempt), True)
    cdef Attempt* attempt
    cdef const double[:, ::1] scores
    cdef bint beta_first = is_costly(guide)
    cdef Pulse pulse = new_pulse()
    for i in range(count):
        scores, attempt = emissions[i], attempts + i
        graph.check_width(scores.shape[1])
        attempt.scores = &scores[0, 0]
        attempt.n_frames, attempt.n_columns = scores.shape[0], scores.shape[1]
    with nogil:
        for i in range(count):
            attempt = attempts + i
            beat(&pulse, attempt.n_frames * (graph.size + 64))
            chain.load(attempt.scores, attempt.n_frames, attempt.n_columns)
            attempt.is_proved = is_proved_at_once(search, beta_first, budget)
            if attempt.is_proved:
                attempt.first_label, attempt.log_partition = labels.size, chain.log_partition
                attempt.log_prob = min(search.leaders.pop_worst(labels), 0.0)
                attempt.stop_label = labels.size
    proofs = [None] * count
    for i in range(count):
        attempt = attempts + i
        if attempt.is_proved:
            order = [
                names[(<int*>labels.data)[place]]
                for place in range(attempt.stop_label - 1, attempt.first_label - 1, -1)]
            proofs[i] = tuple(order), attempt.log_prob, attempt.log_partition
    return proofs


cdef bint is_costly(Guide guide):
    return guide.graph.size > COSTLY_GUIDE and not isinstance(guide.outlook, Square)


cdef bint is_proved_at_once(Search search, bint beta_first, double budget) except -1 nogil:
    """Whether a first try proves the best order of what the search's chain now holds."""
    return search.trellis.chain.is_usable() and (
        beta_first and proves(search, False, min(budget, brief_budget(search.trellis.chain)))
        or proves(search, True, budget))


cdef inline double brief_budget(Chain chain) noexcept nogil:
    """Where a hub makes each prefix cost a step for every state, that counts too."""
    return chain.n_frames * chain.graph.size / (
        STEPS_PER_PREFIX + (chain.graph.n_labels * 4 if chain.graph.n_hubs else 0))


cdef inline bint proves(Search search, bint tight, double budget) except -1 nogil:
    search.trellis.guide.load(tight)
    search.explore(budget, -INFINITY)
    return search.within_budget and search.is_precise()
