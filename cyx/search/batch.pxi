# A whole batch in one call without the GIL, so that threads scale even on short sequences.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

# Above this size, and without matrices, the tight heuristic costs more than most searches do. So
# beta is tried first, with one prefix for each so many steps that the tight one would take.
cdef Py_ssize_t COSTLY_HEURISTIC = 1000
cdef double STEPS_PER_PREFIX = 2000.0


cdef struct Attempt:
    const double* scores      # (n_frames, n_columns)
    Py_ssize_t n_frames, n_columns
    bint is_proved
    Py_ssize_t first_label, stop_label  # where the answer is on the stack of labels, last first
    double log_prob, log_partition


@cython.final
cdef class Prover:
    """The first try at the best order, for one graph. It serves one thread at a time.

    Building it costs more than decoding a short sequence does, so it is kept between calls.
    """

    cdef Chain chain
    cdef Heuristic heuristic
    cdef AStar search
    cdef Stack attempts  # [sequence]
    cdef Stack labels    # ints: the answers of all the sequences
    cdef bint beta_first

    def __cinit__(self, Graph graph not None):
        self.chain = Chain(graph)
        self.heuristic = Heuristic(self.chain, True)
        self.search = AStar(self.heuristic, 1, INFINITY)
        self.attempts, self.labels = Stack(sizeof(Attempt)), Stack(sizeof(int))
        self.beta_first = is_costly(graph)

    def prove(self, list emissions, double budget, Py_ssize_t most_frames, tuple names):
        """Each sequence's (best order of names, log_prob, log partition); None if the first try
        proves nothing, or it has more than `most_frames`."""
        cdef Py_ssize_t i, count = len(emissions)
        self.attempts.size = self.labels.size = 0
        cdef Attempt* attempts = <Attempt*>self.attempts.push(count)
        cdef SignalTimer timer = new_timer()
        for i in range(count):
            read_scores(attempts + i, emissions[i])
            self.chain.graph.check_width(attempts[i].n_columns)
        with nogil:
            for i in range(count):
                attempts[i].is_proved = False
                if attempts[i].n_frames <= most_frames:
                    poll_signals(&timer, attempts[i].n_frames * (self.chain.graph.size + 64))
                    self.attempt(attempts + i, budget)
            self.search.tree.release_all()  # what grows with a sequence is not kept
            self.search.tree.memory.clear()
            self.heuristic.memory.clear()
            self.chain.memory.clear()
        return [self.proof(attempts + i, names) for i in range(count)]

    cdef inline int attempt(self, Attempt* attempt, double budget) except -1 nogil:
        self.chain.load(attempt.scores, attempt.n_frames, attempt.n_columns)
        attempt.is_proved = is_proved_at_once(self.search, self.beta_first, budget)
        if attempt.is_proved:
            attempt.first_label, attempt.log_partition = self.labels.size, self.chain.log_partition
            attempt.log_prob = min(self.search.nbest.pop_worst(self.labels), 0.0)
            attempt.stop_label = self.labels.size
        return 0

    cdef inline object proof(self, const Attempt* attempt, tuple names):
        cdef Py_ssize_t index
        if not attempt.is_proved:
            return None
        order = [
            names[(<int*>self.labels.data)[index]]
            for index in range(attempt.stop_label - 1, attempt.first_label - 1, -1)]
        return tuple(order), attempt.log_prob, attempt.log_partition


cdef int read_scores(Attempt* attempt, scores) except -1:
    # A typed memoryview would parse the array's format, which takes as long as several frames do.
    cdef Py_buffer view
    PyObject_GetBuffer(scores, &view, PyBUF_C_CONTIGUOUS)
    cdef bint is_matrix = view.ndim == 2 and view.itemsize == sizeof(double) and view.len > 0
    if is_matrix:
        attempt.scores = <const double*>view.buf
        attempt.n_frames, attempt.n_columns = view.shape[0], view.shape[1]
    PyBuffer_Release(&view)
    if not is_matrix:
        raise ValueError("scores must be doubles, (frames, columns)")
    return 0


def certified_results(list proofs, kind, tuple fields):
    """A `kind` of (order, log_prob, True, None, ...) for each proof, and None for each None."""
    rest = (True,) + (None,) * (len(fields) - 3)
    return [proof and new_frozen(kind, fields, (<tuple>proof)[:2] + rest) for proof in proofs]


def beta_budget(Chain chain not None):
    """How many prefixes to try with beta as the heuristic, before making the tight one; often 0."""
    return brief_budget(chain) if is_costly(chain.graph) else 0.0


cdef bint is_costly(Graph graph) except -1:
    return graph.size > COSTLY_HEURISTIC and not is_square(graph)


cdef bint is_proved_at_once(AStar search, bint beta_first, double budget) except -1 nogil:
    """Whether a first try proves the best order of what the search's chain now holds."""
    return search.tree.chain.is_usable() and (
        beta_first and proves(search, False, min(budget, brief_budget(search.tree.chain)))
        or proves(search, True, budget))


cdef inline double brief_budget(Chain chain) noexcept nogil:
    """Where a block makes each prefix cost a step for every state, that counts too."""
    return chain.n_frames * chain.graph.size / (
        STEPS_PER_PREFIX + (chain.graph.n_labels * 4 if chain.graph.n_blocks else 0))


cdef inline bint proves(AStar search, bint tight, double budget) except -1 nogil:
    search.tree.heuristic.load(tight)
    search.explore(budget, -INFINITY)
    return search.within_budget and search.is_precise()
