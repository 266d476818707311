#include "linalg.h"

#define PARTS 8 /* partial sums of a dot product */

/* Compilers keep vector types in registers, where they spill arrays. */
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
#define AT(x, i) (*(vector *)((x) + (i)))
#define EACH_PART(j) SS_UNROLL(8) for (size_t j = 0; j < PARTS / WIDTH; j++)

SS_INLINE double total_of(const vector *parts) {
    double p[PARTS];
    memcpy(p, parts, sizeof p);
    return ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
}

static double dot(const double *a, const double *b, size_t n) {
    vector parts[PARTS / WIDTH] = {0};
    double rest = 0;
    size_t i = 0;
    for (; i + PARTS <= n; i += PARTS)
        EACH_PART(j) parts[j] += AT(a, i + j * WIDTH) * AT(b, i + j * WIDTH);
    for (; i < n; i++) rest += a[i] * b[i];
    return total_of(parts) + rest;
}

/* Besides the whole, each half is tried with the nearest point of the other, which catches a
 * trajectory that has gone all the way round. */
static int join_turns(double *const *left, double *const *right, size_t n) {
    vector sums[6][PARTS / WIDTH] = {0};
    const double *start = left[0], *before = left[1], *after = right[0], *end = right[1];
    double *total = left[2], *other = right[2];
    for (size_t at = 0; at < n; at += PARTS) EACH_PART(j) {
        const size_t i = at + j * WIDTH;
        const vector early = AT(total, i) + AT(after, i), late = AT(other, i) + AT(before, i);
        const vector whole = AT(total, i) + AT(other, i);
        sums[0][j] += whole * AT(start, i);
        sums[1][j] += whole * AT(end, i);
        sums[2][j] += early * AT(start, i);
        sums[3][j] += early * AT(after, i);
        sums[4][j] += late * AT(before, i);
        sums[5][j] += late * AT(end, i);
        AT(total, i) = whole;
    }
    int turns = 0;
    SS_UNROLL(6)
    for (size_t test = 0; test < 6; test++) turns |= total_of(sums[test]) <= 0;
    return turns;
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
    for (; at + SS_PANEL <= n; at += SS_PANEL)
        panel(out + at, weights, rows + at, stride, 0, count);
    if (at == n) return;
    memset(out + at, 0, (n - at) * sizeof(double));
    for (size_t i = 0; i < count; i++)
        add_scaled(out + at, weights[i], rows + i * stride + at, n - at);
}

static void triangular(double *out, const double *weights, const double *rows, size_t stride,
                       size_t k, int is_lower) {
    for (size_t at = 0; at < k; at += SS_PANEL)
        panel(out + at, weights, rows + at, stride, is_lower ? at : 0,
              is_lower ? k : ss_min(at + SS_PANEL, k));
}

const ss_linalg_kernels SS_TABLE(linalg) = {dot,     add_scaled, multiply,  rotate,
                                            combine, triangular, join_turns};
