from stocsim._core.columns cimport Columns
from stocsim._core.paths.coefficients cimport Coefficient, Sigma


cdef struct Mode:
    double real, imag_squared


cdef class Stiffness:
    cdef Coefficient drift
    cdef Sigma sigma
    cdef Columns room, lanes
    cdef const double *low
    cdef const double *high
    cdef double *limits
    cdef double **point
    cdef int dim
    cdef int stages
    cdef double duration

    cdef void forget(self) noexcept nogil
    cdef double review(
        self, double *t, double **x, double **drift, double **sigma, int m, double dt, bint strict,
        double *sound_step,
    ) except -1 nogil
    cdef int find_fastest(
        self, Mode *mode, double *t, double **x, double **drift, double **sigma, int i, double dt
    ) except -1 nogil
    cdef bint is_unstable(self, Mode mode, double dt) noexcept nogil
    cdef bint is_accurate(self, Mode mode, double dt) noexcept nogil
