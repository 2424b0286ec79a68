/* One pass over a classifier's row: part of row_loops.h, whose macros it uses. */

#define VALUES(i)                                                                                \
    (is_single ? LOAD_SINGLES((const float *)row + (i)) : LOAD((const double *)row + (i)))
#define VALUE(i) (is_single ? (double)((const float *)row)[i] : ((const double *)row)[i])

INLINE TARGET double PATH(sum_of_lanes)(vec v)
{
    double lanes[LANES], sum = 0.0;
    STORE(lanes, v);
    for (int i = 0; i < LANES; i++)
        sum += lanes[i];
    return sum;
}

INLINE TARGET Survey PATH(survey_of)(const void *row, const int is_single, ptrdiff_t n,
                                     int holds_logs, double *chunk_peaks)
{
    Survey found = {INFINITY, -INFINITY, 0.0};
    vec low = SPLAT(INFINITY), sum = SPLAT(0.0);
    ptrdiff_t i = 0;
    while (i < n) {
        const ptrdiff_t stop = n - i > SURVEY_CHUNK ? i + SURVEY_CHUNK : n;
        vec top = SPLAT(-INFINITY);
        for (; i + 4 * LANES <= stop; i += 4 * LANES) {
            vec a = VALUES(i), b = VALUES(i + LANES);
            vec c = VALUES(i + 2 * LANES), d = VALUES(i + 3 * LANES);
            top = MAX(top, MAX(MAX(a, b), MAX(c, d)));
            low = MIN(low, MIN(MIN(a, b), MIN(c, d)));
            sum = sum + ((a + b) + (c + d));
        }
        for (; i + LANES <= stop; i += LANES) {
            vec a = VALUES(i);
            top = MAX(top, a), low = MIN(low, a), sum = sum + a;
        }
        double peak = LARGEST(top);
        for (; i < stop; i++) {
            peak = larger(peak, VALUE(i));
            found.lowest = -larger(-found.lowest, -VALUE(i));
            found.total += VALUE(i);
        }
        *chunk_peaks++ = peak;
        found.peak = larger(found.peak, peak);
    }
    found.lowest = -larger(-found.lowest, LARGEST(-low));
    found.total += PATH(sum_of_lanes)(sum);
    if (!holds_logs)
        return found;
    /* The plain sum is NaN where a value is, but also where it overflowed both ways. */
    for (i = 0; found.total != found.total && i < n; i++)
        if (VALUE(i) != VALUE(i))
            return found;
    found.total = found.peak == -INFINITY ? 0.0 : found.peak - found.peak; /* NaN for +inf */
    if (!isfinite(found.peak))
        return found;
    for (i = 0, sum = SPLAT(0.0); i + LANES <= n; i += LANES)
        sum = sum + PATH(weight_of)(VALUES(i) - SPLAT(found.peak));
    for (found.total = PATH(sum_of_lanes)(sum); i < n; i++)
        found.total += exp(VALUE(i) - found.peak);
    return found;
}

/* The least and the greatest of exactly n floats or doubles, and their total: the sum of the
 * values, or with `holds_logs` of exp(value - peak). That is NaN if a value is. */
static TARGET Survey PATH(survey)(const void *row, int is_single, ptrdiff_t n, int holds_logs,
                                  double *chunk_peaks)
{
    return is_single ? PATH(survey_of)(row, 1, n, holds_logs, chunk_peaks)
                     : PATH(survey_of)(row, 0, n, holds_logs, chunk_peaks);
}
#undef VALUES
#undef VALUE
