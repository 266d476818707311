from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.engines.stream cimport Stream, ss_stream
from stocsim._core.watch cimport Watch


cdef extern from "paths/simd/stepper.h" nogil:
    enum:
        SS_MAX_LANES

    ctypedef struct ss_stepper_kernels:
        void (*autoregress)(double *, const double *, int, double, double, double) noexcept nogil
        void (*add_product)(double *, double, const double *, const double *, int) noexcept nogil
        void (*cross)(
            ss_stream *, double *, const double *, int, const double *, double, double
        ) noexcept nogil
        void (*autoregress_and_cross)(
            ss_stream *, double *, double *, double *, int, double, double, double, double, double,
            double,
        ) noexcept nogil


cdef const ss_stepper_kernels *stepper_kernels() noexcept nogil


cdef class Region:
    cdef Callback function
    cdef bint is_indicator
    cdef double least  # of the function's values inside


cdef class Stepper:
    cdef readonly int dim, capacity
    cdef Stream stream
    cdef Watch watch
    cdef Callback scorer
    cdef double floor, target
    cdef Region target_region, floor_region
    cdef bint fenced
    cdef public bint random_clock
    cdef readonly bint reads_clock, is_unstable
    cdef public double steps_made  # the clock of lanes that have no column for it
    cdef Columns spare
    cdef double *scratch  # its one column

    cdef int advance(self, double **x, int m) except -1 nogil
    cdef int step(self, double **x, int m) except -1 nogil
    cdef double *scores(self, double **x, int m) except NULL nogil
    cdef int rate(self, double **x, int m) except -1 nogil
    cdef int guide(self, double **x, int m) except -1 nogil
    cdef int mark(self, Region region, double level, double **x, int m) except -1 nogil
    cdef void tick(self, double *clock, int m) noexcept nogil
