# Every pass is written once, for two kinds of number. Scaled weights are fast and vectorised but
# rounded up to TINY; logarithms are slow and have no limit on range. `logs` says which is in use.

cimport cython
from libc.math cimport INFINITY, exp, log

import numpy as np


cdef extern from "rows.h" nogil:
    const double TINY

    ctypedef struct Rows:
        const char* name
        int lanes
        double (*load_scores)(
            double*, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t) noexcept nogil
        double (*scale)(double*, Py_ssize_t, double) noexcept nogil
        double (*multiply)(double*, Py_ssize_t, const double*, const double*) noexcept nogil
        void (*add_products)(double*, Py_ssize_t, const double*, const double*) noexcept nogil
        void (*mix)(
            double*, Py_ssize_t, const double*, Py_ssize_t, const double*, Py_ssize_t,
            Py_ssize_t) noexcept nogil
        void (*mix_sparse)(
            double*, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, const double*,
            const double*, Py_ssize_t, const int*, const double*, const Py_ssize_t*,
            const Py_ssize_t*, Py_ssize_t) noexcept nogil
        void (*matrix_product)(
            double*, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, const double*,
            Py_ssize_t) noexcept nogil
        void (*max_plus)(
            double*, Py_ssize_t, const double*, const double*, Py_ssize_t) noexcept nogil
        double (*bound_step)(
            double*, Py_ssize_t, double*, const double*, Py_ssize_t, const double*,
            const double*, double, const double*) noexcept nogil
        double (*multiply_adds)(Py_ssize_t, double) noexcept nogil

    const Rows logs_rows
    const Rows* supported_rows(int rank)
    double log_add(double a, double b)
    double larger(double a, double b)


# A row is rescaled when its largest weight leaves [1 / RANGE, RANGE].
cdef double RANGE = 2.0 ** 20
# The most that rounding up adds to one weight in one frame: TINY * RANGE * the most states, twice.
cdef double ROUNDING = TINY * RANGE * 2.0 ** 17
# Scaled weights are given up where rounding may have added more than this share of the mass.
cdef double TOLERABLE_LEAK = 1e-20


cdef inline double zero(bint logs) noexcept nogil:
    return -INFINITY if logs else 0.0


cdef inline double one(bint logs) noexcept nogil:
    return 0.0 if logs else 1.0


cdef inline double plus(bint logs, double a, double b) noexcept nogil:
    return log_add(a, b) if logs else a + b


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
    """Zero for a weight that is on its way to being denormal."""
    return a if logs or a >= TINY else 0.0


cdef inline bint out_of_range(bint logs, double largest) noexcept nogil:
    return largest > -INFINITY if logs else not 1.0 / RANGE <= largest <= RANGE


cdef inline void fill(double* row, Py_ssize_t n, double value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        row[i] = value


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
    """Do nothing but multiply and add on the current path, and return how many times."""
    with nogil:
        vector_rows.multiply_adds(rounds, 0.5)
    return rounds * 12 * vector_rows.lanes
