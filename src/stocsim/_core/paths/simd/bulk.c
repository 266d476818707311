/* The arithmetic is that of DiffusionStepper.take, in the same order, so the bits are too. */
#include "bulk.h"

#include <float.h>
#include <math.h>

SS_INLINE int call(const ss_bulk *b, const ss_coefficient *c, double *x, int dim, int m, double t) {
    if (!c->function) return 0;
    for (int j = 0; j < dim; j++) b->arguments[1 + j] = x + j * b->pitch;
    if (SS_UNLIKELY(c->takes_time))
        for (int i = 0; i < m; i++) b->arguments[0][i] = t;
    return c->function(m, dim + c->takes_time, b->arguments + !c->takes_time, c->outputs, c->out,
                       c->user_data);
}

SS_INLINE int64_t beyond(double value, double limit) { return !(fabs(value) <= limit); }

/* Each returns whether something is out of range. */
SS_INLINE int64_t euler(double *restrict next, const double *x, const double *drift,
                        const double *sigma, const double *z, int m, double dt, double root,
                        double limit) {
    int64_t bad = 0;
    for (int i = 0; i < m; i++) {
        next[i] = (x[i] + root * sigma[i] * z[i]) + dt * drift[i];
        bad |= beyond(drift[i], limit) | beyond(next[i], DBL_MAX);
    }
    return bad;
}

SS_INLINE void add_noise(double *restrict next, const double *x, const double *sigma,
                         const double *z, int m, double root) {
    for (int i = 0; i < m; i++) next[i] = x[i] + root * sigma[i] * z[i];
}

SS_INLINE int64_t average(double *restrict x, const double *first, const double *second, int m,
                          double dt) {
    int64_t bad = 0;
    for (int i = 0; i < m; i++) {
        x[i] = (x[i] + dt / 2 * second[i]) + -dt / 2 * first[i];
        bad |= beyond(x[i], DBL_MAX);
    }
    return bad;
}

SS_INLINE int64_t add(double *restrict x, const double *lack, int m) {
    int64_t bad = 0;
    for (int i = 0; i < m; i++) bad |= beyond(x[i] += lack[i], DBL_MAX);
    return bad;
}

SS_NOINLINE int follow_sigma(const ss_bulk *b, const double *x, const double *z, int m, double t) {
    ss_supports s = b->supports;
    const size_t size = (size_t)m * sizeof(double);
    memcpy(s.sigma, s.sigma_below = b->sigma.out[0], size);
    b->platen->support(&s, x, b->drift.out[0], m, b->dt, -INFINITY, INFINITY);
    if (call(b, &b->sigma, s.above, 1, m, t)) return 1;
    memcpy(s.sigma_above, b->sigma.out[0], size);
    if (call(b, &b->sigma, s.below, 1, m, t)) return 1;
    b->platen->correct(&s, x, z, m, b->dt);
    return 0;
}

SS_INLINE int steps_of(const ss_bulk *b, double *x, const double *z, const int dim,
                       const int noises, const int m, int steps, double made, const int is_euler) {
    const double dt = b->dt, root = sqrt(dt);
    const int pitch = b->pitch, ndim = b->sigma_ndim, platen = !is_euler && b->platen;
    double **const drift = b->drift.out;
    double *const *const sigma = platen ? &b->supports.sigma : b->sigma.out;
    for (int done = 0; done < steps; done++, x += dim * pitch, z += noises * m) {
        const double t = (made + done) * dt;
        double *const next = x + dim * pitch;
        int64_t bad = 0;
        if (call(b, &b->sigma, x, dim, m, t) || call(b, &b->drift, x, dim, m, t)) return done;
        if (platen && follow_sigma(b, x, z, m, t + dt)) return done;
        for (int j = 0; j < dim; j++) {
            /* A matrix's noises come in turn; the last one shares a pass with the drift. */
            const int last = ndim == 2 ? noises - 1 : j;
            const double *from = x + j * pitch;
            for (int k = 0; ndim == 2 && k < last; k++) {
                double *const sum = b->first_drift[dim + k % 2];
                add_noise(sum, from, sigma[j * noises + k], z + k * m, m, root);
                from = sum;
            }
            bad |= euler(next + j * pitch, from, drift[j], sigma[ndim == 2 ? j * noises + last : j * ndim],
                         z + last * m, m, dt, root, b->limits ? b->limits[j] : DBL_MAX);
        }
        if (!is_euler && b->heun && !bad) {
            for (int j = 0; j < dim; j++) memcpy(b->first_drift[j], drift[j], m * sizeof(double));
            if (call(b, &b->drift, next, dim, m, t + dt)) return done;
            for (int j = 0; j < dim; j++)
                bad |= average(next + j * pitch, b->first_drift[j], drift[j], m, dt);
        }
        if (platen) bad |= add(next, b->supports.lack, m);
        if (SS_UNLIKELY(bad)) return done;
    }
    return steps;
}

