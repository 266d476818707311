"""Batches of points, stored one contiguous column per coordinate.

Inner loops pass a batch as ``double **``: coordinate j of point i is ``columns[j][i]``.
A shape is that of one point: ``()``, ``(d,)``, or ``(d, k)`` for a matrix stored row by row.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy

import numpy as np

from stocsim._core.cpu import LEVEL

cnp.import_array()

cdef extern from "simd/columns.h" nogil:
    ctypedef struct ss_columns_kernels:
        size_t (*first_outside)(const double *, size_t, double, double) noexcept nogil
    const ss_columns_kernels *ss_columns_select(int level)

cdef const ss_columns_kernels *kernels = ss_columns_select(LEVEL)


cdef class Columns:
    """Room for ``capacity`` points. ``at[j]`` points to row j of ``array``."""

    def __cinit__(self, int width, int capacity):
        # Columns start on cache lines, an odd number apart so that they fall in different sets.
        cdef Py_ssize_t j, stride = 8 * ((capacity + 7) // 8 | 1)
        cdef cnp.ndarray memory = np.empty(width * stride + 8)
        cdef Py_ssize_t skip = -<size_t>cnp.PyArray_DATA(memory) % 64 // sizeof(double)
        self.width, self.capacity = width, capacity
        self.array = memory[skip:skip + width * stride].reshape(width, stride)[:, :capacity]
        self.at = <double **>PyMem_Malloc(width * sizeof(double *))
        if self.at == NULL:
            raise MemoryError
        for j in range(width):
            self.at[j] = <double *>cnp.PyArray_DATA(memory) + skip + j * stride

    def __dealloc__(self):
        PyMem_Free(self.at)


cdef int width_of(tuple shape) except -1:
    cdef int width = 1
    for length in shape:
        width *= length
    return width


cdef object copy_points(double **columns, tuple shape, int m):
    """A new array of shape (m, *shape), which the user may keep or overwrite."""
    cdef cnp.npy_intp[2] dims = [m, width_of(shape)]
    cdef cnp.ndarray points = cnp.PyArray_EMPTY(2 if shape else 1, dims, cnp.NPY_DOUBLE, 1)
    cdef Py_ssize_t j
    for j in range(dims[1]):
        memcpy(<double *>cnp.PyArray_DATA(points) + j * m, columns[j], m * sizeof(double))
    return points if len(shape) < 2 else points.reshape(m, *shape)


cdef object copy_point(double **columns, tuple shape, int i):
    """Point i, as a float or a new array."""
    if not shape:
        return columns[0][i]
    cdef cnp.npy_intp j, width = width_of(shape)
    cdef cnp.ndarray point = cnp.PyArray_EMPTY(1, &width, cnp.NPY_DOUBLE, 0)
    for j in range(width):
        (<double *>cnp.PyArray_DATA(point))[j] = columns[j][i]
    return point


cdef int store_points(object points, double **columns, int width, int m) except -1:
    """Copy in an array of shape (m, *shape)."""
    if cnp.PyArray_Check(points) and cnp.PyArray_NDIM(points) > 2:
        points = points.reshape(len(points), -1)
    cdef cnp.ndarray source = cnp.PyArray_FROM_OTF(
        points, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_FARRAY | cnp.NPY_ARRAY_FORCECAST
    )
    cdef Py_ssize_t j
    if cnp.PyArray_SIZE(source) != <Py_ssize_t>width * m:
        raise ValueError(f"expected {m} points of {width} value(s), got shape {np.shape(points)}")
    for j in range(width):
        memcpy(columns[j], <double *>cnp.PyArray_DATA(source) + j * m, m * sizeof(double))
    return 0


cdef int first_outside(
    double **columns, int width, int m, double lowest, double highest
) noexcept nogil:
    """The first point with a coordinate that is NaN or out of range, or m."""
    cdef int j
    for j in range(width):
        m = kernels.first_outside(columns[j], m, lowest, highest)
    return m
