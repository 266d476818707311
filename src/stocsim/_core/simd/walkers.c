#include "walkers.h"

#include "elementary.h"

#define FOUR(i) SS_LANE_LOOP for (size_t i = 0; i < 4; i++)

SS_INLINE void place(double *restrict y, const double *restrict x, const double *restrict scale,
                     const double *restrict step) {
    FOUR(i) y[i] = x[i] + scale[i] * step[i];
}

static void shift(double *const *y, double *const *x, const double *factor, int diagonal,
                  const double *scale, const double *z, size_t stride, size_t k, size_t first,
                  size_t count) {
    for (size_t at = first; at < first + count; at += 4) {
        size_t j = 0;
        /* Two rows at a time share the loads of z. The upper triangle holds zeros. */
        for (; !diagonal && j + 2 <= k; j += 2) {
            double upper[4] = {0}, lower[4] = {0};
            for (size_t l = 0; l < j + 2; l++) {
                const double a = factor[j * k + l], b = factor[(j + 1) * k + l];
                FOUR(i) {
                    upper[i] += a * z[l * stride + at + i];
                    lower[i] += b * z[l * stride + at + i];
                }
            }
            place(y[j] + at, x[j] + at, scale + at, upper);
            place(y[j + 1] + at, x[j + 1] + at, scale + at, lower);
        }
        for (; j < k; j++) {
            double step[4] = {0};
            for (size_t l = diagonal ? j : 0; l <= j; l++) {
                const double a = factor[diagonal ? j : j * k + l];
                FOUR(i) step[i] += a * z[l * stride + at + i];
            }
            place(y[j] + at, x[j] + at, scale + at, step);
        }
    }
}

SS_INLINE void blend(double *restrict x, const double *restrict y, const uint64_t *restrict mask) {
    FOUR(i) x[i] = ss_from_bits((ss_to_bits(y[i]) & mask[i]) | (ss_to_bits(x[i]) & ~mask[i]));
}

static void accept(double *const *x, double *const *y, size_t k, const double *restrict log_ratio,
                   const double *restrict threshold, double *restrict accepted, size_t lanes) {
    for (size_t at = 0; at < lanes; at += 4) {
        uint64_t mask[4];
        FOUR(i) {
            mask[i] = log_ratio[at + i] > threshold[at + i] ? UINT64_MAX : 0;
            accepted[at + i] += ss_from_bits(mask[i] & ss_to_bits(1));
        }
        for (size_t j = 0; j < k; j++) blend(x[j] + at, y[j] + at, mask);
    }
}

static void logit(double *u, size_t n) {
    for (size_t i = 0; i < n; i++) u[i] = ss_log(u[i] / (1 - u[i]));
}

const ss_walkers_kernels SS_TABLE(walkers) = {shift, accept, logit};