static int advance(const ss_bulk *given, double *x, const double *z, int m, int steps, double made) {
    const ss_bulk b = *given; /* which no call can change, so that it may stay in registers */
    const int is_scalar = b.dim == 1 && b.noises == 1, is_euler = !b.heun && !b.platen;
    if (b.loop)
        return b.loop(x, z, steps, b.dt, b.limits ? *b.limits : DBL_MAX, **b.drift.out,
                      **b.sigma.out);
    if (is_scalar && is_euler && m > 1) return steps_of(&b, x, z, 1, 1, m, steps, made, 1);
    if (m == 1) return steps_of(&b, x, z, b.dim, b.noises, 1, steps, made, 0);
    return steps_of(&b, x, z, b.dim, b.noises, m, steps, made, 0);
}

#if defined(__GNUC__) && !defined(__clang__) && defined(__AVX2__)
#define TILE 4
typedef double quad __attribute__((vector_size(32), aligned(8)));
typedef int64_t places __attribute__((vector_size(32)));

SS_INLINE void turn_tile(double *out, ptrdiff_t stride, const double *rows, ptrdiff_t pitch) {
    const places even = {0, 4, 2, 6}, odd = {1, 5, 3, 7}, low = {0, 1, 4, 5}, high = {2, 3, 6, 7};
    const quad a = *(const quad *)rows, b = *(const quad *)(rows + pitch);
    const quad c = *(const quad *)(rows + 2 * pitch), d = *(const quad *)(rows + 3 * pitch);
    const quad p = __builtin_shuffle(a, b, even), q = __builtin_shuffle(a, b, odd);
    const quad r = __builtin_shuffle(c, d, even), s = __builtin_shuffle(c, d, odd);
    *(quad *)out = __builtin_shuffle(p, r, low);
    *(quad *)(out + stride) = __builtin_shuffle(q, s, low);
    *(quad *)(out + 2 * stride) = __builtin_shuffle(p, r, high);
    *(quad *)(out + 3 * stride) = __builtin_shuffle(q, s, high);
}
#else
#define TILE 1
#define turn_tile(out, stride, rows, pitch) (*(out) = *(rows))
#endif

static void transpose(double *restrict out, ptrdiff_t stride, const double *rows, int pitch,
                      int count, int m) {
    if (m == 1) {
        memcpy(out, rows, (size_t)count * sizeof *out);
        return;
    }
    /* To the lines of a later lane, or of the next stretch if the lanes are few. */
    const size_t ahead = sizeof *out * (size_t)(m > 32 ? 8 * stride : count);
    const int lanes = m / TILE * TILE, whole = count / TILE * TILE;
    for (int i = 0; i < lanes; i += TILE) {
        for (int k = 0; k < whole; k += TILE) {
            double *const to = out + i * stride + k;
            for (int j = 0; j < TILE && k % 8 == 0; j++)
                SS_PREFETCH((uintptr_t)(to + j * stride) + ahead);
            turn_tile(to, stride, rows + (ptrdiff_t)k * pitch + i, pitch);
        }
    }
    for (int i = 0; i < m; i++)
        for (int k = i < lanes ? whole : 0; k < count; k++)
            out[i * stride + k] = rows[(ptrdiff_t)k * pitch + i];
}

const ss_bulk_kernels SS_TABLE(bulk) = {advance, transpose};
