/* Many steps of a diffusion whose coefficients are constants or machine code. */
#ifndef SS_BULK_H
#define SS_BULK_H

#include "paths/simd/diffusion.h"

typedef int (*ss_native)(int, int, double **, int, double **, void *);
/* Of the states, the noise, the steps, dt, the limit, and the drift and sigma if constant. */
typedef int (*ss_path_loop)(double *, const double *, int, double, double, double, double);

typedef struct {
    ss_native function; /* NULL for a constant, which `out` already holds */
    void *user_data;
    double **out;
    int outputs, takes_time;
} ss_coefficient;

typedef struct {
    ss_coefficient drift, sigma;
    int dim, pitch, noises, sigma_ndim, heun;
    const ss_diffusion_kernels *platen; /* or NULL */
    ss_supports supports;
    double dt;
    ss_path_loop loop;    /* or NULL; it does the work for one lane */
    const double *limits; /* on each coordinate of the drift; NULL for none */
    double **first_drift; /* room for one, and two more columns */
    double **arguments;   /* room for 1 + dim pointers, of which the first is to a column of times */
} ss_bulk;

typedef struct {
    /* From the states[dim][pitch] that begin the array, fills in those after each step, by
     * noise[step][noises][m]. It stops before a step in which a call fails, the drift passes its
     * limits or a state is not finite, and returns the steps made. */
    int (*advance)(const ss_bulk *, double *states, const double *noise, int m, int steps,
                   double steps_made);
    /* out[i * stride + k] <- rows[k * pitch + i], for k < count. */
    void (*transpose)(double *out, ptrdiff_t stride, const double *rows, int pitch, int count,
                      int m);
} ss_bulk_kernels;

SS_DECLARE_BUILDS(bulk)

#endif
