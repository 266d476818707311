from libc.stdint cimport int64_t


cdef extern from "simd/clock.h" nogil:
    double ss_now()


cdef class Watch:
    cdef readonly int64_t work, budget
    cdef double deadline, next_signal_check
    cdef volatile bint cancelled

    cdef int poll(self) except -1 nogil
    cdef int charge(self, int64_t work) except -1 nogil
