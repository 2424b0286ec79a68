# A classifier's rows, read in place: one pass to check and normalise them, and then the few classes
# that are ever near a frame's best. inference/decoding/_shortlist.py says why those are enough.

ctypedef fused real:
    float
    double


def survey_rows(const real[:, ::1] frames, bint holds_logs):
    """Each row's (lowest, peak, total), shape (3, T); and the peaks of its chunks, (T, chunks)."""
    cdef Py_ssize_t t, n = frames.shape[1], n_chunks = (n + SURVEY_CHUNK - 1) // SURVEY_CHUNK
    results = np.empty((3, frames.shape[0])), np.empty((frames.shape[0], n_chunks))
    cdef double[:, ::1] found = results[0], chunk_peaks = results[1]
    cdef const Rows* rows = vector_rows
    cdef Survey survey
    cdef SignalTimer timer = new_timer()
    with nogil:
        for t in range(frames.shape[0]):
            survey = rows.survey(&frames[t, 0], real is float, n, holds_logs, &chunk_peaks[t, 0])
            found[0, t], found[1, t], found[2, t] = survey.lowest, survey.peak, survey.total
            poll_signals(&timer, n)
    return results


def shortlist(
    const real[:, ::1] frames, const double[:, ::1] chunk_peaks, bint holds_logs, double depth,
    list ignored,
):
    """The classes that are ignored or come within `depth` nats of some frame's peak, and scores.

    The classes are a list: the ignored ones, then the others in rising order. The scores are
    (T, classes + 1), less each frame's peak: theirs, and the most that any other class has.
    None if a frame's peak is not a possible score.
    """
    cdef Py_ssize_t t, i, chunk, n = frames.shape[1], n_frames = frames.shape[0]
    cdef Memory memory = Memory()
    cdef char* is_kept = <char*>memory.take(n, True)
    cdef double* peaks = memory.doubles(2 * n_frames)
    cdef double* rest = peaks + n_frames
    cdef int* kept = <int*>memory.take(<double>n * sizeof(int), False)
    cdef int n_kept = 0, n_ignored = len(ignored)
    cdef double bar, below, value, ratio = exp(-depth), nothing = zero(holds_logs)
    for i in ignored:
        is_kept[i], kept[n_kept] = True, i
        n_kept += 1
    with nogil:
        for t in range(n_frames):
            peaks[t] = greatest(&chunk_peaks[t, 0], chunk_peaks.shape[1])
            if not peaks[t] > nothing:
                with gil:
                    return None
            bar, below = peaks[t] - depth if holds_logs else peaks[t] * ratio, nothing
            for chunk in range(chunk_peaks.shape[1]):
                if chunk_peaks[t, chunk] < bar:
                    below = larger(below, chunk_peaks[t, chunk])
                    continue
                for i in range(chunk * SURVEY_CHUNK, min(n, (chunk + 1) * SURVEY_CHUNK)):
                    value = frames[t, i]
                    if value >= bar and not is_kept[i]:
                        is_kept[i], kept[n_kept] = True, i
                        n_kept += 1
                    elif value > below and not is_kept[i]:
                        below = value
            rest[t] = below
        qsort(kept + n_ignored, n_kept - n_ignored, sizeof(int), compare_ints)
    check_room(8.0 * n_frames * n_kept)
    result = np.empty((n_frames, n_kept + 1))
    cdef double[:, ::1] scores = result
    with nogil:
        for t in range(n_frames):
            for i in range(n_kept):
                scores[t, i] = over(holds_logs, frames[t, kept[i]], peaks[t])
            scores[t, n_kept] = over(holds_logs, rest[t], peaks[t])
    return [kept[i] for i in range(n_kept)], result


cdef int compare_ints(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]
