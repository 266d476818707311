/* Walker's alias table, built in linear time. */
#ifndef SS_ALIAS_H
#define SS_ALIAS_H

#include "isa.h"

/* On entry `keep` holds n weights, of positive finite sum. On return, outcome i is drawn by
 * picking a slot j uniformly and taking j with probability keep[j], else alias[j].
 * `work` is scratch for n indices. */
static inline void ss_build_alias(double *keep, uint32_t *alias, uint32_t *work, uint32_t n) {
    double total = 0;
    uint32_t light = 0, heavy = n, heaviest = 0;
    for (uint32_t i = 0; i < n; i++) {
        total += keep[i];
        if (keep[i] > keep[heaviest]) heaviest = i;
    }
    for (uint32_t i = 0; i < n; i++) {
        keep[i] = keep[i] / total * n;
        alias[i] = heaviest; /* takes the rounding error, which must not go to a zero weight */
        work[keep[i] < 1 ? light++ : --heavy] = i;
    }
    while (light > 0 && heavy < n) {
        uint32_t taker = work[--light], giver = work[heavy];
        alias[taker] = giver;
        keep[giver] -= 1 - keep[taker];
        if (keep[giver] < 1) work[light++] = work[heavy++];
    }
}

#endif
