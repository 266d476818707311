"""Inner loops of the finite laws, quantile tables, the multivariate normal law and the copulas.

A batch is a 2-D array with one contiguous row for each coordinate. Callers check the shapes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, isnan
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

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


def follow_panels(
    const double[::1] chance, bint upper, const int32_t[:, ::1] first, const double[:, ::1] rows,
    double[::1] out,
):
    """Quantiles from the panels of a `QuantileTable`. Returns how many it lacks, which are NaN."""
    cdef Py_ssize_t i, row, missing = 0
    cdef uint64_t bits, rest, one = 0x3FF0000000000000
    cdef double p, q, t, square
    cdef const double *c
    cdef int side
    with nogil:
        for i in range(chance.shape[0]):
            p = chance[i]
            q = 1 - p
            side = q < p
            p += side * (q - p)  # exact, and no branch
            side ^= upper
            memcpy(&bits, &p, 8)
            # The exponent gives the octave, and each three bits after it one of eight panels.
            rest = 1021 - (bits >> 52)
            row = first[side, rest] if rest < <uint64_t>first.shape[1] else -1
            bits <<= 12
            while row >= 0:
                c = &rows[row + (bits >> 61), 0]
                bits <<= 3
                if not isnan(c[0]):
                    break
                row = <Py_ssize_t>c[1]
            # A panel starts at a round chance, whose quantile is often a round number.
            if row < 0 or bits == 0:
                out[i] = NAN
                missing += 1
                continue
            rest = one | bits >> 12
            memcpy(&t, &rest, 8)
            t = 2 * t - 3
            square = t * t
            out[i] = c[0] + (
                c[1] * t + square * (c[2] + c[3] * t)
                + square * square * (c[4] + c[5] * t + square * (c[6] + c[7] * t))
            )
    return missing


def follow_steps(
    const double[::1] u, const double[::1] cuts, const int32_t[::1] guide, double[::1] out
):
    """For each u in (cuts[0], cuts[-1]], the first j with ``cuts[j] >= u``; for any other, NaN.

    The cuts are below 1, and ``guide[k]`` is that j for ``u = k / len(guide)``. Returns the
    number of NaNs.
    """
    cdef Py_ssize_t i, j, missing = 0
    cdef double low = cuts[0], high = cuts[cuts.shape[0] - 1], slots = guide.shape[0]
    with nogil:
        for i in range(u.shape[0]):
            if low < u[i] <= high:
                j = guide[<Py_ssize_t>(u[i] * slots)]
                while cuts[j] < u[i]:
                    j += 1
                out[i] = j
            else:
                out[i] = NAN
                missing += 1
    return missing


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
