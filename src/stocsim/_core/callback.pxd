from stocsim._core.columns cimport Columns
from stocsim._core.watch cimport Watch


cdef class Callback:
    cdef readonly object role
    cdef readonly tuple shape
    cdef readonly int capacity
    cdef object function
    cdef tuple inputs
    cdef int input_width
    cdef double lowest, highest
    cdef Watch watch
    cdef Columns out

    cdef double **evaluate(self, double **x, int m) except NULL nogil
    cdef int compute(self, double **x, int m) except -1 nogil
    cdef int expect(self, tuple shape) except -1
    cdef list arguments(self, double **x, int i)
