# A rank-one block holds all the moves from its tails to its heads, except between equal keys:
#     A(j, k) = weight of tail j * weight of head k, if key(j) ≠ key(k)
# A port is a tail or a head. Applying a block costs one step a port, where its arcs would cost one
# a pair. That is how sticky and absent transitions take O(M) a frame.


cdef struct Ports:
    const Port* at
    Py_ssize_t count


cdef struct Block:
    Ports tails    # sorted by group; equal keys are adjacent
    Ports heads    # sorted by key
    bint opens     # whether its moves open a segment; if not, they are all silent


cdef struct Column:
    # One number for each port's state, at values[state * step]; or by slot, if step is BY_SLOT.
    double* values
    Py_ssize_t step


cdef enum:
    BY_SLOT = 0


cdef inline Column column_at(const double* values, Py_ssize_t step) noexcept nogil:
    cdef Column column
    column.values, column.step = <double*>values, step
    return column


cdef inline double* cell_of(Column column, const Port* port) noexcept nogil:
    return column.values + (port.slot if column.step == BY_SLOT else port.state * column.step)


cdef void apply_block(
    bint logs, const Block* block, bint forward, Column given, Column out, double* by_key
) noexcept nogil:
    """out += given · A, or A · given if not `forward`. `by_key` is all zero, before and after."""
    cdef Ports near = block.tails if forward else block.heads
    cdef Ports far = block.heads if forward else block.tails
    cdef const Port* port
    cdef Py_ssize_t i
    cdef int heaviest = 0
    cdef double most = zero(logs), others = zero(logs), sent = zero(logs), total
    # Each far port gets the total less its own key's part. The subtraction cancels only if that
    # part is most of the total, which holds for at most one key, so its complement is summed apart.
    for i in range(near.count):
        port = near.at + i
        sent = plus(logs, sent, times(logs, port.weight, cell_of(given, port)[0]))
        if i + 1 < near.count and port[1].key == port.key:
            continue
        by_key[port.key] = sent
        if sent > most:
            most, sent, heaviest = sent, most, port.key
        others, sent = plus(logs, others, sent), zero(logs)
    total = plus(logs, most, others)
    for i in range(far.count):
        port = far.at + i
        sent = others if port.key == heaviest else minus(logs, total, by_key[port.key])
        cell_of(out, port)[0] = plus(logs, cell_of(out, port)[0], times(logs, port.weight, sent))
    for i in range(near.count):
        by_key[near.at[i].key] = zero(logs)


cdef struct TopTwo:
    # The maximum, and the maximum under any other key. They give the maximum that excludes any key.
    double value[2]
    const Port* port[2]  # NULL while there is none


cdef inline TopTwo no_top_two(double nothing) noexcept nogil:
    cdef TopTwo top_two
    top_two.value[0] = top_two.value[1] = nothing
    top_two.port[0] = top_two.port[1] = NULL
    return top_two


cdef inline void offer_port(TopTwo* top_two, const Port* port, double value) noexcept nogil:
    if value <= top_two.value[1]:
        return
    cdef int rank = rank_for(top_two, port.key)
    if value > top_two.value[0]:
        if rank == 0:
            top_two.value[1], top_two.port[1] = top_two.value[0], top_two.port[0]
        top_two.value[0], top_two.port[0] = value, port
    elif rank == 0:
        top_two.value[1], top_two.port[1] = value, port


cdef inline int rank_for(const TopTwo* top_two, int key) noexcept nogil:
    """The index of the maximum that excludes this key."""
    return top_two.port[0] != NULL and top_two.port[0].key == key


cdef TopTwo best_ports(bint logs, Ports ports, Column scores) noexcept nogil:
    """The top two of log(weight) + score."""
    cdef TopTwo top_two = no_top_two(-INFINITY)
    cdef const Port* port
    cdef Py_ssize_t i
    for i in range(ports.count):
        port = ports.at + i
        offer_port(&top_two, port, to_log(logs, port.weight) + cell_of(scores, port)[0])
    return top_two


cdef inline Py_ssize_t first_with_key(Ports heads, int key) noexcept nogil:
    cdef Py_ssize_t low = 0, high = heads.count, middle
    while low < high:
        middle = (low + high) // 2
        if heads.at[middle].key < key:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline Ports heads_of_label(const Block* block, int label) noexcept nogil:
    """The heads through which an opening block opens this label."""
    cdef Py_ssize_t first = first_with_key(block.heads, label + 1)
    cdef Ports heads
    heads.at, heads.count = block.heads.at + first, first_with_key(block.heads, label + 2) - first
    return heads
