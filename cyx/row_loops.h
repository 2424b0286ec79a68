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
#define IN_BLOCKS(BODY)                                                                          \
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

/* sum = Σ_a weight[a * step] * rows[index[a], :], on `block` vectors. No index means a itself. */
INLINE TARGET void PATH(sum_rows)(vec *sum, const int block, const double *rows, ptrdiff_t pitch,
                                  const int indexed, const int *index, const double *weight,
                                  ptrdiff_t step, ptrdiff_t count)
{
    vec other[4]; /* a second set of sums hides the latency of the first */
    ptrdiff_t a = 0;
    for (int b = 0; b < block; b++)
        sum[b] = other[b] = SPLAT(ZERO);
    for (; a + 1 < count; a += 2) {
        const double *first = rows + (indexed ? index[a] : a) * pitch;
        const double *second = rows + (indexed ? index[a + 1] : a + 1) * pitch;
        for (int b = 0; b < block; b++) {
            sum[b] = MULADD(SPLAT(weight[a * step]), LOAD(first + b * LANES), sum[b]);
            other[b] = MULADD(SPLAT(weight[(a + 1) * step]), LOAD(second + b * LANES), other[b]);
        }
    }
    if (a < count) {
        const double *last = rows + (indexed ? index[a] : a) * pitch;
        for (int b = 0; b < block; b++)
            sum[b] = MULADD(SPLAT(weight[a * step]), LOAD(last + b * LANES), sum[b]);
    }
    for (int b = 0; b < block; b++)
        sum[b] = ADD(sum[b], other[b]);
}

/* out = Σ_a weight[a * step] * rows[a, :] */
static TARGET void PATH(mix)(double *out, ptrdiff_t n, const double *rows, ptrdiff_t pitch,
                             const double *weight, ptrdiff_t step, ptrdiff_t count)
{
    ptrdiff_t at;
    vec sum[4];
#define BODY(block)                                                                              \
    do {                                                                                         \
        PATH(sum_rows)(sum, block, rows + at, pitch, 0, NULL, weight, step, count);              \
        for (int b = 0; b < block; b++)                                                          \
            STORE(out + at + b * LANES, sum[b]);                                                 \
    } while (0)
    IN_BLOCKS(BODY);
#undef BODY
}

/* out = factor * (onto + Σ_a weight[a] * rows[index[a], :]), rounded up. `onto` may be NULL. */
static TARGET void PATH(mix_row)(double *out, ptrdiff_t n, const double *onto, double factor,
                                 const double *rows, ptrdiff_t pitch, const int *index,
                                 const double *weight, ptrdiff_t count)
{
    ptrdiff_t at;
    vec sum[4];
#define BODY(block)                                                                              \
    do {                                                                                         \
        PATH(sum_rows)(sum, block, rows + at, pitch, 1, index, weight, 1, count);                \
        for (int b = 0; b < block; b++) {                                                        \
            if (onto)                                                                            \
                sum[b] = ADD(sum[b], LOAD(onto + at + b * LANES));                               \
            STORE(out + at + b * LANES, MAX(MUL(sum[b], SPLAT(factor)), SPLAT(LEAST)));          \
        }                                                                                        \
    } while (0)
    IN_BLOCKS(BODY);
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
        /* One term, as where a state's only silent move is to itself, needs no blocks. */
        const double *row = rows + index[a] * pitch;
        const vec term_weight = SPLAT(weight[a]);
        for (ptrdiff_t i = 0; i < n; i += LANES) {
            vec sum = MULADD(term_weight, LOAD(row + i), LOAD(base + i));
            STORE(out + i, MAX(MUL(sum, SPLAT(scale)), SPLAT(LEAST)));
        }
    }
}

