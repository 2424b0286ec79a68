# After a prefix of the output, the chain can only be in a few states: those of its last label and
# the ignored ones, at the grammar node that the prefix has reached. They are its group.

cdef enum:
    IGNORED = -1  # the label of a state that adds nothing to the output


cdef struct Group:
    int label           # IGNORED where it has only the ignored states
    int n_ignored
    int width           # the number of states, each of which has a slot: the ignored ones first
    const int* ignored  # [n_ignored]: the states
    const int* own      # [width - n_ignored]: the other states


cdef inline int member(const Group* group, int slot) noexcept nogil:
    return group.ignored[slot] if slot < group.n_ignored else group.own[slot - group.n_ignored]


cdef struct Grouping:
    Group* groups     # [n_groups], by node and then by label. The first is empty
    int n_groups
    int widest        # the greatest width
    int n_ignored     # at all nodes
    int* group_of     # [state]: for an ignored state, the group that has no others
    int* slot         # [state]: the same in every group that it belongs to
    int* at_start     # [label], from IGNORED: the group in which the input may start with it


cdef int* sorted_by(
    Memory memory, const int* key, int n_keys, const int* items, Py_ssize_t n_items
) except NULL nogil:
    """A stable counting sort of the items by key[item], which is -1 or more."""
    cdef Py_ssize_t* cursor = memory.offsets(n_keys + 2) + 1
    cdef int* result = memory.zeros(n_items)
    cdef Py_ssize_t i
    for i in range(n_items):
        cursor[key[items[i]] + 1] += 1
    for i in range(n_keys):
        cursor[i] += cursor[i - 1]
    for i in range(n_items):
        result[cursor[key[items[i]]]] = items[i]
        cursor[key[items[i]]] += 1
    return result


cdef int group_states(
    Grouping* made, Memory memory, int n_states, const int* label, int n_labels,
    const int* node, const double* start,
) except -1 nogil:
    cdef int i, j, n_nodes = 1
    cdef int* states = memory.zeros(n_states)
    for j in range(n_states):
        states[j], n_nodes = j, max(n_nodes, node[j] + 1)
    states = sorted_by(memory, label, n_labels, states, n_states)
    if n_nodes > 1:
        states = sorted_by(memory, node, n_nodes, states, n_states)
    cdef Group* group = <Group*>memory.take((n_states + 1.0) * sizeof(Group), True)
    cdef const Group* shared = group  # the ignored states of the current node
    made.groups, made.widest, made.n_ignored, group.label = group, 0, 0, IGNORED
    made.group_of, made.slot = memory.zeros(n_states), memory.zeros(n_states)
    made.at_start = memory.zeros(n_labels + 1) + 1
    for i in range(n_states):
        j = states[i]
        if i == 0 or node[j] != node[states[i - 1]]:
            shared = made.groups
        if i == 0 or node[j] != node[states[i - 1]] or label[j] != group.label:
            group += 1
            group[0], group.label, group.own = shared[0], label[j], states + i
            if label[j] == IGNORED:
                shared, group.ignored = group, states + i
        made.group_of[j], made.slot[j] = group - made.groups, group.width
        group.width += 1
        group.n_ignored += label[j] == IGNORED
        made.n_ignored += label[j] == IGNORED
        made.widest = max(made.widest, group.width)
        if start[j] > -INFINITY:
            made.at_start[label[j]] = made.group_of[j]
    made.n_groups = group + 1 - made.groups
    return 0
