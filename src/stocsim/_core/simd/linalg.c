/* Vectors run across the columns, so each entry's sum has the same order at any vector width. */
#include "linalg.h"

#define PANEL 128 /* columns that are kept in cache while the rows go by */

static void subtract_row(const double *left, const double *right, double *restrict out, size_t k,
                         size_t n, size_t stride) {
    size_t i = 0;
    for (; i + 4 <= k; i += 4) {
        const double *a = right + i * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        double p = left[i], q = left[i + 1], r = left[i + 2], s = left[i + 3];
        for (size_t j = 0; j < n; j++) out[j] -= (p * a[j] + q * b[j]) + (r * c[j] + s * d[j]);
    }
    for (; i < k; i++)
        for (size_t j = 0; j < n; j++) out[j] -= left[i] * right[i * stride + j];
}

static void subtract_product(const double *left, const double *right, double *out, size_t m,
                             size_t k, size_t n, size_t stride) {
    for (size_t j = 0; j < n; j += PANEL)
        for (size_t row = 0; row < m; row++)
            subtract_row(left + row * k, right + j, out + row * stride + j, k,
                         ss_min(PANEL, n - j), stride);
}

const ss_linalg_kernels SS_TABLE(linalg) = {subtract_product};
