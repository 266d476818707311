"""Elementary functions whose bits are the same on every machine, unlike libm's and NumPy's."""

cimport numpy as cnp

import numpy as np

from stocsim._core.cpu import LEVEL

cnp.import_array()

cdef extern from "simd/elementary.h" nogil:
    ctypedef struct ss_elementary_kernels:
        void (*log)(const double *, double *, size_t) noexcept nogil
        void (*exp)(const double *, double *, size_t) noexcept nogil
        void (*sincospi)(const double *, double *, double *, size_t) noexcept nogil
    const ss_elementary_kernels *ss_elementary_select(int level)

cdef const ss_elementary_kernels *kernels = ss_elementary_select(LEVEL)


cdef inline double *data(cnp.ndarray array) noexcept:
    return <double *>cnp.PyArray_DATA(array)


def log(x):
    """The natural logarithm of each element."""
    x = np.require(x, np.float64, "CAE")
    out = np.empty_like(x)
    kernels.log(data(x), data(out), x.size)
    return out


def exp(x):
    """The exponential of each element."""
    x = np.require(x, np.float64, "CAE")
    out = np.empty_like(x)
    kernels.exp(data(x), data(out), x.size)
    return out


def sincospi(x):
    """``sin(pi x)`` and ``cos(pi x)``, for ``abs(x) < 2**50``."""
    x = np.require(x, np.float64, "CAE")
    sine, cosine = np.empty_like(x), np.empty_like(x)
    kernels.sincospi(data(x), data(sine), data(cosine), x.size)
    return sine, cosine
