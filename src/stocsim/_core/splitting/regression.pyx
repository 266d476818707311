"""What the fitting of a score needs. Unlike a BLAS, it gives the same bits on every machine.

Points are the columns of a matrix.
"""

from libc.math cimport INFINITY, sqrt, sqrtf
from libc.stdint cimport int64_t

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "splitting/simd/regression.h" nogil:
    enum:
        SS_FEATURE_BLOCK

    ctypedef struct ss_regression_kernels:
        void (*inner)(
            double *, const double *, int, const double *, int, Py_ssize_t, int
        ) noexcept nogil
        void (*predict)(double *, const double *, const float *, int, Py_ssize_t) noexcept nogil
        void (*correlate)(double *, const double *, const float *, int, Py_ssize_t) noexcept nogil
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


cdef class Features:
    """A constant, the rows of ``y``, and a multiquadric about each of the ``centres``.

    A fit reads them dozens of times, so they are held in single precision, block by block.
    """

    cdef float[:, :, ::1] table
    cdef Py_ssize_t size
    cdef object blocks

    def __init__(self, y, const double[:, :] centres, const double[:] widths):
        cdef const double[:, ::1] axes = np.ascontiguousarray(y)
        cdef Py_ssize_t block, first, i, j, k, m, rank = len(y), count = len(widths)
        cdef double[SS_FEATURE_BLOCK] squares
        cdef double centre
        cdef const double *row
        self.size = axes.shape[1]
        if centres.shape[0] != rank or centres.shape[1] != count or not self.size:
            raise ValueError("the centres do not fit the points")
        shape = (self.size - 1) // SS_FEATURE_BLOCK + 1, 1 + rank + count, SS_FEATURE_BLOCK
        self.table = self.blocks = np.zeros(shape, np.float32)
        for block in range(self.table.shape[0]):
            first = block * SS_FEATURE_BLOCK
            m = min(self.size - first, <Py_ssize_t>SS_FEATURE_BLOCK)
            for i in range(m):
                self.table[block, 0, i] = 1
                for j in range(rank):
                    self.table[block, 1 + j, i] = <float>axes[j, first + i]
            for k in range(count):
                for i in range(m):
                    squares[i] = widths[k]
                for j in range(rank):
                    row, centre = &axes[j, first], centres[j, k]
                    for i in range(m):
                        squares[i] += (row[i] - centre) * (row[i] - centre)
                for i in range(m):
                    self.table[block, 1 + rank + k, i] = sqrtf(<float>squares[i])

    def at(self, points):
        """The features of these points, as columns."""
        block, place = np.divmod(points, SS_FEATURE_BLOCK)
        return np.ascontiguousarray(self.blocks[block, :, place].T, np.float64)

    def predict(self, const double[::1] coefficients):
        if coefficients.shape[0] != self.table.shape[1]:
            raise ValueError("there must be one coefficient for each feature")
        result = np.empty(self.table.shape[0] * SS_FEATURE_BLOCK)
        cdef double[::1] out = result
        with nogil:
            kernels.predict(
                &out[0], &coefficients[0], &self.table[0, 0, 0], self.table.shape[1],
                self.table.shape[0],
            )
        return result[:self.size]

    def correlate(self, values):
        """The sum over the points of each feature times the values."""
        padded = np.zeros(self.table.shape[0] * SS_FEATURE_BLOCK)
        result = np.zeros(self.table.shape[1])
        padded[:self.size] = values
        cdef double[::1] out = result, weights = padded
        with nogil:
            kernels.correlate(
                &out[0], &weights[0], &self.table[0, 0, 0], self.table.shape[1], self.table.shape[0]
            )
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


def back_up(const int64_t[::1] parents, const double[::1] values, double foresight):
    """For each node of a forest, the mean of what its children show, or its value if it has none.

    A child shows its value, moved by the share ``foresight`` toward its own result. Parents come
    before their children, and that of a root is -1.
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
            means[parent] += values[i] + foresight * (means[i] - values[i])
            children[parent] += 1
    return result
