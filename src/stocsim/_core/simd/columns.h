#ifndef SS_COLUMNS_H
#define SS_COLUMNS_H

#include "isa.h"

typedef struct {
    /* The first index whose value is NaN or outside [lowest, highest], or n. */
    size_t (*first_outside)(const double *x, size_t n, double lowest, double highest);
} ss_columns_kernels;

SS_DECLARE_BUILDS(columns)

#endif
