# A prefix of the output is held as the forward weight of exactly that prefix at each frame. Only an
# interval of frames, its support, is kept. The heuristic bounds what the others could have added.

from cpython.pyport cimport PY_SSIZE_T_MAX

# Each of a support's three edges prunes at most this share of the prefix's bound.
cdef double SUPPORT_CUTOFF = 1e-15
cdef double LOG_SUPPORT_CUTOFF = log(SUPPORT_CUTOFF)
# A prefix costs 1 of the budget, or 1 for each so many numbers that it holds if that is more.
cdef double NUMBERS_PER_PREFIX = 512.0

cdef enum:
    KEPT_CHILDREN = 8


cdef struct Child:
    double bound  # relative to its parent's
    int label


cdef struct Prefix:
    Py_ssize_t number           # its index in the tree's backpointers
    Py_ssize_t n_opened         # its length
    const Group* group          # the states that the chain can be in after it
    int label, width            # those of the group
    Py_ssize_t first, stop      # the support
    Py_ssize_t entry_stop       # the last segment opens in first..entry_stop
    Py_ssize_t peak             # ... most likely here
    double log_bound            # on the probability of any order below it; the scale of its weights
    double normaliser           # from the parent's scale to this one
    double log_prob             # of ending here
    double* leaving             # [frame - first, slot]: alpha times emission
    double* entry_share         # [frame - first, slot]: how the bound is spread over ways to open
    # For the search to fill:
    Child children[KEPT_CHILDREN]  # [n_children]: the best that were left, best first
    int n_children, n_made
    bint has_more_children
    int node                    # in the lexicon's trie
    Prefix* next_in_bucket


cdef struct Backpointer:
    # What a backtrace needs, which outlives the prefix.
    Prefix* prefix      # NULL once released
    Py_ssize_t parent   # its number
    int label


cdef inline Py_ssize_t weigh_shares(
    const Rows* rows, double* out, const double* share, Py_ssize_t n, double scale
) noexcept nogil:
    """out = share * scale, as plain numbers. Returns the first argmax."""
    cdef double top = rows.as_plain(out, n, share, scale)
    cdef Py_ssize_t peak = 0
    while peak + 1 < n and out[peak] < top:
        peak += 1
    return peak


