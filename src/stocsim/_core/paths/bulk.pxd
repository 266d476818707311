from stocsim._core.columns cimport Columns
from stocsim._core.engines.stream cimport ss_stream
from stocsim._core.paths.coefficients cimport Coefficient, Sigma


cdef extern from "paths/simd/diffusion.h" nogil:
    ctypedef struct ss_supports:
        double *above
        double *below
        double *sigma
        double *sigma_above
        double *sigma_below
        double *lack
        double *slope

    ctypedef struct ss_diffusion_kernels:
        void (*support)(
            const ss_supports *, const double *, const double *, int, double, double, double
        ) noexcept nogil
        void (*correct)(
            const ss_supports *, const double *, const double *, int, double
        ) noexcept nogil
        void (*bend)(
            double *, const double *, const double *, const double *, int, double, double
        ) noexcept nogil


cdef extern from "paths/simd/bulk.h" nogil:
    ctypedef int (*ss_native)(int, int, double **, int, double **, void *) noexcept nogil

    ctypedef int (*ss_path_loop)(
        double *, const double *, int, double, double, double, double
    ) noexcept nogil

    ctypedef struct ss_coefficient:
        ss_native function
        void *user_data
        double **out
        int outputs, takes_time

    ctypedef struct ss_bulk:
        ss_coefficient drift, sigma
        int dim, pitch, noises, sigma_ndim, heun
        const ss_diffusion_kernels *platen
        ss_supports supports
        double dt
        ss_path_loop loop
        const double *limits
        double **first_drift
        double **arguments


cdef class BulkSteps:
    cdef ss_bulk c
    cdef Coefficient drift
    cdef Sigma sigma
    cdef Columns states, noise, room, arguments
    cdef object loop
    cdef int m, length, batch, first, count
    cdef bint is_linked

    cdef int link(self, make_loop) except -1
    cdef int advance(
        self, ss_stream *stream, double **x, double *out, Py_ssize_t stride, Py_ssize_t steps,
        double steps_made,
    ) noexcept nogil
    cdef void normals(self, ss_stream *stream, double *out, int m) noexcept nogil
