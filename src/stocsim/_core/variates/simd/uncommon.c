#include "uncommon.h"

#include <float.h>

#include "exponentials.h"

#define PI 0x1.921fb54442d18p+1
#define PI_LOW 0x1.1a62633145c07p-53

static ss_ingredients laws;

static void prepare(const ss_ingredients *given) { laws = *given; }

SS_NOINLINE void open_uniforms(ss_stream *stream, double *u, size_t n) {
    uint64_t words[SS_BLOCK];
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) u[i] = ss_open_unit(words[i]);
}

SS_NOINLINE void expm1_each(double *x, size_t n) {
    for (size_t i = 0; i < n; i++) x[i] = ss_expm1_positive(ss_smaller(x[i], 300));
}

SS_NOINLINE void log1p_each(double *x, size_t n) {
    for (size_t i = 0; i < n; i++) x[i] = ss_log1p(x[i]);
}

/* Whether all of parameter j lies in [lowest, highest]. */
SS_NOINLINE int within(const ss_parameters *p, int j, size_t n, double lowest, double highest) {
    const double *x = p->at[j];
    uint64_t signs = 0;
    if (p->constant >> j & 1) n = 1;
    for (size_t i = 0; i < n; i++) signs |= ss_to_bits(x[i] - lowest) | ss_to_bits(highest - x[i]);
    return !(signs >> 63);
}

/* The roots of scale (x - mean)^2 = Z^2 mean^2 x are mean / w and mean w, with odds w to 1.
 * With h = Z^2 mean / (2 scale), w = 1 + h + sqrt(h (h + 2)), which is 2 h if h is huge. */
static void wald(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *mean = p->at[0], *scale = p->at[1];
    double *restrict x = out, u[SS_BLOCK], ratio[SS_BLOCK];
    const size_t distinct = (p->constant & 3) == 3 ? 1 : n;
    stream->normals(stream, x, n);
    open_uniforms(stream, u, n);
    for (size_t i = 0; i < distinct; i++) ratio[i] = scale[i] < INFINITY ? mean[i] / scale[i] : 0;
    for (size_t i = distinct; i < n; i++) ratio[i] = ratio[0];
    for (size_t i = 0; i < n; i++) {
        const double m = mean[i], s = scale[i], square = x[i] * x[i], h = ratio[i] * (0.5 * square);
        const double excess = h + sqrt(h * (h + 2)), top = h < 1 ? excess : m;
        const double quotient = (h > 1e100 ? s : top) / (h > 1e100 ? square : 1 + excess);
        const double smaller = h < 1 ? fma(-m, quotient, m) : quotient;
        const double root = u[i] * (2 + excess) < 1 ? fma(m, excess, m) : smaller;
        x[i] = h > 0 ? root : m;
    }
}

static void power(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *a = p->at[0];
    double *restrict x = out;
    stream->exponentials(stream, x, n);
    for (size_t i = 0; i < n; i++) x[i] = -x[i] / a[i];
    ss_exp_block(x, n);
}

/* ---- Von Mises ---- */

/* Best and Fisher's rejection from a wrapped Cauchy law, in t = tan(angle / 2), where nothing
 * cancels at any kappa. For any g > 0, let t be Cauchy with the scale sqrt(g / (g + 2 kappa)). Its
 * angle has a density proportional to 1 / W, where W = g + kappa (1 - cos angle), so it is kept with
 * probability W exp(1 - W). The g below keeps the most. */
