from libc.stdint cimport uint64_t

from stocsim._core.engines.stream cimport ss_stream


# Replaces each x by a uniform draw from {0, ..., x}.
cdef void draw_up_to(ss_stream *stream, uint64_t *x, size_t n) noexcept nogil
cdef object truncated(value, str name)
