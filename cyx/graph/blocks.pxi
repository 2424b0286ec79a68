# A hub stands for all the moves from its tails to its heads, but for those between equal keys:
#     A(j, k) = weight of tail j * weight of head k, if key(j) ≠ key(k)
# Crossing it costs one step a port, where its arcs would cost one a pair. That is how sticky and
# absent transitions take O(M) a frame.


cdef struct Ports:
    const Port* at
    Py_ssize_t count


cdef struct Hub:
    Ports tails    # sorted by the group that each belongs to; equal keys stand together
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


cdef void cross(
    bint logs, const Hub* hub, bint forward, Column given, Column out, double* by_key
) noexcept nogil:
    """Add to `out` what `given` sends over the hub. `by_key` is all zero, before and after."""
    cdef Ports near = hub.tails if forward else hub.heads
    cdef Ports far = hub.heads if forward else hub.tails
    cdef const Port* port
    cdef Py_ssize_t i
    cdef int heaviest = 0
    cdef double most = zero(logs), others = zero(logs), sent = zero(logs), total
    # Each far port gets the total less its own key's part. That loses no digits unless the part is
    # most of the total, so the others are summed apart from the one key where it can be.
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
    # The highest of some values, and the highest under any other key: between them, the best that
    # is open to every key.
    double value[2]
    const Port* port[2]  # NULL while there is none


cdef inline TopTwo no_top_two(double nothing) noexcept nogil:
    cdef TopTwo top_two
    top_two.value[0] = top_two.value[1] = nothing
    top_two.port[0] = top_two.port[1] = NULL
    return top_two


cdef inline void contend(TopTwo* top_two, const Port* port, double value) noexcept nogil:
    if value <= top_two.value[1]:
        return
    cdef int place = place_for(top_two, port.key)
    if value > top_two.value[0]:
        if place == 0:
            top_two.value[1], top_two.port[1] = top_two.value[0], top_two.port[0]
        top_two.value[0], top_two.port[0] = value, port
    elif place == 0:
        top_two.value[1], top_two.port[1] = value, port


cdef inline int place_for(const TopTwo* top_two, int key) noexcept nogil:
    """The highest place that is not held under this key."""
    return top_two.port[0] != NULL and top_two.port[0].key == key


cdef TopTwo best_ports(bint logs, Ports ports, Column scores) noexcept nogil:
    """The top two of log(weight) + score."""
    cdef TopTwo top_two = no_top_two(-INFINITY)
    cdef const Port* port
    cdef Py_ssize_t i
    for i in range(ports.count):
        port = ports.at + i
        contend(&top_two, port, to_log(logs, port.weight) + cell_of(scores, port)[0])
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


cdef inline Ports heads_of_label(const Hub* hub, int label) noexcept nogil:
    """Those through which an opening hub opens this label."""
    cdef Py_ssize_t first = first_with_key(hub.heads, label + 1)
    cdef Ports heads
    heads.at, heads.count = hub.heads.at + first, first_with_key(hub.heads, label + 2) - first
    return heads
