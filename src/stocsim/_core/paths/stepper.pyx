"""One step of a process, for many lanes at once.

A particle is a record of ``dim + 2`` doubles: its state, its score and its clock. In the lanes
each of those is a column. The clock counts steps, or multiples of their mean length where steps
take a random time.
"""

from libc.math cimport INFINITY, nextafter
from libc.string cimport memcpy, memset

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "paths/simd/stepper.h" nogil:
    const ss_stepper_kernels *ss_stepper_select(int level)

cdef const ss_stepper_kernels *kernels = ss_stepper_select(LEVEL)

cdef double[SS_MAX_LANES] ONES
ONES[:] = np.ones(SS_MAX_LANES)

MAX_LANES = SS_MAX_LANES


cdef const ss_stepper_kernels *stepper_kernels() noexcept nogil:
    return kernels


cdef class Region:
    """A set of states: where an indicator is true, or a signed distance is at least 0."""

    def __init__(self, Callback function not None, bint is_indicator):
        self.function, self.is_indicator = function, is_indicator
        self.least = 0.5 if is_indicator else 0


cdef class Stepper:
    """A process bound to one block's stream and watch. A subclass defines ``advance``.

    One that ``reads_clock`` needs the clocks of its particles kept, even without a horizon.
    One that ``is_unstable`` has made steps that it knows to be worthless.
    """

    def __init__(self, int dim, int capacity, rng, Watch watch not None):
        if not 0 < capacity <= SS_MAX_LANES:
            raise ValueError(f"capacity must be from 1 to {SS_MAX_LANES}")
        self.dim, self.capacity, self.stream, self.watch = dim, capacity, rng._stream, watch
        self.floor, self.target = -INFINITY, INFINITY
        self.spare = Columns(1, capacity)
        self.scratch = self.spare.at[0]

    def observe(self, Callback scorer, double floor, double target):
        """Set the score, by default the sum of the coordinates, and its barriers.

        A process that moves continuously sets the score to a barrier crossed within a step.
        """
        self.scorer, self.floor, self.target = scorer, floor, target

    def fence(self, Region target, Region floor, bint on_grid=False):
        """After ``observe``: let regions decide the event, and the score only guide the work.

        A step that meets a region sets the score to that barrier, and any other leaves it
        strictly between the two. With ``on_grid``, only the end of a step counts.
        """
        self.target_region, self.floor_region, self.fenced = target, floor, True

    cdef int advance(self, double **x, int m) except -1 nogil:
        """Move the states of m lanes on by one step, in place."""
        with gil:
            raise NotImplementedError

    cdef int step(self, double **x, int m) except -1 nogil:
        """Move the states and their scores on."""
        self.advance(x, m)
        return self.rate(x, m)

    cdef int rate(self, double **x, int m) except -1 nogil:
        """Give the records the scores of their states. A state in both regions is at the target."""
        if not self.fenced:
            memcpy(x[self.dim], self.scores(x, m), m * sizeof(double))
            return 0
        self.guide(x, m)
        self.mark(self.floor_region, self.floor, x, m)
        return self.mark(self.target_region, self.target, x, m)

    cdef int guide(self, double **x, int m) except -1 nogil:
        """Set the scores, strictly between the barriers."""
        cdef double low = nextafter(self.floor, INFINITY), high = nextafter(self.target, -INFINITY)
        cdef const double *scores = self.scores(x, m)
        cdef double *out = x[self.dim]
        cdef int i
        for i in range(m):
            out[i] = min(max(scores[i], low), high)
        return 0

    cdef int mark(self, Region region, double level, double **x, int m) except -1 nogil:
        if region is None:
            return 0
        cdef const double *values = region.function.evaluate(x, m)[0]
        cdef double *out = x[self.dim]
        cdef double least = region.least
        cdef int i
        for i in range(m):
            out[i] = level if values[i] >= least else out[i]
        return 0

    cdef double *scores(self, double **x, int m) except NULL nogil:
        cdef int j
        if self.scorer is not None:
            return self.scorer.evaluate(x, m)[0]
        if self.dim == 1:
            return x[0]
        memset(self.scratch, 0, m * sizeof(double))
        for j in range(self.dim):
            kernels.add_product(self.scratch, 1, x[j], NULL, m)
        return self.scratch

    cdef void tick(self, double *clock, int m) noexcept nogil:
        if self.random_clock:
            self.stream.c.exponentials(&self.stream.c, self.scratch, m)
        kernels.add_product(clock, 1, self.scratch if self.random_clock else &ONES[0], NULL, m)

    def rated(self, records):
        """The records, with the scores that their states have. It draws nothing."""
        result = np.array(records, np.float64)
        cdef Columns lanes = Columns(self.dim + 2, self.capacity)
        cdef Py_ssize_t first
        cdef int m
        for first in range(0, len(result), self.capacity):
            m = min(len(result) - first, self.capacity)
            lanes.array[:, :m] = result[first:first + m].T
            with nogil:
                self.rate(lanes.at, m)
            result[first:first + m, self.dim] = lanes.array[self.dim, :m]
        return result

    def move(self, const double[:, ::1] records, long long steps):
        """The records after a number of steps, whatever barriers they meet."""
        result = np.empty_like(records)
        cdef Columns lanes = Columns(self.dim + 2, self.capacity)
        cdef Py_ssize_t first
        cdef long long _
        cdef int m
        for first in range(0, records.shape[0], self.capacity):
            m = min(records.shape[0] - first, self.capacity)
            lanes.array[:, :m] = np.asarray(records[first:first + m]).T
            with nogil:
                for _ in range(steps):
                    self.watch.charge(m)
                    self.step(lanes.at, m)
                    self.tick(lanes.at[self.dim + 1], m)
                self.stream.check()
            result[first:first + m] = lanes.array[:, :m].T
        return result

    def trace(self, starts, Py_ssize_t steps, into=None):
        """The next states of up to ``capacity`` paths: (paths, dim) to (paths, steps, dim).

        ``into`` may be used for the result. Each of its paths must be contiguous.
        """
        cdef int i, j, m = len(starts)
        result = np.empty((m, steps, self.dim)) if into is None else into
        cdef double[:, :, :] out = result
        cdef Columns lanes = Columns(self.dim, self.capacity)
        cdef Py_ssize_t t
        lanes.array[:, :m] = starts.T
        with nogil:
            for t in range(steps):
                self.watch.charge(m)
                self.advance(lanes.at, m)
                for i in range(m):
                    for j in range(self.dim):
                        out[i, t, j] = lanes.at[j][i]
            self.stream.check()
        return result


