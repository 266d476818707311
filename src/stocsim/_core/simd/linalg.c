/* Vectors run across the columns, so each entry's sum has the same order at any vector width. */
#include "linalg.h"

SS_INLINE void subtract_panel(const double *left, const double *right, double *out, size_t m,
                              size_t k, size_t stride, const size_t width) {
    for (size_t row = 0; row < m; row++, left += k, out += stride) {
        double sums[32];
        for (size_t j = 0; j < width; j++) sums[j] = out[j];
        for (size_t i = 0; i < k; i++) {
            SS_UNROLL(32)
            for (size_t j = 0; j < width; j++) sums[j] -= left[i] * right[i * stride + j];
        }
        for (size_t j = 0; j < width; j++) out[j] = sums[j];
    }
}

static void subtract_product(const double *left, const double *right, double *out, size_t m,
                             size_t k, size_t n, size_t stride) {
    size_t j = 0;
    for (; j + 32 <= n; j += 32) subtract_panel(left, right + j, out + j, m, k, stride, 32);
    for (; j + 8 <= n; j += 8) subtract_panel(left, right + j, out + j, m, k, stride, 8);
    for (; j < n; j++) subtract_panel(left, right + j, out + j, m, k, stride, 1);
}

const ss_linalg_kernels SS_TABLE(linalg) = {subtract_product};
