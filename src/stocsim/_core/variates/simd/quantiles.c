#include "quantiles.h"

#include <math.h>

enum { BLOCK = 256 };

/* The chance of the nearer tail, as bits. Its exponent gives the octave, and each three bits after
 * that one of eight panels. */
SS_INLINE uint64_t nearer(double p) { return ss_to_bits(1 - p < p ? 1 - p : p); }

/* Into `first`, or -1. */
SS_INLINE int64_t place_of(double p, int upper, int64_t octaves) {
    const uint64_t octave = 1021 - (nearer(p) >> 52);
    const int64_t side = (1 - p < p) != upper ? octaves : 0;
    return octave < (uint64_t)octaves ? side + (int64_t)octave : -1;
}

/* On (-1, 1), from the bits that are left. A panel starts at a round chance, whose quantile is
 * often a round number, so that one is left to the exact function. */
SS_INLINE double position(uint64_t bits) {
    return bits ? 2 * ss_from_bits(0x3ff0000000000000 | bits >> 12) - 3 : NAN;
}

SS_INLINE double polynomial(const double *c, double t) {
    const double square = t * t;
    return c[0] + (c[1] * t + square * (c[2] + c[3] * t) +
                   square * square *
                       (c[4] + c[5] * t + square * (c[6] + c[7] * t)));
}

SS_NOINLINE double follow_parts(const ss_panels *table, double p, int upper) {
    const int64_t place = place_of(p, upper, table->octaves);
    uint64_t bits = nearer(p) << 12;
    for (int64_t row = place < 0 ? -1 : table->first[place]; row >= 0;) {
        const double *c = table->rows + 8 * (row + (int64_t)(bits >> 61));
        bits <<= 3;
        if (!isnan(c[0])) return polynomial(c, position(bits));
        row = (int64_t)c[1];
    }
    return NAN;
}

/* Nearly every value lies on a whole panel. The rows are copied side by side, which is cheaper
 * than a gather for each coefficient. */
static size_t follow_panels(const ss_panels *table, const double *chance, int upper,
                            double *restrict out, size_t n) {
    SS_ALIGNED double t[BLOCK], c[8 * BLOCK];
    SS_ALIGNED int32_t places[BLOCK], panels[BLOCK];
    const int64_t octaves = table->octaves;
    size_t missing = 0;
    for (size_t m; n > 0; n -= m, chance += m, out += m) {
        m = ss_min(n, BLOCK);
        for (size_t i = 0; i < m; i++) {
            const uint64_t bits = nearer(chance[i]) << 12;
            const int64_t place = place_of(chance[i], upper, octaves);
            places[i] = (int32_t)(place < 0 ? 0 : place), panels[i] = (int32_t)(bits >> 61);
            t[i] = position(place < 0 ? 0 : bits << 3);
        }
        for (size_t i = 0; i < m; i++) {
            const int32_t row = table->first[places[i]];
            memcpy(c + 8 * i, table->rows + 8 * (row < 0 ? 0 : row + panels[i]), 8 * sizeof *c);
            if (SS_UNLIKELY(row < 0)) t[i] = NAN;
        }
        int64_t any = 0;
        for (size_t i = 0; i < m; i++) {
            out[i] = polynomial(c + 8 * i, t[i]);
            any |= isnan(out[i]) != 0;
        }
        for (size_t i = 0; any && i < m; i++)
            if (isnan(out[i])) missing += isnan(out[i] = follow_parts(table, chance[i], upper)) != 0;
    }
    return missing;
}

const ss_quantiles_kernels SS_TABLE(quantiles) = {follow_panels};
