"""Steps of diffusions, which may cross a barrier and return between two grid times."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport Columns, copy_point, first_outside
from stocsim._core.paths.stepper cimport (
    SS_MAX_LANES,
    Region,
    Stepper,
    ss_stepper_kernels,
    stepper_kernels,
)
from stocsim._core.watch cimport Watch

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "paths/simd/diffusion.h" nogil:
    ctypedef struct ss_supports:
        double *above
        double *below
        double *sigma
        double *sigma_above
        double *sigma_below
        double *lack
        double *slope

    ctypedef struct ss_diffusion_kernels:
        void (*support)(
            const ss_supports *, const double *, const double *, int, double, double, double
        ) noexcept nogil
        void (*correct)(
            const ss_supports *, const double *, const double *, int, double
        ) noexcept nogil
        void (*bend)(
            double *, const double *, const double *, const double *, int, double, double
        ) noexcept nogil

    const ss_diffusion_kernels *ss_diffusion_select(int level)

cdef const ss_stepper_kernels *kernels = stepper_kernels()
cdef const ss_diffusion_kernels *scalar_kernels = ss_diffusion_select(LEVEL)

# The score's slope is a difference over this share of a step's standard deviation.
cdef double NUDGE = 2.0**-16


cdef class ContinuousStepper(Stepper):
    """While ``bridged``, ``advance`` also finds the variance of the score over its step."""

    cdef bint bridged
    cdef double[SS_MAX_LANES] variances
    cdef Columns nudged

    def observe(self, Callback scorer, double floor, double target):
        Stepper.observe(self, scorer, floor, target)
        self.bridged = floor > -INFINITY or target < INFINITY
        self.nudged = Columns(self.dim, self.capacity)

    def fence(self, Region target, Region floor, bint on_grid=False):
        Stepper.fence(self, target, floor, on_grid)
        self.bridged = False

    cdef int step(self, double **x, int m) except -1 nogil:
        if not self.bridged:
            return Stepper.step(self, x, m)
        self.advance(x, m)
        kernels.cross(
            &self.stream.c, x[self.dim], self.scores(x, m), m, self.variances, self.floor,
            self.target,
        )
        return 0

    cdef void begin_variance(self, int m) noexcept nogil:
        memset(self.variances, 0, m * sizeof(double))

    cdef double **copy_states(self, double **x, int m) noexcept nogil:
        cdef int j
        for j in range(self.dim):
            memcpy(self.nudged.at[j], x[j], m * sizeof(double))
        return self.nudged.at

    cdef int add_variance(self, double **x, int m) except -1 nogil:
        """Add what one noise contributes, given the states moved by NUDGE of its effect."""
        cdef double *change = self.scores(self.nudged.at, m)
        kernels.add_product(change, -1, x[self.dim], NULL, m)
        kernels.add_product(self.variances, 1 / (NUDGE * NUDGE), change, change, m)
        return 0

    cdef int check_finite(self, double **x, int m) except -1 nogil:
        cdef int i = first_outside(x, self.dim, m, -DBL_MAX, DBL_MAX)
        if i < m:
            with gil:
                raise OverflowError(
                    f"a path reached {copy_point(x, (self.dim,), i)}: the process explodes, "
                    "or dt is too large for a stable step"
                )
        return 0


cdef class AutoregressiveStepper(ContinuousStepper):
    """x' = shift + factor * x + spread * z: the exact step of an Ornstein-Uhlenbeck process."""

    cdef double shift, factor, spread, bridge_variance

    def __init__(
        self, double shift, double factor, double spread, double bridge_variance, int capacity,
        rng, Watch watch,
    ):
        Stepper.__init__(self, 1, capacity, rng, watch)
        self.shift, self.factor, self.spread = shift, factor, spread
        self.bridge_variance = bridge_variance

    cdef int step(self, double **x, int m) except -1 nogil:
        if not self.bridged or self.scorer is not None:
            return ContinuousStepper.step(self, x, m)
        self.stream.c.normals(&self.stream.c, self.scratch, m)
        kernels.autoregress_and_cross(
            &self.stream.c, x[0], x[1], self.scratch, m, self.shift, self.factor, self.spread,
            self.bridge_variance, self.floor, self.target,
        )
        return self.check_finite(x, m) if self.factor > 1 else 0

    cdef int advance(self, double **x, int m) except -1 nogil:
        if self.bridged:
            self.begin_variance(m)
            kernels.autoregress(
                self.copy_states(x, m)[0], x[0], m, NUDGE * sqrt(self.bridge_variance), 1, 0
            )
            self.add_variance(x, m)
        self.stream.c.normals(&self.stream.c, self.scratch, m)
        kernels.autoregress(x[0], self.scratch, m, self.shift, self.factor, self.spread)
        return self.check_finite(x, m) if self.factor > 1 else 0


cdef class Coefficient:
    """A drift or a sigma: the user's function, or the same values in every lane."""

    cdef Callback function
    cdef Columns constant

    def __init__(self, source, int capacity):
        if isinstance(source, Callback):
            self.function = source
        else:
            self.constant = Columns(np.size(source), capacity)
            self.constant.array[:] = np.reshape(source, (-1, 1))

    cdef double **at(self, double **x, int m) except NULL nogil:
        return self.constant.at if self.function is None else self.function.evaluate(x, m)


