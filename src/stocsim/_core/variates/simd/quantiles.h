/* Polynomials on the panels of a QuantileTable. */
#ifndef SS_QUANTILES_H
#define SS_QUANTILES_H

#include "simd/isa.h"

/* first[side][octave] is the row of an octave's first panel, or -1. A row has 8 coefficients or,
 * for a panel without a polynomial, NaN and then the row of its first part, or -1. */
typedef struct {
    const int32_t *first;
    int64_t octaves;
    const double *rows; /* at least one */
} ss_panels;

typedef struct {
    /* Returns how many quantiles the table lacks, which are NaN. */
    size_t (*follow_panels)(const ss_panels *, const double *chance, int upper, double *out,
                            size_t n);
} ss_quantiles_kernels;

SS_DECLARE_BUILDS(quantiles)

#endif
