cimport numpy as cnp

from stocsim._core.stream cimport Stream, fill_t


cdef int fill_locked(
    Stream stream, fill_t fill, const void *parameters, void *out, size_t n, size_t itemsize
) except -1
cdef cnp.ndarray new_array(size, int typenum)
cdef cnp.ndarray fill_array(Stream stream, fill_t fill, const void *parameters, cnp.ndarray out)
cdef object draw_doubles(Stream stream, fill_t fill, const void *parameters, size)
cdef object draw_standard(
    Stream stream, fill_t doubles, fill_t floats, const void *parameters, size, dtype, out
)
cdef object real_parameter(value, str name)
cdef tuple broadcast_size(size, tuple parameters)
