# How much of a prefix's bound goes to each label that may open next:
#     child(l) = Σ_t Σ_{j→k opens l} leaving_t(j) A_t(j, k) U_{t+1}(k)
# A prefix keeps only its best few children, so that its size does not grow with the labels.


cdef struct Wanted:
    const double* weight  # [label]: -inf for those that may be skipped; NULL if all are wanted
    const int* labels     # [count]: the others, if they are few enough to be listed; else NULL
    Py_ssize_t count


@cython.final
cdef class Children:
    """The bounds of all the children of one prefix at a time."""

    cdef Heuristic heuristic
    cdef Graph graph
    cdef Memory memory
    cdef double* bound  # [label]: relative to the prefix's; zero again once taken
    cdef int* labels    # [count]: those whose bound is not zero
    cdef int count
    cdef double* row    # scratch, over states
    cdef Stack sent     # scratch: doubles over a support's frames

    def __cinit__(self, Heuristic heuristic not None):
        self.heuristic, self.graph, self.memory = heuristic, heuristic.graph, Memory()
        self.bound = self.memory.filled(self.graph.n_labels, zero(self.graph.logs))
        self.labels = self.memory.zeros(self.graph.n_labels)
        self.row = self.memory.doubles(self.graph.stride)
        self.sent = Stack(sizeof(double))

    cdef inline double take(self, int label) noexcept nogil:
        cdef double bound = self.bound[label]
        self.bound[label] = zero(self.graph.logs)
        return bound

    cdef inline void add(self, int label, double amount) noexcept nogil:
        cdef bint logs = self.graph.logs
        if amount > zero(logs):
            if self.bound[label] == zero(logs):
                self.labels[self.count] = label
                self.count += 1
            self.bound[label] = plus(logs, self.bound[label], amount)

    cdef int gather(self, const Prefix* prefix, const Wanted* wanted) except -1 nogil:
        """Find the bounds. The caller must take each."""
        cdef Py_ssize_t i, k, stride = self.graph.stride
        cdef Py_ssize_t n_steps = min(prefix.stop, self.heuristic.chain.n_frames - 1) - prefix.first
        self.count = 0
        if prefix.n_opened == self.heuristic.length:
            return 0
        cdef const double* bound = self.heuristic.after(prefix.n_opened + 1)
        for k in range(0 if prefix.n_opened else self.graph.n_states):
            if self.graph.label[k] != IGNORED:
                self.add(self.graph.label[k], times(self.graph.logs, prefix.normaliser, bound[k]))
        if n_steps <= 0:
            return 0
        bound += (prefix.first + 1) * stride
        self.gather_arcs(prefix, bound, n_steps, wanted.weight)
        cdef Subblocks subblocks = subblocks_of(self.graph, prefix.group)
        for i in range(subblocks.count):
            if subblock_at(&subblocks, i).opens:
                self.gather_subblock(subblock_at(&subblocks, i), prefix, bound, n_steps, wanted)
        return 0

    cdef inline void gather_arcs(
        self, const Prefix* prefix, const double* bound, Py_ssize_t n_steps, const double* wanted
    ) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef const Arcs* arcs = &self.graph.outgoing
        cdef Py_ssize_t arc, t, stride = self.graph.stride, step = self.graph.step
        cdef double total
        cdef int slot, j, k
        for slot in range(prefix.width):
            j = member(prefix.group, slot)
            if self.graph.from_state != NULL and arcs.opening[j] < arcs.first[j + 1]:
                self.graph.rows.mix(
                    self.row, stride, bound, stride, prefix.leaving + slot, prefix.width, n_steps)
                self.add_row(j, wanted)
                continue
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                k = arcs.other[arc]
                if wanted != NULL and wanted[self.graph.label[k]] == -INFINITY:
                    continue
                total = zero(logs)
                for t in range(n_steps):
                    total = plus(logs, total, times(
                        logs, prefix.leaving[t * prefix.width + slot], times(
                            logs, arcs.weight[(prefix.first + t) * step + arc],
                            bound[t * stride + k])))
                self.add(self.graph.label[k], total)

    cdef inline void add_row(self, int j, const double* wanted) noexcept nogil:
        """Add state j's openings, where `row` holds Σ_t leaving_t(j) U_{t+1} as scaled weights."""
        cdef Arcs arcs = self.graph.outgoing
        cdef const int* label_of = self.graph.label
        cdef int label, count = self.count  # a local, since `labels` might alias the field
        cdef Py_ssize_t arc
        cdef double amount
        for arc in range(arcs.opening[j], arcs.first[j + 1]):
            label, amount = label_of[arcs.other[arc]], arcs.weight[arc] * self.row[arcs.other[arc]]
            if amount > 0 and (wanted == NULL or wanted[label] > -INFINITY):
                if self.bound[label] == 0:
                    self.labels[count] = label
                    count += 1
                self.bound[label] += amount
        self.count = count

    cdef int gather_subblock(
        self, const Block* block, const Prefix* prefix, const double* bound, Py_ssize_t n_steps,
        const Wanted* wanted,
    ) except -1 nogil:
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i, t, stride = self.graph.stride
        cdef const Port* port
        self.sent.size = 0
        cdef double* sent = <double*>self.sent.push(n_steps)
        fill(sent, n_steps, zero(logs))
        for t in range(n_steps):
            for i in range(block.tails.count):
                port = block.tails.at + i
                sent[t] = plus(logs, sent[t], times(
                    logs, port.weight, prefix.leaving[t * prefix.width + port.slot]))
        if wanted.labels != NULL:
            for i in range(wanted.count):
                self.gather_heads(block, heads_of_label(block, wanted.labels[i]), bound, False)
        elif 8 * block.heads.count < stride:
            self.gather_heads(block, block.heads, bound, False)
        else:
            self.graph.rows.mix(self.row, stride, bound, stride, sent, 1, n_steps)
            self.gather_heads(block, block.heads, bound, True)
        return 0

    cdef inline void gather_heads(
        self, const Block* block, Ports heads, const double* bound, bint is_mixed
    ) noexcept nogil:
        """With `is_mixed`, `row` already holds each state's Σ_t sent_t U_{t+1}."""
        cdef bint logs = self.graph.logs
        cdef const double* sent = <double*>self.sent.data
        cdef const Port* head
        cdef double total
        cdef Py_ssize_t i, t
        for i in range(heads.count):
            head = heads.at + i
            total = self.row[head.state] if is_mixed else zero(logs)
            for t in range(0 if is_mixed else self.sent.size):
                total = plus(logs, total, times(
                    logs, sent[t], bound[t * self.graph.stride + head.state]))
            if head.key != block.tails.at.key:
                self.add(head.key - 1, times(logs, head.weight, total))


cdef inline bint is_before(double bound, int label, Child other) noexcept nogil:
    return bound > other.bound or (bound == other.bound and label < other.label)


cdef inline void keep_child(Prefix* prefix, double bound, int label) noexcept nogil:
    """Put a child in the prefix's list, if it is among the best."""
    cdef int rank = prefix.n_children
    if rank == KEPT_CHILDREN:
        prefix.has_more_children = True
        rank -= 1
        if not is_before(bound, label, prefix.children[rank]):
            return
    prefix.n_children = rank + 1
    while rank and is_before(bound, label, prefix.children[rank - 1]):
        prefix.children[rank] = prefix.children[rank - 1]
        rank -= 1
    prefix.children[rank].bound, prefix.children[rank].label = bound, label
