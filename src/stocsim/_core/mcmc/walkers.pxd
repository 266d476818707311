from libc.stdint cimport int64_t

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.engines.stream cimport Stream
from stocsim._core.watch cimport Watch


cdef extern from "simd/elementary.h" nogil:
    double ss_exp(double x)

cdef extern from "mcmc/simd/walkers.h" nogil:
    enum:
        SS_OVERRUN

    ctypedef struct ss_walkers_kernels:
        void (*shift)(
            double **, double **, const double *, int, const double *, const double *,
            size_t, size_t, size_t, size_t,
        ) noexcept nogil
        void (*accept)(
            double **, double **, size_t, const double *, const double *, double *, size_t
        ) noexcept nogil
        void (*logit)(double *, size_t) noexcept nogil
        void (*record)(double *, size_t, double **, size_t, size_t) noexcept nogil
        void (*chances)(const double *, double *, size_t) noexcept nogil
        void (*rescale)(double *, double *, double *, const double *, size_t) noexcept nogil


cdef enum Variate:
    NORMAL
    UNIFORM  # on [0, 1)
    CENTRED  # uniform on [-1, 1)
    LOG_UNIFORM
    LOGISTIC


# What is recorded beside each draw. The order is that of NOTES in mcmc/_segments.py.
cdef enum Note:
    LOG_DENSITY
    DIVERGENCES
    TREE_DEPTH
    LEAPFROGS
    ENERGY
    ACCEPTANCE
    NOTES


cdef class Table:
    cdef double **at


cdef class Walkers:
    cdef readonly int dim, chains, rungs, lanes
    cdef Columns x, spare, notes
    cdef double *coldness
    cdef int64_t version
    cdef object rng
    cdef Stream stream
    cdef Watch watch
    cdef const ss_walkers_kernels *kernels
    cdef Columns stock, ladder
    cdef int left[5]
    cdef int64_t unpaid
    cdef int countdown, interval
    cdef double last_paid

    cdef Columns new_lanes(self, int width)
    cdef double *draw(self, Variate kind, int n) except NULL nogil
    cdef int restock(self, Variate kind) except -1 nogil
    cdef int spend(self, int points) except -1 nogil


cdef int refuse_zero(Callback callback, double **x, int i, str reason) except -1


cdef class Density:
    cdef Walkers walkers
    cdef Callback callback
    cdef Columns cache
    cdef int64_t version

    cdef double *at(self, double **points, int m) except NULL nogil
    cdef double *current(self) except NULL nogil
    cdef void moved(self) noexcept nogil


cdef class Move:
    cdef Walkers walkers
    cdef Columns tally
    cdef readonly int64_t calls

    cdef int step(self) except -1 nogil
    cdef void accept_all(self) noexcept nogil


cdef class BlockMove(Move):
    cdef const int64_t[::1] block
    cdef int k


cdef class Tuner:
    cdef Walkers walkers
    cdef Columns factors, signs, turns, errors
    cdef double *error

    cdef void nudge(self, int axis) noexcept nogil
