#ifndef SS_SCORES_H
#define SS_SCORES_H

#include "simd/isa.h"

enum { SS_MAX_AXES = 8 };

typedef struct {
    /* out += factor * (x - centre) */
    void (*add_scaled)(double *out, const double *x, int m, double centre, double factor);
    /* out += the sum over `count` terms of weight * sqrt(width^2 + |z - centre|^2), each root in
     * single precision. A term is a row of `axes` + 2 floats: centre, width^2 and weight. */
    void (*add_multiquadrics)(double *out, double *const *z, int m, int axes, const float *terms,
                              int count);
} ss_scores_kernels;

SS_DECLARE_BUILDS(scores)

#endif
