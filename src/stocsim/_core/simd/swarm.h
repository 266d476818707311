#ifndef SS_SWARM_H
#define SS_SWARM_H

#include "isa.h"

typedef struct {
    /* Lists in increasing order the lanes whose score is outside [low, high) or, unless `clock`
     * is NULL, whose clock has reached `due`. Returns their number. */
    int (*find_events)(int *lanes, int m, const double *score, const double *low,
                       const double *high, const double *clock, const double *due);
} ss_swarm_kernels;

SS_DECLARE_BUILDS(swarm)

#endif
