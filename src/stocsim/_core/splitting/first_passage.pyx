"""Given particles, each run to its end without branching."""

from libc.math cimport INFINITY, nextafter
from libc.stdint cimport int64_t

from stocsim._core.paths.stepper cimport Stepper
from stocsim._core.splitting.particles cimport Rows, Particles, append, load, save

import numpy as np

cdef enum:
    UNTHINNED = 64


cdef class FirstPassage(Particles):
    """Notes where particles first reach the target or, with ``ladder``, every new best score."""

    cdef const double[:, ::1] starts
    cdef Py_ssize_t launched
    cdef Rows notes
    cdef bint ladder, thinned

    cdef int launch(self, int lane) except -1 nogil:
        while self.launched < self.starts.shape[0]:
            load(self, lane, &self.starts[self.launched, 0])
            self.tags[lane].owner, self.tags[lane].level = self.launched, 0
            self.launched += 1
            self.low[lane], self.due[lane] = self.above_floor, self.horizon
            self.high[lane] = -INFINITY if self.ladder else self.target
            if self.note(lane):
                return 1
        return 0

    cdef int review(self, int lane) except -1 nogil:
        if self.score[lane] <= self.floor or self.clock[lane] > self.horizon:
            return 0
        return self.note(lane)

    cdef int note(self, int lane) except -1 nogil:
        """Return whether the particle goes on."""
        cdef double score = self.score[lane]
        cdef int rung = self.tags[lane].level
        cdef double *row
        if score >= self.high[lane]:
            # A thinned ladder overwrites most rungs, so that it grows as the log of their number.
            if self.thinned and rung > UNTHINNED and rung % (2 * rung // <int>UNTHINNED):
                row = self.notes.data + self.tags[lane].node * self.notes.width
            else:
                self.tags[lane].node = self.notes.count
                row = append(self.notes)
            save(self, lane, row)
            row[self.record_width] = self.tags[lane].owner
            self.tags[lane].level += rung < 1 << 29
            self.high[lane] = nextafter(score, INFINITY)
        return -INFINITY < score < self.target and self.clock[lane] < self.horizon


cdef class Segments(Particles):
    """Overwrites each record with that of ``lag`` later on the clock, or of its end if sooner."""

    cdef double[:, ::1] records
    cdef Py_ssize_t launched
    cdef double lag, rise

    cdef int launch(self, int lane) except -1 nogil:
        if self.launched == self.records.shape[0]:
            return 0
        load(self, lane, &self.records[self.launched, 0])
        self.tags[lane].owner = self.launched
        self.launched += 1
        self.low[lane] = self.above_floor
        self.high[lane] = min(self.score[lane] + self.rise, self.target)
        self.due[lane] = min(self.clock[lane] + self.lag, self.horizon)
        return 1

    cdef int review(self, int lane) except -1 nogil:
        cdef double score = self.score[lane], clock = self.clock[lane]
        if score <= self.floor or clock > self.horizon or (
            clock == self.horizon and score < self.target
        ):
            self.score[lane] = -INFINITY
        save(self, lane, &self.records[self.tags[lane].owner, 0])
        return 0


def segments(
    Stepper stepper, starts, double floor, double target, double horizon, double lag, double rise,
):
    """The records after ``lag``, or on first gaining ``rise``, or at the target.

    Those of particles that have failed have a score of minus infinity.
    """
    cdef Segments particles = Segments(stepper, floor, target, horizon, (1 << 62), True)
    if starts.shape[1] != particles.record_width:
        raise ValueError("the records do not fit the stepper")
    records = np.array(starts, np.float64, order="C")
    particles.records, particles.lag, particles.rise = records, lag, rise
    with nogil:
        particles.run()
    return records


def first_passage(
    Stepper stepper, starts, double floor, double target, double horizon, int64_t longest_path,
    *, bint ladder=False, bint thinned=False, bint timed=False,
):
    """Run the particles, and return the owners and records noted, by owner and then by time.

    A ladder begins with the particle's own start, which is not tested against the floor. A start
    that has failed already has a score of minus infinity.
    """
    cdef FirstPassage particles = FirstPassage(stepper, floor, target, horizon, longest_path, timed)
    if starts.shape[1] != particles.record_width:
        raise ValueError("the records do not fit the stepper")
    particles.starts, particles.ladder, particles.thinned = starts, ladder, thinned
    particles.notes = Rows(particles.record_width + 1)
    with nogil:
        particles.run()
    notes = particles.notes.to_array()
    owners = notes[:, -1].astype(np.int64)
    order = np.argsort(owners, kind="stable")
    return owners[order], np.ascontiguousarray(notes[order, :-1])