cdef class RecurrenceStepper(Stepper):
    """x' = step(x, w), for standard normal or uniform noise w."""

    cdef Callback function
    cdef Columns arguments
    cdef bint normal

    def __init__(self, Callback function not None, int dim, bint normal, rng, Watch watch):
        Stepper.__init__(self, dim, function.capacity, rng, watch)
        self.function, self.normal = function, normal
        self.arguments = Columns(function.input_width, function.capacity)

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef ss_stream *stream = &self.stream.c
        cdef int j
        for j in range(self.dim):
            self.arguments.at[j] = x[j]
        for j in range(self.dim, self.arguments.width):
            if self.normal:
                stream.normals(stream, self.arguments.at[j], m)
            else:
                stream.uniforms(stream, self.arguments.at[j], m)
        cdef double **result = self.function.evaluate(self.arguments.at, m)
        for j in range(self.dim):
            memcpy(x[j], result[j], m * sizeof(double))
        return 0


cdef class QueueStepper(Stepper):
    """A uniformised network of queues.

    Event e is drawn from cumulative probabilities. It moves a customer from ``sources[e]`` to
    ``sinks[e]``, where -1 is the outside, unless the source is empty. Arrivals come first.
    """

    cdef const double[::1] cumulative
    cdef const int[::1] sources, sinks

    def __init__(self, cumulative, sources, sinks, int dim, int capacity, rng, Watch watch):
        Stepper.__init__(self, dim, capacity, rng, watch)
        self.cumulative, self.sources, self.sinks = cumulative, sources, sinks
        self.random_clock = True

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef double *u = self.scratch
        cdef double outside, moved
        cdef double *source
        cdef double *sink
        cdef Py_ssize_t event, size, half
        cdef int i
        self.stream.c.uniforms(&self.stream.c, u, m)
        if self.dim == 1 and self.cumulative.shape[0] == 2 and self.sources[0] == self.sinks[1] < 0:
            for i in range(m):
                moved = x[0][i] + (2 * (u[i] < self.cumulative[0]) - 1)
                x[0][i] = moved if moved > 0 else 0
            return 0
        for i in range(m):
            event, size = 0, self.cumulative.shape[0]
            while size > 1:
                half = size >> 1
                event += half * (u[i] >= self.cumulative[event + half - 1])
                size -= half
            outside = 1
            source = &outside if self.sources[event] < 0 else x[self.sources[event]] + i
            sink = &outside if self.sinks[event] < 0 else x[self.sinks[event]] + i
            moved = source[0] > 0
            source[0] -= moved
            sink[0] += moved
        return 0
