/* Gamma variates by Marsaglia and Tsang's method (ACM TOMS 26, 2000).
 *
 * For a shape a >= 1, let d = a - 1/3 and t = Z / sqrt(9 d) with Z normal. Then d (1 + t)^3 is
 * kept with probability exp(-3 d R(t)), where R(t) is the integral of s^3 / (1 + s) from 0 to t.
 *
 * A shape a < 1 is lifted: its variate is G exp(-E / a), with G of shape a + 1 and E exponential.
 * That often underflows, so ratios of gamma variates combine their exponents first. */
#include "gamma.h"

#include "exponentials.h"
#include "strips.h"

SS_INLINE double lifted_d(double shape) { return shape + (shape < 1 ? 2.0 / 3 : -1.0 / 3); }

/* 16 random bits each, in an order that does not depend on the byte order. */
typedef union {
    uint64_t words[SS_BLOCK / 4];
    uint16_t quarters[SS_BLOCK];
} coarse_uniforms;

static void draw_coarse(ss_stream *stream, coarse_uniforms *u, size_t n) {
    stream->words(stream, u->words, (n + 3) / 4);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    for (size_t i = 0; i < n; i += 4) {
        uint64_t word = u->words[i / 4];
        for (int k = 0; k < 4; k++) u->quarters[i + k] = (uint16_t)(word >> 16 * k);
    }
#endif
}

/* R(t) for t > -1. Its closed form cancels near 0, where all candidates of a huge shape lie. */
SS_INLINE double remainder_of_log(double t) {
    double series = -1.0 / 11;
    SS_UNROLL(7)
    for (int k = 10; k >= 4; k--) series = fma(series, t, (k % 2 ? -1.0 : 1.0) / k);
    double closed = t * fma(t, fma(t, 1.0 / 3, -0.5), 1) - ss_log1p(t);
    return fabs(t) < 0x1p-6 ? (t * t) * (t * t) * series : closed;
}

/* The squeeze. 3 d R(t) <= (Z t)^2 / (12 min(1, 1 + t)), and a candidate is kept if a uniform
 * exceeds that bound. The uniform's first 16 bits nearly always decide. */
SS_INLINE double squeeze(double z, double t, uint16_t coarse) {
    return (double)(int32_t)coarse * (12 * 0x1p-16) * ss_smaller(1, 1 + t) - (z * t) * (z * t);
}

/* For a large d, 1 + t would round away digits that the result can hold. */
SS_INLINE double candidate(double d, double t) {
    double v = 1 + t;
    return ((d > 1024) & (d < INFINITY)) ? fma(d, t * fma(t, t + 3, 3), d) : (d * v) * (v * v);
}

static size_t try_lifted(ss_stream *stream, const ss_parameters *p, double *restrict out, size_t n,
                         ss_index *failed) {
    const double *shape = p->at[0];
    double t[SS_BLOCK], margin[SS_BLOCK];
    coarse_uniforms u;
    stream->normals(stream, out, n);
    draw_coarse(stream, &u, n);
    if (p->constant & 1) {
        const double d = lifted_d(shape[0]), c = (1.0 / 3) / sqrt(d);
        for (size_t i = 0; i < n; i++) {
            t[i] = c * out[i];
            margin[i] = squeeze(out[i], t[i], u.quarters[i]);
            out[i] = candidate(d, t[i]);
        }
    } else {
        for (size_t i = 0; i < n; i++) {
            double d = lifted_d(shape[i]);
            t[i] = (1.0 / 3) / sqrt(d) * out[i];
            margin[i] = squeeze(out[i], t[i], u.quarters[i]);
            out[i] = candidate(d, t[i]);
        }
    }

    /* The full test of the others, with the rest of the uniform's bits. */
    const size_t doubtful = ss_list_negative(margin, n, failed);
    if (doubtful == 0) return 0;
    double d[SS_BLOCK], rest[SS_BLOCK];
    uint64_t words[SS_BLOCK];
    stream->words(stream, words, doubtful);
    for (size_t i = 0; i < doubtful; i++) {
        t[i] = t[failed[i]];
        d[i] = shape[failed[i]];
        rest[i] = 65535 - u.quarters[failed[i]];
    }
    /* Padded to whole vectors, since a scalar logarithm costs as much as a vector of them. */
    const size_t padded = (doubtful + 7) / 8 * 8;
    for (size_t i = doubtful; i < padded; i++) t[i] = d[i] = rest[i] = 1, words[i] = 0;
    for (size_t i = 0; i < padded; i++) {
        double log_complement = ss_log_positive((rest[i] + ss_open_unit(words[i])) * 0x1p-16);
        double log_chance = -3 * (ss_smaller(lifted_d(d[i]), 1e300) * remainder_of_log(t[i]));
        margin[i] = t[i] > -1 ? log_chance - log_complement : -1;
    }
    return ss_keep_negative(margin, doubtful, failed);
}

