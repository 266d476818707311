"""Whole stretches of a diffusion's paths, over noise that is drawn in bulk.

With few lanes, the checks and calls of an ordinary step cost far more than its arithmetic. So
compiled coefficients are called directly, and any step that needs a closer look is left to the
stepper, which takes its noise from the same queue. The paths are those that it would make alone.
"""

from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from stocsim._core.cpu import LEVEL

cdef extern from "paths/simd/bulk.h" nogil:
    ctypedef struct ss_bulk_kernels:
        int (*advance)(const ss_bulk *, double *, const double *, int, int, double) noexcept nogil
        void (*transpose)(double *, ptrdiff_t, const double *, int, int, int) noexcept nogil

    const ss_bulk_kernels *ss_bulk_select(int level)

cdef const ss_bulk_kernels *kernels = ss_bulk_select(LEVEL)

cdef enum:
    VALUES = 2048  # of noise at a time, which then stay in the first-level cache
    SHORTEST_ROW = 64  # values of one path, so that whole cache lines are written


cdef class BulkSteps:
    """For m lanes. Its owner fills in the scheme in ``c``."""

    def __init__(self, Coefficient drift not None, Sigma sigma not None, int m):
        cdef int dim = sigma.dim
        self.drift, self.sigma, self.m = drift, sigma, m
        self.batch = max(VALUES // (m * max(dim, sigma.noises)), 1)
        self.length = max(self.batch, -(-SHORTEST_ROW // dim))
        self.c.pitch = m if m < 32 else 8 * ((m + 7) // 8 | 1)  # spread over the cache's sets
        self.states = Columns(1, (self.length + 1) * dim * self.c.pitch)
        self.noise = Columns(1, self.batch * sigma.noises * m)
        self.room, self.arguments = Columns(dim + 3, m), Columns(1 + dim, 1)
        self.arguments.at[0] = self.room.at[dim + 2]
        self.c.dim, self.c.noises, self.c.sigma_ndim = dim, sigma.noises, sigma.ndim
        self.c.first_drift, self.c.arguments = self.room.at, self.arguments.at

    cdef int link(self, make_loop) except -1:
        """Once both functions have proved quick enough to be called without a look at the clock."""
        self.is_linked = link(&self.c.drift, self.drift, self.m) and link(
            &self.c.sigma, self.sigma, self.m
        )
        if self.is_linked and self.m == 1 and make_loop and (loop := make_loop()):
            self.loop, self.c.loop = loop, <ss_path_loop><uintptr_t>loop.address
        return 0

    cdef int advance(
        self, ss_stream *stream, double **x, double *out, Py_ssize_t stride, Py_ssize_t steps,
        double steps_made,
    ) noexcept nogil:
        """Move x on by some of the steps, perhaps none, and return how many.

        The states of lane i go to ``out + i * stride``.
        """
        cdef int j, ready, made, m = self.m, dim = self.c.dim, pitch = self.c.pitch
        cdef int each = self.c.noises * m
        cdef int wanted = <int>min(steps, <Py_ssize_t>self.length)
        cdef double *states = self.states.at[0]
        cdef double *noise = self.noise.at[0]
        for j in range(dim):
            memcpy(states + j * pitch, x[j], m * sizeof(double))
        steps = 0
        while steps < wanted:
            if self.count == 0:  # no more is drawn than the steps will use
                self.first, self.count = 0, min(wanted - steps, self.batch) * each
                stream.normals(stream, noise, self.count)
            ready = min(wanted - steps, self.count // each)
            made = kernels.advance(
                &self.c, states + steps * dim * pitch, noise + self.first, m, ready,
                steps_made + steps,
            )
            self.first, self.count = self.first + made * each, self.count - made * each
            steps += made
            if made < ready:
                break
        for j in range(dim):
            memcpy(x[j], states + (steps * dim + j) * pitch, m * sizeof(double))
        kernels.transpose(out, stride, states + dim * pitch, pitch, steps * dim, m)
        return steps

    cdef void normals(self, ss_stream *stream, double *out, int m) noexcept nogil:
        if self.count == 0:
            stream.normals(stream, out, m)
        else:
            memcpy(out, self.noise.at[0] + self.first, m * sizeof(double))
            self.first, self.count = self.first + m, self.count - m


cdef bint link(ss_coefficient *c, Coefficient source, int m) except -1:
    cdef Columns out = source.constant if source.function is None else source.function.out
    if source.function is not None:
        if (code := source.function.brief_code(m)) is None:
            return False
        c.function, c.user_data = <ss_native><uintptr_t>code[0], <void *><uintptr_t>code[1]
    c.out, c.outputs, c.takes_time = out.at, out.width, source.arguments is not None
    return True
