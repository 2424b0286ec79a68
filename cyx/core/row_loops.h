/* The body of one path of rows.h, which includes this file once for each.
 *
 * A row's length n is rounded up to whole vectors unless noted, so rows need that much room.
 * "Rounded up" means to LEAST: TINY for scaled weights, no change for logarithms.
 */
#ifdef IN_LOGS
#define ZERO (-INFINITY)
#define ONE 0.0
#define LEAST (-INFINITY)
#else
#define ZERO 0.0
#define ONE 1.0
#define LEAST TINY
#define ADD(a, b) ((a) + (b))
#define MUL(a, b) ((a) * (b))
#endif
#ifndef MULADD
#define MULADD(a, b, c) ADD(MUL(a, b), c)
#endif
#ifndef FUSED
#define FUSED(a, b, c) ((a) * (b) + (c))
#endif
#ifndef MIN
#define MIN(a, b) (-MAX(-(a), -(b)))
#endif
#ifndef LOAD_SINGLES
#define LOAD_SINGLES(p) ((double)*(p))
#endif
#if LANES == 1
#define LANE(v, i) (v)
#else
#define LANE(v, i) (v)[i]
#endif
#define LOAD PATH(load)
#define STORE PATH(store)

/* Run BODY(vectors) from column `at` on, four vectors at a time and then the rest. The count is
 * a constant in each call, so the sums stay in registers. */
#define IN_TILES(BODY)                                                                           \
    for (at = 0; n - at > 3 * LANES; at += 4 * LANES)                                            \
        BODY(4);                                                                                 \
    if (n - at > 2 * LANES)                                                                      \
        BODY(3);                                                                                 \
    else if (n - at > LANES)                                                                     \
        BODY(2);                                                                                 \
    else if (n > at)                                                                             \
        BODY(1)

INLINE TARGET vec LOAD(const double *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE TARGET void STORE(double *to, vec v) { memcpy(to, &v, sizeof v); }

#ifndef LOAD_FIRST
/* The first n values, then -inf. Nothing past them is read. */
INLINE TARGET vec PATH(load_first)(const double *from, ptrdiff_t n)
{
    double lanes[LANES];
    for (int i = 0; i < LANES; i++)
        lanes[i] = i < n ? from[i] : -INFINITY;
    return LOAD(lanes);
}
#define LOAD_FIRST PATH(load_first)
#endif

/* exp(x) for x <= 0, rounded up: x = k log 2 + r, and exp(x) = 2^k exp(r) by Taylor's series. */
INLINE TARGET vec PATH(weight_of)(vec x)
{
#ifdef IN_LOGS
    return x < -1e250 ? -INFINITY : x; /* a sum of such numbers could overflow */
#else
    static const double inverse_factorial[] = {
        1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320,
        1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600};
    /* Adding this rounds to a whole number and leaves k plus the exponent bias in the low bits. */
    const vec shifter = SPLAT(6755399441055744.0 + 1023);
    x = MAX(x, SPLAT(LOG_TINY));
    vec shifted = MULADD(x, SPLAT(1.4426950408889634), shifter);
    vec k = shifted - shifter;
    vec r = MULADD(k, SPLAT(-6.93147180369123816490e-01), x);
    r = MULADD(k, SPLAT(-1.90821492927058770002e-10), r);
    /* Even and odd powers apart: two short chains run side by side. */
    vec square = r * r, even = SPLAT(inverse_factorial[12]), odd = SPLAT(inverse_factorial[11]);
    for (int power = 10; power >= 0; power -= 2)
        even = MULADD(even, square, SPLAT(inverse_factorial[power]));
    for (int power = 9; power >= 1; power -= 2)
        odd = MULADD(odd, square, SPLAT(inverse_factorial[power]));
    return MULADD(odd, r, even) * TO_EXPONENT(shifted);
#endif
}

/* out[t, :] = exp(scores[t, :] - max scores[t, :]), rounded up. Returns the sum of the maxima.
 * `scores` has exactly n columns, and rows of `out` are padded to whole vectors. */
static TARGET double PATH(load_scores)(double *out, ptrdiff_t n, const double *scores,
                                       ptrdiff_t pitch, ptrdiff_t count)
{
    const ptrdiff_t last = (n - 1) / LANES * LANES;
    double total = 0.0;
    for (ptrdiff_t t = 0; t < count; t++, scores += n) {
        vec tail = LOAD_FIRST(scores + last, n - last), top = tail;
        for (ptrdiff_t i = 0; i < last; i += LANES)
            top = MAX(top, LOAD(scores + i));
        double largest = LARGEST(top);
        if (largest == -INFINITY)
            return -INFINITY;
        total += largest;
        for (ptrdiff_t i = 0; i < last; i += LANES)
            STORE(out + t * pitch + i, LOAD(scores + i) - SPLAT(largest));
        STORE(out + t * pitch + last, tail - SPLAT(largest));
    }
    for (ptrdiff_t i = 0; i < count * pitch; i += LANES)
        STORE(out + i, PATH(weight_of)(LOAD(out + i)));
    return total;
}

/* row *= factor, rounded up. Returns the largest result. */
static TARGET double PATH(scale)(double *row, ptrdiff_t n, double factor)
{
    vec top = SPLAT(ZERO);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec scaled = MAX(MUL(LOAD(row + i), SPLAT(factor)), SPLAT(LEAST));
        STORE(row + i, scaled);
        top = MAX(top, scaled);
    }
    return LARGEST(top);
}

