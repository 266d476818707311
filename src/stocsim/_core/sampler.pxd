from stocsim._core.stream cimport Stream


cdef class Sampler:
    cdef readonly int width

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil
