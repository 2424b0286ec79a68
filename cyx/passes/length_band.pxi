# The paper's table over (segments so far, state). Only a band of its rows holds any mass at one
# frame. The band is the vector axis, and the mass pruned from its edges is added up.


cdef enum:
    MARGIN = 16              # room before row 0 and after row T, for shifted and padded loads
    ENTRY_LIMIT = 2_000_000  # numbers kept for the backward pass before a checkpoint replaces them


cdef struct Frame:
    Py_ssize_t low, high    # the rows that were kept
    Py_ssize_t first_entry  # its offset in `entries`, while those hold it


cdef struct Checkpoint:
    Py_ssize_t frame, saved  # where recomputing can begin, and the offset of the table before it


@cython.final
cdef class LengthBand:
    """The forward pass, pruning at most exp(log_cutoff) of mass. A `length` confines it to that."""

    cdef readonly double log_lost  # a bound on the probability that is not in the band
    cdef Chain chain
    cdef Graph graph
    cdef Memory memory
    cdef Stack entries       # doubles: entry_t as [state, row], for each frame since a checkpoint
    cdef Stack checkpoints   # Checkpoints, by rising frame
    cdef Stack saved         # doubles: `leaving` as [state, row], at each checkpoint
    cdef Frame* frames       # [T]
    cdef Py_ssize_t pitch    # between two states in a table. Row i is for i segments opened
    cdef Py_ssize_t length   # the only one of interest, or -1
    cdef double cutoff       # a row at an edge that holds no more than this is dropped ...
    cdef double lost         # ... and added here
    cdef double* leaving     # [state, row] at the current frame: alpha times emission
    cdef double* before      # the same at the frame before
    cdef double* ahead       # [state] at the current frame: beta without the emission
    cdef double* opens_into  # [k, j]: the openings as a matrix, where most moves are such; or NULL
    cdef double* opens_from  # [j, k]: the same
    cdef double* by_key      # scratch for `apply_block`
    cdef bint has_silent_blocks
    cdef SignalTimer timer

    def __cinit__(self, Chain chain not None, double log_cutoff, Py_ssize_t length=-1):
        cdef bint logs = chain.graph.logs
        cdef Py_ssize_t t, block
        # With very many states, memory is least if the entries take as much as the checkpoints.
        cdef double limit = max(ENTRY_LIMIT, 8.0 * chain.graph.n_states * sqrt(chain.n_frames))
        self.chain, self.graph, self.memory, self.length = chain, chain.graph, Memory(), length
        self.entries, self.saved = Stack(sizeof(double)), Stack(sizeof(double))
        self.checkpoints = Stack(sizeof(Checkpoint))
        # An odd number of cache lines, so that the states' rows do not evict each other.
        self.pitch = ((chain.n_frames if length < 0 else length) + 2 * MARGIN) // 16 * 16 + 24
        # Each frame adds one row, so at most T + 1 are ever dropped.
        self.cutoff, self.lost = from_log(logs, log_cutoff - log(chain.n_frames + 1)), zero(logs)
        with nogil:
            self.frames = <Frame*>self.memory.take(<double>chain.n_frames * sizeof(Frame), True)
            self.leaving, self.before = self.new_table(), self.new_table()
            self.ahead = self.memory.doubles(self.graph.n_states)
            self.by_key = self.graph.new_scratch(self.memory)
            for block in range(self.graph.n_blocks):
                self.has_silent_blocks |= not self.graph.blocks[block].opens
            self.opens_into = self.opening_matrix(&self.graph.incoming)
            self.opens_from = self.opening_matrix(&self.graph.outgoing)
            for t in range(chain.n_frames):
                if t == 0 or self.entries.size > limit:
                    self.save_checkpoint(t)
                self.advance(t)
                self.trim(t)
        self.log_lost = log_add(to_log(logs, self.lost), to_log(False, chain.roundoff))

    def log_lengths(self):
        """log P(length is c), from c = 0 to the end of the band."""
        cdef bint logs = self.graph.logs
        cdef Frame last = self.frames[self.chain.n_frames - 1]
        cdef Py_ssize_t row, j
        cdef double total
        result = np.full(last.high, -np.inf)
        cdef double[::1] out = result
        for row in range(last.low, last.high):
            total = zero(logs)
            for j in range(self.graph.n_states):
                total = plus(logs, total, self.leaving[j * self.pitch + row])
            out[row] = to_log(logs, total)
        return result

    def log_joint(self, Py_ssize_t length):
        """log P(label l at position i, and that length), shape (length, L). Uses up the band."""
        cdef bint logs = self.graph.logs
        cdef Py_ssize_t i, t, stop = self.chain.n_frames
        cdef Checkpoint checkpoint
        if length == 0:
            return np.empty((0, self.graph.n_labels))
        check_room(8.0 * self.graph.n_labels * length)
        result = np.full((self.graph.n_labels, length + MARGIN), zero(logs))
        cdef double[:, ::1] joint = result
        cdef double* rest = self.new_table()
        cdef double* later = self.new_table()
        with nogil:
            for i in range(self.checkpoints.size - 1, -1, -1):
                checkpoint = (<Checkpoint*>self.checkpoints.at(i))[0]
                if stop < self.chain.n_frames:
                    self.replay(checkpoint, stop)
                for t in range(stop - 1, checkpoint.frame - 1, -1):
                    rest, later = later, rest
                    self.retreat(t, length, rest, later)
                    self.collect(t, length, rest, &joint[0, 0])
                stop = checkpoint.frame
        by_position = result.T[1:length + 1].copy()
        with np.errstate(divide="ignore"):
            return by_position if logs else np.log(by_position)

    cdef double* new_table(self) except NULL nogil:
        # Zeroed pages cost nothing until the band reaches them.
        return <double*>self.memory.take(8.0 * self.graph.n_states * self.pitch, True) + 8

    cdef double* opening_matrix(self, const Arcs* arcs) except? NULL nogil:
        cdef Py_ssize_t j, arc, n = self.graph.n_states
        if self.graph.from_state == NULL or 3 * self.graph.n_arcs < n * n:
            return NULL
        cdef double* matrix = self.memory.filled(n * n, 0.0)
        for j in range(n):
            for arc in range(arcs.opening[j], arcs.first[j + 1]):
                matrix[j * n + arcs.other[arc]] = arcs.weight[arc]
        return matrix

    cdef inline void mix_openings(
        self, bint forward, Py_ssize_t t, double* out, Py_ssize_t out_pitch, Py_ssize_t width,
        const double* table,
    ) noexcept nogil:
        """out[j, :] = Σ A table[other, :], over the openings between frames t and t+1."""
        cdef const Arcs* arcs = &self.graph.incoming if forward else &self.graph.outgoing
        if self.opens_into != NULL:
            self.graph.rows.matrix_product(
                out, out_pitch, width, table, self.pitch,
                self.opens_into if forward else self.opens_from, self.graph.n_states)
            return
        self.graph.rows.mix_sparse(
            out, out_pitch, width, NULL, 0, NULL, table, self.pitch, arcs.other,
            arcs.weight + t * self.graph.step, arcs.opening, arcs.first + 1, self.graph.n_states)
        self.graph.apply_blocks(
            OPENING_MOVES, forward, table, self.pitch, out, out_pitch, width, self.by_key)

    cdef inline void mix_silent(
        self, bint forward, Py_ssize_t t, double* out, Py_ssize_t width, const double* opened,
        Py_ssize_t opened_pitch, const double* table,
    ) noexcept nogil:
        """out[j, :] = emission(j) (opened[j, :] + Σ A table[other, :]), over the silent moves."""
        cdef const Arcs* arcs = &self.graph.incoming if forward else &self.graph.outgoing
        cdef Py_ssize_t j
        if self.has_silent_blocks:
            for j in range(self.graph.n_states if opened != out else 0):
                memcpy(out + j * self.pitch, opened + j * opened_pitch, 8 * width)
            opened, opened_pitch = out, self.pitch
            self.graph.apply_blocks(
                SILENT_MOVES, forward, table, self.pitch, out, self.pitch, width, self.by_key)
        self.graph.rows.mix_sparse(
            out, self.pitch, width, opened, opened_pitch,
            self.chain.emission + (t + forward) * self.graph.stride, table, self.pitch, arcs.other,
            arcs.weight + t * self.graph.step, arcs.first, arcs.opening, self.graph.n_states)

    cdef inline Frame reach(self, Py_ssize_t t) noexcept nogil:
        """The rows that frame t can reach, before any are trimmed."""
        cdef Frame rows = self.frames[t]
        rows.low = self.frames[t - 1].low if t else 0
        rows.high = self.frames[t - 1].high + 1 if t else 2
        return rows

    cdef int advance(self, Py_ssize_t t) except -1 nogil:
        cdef bint logs = self.graph.logs
        cdef const double* emission = self.chain.emission + t * self.graph.stride
        cdef Frame span = self.reach(t)
        cdef Py_ssize_t k, row, pitch = self.pitch, n_rows = span.high - span.low
        cdef Py_ssize_t width = padded(self.graph.rows, n_rows)
        self.frames[t].first_entry = self.entries.size
        cdef double* entry = <double*>self.entries.push(width * self.graph.n_states)
        self.leaving, self.before = self.before, self.leaving
        if t == 0:
            fill(entry, width * self.graph.n_states, zero(logs))
            for k in range(self.graph.n_states):
                row = self.graph.label[k] != IGNORED
                entry[k * width + row] = self.chain.first_alpha
                self.leaving[k * pitch + row] = times(logs, self.chain.first_alpha, emission[k])
                self.leaving[k * pitch + 1 - row] = zero(logs)
            return 0
        for k in range(self.graph.n_states):
            self.before[k * pitch + span.low - 1] = zero(logs)
            self.before[k * pitch + span.high - 1] = zero(logs)
        # entry_t(k, i)   = Σ_{j opens k} leaving_{t-1}(j, i-1) A(j, k)
        # leaving_t(k, i) = emission_t(k) (entry_t(k, i) + Σ_{j silent} leaving_{t-1}(j, i) A(j, k))
        self.mix_openings(True, t - 1, entry, width, n_rows, self.before + span.low - 1)
        self.mix_silent(
            True, t - 1, self.leaving + span.low, n_rows, entry, width, self.before + span.low)
        return poll_signals(&self.timer, width * self.graph.size)

    cdef void trim(self, Py_ssize_t t) noexcept nogil:
        cdef Frame span = self.reach(t)
        cdef bint is_last = t == self.chain.n_frames - 1
        cdef Py_ssize_t j
        if self.length >= 0:  # rows that cannot end at the length are no loss
            span.high = min(span.high, self.length + 1)
            span.low = min(span.high, max(span.low, self.length - (self.chain.n_frames - 1 - t)))
        # Rows that only fill up the last vector cost nothing, so they are not tested.
        if padded(self.graph.rows, span.high - span.low) == span.high - span.low or is_last:
            for j in range(self.graph.n_states):
                self.ahead[j] = self.chain.ahead(t, j)
            while span.high > span.low and self.drops(span.high - 1):
                span.high -= 1
            while span.high > span.low and self.drops(span.low):
                span.low += 1
        self.frames[t] = span

    cdef inline bint drops(self, Py_ssize_t row) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef double mass = zero(logs)
        cdef Py_ssize_t j
        for j in range(self.graph.n_states):
            mass = plus(logs, mass, times(logs, self.leaving[j * self.pitch + row], self.ahead[j]))
        if mass <= self.cutoff:
            self.lost = plus(logs, self.lost, mass)
        return mass <= self.cutoff

    cdef void retreat(
        self, Py_ssize_t t, Py_ssize_t length, double* rest, double* later
    ) noexcept nogil:
        cdef bint logs = self.graph.logs
        cdef const double* emission = self.chain.emission + t * self.graph.stride
        cdef Py_ssize_t j, row, low = self.frames[t].low, high = self.frames[t].high
        if t == self.chain.n_frames - 1:
            for j in range(self.graph.n_states):
                for row in range(low, high):
                    rest[j * self.pitch + row] = emission[j] if row == length else zero(logs)
            return
        cdef Frame following = self.frames[t + 1]
        cdef bint was_trimmed = following.low > low or following.high <= high
        for j in range(self.graph.n_states if was_trimmed else 0):
            fill(later + j * self.pitch + low, following.low - low, zero(logs))
            fill(later + j * self.pitch + following.high, high + 1 - following.high, zero(logs))
        # rest_t(j, i) = emission_t(j) (Σ_{k silent} A(j, k) rest_{t+1}(k, i)
        #                               + Σ_{k opened} A(j, k) rest_{t+1}(k, i+1))
        self.mix_openings(False, t, rest + low, self.pitch, high - low, later + low + 1)
        self.mix_silent(False, t, rest + low, high - low, rest + low, self.pitch, later + low)

    cdef int collect(
        self, Py_ssize_t t, Py_ssize_t length, const double* rest, double* joint
    ) except -1 nogil:
        cdef Frame span = self.reach(t)
        cdef Py_ssize_t k, width = padded(self.graph.rows, span.high - span.low)
        cdef Py_ssize_t low = self.frames[t].low, high = min(self.frames[t].high, length + 1)
        cdef const double* entry = <double*>self.entries.at(span.first_entry + low - span.low)
        # joint(label of k, i) += entry_t(k, i) rest_t(k, i)
        for k in range(self.graph.n_states if high > low else 0):
            if self.graph.label[k] != IGNORED:
                self.graph.rows.add_products(
                    joint + self.graph.label[k] * (length + MARGIN) + low, high - low,
                    entry + k * width, rest + k * self.pitch + low)
        return poll_signals(&self.timer, width * self.graph.size)

    cdef int save_checkpoint(self, Py_ssize_t t) except -1 nogil:
        cdef Checkpoint* checkpoint = <Checkpoint*>self.checkpoints.push(1)
        cdef Py_ssize_t j, low = self.reach(t).low, width = self.reach(t).high - low
        checkpoint.frame, checkpoint.saved = t, self.saved.size
        for j in range(self.graph.n_states):
            memcpy(self.saved.push(width), self.leaving + j * self.pitch + low, 8 * width)
        self.entries.size = 0
        return 0

    cdef int replay(self, Checkpoint checkpoint, Py_ssize_t stop) except -1 nogil:
        """Recompute the entries of the frames from a checkpoint to `stop`."""
        cdef Frame span = self.reach(checkpoint.frame)
        cdef Py_ssize_t j, t, width = span.high - span.low
        for j in range(self.graph.n_states):
            memcpy(
                self.leaving + j * self.pitch + span.low,
                self.saved.at(checkpoint.saved + j * width), 8 * width)
        self.entries.size = 0
        for t in range(checkpoint.frame, stop):
            self.advance(t)
        return 0
