#ifndef SS_REGRESSION_H
#define SS_REGRESSION_H

#include "simd/isa.h"

enum { SS_FEATURE_BLOCK = 128 };

/* Matrices are row-major, and their rows have n entries. */
typedef struct {
    /* out[i, j] = a[i] . b[j]; with `lower`, at least where j <= i. `out` starts at zero. */
    void (*inner)(double *out, const double *a, int a_rows, const double *b, int b_rows,
                  ptrdiff_t n, int lower);
    /* For features in single precision, laid out as `blocks` matrices of `count` rows of
     * SS_FEATURE_BLOCK points, so that a pass reads memory in order: */
    /* out = the sum over k of factors[k] * features[k] */
    void (*predict)(double *out, const double *factors, const float *features, int count,
                    ptrdiff_t blocks);
    /* out[k] += features[k] . values */
    void (*correlate)(double *out, const double *values, const float *features, int count,
                      ptrdiff_t blocks);
} ss_regression_kernels;

SS_DECLARE_BUILDS(regression)

#endif
