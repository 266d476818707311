from stocsim._core.stream cimport Stream, fill_t


cdef class Sampler:
    cdef readonly int width

    cdef int fill(self, Stream stream, object rng, double **columns, int m) except -1 nogil


cdef class KernelSampler(Sampler):
    cdef fill_t kernel
    cdef double parameters[2]
