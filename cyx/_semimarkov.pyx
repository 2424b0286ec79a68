"""The recursions of a semi-Markov CRF (Sarawagi and Cohen), the report's baseline.

A segment of label j over the frames s..t weighs

    first[s, j] · inside[s, j] ··· inside[t, j] · last[t, j] · duration[j, t - s]

and `transition[i, j]` joins it to a segment of label i before it. Sequences lie end to end, and
`bounds` holds the frame at which each starts, then the number of frames.
"""

import numpy as np

from libc.math cimport INFINITY

# A label's pending factor is multiplied out when it leaves this range.
cdef double LEAST_FACTOR = 1e-40
cdef double MOST_FACTOR = 1e40
# Lighter segments, on a scale where the frame's total is 1, count as 0: denormals are slow.
cdef double NEGLIGIBLE = 1e-200
# An end of a segment that is less probable than this would be lost in rounding the counts.
cdef double UNCOUNTED = 1e-16


def sweep(
    const double[:, :] inside,
    const double[:, :] first,
    const double[:, :] last,
    const double[:, ::1] duration,
    const double[:, :] transition,
    const Py_ssize_t[::1] bounds,
    double[:] scale,
    const double[:, :] future=None,
):
    """Sum over segmentations from left to right. Run on reversed input, it is the backward pass.

    Without `future`, it fills `scale` so that each frame's `leaving` sums to 1. Given the backward
    pass's `entering` as `future`, it reads that pass's `scale`, and counts durations.

    Returns:
        entering: (T, M), the weight of all that precedes a segment of j which starts at t.
        leaving: (T, M), the weight of all segmentations whose last segment, of j, ends at t.
        counts: (M, D), the expected number of segments of each label and length.
    """
    cdef Py_ssize_t n_frames = inside.shape[0], n_labels = inside.shape[1]
    cdef Py_ssize_t longest = duration.shape[1]
    cdef bint counting = future is not None
    _check_shapes(inside, first, last, duration, transition, bounds)
    if scale.shape[0] != n_frames or counting and np.shape(future) != np.shape(inside):
        raise ValueError("scale and future must match the frames")

    entering_array, leaving_array = np.empty((2, n_frames, n_labels))
    counts_array = np.zeros((n_labels, longest))
    cdef double[:, ::1] entering = entering_array, leaving = leaving_array, counts = counts_array
    # A segment of j that began at s and is still open weighs factor[j] · opened[j, stop - 1 - s].
    # Newest first, so that a row lines up with `duration`; and a frame changes only `factor`.
    cdef double[:, ::1] opened = np.empty((n_labels, np.diff(bounds).max()))
    cdef double[::1] factor = np.empty(n_labels)
    cdef const double[:, ::1] into = np.ascontiguousarray(transition.T)
    cdef double* by_age
    cdef double arriving, total
    cdef Py_ssize_t sequence, start, stop, t, j, n_open

    with nogil:
        for sequence in range(bounds.shape[0] - 1):
            start, stop = bounds[sequence], bounds[sequence + 1]
            factor[:] = 1
            # entering[t, j] = Σ_i leaving[t-1, i] transition[i, j]
            # leaving[t, j]  = Σ_s entering[s, j] · weight of the segment (s..t, j) / scale[s..t]
            for t in range(start, stop):
                n_open = min(t - start + 1, longest)
                total = 0
                for j in range(n_labels):
                    arriving = 1
                    if t > start:
                        arriving = _dot(&leaving[t - 1, 0], &into[j, 0], n_labels)
                    entering[t, j] = arriving
                    by_age = &opened[j, stop - 1 - t]
                    if not LEAST_FACTOR < factor[j] < MOST_FACTOR:
                        _multiply(by_age + 1, factor[j], n_open - 1)
                        factor[j] = 1
                    by_age[0] = arriving * first[t, j] / factor[j]
                    factor[j] *= inside[t, j]
                    leaving[t, j] = factor[j] * last[t, j] * _dot(by_age, &duration[j, 0], n_open)
                    total += leaving[t, j]
                if not counting:
                    scale[t] = total
                total = 1 / scale[t]
                for j in range(n_labels):
                    factor[j] *= total
                    leaving[t, j] *= total
                    if counting and leaving[t, j] * future[t, j] > UNCOUNTED:
                        _add_multiple(
                            &counts[j, 0],
                            &opened[j, stop - 1 - t],
                            factor[j] * future[t, j] * last[t, j],
                            n_open,
                        )
    return entering_array, leaving_array, counts_array * duration


def best_segments(
    const double[:, :] inside,
    const double[:, :] first,
    const double[:, :] last,
    const double[:, ::1] duration,
    const double[:, :] transition,
):
    """Segmental Viterbi on one sequence, from the logs of the weights: [(label, start, stop)]."""
    cdef Py_ssize_t n_frames = inside.shape[0], n_labels = inside.shape[1]
    _check_shapes(inside, first, last, duration, transition, [0, n_frames])
    cdef double[:, ::1] opening = np.empty((n_labels, n_frames))
    cdef double[:, ::1] closing = np.empty((n_frames, n_labels))
    cdef double[::1] summed = np.zeros(n_labels)
    cdef Py_ssize_t[:, ::1] previous = np.zeros((n_frames, n_labels), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] began = np.zeros((n_frames, n_labels), dtype=np.intp)
    cdef Py_ssize_t t, s, i, j
    cdef double best, score

    # With summed_t(j) = Σ_{u ≤ t} inside[u, j]:
    # opening[j, s] = max_i (closing[s-1, i] + transition[i, j]) + first[s, j] - summed_{s-1}(j)
    # closing[t, j] = max_s (opening[j, s] + duration[j, t-s]) + last[t, j] + summed_t(j)
    with nogil:
        for t in range(n_frames):
            for j in range(n_labels):
                best = 0
                if t > 0:
                    best = -INFINITY
                    for i in range(n_labels):
                        score = closing[t - 1, i] + transition[i, j]
                        if score > best:
                            best, previous[t, j] = score, i
                opening[j, t] = best + first[t, j] - summed[j]
                summed[j] += inside[t, j]
                best = -INFINITY
                for s in range(max(0, t + 1 - duration.shape[1]), t + 1):
                    score = opening[j, s] + duration[j, t - s]
                    if score > best:
                        best, began[t, j] = score, s
                closing[t, j] = best + last[t, j] + summed[j]

    segments = []
    t, j = n_frames, np.argmax(closing[n_frames - 1])
    while t > 0:
        s = began[t - 1, j]
        segments.append((j, s, t))
        t, j = s, previous[s, j]
    return segments[::-1]


cdef _check_shapes(inside, first, last, duration, transition, bounds):
    n_frames, n_labels = inside.shape
    if not (
        first.shape == last.shape == inside.shape
        and transition.shape == (n_labels, n_labels)
        and duration.shape[0] == n_labels
        and duration.size > 0
    ):
        raise ValueError("the weights disagree on the number of frames or labels")
    edges = np.asarray(bounds)
    if len(edges) < 2 or edges[0] != 0 or edges.max() != n_frames or np.diff(edges).min() < 1:
        raise ValueError("bounds must rise from 0 to the number of frames")


cdef inline double _dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    # Four sums, because one would wait for each addition in turn.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t k = 0
    while k + 4 <= n:
        s0 += a[k] * b[k]
        s1 += a[k + 1] * b[k + 1]
        s2 += a[k + 2] * b[k + 2]
        s3 += a[k + 3] * b[k + 3]
        k += 4
    while k < n:
        s0 += a[k] * b[k]
        k += 1
    return (s0 + s2) + (s1 + s3)


cdef inline void _add_multiple(
    double* sums, const double* values, double weight, Py_ssize_t n
) noexcept nogil:
    # In pairs, read before they are written, which compilers turn into one vector operation.
    cdef double even, odd
    cdef Py_ssize_t k = 0
    while k + 2 <= n:
        even, odd = sums[k] + weight * values[k], sums[k + 1] + weight * values[k + 1]
        sums[k], sums[k + 1] = even, odd
        k += 2
    if k < n:
        sums[k] += weight * values[k]


cdef inline void _multiply(double* values, double factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        values[k] = values[k] * factor if values[k] * factor > NEGLIGIBLE else 0
