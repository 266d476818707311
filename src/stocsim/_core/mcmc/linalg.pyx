"""Matrix arithmetic that steers chains. The rounding of BLAS and LAPACK depends on the CPU."""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "mcmc/simd/linalg.h" nogil:
    const ss_linalg_kernels *ss_linalg_select(int level)

cdef const ss_linalg_kernels *kernels = ss_linalg_select(LEVEL)
cdef int MOST_SWEEPS = 30
cdef Py_ssize_t STRIP = 256  # columns of a product that are made together, in cache


cdef const ss_linalg_kernels *linalg_kernels() noexcept nogil:
    return kernels


def product(left, right):
    """``left @ right``, for matrices."""
    cdef const double[:, ::1] a = np.ascontiguousarray(left), b = np.ascontiguousarray(right)
    cdef Py_ssize_t i, at = 0, n = b.shape[1]
    if a.shape[1] != b.shape[0]:
        raise ValueError("the matrices do not fit")
    result = np.empty((a.shape[0], n))
    cdef double[:, ::1] out = result
    with nogil:
        while at < n:
            for i in range(a.shape[0]):
                kernels.combine(&out[i, at], &a[i, 0], &b[0, at], n, a.shape[1], min(STRIP, n - at))
            at += STRIP
    return result


def cholesky(const double[:, ::1] matrix, const double[:, ::1] extra):
    """The lower factor of ``matrix + extra extra'``, or None unless that is positive definite."""
    cdef Py_ssize_t k = matrix.shape[0], i, j, n
    cdef double total
    result = np.zeros((k, k))
    cdef double[:, ::1] factor = result
    for i in range(k):
        for j in range(i + 1):
            total = matrix[i, j]
            for n in range(extra.shape[1]):
                total += extra[i, n] * extra[j, n]
            for n in range(j):
                total -= factor[i, n] * factor[j, n]
            if i > j:
                factor[i, j] = total / factor[j, j]
            elif 0 < total < INFINITY:
                factor[i, i] = sqrt(total)
            else:
                return None
    return result


def invert_lower(const double[:, ::1] factor):
    """The inverse of a lower triangular matrix without zeros on its diagonal."""
    cdef Py_ssize_t k = factor.shape[0], i, j
    result = np.zeros((k, k))
    cdef double[:, ::1] inverse = result
    for i in range(k):
        kernels.combine(&inverse[i, 0], &factor[i, 0], &inverse[0, 0], k, i, i)
        inverse[i, i] = -1
        for j in range(i + 1):
            inverse[i, j] /= -factor[i, i]
    return result


def orthogonalise(double[:, ::1] rows, double tolerance):
    """Rotate pairs of rows, in place, until no cosine between two exceeds the tolerance.

    They are then the right singular vectors times their singular values (one-sided Jacobi).
    """
    cdef Py_ssize_t k = rows.shape[0], n = rows.shape[1], i, j
    cdef double[::1] squares = np.empty(k)
    cdef double cross, ratio, tangent, cosine
    cdef bint has_turned
    cdef int _
    with nogil:
        for _ in range(MOST_SWEEPS):
            has_turned = False
            for i in range(k):
                squares[i] = kernels.dot(&rows[i, 0], &rows[i, 0], n)
            for i in range(k):
                for j in range(i):
                    cross = kernels.dot(&rows[i, 0], &rows[j, 0], n)
                    if not cross * cross > tolerance * tolerance * fabs(squares[i] * squares[j]):
                        continue
                    ratio = (squares[j] - squares[i]) / (2 * cross)
                    tangent = (1 if ratio >= 0 else -1) / (fabs(ratio) + sqrt(1 + ratio * ratio))
                    cosine = 1 / sqrt(1 + tangent * tangent)
                    kernels.rotate(&rows[i, 0], &rows[j, 0], cosine, cosine * tangent, n)
                    squares[i] -= tangent * cross
                    squares[j] += tangent * cross
                    has_turned = True
            if not has_turned:
                break
