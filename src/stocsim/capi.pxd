# The C API of stocsim, described in docs/embedding.md. Build with stocsim.get_include() among the
# include directories.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "stocsim.h":
    enum:
        STOCSIM_API_VERSION

    ctypedef struct stocsim_rng:
        pass

    ctypedef int (*stocsim_batch)(
        int m, int d, double **x, int k, double **out, void *user_data
    ) noexcept nogil

    stocsim_rng *stocsim_acquire(object generator) except NULL
    int stocsim_release(stocsim_rng *rng) except -1
    object stocsim_model(stocsim_batch function, void *user_data, object owner)

    int stocsim_words(stocsim_rng *rng, uint64_t *out, Py_ssize_t n) except -1 nogil
    int stocsim_integers(
        stocsim_rng *rng, int64_t low, int64_t high, int64_t *out, Py_ssize_t n
    ) except -1 nogil
    int stocsim_random(stocsim_rng *rng, double *out, Py_ssize_t n) except -1 nogil
    int stocsim_standard_normal(stocsim_rng *rng, double *out, Py_ssize_t n) except -1 nogil
    int stocsim_standard_exponential(stocsim_rng *rng, double *out, Py_ssize_t n) except -1 nogil
    int stocsim_standard_gamma(
        stocsim_rng *rng, double shape, double *out, Py_ssize_t n
    ) except -1 nogil
