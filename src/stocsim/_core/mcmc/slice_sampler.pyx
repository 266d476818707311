"""The slice sampler's transition."""

cimport cython
from libc.math cimport INFINITY, floor

from stocsim._core.mcmc.chart cimport Chart, ss_bounded, ss_from_free
from stocsim._core.mcmc.walkers cimport LOG_UNIFORM, UNIFORM, BlockMove, Density, Tuner, Walkers

cdef int MOST_WIDTHS = 64  # that an interval may span


cdef struct Interval:
    double left, right, width, level, trying, log_slope
    int lane, more_left, more_right, grown, shrunk


@cython.final
cdef class SliceMove(BlockMove):
    """Neal's stepping out and shrinkage, for one coordinate after another.

    Each round evaluates one point for every lane that has not finished, whichever stage it is in.
    ``widths`` has shape (rungs, k). With a ``chart``, the intervals are of free coordinates.
    """

    cdef Density density
    cdef const double[:, ::1] widths
    cdef Tuner tuner
    cdef Chart chart
    cdef bytearray memory
    cdef Interval *intervals

    def __init__(
        self, Walkers walkers, block, Density density not None, widths, bint adapt, Chart chart
    ):
        BlockMove.__init__(self, walkers, block)
        self.density, self.widths, self.chart = density, widths, chart
        self.tuner = Tuner(walkers, self.k) if adapt else None
        self.memory = bytearray(walkers.lanes * sizeof(Interval))
        self.intervals = <Interval *><char *>self.memory

    def lessons(self):
        return {} if self.tuner is None else {"multipliers": self.tuner.multipliers()}

    cdef int step(self) except -1 nogil:
        cdef int i, axis
        if self.chart is not None:
            self.chart.current()
        for axis in range(self.k):
            self.density.current()
            self.open_intervals(axis)
            i = self.walkers.lanes
            while i:
                i = self.probe(axis, i)
            self.density.moved()
            if self.tuner is not None:
                self.tuner.nudge(axis)
        self.accept_all()
        return 0

    cdef double *column(self, int axis) noexcept nogil:
        if self.chart is None:
            return self.walkers.x.at[self.block[axis]]
        return self.chart.free.at[axis]

    cdef int open_intervals(self, int axis) except -1 nogil:
        cdef int i, lanes = self.walkers.lanes
        cdef double *level = self.walkers.draw(LOG_UNIFORM, lanes)
        cdef Interval *span
        for i in range(lanes):
            span = &self.intervals[i]
            span.lane, span.level, span.grown, span.shrunk = i, level[i], 0, 0
            span.width = self.widths[i // self.walkers.chains, axis]
            if self.tuner is not None:
                span.width *= self.tuner.factors.at[axis][i]
            span.left = span.right = self.column(axis)[i]
            span.log_slope = 0
            if self.chart is not None:
                span.level += ss_from_free(span.left, &self.chart.limits[axis, 0]).log_slope
            span.trying = span.width * self.walkers.draw(UNIFORM, 1)[0]
            span.left -= span.trying
            span.right += span.width - span.trying
            span.more_left = <int>floor(MOST_WIDTHS * self.walkers.draw(UNIFORM, 1)[0])
            span.more_right = MOST_WIDTHS - 1 - span.more_left
        return 0

    cdef int probe(self, int axis, int m) except -1 nogil:
        """One round for the first m intervals. Returns how many remain, moved to the front."""
        cdef int i, j, remaining = 0
        cdef double **points = self.walkers.spare.at
        cdef double *x = self.column(axis)
        cdef double *seen = self.walkers.x.at[self.block[axis]]
        cdef double *tried = points[self.block[axis]]
        cdef double *old = self.density.cache.at[0]
        cdef double *u = self.walkers.draw(UNIFORM, m)
        cdef Interval *span
        cdef ss_bounded point
        cdef bint inside
        for i in range(m):
            span = &self.intervals[i]
            span.trying = (
                span.left if span.more_left else span.right if span.more_right
                else span.left + u[i] * (span.right - span.left)
            )
            for j in range(self.walkers.dim):
                points[j][i] = self.walkers.x.at[j][span.lane]
            if self.chart is None:
                tried[i] = span.trying
            else:
                point = ss_from_free(span.trying, &self.chart.limits[axis, 0])
                span.log_slope = point.log_slope
                if point.log_slope > -INFINITY:
                    tried[i] = point.x
        cdef double *new = self.density.at(points, m)
        for i in range(m):
            span = &self.intervals[i]
            inside = (
                self.walkers.coldness[span.lane] * (new[i] - old[span.lane]) + span.log_slope
                > span.level
            )
            if span.more_left:
                span.more_left = span.more_left - 1 if inside else 0
                span.left -= inside * span.width
                span.grown += inside
            elif span.more_right:
                span.more_right = span.more_right - 1 if inside else 0
                span.right += inside * span.width
                span.grown += inside
            elif inside or span.trying == x[span.lane]:
                if inside:
                    x[span.lane], seen[span.lane], old[span.lane] = span.trying, tried[i], new[i]
                if self.tuner is not None:
                    # A width is about right when intervals grow as often as they shrink.
                    self.tuner.error[span.lane] = (
                        (span.grown - span.shrunk) / (span.grown + span.shrunk + 1.0)
                    )
                continue
            else:
                span.shrunk += 1
                if span.trying < x[span.lane]:
                    span.left = span.trying
                else:
                    span.right = span.trying
            self.intervals[remaining] = span[0]
            remaining += 1
        return remaining
