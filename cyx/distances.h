/* The inner loop of a diagonal Gaussian, compiled for any processor and again for AVX2. */
#ifndef RUNLESS_DISTANCES_H
#define RUNLESS_DISTANCES_H

#include <stddef.h>
#include <string.h>

/* Frames go in tiles of this many, feature by feature, so that the loop is a vector operation. */
#define TILE 16

/* out[t] = Σ_f (columns[f, t] - mean[f])² precision[f], for the frames of one tile. */
typedef void (*Distances)(double *out, const double *columns, const double *mean,
                          const double *precision, ptrdiff_t n_features);

/* The vectors are spelt out, since compilers would choose the features as their axis. */
#define DEFINE_DISTANCES(name, vec)                                                              \
    static void name(double *out, const double *columns, const double *mean,                     \
                     const double *precision, ptrdiff_t n_features)                              \
    {                                                                                            \
        enum { LANES = sizeof(vec) / sizeof(double) };                                           \
        vec sum[TILE / LANES] = {0}, gap;                                                        \
        for (ptrdiff_t f = 0; f < n_features; f++)                                               \
            for (int i = 0; i < TILE / LANES; i++) {                                             \
                memcpy(&gap, columns + f * TILE + i * LANES, sizeof gap);                        \
                gap -= mean[f];                                                                  \
                sum[i] += gap * gap * precision[f];                                              \
            }                                                                                    \
        memcpy(out, sum, sizeof sum);                                                            \
    }

#if defined(__GNUC__) && !defined(RUNLESS_PLAIN_C)
typedef double pair __attribute__((vector_size(16)));
DEFINE_DISTANCES(portable_distances, pair)
#ifdef __x86_64__
#define HAS_AVX2_DISTANCES
typedef double four __attribute__((vector_size(32)));
__attribute__((target("avx2,fma"))) DEFINE_DISTANCES(avx2_distances, four)
#endif
#else
DEFINE_DISTANCES(portable_distances, double)
#endif

static Distances fastest_distances(void)
{
#ifdef HAS_AVX2_DISTANCES
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return avx2_distances;
#endif
    return portable_distances;
}

#endif
