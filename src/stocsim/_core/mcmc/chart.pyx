"""Free coordinates for bounded ones. ``limits`` has a row (lower, upper) for each."""

from libc.math cimport INFINITY

import numpy as np


cdef class Chart:
    """The free coordinates of a block in every lane and, as one more column, their log Jacobian.

    The states themselves stay in the user's coordinates, which all other moves and functions see.
    A move that changes both sets ``version``.
    """

    def __init__(self, Walkers walkers not None, block, limits):
        self.walkers, self.block, self.limits = walkers, block, limits
        self.free, self.version = walkers.new_lanes(len(block) + 1), -1

    cdef int current(self) except -1 nogil:
        cdef int i, j, k = self.block.shape[0]
        cdef double x, total
        if self.version == self.walkers.version:
            return 0
        for i in range(self.walkers.lanes):
            total = 0
            for j in range(k):
                x = self.walkers.x.at[self.block[j]][i]
                if not self.limits[j, 0] < x < self.limits[j, 1]:
                    with gil:
                        self.refuse(j, x)
                self.free.at[j][i] = ss_to_free(x, &self.limits[j, 0])
                total += ss_from_free(self.free.at[j][i], &self.limits[j, 0]).log_slope
            self.free.at[k][i] = total
        self.version = self.walkers.version
        return 0

    cdef void place(self, double **free, double **seen, double *log_jacobian) noexcept nogil:
        """Map a proposal for each lane. A coordinate that rounds to a limit stays where it is, so
        that the density can still be called, and makes the Jacobian 0."""
        cdef int i, j
        cdef ss_bounded point
        for i in range(self.walkers.lanes):
            log_jacobian[i] = 0
        for j in range(self.block.shape[0]):
            for i in range(self.walkers.lanes):
                point = ss_from_free(free[j][i], &self.limits[j, 0])
                log_jacobian[i] += point.log_slope
                seen[j][i] = (
                    point.x if point.log_slope > -INFINITY else self.walkers.x.at[self.block[j]][i]
                )

    cdef int refuse(self, int j, double x) except -1:
        raise ValueError(
            f"another update moved coordinate {self.block[j]} to {x!r}, which is not strictly "
            f"within its bounds ({self.limits[j, 0]!r}, {self.limits[j, 1]!r})"
        )


def to_free(const double[:, :] x, const double[:, ::1] limits):
    """Of points of shape (m, k) within the limits."""
    result = np.empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] = ss_to_free(x[i, j], &limits[j, 0])
    return result


def from_free(const double[:, :] u, const double[:, ::1] limits):
    """The points, and the log of the slope of each coordinate."""
    result = np.empty((2, u.shape[0], u.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t i, j
    cdef ss_bounded point
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            point = ss_from_free(u[i, j], &limits[j, 0])
            out[0, i, j], out[1, i, j] = point.x, point.log_slope
    return result
