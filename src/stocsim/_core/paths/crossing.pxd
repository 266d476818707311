from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.engines.stream cimport ss_stream
from stocsim._core.paths.coefficients cimport Sigma
from stocsim._core.paths.stepper cimport SS_MAX_LANES


cdef class Barrier:
    cdef Callback function
    cdef double sign, level, largest_jump
    cdef bint is_indicator
    cdef long long steps_seen
    # The signed distances at the two ends of a step, and whether it met the region.
    cdef double[SS_MAX_LANES] before, after
    cdef char[SS_MAX_LANES] met

    cdef int measure(self, double *out, double **x, int m) except -1 nogil
    cdef void shift(self, double *out, const double *values, int m) noexcept nogil


# One step of all the lanes.
cdef struct Step:
    double **start
    double **end
    double **sigma
    double root  # of the time step
    const double *slope  # sigma' / sigma in one dimension, or NULL


cdef class Bridges:
    cdef Sigma sigma
    cdef ss_stream *stream
    cdef Columns limits  # points are tested only strictly between its two rows
    cdef int dim, capacity, count
    cdef int[SS_MAX_LANES] lanes
    cdef Columns ends, chords, shocks, points, normals, weights, values

    cdef int test(self, Barrier barrier, const Step *step, int m) except -1 nogil
    cdef int test_points(
        self, Barrier barrier, double **x, const char *chosen, int m
    ) except -1 nogil
    cdef void draw(self, const Step *step) noexcept nogil
    cdef void place(self, const Step *step, int offset, bint from_end) noexcept nogil
    cdef int test_by_slope(self, Barrier barrier, const Step *step, int *flat) except -1 nogil
    cdef int test_by_sign(self, Barrier barrier, const Step *step) except -1 nogil
