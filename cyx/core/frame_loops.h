/* The loops that each serve one pass: part of row_loops.h, whose macros they use. */

INLINE TARGET vec PATH(bound_tile)(const int tile, const int has_detour, double *out,
                                   ptrdiff_t n, double *table, const double *moves,
                                   ptrdiff_t n_states, const double *following,
                                   const double *next_emission, double next_rescale,
                                   const double *emission, const double *detour, const double *via)
{
    vec stay[4], aside[4], best[4], top = SPLAT(ZERO);
    for (int b = 0; b < tile; b++) {
        ptrdiff_t own = n_states * n + b * LANES;
        stay[b] = MUL(LOAD(moves + own), MUL(LOAD(next_emission + b * LANES), SPLAT(next_rescale)));
        aside[b] = has_detour ? LOAD(detour + b * LANES) : SPLAT(ZERO);
        best[b] = MULADD(stay[b], LOAD(table + own), SPLAT(LEAST));
        if (has_detour)
            best[b] = MULADD(aside[b], SPLAT(via[n_states]), best[b]);
        STORE(table + own, best[b]);
    }
    for (ptrdiff_t l = 0; l < n_states; l++)
        for (int b = 0; b < tile; b++) {
            ptrdiff_t cell = l * n + b * LANES;
            vec opened = MUL(LOAD(moves + cell), SPLAT(following[l]));
            if (has_detour)
                opened = MULADD(aside[b], SPLAT(via[l]), opened);
            vec sum = MULADD(stay[b], LOAD(table + cell), opened);
            STORE(table + cell, sum);
            best[b] = MAX(best[b], sum);
        }
    for (int b = 0; b < tile; b++) {
        vec bound = MAX(MUL(best[b], LOAD(emission + b * LANES)), SPLAT(LEAST));
        STORE(out + b * LANES, bound);
        top = MAX(top, bound);
    }
    return top;
}

/* One frame of the heuristic where each state is its own label. The first n_states rows of `moves`
 * are the weights of opening each, and the last of staying. The last row of `table` is for ending.
 *     stay        = moves[n_states, :] * next_emission * next_rescale
 *     table[l, :] = stay * table[l, :] + moves[l, :] * following[l] + detour * via[l]
 *     out         = emission * max_l table[l, :], rounded up
 * `detour` may be NULL. Returns the largest of out. */
static TARGET double PATH(bound_square)(double *out, ptrdiff_t n, double *table,
                                        const double *moves, ptrdiff_t n_states,
                                        const double *following, const double *next_emission,
                                        double next_rescale, const double *emission,
                                        const double *detour, const double *via)
{
    ptrdiff_t at;
    vec top = SPLAT(ZERO);
#define TILE(tile, has_detour)                                                                   \
    PATH(bound_tile)(tile, has_detour, out + at, n, table + at, moves + at, n_states,            \
                     following, next_emission + at, next_rescale, emission + at,                 \
                     has_detour ? detour + at : NULL, via)
#define BODY(tile) top = MAX(top, (detour ? TILE(tile, 1) : TILE(tile, 0)))
    IN_TILES(BODY);
#undef BODY
#undef TILE
    return LARGEST(top);
}

/* One frame of the heuristic where state j has the vectors row_at[j]..row_at[j+1] of a table:
 *     table[j, :] = emission[j] * (table[j, :] + Σ_a weight[a] * later[a's target, :]), rounded up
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
#define BODY(tile)                                                                               \
    do {                                                                                         \
        for (int b = 0; b < tile; b++)                                                           \
            sum[b] = LOAD(row + at + b * LANES);                                                 \
        for (ptrdiff_t a = arcs; a < end; a++) {                                                 \
            const double *reached = later + (ptrdiff_t)target_row_at[a] * LANES + at;            \
            for (int b = 0; b < tile; b++)                                                       \
                sum[b] = MULADD(SPLAT(weight[a]), LOAD(reached + b * LANES), sum[b]);            \
        }                                                                                        \
        for (int b = 0; b < tile; b++) {                                                         \
            sum[b] = MAX(MUL(sum[b], SPLAT(emission[j])), SPLAT(LEAST));                         \
            STORE(row + at + b * LANES, sum[b]);                                                 \
            best = MAX(best, sum[b]);                                                            \
        }                                                                                        \
    } while (0)
        if (n == LANES) {
            at = 0;
            BODY(1);
        } else {
            IN_TILES(BODY);
        }
#undef BODY
        out[j] = LARGEST(best);
        top = MAX(top, best);
    }
    return LARGEST(top);
}

#ifndef IN_LOGS
/* Where one vector holds every state, a frame's time is the latency of the one before. These keep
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
        /* The emission and the rounding go in first, where they need not wait for `later`. */
        const vec emitted = LOAD(emission - done * LANES);
        vec sum[2] = {SPLAT(TINY / 2), SPLAT(TINY / 2)};
        UNROLLED for (int k = 0; k < LANES; k++)
            if (k < n_states)
                sum[k % 2] = MULADD(LOAD(into_state + k * LANES) * emitted, SPLAT(LANE(later, k)),
                                    sum[k % 2]);
        later = sum[0] + sum[1];
        STORE(beta - done * LANES, later);
        top = LARGEST(later);
    } while (++done < n_frames && top >= 1 / RANGE && top <= RANGE);
    *largest = top;
    return done;
}

/* bound_square with no detour, where what follows each frame is the bound at the next. */
static TARGET ptrdiff_t PATH(bound_narrow)(double *bound, const double *emission, double *table,
                                           const double *moves, ptrdiff_t n_states,
                                           double next_rescale, ptrdiff_t n_frames, double *largest)
{
    const vec staying = LOAD(moves + n_states * LANES);
    vec later = LOAD(bound + LANES), ending = LOAD(table + n_states * LANES), rows[LANES];
    vec stay = staying * (LOAD(emission + LANES) * SPLAT(next_rescale));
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
 *     alpha_t   = scale * entry[t] + stay * leaving[t - 1]
 *     leaving_t = alpha_t * emission[t * pitch] * rescale[t] */
static TARGET double PATH(dwell)(double *leaving, const double *entry, double scale,
                                 const double *emission, ptrdiff_t pitch, const double *rescale,
                                 double stay, ptrdiff_t n_frames)
{
    double alpha = 0.0, kept = 0.0, total = 0.0;
    for (ptrdiff_t t = 0; t < n_frames; t++) {
        const double emitted = emission[t * pitch] * rescale[t];
        alpha = FUSED(alpha, kept, scale * entry[t]);
        total += alpha;
        leaving[t] = alpha * emitted;
        kept = emitted * stay;
    }
    return total;
}
#endif
