#include "regression.h"

enum { SUMS = 32, CHUNK = 512 }; /* a chunk of every row stays in cache */

SS_INLINE double dot(const double *a, const double *b, int n) {
    double sums[SUMS] = {0}, rest = 0;
    int i = 0;
    for (; i + SUMS <= n; i += SUMS) {
        SS_LANE_LOOP for (int k = 0; k < SUMS; k++) sums[k] += a[i + k] * b[i + k];
    }
    for (; i < n; i++) rest += a[i] * b[i];
    SS_LANE_LOOP for (int k = 0; k < 8; k++)
        sums[k] = (sums[k] + sums[k + 8]) + (sums[k + 16] + sums[k + 24]);
    return rest + (((sums[0] + sums[4]) + (sums[1] + sums[5])) +
                   ((sums[2] + sums[6]) + (sums[3] + sums[7])));
}

static void inner(double *restrict out, const double *a, int a_rows, const double *b, int b_rows,
                  ptrdiff_t n, int lower) {
    for (ptrdiff_t first = 0; first < n; first += CHUNK) {
        int size = (int)ss_min(n - first, CHUNK);
        for (ptrdiff_t i = 0; i < a_rows; i++)
            for (ptrdiff_t j = 0; j < (lower ? i + 1 : b_rows); j++)
                out[i * b_rows + j] += dot(a + i * n + first, b + j * n + first, size);
    }
}

static void predict(double *restrict out, const double *factors, const float *features, int count,
                    ptrdiff_t blocks) {
    for (; blocks--; out += SS_FEATURE_BLOCK) {
        for (int i = 0; i < SS_FEATURE_BLOCK; i++) out[i] = 0;
        for (int k = 0; k < count; k++, features += SS_FEATURE_BLOCK)
            SS_LANE_LOOP for (int i = 0; i < SS_FEATURE_BLOCK; i++)
                out[i] += factors[k] * features[i];
    }
}

static void correlate(double *restrict out, const double *values, const float *features, int count,
                      ptrdiff_t blocks) {
    for (; blocks--; values += SS_FEATURE_BLOCK) {
        for (int k = 0; k < count; k++, features += SS_FEATURE_BLOCK) {
            double sums[16] = {0};
            for (int i = 0; i < SS_FEATURE_BLOCK; i += 16) {
                SS_LANE_LOOP for (int j = 0; j < 16; j++) sums[j] += values[i + j] * features[i + j];
            }
            SS_LANE_LOOP for (int j = 0; j < 4; j++)
                sums[j] = (sums[j] + sums[j + 8]) + (sums[j + 4] + sums[j + 12]);
            out[k] += (sums[0] + sums[2]) + (sums[1] + sums[3]);
        }
    }
}

const ss_regression_kernels SS_TABLE(regression) = {inner, predict, correlate};
