/* The elementary functions over arrays. */
#include "elementary.h"

static void log_array(const double *restrict x, double *restrict out, size_t n) {
    for (size_t i = 0; i < n; i++) out[i] = ss_log(x[i]);
}

static void exp_array(const double *restrict x, double *restrict out, size_t n) {
    for (size_t i = 0; i < n; i++) out[i] = ss_exp(x[i]);
}

static void sincospi_array(const double *restrict x, double *restrict sine,
                           double *restrict cosine, size_t n) {
    for (size_t i = 0; i < n; i++) ss_sincospi(x[i], sine + i, cosine + i);
}

const ss_elementary_kernels SS_TABLE(elementary) = {log_array, exp_array, sincospi_array};