/* Draws G, and returns whether any shape was lifted. */
static int lifted(ss_stream *stream, const double *shape, int constant, double *g, size_t n) {
    if (constant && shape[0] == 1) {
        stream->exponentials(stream, g, n);
        return 0;
    }
    ss_reject(try_lifted, stream, &(ss_parameters){{shape}, constant}, 1, g, n);
    uint64_t signs = 0;
    for (size_t i = 0; i < (constant ? 1 : n); i++) signs |= ss_to_bits(shape[i] - 1);
    return (int)(signs >> 63);
}

/* E where the shape is lifted, and 0 elsewhere. */
SS_NOINLINE void exponents(ss_stream *stream, const double *shape, double *restrict e, size_t n) {
    stream->exponentials(stream, e, n);
    for (size_t i = 0; i < n; i++) e[i] = shape[i] < 1 ? e[i] : 0;
}

static void gamma_law(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *shape = p->at[0], *scale = p->at[1];
    double *restrict x = out, root[SS_BLOCK];
    if (!lifted(stream, shape, p->constant & 1, x, n)) {
        for (size_t i = 0; i < n; i++) x[i] *= scale[i];
        return;
    }
    /* In two halves, so that a large scale can undo an underflow. */
    exponents(stream, shape, root, n);
    for (size_t i = 0; i < n; i++) root[i] = -0.5 * root[i] / shape[i];
    ss_exp_block(root, n);
    for (size_t i = 0; i < n; i++)
        x[i] = scale[i] == INFINITY ? INFINITY : (x[i] * root[i]) * (scale[i] * root[i]);
}

/* The shape of half a chi-square. Beyond 1e40, G / shape is 1 to the last digit. */
SS_NOINLINE void halve(const double *df, double *restrict shape, size_t n) {
    for (size_t i = 0; i < n; i++) shape[i] = ss_smaller(0.5 * df[i], 1e40);
}

static void chisquare(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *df = p->at[0];
    double shape[SS_BLOCK], scale[SS_BLOCK];
    for (size_t i = 0; i < n; i++) shape[i] = 0.5 * df[i], scale[i] = 2;
    gamma_law(stream, &(ss_parameters){{shape, scale}, p->constant}, out, n);
}

static void student(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    double *restrict x = out, shape[SS_BLOCK], g[SS_BLOCK];
    halve(p->at[0], shape, n);
    stream->normals(stream, x, n);
    if (!lifted(stream, shape, p->constant & 1, g, n)) {
        for (size_t i = 0; i < n; i++) x[i] *= sqrt(shape[i] / g[i]);
        return;
    }
    for (size_t i = 0; i < n; i++) x[i] *= sqrt(ss_larger(shape[i], 1e-300) / g[i]);
    exponents(stream, shape, g, n);
    for (size_t i = 0; i < n; i++) g[i] = 0.25 * g[i] / shape[i];
    ss_exp_block(g, n);
    for (size_t i = 0; i < n; i++) x[i] = x[i] * g[i] * g[i];
}

/* E_b / b - E_a / a, without inf - inf however small a and b are. */
SS_INLINE double exponent_of_ratio(double e_a, double a, double e_b, double b) {
    double least = ss_smaller(a, b), share = least / ss_larger(a, b);
    return (a < b ? e_b * share - e_a : e_b - e_a * share) / least;
}

#define MOST_UNIFORMS 8

