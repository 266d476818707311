from stocsim._core.columns cimport Columns
from stocsim._core.engines.stream cimport ss_stream
from stocsim._core.paths.coefficients cimport Coefficient, Sigma
from stocsim._core.paths.stepper cimport SS_MAX_LANES

cdef enum:
    POOL = 128


# One coordinate of one lane, with distances and drifts measured from the bound inward. The
# second and third of each figure are those very near the bound, and four times as far.
cdef struct Layer:
    double[3] distance, drift, variance


cdef class Bounds:
    cdef Coefficient drift
    cdef Sigma sigma
    cdef Columns limits, sides, variances, drifts, shocks, near, near_drifts, near_variances
    cdef Columns contacts
    cdef const double *low
    cdef const double *high
    cdef char[SS_MAX_LANES] touched
    cdef int dim, in_layers, normals_left, exponentials_left
    cdef ss_stream *stream
    cdef double[POOL] normals, exponentials

    cdef int survey(
        self, double *t, double **x, double **drift, double **sigma, int m, double dt
    ) except -1 nogil
    cdef int settle(self, double **start, double **x, int m, double dt) noexcept nogil
    cdef double normal(self) noexcept nogil
    cdef double exponential(self) noexcept nogil
