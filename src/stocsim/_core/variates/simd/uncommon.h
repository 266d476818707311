/* The less common laws of one variable. */
#ifndef SS_UNCOMMON_H
#define SS_UNCOMMON_H

#include "law.h"

/* The laws of other modules that these are made from. */
typedef struct {
    ss_law chisquare, fisher, poisson, geometric;
} ss_ingredients;

typedef struct {
    void (*prepare)(const ss_ingredients *); /* call it once before drawing */
    /* The parameters are those of NumPy's methods, in order; |mu| is at most 1e15. */
    ss_law wald, power, vonmises, zipf, logseries, noncentral_chisquare, noncentral_f;
} ss_uncommon_kernels;

SS_DECLARE_BUILDS(uncommon)

#endif
