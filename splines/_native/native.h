/* What every routine of the library shares: how it ends, and how its caller can stop it.
 *
 * The library is C99 on plain row-major arrays. It keeps no state between calls, so any number of
 * threads may call it at once.
 */
#ifndef SPLINES_NATIVE_H
#define SPLINES_NATIVE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#if defined(_WIN32)
#define EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORT __attribute__((visibility("default")))
#else
#define EXPORT
#endif

/* A function that is copied into each caller, so that constant sizes unroll its loops. */
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* Goes before an outer loop. GCC would otherwise vectorise the inner loops of a 4 x 4 triangle,
 * which doubles their time. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define UNROLL _Pragma("GCC unroll 4")
#else
#define UNROLL
#endif

/* A second copy of a function may use the wider vectors of AVX2, where the processor has them. It
 * does the same operations in the same order, so its results have the same bits. */
#if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__)
#define FOR_AVX2 __attribute__((target("avx2")))
#define HAS_AVX2 __builtin_cpu_supports("avx2")
#else
#define FOR_AVX2
#define HAS_AVX2 false
#endif

/* rows.py has the same values. */
typedef enum { SOLVED = 0, STALLED = 1, STOPPED = 2, OUT_OF_MEMORY = 3 } Status;

/* The caller's answer to "may the work go on?": 1 if so. It looks at the clock and at signals. */
typedef int (*MayContinue)(void);

/* Asks that question at even intervals of work. Work is counted, and not timed, so that a call
 * which runs to its end does the same on every run. */
typedef struct {
    MayContinue may_continue;
    double work; /* multiplications since the last question */
    bool stopped;
} Watch;

static const double WORK_BETWEEN_QUESTIONS = 2e7; /* some tens of milliseconds */

/* Count some work, and tell whether to stop. Once told to stop, it asks no more. */
INLINE bool must_stop(Watch *watch, double work) {
    watch->work += work;
    if (watch->work > WORK_BETWEEN_QUESTIONS && !watch->stopped) {
        watch->work = 0.0;
        watch->stopped = watch->may_continue() != 1;
    }
    return watch->stopped;
}

/* An uninitialised array. On failure it is NULL and `failed` is set, so that one test serves a
 * series of allocations. */
INLINE double *allocate(ptrdiff_t count, bool *failed) {
    double *array = NULL;
    if ((size_t)count < SIZE_MAX / sizeof(double)) {
        array = malloc((size_t)(count > 0 ? count : 1) * sizeof(double));
    }
    if (!array) {
        *failed = true;
    }
    return array;
}

/* Unlike fmax and fmin, these compile to one instruction. If either is NaN they give b. */
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* A short dot product, in two partial sums that fill one vector register. */
INLINE double dot(const double *a, const double *b, ptrdiff_t length) {
    double even = 0.0, odd = 0.0;
    for (ptrdiff_t j = 0; j + 1 < length; j += 2) {
        even += a[j] * b[j];
        odd += a[j + 1] * b[j + 1];
    }
    return length % 2 ? even + odd + a[length - 1] * b[length - 1] : even + odd;
}

#endif
