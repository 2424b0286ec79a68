# Exact draws: ancestral sampling of the posterior chain, recording each label that opens.

# Most draws leave the same states at the same frames, so up to this many exits are cached.
cdef double KEPT_EXITS = 2.0 ** 16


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
    cdef Py_ssize_t half, chosen = 0
    while n > 1:
        half = n // 2
        chosen += half * (running[chosen + half - 1] < target)
        n -= half
    return chosen


cdef struct Exits:
    # The moves out of a state after a frame, other than its silent self-loop.
    Py_ssize_t frame, state, count
    double* running  # [count]: the running sum of their weights
    int* target      # [count]: the state reached: doubled, plus one if the move opens


def draw(Chain chain not None, Py_ssize_t n_draws, uint64_t seed):
    """Sequences of label indices, each as the bytes of an array of C ints."""
    cdef Memory memory = Memory()
    cdef Stack labels = Stack(sizeof(int))
    cdef Py_ssize_t i
    # Counted with the Python objects that they become.
    check_room(160.0 * n_draws)
    cdef Py_ssize_t* ends = memory.offsets(n_draws + 1)
    cdef Graph graph = chain.graph
    cdef double most = 2.0 * graph.n_states + graph.n_ports  # ways out of one state
    cdef Py_ssize_t n_lists = 1  # a power of two
    while n_lists < chain.n_frames and 2 * n_lists * most <= KEPT_EXITS:
        n_lists *= 2
    cdef Exits* lists = <Exits*>memory.take((n_lists + 1.0) * sizeof(Exits), False)
    cdef double* running = memory.doubles((n_lists + 1) * most)
    cdef int* targets = <int*>memory.take((n_lists + 1) * most * sizeof(int), False)
    for i in range(n_lists + 1):
        lists[i].frame = -1
        lists[i].running = running + i * <Py_ssize_t>most
        lists[i].target = targets + i * <Py_ssize_t>most
    list_starts(chain, lists + n_lists)
    cdef SignalTimer timer = new_timer()
    with nogil:
        for i in range(n_draws):
            draw_one(chain, labels, lists, n_lists, &seed)
            ends[i + 1] = labels.size * sizeof(int)
            if i == 0:
                check_room((160.0 + 20.0 * labels.size) * n_draws)
            poll_signals(&timer, 8 * chain.n_frames + graph.n_states + 64)
    return [labels.data[ends[i]:ends[i + 1]] if labels.size else b"" for i in range(n_draws)]


cdef int draw_one(
    Chain chain, Stack labels, Exits* lists, Py_ssize_t n_lists, uint64_t* state
) except -1 nogil:
    """`lists` are the exits last wanted at each frame, modulo `n_lists`, and then the starts."""
    cdef Py_ssize_t t = 0, j, chosen, last = chain.n_frames - 1
    cdef Exits* exits = lists + n_lists
    j = pick(exits.running, chain.graph.n_states, state)
    if chain.graph.label[j] != IGNORED:
        (<int*>labels.push(1))[0] = chain.graph.label[j]
    while True:
        if chain.graph.logs:  # apart, so that each is compiled for its own kind of number
            t = end_of_stay(True, chain, t, j, uniform(state))
        else:
            t = end_of_stay(False, chain, t, j, uniform(state))
        if t == last:
            return 0
        exits = lists + (t & (n_lists - 1))
        if exits.frame != t or exits.state != j:
            list_exits(chain, t, j, exits)
        t += 1
        if exits.count:  # else only rounding ended the stay
            chosen = exits.target[pick(exits.running, exits.count, state)]
            j = chosen // 2
            if chosen % 2:
                (<int*>labels.push(1))[0] = chain.graph.label[j]


cdef inline Py_ssize_t end_of_stay(
    bint logs, Chain chain, Py_ssize_t t, Py_ssize_t j, double chance
) noexcept nogil:
    """The last frame of a stay in j that has reached frame t, given a uniform number."""
    cdef Py_ssize_t stride = chain.graph.stride, step = chain.graph.step, last = chain.n_frames - 1
    if chain.graph.stay[j] < 0:
        return t
    cdef const double* weight = chain.graph.outgoing.weight + chain.graph.stay[j]
    cdef const double* emission = chain.emission + j
    cdef const double* beta = chain.beta + j
    cdef double stayed = one(logs), target = times(logs, from_plain(logs, chance), beta[t * stride])
    # P(still in j at t) = stayed_t beta_t(j) / beta(j) at the first frame
    while t < last:
        stayed = times(logs, stayed, times(logs, emission[t * stride], weight[t * step]))
        if times(logs, stayed, beta[(t + 1) * stride]) < target:
            break
        t += 1
    return t


cdef void list_starts(Chain chain, Exits* starts) noexcept nogil:
    """Fill only `running`, by state."""
    cdef bint logs = chain.graph.logs
    cdef double total = 0.0
    cdef Py_ssize_t j
    for j in range(chain.graph.n_states):
        total += to_plain(logs, times(logs, chain.first_alpha, chain.beta[j]))
        starts.running[j] = total


cdef void list_exits(Chain chain, Py_ssize_t t, int j, Exits* exits) noexcept nogil:
    """Fill `exits` for state j after frame t. There are none if none has any weight."""
    cdef bint logs = chain.graph.logs
    cdef const Arcs* arcs = &chain.graph.outgoing
    cdef const double* beta = chain.beta + (t + 1) * chain.graph.stride
    cdef const double* weight = arcs.weight + t * chain.graph.step
    cdef const Py_ssize_t* subblocks = chain.graph.first_subblock + chain.graph.grouping.group_of[j]
    cdef const Block* subblock
    cdef const Port* tail
    cdef const Port* head
    cdef Py_ssize_t arc, number, way_in, i, count = 0
    cdef double total = 0.0, scale = chain.ahead(t, j) if logs else 1.0, onward
    for arc in range(arcs.first[j], arcs.first[j + 1]):
        if arc != chain.graph.stay[j]:
            onward = times(logs, weight[arc], beta[arcs.other[arc]])
            total += exp(onward - scale) if logs else onward
            exits.running[count] = total
            exits.target[count] = 2 * arcs.other[arc] + (arc >= arcs.opening[j])
            count += 1
    for number in range(subblocks[0], subblocks[1]):
        subblock = chain.graph.subblocks + number
        for way_in in range(subblock.tails.count):
            tail = subblock.tails.at + way_in
            for i in range(subblock.heads.count if tail.state == j else 0):
                head = subblock.heads.at + i
                if head.key != tail.key:
                    onward = times(logs, times(logs, tail.weight, head.weight), beta[head.state])
                    total += exp(onward - scale) if logs else onward
                    exits.running[count] = total
                    exits.target[count] = 2 * head.state + subblock.opens
                    count += 1
    exits.frame, exits.state, exits.count = t, j, count if total > 0 else 0