static size_t try_tangent(ss_stream *stream, const ss_parameters *p, double *restrict t, size_t n,
                          ss_index *failed) {
    const double *kappa = p->at[0];
    const size_t distinct = p->constant & 1 ? 1 : n;
    double u[SS_BLOCK], w[SS_BLOCK], scale[SS_BLOCK], margin[SS_BLOCK];
    for (size_t i = 0; i < distinct; i++) {
        w[i] = 0.5 + 0.25 / (sqrt(fma(kappa[i], kappa[i], 0.25)) + kappa[i]);
        scale[i] = sqrt(0.5 * w[i] / fma(0.5, w[i], kappa[i]));
    }
    for (size_t i = distinct; i < n; i++) w[i] = w[0], scale[i] = scale[0];
    open_uniforms(stream, t, n);
    open_uniforms(stream, u, n);
    for (size_t i = 0; i < n; i++) {
        double sine, cosine;
        ss_sincospi(t[i] - 0.5, &sine, &cosine);
        t[i] = scale[i] * sine / cosine;
        w[i] += 2 * (ss_smaller(kappa[i], DBL_MAX) * t[i] * t[i]) / fma(t[i], t[i], 1);
        w[i] = ss_smaller(w[i], 700);
        margin[i] = 1 - w[i];
    }
    ss_exp_block(margin, n);
    for (size_t i = 0; i < n; i++) margin[i] = fma(w[i], margin[i], -u[i]);
    return ss_list_negative(margin, n, failed);
}

/* As a multiple of pi / 4 plus atan r, with |r| <= 1/2. The polynomial interpolates
 * (atan r - r) / r^3 at Chebyshev points. */
SS_INLINE double arctangent(double t) {
    static const double terms[13] = {
        -0x1.2dfbaab9786efp-7, 0x1.99b4e0c058248p-6, -0x1.37d750492dd9bp-5, 0x1.7b20b751c966ap-5,
        -0x1.ad44da04adea3p-5, 0x1.e1a7b2562efc5p-5, -0x1.110ea50256abfp-4, 0x1.3b138e6372dcap-4,
        -0x1.745d16026efd7p-4, 0x1.c71c71c01b24cp-4, -0x1.2492492488296p-3, 0x1.99999999998e1p-3,
        -0x1.5555555555555p-2,
    };
    const double a = fabs(t), top = a > 0.5 ? a - 1 : a, bottom = a > 0.5 ? a + 1 : 1;
    const double r = (a > 2 ? -1 : top) / (a > 2 ? a : bottom), z = r * r;
    double sum = terms[0];
    SS_UNROLL(12)
    for (int k = 1; k < 13; k++) sum = fma(sum, z, terms[k]);
    const double eighths = (a > 0.5 ? 1.0 : 0.0) + (a > 2 ? 1.0 : 0.0);
    return copysign(fma(eighths, PI / 4, r + fma(r * z, sum, eighths * (PI_LOW / 4))), t);
}

/* The same angle in [-pi, pi]. */
SS_INLINE double wrapped(double x) {
    const double turns = fabs(x) <= PI ? 0 : fma(x, 0.5 / PI, SS_ROUNDER) - SS_ROUNDER;
    return fma(-turns, 2 * PI_LOW, fma(-turns, 2 * PI, x));
}

static void vonmises(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *mu = p->at[0];
    double *restrict x = out;
    ss_reject(try_tangent, stream, &(ss_parameters){{p->at[1]}, p->constant >> 1}, 1, x, n);
    for (size_t i = 0; i < n; i++) {
        const double angle = wrapped(fma(2, arctangent(x[i]), wrapped(mu[i])));
        x[i] = ss_larger(ss_smaller(angle, PI), -PI);
    }
}

/* ---- Counts ---- */

/* Rejection from floor(exp(E / s)), for the exponent a = 1 + s. That gives k with probability
 * k^-a g(k), where g(k) = k (1 - (1 + 1/k)^-s) rises to s. So k is kept with probability
 * g(1) / g(k), also if it is too large to return. */
