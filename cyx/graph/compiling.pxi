# From a topology's lists of arcs and ports to a Graph's layouts, and from scores to weights.


cdef Ports read_blocks(Graph graph, blocks) except *:
    """Lay out the blocks, and return all their tails, whose `weight` is still a log-score."""
    cdef Ports tails, heads
    tails.at, tails.count = NULL, 0
    if blocks is None:
        return tails
    cdef const unsigned char[::1] opens = blocks[0]
    cdef Py_ssize_t i, number
    cdef Block* block
    cdef double taken_out
    graph.n_blocks = opens.shape[0]
    graph.blocks = <Block*>graph.memory.take(<double>graph.n_blocks * sizeof(Block), True)
    tails, heads = read_ports(graph, blocks[1], True), read_ports(graph, blocks[2], False)
    graph.n_ports = tails.count + heads.count
    for number in range(graph.n_blocks):
        block = graph.blocks + number
        block.opens, taken_out = opens[number], weigh_ports(graph, block.heads, NULL, NULL, 0)
        for i in range(block.tails.count):
            (<Port*>block.tails.at)[i].weight += taken_out
    return tails


cdef Ports read_ports(Graph graph, fields, bint are_tails) except *:
    cdef const Py_ssize_t[::1] block = fields[0], state = fields[1], key = fields[2]
    cdef const double[::1] score = fields[3]
    cdef Port* at = <Port*>graph.memory.take(<double>block.shape[0] * sizeof(Port), False)
    cdef Ports* side
    cdef Ports ports
    cdef Py_ssize_t i
    for i in range(block.shape[0]):
        at[i].state, at[i].slot = state[i], graph.grouping.slot[state[i]]
        at[i].key, at[i].weight = key[i] + 1, score[i]
        graph.n_keys = max(graph.n_keys, key[i] + 2)
        side = &graph.blocks[block[i]].tails if are_tails else &graph.blocks[block[i]].heads
        side.at = at + i - side.count
        side.count += 1
    ports.at, ports.count = at, block.shape[0]
    return ports


cdef double weigh_ports(
    Graph graph, Ports ports, const double* arc_scores, double* arc_weights, Py_ssize_t n_arcs
) except? -1:
    """Turn the scores of the ports, and of any arcs, into weights on one scale, and return that."""
    cdef Py_ssize_t i, count = n_arcs + ports.count, room = padded(graph.rows, count)
    if count == 0:
        return 0.0
    cdef Memory memory = Memory()
    cdef double* scores = memory.doubles(2 * room)
    cdef double* weights = scores + room
    for i in range(count):
        scores[i] = arc_scores[i] if i < n_arcs else ports.at[i - n_arcs].weight
    cdef double taken_out = graph.rows.load_scores(weights, count, scores, room, 1)
    for i in range(count):
        if scores[i] == -INFINITY:  # not rounded up, so that it stays forbidden
            weights[i] = zero(graph.logs)
        if i < n_arcs:
            arc_weights[i] = weights[i]
        else:
            (<Port*>ports.at)[i - n_arcs].weight = weights[i]
    return taken_out


