"""Gaussian random walks through stocsim's C API: drawn here, or handed to stocsim as a model."""

from stocsim.capi cimport (
    stocsim_acquire, stocsim_model, stocsim_release, stocsim_rng, stocsim_standard_normal,
)


def time_above_zero(generator, Py_ssize_t steps):
    """How many of the first positions of one walk are positive."""
    cdef double noise[1024]
    cdef double position = 0
    cdef Py_ssize_t i, count, above = 0
    cdef stocsim_rng *rng = stocsim_acquire(generator)
    try:
        with nogil:
            while steps > 0:
                count = min(steps, 1024)
                stocsim_standard_normal(rng, noise, count)
                for i in range(count):
                    position += noise[i]
                    above += position > 0
                steps -= count
    finally:
        stocsim_release(rng)
    return above


cdef class Barrier:
    cdef double level


cdef int survives(int m, int d, double **x, int k, double **out, void *user_data) noexcept nogil:
    cdef double position, level = (<double *>user_data)[0]
    cdef int i, j
    for i in range(m):
        position, out[0][i] = 0, 1
        for j in range(d):
            position += x[j][i]
            if position >= level:
                out[0][i] = 0
    return 0


def stays_below(double level):
    """A model for ss.compiled: 1 if the walk with the given steps stays below the level."""
    cdef Barrier barrier = Barrier()
    barrier.level = level
    return stocsim_model(survives, &barrier.level, barrier)