/* The rank-th least of so many uniforms. Each new one sinks through the least ones so far. */
SS_INLINE void order_statistic(ss_stream *stream, const int rank, int uniforms, int mirrored,
                               double *restrict x, size_t n) {
    SS_ALIGNED double least[MOST_UNIFORMS / 2][SS_BLOCK];
    SS_ALIGNED uint64_t words[SS_BLOCK];
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++)
        for (int k = 0; k < rank; k++) least[k][i] = k ? 1 : ss_open_unit(words[i]);
    while (--uniforms > 0) {
        stream->words(stream, words, n);
        for (size_t i = 0; i < n; i++) {
            double u = ss_open_unit(words[i]);
            SS_UNROLL(4)
            for (int k = 0; k < rank; k++) {
                const double kept = least[k][i];
                least[k][i] = ss_smaller(kept, u);
                u = ss_larger(kept, u);
            }
        }
    }
    for (size_t i = 0; i < n; i++) x[i] = mirrored ? 1 - least[rank - 1][i] : least[rank - 1][i];
}

/* For whole numbers, Beta(a, b) is the law of the a-th least of a + b - 1 uniforms. */
SS_NOINLINE void whole_beta(ss_stream *stream, int a, int b, double *x, size_t n) {
    const int rank = a < b ? a : b, uniforms = a + b - 1;
    if (rank == 1) order_statistic(stream, 1, uniforms, a > b, x, n);
    else if (rank == 2) order_statistic(stream, 2, uniforms, a > b, x, n);
    else if (rank == 3) order_statistic(stream, 3, uniforms, a > b, x, n);
    else order_statistic(stream, 4, uniforms, a > b, x, n);
}

static void beta(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *a = p->at[0], *b = p->at[1];
    if ((p->constant & 3) == 3 && *a + *b - 1 <= MOST_UNIFORMS && *a == (int)*a && *b == (int)*b) {
        whole_beta(stream, (int)*a, (int)*b, out, n);
        return;
    }
    double *restrict x = out, y[SS_BLOCK];
    int small = lifted(stream, a, p->constant & 1, x, n);
    if (small | lifted(stream, b, p->constant >> 1 & 1, y, n)) {
        double gap[SS_BLOCK], factor[SS_BLOCK];
        exponents(stream, a, gap, n);
        exponents(stream, b, factor, n);
        for (size_t i = 0; i < n; i++) {
            gap[i] = exponent_of_ratio(gap[i], a[i], factor[i], b[i]);
            factor[i] = -fabs(gap[i]);
        }
        ss_exp_block(factor, n);
        for (size_t i = 0; i < n; i++) {
            double first = factor[i] * x[i], second = factor[i] * y[i];
            x[i] = gap[i] < 0 ? first : x[i];
            y[i] = gap[i] > 0 ? second : y[i];
        }
    }
    /* The smaller share is computed, so that values near 1 round correctly. The halves keep the
     * sum finite. */
    for (size_t i = 0; i < n; i++) {
        double share = 0.5 * (ss_smaller(x[i], y[i]) / (0.5 * x[i] + 0.5 * y[i]));
        x[i] = x[i] < y[i] ? share : 1 - share;
    }
}

static void fisher(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *top = p->at[0], *bottom = p->at[1];
    double *restrict x = out, y[SS_BLOCK], a[SS_BLOCK], b[SS_BLOCK], e[SS_BLOCK];
    halve(top, a, n);
    halve(bottom, b, n);
    int small = lifted(stream, a, p->constant & 1, x, n);
    small |= lifted(stream, b, p->constant >> 1 & 1, y, n);
    for (size_t i = 0; i < n; i++) x[i] = x[i] * ss_larger(b[i], 1) / (y[i] * ss_larger(a[i], 1));
    if (!small) return;
    /* A divisor below 1 joins the exponent, taken from df since half of it may be 0. */
    exponents(stream, a, e, n);
    exponents(stream, b, y, n);
    for (size_t i = 0; i < n; i++) {
        double first = ss_smaller(top[i], 2), second = ss_smaller(bottom[i], 2);
        e[i] = exponent_of_ratio(e[i], first, y[i], second);
        y[i] = ss_smaller(second / first, 0x1p1023);
    }
    for (size_t i = 0; i < n; i++) e[i] += 0.5 * ss_log_positive(ss_larger(y[i], 0x1p-1022));
    ss_exp_block(e, n);
    for (size_t i = 0; i < n; i++) x[i] = x[i] * e[i] * e[i];
}

