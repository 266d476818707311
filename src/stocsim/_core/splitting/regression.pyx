"""What the fitting of a score needs. Unlike a BLAS, it gives the same bits on every machine.

Points are the columns of a matrix.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "splitting/simd/regression.h" nogil:
    ctypedef struct ss_regression_kernels:
        void (*inner)(
            double *, const double *, int, const double *, int, Py_ssize_t, int
        ) noexcept nogil
        void (*combine)(double *, const double *, const double *, int, Py_ssize_t) noexcept nogil
    const ss_regression_kernels *ss_regression_select(int level)

cdef const ss_regression_kernels *kernels = ss_regression_select(LEVEL)


def inner(first, second=None):
    """``first @ second.T``, or ``first @ first.T``."""
    cdef const double[:, ::1] a = np.ascontiguousarray(first)
    cdef const double[:, ::1] b = a if second is None else np.ascontiguousarray(second)
    cdef bint lower = second is None
    if a.shape[1] != b.shape[1]:
        raise ValueError("the matrices do not fit together")
    result = np.zeros((a.shape[0], b.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        kernels.inner(&out[0, 0], &a[0, 0], a.shape[0], &b[0, 0], b.shape[0], a.shape[1], lower)
    return result + np.tril(result, -1).T if lower else result


def product(first, second):
    """``first @ second``."""
    cdef const double[:, ::1] a = np.ascontiguousarray(first), b = np.ascontiguousarray(second)
    cdef Py_ssize_t i
    if a.shape[1] != b.shape[0]:
        raise ValueError("the matrices do not fit together")
    result = np.zeros((a.shape[0], b.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(a.shape[0]):
            kernels.combine(&out[i, 0], &a[i, 0], &b[0, 0], b.shape[0], b.shape[1])
    return result


def whitener(const double[:, ::1] covariance, double least):
    """Rows that are orthonormal under a covariance, by Gram and Schmidt.

    A coordinate gets no row if those before it leave less than the share ``least`` of its
    variance. If each gets one, ``rows.T @ rows`` is the inverse of the covariance.
    """
    cdef Py_ssize_t i, j, k, rank = 0, size = covariance.shape[0]
    if covariance.shape[1] != size:
        raise ValueError("the covariance must be square")
    result = np.zeros((size, size))
    cdef double[:, ::1] rows = result
    cdef double left, overlap
    for j in range(size):
        left, rows[rank, j] = covariance[j, j], 1
        for k in range(rank):
            overlap = 0
            for i in range(j):
                overlap += rows[k, i] * covariance[j, i]
            for i in range(j):
                rows[rank, i] -= overlap * rows[k, i]
            left -= overlap * overlap
        left = 1 / sqrt(left) if left > least * covariance[j, j] > 0 else 0
        for i in range(j + 1):
            rows[rank, i] = rows[rank, i] * left if left else 0
        rank += left > 0
    return result[:rank]


def farthest_points(points, Py_ssize_t count):
    """Up to so many distinct centres, each the point farthest from those before it.

    Returns their indices, and for each point the number of the nearest.
    """
    cdef const double[:, ::1] z = np.ascontiguousarray(points)
    cdef Py_ssize_t i, j, found = 0, best = 0, n = z.shape[1]
    chosen, cells = np.zeros(count, np.int64), np.zeros(n, np.int64)
    cdef int64_t[::1] centres = chosen, cell = cells
    cdef double[::1] nearest = np.full(n, INFINITY)
    cdef double square, gap, farthest = n
    with nogil:
        while found < count and farthest > 0:
            centres[found], farthest = best, 0
            for i in range(n):
                square = 0
                for j in range(z.shape[0]):
                    gap = z[j, i] - z[j, centres[found]]
                    square += gap * gap
                cell[i] = found if square < nearest[i] else cell[i]
                nearest[i] = min(nearest[i], square)
                if nearest[i] > farthest:
                    best, farthest = i, nearest[i]
            found += 1
    return chosen[:found], cells


def back_up(const int64_t[::1] parents, const double[::1] values, double trust):
    """For each node of a forest, the mean of what its children show, or its value if it has none.

    A child shows the share ``trust`` of its own value, and the rest of its own result. Parents
    come before their children, and that of a root is -1.
    """
    cdef Py_ssize_t i, parent, n = parents.shape[0]
    result = np.zeros(n)
    cdef double[::1] means = result, children = np.zeros(n)
    if values.shape[0] != n:
        raise ValueError("there must be one value for each node")
    for i in reversed(range(n)):
        means[i] = means[i] / children[i] if children[i] else values[i]
        parent = parents[i]
        if 0 <= parent < i:
            means[parent] += trust * values[i] + (1 - trust) * means[i]
            children[parent] += 1
    return result
