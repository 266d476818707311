/* Mergeable count, mean and centred sums of finite values. */
#ifndef SS_MOMENTS_H
#define SS_MOMENTS_H

#include "isa.h"

/* The mean and the sums are of value / unit, where unit is a power of two near the largest
 * magnitude: cubes neither overflow nor vanish, and changing unit is exact. All zero is empty. */
typedef struct {
    double count, unit, mean, squares, cubes, lowest, highest;
} ss_moments;

typedef struct {
    void (*add)(ss_moments *total, const double *values, size_t n);
    void (*merge)(ss_moments *total, const ss_moments *more);
} ss_moments_kernels;

SS_DECLARE_BUILDS(moments)

#endif
