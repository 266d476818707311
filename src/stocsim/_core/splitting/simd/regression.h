#ifndef SS_REGRESSION_H
#define SS_REGRESSION_H

#include "simd/isa.h"

/* Matrices are row-major, and their rows have n entries. */
typedef struct {
    /* out[i, j] = a[i] . b[j]; with `lower`, at least where j <= i. `out` starts at zero. */
    void (*inner)(double *out, const double *a, int a_rows, const double *b, int b_rows,
                  ptrdiff_t n, int lower);
    /* out += the sum over k of factors[k] * rows[k] */
    void (*combine)(double *out, const double *factors, const double *rows, int count,
                    ptrdiff_t n);
} ss_regression_kernels;

SS_DECLARE_BUILDS(regression)

#endif