cdef class DiffusionStepper(ContinuousStepper):
    """An Euler step, whose drift Heun's rule may average with that at the step's end.

    For one coordinate and one noise, ``heun`` also follows the change of sigma,
    as ``paths/simd/diffusion.h`` describes.

    ``drift`` and ``sigma`` are callbacks or constants. Sigma is a number, a diagonal or a matrix,
    as ``sigma_shape`` says.
    """

    cdef Coefficient drift, sigma
    cdef Columns noise, first_drift, predicted, around
    cdef ss_supports supports
    cdef int sigma_ndim
    cdef double dt
    cdef bint heun, platen

    def __init__(
        self, drift, sigma, tuple sigma_shape, int dim, double dt, bint heun, int capacity, rng,
        Watch watch,
    ):
        Stepper.__init__(self, dim, capacity, rng, watch)
        self.drift, self.sigma = Coefficient(drift, capacity), Coefficient(sigma, capacity)
        self.sigma_ndim, self.dt = len(sigma_shape), dt
        self.heun = heun and self.drift.function is not None
        self.noise = Columns(sigma_shape[1] if self.sigma_ndim == 2 else dim, capacity)
        self.first_drift, self.predicted = Columns(dim, capacity), Columns(dim, capacity)
        self.platen = heun and self.sigma.function is not None and dim == self.noise.width == 1
        self.around = Columns(6, capacity)
        cdef double **at = self.around.at
        self.supports = ss_supports(at[0], at[1], at[2], at[3], NULL, at[4], at[5])

    cdef void push(
        self, double **x, double **sigma, int k, double factor, const double *z, int m
    ) noexcept nogil:
        """x += factor * z * (column k of sigma)."""
        cdef int j
        if self.sigma_ndim < 2:
            kernels.add_product(x[k], factor, sigma[k * self.sigma_ndim], z, m)
        else:
            for j in range(self.dim):
                kernels.add_product(x[j], factor, sigma[j * self.noise.width + k], z, m)

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef double **sigma = self.sigma.at(x, m)
        cdef double **drift = self.drift.at(x, m)
        cdef double root = sqrt(self.dt)
        # A score's bridge cannot be bent, and only Euler's step agrees with a straight one.
        cdef bint platen = self.platen and (self.is_fenced() or not self.bridged)
        cdef int j, k
        if self.bridged:
            self.begin_variance(m)
            if self.dim == 1 and self.noise.width == 1 and self.scorer is None:
                kernels.add_product(self.variances, self.dt, sigma[0], sigma[0], m)
            else:
                for k in range(self.noise.width):
                    self.push(self.copy_states(x, m), sigma, k, NUDGE * root, NULL, m)
                    self.add_variance(x, m)
        for k in range(self.noise.width):
            self.stream.c.normals(&self.stream.c, self.noise.at[k], m)
            if platen:
                sigma = self.follow_sigma(x[0], drift[0], sigma[0], m)
            self.push(x, sigma, k, root, self.noise.at[k], m)
        for j in range(self.dim):
            kernels.add_product(x[j], self.dt, drift[j], NULL, m)
        self.check_finite(x, m)
        if self.heun:
            self.average_drift(x, drift, m)
        if platen:
            kernels.add_product(x[0], 1, self.supports.lack, NULL, m)
            if self.is_fenced():
                scalar_kernels.bend(
                    self.variances, self.supports.slope, x[1], x[0], m, self.floor, self.target
                )
        return self.check_finite(x, m) if self.heun or platen else 0

    cdef inline bint is_fenced(self) noexcept nogil:
        """Whether the barriers bound the state itself. Coefficients need not exist beyond them."""
        return self.bridged and self.dim == 1 and self.scorer is None

    cdef double **follow_sigma(
        self, const double *x, const double *drift, const double *sigma, int m
    ) except NULL nogil:
        """Fill ``supports``, and return its copy of sigma, since the calls overwrite the first."""
        cdef ss_supports *s = &self.supports
        cdef double low = self.floor if self.is_fenced() else -INFINITY
        cdef double high = self.target if self.is_fenced() else INFINITY
        memcpy(s.sigma, sigma, m * sizeof(double))
        scalar_kernels.support(s, x, drift, m, self.dt, low, high)
        memcpy(s.sigma_above, self.sigma.at(&s.above, m)[0], m * sizeof(double))
        s.sigma_below = self.sigma.at(&s.below, m)[0]
        scalar_kernels.correct(s, x, self.noise.at[0], m, self.dt)
        return &s.sigma

    cdef int average_drift(self, double **x, double **drift, int m) except -1 nogil:
        cdef int i, j
        for j in range(self.dim):
            memcpy(self.first_drift.at[j], drift[j], m * sizeof(double))
            memcpy(self.predicted.at[j], x[j], m * sizeof(double))
        if self.is_fenced():
            for i in range(m):
                if not self.floor < x[0][i] < self.target:  # such a step keeps its first drift
                    self.predicted.at[0][i] = x[1][i]
        drift = self.drift.at(self.predicted.at, m)
        for j in range(self.dim):
            kernels.add_product(x[j], self.dt / 2, drift[j], NULL, m)
            kernels.add_product(x[j], -self.dt / 2, self.first_drift.at[j], NULL, m)
        return 0
