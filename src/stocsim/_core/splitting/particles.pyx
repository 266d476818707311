"""The particle engine: lanes that step side by side, each refilled as soon as its particle ends.

Between events a lane costs only vector work. An event is a score outside the lane's window
``[low, high)``, or a clock that has reached ``due``; subclasses say what happens then.
"""

from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY, nextafter
from libc.string cimport memcpy

import numpy as np

from stocsim._core.cpu import LEVEL
from stocsim._core.watch import Stopped

cdef extern from "splitting/simd/particles.h" nogil:
    ctypedef struct ss_particles_kernels:
        int (*find_events)(
            int *, int, const double *, const double *, const double *, const double *,
            const double *,
        ) noexcept nogil
    const ss_particles_kernels *ss_particles_select(int level)

cdef const ss_particles_kernels *kernels = ss_particles_select(LEVEL)

cdef enum:
    MAX_DOUBLES = 1 << 26  # in one Rows: 512 MiB


cdef class Rows:
    def __cinit__(self, Py_ssize_t width):
        self.width = width

    def __dealloc__(self):
        PyMem_RawFree(self.data)

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t room = 2 * self.room + 64
        cdef void *grown = NULL
        if room * self.width <= MAX_DOUBLES:
            grown = PyMem_RawRealloc(self.data, room * self.width * sizeof(double))
        if grown == NULL:
            with gil:
                raise Stopped("memory")
        self.data, self.room = <double *>grown, room
        return 0

    cdef object to_array(self):
        array = np.empty((self.count, self.width))
        cdef double[:, ::1] view = array
        if self.count:
            memcpy(&view[0, 0], self.data, self.count * self.width * sizeof(double))
        return array


cdef class Particles:
    """A particle succeeds at ``target``. It fails at ``floor``, or once ``horizon`` has passed.

    Without a horizon, one that lasts ``longest_path`` steps stops the block, and clocks stand
    still unless ``timed`` is set.
    """

    def __init__(
        self, Stepper stepper not None, double floor, double target, double horizon,
        int64_t longest_path, bint timed=False,
    ):
        self.stepper, self.longest_path = stepper, longest_path
        self.floor, self.target, self.horizon = floor, target, horizon
        self.above_floor = nextafter(floor, INFINITY)
        self.timed = timed or horizon < INFINITY or stepper.reads_clock
        self.record_width = stepper.dim + 2
        self.copied_width = stepper.dim + 1 + self.timed
        self.lanes = Columns(stepper.dim + 5, stepper.capacity)
        self.lanes.array[stepper.dim + 1] = 0
        self.x = self.lanes.at
        cdef double **rest = self.x + stepper.dim
        self.score, self.clock, self.low, self.high, self.due = (
            rest[0], rest[1], rest[2], rest[3], rest[4]
        )

    cdef int launch(self, int lane) except -1 nogil:
        """Put the next particle in a lane and set its window; return 0 if there is none."""
        return 0

    cdef int review(self, int lane) except -1 nogil:
        """Handle an event; return 0 if the particle has ended."""
        return 0

    cdef int stepped(self) except -1 nogil:
        """Called after each step, before its events."""
        return 0

    cdef int run(self) except -1 nogil:
        cdef int[SS_MAX_LANES] events
        cdef int count
        while True:
            while self.active < self.stepper.capacity and self.launch(self.active):
                self.active += 1
            if self.active == 0:
                return 0
            self.stepper.watch.charge(self.active)
            self.stepper.step(self.x, self.active)
            self.stepper.stream.check()
            self.steps += 1
            if self.timed:
                self.stepper.tick(self.clock, self.active)
            if self.steps % 1024 == 0 and self.horizon == INFINITY:
                self.check_ages()
            self.stepped()
            count = kernels.find_events(
                events, self.active, self.score, self.low, self.high,
                self.clock if self.timed else NULL, self.due,
            )
            self.refill(events, self.review_all(events, count))

    cdef int review_all(self, int *lanes, int count) except -1 nogil:
        """Handle these lanes' events; overwrite the list with those that ended, and count them."""
        cdef int k, lane, ended = 0
        for k in range(count):
            lane = lanes[ended] = lanes[k]
            ended += not self.review(lane)
        return ended

    cdef int refill(self, const int *gaps, int count) except -1 nogil:
        """Launch particles into the gaps. When there are no more, close the gaps from the top."""
        cdef int k, lane, j
        while count > 0 and self.launch(gaps[count - 1]):
            count -= 1
        for k in range(count):
            self.tags[gaps[k]].owner = -1
        for k in range(count):
            while self.active > 0 and self.tags[self.active - 1].owner < 0:
                self.active -= 1
            lane = gaps[k]
            if lane < self.active:
                self.active -= 1
                self.tags[lane] = self.tags[self.active]
                for j in range(self.lanes.width):
                    self.x[j][lane] = self.x[j][self.active]
        return 0

    cdef int check_ages(self) except -1 nogil:
        cdef int lane
        for lane in range(self.active):
            if self.steps - self.tags[lane].launched > self.longest_path:
                with gil:
                    raise Stopped("endless")
        return 0
