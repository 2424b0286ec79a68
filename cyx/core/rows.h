/* Loops over rows of doubles, compiled once for each instruction set and once for logarithms.
 *
 * Each section says what a vector is and how to add and multiply it, then includes row_loops.h.
 * Only the functions of a section get its instruction set, so the module loads on any processor.
 */
#ifndef RUNLESS_ROWS_H
#define RUNLESS_ROWS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Scaled weights are rounded up to this. The product of two is then never denormal. */
#define TINY 1e-140
#define LOG_TINY (-322.36191301916637)
/* A row is rescaled when its largest weight leaves [1 / RANGE, RANGE]. */
#define RANGE 1048576.0

/* A tail or a head of a rank-one block: see graph/blocks.pxi. */
typedef struct {
    int state;
    int slot; /* the state's index in its group */
    int key;  /* from 0. In an opening block, the state's label plus one */
    double weight;
} Port;

/* What one pass over a classifier's row finds. */
typedef struct {
    double lowest, peak, total;
} Survey;

/* A survey also notes the peak of each chunk of this many values. */
#define SURVEY_CHUNK 128

/* row_loops.h says what each function computes. A pitch is the distance between two rows. */
typedef struct {
    const char *name;
    int lanes; /* doubles in a vector */
    double (*load_scores)(double *out, ptrdiff_t n, const double *scores, ptrdiff_t out_pitch,
                          ptrdiff_t n_rows);
    double (*scale)(double *row, ptrdiff_t n, double factor);
    double (*multiply)(double *out, ptrdiff_t n, const double *a, const double *b);
    double (*as_plain)(double *out, ptrdiff_t n, const double *row, double factor);
    double (*smallest)(const double *row, ptrdiff_t n);
    void (*add_products)(double *out, ptrdiff_t n, const double *a, const double *b);
    void (*add_to_rows)(double *table, ptrdiff_t n, const Port *ports, ptrdiff_t n_ports,
                        const double *row);
    void (*dot_sparse)(double *out, const double *values, const int *index, const double *weight,
                       const ptrdiff_t *first, const ptrdiff_t *stop, ptrdiff_t n_out);
    void (*mix)(double *out, ptrdiff_t n, const double *rows, ptrdiff_t pitch,
                const double *weight, ptrdiff_t weight_step, ptrdiff_t n_rows);
    void (*mix_sparse)(double *out, ptrdiff_t out_pitch, ptrdiff_t n, const double *onto,
                       ptrdiff_t onto_pitch, const double *factor, const double *rows,
                       ptrdiff_t pitch, const int *index, const double *weight,
                       const ptrdiff_t *first, const ptrdiff_t *stop, ptrdiff_t n_out);
    void (*matrix_product)(double *out, ptrdiff_t out_pitch, ptrdiff_t n, const double *rows,
                           ptrdiff_t pitch, const double *matrix, ptrdiff_t size);
    void (*max_plus)(double *out, ptrdiff_t n, const double *rows, const double *score,
                     ptrdiff_t n_rows);
    double (*bound_square)(double *out, ptrdiff_t n, double *table, const double *moves,
                           ptrdiff_t n_states, const double *following,
                           const double *next_emission, double next_rescale, const double *emission,
                           const double *detour, const double *via);
    double (*bound_rows)(double *out, double *table, const double *later, const int *row_at,
                         const double *emission, const int *target_row_at, const double *weight,
                         const ptrdiff_t *first, const ptrdiff_t *stop, ptrdiff_t n_states);
    ptrdiff_t (*backward_narrow)(double *beta, const double *emission, const double *into_state,
                                 ptrdiff_t n_states, ptrdiff_t n_frames, double *largest);
    ptrdiff_t (*bound_narrow)(double *bound, const double *emission, double *table,
                              const double *moves, ptrdiff_t n_states, double next_rescale,
                              ptrdiff_t n_frames, double *largest);
    double (*dwell)(double *leaving, const double *entry, double scale, const double *emission,
                    ptrdiff_t pitch, const double *rescale, double stay, ptrdiff_t n_frames);
    Survey (*survey)(const void *row, int is_single, ptrdiff_t n, int holds_logs,
                     double *chunk_peaks);
    double (*multiply_adds)(ptrdiff_t rounds, double factor);
} Rows;

/* RUNLESS_PLAIN_C builds what a compiler without the GNU extensions gets, to test that with one
 * that has them. */
#if defined(__GNUC__) && !defined(RUNLESS_PLAIN_C)
#define HAS_GNU_VECTORS
#define UNROLLED _Pragma("GCC unroll 8")
#define INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define UNROLLED
#define INLINE static __forceinline
#else
#define UNROLLED
#define INLINE static inline
#endif

INLINE double larger(double a, double b) { return a > b ? a : b; }

