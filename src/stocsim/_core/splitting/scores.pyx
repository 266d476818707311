"""Regions and learnt scores, as callbacks that the particle engine calls like a user's own."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns
from stocsim._core.watch cimport Watch

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "splitting/simd/scores.h" nogil:
    enum:
        SS_MAX_AXES

    ctypedef struct ss_scores_kernels:
        void (*add_scaled)(double *, const double *, int, double, double) noexcept nogil
        void (*add_multiquadrics)(double *, double **, int, int, const float *, int) noexcept nogil
    const ss_scores_kernels *ss_scores_select(int level)

cdef const ss_scores_kernels *kernels = ss_scores_select(LEVEL)


cdef class LevelDistance(Callback):
    """``sign * (score - level)``. Without a score, that is the sum of the coordinates."""

    cdef Callback score
    cdef double level, sign

    def __init__(self, Callback score, double level, double sign, role, int capacity, Watch watch):
        Callback.__init__(self, None, role, capacity, watch)
        self.score, self.level, self.sign = score, level, sign

    cdef int compute(self, double **x, int m) except -1 nogil:
        cdef double **terms = x if self.score is None else self.score.evaluate(x, m)
        cdef int j, count = self.input_width if self.score is None else 1
        memset(self.out.at[0], 0, m * sizeof(double))
        for j in range(count):
            kernels.add_scaled(self.out.at[0], terms[j], m, self.level * (j == 0), self.sign)
        return 0


cdef class Indicator(Callback):
    """A function that was taken for an indicator, and so must go on returning 0 or 1."""

    cdef Callback inner

    def __init__(self, Callback inner not None):
        Callback.__init__(self, None, inner.role, inner.capacity, inner.watch)
        self.inner = inner

    cdef int refuse(self, double **x, int i, double value) except -1:
        raise ValueError(
            f"{self.role.call(self.arguments(x, i))} returned {value!r}, though around the start "
            "it gave only 0 and 1, as an indicator does. Return True or False, or else a signed "
            "distance that is negative outside the region"
        )

    cdef int compute(self, double **x, int m) except -1 nogil:
        cdef double *flags = self.inner.evaluate(x, m)[0]
        cdef int i, strays = 0
        for i in range(m):
            strays += (flags[i] != 0) & (flags[i] != 1)
        for i in range(m if strays else 0):
            if flags[i] != 0 and flags[i] != 1:
                with gil:
                    self.refuse(x, i, flags[i])
        memcpy(self.out.at[0], flags, m * sizeof(double))
        return 0


cdef class RadialScore(Callback):
    """A linear function of the inputs, plus multiquadrics along a few axes, for whole records.

    The inputs are the state, the values of up to two ``hints`` there and, under a ``horizon``,
    the root of the share of it that is left. A hint that is None is not needed. Row 0 of
    ``projection`` is the linear function and the others are the axes; all apply to the inputs
    less ``centre``. ``terms`` is as ``splitting/simd/scores.h`` describes.
    """

    cdef Callback first_hint, second_hint
    cdef const double[::1] centre
    cdef const double[:, ::1] projection
    cdef const float[:, ::1] terms
    cdef double constant, horizon
    cdef int dim, hints
    cdef Columns projected

    def __init__(
        self, hints, double horizon, centre, projection, terms, double constant, role,
        int capacity, Watch watch,
    ):
        Callback.__init__(self, None, role, capacity, watch)
        self.dim, self.hints, self.horizon = self.input_width - 2, len(hints), horizon
        self.first_hint, self.second_hint = [*hints, None, None][:2]
        self.centre, self.projection, self.terms = centre, projection, terms
        self.constant, self.projected = constant, Columns(len(projection) + 1, capacity)
        if (
            self.hints > 2 or not 0 < len(projection) <= SS_MAX_AXES + 1
            or not len(centre) == projection.shape[1] == self.dim + self.hints + (horizon < np.inf)
            or terms.shape[1] != len(projection) + 1
        ):
            raise ValueError("the tables of the score do not fit together")

    cdef void project(self, const double *values, int j, int m) noexcept nogil:
        cdef int k
        for k in range(self.projection.shape[0]):
            if self.projection[k, j] != 0:
                kernels.add_scaled(
                    self.projected.at[k], values, m, self.centre[j], self.projection[k, j]
                )

    cdef int compute(self, double **x, int m) except -1 nogil:
        cdef int i, j, rows = self.projection.shape[0]
        cdef double **z = self.projected.at
        for i in range(m):
            z[0][i] = self.constant
        for j in range(1, rows):
            memset(z[j], 0, m * sizeof(double))
        for j in range(self.dim):
            self.project(x[j], j, m)
        if self.first_hint is not None:
            self.project(self.first_hint.evaluate(x, m)[0], self.dim, m)
        if self.second_hint is not None:
            self.project(self.second_hint.evaluate(x, m)[0], self.dim + 1, m)
        if self.centre.shape[0] > self.dim + self.hints:
            for i in range(m):
                z[rows][i] = sqrt(max(1 - x[self.dim + 1][i] / self.horizon, 0))
            self.project(z[rows], self.dim + self.hints, m)
        if self.terms.shape[0]:
            kernels.add_multiquadrics(
                z[0], z + 1, m, rows - 1, &self.terms[0, 0], self.terms.shape[0]
            )
        memcpy(self.out.at[0], z[0], m * sizeof(double))
        return 0