@cython.final
cdef class PrefixTree:
    """Makes and owns prefixes. No support prunes more than exp(log_cutoff) at an edge."""

    cdef Heuristic heuristic
    cdef Chain chain
    cdef Graph graph
    cdef MoveSet move_set
    cdef Memory memory
    cdef Stack backpointers  # [prefix number]; the empty prefix is 0
    cdef double log_cutoff
    cdef Py_ssize_t horizon  # in logarithms, supports stop here at the latest; no loss is counted
    cdef double log_lost     # bounds what any one order has lost to pruning and rounding
    cdef bint underflowed    # whether scaled weights ran out of range
    cdef double spent        # of the budget
    # The prefix being made, as [frame - its first, slot], before its support is known:
    cdef double* entry     # the weight of opening its last segment there
    cdef double* share     # that times the heuristic
    cdef double* leaving   # alpha times emission
    cdef double* alpha     # [slot], at one frame
    cdef SignalTimer timer

    def __cinit__(self, Heuristic heuristic not None, double log_cutoff):
        self.heuristic, self.chain, self.graph = heuristic, heuristic.chain, heuristic.graph
        self.move_set = MoveSet(heuristic.graph)
        self.log_cutoff, self.memory = log_cutoff, Memory()
        self.backpointers = Stack(sizeof(Backpointer))
        self.horizon = PY_SSIZE_T_MAX

    def __dealloc__(self):
        if self.backpointers is not None:
            self.release_all()

    cdef inline Prefix* prefix(self, Py_ssize_t number) noexcept nogil:
        return (<Backpointer*>self.backpointers.at(number)).prefix

    cdef void release(self, Prefix* prefix) noexcept nogil:
        (<Backpointer*>self.backpointers.at(prefix.number)).prefix = NULL
        free(prefix)

    cdef void release_all(self) noexcept nogil:
        cdef Py_ssize_t number
        for number in range(self.backpointers.size):
            free(self.prefix(number))
        self.backpointers.size = 0

    cdef Prefix* start(self) except? NULL nogil:
        """Forget every prefix and return the empty one; NULL if nothing can follow it."""
        cdef bint logs = self.graph.logs
        cdef const Grouping* grouping = &self.graph.grouping
        cdef const Group* group = grouping.groups + grouping.at_start[IGNORED]
        cdef double cells = <double>self.chain.n_frames * grouping.widest
        cdef double total = zero(logs)
        cdef int j
        self.release_all()
        self.memory.clear()
        self.log_lost, self.underflowed, self.spent = -INFINITY, False, 0.0
        self.entry = self.memory.doubles(3 * cells + grouping.widest)
        self.share = self.entry + <Py_ssize_t>cells
        self.leaving = self.share + <Py_ssize_t>cells
        self.alpha = self.leaving + <Py_ssize_t>cells
        for j in range(self.graph.n_states):
            if self.graph.label[j] == IGNORED:
                total = plus(logs, total, self.heuristic.after(0)[j])
            elif self.heuristic.length != 0:
                total = plus(logs, total, self.heuristic.after(1)[j])
        fill(self.entry, group.width, one(logs))
        fill(self.share, group.width, zero(logs))
        return self.finish(NULL, group, 0, 1, total)

    cdef Prefix* open_at(self, int state, Py_ssize_t t) except? NULL nogil:
        """A prefix of bound 1, whose one segment opens in that state at frame t."""
        cdef bint logs = self.graph.logs
        cdef const Group* group = self.graph.group_of(state)
        cdef int slot = self.graph.grouping.slot[state]
        cdef double bound = self.heuristic.after(1)[t * self.graph.stride + state]
        cdef Prefix parent
        if bound == zero(logs):
            return NULL
        parent.number, parent.n_opened, parent.log_bound = 0, 0, 0.0
        fill(self.entry, group.width, zero(logs))
        fill(self.share, group.width, zero(logs))
        self.entry[slot], self.share[slot] = over(logs, one(logs), bound), one(logs)
        return self.finish(&parent, group, t, t + 1, one(logs))

    cdef Prefix* extend(self, const Prefix* parent, int label) except? NULL nogil:
        """The prefix with one more label; NULL if it has no weight."""
        cdef bint logs = self.graph.logs
        cdef const Grouping* grouping = &self.graph.grouping
        cdef Py_ssize_t first = parent.first + 1 if parent.n_opened else 0
        cdef Py_ssize_t stop = min(parent.stop + 1, self.chain.n_frames)
        cdef Py_ssize_t t, cell, stride = self.graph.stride
        cdef const double* bound
        cdef double* entry = self.entry
        cdef double* share = self.share
        cdef double total = zero(logs)
        self.move_set.choose(parent.group, label)
        cdef const Group* group = self.move_set.target
        if parent.n_opened == 0 and grouping.at_start[label]:
            group = grouping.groups + grouping.at_start[label]
        cdef int slot, width = group.width
        if self.move_set.n_moves == width == parent.width == 1 and parent.n_opened and not (
            logs or self.graph.step or self.move_set.n_subblocks
        ):
            return self.extend_one_state(parent, group, first, stop)
        fill(entry, (stop - first) * width, zero(logs))
        if parent.n_opened == 0:
            fill(entry + group.n_ignored, width - group.n_ignored, parent.normaliser)
        # entry_{t+1}(k) = Σ_{j opens k} leaving_t(j) A_t(j, k)
        for t in range(parent.first, stop - 1):
            self.move_set.carry(
                True, t, parent.leaving + (t - parent.first) * parent.width,
                entry + (t + 1 - first) * width)
        for slot in range(group.n_ignored, width):
            bound = self.heuristic.after(parent.n_opened + 1) + member(group, slot)
            for t in range(first, stop):
                cell = (t - first) * width + slot
                share[cell] = times(logs, entry[cell], bound[t * stride])
                total = plus(logs, total, share[cell])
        for t in range(stop - first if group.n_ignored else 0):
            fill(share + t * width, group.n_ignored, zero(logs))
        return self.finish(parent, group, first, stop, total)

    cdef inline Prefix* extend_one_state(
        self, const Prefix* parent, const Group* group, Py_ssize_t first, Py_ssize_t stop
    ) except? NULL nogil:
        """The same in one loop, where one move leads from one state to one state."""
        cdef Py_ssize_t i, stride = self.graph.stride
        cdef const double* bound = (
            self.heuristic.after(parent.n_opened + 1) + first * stride + group.own[0])
        cdef const double* source = parent.leaving
        cdef double* entry = self.entry
        cdef double* share = self.share
        cdef double weight = self.move_set.weight(0, 0), total = 0.0, other = 0.0
        for i in range(stop - first):
            entry[i] = source[i] * weight
            share[i] = entry[i] * bound[i * stride]
            total, other = other, total + share[i]  # two sums, so that neither waits for the last
        total += other
        return self.finish(parent, group, first, stop, total)

    cdef Prefix* finish(
        self, const Prefix* parent, const Group* group, Py_ssize_t first, Py_ssize_t stop,
        double total,
    ) except? NULL nogil:
        """Make a prefix from `entry` and `share`, which cover first..stop and bound it by total."""
        cdef bint logs = self.graph.logs
        cdef Prefix made
        cdef Py_ssize_t skipped = 0, peak
        if total <= (-INFINITY if logs else TINY * TINY):  # below the roundoff
            self.log_lost = log_add(
                self.log_lost, to_log(logs, total) + (parent.log_bound if parent else 0.0))
            return NULL
        made.group, made.label, made.width = group, group.label, group.width
        made.n_opened = parent.n_opened + 1 if parent else 0
        made.log_bound = to_log(logs, total) + (
            parent.log_bound if parent else self.heuristic.log_scale)
        made.normaliser = over(logs, one(logs), total)
        made.node, made.next_in_bucket = 0, NULL
        cdef double log_cutoff = min(LOG_SUPPORT_CUTOFF, self.log_cutoff - made.log_bound)
        cdef bint is_usual = not logs and log_cutoff == LOG_SUPPORT_CUTOFF
        cdef double cutoff = SUPPORT_CUTOFF if is_usual else from_log(logs, log_cutoff)
        cdef double dropped = zero(logs)
        if parent:
            skipped = self.negligible_frames(
                self.share, stop - first - 1, made.width, 1, times(logs, cutoff, total), &dropped)
            stop -= self.negligible_frames(
                self.share + (stop - first) * made.width - 1, stop - first - 1 - skipped,
                made.width, -1, times(logs, cutoff, total), &dropped)
        made.first, made.entry_stop = first + skipped, stop
        dropped = plus(logs, times(logs, dropped, made.normaliser), self.sweep(
            &made, self.entry + skipped * made.width, cutoff))
        self.log_lost = log_add(self.log_lost, made.log_bound + to_log(logs, dropped))

        cdef Prefix* prefix = self.store(&made, parent)
        peak = weigh_shares(
            self.graph.rows, prefix.entry_share, self.share + skipped * made.width,
            (stop - made.first) * made.width, made.normaliser)
        prefix.peak = made.first + (peak // made.width if made.width > 1 else peak)
        return prefix

    cdef inline Py_ssize_t negligible_frames(
        self, const double* edge, Py_ssize_t most, int width, int direction, double cutoff,
        double* dropped,
    ) noexcept nogil:
        """How many frames from one edge hold at most `cutoff`. Adds their mass to `dropped`."""
        cdef bint logs = self.graph.logs
        cdef double held = zero(logs), with_next
        cdef Py_ssize_t count = 0, slot
        while count < most:
            with_next = plus(logs, held, edge[count * width * direction])
            for slot in range(1, width):
                with_next = plus(logs, with_next, edge[(count * width + slot) * direction])
            if with_next > cutoff:
                break
            held = with_next
            count += 1
        dropped[0] = plus(logs, dropped[0], held)
        return count

    cdef double sweep(self, Prefix* made, const double* entry, double cutoff) noexcept nogil:
        """Run the last segment forward until its mass is below `cutoff`. Returns the loss."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t t, stride = self.graph.stride, n_frames = self.chain.n_frames
        cdef const double* bound = self.heuristic.after(made.n_opened)
        cdef const double* emission = self.chain.emission
        cdef const double* rescale = self.heuristic.rescale
        cdef double* alpha = self.alpha
        cdef double* leaving = self.leaving
        cdef double left = zero(logs), alpha_sum = 0.0, ending = zero(logs)
        cdef int j, slot, width = made.width
        # alpha_t(k) = entry_t(k) + Σ_{j silent} leaving_{t-1}(j) A(j, k)
        # leaving_t  = alpha_t emission_t
        t = made.first
        if width == 1 and not (logs or self.graph.step):
            j = member(made.group, 0)
            t = self.sweep_one_state(
                made, entry, cutoff, self.graph.stay_weight(j), &left, &alpha_sum)
        else:
            self.move_set.choose(made.group, SILENT)
            fill(alpha, width, zero(logs))
            while t < min(n_frames, self.horizon) and width:
                if t < made.entry_stop:
                    for slot in range(width):
                        alpha[slot] = plus(logs, alpha[slot], times(
                            logs, entry[(t - made.first) * width + slot], made.normaliser))
                else:
                    for slot in range(width):
                        left = plus(logs, left, times(logs, alpha[slot], bound[
                            t * stride + member(made.group, slot)]))
                    if left <= cutoff:
                        break
                    left = zero(logs)
                for slot in range(width):
                    j = member(made.group, slot)
                    leaving[slot] = flushed(logs, times(
                        logs, alpha[slot], times(logs, emission[t * stride + j], rescale[t])))
                    alpha_sum += alpha[slot] + 1.0
                    alpha[slot] = zero(logs)
                if t + 1 < n_frames:
                    self.move_set.carry(True, t, leaving, alpha)
                leaving += width
                t += 1
        made.stop = t
        for slot in range(width if t == n_frames else 0):
            ending = plus(logs, ending, self.leaving[(t - 1 - made.first) * width + slot])
        made.log_prob = made.log_bound + to_log(logs, ending)
        if logs:
            return left
        cdef double roundoff = 2 * ROUNDING * self.heuristic.max_rescale * larger(
            alpha_sum, 0.0 if made.n_opened else made.normaliser * self.graph.n_states)
        self.underflowed |= not roundoff <= MAX_ROUNDOFF
        return left + roundoff

    cdef inline Py_ssize_t sweep_one_state(
        self, const Prefix* made, const double* entry, double cutoff, double stay, double* left,
        double* alpha_sum,
    ) noexcept nogil:
        """The same recurrence in registers. Returns the frame where it stopped."""
        cdef Py_ssize_t i, stride = self.graph.stride, n_entries = made.entry_stop - made.first
        cdef Py_ssize_t n_frames = self.chain.n_frames - made.first
        cdef Py_ssize_t offset = made.first * stride + member(made.group, 0)
        cdef const double* emission = self.chain.emission + offset
        cdef const double* bound = self.heuristic.after(made.n_opened) + offset
        cdef const double* rescale = self.heuristic.rescale + made.first
        cdef double* leaving = self.leaving
        cdef double total = self.graph.rows.dwell(
            leaving, entry, made.normaliser, emission, stride, rescale, stay, n_entries)
        cdef double alpha = leaving[n_entries - 1] * stay, emitted
        for i in range(n_entries, n_frames):
            if alpha * bound[i * stride] <= cutoff:
                left[0], n_frames = alpha * bound[i * stride], i
                break
            emitted = emission[i * stride] * rescale[i]
            total += alpha
            leaving[i] = alpha * emitted
            alpha *= emitted * stay
        alpha_sum[0] = total
        return made.first + n_frames

    cdef Prefix* store(self, const Prefix* made, const Prefix* parent) except NULL nogil:
        cdef Py_ssize_t n_leaving = (made.stop - made.first) * made.width
        cdef Py_ssize_t n_entries = (made.entry_stop - made.first) * made.width
        cdef Py_ssize_t n_numbers = n_leaving + n_entries
        cdef Py_ssize_t n_bytes = sizeof(Prefix) + 8 * n_numbers
        cdef Backpointer* backpointer = <Backpointer*>self.backpointers.push(1)
        backpointer.prefix, backpointer.label = NULL, made.label
        backpointer.parent = parent.number if parent else 0
        cdef Prefix* prefix = <Prefix*>allocated(malloc(n_bytes), n_bytes)
        backpointer.prefix, prefix[0] = prefix, made[0]
        prefix.number = self.backpointers.size - 1
        prefix.leaving = <double*>(prefix + 1)
        prefix.entry_share = prefix.leaving + n_leaving
        memcpy(prefix.leaving, self.leaving, 8 * n_leaving)
        self.spent += larger(1.0, n_numbers / NUMBERS_PER_PREFIX)
        poll_signals(&self.timer, (n_leaving + 64) * self.graph.stride)
        return prefix
