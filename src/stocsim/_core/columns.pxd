cimport numpy as cnp


cdef class Columns:
    cdef double **at
    cdef readonly int width, capacity
    cdef readonly cnp.ndarray array


cdef int width_of(tuple shape) except -1
cdef object copy_points(double **columns, tuple shape, int m)
cdef object copy_point(double **columns, tuple shape, int i)
cdef int store_points(object points, double **columns, int width, int m) except -1
cdef int first_outside(
    double **columns, int width, int m, double lowest, double highest
) noexcept nogil