static size_t try_zipf(ss_stream *stream, const ss_parameters *p, double *restrict k, size_t n,
                       ss_index *failed) {
    const double *a = p->at[0];
    const size_t distinct = p->constant & 1 ? 1 : n;
    double u[SS_BLOCK], first[SS_BLOCK], s[SS_BLOCK], margin[SS_BLOCK];
    for (size_t i = 0; i < distinct; i++) first[i] = (a[i] - 1) * SS_LN2;
    expm1_each(first, distinct);
    for (size_t i = 0; i < distinct; i++) first[i] /= 1 + first[i];
    for (size_t i = distinct; i < n; i++) first[i] = first[0];
    stream->exponentials(stream, k, n);
    open_uniforms(stream, u, n);
    for (size_t i = 0; i < n; i++) k[i] = ss_smaller(k[i] / (a[i] - 1), 50);
    ss_exp_block(k, n);
    for (size_t i = 0; i < n; i++) {
        k[i] = floor(k[i]);
        margin[i] = k[i] == 1 ? 1 : first[i] - u[i] * ss_smaller(a[i] - 1, k[i]);
    }
    if ((n = ss_list_negative(margin, n, failed)) == 0) return 0;
    for (size_t i = 0; i < n; i++) {
        margin[i] = k[failed[i]], u[i] = u[failed[i]] * margin[i];
        first[i] = first[failed[i]], s[i] = a[failed[i]] - 1;
    }
    for (size_t i = 0; i < n; i++) margin[i] = 1 / margin[i];
    log1p_each(margin, n);
    for (size_t i = 0; i < n; i++) margin[i] *= s[i];
    expm1_each(margin, n);
    for (size_t i = 0; i < n; i++) margin[i] = first[i] * (1 + margin[i]) - u[i] * margin[i];
    return ss_keep_negative(margin, n, failed);
}

static void zipf(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    double k[SS_BLOCK], margin[SS_BLOCK];
    uint64_t *restrict x = out, words[SS_BLOCK];
    ss_index huge[SS_BLOCK];
    ss_reject(try_zipf, stream, p, 1, k, n);
    for (size_t i = 0; i < n; i++) {
        x[i] = ss_to_bits(k[i] + 0x1p52) - ss_to_bits(0x1p52);
        margin[i] = 0x1p40 - k[i];
    }
    /* E resolves some 45 bits of k. The law is flat over all but the first 40. */
    if ((n = ss_list_negative(margin, n, huge)) > 0) stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) {
        const double count = ss_smaller(k[huge[i]], 0x1p63);
        const int unresolved = (int)(ss_to_bits(count) >> 52) - (1023 + 39);
        x[huge[i]] = count == 0x1p63 ? INT64_MAX : (uint64_t)count ^ words[i] >> (64 - unresolved);
    }
}

/* A geometric variate whose chance of success is c = (1 - p)^U: 1 + floor(log V / log(1 - c)).
 * That is 1 if V >= p. Near p = 1 the geometric law's own sampler is needed for the last digits. */
static void logseries(ss_stream *stream, const ss_parameters *parameters, void *out, size_t n) {
    const double *p = parameters->at[0];
    const int is_long = !within(parameters, 0, n, -1, 1 - 0x1p-20);
    double v[SS_BLOCK], u[SS_BLOCK], chance[SS_BLOCK];
    int64_t *x = out;
    ss_index list[SS_BLOCK];
    if (is_long) {
        for (size_t i = 0; i < n; i++) chance[i] = -p[i];
    } else {
        open_uniforms(stream, v, n);
        for (size_t i = 0; i < n; i++) x[i] = 1, u[i] = v[i] - p[i];
        if ((n = ss_list_negative(u, n, list)) == 0) return;
        for (size_t i = 0; i < n; i++) v[i] = v[list[i]], chance[i] = -p[list[i]];
    }
    const size_t distinct = parameters->constant & 1 ? 1 : n;
    log1p_each(chance, distinct);
    for (size_t i = distinct; i < n; i++) chance[i] = chance[0];
    open_uniforms(stream, u, n);
    for (size_t i = 0; i < n; i++) chance[i] *= u[i];
    ss_exp_block(chance, n);
    if (is_long) {
        laws.geometric(stream, &(ss_parameters){{chance}, 0}, out, n);
        return;
    }
    for (size_t i = 0; i < n; i++) chance[i] = -ss_smaller(chance[i], 1 - 0x1p-53);
    log1p_each(chance, n);
    for (size_t i = 0; i < n; i++) v[i] = ss_log_positive(v[i]) / chance[i];
    for (size_t i = 0; i < n; i++) x[list[i]] += (int64_t)v[i];
}

