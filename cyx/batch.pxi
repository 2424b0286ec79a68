# A whole batch in one call without the GIL, so that threads scale even on short sequences.


cdef struct Job:
    const double* scores
    Py_ssize_t n_frames, first_label, stop_label
    double log_prob


def prove_each(Graph graph not None, list emissions, double budget, tuple names):
    """Each sequence's best (label names, log_prob); None where the first try proves nothing."""
    cdef Chain chain = Chain(graph)
    cdef Guide guide = Guide(chain, True)
    cdef Search search = Search(guide, 1, INFINITY)
    cdef Stack labels = Stack(sizeof(int))
    cdef Memory memory = Memory()
    cdef Py_ssize_t i, n_jobs = len(emissions)
    cdef Job* jobs = <Job*>memory.take(<double>n_jobs * sizeof(Job), True)
    cdef const double[:, ::1] scores
    cdef Pulse pulse = new_pulse()
    for i in range(n_jobs):
        scores = emissions[i]
        jobs[i].scores, jobs[i].n_frames = &scores[0, 0], scores.shape[0]
        jobs[i].first_label = -1
    with nogil:
        for i in range(n_jobs):
            beat(&pulse, jobs[i].n_frames * (graph.n_arcs + 64))
            chain.load(jobs[i].scores, jobs[i].n_frames)
            if not chain.is_usable():
                continue
            guide.load(True)
            search.explore(budget, -INFINITY)
            if search.within_budget and search.is_precise():
                jobs[i].first_label = labels.size
                jobs[i].log_prob = min(search.leaders.pop_worst(labels), 0.0)
                jobs[i].stop_label = labels.size
    proofs = [None] * n_jobs
    for i in range(n_jobs):
        if jobs[i].first_label >= 0:
            indices = reversed_list(labels, jobs[i].first_label, jobs[i].stop_label)
            proofs[i] = tuple([names[index] for index in indices]), jobs[i].log_prob
    return proofs
