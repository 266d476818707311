/* The map from a free coordinate u to one between limits[0] and limits[1]: the identity,
 * an exponential or a logistic curve, as none, one or both of them are finite. */
#ifndef SS_BOUNDS_H
#define SS_BOUNDS_H

#include "simd/elementary.h"

typedef struct {
    double x;
    double slope;     /* dx/du */
    double log_slope; /* -inf where x has rounded to a limit */
    double bend;      /* the derivative of log_slope */
} ss_bounded;

static inline ss_bounded ss_from_free(double u, const double *limits) {
    const double lower = limits[0], upper = limits[1];
    ss_bounded point = {u, 1, 0, 0};
    if (lower > -INFINITY && upper < INFINITY) {
        const double half = upper / 2 - lower / 2, t = ss_exp(-fabs(u));
        const double gap = half * (2 * t / (1 + t));
        point.x = u < 0 ? lower + gap : upper - gap;
        if (fabs(u) < 1) { /* from the middle, so that wide limits about 0 cost no digits */
            const double e = ss_expm1_positive(fabs(u));
            point.x = lower / 2 + upper / 2 + half * ((u < 0 ? -e : e) / (e + 2));
        }
        point.slope = gap / (1 + t);
        point.log_slope = ss_log(point.slope);
        point.bend = (u < 0 ? 1 - t : t - 1) / (1 + t);
    } else if (lower > -INFINITY || upper < INFINITY) {
        point.bend = lower > -INFINITY ? 1 : -1;
        point.log_slope = point.bend * u;
        point.slope = ss_exp(point.log_slope);
        point.x = lower > -INFINITY ? lower + point.slope : upper - point.slope;
    }
    if (!(lower < point.x && point.x < upper)) point.log_slope = -INFINITY;
    return point;
}

/* For an x strictly between the limits. */
static inline double ss_to_free(double x, const double *limits) {
    const double lower = limits[0], upper = limits[1];
    if (lower == -INFINITY) return upper == INFINITY ? x : -ss_log(upper - x);
    if (upper == INFINITY) return ss_log(x - lower);
    const double r = (x - (lower / 2 + upper / 2)) / (upper / 2 - lower / 2);
    return fabs(r) < 0.4 ? ss_log1p(r) - ss_log1p(-r) : ss_log(x - lower) - ss_log(upper - x);
}

#endif
