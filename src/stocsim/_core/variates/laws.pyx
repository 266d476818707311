"""Inner loops of the finite laws, the multivariate normal law and the copulas.

A batch is a 2-D array with one contiguous row for each coordinate. Callers check the shapes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint32_t

import numpy as np

from stocsim._core.cpu import LEVEL


cdef extern from "simd/alias.h" nogil:
    void ss_build_alias(double *keep, uint32_t *alias, uint32_t *work, uint32_t n)

cdef extern from "variates/simd/laws.h" nogil:
    ctypedef struct ss_tail:
        double df, knee, slope, offset
        const double *series
        size_t terms
    ctypedef void (*ss_mixing)(
        double *, const double *, const double *, double, size_t
    ) noexcept nogil
    ctypedef struct ss_laws_kernels:
        void (*combine)(
            const double *, size_t, const double *, size_t, double *, size_t
        ) noexcept nogil
        void (*symmetric_cdf)(const ss_tail *, double *, size_t) noexcept nogil
        ss_mixing clayton, gumbel, frank
        void (*frank_frailty)(double *, double *, double, size_t) noexcept nogil
        void (*frank_pair)(double *, double *, double, size_t) noexcept nogil
    const ss_laws_kernels *ss_laws_select(int level)

cdef const ss_laws_kernels *kernels = ss_laws_select(LEVEL)

cdef enum:
    BLOCK = 512


def alias_table(weights):
    """Walker's table: for each slot, the chance of keeping it, and where to go otherwise."""
    if not 0 < len(weights) < 2**32:
        raise ValueError(f"there must be between 1 and 2**32 - 1 weights, got {len(weights):,}")
    tables = np.array(weights, np.float64), np.empty(len(weights), np.uint32)
    cdef double[::1] keep = tables[0]
    cdef uint32_t[::1] alias = tables[1], work = np.empty_like(tables[1])
    with nogil:
        ss_build_alias(&keep[0], &alias[0], &work[0], keep.shape[0])
    return tables


def follow_aliases(
    int64_t[::1] slots, const double[::1] u, const double[::1] keep, const uint32_t[::1] alias
):
    cdef Py_ssize_t i
    cdef int64_t slot
    with nogil:
        for i in range(slots.shape[0]):
            slot = slots[i]
            slots[i] = alias[slot] + (u[i] < keep[slot]) * (slot - alias[slot])


def multiply(const double[:, ::1] matrix, const double[:, ::1] z, double[:, :] out):
    """``out = matrix @ z``, with sums in a fixed order, which BLAS does not promise."""
    cdef Py_ssize_t j, start = 0, dim = z.shape[0], n = z.shape[1]
    while start < n:
        with nogil:
            for j in range(dim):
                kernels.combine(
                    &matrix[j, 0], dim, &z[0, start], n, &out[j, start], min(n - start, BLOCK)
                )
        PyErr_CheckSignals()
        start += BLOCK


def symmetric_cdf(
    double[:, :] x, double df, double knee, double slope, double offset, const double[::1] series
):
    """Replace x by its Student or normal distribution function; see ``ss_tail``."""
    cdef ss_tail tail = ss_tail(df, knee, slope, offset, &series[0], series.shape[0])
    cdef Py_ssize_t j
    with nogil:
        for j in range(x.shape[0]):
            kernels.symmetric_cdf(&tail, &x[j, 0], x.shape[1])


def mix(
    str family, double[:, :] e, const double[::1] scale, const double[::1] shift, double theta
):
    """Turn exponentials into the coordinates of an Archimedean copula; see ``ss_mixing``."""
    cdef ss_mixing kernel = kernels.frank
    cdef Py_ssize_t j
    if family == "clayton":
        kernel = kernels.clayton
    elif family == "gumbel":
        kernel = kernels.gumbel
    with nogil:
        for j in range(e.shape[0]):
            kernel(&e[j, 0], &scale[0], &shift[0], theta, e.shape[1])


def frank_frailty(double[::1] scale, double[::1] shift, double theta):
    with nogil:
        kernels.frank_frailty(&scale[0], &shift[0], theta, scale.shape[0])


def frank_pair(double[::1] u, double[::1] v, double theta):
    with nogil:
        kernels.frank_pair(&u[0], &v[0], theta, u.shape[0])
