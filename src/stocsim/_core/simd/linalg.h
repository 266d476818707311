/* Dense linear algebra whose sums run in one order on every machine. Matrices are row-major. */
#ifndef SS_LINALG_H
#define SS_LINALG_H

#include "isa.h"

typedef struct {
    /* out (m, n) -= left (m, k) times right (k, n). Each row of right and of out begins
     * `stride` values after the one before. */
    void (*subtract_product)(const double *left, const double *right, double *out, size_t m,
                             size_t k, size_t n, size_t stride);
} ss_linalg_kernels;

SS_DECLARE_BUILDS(linalg)

#endif