cdef int read_arcs(Graph graph, Memory scratch, arcs, Ports tails) except -1:
    cdef const Py_ssize_t[::1] source = arcs[0], target = arcs[1]
    cdef const unsigned char[::1] opens = arcs[2]
    cdef const double[:, ::1] scores = arcs[3]
    cdef Py_ssize_t j, t, arc, n_arcs = 0, n_given = source.shape[0]
    cdef Py_ssize_t* allowed = scratch.offsets(n_given)
    cdef double* weights = scratch.doubles(n_given)
    cdef SignalTimer timer = new_timer()
    graph.n_steps = scores.shape[0]
    for arc in range(n_given):
        if graph.n_steps > 1 or scores[0, arc] > -INFINITY:
            allowed[n_arcs] = arc
            n_arcs += 1
    graph.n_arcs, graph.step = n_arcs, n_arcs if graph.n_steps > 1 else 0
    check_room(n_arcs * (32.0 + 16.0 * graph.n_steps))
    allocate_arcs(graph, &graph.outgoing)
    allocate_arcs(graph, &graph.incoming)
    # A radix sort: each pass is stable, which leaves the far ends ascending.
    cdef Py_ssize_t* into = sort_arcs(
        graph, &graph.incoming, scratch, allowed, target, source, opens)
    cdef Py_ssize_t* out = sort_arcs(graph, &graph.outgoing, scratch, into, source, target, opens)
    into = sort_arcs(graph, &graph.incoming, scratch, out, target, source, opens)
    graph.weakest = n_arcs == <Py_ssize_t>graph.n_states ** 2 and graph.n_steps > 1
    for t in range(graph.n_steps if n_arcs + tails.count else 0):
        graph.log_scale += weigh_ports(
            graph, tails, &scores[t, 0] if n_given else NULL, weights, n_given)
        for arc in range(n_arcs):
            graph.outgoing.weight[t * graph.step + arc] = weights[out[arc]]
            graph.incoming.weight[t * graph.step + arc] = weights[into[arc]]
            graph.weakest = min(graph.weakest, weights[out[arc]])
        poll_signals(&timer, n_arcs)
    graph.stay = graph.memory.offsets(graph.n_states)
    for j in range(graph.n_states):
        graph.stay[j] = -1
        for arc in range(graph.outgoing.first[j], graph.outgoing.opening[j]):
            if graph.outgoing.other[arc] == j:
                graph.stay[j] = arc
    return split_blocks(graph, scratch) if graph.n_blocks else 0


cdef int allocate_arcs(Graph graph, Arcs* arcs) except -1:
    arcs.first = graph.memory.offsets(graph.n_states + 1)
    arcs.opening = graph.memory.offsets(graph.n_states)
    arcs.other = graph.memory.zeros(graph.n_arcs)
    arcs.weight = graph.memory.doubles(<double>graph.n_arcs * graph.n_steps)
    return 0


cdef Py_ssize_t* sort_arcs(
    Graph graph, Arcs* arcs, Memory scratch, const Py_ssize_t* given, const Py_ssize_t[::1] near,
    const Py_ssize_t[::1] far, const unsigned char[::1] opens,
) except NULL:
    """Counting-sort the given arcs by their near end, and return the original index of each."""
    # cursor[2j] and cursor[2j+1] run through j's silent and opening arcs.
    cdef Py_ssize_t* cursor = scratch.offsets(2 * graph.n_states + 1)
    cdef Py_ssize_t* numbers = scratch.offsets(graph.n_arcs)
    cdef Py_ssize_t* place
    cdef Py_ssize_t i, j
    for i in range(graph.n_arcs):
        cursor[2 * near[given[i]] + opens[given[i]] + 1] += 1
    for j in range(graph.n_states):
        cursor[2 * j + 1] += cursor[2 * j]
        cursor[2 * j + 2] += cursor[2 * j + 1]
        arcs.opening[j], arcs.first[j + 1] = cursor[2 * j + 1], cursor[2 * j + 2]
    for i in range(graph.n_arcs):
        place = cursor + 2 * near[given[i]] + opens[given[i]]
        numbers[place[0]], arcs.other[place[0]] = given[i], far[given[i]]
        place[0] += 1
    return numbers


cdef int split_blocks(Graph graph, Memory scratch) except -1:
    cdef Block* subblocks = <Block*>scratch.take(<double>graph.n_ports * sizeof(Block), False)
    cdef int* group_of = scratch.zeros(graph.n_ports)
    cdef int* numbers = scratch.zeros(graph.n_ports)
    cdef Py_ssize_t block, i
    cdef int group, count = 0
    cdef Ports tails
    for block in range(graph.n_blocks):
        tails = graph.blocks[block].tails
        for i in range(tails.count):
            group = graph.grouping.group_of[tails.at[i].state]
            if i == 0 or group != group_of[count - 1]:
                subblocks[count] = graph.blocks[block]
                subblocks[count].tails.at, subblocks[count].tails.count = tails.at + i, 0
                group_of[count], numbers[count] = group, count
                graph.first_subblock[group + 1] += 1
                count += 1
            subblocks[count - 1].tails.count += 1
    numbers = sorted_by(scratch, group_of, graph.grouping.n_groups, numbers, count)
    graph.subblocks = <Block*>graph.memory.take(<double>count * sizeof(Block), False)
    for i in range(count):
        graph.subblocks[i] = subblocks[numbers[i]]
    for group in range(graph.grouping.n_groups):
        graph.first_subblock[group + 1] += graph.first_subblock[group]
    return 0
