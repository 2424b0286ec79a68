"""Emission scores for the hosts whose own scoring would cost more than decoding does."""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, strlen


cdef extern from "distances.h" nogil:
    enum: TILE

    ctypedef void (*Distances)(
        double* out, const double* columns, const double* mean, const double* precision,
        Py_ssize_t n_features) noexcept nogil

    Distances fastest_distances()


cdef enum:
    MAX_NESTING = 100

cdef Distances distances = fastest_distances()


def all_at_most(scores, double limit):
    """Whether no value of a C-contiguous float64 array is NaN or above the limit.

    It serves short sequences, for which numpy's `max` costs as much as scoring does.
    """
    cdef Py_buffer view
    cdef Py_ssize_t at
    cdef bint holds = True
    PyObject_GetBuffer(scores, &view, PyBUF_C_CONTIGUOUS)
    for at in range(view.len // <Py_ssize_t>sizeof(double)):
        holds &= (<const double*>view.buf)[at] <= limit
    PyBuffer_Release(&view)
    return holds


def diagonal_gaussian(
    const double[:, ::1] frames,
    const double[:, ::1] means,
    const double[:, ::1] precisions,
    const double[::1] peaks,
):
    """The (frames, states) log-densities. `peaks` holds each state's log-density at its mean."""
    cdef Py_ssize_t n_states = means.shape[0], n_features = means.shape[1], t, j, f
    cdef Py_ssize_t tile, first, count
    cdef double[TILE] distance
    cdef double[:, ::1] columns = np.zeros((n_features, TILE))
    if not (
        frames.shape[1] == precisions.shape[1] == n_features
        and precisions.shape[0] == peaks.shape[0] == n_states
    ):
        raise ValueError("the shapes of the frames and the parameters disagree")
    result = np.empty((frames.shape[0], n_states))
    cdef double[:, ::1] scores = result
    # score[t, j] = peak[j] - ½ Σ_f (x[t, f] - μ[j, f])² precision[j, f]
    # Expanding the square into a matrix product would cancel for data far from the origin.
    with nogil:
        for tile in range((frames.shape[0] + TILE - 1) // TILE):
            first = tile * TILE
            count = min(<Py_ssize_t>TILE, frames.shape[0] - first)
            for t in range(count):
                for f in range(n_features):
                    columns[f, t] = frames[first + t, f]
            for j in range(n_states):
                distances(distance, &columns[0, 0], &means[j, 0], &precisions[j, 0], n_features)
                for t in range(count):
                    scores[first + t, j] = peaks[j] - 0.5 * distance[t]
    return result


def full_gaussian(
    const double[:, ::1] frames,
    const double[:, ::1] means,
    const double[:, :, ::1] factors,
    const double[::1] peaks,
):
    """As `diagonal_gaussian`, for covariances given by their lower Cholesky factors."""
    cdef Py_ssize_t n_states = means.shape[0], n_features = means.shape[1], t, j, f, g
    cdef double gap
    if not (
        frames.shape[1] == factors.shape[1] == factors.shape[2] == n_features
        and factors.shape[0] == peaks.shape[0] == n_states
    ):
        raise ValueError("the shapes of the frames and the parameters disagree")
    result = np.empty((frames.shape[0], n_states))
    cdef double[:, ::1] scores = result
    cdef double[:, ::1] z = np.empty((n_states, n_features))
    # z[j, f] = (x[t, f] - μ[j, f] - Σ_{g<f} L[j, f, g] z[j, g]) / L[j, f, f]
    # score[t, j] = peak[j] - ½ Σ_f z[j, f]²
    with nogil:
        for t in range(frames.shape[0]):
            for j in range(n_states):
                scores[t, j] = peaks[j]
            for f in range(n_features):
                for j in range(n_states):  # Inside f, so that the states' divisions overlap.
                    gap = frames[t, f] - means[j, f]
                    for g in range(f):
                        gap -= factors[j, f, g] * z[j, g]
                    gap /= factors[j, f, f]
                    z[j, f] = gap
                    scores[t, j] -= 0.5 * gap * gap
    return result


class TokenError(ValueError):
    """A token that CRFsuite cannot take. The arguments are the cause and the token's position."""


cdef inline uint64_t hash_name(const char* name, size_t size) noexcept nogil:
    cdef uint64_t mixed = size, word
    cdef size_t i
    while size >= 8:
        memcpy(&word, name, 8)
        mixed = (mixed ^ word) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
        name += 8
        size -= 8
    word = 0
    for i in range(size):
        word = word << 8 | <unsigned char>name[i]
    mixed = (mixed ^ word) * 0x9E3779B97F4A7C15ULL
    mixed = (mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15ULL
    return mixed >> 32


cdef class AttributeWeights:
    """A CRFsuite model's attributes, in a hash table over the names' bytes, and their weights.

    Attribute a is named by the C string at `name_starts[a]` of `data`, and adds `weights[k]` to
    label `labels[k]` for k in `bounds[a]:bounds[a + 1]`. The caller has checked these indices.
    Never written after construction, so threads can share it.
    """

    cdef bytes data
    cdef const int64_t[::1] name_starts, bounds, labels
    cdef const double[::1] weights
    cdef uint32_t[::1] name_sizes
    cdef uint32_t[::1] slots  # attribute + 1, or 0 for a free slot; at most a quarter are taken
    cdef Py_ssize_t n_labels

    def __cinit__(
        self, bytes data not None, name_starts, bounds, labels, weights, Py_ssize_t n_labels
    ):
        cdef const char* name
        cdef size_t slot
        cdef Py_ssize_t attribute
        self.data = data
        self.name_starts = name_starts
        self.bounds = bounds
        self.labels = labels
        self.weights = weights
        self.n_labels = n_labels
        self.name_sizes = np.empty(len(name_starts), dtype=np.uint32)
        self.slots = np.zeros(4 << int(len(name_starts)).bit_length(), dtype=np.uint32)
        for attribute in range(self.name_starts.shape[0]):
            name = <const char*>data + self.name_starts[attribute]
            self.name_sizes[attribute] = strlen(name)
            slot = self.slot_of(name, self.name_sizes[attribute])
            if self.slots[slot]:
                raise ValueError(f"two attributes are named {<bytes>name!r}")
            self.slots[slot] = attribute + 1

    cdef inline size_t slot_of(self, const char* name, size_t size) noexcept:
        """The slot that holds this name, or the free one where it would go."""
        cdef size_t last = self.slots.shape[0] - 1, slot = hash_name(name, size) & last
        cdef const char* names = self.data
        cdef Py_ssize_t attribute
        while self.slots[slot]:
            attribute = self.slots[slot] - 1
            if self.name_sizes[attribute] == size:
                if memcmp(names + self.name_starts[attribute], name, size) == 0:
                    break
            slot = (slot + 1) & last
        return slot

    def score(self, tokens, bint skip_missing):
        """The (tokens, labels) sums of value × weight over each token's attributes."""
        cdef tuple sequence = tuple(tokens)
        result = np.zeros((len(sequence), self.n_labels))
        cdef Scorer scorer = Scorer.__new__(Scorer)
        cdef Py_buffer view  # A memoryview takes longer to make than a token takes to score.
        cdef Py_ssize_t t
        scorer.model = self
        PyObject_GetBuffer(result, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
        try:
            for t in range(len(sequence)):
                scorer.row = <double*>view.buf + t * self.n_labels
                scorer.read(sequence[t], t, skip_missing)
        finally:
            PyBuffer_Release(&view)
        return result


def flatten(tokens, bint skip_missing):
    """Each token as a plain dict from attribute name to value, with repeats added up."""
    cdef Collector collector = Collector()
    flat = []
    for t, token in enumerate(tokens):
        collector.values = {}
        collector.read(token, t, skip_missing)
        flat.append(collector.values)
    return flat


cdef class Walker:
    """Visits a token's attributes as python-crfsuite reads them, building each name in place."""

    cdef char* name
    cdef size_t capacity
    cdef Py_ssize_t n_numbers
    cdef object missing  # the name of an attribute of this token whose value is NaN

    def __dealloc__(self):
        PyMem_Free(self.name)

    cdef int visit(self, size_t size, double value) except -1:
        raise NotImplementedError

    cdef int read(self, token, Py_ssize_t position, bint skip_missing) except -1:
        self.n_numbers = 0
        self.missing = None
        try:
            self.walk(token, 0, 0)
        except (TypeError, ValueError, OverflowError) as error:
            raise TokenError(str(error), position) from error
        if self.missing is not None and (self.n_numbers or not skip_missing):
            raise TokenError(
                f"feature {self.missing!r} is NaN; "
                'missing="skip" skips a token whose values are all NaN',
                position,
            )
        return 0

    cdef int walk(self, token, size_t prefix, int nesting) except -1:
        cdef size_t size
        if nesting > MAX_NESTING:
            raise ValueError(f"features are nested more than {MAX_NESTING} deep")
        if not isinstance(token, dict):
            if type(token) is not list and not hasattr(token, "__len__"):
                raise TypeError(
                    f"a token must be a dict or a list of names, not {type(token).__name__}"
                )
            for key in token:
                self.emit(self.append(prefix, key), 1)
            return 0
        for key, value in (<dict>token).items():
            size = self.append(prefix, key)
            if isinstance(value, (str, bytes)):
                self.name[size] = c":"
                self.emit(self.append(size + 1, value), 1)
            elif isinstance(value, (dict, list, set)):
                self.name[size] = c":"
                self.walk(value, size + 1, nesting + 1)
            else:
                self.emit(size, as_value(key, value))
        return 0

    cdef Py_ssize_t append(self, size_t start, text) except -1:
        """Write `text` at `start`, leave room for one more byte, and return where it ends."""
        cdef const char* source
        cdef char* grown
        cdef Py_ssize_t size
        if isinstance(text, str):
            source = PyUnicode_AsUTF8AndSize(text, &size)
        elif isinstance(text, (bytes, bytearray)):
            source = text
            size = len(text)
        else:
            raise TypeError(f"a feature name must be a string, not {text!r}")
        if start + size >= self.capacity:
            grown = <char*>PyMem_Realloc(self.name, 2 * (start + size) + 128)
            if grown == NULL:
                raise MemoryError
            self.name = grown
            self.capacity = 2 * (start + size) + 128
        memcpy(self.name + start, source, size)
        return start + size

    cdef int emit(self, size_t size, double value) except -1:
        if isfinite(value):
            self.n_numbers += 1
            self.name[size] = 0
            return self.visit(strlen(self.name), value)  # CRFsuite ends a name at its first NUL.
        name = self.name[:size].decode("utf-8", "backslashreplace")
        if not isnan(value):
            raise ValueError(f"feature {name!r} is {value}; it must be finite")
        self.missing = name
        return 0


cdef inline double as_value(key, value) except? -1:
    if value is True or value is False:
        return value is True
    try:
        return value
    except TypeError:
        raise TypeError(
            f"feature {key!r} has a value of type {type(value).__name__}; "
            "it must be a number, a string, or a dict, list or set of features"
        ) from None


cdef class Scorer(Walker):
    cdef AttributeWeights model
    cdef double* row

    cdef int visit(self, size_t size, double value) except -1:
        cdef Py_ssize_t k, attribute
        if value == 0:
            return 0
        attribute = <Py_ssize_t>self.model.slots[self.model.slot_of(self.name, size)] - 1
        if attribute >= 0:
            for k in range(self.model.bounds[attribute], self.model.bounds[attribute + 1]):
                self.row[self.model.labels[k]] += value * self.model.weights[k]
        return 0


cdef class Collector(Walker):
    cdef dict values

    cdef int visit(self, size_t size, double value) except -1:
        name = self.name[:size]
        self.values[name] = self.values.get(name, 0.0) + value
        return 0