/* ---- Noncentral laws ---- */

/* Twice a Poisson variate of mean nonc / 2: a noncentral law is central with so many more df.
 * Where the count would overflow, its skewness moves it by less than a rounding error. */
static void extra_freedom(ss_stream *stream, const ss_parameters *p, int j, double *x, size_t n) {
    const double *nonc = p->at[j];
    double mean[SS_BLOCK];
    int64_t counts[SS_BLOCK];
    for (size_t i = 0; i < n; i++) mean[i] = nonc[i] < 1e19 ? 0.5 * nonc[i] : 0;
    laws.poisson(stream, &(ss_parameters){{mean}, p->constant >> j & 1}, counts, n);
    for (size_t i = 0; i < n; i++) x[i] = 2 * (double)counts[i];
    if (within(p, j, n, 0, 0.9e19)) return;
    stream->normals(stream, mean, n);
    for (size_t i = 0; i < n; i++)
        if (nonc[i] >= 1e19) x[i] = nonc[i] + 2 * sqrt(0.5 * ss_smaller(nonc[i], DBL_MAX)) * mean[i];
}

/* With df >= 1, one of the squared normal variates can carry all the noncentrality. */
static void noncentral_chisquare(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *df = p->at[0], *nonc = p->at[1];
    double *restrict x = out, y[SS_BLOCK];
    if (!within(p, 0, n, 1, DBL_MAX) || !within(p, 1, n, 0, 1e15)) {
        extra_freedom(stream, p, 1, y, n);
        for (size_t i = 0; i < n; i++) y[i] += df[i];
        laws.chisquare(stream, &(ss_parameters){{y}, 0}, x, n);
        return;
    }
    for (size_t i = 0; i < n; i++) y[i] = df[i] - 1;
    if (p->constant & 1 && df[0] == 1) memset(x, 0, n * sizeof *x);
    else laws.chisquare(stream, &(ss_parameters){{y}, p->constant & 1}, x, n);
    stream->normals(stream, y, n);
    if (p->constant & 2) {
        const double root = sqrt(nonc[0]);
        for (size_t i = 0; i < n; i++) y[i] += root;
    } else {
        for (size_t i = 0; i < n; i++) y[i] += sqrt(nonc[i]);
    }
    for (size_t i = 0; i < n; i++) x[i] = fma(y[i], y[i], x[i]);
}

static void noncentral_f(ss_stream *stream, const ss_parameters *p, void *out, size_t n) {
    const double *top = p->at[0], *bottom = p->at[1], *nonc = p->at[2];
    double *restrict x = out, y[SS_BLOCK], df[SS_BLOCK];
    /* Here neither term of the ratio can leave the range of a double. */
    if (within(p, 0, n, 0.2, 1e15) && within(p, 1, n, 0.2, 1e15) && within(p, 2, n, 0, 1e15)) {
        const int constant = (p->constant & 1) | (p->constant >> 1 & 2);
        noncentral_chisquare(stream, &(ss_parameters){{top, nonc}, constant}, x, n);
        laws.chisquare(stream, &(ss_parameters){{bottom}, p->constant >> 1 & 1}, y, n);
        for (size_t i = 0; i < n; i++) x[i] = x[i] * bottom[i] / (y[i] * top[i]);
        return;
    }
    extra_freedom(stream, p, 2, y, n);
    for (size_t i = 0; i < n; i++) df[i] = top[i] + y[i];
    laws.fisher(stream, &(ss_parameters){{df, bottom}, p->constant & 2}, x, n);
    for (size_t i = 0; i < n; i++) {
        if (top[i] >= 1) x[i] *= 1 + y[i] / top[i];
        else if (y[i] > 0) x[i] = x[i] * df[i] / top[i];
    }
}

const ss_uncommon_kernels SS_TABLE(uncommon) = {
    prepare, wald, power, vonmises, zipf, logseries, noncentral_chisquare, noncentral_f,
};
