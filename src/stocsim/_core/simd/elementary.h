/* Branch-free log, exp, sin and cos: within 2 ulp, and the same bits on every platform.
 * The coefficients are minimax fits (Remez exchange) of the relative error. */
#ifndef SS_ELEMENTARY_H
#define SS_ELEMENTARY_H

#include <math.h>

#include "isa.h"

#define SS_LN2 0x1.62e42fefa39efp-1
#define SS_LN2_LOW 0x1.abc9e3b39803fp-56
/* Adding this rounds |x| < 2^51 to an integer and leaves that integer in the low bits. */
#define SS_ROUNDER 0x1.8p52

/* log(x * 2^-shift) for a positive normal x. With x = 2^k (1 + f), 1 + f in [1/sqrt 2, sqrt 2)
 * and s = f / (2 + f):  log(1 + f) = 2 atanh s = f - s (f - s^2 P(s^2)). */
SS_INLINE double ss_log_shifted(double x, double shift) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd;
    uint64_t bits = ss_to_bits(x) + (0x3ff0000000000000 - root_half);
    double k = ss_from_bits(bits >> 52 | 0x4330000000000000) - (0x1p52 + 1023 + shift);
    double m = ss_from_bits((bits & 0x000fffffffffffff) + root_half);
    double f = m - 1, s = f / (m + 1), z = s * s;
    double p = fma(0x1.2f06268ccf9eep-3, z, 0x1.39a1a84a3b992p-3);
    p = fma(p, z, 0x1.74663f95a6127p-3);
    p = fma(p, z, 0x1.c71c520641b2bp-3);
    p = fma(p, z, 0x1.24924941f4b86p-2);
    p = fma(p, z, 0x1.999999997fd7cp-2);
    p = fma(p, z, 0x1.5555555555592p-1);
    return fma(k, SS_LN2, fma(-s, fma(-z, p, f), f));
}

/* log x for a finite x >= 2^-1022. */
SS_INLINE double ss_log_positive(double x) { return ss_log_shifted(x, 0); }

/* log x for any double. */
SS_INLINE double ss_log(double x) {
    double y = ss_log_shifted(x < 0x1p-1022 ? x * 0x1p54 : x, x < 0x1p-1022 ? 54.0 : 0.0);
    y = x < INFINITY ? y : x;
    y = x < 0 ? NAN : y;
    return x == 0 ? -INFINITY : y;
}

/* log(1 + x) for a finite x > -1. The second term restores what rounding took from 1 + x. */
SS_INLINE double ss_log1p(double x) {
    double sum = 1 + x;
    return ss_log_positive(sum) + (x - (sum - 1)) / sum;
}

/* 2^k for an integer k in [-1022, 1023]. */
SS_INLINE double ss_power_of_two(double k) {
    return ss_from_bits(ss_to_bits(k + (SS_ROUNDER + 1023)) << 52);
}

/* (exp r - 1 - r) / r^2 for |r| <= log(2) / 2. */
SS_INLINE double ss_exp_remainder(double r) {
    double p = fma(0x1.ad80458ecf1d8p-26, r, 0x1.28ad5b82fd608p-22);
    p = fma(p, r, 0x1.71df24b0f68eep-19);
    p = fma(p, r, 0x1.a0199a28ddde4p-16);
    p = fma(p, r, 0x1.a01a012ab0239p-13);
    p = fma(p, r, 0x1.6c16c1841de2dp-10);
    p = fma(p, r, 0x1.1111111127a9ap-7);
    p = fma(p, r, 0x1.55555555508c0p-5);
    p = fma(p, r, 0x1.55555555554fap-3);
    return fma(p, r, 0x1.000000000000ap-1);
}

/* exp x for any double. 2^k is applied in two halves, so overflow and underflow round once. */
SS_INLINE double ss_exp(double x) {
    x = x < -746 ? -746 : x;
    x = x > 710 ? 710 : x;
    double k = fma(x, 0x1.71547652b82fep+0, SS_ROUNDER) - SS_ROUNDER;
    double half = fma(k, 0.5, SS_ROUNDER) - SS_ROUNDER;
    double r = fma(-k, SS_LN2_LOW, fma(-k, SS_LN2, x));
    double p = fma(fma(ss_exp_remainder(r), r, 1), r, 1);
    return p * ss_power_of_two(half) * ss_power_of_two(k - half);
}

/* exp x - 1 for x >= 0, as 2^k (exp r - 1) + (2^k - 1). It is halved until the end, since k can
 * be 1024. */
SS_INLINE double ss_expm1_positive(double x) {
    x = x > 710 ? 710 : x;
    double k = fma(x, 0x1.71547652b82fep+0, SS_ROUNDER) - SS_ROUNDER;
    double r = fma(-k, SS_LN2_LOW, fma(-k, SS_LN2, x)), half = ss_power_of_two(k - 1);
    return 2 * fma(half, fma(ss_exp_remainder(r) * r, r, r), half - 0.5);
}

/* sin(pi x) and cos(pi x) for |x| < 2^50. Half-turns make the argument reduction exact. */
SS_INLINE void ss_sincospi(double x, double *sine, double *cosine) {
    double rounded = fma(x, 2, SS_ROUNDER);
    uint64_t quadrant = ss_to_bits(rounded);
    double r = fma(rounded - SS_ROUNDER, -0.5, x), z = r * r;
    double s = fma(0x1.e403d0a501885p-12, z, -0x1.e300a65a91a11p-8);
    s = fma(s, z, 0x1.5078301b62c91p-4);
    s = fma(s, z, -0x1.32d2cce3332e5p-1);
    s = fma(s, z, 0x1.466bc67758d85p+1);
    s = fma(s, z, -0x1.4abbce625be47p+2);
    s = fma(r, 0x1.921fb54442d18p+1, r * fma(s, z, 0x1.1a62633145c07p-53));
    double c = fma(-0x1.b26fe8493872ap-14, z, 0x1.f9cc6acf8adcdp-10);
    c = fma(c, z, -0x1.a6d1ecb73fce9p-6);
    c = fma(c, z, 0x1.e1f50683b42c5p-3);
    c = fma(c, z, -0x1.55d3c7e3c95bcp+0);
    c = fma(c, z, 0x1.03c1f081b5ab0p+2);
    c = fma(c, z, -0x1.3bd3cc9be45dep+2);
    c = fma(c, z, 1);
    uint64_t swap = (ss_to_bits(s) ^ ss_to_bits(c)) & (0 - (quadrant & 1));
    *sine = ss_from_bits(ss_to_bits(s) ^ swap ^ (quadrant & 2) << 62);
    *cosine = ss_from_bits(ss_to_bits(c) ^ swap ^ ((quadrant + 1) & 2) << 62);
}

static inline void ss_exp_each(double *x, size_t n) {
    for (size_t i = 0; i < n; i++) x[i] = ss_exp(x[i]);
}

typedef struct {
    void (*log)(const double *x, double *out, size_t n);
    void (*exp)(const double *x, double *out, size_t n);
    void (*sincospi)(const double *x, double *sine, double *cosine, size_t n);
} ss_elementary_kernels;

SS_DECLARE_BUILDS(elementary)

#endif
