#ifndef SS_STEPPER_H
#define SS_STEPPER_H

#include "stream.h"

#define SS_MAX_LANES 512

typedef struct {
    /* x <- shift + factor * x + spread * z */
    void (*autoregress)(double *x, const double *z, int m, double shift, double factor,
                        double spread);
    /* total <- total + factor * x * y; y may be NULL, for ones. */
    void (*add_product)(double *total, double factor, const double *x, const double *y, int m);
    /* score <- next, or the barrier that a Brownian bridge between the two would have crossed.
     * A step has variance `variances[i]`, or `variance` if that is NULL. */
    void (*cross)(ss_stream *, double *score, const double *next, int m, const double *variances,
                  double variance, double floor, double target);
} ss_stepper_kernels;

SS_DECLARE_BUILDS(stepper)

#endif