/* Replaces each of `rows` runs of k values by its shares of the run's sum. */
SS_INLINE void normalise(double *x, size_t rows, const size_t k, double unit) {
    for (; rows > 0; rows--, x += k) {
        double total = 0;
        for (size_t j = 0; j < k; j++) total += unit * x[j];
        for (size_t j = 0; j < k; j++) x[j] = unit * x[j] / total;
    }
}

/* For concentrations of 1 or more. Each coordinate is drawn as a block of one shape. */
static void dirichlet_by_columns(ss_stream *stream, const ss_dirichlet *law, double *x, size_t n) {
    const size_t k = law->k;
    double shape[SS_BLOCK], g[SS_BLOCK], total[SS_BLOCK];
    for (size_t rows; n > 0 && !stream->stuck; n -= rows, x += rows * k) {
        rows = ss_min(n, SS_BLOCK);
        memset(total, 0, rows * sizeof *total);
        for (size_t j = 0; j < k; j++) {
            for (size_t i = 0; i < rows; i++) shape[i] = law->alpha[j];
            lifted(stream, shape, 1, g, rows);
            for (size_t i = 0; i < rows; i++) total[i] += g[i];
            for (size_t i = 0; i < rows; i++) x[i * k + j] = g[i];
        }
        /* x * (1 / total) is at most 1 when x <= total. */
        for (size_t i = 0; i < rows; i++) total[i] = 1 / total[i];
        for (size_t j = 0; j < k; j++)
            for (size_t i = 0; i < rows; i++) x[i * k + j] *= total[i];
    }
}

static void dirichlet(ss_stream *stream, const void *parameters, void *out, size_t n) {
    const ss_dirichlet *law = parameters;
    const size_t k = law->k, tile_rows = k > SS_BLOCK ? 1 : ss_min(n, SS_BLOCK / k);
    const int constant = law->least == law->most, small = law->least < 1;
    /* Exponents are held times `scale`, which keeps the least of a row finite. */
    const double scale = ss_smaller(law->most, 1), unit = law->most > 0x1p900 ? 0x1p-64 : 1;
    if (!small && unit == 1 && k > 1 && k <= 7 && n >= 32) {
        dirichlet_by_columns(stream, law, out, n);
        return;
    }
    double tile[SS_BLOCK], g[SS_BLOCK], *x = out;
    const double *alpha = law->alpha;
    if (tile_rows > 1) {
        for (size_t i = 0; i < tile_rows * k; i++) tile[i] = i < k ? alpha[i] : tile[i - k];
        alpha = tile;
    }
    for (size_t rows; n > 0 && !stream->stuck; n -= rows, x += rows * k) {
        const size_t size = (rows = ss_min(n, tile_rows)) * k;
        if (small) {
            exponents(stream, alpha, x, size);
            for (size_t i = 0; i < size; i++) x[i] *= scale / fabs(alpha[i]);
            for (double *row = x; row < x + size; row += k) {
                double least = row[0];
                for (size_t j = 1; j < k; j++) least = ss_smaller(row[j], least);
                for (size_t j = 0; j < k; j++) row[j] = least - row[j];
            }
            for (size_t i = 0; i < size; i++) x[i] /= scale;
            ss_exp_block(x, size);
        }
        for (size_t done = 0, count; done < size; done += count) {
            count = ss_min(size - done, SS_BLOCK);
            lifted(stream, alpha + done, constant, small ? g : x + done, count);
            if (small)
                for (size_t i = 0; i < count; i++) x[done + i] *= g[i];
        }
        /* Rows of a known length vectorise across rows. */
        if (k == 2) normalise(x, rows, 2, unit);
        else if (k == 3) normalise(x, rows, 3, unit);
        else normalise(x, rows, k, unit);
    }
}

const ss_gamma_kernels SS_TABLE(gamma) = {gamma_law, beta, chisquare, student, fisher, dirichlet};
