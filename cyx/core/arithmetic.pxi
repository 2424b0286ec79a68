# Every pass is written once, for two kinds of number. Scaled weights are fast and vectorised but
# rounded up to TINY; logarithms are slow and have no limit on range. `logs` says which is in use.

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.stdint cimport uint64_t

import numpy as np


cdef extern from "core/rows.h" nogil:
    const double TINY, RANGE

    enum: SURVEY_CHUNK

    ctypedef struct Port:
        int state, slot, key
        double weight

    ctypedef struct Survey:
        double lowest, peak, total

    # row_loops.h says what each of these computes.
    ctypedef struct Rows:
        const char* name
        int lanes
        double (*load_scores)(
            double* out, Py_ssize_t n, const double* scores, Py_ssize_t out_pitch,
            Py_ssize_t n_rows) noexcept nogil
        double (*scale)(double* row, Py_ssize_t n, double factor) noexcept nogil
        double (*multiply)(
            double* out, Py_ssize_t n, const double* a, const double* b) noexcept nogil
        double (*as_plain)(
            double* out, Py_ssize_t n, const double* row, double factor) noexcept nogil
        double (*smallest)(const double* row, Py_ssize_t n) noexcept nogil
        void (*add_products)(
            double* out, Py_ssize_t n, const double* a, const double* b) noexcept nogil
        void (*add_to_rows)(
            double* table, Py_ssize_t n, const Port* ports, Py_ssize_t n_ports,
            const double* row) noexcept nogil
        void (*dot_sparse)(
            double* out, const double* values, const int* index, const double* weight,
            const Py_ssize_t* first, const Py_ssize_t* stop, Py_ssize_t n_out) noexcept nogil
        void (*mix)(
            double* out, Py_ssize_t n, const double* rows, Py_ssize_t pitch, const double* weight,
            Py_ssize_t weight_step, Py_ssize_t n_rows) noexcept nogil
        void (*mix_sparse)(
            double* out, Py_ssize_t out_pitch, Py_ssize_t n, const double* onto,
            Py_ssize_t onto_pitch, const double* factor, const double* rows, Py_ssize_t pitch,
            const int* index, const double* weight, const Py_ssize_t* first,
            const Py_ssize_t* stop, Py_ssize_t n_out) noexcept nogil
        void (*matrix_product)(
            double* out, Py_ssize_t out_pitch, Py_ssize_t n, const double* rows, Py_ssize_t pitch,
            const double* matrix, Py_ssize_t size) noexcept nogil
        void (*max_plus)(
            double* out, Py_ssize_t n, const double* rows, const double* score,
            Py_ssize_t n_rows) noexcept nogil
        double (*bound_square)(
            double* out, Py_ssize_t n, double* table, const double* moves, Py_ssize_t n_states,
            const double* following, const double* next_emission, double next_rescale,
            const double* emission, const double* detour, const double* via) noexcept nogil
        double (*bound_rows)(
            double* out, double* table, const double* later, const int* row_at,
            const double* emission, const int* target_row_at, const double* weight,
            const Py_ssize_t* first, const Py_ssize_t* stop, Py_ssize_t n_states) noexcept nogil
        Py_ssize_t (*backward_narrow)(
            double* beta, const double* emission, const double* into_state, Py_ssize_t n_states,
            Py_ssize_t n_frames, double* largest) noexcept nogil
        Py_ssize_t (*bound_narrow)(
            double* bound, const double* emission, double* table, const double* moves,
            Py_ssize_t n_states, double next_rescale, Py_ssize_t n_frames,
            double* largest) noexcept nogil
        double (*dwell)(
            double* leaving, const double* entry, double scale, const double* emission,
            Py_ssize_t pitch, const double* rescale, double stay, Py_ssize_t n_frames
        ) noexcept nogil
        Survey (*survey)(
            const void* row, int is_single, Py_ssize_t n, int holds_logs,
            double* chunk_peaks) noexcept nogil
        double (*multiply_adds)(Py_ssize_t rounds, double factor) noexcept nogil

    const Rows logs_rows
    const Rows* supported_rows(int rank)
    double log_add(double a, double b)
    double larger(double a, double b)


# The most that rounding up adds to one weight in one frame: TINY * RANGE * the most states, twice.
cdef double ROUNDING = TINY * RANGE * 2.0 ** 22
# Scaled weights count as underflowed where rounding up may have added more probability than this.
cdef double MAX_ROUNDOFF = 1e-20


cdef inline double zero(bint logs) noexcept nogil:
    return -INFINITY if logs else 0.0


cdef inline double one(bint logs) noexcept nogil:
    return 0.0 if logs else 1.0


cdef inline double plus(bint logs, double a, double b) noexcept nogil:
    return log_add(a, b) if logs else a + b


cdef inline double minus(bint logs, double a, double b) noexcept nogil:
    """a - b, where b is at most half of a."""
    if not logs:
        return a - b
    return a + log1p(-exp(b - a)) if b > -INFINITY else a


cdef inline double times(bint logs, double a, double b) noexcept nogil:
    return a + b if logs else a * b


cdef inline double over(bint logs, double a, double b) noexcept nogil:
    """a / b, where 0 / 0 is 0."""
    if a == zero(logs):
        return a
    return a - b if logs else a / b


cdef inline double to_log(bint logs, double a) noexcept nogil:
    return a if logs else log(a) if a > 0 else -INFINITY


cdef inline double from_log(bint logs, double a) noexcept nogil:
    return a if logs else exp(a)


cdef inline double to_plain(bint logs, double a) noexcept nogil:
    return exp(a) if logs else a


cdef inline double from_plain(bint logs, double a) noexcept nogil:
    return log(a) if logs else a


cdef inline double flushed(bint logs, double a) noexcept nogil:
    """Flush to zero a weight that would soon be denormal."""
    return a if logs or a >= TINY else 0.0


cdef inline bint out_of_range(bint logs, double largest) noexcept nogil:
    return largest > -INFINITY if logs else not 1.0 / RANGE <= largest <= RANGE


cdef inline void fill(double* row, Py_ssize_t n, double value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        row[i] = value


cdef inline double greatest(const double* row, Py_ssize_t n) noexcept nogil:
    cdef double top = -INFINITY
    cdef Py_ssize_t i
    for i in range(n):
        top = larger(top, row[i])
    return top


cdef inline Py_ssize_t padded(const Rows* rows, Py_ssize_t n) noexcept nogil:
    return (n + rows.lanes - 1) & -rows.lanes


cdef const Rows* vector_rows = supported_rows(0)


def supported_paths():
    names = []
    while supported_rows(len(names)) != NULL:
        names.append(supported_rows(len(names)).name.decode())
    return tuple(names)


def current_path():
    return vector_rows.name.decode()


def select_path(name):
    global vector_rows
    vector_rows = supported_rows(supported_paths().index(name))


def run_multiply_adds(Py_ssize_t rounds):
    """A benchmark of the current vector path. Returns the number of multiply-adds done."""
    with nogil:
        vector_rows.multiply_adds(rounds, 0.5)
    return rounds * 12 * vector_rows.lanes


cdef const Rows* short_rows(Py_ssize_t n) noexcept nogil:
    """The current path; or AVX2 in place of AVX-512, where one of its vectors holds n values."""
    cdef const Rows* narrower = supported_rows(1)
    if narrower != NULL and n <= narrower.lanes < vector_rows.lanes:
        return narrower
    return vector_rows
