#include "linalg.h"

#define PARTS 8 /* partial sums of a dot product */
#define EACH(j, count) SS_LANE_LOOP for (size_t j = 0; j < (count); j++)

static double dot(const double *restrict a, const double *restrict b, size_t n) {
    double part[PARTS] = {0}, rest = 0;
    size_t i = 0;
    for (; i + PARTS <= n; i += PARTS) EACH(j, PARTS) part[j] += a[i + j] * b[i + j];
    for (; i < n; i++) rest += a[i] * b[i];
    return ((part[0] + part[4]) + (part[2] + part[6])) +
           ((part[1] + part[5]) + (part[3] + part[7])) + rest;
}

static void add_scaled(double *restrict y, double a, const double *restrict x, size_t n) {
    for (size_t i = 0; i < n; i++) y[i] += a * x[i];
}

static void multiply(double *restrict out, const double *restrict a, const double *restrict b,
                     size_t n) {
    for (size_t i = 0; i < n; i++) out[i] = a[i] * b[i];
}

static void rotate(double *restrict a, double *restrict b, double c, double s, size_t n) {
    for (size_t i = 0; i < n; i++) {
        const double first = a[i];
        a[i] = c * first - s * b[i];
        b[i] = s * first + c * b[i];
    }
}

/* SS_PANEL entries of the result, whose sums stay in registers. */
SS_INLINE void panel(double *restrict out, const double *restrict weights,
                     const double *restrict rows, size_t stride, size_t from, size_t to) {
#if defined(__GNUC__)
#if defined(__AVX512F__)
    enum { WIDTH = 8 };
#elif defined(__AVX2__)
    enum { WIDTH = 4 };
#else
    enum { WIDTH = 2 };
#endif
    typedef double vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#else
    enum { WIDTH = 1 };
    typedef double vector;
#endif
    vector sum[SS_PANEL / WIDTH] = {0};
    for (size_t i = from; i < to; i++) {
        const vector *row = (const vector *)(rows + i * stride);
        SS_UNROLL(16)
        for (size_t j = 0; j < SS_PANEL / WIDTH; j++) sum[j] += weights[i] * row[j];
    }
    SS_UNROLL(16)
    for (size_t j = 0; j < SS_PANEL / WIDTH; j++) ((vector *)out)[j] = sum[j];
}

static void combine(double *restrict out, const double *restrict weights,
                    const double *restrict rows, size_t stride, size_t count, size_t n) {
    size_t at = 0;
    for (; at + SS_PANEL <= n; at += SS_PANEL) panel(out + at, weights, rows + at, stride, 0, count);
    if (at == n) return;
    memset(out + at, 0, (n - at) * sizeof(double));
    for (size_t i = 0; i < count; i++) add_scaled(out + at, weights[i], rows + i * stride + at, n - at);
}

static void triangular(double *out, const double *weights, const double *rows, size_t stride,
                       size_t k, int is_lower) {
    for (size_t at = 0; at < k; at += SS_PANEL)
        panel(out + at, weights, rows + at, stride, is_lower ? at : 0,
              is_lower ? k : ss_min(at + SS_PANEL, k));
}

const ss_linalg_kernels SS_TABLE(linalg) = {dot, add_scaled, multiply, rotate, combine, triangular};
