/* Dense vector arithmetic, with the same bits on every processor. */
#ifndef SS_LINALG_H
#define SS_LINALG_H

#include "simd/isa.h"

/* The rows and vectors of `triangular` are padded with zeros to a multiple of this length. */
#define SS_PANEL 16

typedef struct {
    double (*dot)(const double *a, const double *b, size_t n);
    /* y += a x. */
    void (*add_scaled)(double *y, double a, const double *x, size_t n);
    /* out = a * b, by element. */
    void (*multiply)(double *out, const double *a, const double *b, size_t n);
    /* (a, b) = (c a - s b, s a + c b). */
    void (*rotate)(double *a, double *b, double c, double s, size_t n);
    /* out = the sum over i < count of weights[i] times the row at rows + i * stride. */
    void (*combine)(double *out, const double *weights, const double *rows, size_t stride,
                    size_t count, size_t n);
    /* The same for the k rows of a triangular matrix. */
    void (*triangular)(double *out, const double *weights, const double *rows, size_t stride,
                       size_t k, int is_lower);
    /* For two stretches of momenta, each as its first, its last and their total: adds the right
     * total to the left one, and tells whether there is a U-turn. n is padded as above. */
    int (*join_turns)(double *const *left, double *const *right, size_t n);
} ss_linalg_kernels;

SS_DECLARE_BUILDS(linalg)

#endif