/* out = a * b, rounded up. Returns the largest result. */
static TARGET double PATH(multiply)(double *out, ptrdiff_t n, const double *a, const double *b)
{
    vec top = SPLAT(ZERO);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec product = MAX(MUL(LOAD(a + i), LOAD(b + i)), SPLAT(LEAST));
        STORE(out + i, product);
        top = MAX(top, product);
    }
    return LARGEST(top);
}

/* out = row * factor as plain numbers, for exactly n values. Returns the largest result. */
static TARGET double PATH(as_plain)(double *out, ptrdiff_t n, const double *row, double factor)
{
    ptrdiff_t i = 0;
    double top = 0.0;
#ifdef IN_LOGS
    for (; i < n; i++)
        top = larger(top, out[i] = exp(row[i] + factor));
#else
    vec tops = SPLAT(0.0);
    for (; i + LANES <= n; i += LANES) {
        vec product = LOAD(row + i) * SPLAT(factor);
        STORE(out + i, product);
        tops = MAX(tops, product);
    }
    for (top = LARGEST(tops); i < n; i++)
        top = larger(top, out[i] = row[i] * factor);
#endif
    return top;
}

/* The least of exactly n values. */
static TARGET double PATH(smallest)(const double *row, ptrdiff_t n)
{
    vec low = SPLAT(INFINITY);
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        low = MIN(low, LOAD(row + i));
    double negated = LARGEST(-low);
    for (; i < n; i++)
        negated = larger(negated, -row[i]);
    return -negated;
}

/* out += a * b, reading exactly n values of a and b. */
static TARGET void PATH(add_products)(double *out, ptrdiff_t n, const double *a, const double *b)
{
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        STORE(out + i, MULADD(LOAD(a + i), LOAD(b + i), LOAD(out + i)));
    if (i < n) {
        vec last_a = MAX(LOAD_FIRST(a + i, n - i), SPLAT(ZERO));
        vec last_b = MAX(LOAD_FIRST(b + i, n - i), SPLAT(ZERO));
        STORE(out + i, MULADD(last_a, last_b, LOAD(out + i)));
    }
}

/* table[state, :] += weight * row, for each port. */
static TARGET void PATH(add_to_rows)(double *table, ptrdiff_t n, const Port *ports,
                                     ptrdiff_t n_ports, const double *row)
{
    for (const Port *port = ports; port < ports + n_ports; port++) {
        double *out = table + port->state * n;
        const vec weight = SPLAT(port->weight);
        for (ptrdiff_t i = 0; i < n; i += LANES)
            STORE(out + i, MULADD(weight, LOAD(row + i), LOAD(out + i)));
    }
}

/* out[j] = Σ_a weight[a] * values[index[a]], for a from first[j] to stop[j]. No vectors. */
static TARGET void PATH(dot_sparse)(double *out, const double *values, const int *index,
                                    const double *weight, const ptrdiff_t *first,
                                    const ptrdiff_t *stop, ptrdiff_t n_out)
{
    for (ptrdiff_t j = 0; j < n_out; j++) {
        double sum = ZERO, other = ZERO; /* a second sum hides the latency of the first */
        ptrdiff_t a = first[j];
        if (stop[j] - a == 1) {
            out[j] = MUL(weight[a], values[index[a]]);
            continue;
        }
        for (; a + 4 <= stop[j]; a += 4) {
            sum = ADD(sum, ADD(MUL(weight[a], values[index[a]]),
                               MUL(weight[a + 1], values[index[a + 1]])));
            other = ADD(other, ADD(MUL(weight[a + 2], values[index[a + 2]]),
                                   MUL(weight[a + 3], values[index[a + 3]])));
        }
        for (int left = 0; left < 3 && a < stop[j]; left++, a++)
            sum = ADD(sum, MUL(weight[a], values[index[a]]));
        out[j] = ADD(sum, other);
    }
}

