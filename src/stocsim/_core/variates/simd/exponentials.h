/* ss_exp of a block, with the same bits and in about half the time. */
#ifndef SS_EXPONENTIALS_H
#define SS_EXPONENTIALS_H

#include "simd/elementary.h"

/* One exponential is a long chain of dependent steps, so several chains are written side by side. */
#define SS_CHAINS 4
#define SS_EACH_CHAIN SS_UNROLL(4) for (int c = 0; c < SS_CHAINS; c++)

/* The polynomial of ss_exp_remainder, followed by the two first terms of the series. */
static const double ss_exp_terms[12] = {
    0x1.ad80458ecf1d8p-26, 0x1.28ad5b82fd608p-22, 0x1.71df24b0f68eep-19, 0x1.a0199a28ddde4p-16,
    0x1.a01a012ab0239p-13, 0x1.6c16c1841de2dp-10, 0x1.1111111127a9ap-7,  0x1.55555555508c0p-5,
    0x1.55555555554fap-3,  0x1.000000000000ap-1,  1,                     1,
};

/* For |x| < 700, where nothing is clamped and 2^k can be added to the exponent. */
SS_INLINE void ss_exp_tile(double *x) {
    SS_LANE_LOOP
    for (int i = 0; i < 8; i++) {
        double rounded[SS_CHAINS], r[SS_CHAINS], p[SS_CHAINS];
        SS_EACH_CHAIN rounded[c] = fma(x[i + 8 * c], 0x1.71547652b82fep+0, SS_ROUNDER);
        SS_EACH_CHAIN p[c] = rounded[c] - SS_ROUNDER;
        SS_EACH_CHAIN r[c] = fma(-p[c], SS_LN2_LOW, fma(-p[c], SS_LN2, x[i + 8 * c]));
        SS_EACH_CHAIN p[c] = ss_exp_terms[0];
        SS_UNROLL(11)
        for (int k = 1; k < 12; k++) {
            SS_EACH_CHAIN p[c] = fma(p[c], r[c], ss_exp_terms[k]);
        }
        SS_EACH_CHAIN x[i + 8 * c] = ss_from_bits(ss_to_bits(p[c]) + (ss_to_bits(rounded[c]) << 52));
    }
}

SS_NOINLINE void ss_exp_block(double *x, size_t n) {
    const size_t tile = 8 * SS_CHAINS, whole = n - n % tile;
    uint64_t signs = 0;
    size_t done = 0;
    for (size_t i = 0; i < whole; i++) signs |= ss_to_bits(700) - ss_to_bits(fabs(x[i]));
    for (; done < whole && !(signs >> 63); done += tile) ss_exp_tile(x + done);
    ss_exp_each(x + done, n - done);
}

#endif
