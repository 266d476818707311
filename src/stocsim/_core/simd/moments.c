#include "moments.h"

#include <math.h>

#define WAYS 16 /* partial sums; fixed, so that rounding does not depend on the vector width */

static void change_unit(ss_moments *m, double unit) {
    double ratio = m->unit / unit;
    m->unit = unit;
    m->mean *= ratio;
    m->squares *= ratio * ratio;
    m->cubes *= ratio * ratio * ratio;
}

/* The pairwise update of Chan, Golub and LeVeque, with Pebay's extension to third moments. */
static void merge(ss_moments *a, const ss_moments *more) {
    ss_moments b = *more;
    if (b.count == 0) return;
    if (a->count == 0) {
        *a = b;
        return;
    }
    if (a->unit < b.unit) change_unit(a, b.unit);
    else change_unit(&b, a->unit);
    double count = a->count + b.count, gap = b.mean - a->mean, share = gap / count;
    double between = gap * share * a->count * b.count;
    a->cubes += b.cubes + between * share * (a->count - b.count) +
                3 * share * (a->count * b.squares - b.count * a->squares);
    a->squares += b.squares + between;
    a->mean += share * b.count;
    a->count = count;
    a->lowest = b.lowest < a->lowest ? b.lowest : a->lowest;
    a->highest = b.highest > a->highest ? b.highest : a->highest;
}

/* Runs the statements with x set to each value in turn and j to its accumulator. */
#define FOR_EACH_VALUE(statements)                        \
    do {                                                  \
        size_t i = 0;                                     \
        for (; i + WAYS <= n; i += WAYS) {                \
            SS_LANE_LOOP                                  \
            for (int j = 0; j < WAYS; j++) {              \
                const double x = values[i + j];           \
                statements                                \
            }                                             \
        }                                                 \
        for (size_t j = 0; i + j < n; j++) {              \
            const double x = values[i + j];               \
            statements                                    \
        }                                                 \
    } while (0)

SS_INLINE double sum_of(const double ways[WAYS]) {
    double sum = 0;
    for (int j = 0; j < WAYS; j++) sum += ways[j];
    return sum;
}

static void add_batch(ss_moments *total, const double *restrict values, size_t n) {
    const double share = 0.5 / (double)n; /* halved, so that rounding cannot overflow the sum */
    double low[WAYS], high[WAYS], half_mean[WAYS] = {0};
    for (int j = 0; j < WAYS; j++) low[j] = high[j] = values[0];
    FOR_EACH_VALUE(low[j] = x < low[j] ? x : low[j]; high[j] = x > high[j] ? x : high[j];
                   half_mean[j] += x * share;);
    ss_moments batch = {(double)n, 0x1p-1022, 0, 0, 0, low[0], high[0]};
    for (int j = 0; j < WAYS; j++) {
        if (low[j] < batch.lowest) batch.lowest = low[j];
        if (high[j] > batch.highest) batch.highest = high[j];
    }
    double largest = -batch.lowest > batch.highest ? -batch.lowest : batch.highest;
    if (largest > batch.unit) batch.unit = ss_from_bits(ss_to_bits(largest) & 0x7ff0000000000000);
    if (batch.unit > 0x1p1022) batch.unit = 0x1p1022;
    const double scale = 1 / batch.unit;
    batch.mean = batch.lowest * scale;
    if (batch.lowest < batch.highest) {
        /* Sums about a rough centre, then moved exactly to the mean. */
        const double centre = sum_of(half_mean) * scale * 2;
        double first[WAYS] = {0}, second[WAYS] = {0}, third[WAYS] = {0};
        FOR_EACH_VALUE(double d = x * scale - centre; double square = d * d; first[j] += d;
                       second[j] += square; third[j] += square * d;);
        double sum = sum_of(first), squares = sum_of(second), shift = sum / batch.count;
        batch.mean = centre + shift;
        batch.squares = squares > shift * sum ? squares - shift * sum : 0;
        batch.cubes = sum_of(third) - shift * (3 * squares - 2 * shift * sum);
    }
    merge(total, &batch);
}

static void add(ss_moments *total, const double *values, size_t n) {
    for (size_t count; n > 0; n -= count, values += count)
        add_batch(total, values, count = ss_min(n, 8192));
}

const ss_moments_kernels SS_TABLE(moments) = {add, merge};
