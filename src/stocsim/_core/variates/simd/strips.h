/* Many beta variates of one law, by rejection from a staircase that is built for the call.
 *
 * The variable y has a log-concave density: it is the variate itself if a, b >= 1, and else its
 * logit. Going out from the mode, each step is as high as the density at its inner end, and so wide
 * that all have one area. The last on a side may be an exponential tail of that area. A point lower
 * than the density at its step's outer end, as nearly all are, is kept at once, and its height
 * serves again as its place. */
#ifndef SS_STRIPS_H
#define SS_STRIPS_H

#include "law.h"

#define SS_MOST_STRIPS 1024

typedef struct {
    double start, stretch; /* y = start + stretch * height, for a height below `sure` */
    double sure;           /* as a share of the step's height; 0 for a tail */
} ss_strip;

typedef struct {
    double a, b;
    int count, is_logit;
    ss_strip strips[SS_MOST_STRIPS];
    double width[SS_MOST_STRIPS], top[SS_MOST_STRIPS]; /* the latter is a log density */
} ss_staircase;

typedef struct {
    /* Returns 0 if the steps do not fit. */
    int (*build)(ss_staircase *, double a, double b);
    /* Writes n doubles; the parameter is an ss_staircase. */
    void (*draw)(ss_stream *, const void *staircase, void *out, size_t n);
} ss_strips_kernels;

SS_DECLARE_BUILDS(strips)

#ifdef SS_ISA
#include "exponentials.h"

/* Of up to SS_BLOCK values of y, less a constant. */
SS_NOINLINE void log_densities(const ss_staircase *s, const double *y, double *restrict out,
                               size_t n) {
    const double a = s->a, b = s->b;
    if (s->is_logit) {
        for (size_t i = 0; i < n; i++) out[i] = -fabs(y[i]);
        ss_exp_block(out, n);
        for (size_t i = 0; i < n; i++)
            out[i] = fma(-(a + b), ss_log1p(out[i]), y[i] * (y[i] < 0 ? a : -b));
        return;
    }
    for (size_t i = 0; i < n; i++) {
        const double x = ss_smaller(ss_larger(y[i], 0x1p-1022), 1 - 0x1p-53);
        const double inside = fma(a - 1, ss_log_positive(x), (b - 1) * ss_log1p(-x));
        out[i] = (y[i] >= 0) & (y[i] <= 1) ? inside : -INFINITY;
    }
}

/* Of the log density. */
static double slope(const ss_staircase *s, double y) {
    if (s->is_logit) return s->a - (s->a + s->b) / (1 + ss_exp(-y));
    return (s->a - 1) / y - (s->b - 1) / (1 - y);
}

static int build_staircase(ss_staircase *s, double a, double b) {
    s->a = a, s->b = b, s->count = 0, s->is_logit = a < 1 || b < 1;
    const double sum = a + b, mode = s->is_logit ? ss_log_positive(a / b) : (a - 1) / (sum - 2);
    /* The whole area is about that of a normal curve or, for a small a or b, an exponential. */
    const double variance = s->is_logit ? 1 / a + 1 / b : a * b / (sum * sum * (sum + 1));
    const double area = ss_larger(sqrt(6.28 * variance), variance) / 450;
    double peak, next_top;
    log_densities(s, &mode, &peak, 1);
    for (int side = -1; side <= 1; side += 2) {
        double y = mode, top = peak, height = 1;
        for (int is_tail = 0; !is_tail && height > 0; s->count++) {
            if (s->count == SS_MOST_STRIPS) return 0;
            const double width = side * area / height, end = y + width;
            log_densities(s, &end, &next_top, 1);
            const double next = ss_exp(next_top - peak);
            /* A tail may fall no faster than the density does. */
            is_tail = y != mode && next < 0.5 * height && -slope(s, y) * width >= 1;
            const double sure = is_tail ? 0 : ss_smaller(ss_larger(next / height, 1e-200), 1);
            s->strips[s->count] = (ss_strip){y, is_tail ? 0 : width / sure, sure};
            s->width[s->count] = width, s->top[s->count] = top;
            y = end, top = next_top, height = next;
        }
    }
    return 1;
}

/* Makes n attempts, and returns how many values it leaves at the start of y. */
static size_t try_steps(ss_stream *stream, const ss_staircase *s, double *restrict y, size_t n) {
    SS_ALIGNED double height[SS_BLOCK], margin[SS_BLOCK], z[SS_BLOCK], level[SS_BLOCK];
    SS_ALIGNED uint64_t words[SS_BLOCK];
    SS_ALIGNED int32_t step[SS_BLOCK];
    ss_index failed[SS_BLOCK];
    const double count = s->count;
    stream->words(stream, words, n);
    for (size_t i = 0; i < n; i++) {
        const double u = ss_open_unit(words[i]);
        step[i] = (int32_t)(u * count);
        height[i] = fabs(fma(u, count, -(double)step[i]));
    }
    for (size_t i = 0; i < n; i++) {
        const ss_strip *strip = s->strips + step[i];
        y[i] = strip->start + strip->stretch * height[i];
        margin[i] = strip->sure - height[i];
    }
    size_t doubtful = ss_list_negative(margin, n, failed);
    if (doubtful == 0) return n;
    stream->words(stream, words, doubtful);
    for (size_t i = 0; i < doubtful; i++) {
        const int32_t k = step[failed[i]];
        const double u = ss_open_unit(words[i]), fall = s->strips[k].sure ? 0 : -ss_log_positive(u);
        z[i] = y[failed[i]] = s->strips[k].start + s->width[k] * (fall ? fall : u);
        level[i] = s->top[k] - fall;
        height[i] = height[failed[i]];
    }
    /* Padded to whole vectors, since a scalar logarithm costs as much as a vector of them. */
    const size_t padded = (doubtful + 7) / 8 * 8;
    for (size_t i = doubtful; i < padded; i++) z[i] = z[0], level[i] = level[0];
    log_densities(s, z, margin, padded);
    for (size_t i = 0; i < padded; i++) margin[i] = ss_larger(margin[i] - level[i], -99);
    ss_exp_block(margin, padded);
    for (size_t i = 0; i < doubtful; i++) margin[i] -= height[i];
    /* The values are alike in law, so the last ones can fill the gaps. */
    doubtful = ss_keep_negative(margin, doubtful, failed);
    while (doubtful > 0) y[failed[--doubtful]] = y[--n];
    return n;
}

static void draw_staircase(ss_stream *stream, const void *staircase, void *out, size_t n) {
    const ss_staircase *s = staircase;
    SS_ALIGNED double e[SS_BLOCK];
    double *restrict x = out;
    for (size_t count, failures = 0; n > 0 && !stream->stuck; n -= count, x += count) {
        count = try_steps(stream, s, x, ss_min(n, SS_BLOCK));
        failures = count ? 0 : failures + 1;
        stream->stuck |= failures == SS_PATIENCE;
        if (!s->is_logit) continue;
        for (size_t i = 0; i < count; i++) e[i] = -fabs(x[i]);
        /* Whole tiles are the quickest. */
        for (size_t i = count; i < (count + 31) / 32 * 32; i++) e[i] = 0;
        ss_exp_block(e, (count + 31) / 32 * 32);
        for (size_t i = 0; i < count; i++) {
            const double share = e[i] / (1 + e[i]);
            x[i] = x[i] < 0 ? share : 1 - share;
        }
    }
}

const ss_strips_kernels SS_TABLE(strips) = {build_staircase, draw_staircase};
#endif

#endif
