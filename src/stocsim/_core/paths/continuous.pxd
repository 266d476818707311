from stocsim._core.columns cimport Columns
from stocsim._core.paths.bounds cimport Bounds
from stocsim._core.paths.coefficients cimport Sigma
from stocsim._core.paths.crossing cimport Barrier, Bridges, Step
from stocsim._core.paths.stepper cimport SS_MAX_LANES, Stepper


cdef class ContinuousStepper(Stepper):
    cdef Sigma sigma
    cdef Bounds bounds
    cdef Bridges bridges
    cdef Barrier upper, lower
    cdef Step last
    cdef Columns copies
    cdef double[SS_MAX_LANES] variances
    cdef bint bridged, is_guarded
    cdef double harm, lane_steps

    cdef int use_barriers(self, Barrier upper, Barrier lower) except -1
    cdef bint bounds_the_state(self) noexcept nogil
    cdef int cross_barriers(self, double **x, int m) except -1 nogil
    cdef int meet(self, Barrier barrier, double **x, int m) except -1 nogil
    cdef double **copy_states(self, double **x, int m) noexcept nogil
    cdef int find_variances(self, double **x, double **sigma, double root, int m) except -1 nogil
    cdef int blame(self, double harm, int m) except -1 nogil
    cdef int check_finite(self, double **x, int m) except -1 nogil