/* sum = Σ_a weight[a * step] * rows[index[a], :], on `tile` vectors. No index means a itself. */
INLINE TARGET void PATH(sum_rows)(vec *sum, const int tile, const double *rows, ptrdiff_t pitch,
                                  const int indexed, const int *index, const double *weight,
                                  ptrdiff_t step, ptrdiff_t count)
{
    vec other[4]; /* a second set of sums hides the latency of the first */
    ptrdiff_t a = 0;
    for (int b = 0; b < tile; b++)
        sum[b] = other[b] = SPLAT(ZERO);
    for (; a + 1 < count; a += 2) {
        const double *first = rows + (indexed ? index[a] : a) * pitch;
        const double *second = rows + (indexed ? index[a + 1] : a + 1) * pitch;
        for (int b = 0; b < tile; b++) {
            sum[b] = MULADD(SPLAT(weight[a * step]), LOAD(first + b * LANES), sum[b]);
            other[b] = MULADD(SPLAT(weight[(a + 1) * step]), LOAD(second + b * LANES), other[b]);
        }
    }
    if (a < count) {
        const double *last = rows + (indexed ? index[a] : a) * pitch;
        for (int b = 0; b < tile; b++)
            sum[b] = MULADD(SPLAT(weight[a * step]), LOAD(last + b * LANES), sum[b]);
    }
    for (int b = 0; b < tile; b++)
        sum[b] = ADD(sum[b], other[b]);
}

/* out = Σ_a weight[a * step] * rows[a, :] */
static TARGET void PATH(mix)(double *out, ptrdiff_t n, const double *rows, ptrdiff_t pitch,
                             const double *weight, ptrdiff_t step, ptrdiff_t count)
{
    ptrdiff_t at;
    vec sum[4];
#define BODY(tile)                                                                               \
    do {                                                                                         \
        PATH(sum_rows)(sum, tile, rows + at, pitch, 0, NULL, weight, step, count);               \
        for (int b = 0; b < tile; b++)                                                           \
            STORE(out + at + b * LANES, sum[b]);                                                 \
    } while (0)
    IN_TILES(BODY);
#undef BODY
}

/* out = factor * (onto + Σ_a weight[a] * rows[index[a], :]), rounded up. `onto` may be NULL. */
static TARGET void PATH(mix_row)(double *out, ptrdiff_t n, const double *onto, double factor,
                                 const double *rows, ptrdiff_t pitch, const int *index,
                                 const double *weight, ptrdiff_t count)
{
    ptrdiff_t at;
    vec sum[4];
#define BODY(tile)                                                                               \
    do {                                                                                         \
        PATH(sum_rows)(sum, tile, rows + at, pitch, 1, index, weight, 1, count);                 \
        for (int b = 0; b < tile; b++) {                                                         \
            if (onto)                                                                            \
                sum[b] = ADD(sum[b], LOAD(onto + at + b * LANES));                               \
            STORE(out + at + b * LANES, MAX(MUL(sum[b], SPLAT(factor)), SPLAT(LEAST)));          \
        }                                                                                        \
    } while (0)
    IN_TILES(BODY);
#undef BODY
}

/* mix_row for each of `size` rows of `out` and `onto`, where row k sums the terms from first[k] to
 * stop[k]. `factor` may be NULL. */
static TARGET void PATH(mix_sparse)(double *out, ptrdiff_t out_pitch, ptrdiff_t n,
                                    const double *onto, ptrdiff_t onto_pitch, const double *factor,
                                    const double *rows, ptrdiff_t pitch, const int *index,
                                    const double *weight, const ptrdiff_t *first,
                                    const ptrdiff_t *stop, ptrdiff_t size)
{
    for (ptrdiff_t k = 0; k < size; k++, out += out_pitch) {
        const double *base = onto ? onto + k * onto_pitch : NULL, scale = factor ? factor[k] : ONE;
        const ptrdiff_t a = first[k];
        if (!base || stop[k] - a != 1) {
            PATH(mix_row)(out, n, base, scale, rows, pitch, index + a, weight + a, stop[k] - a);
            continue;
        }
        /* One term, as where a state's only silent move is to itself, needs no tiles. */
        const double *row = rows + index[a] * pitch;
        const vec term_weight = SPLAT(weight[a]);
        for (ptrdiff_t i = 0; i < n; i += LANES) {
            vec sum = MULADD(term_weight, LOAD(row + i), LOAD(base + i));
            STORE(out + i, MAX(MUL(sum, SPLAT(scale)), SPLAT(LEAST)));
        }
    }
}

