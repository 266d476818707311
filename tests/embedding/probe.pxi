# Appended to the example, to reach the rest of the API.

from libc.stdint cimport int64_t, uint64_t
from libc.time cimport time

cimport stocsim.capi as capi

VERSION = capi.STOCSIM_API_VERSION


cdef extern from "Python.h":
    int PyGILState_Check() nogil


def fill(generator, int kind, size_t address, Py_ssize_t n, double shape=1, int64_t low=0,
         int64_t high=1):
    cdef stocsim_rng *rng = stocsim_acquire(generator)
    try:
        with nogil:
            if kind == 0:
                capi.stocsim_words(rng, <uint64_t *>address, n)
            elif kind == 1:
                capi.stocsim_integers(rng, low, high, <int64_t *>address, n)
            elif kind == 2:
                capi.stocsim_random(rng, <double *>address, n)
            elif kind == 3:
                capi.stocsim_standard_normal(rng, <double *>address, n)
            elif kind == 4:
                capi.stocsim_standard_exponential(rng, <double *>address, n)
            else:
                capi.stocsim_standard_gamma(rng, shape, <double *>address, n)
    finally:
        stocsim_release(rng)


cdef int report(int m, int d, double **x, int k, double **out, void *user_data) noexcept nogil:
    cdef int i
    for i in range(m):
        out[0][i], out[1][i] = x[0][i], PyGILState_Check()
    return <int><size_t>user_data


def reporter(size_t status=0, owner=None):
    """A model that gives its point, and whether it holds the GIL."""
    return stocsim_model(report, <void *>status, owner)


cdef volatile int stage = 0


cdef bint reaches(int wanted) noexcept nogil:
    cdef long deadline = time(NULL) + 20
    while stage < wanted and time(NULL) < deadline:
        pass
    return stage >= wanted


def draw_on_cue(generator):
    global stage
    cdef double out[1000]
    cdef stocsim_rng *rng = stocsim_acquire(generator)
    with nogil:
        stage = 1
        reaches(2)
        stocsim_standard_normal(rng, out, 1000)
        capi.stocsim_standard_gamma(rng, 2.5, out, 1000)
        stage = 3
    stocsim_release(rng)


def cue_and_keep_the_gil():
    """Whether `draw_on_cue`, in another thread, gets through its draws."""
    global stage
    with nogil:
        reaches(1)
    stage = 2
    return reaches(3)