INLINE TARGET void PATH(product_tile)(const int block, double *out, ptrdiff_t out_pitch,
                                      const double *rows, ptrdiff_t pitch, const double *matrix,
                                      ptrdiff_t size, ptrdiff_t first)
{
    vec sum[4][3];
    ptrdiff_t k[4]; /* a last tile of fewer than four rows repeats one */
    for (int i = 0; i < 4; i++) {
        k[i] = first + i < size ? first + i : first;
        for (int b = 0; b < block; b++)
            sum[i][b] = SPLAT(ZERO);
    }
    for (ptrdiff_t j = 0; j < size; j++)
        for (int i = 0; i < 4; i++)
            for (int b = 0; b < block; b++)
                sum[i][b] = MULADD(SPLAT(matrix[k[i] * size + j]),
                                   LOAD(rows + j * pitch + b * LANES), sum[i][b]);
    for (int i = 0; i < 4; i++)
        for (int b = 0; b < block; b++)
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

INLINE TARGET vec PATH(bound_block)(const int block, const int has_detour, double *out,
                                    ptrdiff_t n, double *table, const double *moves,
                                    ptrdiff_t n_states, const double *following,
                                    const double *next_emission, double next_boost,
                                    const double *emission, const double *detour, const double *via)
{
    vec stay[4], aside[4], best[4], top = SPLAT(ZERO);
    for (int b = 0; b < block; b++) {
        ptrdiff_t own = n_states * n + b * LANES;
        stay[b] = MUL(LOAD(moves + own), MUL(LOAD(next_emission + b * LANES), SPLAT(next_boost)));
        aside[b] = has_detour ? LOAD(detour + b * LANES) : SPLAT(ZERO);
        best[b] = MULADD(stay[b], LOAD(table + own), SPLAT(LEAST));
        if (has_detour)
            best[b] = MULADD(aside[b], SPLAT(via[n_states]), best[b]);
        STORE(table + own, best[b]);
    }
    for (ptrdiff_t l = 0; l < n_states; l++)
        for (int b = 0; b < block; b++) {
            ptrdiff_t cell = l * n + b * LANES;
            vec opened = MUL(LOAD(moves + cell), SPLAT(following[l]));
            if (has_detour)
                opened = MULADD(aside[b], SPLAT(via[l]), opened);
            vec sum = MULADD(stay[b], LOAD(table + cell), opened);
            STORE(table + cell, sum);
            best[b] = MAX(best[b], sum);
        }
    for (int b = 0; b < block; b++) {
        vec bound = MAX(MUL(best[b], LOAD(emission + b * LANES)), SPLAT(LEAST));
        STORE(out + b * LANES, bound);
        top = MAX(top, bound);
    }
    return top;
}

/* One frame of the guide where every state is its own label. Rows 0..n_states-1 of `moves` hold the
 * weights of opening each, and the last row those of staying; that row of `table` is for ending.
 *     stay        = moves[n_states, :] * next_emission * next_boost
 *     table[l, :] = stay * table[l, :] + moves[l, :] * following[l] + detour * via[l]
 *     out         = emission * max_l table[l, :], rounded up
 * `detour` may be NULL. Returns the largest of out. */
static TARGET double PATH(bound_square)(double *out, ptrdiff_t n, double *table,
                                        const double *moves, ptrdiff_t n_states,
                                        const double *following, const double *next_emission,
                                        double next_boost, const double *emission,
                                        const double *detour, const double *via)
{
    ptrdiff_t at;
    vec top = SPLAT(ZERO);
#define BLOCK(block, has_detour)                                                                 \
    PATH(bound_block)(block, has_detour, out + at, n, table + at, moves + at, n_states,          \
                      following, next_emission + at, next_boost, emission + at,                  \
                      has_detour ? detour + at : NULL, via)
#define BODY(block) top = MAX(top, (detour ? BLOCK(block, 1) : BLOCK(block, 0)))
    IN_BLOCKS(BODY);
#undef BODY
#undef BLOCK
    return LARGEST(top);
}

/* One frame of the guide where state j has the vectors row_at[j]..row_at[j+1] of a table:
 *     table[j, :] = emission[j] * (table[j, :] + Σ_a weight[a] * later[target of a, :]), rounded up
 *     out[j]      = max table[j, :]
 * for a from first[j] to stop[j]. Returns the largest of out. */
static TARGET double PATH(bound_rows)(double *out, double *table, const double *later,
                                      const int *row_at, const double *emission,
                                      const int *target_row_at, const double *weight,
                                      const ptrdiff_t *first, const ptrdiff_t *stop,
                                      ptrdiff_t n_states)
{
    vec top = SPLAT(ZERO);
    for (ptrdiff_t j = 0; j < n_states; j++) {
        const ptrdiff_t n = (row_at[j + 1] - row_at[j]) * LANES, arcs = first[j], end = stop[j];
        double *row = table + (ptrdiff_t)row_at[j] * LANES;
        ptrdiff_t at;
        vec sum[4], best = SPLAT(ZERO);
#define BODY(block)                                                                              \
    do {                                                                                         \
        for (int b = 0; b < block; b++)                                                          \
            sum[b] = LOAD(row + at + b * LANES);                                                 \
        for (ptrdiff_t a = arcs; a < end; a++) {                                                 \
            const double *reached = later + (ptrdiff_t)target_row_at[a] * LANES + at;            \
            for (int b = 0; b < block; b++)                                                      \
                sum[b] = MULADD(SPLAT(weight[a]), LOAD(reached + b * LANES), sum[b]);            \
        }                                                                                        \
        for (int b = 0; b < block; b++) {                                                        \
            sum[b] = MAX(MUL(sum[b], SPLAT(emission[j])), SPLAT(LEAST));                         \
            STORE(row + at + b * LANES, sum[b]);                                                 \
            best = MAX(best, sum[b]);                                                            \
        }                                                                                        \
    } while (0)
        if (n == LANES) {
            at = 0;
            BODY(1);
        } else {
            IN_BLOCKS(BODY);
        }
#undef BODY
        out[j] = LARGEST(best);
        top = MAX(top, best);
    }
    return LARGEST(top);
}

#ifndef IN_LOGS
/* Where one vector holds every state, a frame is mostly the wait for the one before. These two keep
 * their rows in registers, and go back from the frame given through at most n_frames. They stop
 * after one whose `largest` weight is out of range, and return how many they did. */

/* beta_t = emission_t * Σ_k into_state[k, :] beta_{t+1}(k), rounded up. */
static TARGET ptrdiff_t PATH(backward_narrow)(double *beta, const double *emission,
                                              const double *into_state, ptrdiff_t n_states,
                                              ptrdiff_t n_frames, double *largest)
{
    vec later = LOAD(beta + LANES);
    ptrdiff_t done = 0;
    double top;
    do {
        vec sum[2] = {SPLAT(0.0), SPLAT(0.0)};
        UNROLLED for (int k = 0; k < LANES; k++)
            if (k < n_states)
                sum[k % 2] = MULADD(LOAD(into_state + k * LANES), SPLAT(LANE(later, k)), sum[k % 2]);
        later = MAX((sum[0] + sum[1]) * LOAD(emission - done * LANES), SPLAT(TINY));
        STORE(beta - done * LANES, later);
        top = LARGEST(later);
    } while (++done < n_frames && top >= 1 / RANGE && top <= RANGE);
    *largest = top;
    return done;
}

/* bound_square with no detour, where what follows each frame is the bound at the next. */
static TARGET ptrdiff_t PATH(bound_narrow)(double *bound, const double *emission, double *table,
                                           const double *moves, ptrdiff_t n_states,
                                           double next_boost, ptrdiff_t n_frames, double *largest)
{
    const vec staying = LOAD(moves + n_states * LANES);
    vec later = LOAD(bound + LANES), ending = LOAD(table + n_states * LANES), rows[LANES];
    vec stay = staying * (LOAD(emission + LANES) * SPLAT(next_boost));
    ptrdiff_t done = 0;
    double top;
    UNROLLED for (int l = 0; l < LANES; l++)
        rows[l] = l < n_states ? LOAD(table + l * LANES) : SPLAT(0.0);
    do {
        const vec emitted = LOAD(emission - done * LANES);
        ending = MULADD(stay, ending, SPLAT(TINY));
        vec best[2] = {ending, ending};
        UNROLLED for (int l = 0; l < LANES; l++)
            if (l < n_states) {
                rows[l] = MULADD(stay, rows[l], LOAD(moves + l * LANES) * SPLAT(LANE(later, l)));
                best[l % 2] = MAX(best[l % 2], rows[l]);
            }
        later = MAX(MAX(best[0], best[1]) * emitted, SPLAT(TINY));
        STORE(bound - done * LANES, later);
        stay = staying * emitted;
        top = LARGEST(later);
    } while (++done < n_frames && top >= 1 / RANGE && top <= RANGE);
    UNROLLED for (int l = 0; l < LANES; l++)
        if (l < n_states)
            STORE(table + l * LANES, rows[l]);
    STORE(table + n_states * LANES, ending);
    *largest = top;
    return done;
}

/* A segment of one state over the frames in which it may open. No vectors. Returns Σ alpha.
 *     alpha_t   = unit * entry[t] + stay * leaving[t - 1]
 *     leaving_t = alpha_t * emission[t * pitch] * boost[t] */
static TARGET double PATH(dwell)(double *leaving, const double *entry, double unit,
                                 const double *emission, ptrdiff_t pitch, const double *boost,
                                 double stay, ptrdiff_t n_frames)
{
    double alpha = 0.0, kept = 0.0, total = 0.0;
    for (ptrdiff_t t = 0; t < n_frames; t++) {
        const double emitted = emission[t * pitch] * boost[t];
        alpha = FUSED(alpha, kept, unit * entry[t]);
        total += alpha;
        leaving[t] = alpha * emitted;
        kept = emitted * stay;
    }
    return total;
}

#define VALUES(i) (is_single ? LOAD_SINGLES((const float *)row + (i)) : LOAD((const double *)row + (i)))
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
                                     int holds_logs, double *block_peaks)
{
    Survey found = {INFINITY, -INFINITY, 0.0};
    vec low = SPLAT(INFINITY), sum = SPLAT(0.0);
    ptrdiff_t i = 0;
    while (i < n) {
        const ptrdiff_t stop = n - i > SURVEY_BLOCK ? i + SURVEY_BLOCK : n;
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
        *block_peaks++ = peak;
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

/* The least and the greatest of exactly n floats or doubles, and their total: the sum of the values,
 * or with `holds_logs` of exp(value - peak). That is NaN if a value is. */
static TARGET Survey PATH(survey)(const void *row, int is_single, ptrdiff_t n, int holds_logs,
                                  double *block_peaks)
{
    return is_single ? PATH(survey_of)(row, 1, n, holds_logs, block_peaks)
                     : PATH(survey_of)(row, 0, n, holds_logs, block_peaks);
}
#undef VALUES
#undef VALUE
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
#undef IN_BLOCKS
