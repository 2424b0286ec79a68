"""What a correction reads of the host's scores."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, expf, logf

N_FEATURES = 9


def gaps(const double[:, ::1] emission, double floor):
    """How far each score is below the best of its frame, up to `floor`."""
    result = np.empty((emission.shape[0], emission.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t t, j
    cdef double best, gap
    with nogil:
        for t in range(emission.shape[0]):
            best = -INFINITY
            for j in range(emission.shape[1]):
                best = max(best, emission[t, j])
            for j in range(emission.shape[1]):
                gap = best - emission[t, j]  # NaN if both are -inf
                out[t, j] = gap if gap < floor else floor
    return result


def fill_features(
    cython.floating[:, :, ::1] out, const double[:, ::1] gaps, double unit, reaches
):
    """Fill `out`, which is (frames, states, N_FEATURES), from one sequence's gaps.

    With u = gap / unit, a state's features at a frame are -u; c = -log(1 + 2u), less its mean over
    the states; the softmax of -3u; and the mean of c over the r frames before and over the r after,
    for r = 1 and each of the two `reaches`. Past the ends of the sequence, c is 0.
    """
    cdef Py_ssize_t t, j, k, n_frames = gaps.shape[0], n_states = gaps.shape[1]
    if (out.shape[0], out.shape[1], out.shape[2]) != (n_frames, n_states, N_FEATURES):
        raise ValueError("the features do not fit the gaps")
    cdef Py_ssize_t[3] reach = [1, reaches[0], reaches[1]]
    cdef double[:, ::1] sums = np.zeros((n_frames + 1, n_states))  # of c, over the frames before
    cdef double u, mean, total, share, per_nat = 1.0 / unit
    cdef Py_ssize_t first, stop
    with nogil:
        for t in range(n_frames):
            mean = total = 0.0
            for j in range(n_states):
                u = gaps[t, j] * per_nat
                out[t, j, 0] = -u
                out[t, j, 1] = -logf(<float>(1 + 2 * u))
                out[t, j, 2] = expf(<float>(-3 * u)) if u < 10 else 0.0
                mean += out[t, j, 1]
                total += out[t, j, 2]
            mean, share = mean / n_states, 1.0 / total if total else 0.0
            for j in range(n_states):
                out[t, j, 1] -= mean
                out[t, j, 2] *= share
                sums[t + 1, j] = sums[t, j] + out[t, j, 1]
        for t in range(n_frames):
            for k in range(3):
                first, stop = max(t - reach[k], 0), min(t + 1 + reach[k], n_frames)
                share = 1.0 / reach[k]
                for j in range(n_states):
                    out[t, j, 3 + 2 * k] = (sums[t, j] - sums[first, j]) * share
                    out[t, j, 4 + 2 * k] = (sums[stop, j] - sums[t + 1, j]) * share