static double log_add(double a, double b)
{
    double gap = -fabs(a - b); /* NaN when both are -inf */
    return gap > -40.0 ? larger(a, b) + log1p(exp(gap)) : larger(a, b);
}

/* Logarithms, one at a time: slow, but with no limit on range. */
#define PATH(name) logs_##name
#define PATH_NAME "logs"
#define IN_LOGS
#define TARGET
#define LANES 1
#define vec double
#define SPLAT(x) (x)
#define ADD(a, b) log_add(a, b)
#define MUL(a, b) ((a) + (b))
#define MAX(a, b) larger(a, b)
#define LARGEST(v) (v)
#include "row_loops.h"

/* Portable: two lanes (SSE2, NEON) where the compiler has vector types, else one. */
#define PATH(name) portable_##name
#define PATH_NAME "portable"
#define TARGET
#ifdef HAS_GNU_VECTORS
typedef double pair __attribute__((vector_size(16)));
typedef uint64_t pair_bits __attribute__((vector_size(16)));
#define LANES 2
#define vec pair
#define SPLAT(x) ((pair){x, x})
#define LOAD_SINGLES(p) ((pair){(p)[0], (p)[1]})
#ifdef __SSE2__
#include <emmintrin.h>
#define MAX(a, b) _mm_max_pd(a, b)
#define MIN(a, b) _mm_min_pd(a, b)
#else
INLINE pair pair_max(pair a, pair b) { return (pair){larger(a[0], b[0]), larger(a[1], b[1])}; }
#define MAX(a, b) pair_max(a, b)
#endif
#define LARGEST(v) larger((v)[0], (v)[1])
#define TO_EXPONENT(v) ((pair)((pair_bits)(v) << 52))
#else
INLINE double to_exponent(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    bits <<= 52;
    memcpy(&x, &bits, sizeof x);
    return x;
}
#define LANES 1
#define vec double
#define SPLAT(x) (x)
#define MAX(a, b) larger(a, b)
#define LARGEST(v) (v)
#define TO_EXPONENT(v) to_exponent(v)
#endif
#include "row_loops.h"

#if defined(HAS_GNU_VECTORS) && defined(__x86_64__)
#define HAS_X86_PATHS
#include <immintrin.h>

#define PATH(name) avx2_##name
#define PATH_NAME "avx2"
#define TARGET __attribute__((target("avx2,fma")))
INLINE TARGET double largest_of_four(__m256d v)
{
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return larger(half[0], half[1]);
}
#define LANES 4
#define vec __m256d
#define SPLAT(x) _mm256_set1_pd(x)
#define MULADD(a, b, c) _mm256_fmadd_pd(a, b, c)
#define MAX(a, b) _mm256_max_pd(a, b)
#define FUSED(a, b, c) __builtin_fma(a, b, c)
#define MIN(a, b) _mm256_min_pd(a, b)
#define LOAD_SINGLES(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define LARGEST(v) largest_of_four(v)
#define TO_EXPONENT(v) _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(v), 52))
#define LOAD_FIRST(p, n)                                                                         \
    _mm256_blendv_pd(SPLAT(-INFINITY), _mm256_maskload_pd(p, FIRST_OF_FOUR(n)),                  \
                     _mm256_castsi256_pd(FIRST_OF_FOUR(n)))
#define FIRST_OF_FOUR(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_set_epi64x(3, 2, 1, 0))
#include "row_loops.h"

#define PATH(name) avx512_##name
#define PATH_NAME "avx512"
#define TARGET __attribute__((target("avx512f")))
#define LANES 8
#define vec __m512d
#define SPLAT(x) _mm512_set1_pd(x)
#define MULADD(a, b, c) _mm512_fmadd_pd(a, b, c)
#define MAX(a, b) _mm512_max_pd(a, b)
#define FUSED(a, b, c) __builtin_fma(a, b, c)
#define MIN(a, b) _mm512_min_pd(a, b)
#define LOAD_SINGLES(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define LARGEST(v) _mm512_reduce_max_pd(v)
#define TO_EXPONENT(v) _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(v), 52))
#define LOAD_FIRST(p, n) _mm512_mask_loadu_pd(SPLAT(-INFINITY), (__mmask8)((1 << (n)) - 1), p)
#include "row_loops.h"
#endif

/* The paths that this processor and system can run, slowest first; NULL past the last. */
static const Rows *supported_rows(int rank)
{
    if (rank == 0)
        return &portable_rows;
#ifdef HAS_X86_PATHS
    __builtin_cpu_init();
    if (rank == 1 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &avx2_rows;
    if (rank == 2 && __builtin_cpu_supports("avx512f"))
        return &avx512_rows;
#endif
    return NULL;
}

#endif