INLINE TARGET void PATH(product_tile)(const int tile, double *out, ptrdiff_t out_pitch,
                                      const double *rows, ptrdiff_t pitch, const double *matrix,
                                      ptrdiff_t size, ptrdiff_t first)
{
    vec sum[4][3];
    ptrdiff_t k[4]; /* a last tile of fewer than four rows repeats one */
    for (int i = 0; i < 4; i++) {
        k[i] = first + i < size ? first + i : first;
        for (int b = 0; b < tile; b++)
            sum[i][b] = SPLAT(ZERO);
    }
    for (ptrdiff_t j = 0; j < size; j++)
        for (int i = 0; i < 4; i++)
            for (int b = 0; b < tile; b++)
                sum[i][b] = MULADD(SPLAT(matrix[k[i] * size + j]),
                                   LOAD(rows + j * pitch + b * LANES), sum[i][b]);
    for (int i = 0; i < 4; i++)
        for (int b = 0; b < tile; b++)
            STORE(out + k[i] * out_pitch + b * LANES, sum[i][b]);
}

/* out[k, :] = Σ_j matrix[k, j] * rows[j, :], for a square matrix. A tile of four rows by three
 * vectors uses each load several times, and fits in sixteen registers. */
static TARGET void PATH(matrix_product)(double *out, ptrdiff_t out_pitch, ptrdiff_t n,
                                        const double *rows, ptrdiff_t pitch, const double *matrix,
                                        ptrdiff_t size)
{
    for (ptrdiff_t at = 0; at < n; at += 3 * LANES)
        for (ptrdiff_t k = 0; k < size; k += 4)
            if (n - at > 2 * LANES)
                PATH(product_tile)(3, out + at, out_pitch, rows + at, pitch, matrix, size, k);
            else if (n - at > LANES)
                PATH(product_tile)(2, out + at, out_pitch, rows + at, pitch, matrix, size, k);
            else
                PATH(product_tile)(1, out + at, out_pitch, rows + at, pitch, matrix, size, k);
}

/* out = max_a (score[a] + rows[a, :]), in ordinary arithmetic on every path. */
static TARGET void PATH(max_plus)(double *out, ptrdiff_t n, const double *rows,
                                  const double *score, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec best = SPLAT(-INFINITY);
        for (ptrdiff_t a = 0; a < count; a++)
            best = MAX(best, SPLAT(score[a]) + LOAD(rows + a * n + i));
        STORE(out + i, best);
    }
}

#include "frame_loops.h"
#ifndef IN_LOGS
#include "survey_loops.h"
#endif

/* 12 * LANES independent multiply-adds a round, all in registers: the rate to compare against. */
static TARGET double PATH(multiply_adds)(ptrdiff_t rounds, double factor)
{
    vec sum[12];
    for (int i = 0; i < 12; i++)
        sum[i] = SPLAT(factor * i);
    for (ptrdiff_t round = 0; round < rounds; round++)
        for (int i = 0; i < 12; i++)
            sum[i] = MULADD(sum[i], SPLAT(factor), SPLAT(factor));
    for (int i = 1; i < 12; i++)
        sum[0] = ADD(sum[0], sum[i]);
    return LARGEST(sum[0]);
}

static const Rows PATH(rows) = {
    .name = PATH_NAME,
    .lanes = LANES,
    .load_scores = PATH(load_scores),
    .scale = PATH(scale),
    .multiply = PATH(multiply),
    .as_plain = PATH(as_plain),
    .smallest = PATH(smallest),
    .add_products = PATH(add_products),
    .add_to_rows = PATH(add_to_rows),
    .dot_sparse = PATH(dot_sparse),
    .mix = PATH(mix),
    .mix_sparse = PATH(mix_sparse),
    .matrix_product = PATH(matrix_product),
    .max_plus = PATH(max_plus),
    .bound_square = PATH(bound_square),
    .bound_rows = PATH(bound_rows),
#ifndef IN_LOGS
    .backward_narrow = PATH(backward_narrow),
    .bound_narrow = PATH(bound_narrow),
    .dwell = PATH(dwell),
    .survey = PATH(survey),
#endif
    .multiply_adds = PATH(multiply_adds),
};

#undef PATH
#undef PATH_NAME
#undef IN_LOGS
#undef TARGET
#undef LANES
#undef vec
#undef ZERO
#undef ONE
#undef LEAST
#undef SPLAT
#undef ADD
#undef MUL
#undef MULADD
#undef MAX
#undef MIN
#undef LANE
#undef FUSED
#undef LOAD_SINGLES
#undef LARGEST
#undef TO_EXPONENT
#undef LOAD
#undef LOAD_FIRST
#undef STORE
#undef IN_TILES
