#include "transforms.h"

#include "exponentials.h"

static void lognormal(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *mean = p->at[0], *sigma = p->at[1];
    double *restrict x = out;
    stream->normals(stream, x, n);
    if ((p->constant & 3) != 3) {
        for (size_t i = 0; i < n; i++) x[i] = fma(sigma[i], x[i], mean[i]);
    } else if (mean[0] != 0 || sigma[0] != 1) {
        const double shift = mean[0], scale = sigma[0];
        for (size_t i = 0; i < n; i++) x[i] = fma(scale, x[i], shift);
    }
    ss_exp_block(x, n);
}

static void cauchy(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    uint64_t words[SS_BLOCK];
    double *x = out;
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) {
        double sine, cosine;
        ss_sincospi(ss_open_unit(words[i]) - 0.5, &sine, &cosine);
        x[i] = sine / cosine;
    }
}

static void gumbel(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *loc = p->at[0], *scale = p->at[1];
    double *restrict x = out;
    stream->exponentials(stream, x, n);
    for (size_t i = 0; i < n; i++) x[i] = loc[i] - scale[i] * ss_log_positive(x[i]);
}

/* The top bit of a word gives the sign, and the next 52 the size. */
static void laplace(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *loc = p->at[0], *scale = p->at[1];
    uint64_t words[SS_BLOCK];
    double *restrict x = out;
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) {
        uint64_t negative = ss_to_bits(ss_log_positive(ss_open_unit(words[i] << 1)));
        x[i] = loc[i] + scale[i] * ss_from_bits(negative ^ words[i] >> 63 << 63);
    }
}

static void logistic(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *loc = p->at[0], *scale = p->at[1];
    uint64_t words[SS_BLOCK];
    double *restrict x = out;
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) {
        double u = ss_open_unit(words[i]);
        x[i] = u / (1 - u);
    }
    for (size_t i = 0; i < n; i++) x[i] = loc[i] + scale[i] * ss_log_positive(x[i]);
}

static void pareto(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *a = p->at[0];
    double *restrict x = out;
    stream->exponentials(stream, x, n);
    for (size_t i = 0; i < n; i++) x[i] = ss_expm1_positive(x[i] / a[i]);
}

/* As in NumPy, a shape of 0 gives 0. */
static void weibull(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *a = p->at[0];
    double *restrict x = out;
    stream->exponentials(stream, x, n);
    if (p->constant & 1 && a[0] == 1) return;
    for (size_t i = 0; i < n; i++) x[i] = a[i] == 0 ? -INFINITY : ss_log_positive(x[i]) / a[i];
    ss_exp_block(x, n);
}

static void rayleigh(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *scale = p->at[0];
    double *restrict x = out;
    stream->exponentials(stream, x, n);
    for (size_t i = 0; i < n; i++) x[i] = scale[i] * sqrt(2 * x[i]);
}

/* Inversion, in units of the width, whose square could overflow or vanish. */
SS_INLINE double invert_triangle(double u, double left, double mode, double right) {
    double width = right - left, peak = (mode - left) / width;
    double offset = width * sqrt(u < peak ? u * peak : (1 - u) * (1 - peak));
    return u < peak ? ss_smaller(left + offset, right) : ss_larger(right - offset, left);
}

static void triangular(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *left = p->at[0], *mode = p->at[1], *right = p->at[2];
    double *restrict x = out;
    stream->uniforms(stream, x, n);
    if (p->constant == 7) {
        const double low = left[0], peak = mode[0], high = right[0];
        for (size_t i = 0; i < n; i++) x[i] = invert_triangle(x[i], low, peak, high);
    } else {
        for (size_t i = 0; i < n; i++) x[i] = invert_triangle(x[i], left[i], mode[i], right[i]);
    }
}

const ss_transforms_kernels SS_TABLE(transforms) = {
    lognormal, cauchy, gumbel, laplace, logistic, pareto, weibull, rayleigh, triangular,
};
