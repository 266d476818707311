from libc.stdint cimport int64_t

from stocsim._core.columns cimport Columns
from stocsim._core.mcmc.walkers cimport Walkers


cdef extern from "mcmc/simd/bounds.h" nogil:
    ctypedef struct ss_bounded:
        double x, slope, log_slope, bend

    ss_bounded ss_from_free(double u, const double *limits)
    double ss_to_free(double x, const double *limits)


cdef class Chart:
    cdef Walkers walkers
    cdef const int64_t[::1] block
    cdef const double[:, ::1] limits
    cdef Columns free
    cdef int64_t version

    cdef int current(self) except -1 nogil
    cdef void place(self, double **free, double **seen, double *log_jacobian) noexcept nogil
    cdef int refuse(self, int j, double x) except -1
