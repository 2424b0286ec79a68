# Exact draws: walks of the posterior chain that note each label they open.

from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """A number in (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return (<long long>((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0


cdef inline Py_ssize_t pick(const double* running, Py_ssize_t n, uint64_t* state) noexcept nogil:
    """An index drawn in proportion to weights, given their running sums."""
    cdef double target = uniform(state) * running[n - 1]
    cdef Py_ssize_t i, chosen = 0
    for i in range(n - 1):
        chosen += running[i] < target
    return chosen


def draw(Chain chain not None, Py_ssize_t n_draws, uint64_t seed):
    """Sequences of label indices, each as the bytes of an array of C ints."""
    cdef Memory memory = Memory()
    cdef Stack labels = Stack(sizeof(int))
    cdef Py_ssize_t i
    # Counted with the Python objects that they become.
    check_room(160.0 * n_draws)
    cdef Py_ssize_t* ends = memory.offsets(n_draws + 1)
    cdef double* running = memory.doubles(chain.graph.n_states)
    cdef Pulse pulse = new_pulse()
    with nogil:
        for i in range(n_draws):
            walk(chain, labels, running, &seed)
            ends[i + 1] = labels.size * sizeof(int)
            if i == 0:
                check_room((160.0 + 20.0 * labels.size) * n_draws)
            beat(&pulse, 8 * chain.n_frames + 64)
    return [labels.data[ends[i]:ends[i + 1]] if labels.size else b"" for i in range(n_draws)]


cdef int walk(Chain chain, Stack labels, double* running, uint64_t* state) except -1 nogil:
    cdef bint logs = chain.graph.logs
    cdef Arcs arcs = chain.graph.outgoing
    cdef Py_ssize_t stride = chain.graph.stride, step = chain.graph.step, last = chain.n_frames - 1
    cdef Py_ssize_t t = 0, j, arc, stay, n_arcs
    cdef double total = 0.0, target, stayed, weight, unit
    for j in range(chain.graph.n_states):
        total += to_plain(logs, times(logs, chain.first_alpha, chain.beta[j]))
        running[j] = total
    j = pick(running, chain.graph.n_states, state)
    if chain.graph.label[j] != IGNORED:
        (<int*>labels.push(1))[0] = chain.graph.label[j]
    while True:
        # One number decides how long j lasts: P(still in j at t) = stayed_t beta_t(j) / beta(j).
        stay, stayed = chain.graph.stay[j], one(logs)
        target = times(logs, from_plain(logs, uniform(state)), chain.beta[t * stride + j])
        while stay >= 0 and t < last:
            stayed = times(logs, stayed, times(
                logs, chain.emission[t * stride + j], arcs.weight[t * step + stay]))
            if times(logs, stayed, chain.beta[(t + 1) * stride + j]) < target:
                break
            t += 1
        if t == last:
            return 0
        total, n_arcs = 0.0, arcs.first[j + 1] - arcs.first[j]
        unit = chain.ahead(t, j) if logs else 1.0
        for arc in range(arcs.first[j], arcs.first[j + 1]):
            weight = times(
                logs, arcs.weight[t * step + arc], chain.beta[(t + 1) * stride + arcs.other[arc]])
            total += 0.0 if arc == stay else exp(weight - unit) if logs else weight
            running[arc - arcs.first[j]] = total
        t += 1
        if total > 0:  # else only rounding ended the stay
            arc = arcs.first[j] + pick(running, n_arcs, state)
            if arc >= arcs.opening[j]:
                (<int*>labels.push(1))[0] = chain.graph.label[arcs.other[arc]]
            j = arcs.other[arc]
