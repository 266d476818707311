"""Linear algebra whose bits are the same on every machine, unlike those of BLAS."""

from libc.math cimport sqrt

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "simd/linalg.h" nogil:
    ctypedef struct ss_linalg_kernels:
        void (*subtract_product)(
            const double *, const double *, double *, size_t, size_t, size_t, size_t
        ) noexcept nogil
    const ss_linalg_kernels *ss_linalg_select(int level)

cdef const ss_linalg_kernels *kernels = ss_linalg_select(LEVEL)
cdef Py_ssize_t PANEL = 128  # columns that are solved for together, so that they stay in cache


def product(left, right):
    """``left @ right``, for matrices."""
    cdef const double[:, ::1] a = np.negative(left, order="C", dtype=np.float64)
    cdef const double[:, ::1] b = np.ascontiguousarray(right, np.float64)
    cdef size_t m = a.shape[0], k = a.shape[1], n = b.shape[1]
    if a.shape[1] != b.shape[0]:
        raise ValueError("the shapes of the matrices do not match")
    result = np.zeros((m, n))
    cdef double[:, ::1] out = result
    if m and k and n:
        with nogil:
            kernels.subtract_product(&a[0, 0], &b[0, 0], &out[0, 0], m, k, n, n)
    return result


def cholesky(matrix):
    """The lower factor of a symmetric matrix, or None if that is not positive definite."""
    upper = np.array(matrix, np.float64, order="C")
    cdef double[:, ::1] u = upper
    cdef Py_ssize_t i = 0, j, n = u.shape[0]
    if u.shape[1] != n:
        raise ValueError("the matrix is not square")
    result = np.zeros((n, n))
    cdef double[:, ::1] lower = result
    cdef double pivot
    with nogil:
        while i < n:
            kernels.subtract_product(&lower[i, 0], &u[0, i], &u[i, i], 1, i, n - i, n)
            if not u[i, i] > 0:
                break
            pivot = sqrt(u[i, i])
            for j in range(i, n):
                u[i, j] /= pivot
                lower[j, i] = u[i, j]
            i += 1
    return result if i == n else None


def solve_lower(lower, right):
    """The matrix X with ``lower @ X = right``."""
    cdef const double[:, ::1] a = np.ascontiguousarray(lower, np.float64)
    result = np.array(right, np.float64, order="C")
    cdef double[:, ::1] x = result
    cdef Py_ssize_t i, j, start = 0, width, n = x.shape[1]
    cdef double inverse
    if not a.shape[0] == a.shape[1] == x.shape[0]:
        raise ValueError("the shapes of the matrices do not match")
    with nogil:
        while start < n:
            width = min(PANEL, n - start)
            for i in range(a.shape[0]):
                kernels.subtract_product(&a[i, 0], &x[0, start], &x[i, start], 1, i, width, n)
                inverse = 1 / a[i, i]
                for j in range(start, start + width):
                    x[i, j] *= inverse
            start += width
    return result


def solve_with(lower, right):
    """The matrix X with ``lower @ lower.T @ X = right``."""
    return solve_lower(np.transpose(lower)[::-1, ::-1], solve_lower(lower, right)[::-1])[::-1]
