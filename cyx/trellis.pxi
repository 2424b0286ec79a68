# A prefix of the output, held as the weight of having spelt exactly that prefix at each frame.
# Only a window of frames is kept. The guide bounds what the frames outside it could have added.

# A window drops at most this share of its prefix's bound at each of its three edges.
cdef double LOG_WINDOW_CUT = log(1e-15)


cdef struct Prefix:
    Py_ssize_t number, n_opened
    int label, width            # the last label, and the size of its group
    Py_ssize_t first, stop      # the window
    Py_ssize_t entry_stop       # the last segment opens in first..entry_stop
    Py_ssize_t peak             # ... most likely here
    double log_bound            # on the probability of any sequence that starts so; the unit below
    double rescaled             # from the parent's unit to this one
    double log_prob             # of ending here
    double* leaving             # [frame, slot]: alpha times emission
    double* entry_share         # [frame, slot]: how the bound is spread over ways to open
    double* child_bound         # [label]: for the search to fill
    int node                    # in the lexicon's trie
    Prefix* next_rival


cdef struct Record:
    Prefix* prefix  # NULL once released
    Py_ssize_t parent
    int label


@cython.final
cdef class Trellis:
    """Makes and owns prefixes. No window drops more than exp(log_cut) at an edge."""

    cdef Guide guide
    cdef Chain chain
    cdef Graph graph
    cdef Memory memory
    cdef Stack records
    cdef double log_cut
    cdef double log_lost   # bounds what any one sequence has lost to windows and rounding
    cdef bint strained     # whether scaled weights ran out of range
    cdef double spent      # in units of the budget: one a prefix, or one for each 512 numbers
    cdef Move* moves
    cdef double* entry
    cdef double* share
    cdef double* leaving
    cdef double* row
    cdef Pulse pulse

    def __cinit__(self, Guide guide not None, double log_cut):
        self.guide, self.chain, self.graph = guide, guide.chain, guide.graph
        self.log_cut, self.memory, self.records = log_cut, Memory(), Stack(sizeof(Record))

    def __dealloc__(self):
        if self.records is not None:
            self.release_all()

    cdef inline Prefix* prefix(self, Py_ssize_t number) noexcept nogil:
        return (<Record*>self.records.at(number)).prefix

    cdef void release(self, Prefix* prefix) noexcept nogil:
        (<Record*>self.records.at(prefix.number)).prefix = NULL
        free(prefix)

    cdef void release_all(self) noexcept nogil:
        cdef Py_ssize_t number
        for number in range(self.records.size):
            free(self.prefix(number))
        self.records.size = 0

    cdef Prefix* start(self) except? NULL nogil:
        """Forget every prefix and return the empty one; NULL if nothing can follow it."""
        cdef bint logs = self.graph.logs
        cdef double cells = <double>self.chain.n_frames * self.graph.largest_group
        cdef double total = zero(logs)
        cdef int j
        self.release_all()
        self.memory.clear()
        self.log_lost, self.strained, self.spent = -INFINITY, False, 0.0
        self.moves = <Move*>self.memory.take(
            min(self.graph.n_arcs, <Py_ssize_t>self.graph.largest_group ** 2) * sizeof(Move), False)
        self.entry = self.memory.doubles(3 * cells)
        self.share = self.entry + <Py_ssize_t>cells
        self.leaving = self.share + <Py_ssize_t>cells
        self.row = self.memory.doubles(self.graph.stride)
        for j in range(self.graph.n_states):
            if self.graph.label[j] == IGNORED:
                total = plus(logs, total, self.guide.after(0)[j])
            elif self.guide.length != 0:
                total = plus(logs, total, self.guide.after(1)[j])
        fill(self.entry, self.graph.n_ignored, one(logs))
        fill(self.share, self.graph.n_ignored, zero(logs))
        return self.settle(NULL, IGNORED, 0, 1, total)

    cdef Prefix* open_at(self, int state, Py_ssize_t t) except? NULL nogil:
        """A prefix of bound 1, whose one segment opens in that state at frame t."""
        cdef bint logs = self.graph.logs
        cdef int label = self.graph.label[state], slot = self.graph.slot[state]
        cdef double bound = self.guide.after(1)[t * self.graph.stride + state]
        cdef Prefix parent
        if bound == zero(logs):
            return NULL
        parent.number, parent.n_opened, parent.log_bound = 0, 0, 0.0
        fill(self.entry, self.graph.group_size(label), zero(logs))
        fill(self.share, self.graph.group_size(label), zero(logs))
        self.entry[slot], self.share[slot] = over(logs, one(logs), bound), one(logs)
        return self.settle(&parent, label, t, t + 1, one(logs))

    cdef Prefix* extend(self, const Prefix* parent, int label) except? NULL nogil:
        """The prefix with one more label; NULL if it has no weight."""
        cdef bint logs = self.graph.logs
        cdef int slot, width = self.graph.group_size(label)
        cdef Py_ssize_t first = parent.first + 1 if parent.n_opened else 0
        cdef Py_ssize_t stop = min(parent.stop + 1, self.chain.n_frames)
        cdef Py_ssize_t m, t, cell, step = self.graph.step, stride = self.graph.stride
        cdef const double* source
        cdef const double* weight
        cdef const double* bound
        cdef double* entry = self.entry
        cdef double* share = self.share
        cdef double total = zero(logs)
        cdef Py_ssize_t n_moves = self.graph.list_moves(parent.label, label, self.moves)
        if n_moves == width == parent.width == 1 and parent.n_opened and step == 0 and not logs:
            return self.extend_one_state(parent, label, first, stop)
        fill(entry, (stop - first) * width, zero(logs))
        if parent.n_opened == 0:
            fill(entry + self.graph.n_ignored, width - self.graph.n_ignored, parent.rescaled)
        # entry_{t+1}(k) = Σ_{j opens k} leaving_t(j) A_t(j, k)
        for m in range(n_moves):
            source = parent.leaving + self.moves[m].source_slot
            weight = self.graph.outgoing.weight + self.moves[m].arc
            for t in range(parent.first, stop - 1):
                cell = (t + 1 - first) * width + self.moves[m].target_slot
                entry[cell] = plus(logs, entry[cell], times(
                    logs, source[(t - parent.first) * parent.width], weight[t * step]))
        for slot in range(width):
            bound = self.guide.after(parent.n_opened + 1) + self.graph.member(label, slot)
            for t in range(first, stop):
                cell = (t - first) * width + slot
                share[cell] = times(logs, entry[cell], bound[t * stride])
                total = plus(logs, total, share[cell])
        return self.settle(parent, label, first, stop, total)

    cdef inline Prefix* extend_one_state(
        self, const Prefix* parent, int label, Py_ssize_t first, Py_ssize_t stop
    ) except? NULL nogil:
        """The same in one loop, where one move leads from one state to one state."""
        cdef Py_ssize_t i, stride = self.graph.stride
        cdef const double* bound = (
            self.guide.after(parent.n_opened + 1) + first * stride + self.moves[0].target)
        cdef const double* source = parent.leaving
        cdef double* entry = self.entry
        cdef double* share = self.share
        cdef double weight = self.graph.outgoing.weight[self.moves[0].arc], total = 0.0
        for i in range(stop - first):
            entry[i] = source[i] * weight
            share[i] = entry[i] * bound[i * stride]
            total += share[i]
        return self.settle(parent, label, first, stop, total)

    cdef Prefix* settle(
        self, const Prefix* parent, int label, Py_ssize_t first, Py_ssize_t stop, double total
    ) except? NULL nogil:
        """Make a prefix from `entry` and `share`, which cover first..stop and bound it by total."""
        cdef bint logs = self.graph.logs
        cdef Prefix made
        cdef Py_ssize_t cell, skipped = 0, peak = 0
        if total <= (-INFINITY if logs else TINY * TINY):  # so little is within the leak
            self.log_lost = log_add(
                self.log_lost, to_log(logs, total) + (parent.log_bound if parent else 0.0))
            return NULL
        made.label, made.width = label, self.graph.group_size(label)
        made.n_opened = parent.n_opened + 1 if parent else 0
        made.log_bound = to_log(logs, total) + (parent.log_bound if parent else self.guide.log_unit)
        made.rescaled = over(logs, one(logs), total)
        made.node, made.next_rival = 0, NULL
        cdef double cut = from_log(logs, min(LOG_WINDOW_CUT, self.log_cut - made.log_bound))
        cdef double dropped = zero(logs)
        if parent:
            skipped = self.negligible_frames(
                self.share, stop - first - 1, made.width, 1, times(logs, cut, total), &dropped)
            stop -= self.negligible_frames(
                self.share + (stop - first) * made.width - 1, stop - first - 1 - skipped,
                made.width, -1, times(logs, cut, total), &dropped)
        made.first, made.entry_stop = first + skipped, stop
        dropped = plus(logs, times(logs, dropped, made.rescaled), self.sweep(
            &made, self.entry + skipped * made.width, cut))
        self.log_lost = log_add(self.log_lost, made.log_bound + to_log(logs, dropped))

        cdef Prefix* prefix = self.store(&made, parent)
        cdef const double* share = self.share + skipped * made.width
        cdef double peak_share = zero(logs)
        for cell in range((stop - made.first) * made.width):
            prefix.entry_share[cell] = to_plain(logs, times(logs, share[cell], made.rescaled))
            if share[cell] > peak_share:
                peak, peak_share = cell, share[cell]
        prefix.peak = made.first + (peak // made.width if parent else 0)
        return prefix

    cdef inline Py_ssize_t negligible_frames(
        self, const double* edge, Py_ssize_t most, int width, int direction, double cut,
        double* dropped,
    ) noexcept nogil:
        """How many frames from one edge hold no more than `cut`. Adds what they hold to dropped."""
        cdef bint logs = self.graph.logs
        cdef double held = zero(logs), with_next
        cdef Py_ssize_t count = 0, slot
        while count < most:
            with_next = plus(logs, held, edge[count * width * direction])
            for slot in range(1, width):
                with_next = plus(logs, with_next, edge[(count * width + slot) * direction])
            if with_next > cut:
                break
            held = with_next
            count += 1
        dropped[0] = plus(logs, dropped[0], held)
        return count

    cdef double sweep(self, Prefix* made, const double* entry, double cut) noexcept nogil:
        """Run the last segment on until what is left of it is below `cut`. Returns the loss."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t m, t, stride = self.graph.stride, n_frames = self.chain.n_frames
        cdef Py_ssize_t n_moves = self.graph.list_moves(made.label, SILENT, self.moves)
        cdef const double* bound = self.guide.after(made.n_opened)
        cdef const double* emission = self.chain.emission
        cdef const double* boost = self.guide.boost
        cdef const double* weight = self.graph.outgoing.weight
        cdef double* alpha = self.row
        cdef double* leaving = self.leaving
        cdef double left = zero(logs), alpha_sum = 0.0, ending = zero(logs)
        cdef int j, slot, width = made.width
        # alpha_t(k) = entry_t(k) + Σ_{j silent} leaving_{t-1}(j) A(j, k)
        # leaving_t  = alpha_t emission_t
        t = made.first
        if width == 1 and not logs and self.graph.step == 0:
            t = self.sweep_one_state(
                made, entry, cut, weight[self.moves[0].arc] if n_moves else 0.0, &left, &alpha_sum)
        else:
            fill(alpha, width, zero(logs))
            while t < n_frames and width:
                if t < made.entry_stop:
                    for slot in range(width):
                        alpha[slot] = plus(logs, alpha[slot], times(
                            logs, entry[(t - made.first) * width + slot], made.rescaled))
                else:
                    for slot in range(width):
                        left = plus(logs, left, times(logs, alpha[slot], bound[
                            t * stride + self.graph.member(made.label, slot)]))
                    if left <= cut:
                        break
                    left = zero(logs)
                for slot in range(width):
                    j = self.graph.member(made.label, slot)
                    leaving[slot] = flushed(logs, times(
                        logs, alpha[slot], times(logs, emission[t * stride + j], boost[t])))
                    alpha_sum += alpha[slot] + 1.0
                    alpha[slot] = zero(logs)
                for m in range(n_moves if t + 1 < n_frames else 0):
                    slot = self.moves[m].target_slot
                    alpha[slot] = plus(logs, alpha[slot], times(
                        logs, leaving[self.moves[m].source_slot],
                        weight[t * self.graph.step + self.moves[m].arc]))
                leaving += width
                t += 1
        made.stop = t
        for slot in range(width if t == n_frames else 0):
            ending = plus(logs, ending, self.leaving[(t - 1 - made.first) * width + slot])
        made.log_prob = made.log_bound + to_log(logs, ending)
        if logs:
            return left
        cdef double leak = 2 * ROUNDING * self.guide.gain * larger(
            alpha_sum, 0.0 if made.n_opened else made.rescaled * self.graph.n_states)
        self.strained |= not leak <= TOLERABLE_LEAK
        return left + leak

    cdef inline Py_ssize_t sweep_one_state(
        self, const Prefix* made, const double* entry, double cut, double stay, double* left,
        double* alpha_sum,
    ) noexcept nogil:
        """The same recurrence in registers. Returns the frame where it stopped."""
        cdef Py_ssize_t i, stride = self.graph.stride, n_entries = made.entry_stop - made.first
        cdef Py_ssize_t n_frames = self.chain.n_frames - made.first
        cdef Py_ssize_t offset = made.first * stride + self.graph.member(made.label, 0)
        cdef const double* emission = self.chain.emission + offset
        cdef const double* bound = self.guide.after(made.n_opened) + offset
        cdef const double* boost = self.guide.boost + made.first
        cdef double* leaving = self.leaving
        cdef double alpha = 0.0, total = 0.0, rescaled = made.rescaled, emitted
        for i in range(n_frames):
            if i < n_entries:
                alpha += entry[i] * rescaled
            elif alpha * bound[i * stride] <= cut:
                left[0], n_frames = alpha * bound[i * stride], i
                break
            emitted = emission[i * stride] * boost[i]
            total += alpha
            leaving[i] = alpha * emitted
            alpha *= emitted * stay
        alpha_sum[0] = total
        return made.first + n_frames

    cdef Prefix* store(self, const Prefix* made, const Prefix* parent) except NULL nogil:
        cdef Py_ssize_t n_leaving = (made.stop - made.first) * made.width
        cdef Py_ssize_t n_entries = (made.entry_stop - made.first) * made.width
        cdef Py_ssize_t n_numbers = n_leaving + n_entries + self.graph.n_labels
        cdef Py_ssize_t n_bytes = sizeof(Prefix) + 8 * n_numbers
        cdef Record* record = <Record*>self.records.push(1)
        record.prefix, record.label = NULL, made.label
        record.parent = parent.number if parent else 0
        cdef Prefix* prefix = <Prefix*>allocated(malloc(n_bytes), n_bytes)
        record.prefix, prefix[0] = prefix, made[0]
        prefix.number = self.records.size - 1
        prefix.leaving = <double*>(prefix + 1)
        prefix.entry_share = prefix.leaving + n_leaving
        prefix.child_bound = prefix.entry_share + n_entries
        memcpy(prefix.leaving, self.leaving, 8 * n_leaving)
        self.spent += larger(1.0, n_numbers / 512.0)
        beat(&self.pulse, (n_leaving + 64) * self.graph.stride)
        return prefix

    cdef void bound_children(self, Prefix* prefix, const int* wanted) noexcept nogil:
        """Fill `child_bound`, in the prefix's unit. It may skip labels where `wanted` is 0."""
        cdef bint logs = self.graph.logs, dense = self.graph.from_state != NULL
        cdef Arcs arcs = self.graph.outgoing
        cdef Py_ssize_t arc, t, stride = self.graph.stride, step = self.graph.step
        cdef Py_ssize_t n_steps = min(prefix.stop, self.chain.n_frames - 1) - prefix.first
        cdef double* child = prefix.child_bound
        cdef double total
        cdef int slot, j, k, label
        fill(child, self.graph.n_labels, zero(logs))
        if prefix.n_opened == self.guide.length:
            return
        cdef const double* bound = self.guide.after(prefix.n_opened + 1)
        for k in range(0 if prefix.n_opened else self.graph.n_states):
            label = self.graph.label[k]
            if label != IGNORED:
                child[label] = plus(logs, child[label], times(logs, prefix.rescaled, bound[k]))
        bound += (prefix.first + 1) * stride
        # child(l) = Σ_t Σ_{j→k opens l} leaving_t(j) A_t(j, k) U_{t+1}(k)
        for slot in range(prefix.width):
            j = self.graph.member(prefix.label, slot)
            if dense and arcs.opening[j] < arcs.first[j + 1]:
                self.graph.rows.mix(
                    self.row, stride, bound, stride, prefix.leaving + slot, prefix.width, n_steps)
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                k = arcs.other[arc]
                label = self.graph.label[k]
                if dense:
                    child[label] += arcs.weight[arc] * self.row[k]
                elif wanted == NULL or wanted[label]:
                    total = child[label]
                    for t in range(n_steps):
                        total = plus(logs, total, times(
                            logs, prefix.leaving[t * prefix.width + slot], times(
                                logs, arcs.weight[(prefix.first + t) * step + arc],
                                bound[t * stride + k])))
                    child[label] = total
