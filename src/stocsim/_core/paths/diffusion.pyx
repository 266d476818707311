"""Steps of diffusions."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from stocsim._core.columns cimport Columns, first_outside
from stocsim._core.paths.bounds cimport Bounds
from stocsim._core.paths.bulk cimport BulkSteps, ss_diffusion_kernels, ss_supports
from stocsim._core.paths.coefficients cimport Coefficient, Sigma
from stocsim._core.paths.continuous cimport ContinuousStepper
from stocsim._core.paths.stepper cimport ss_stepper_kernels, stepper_kernels
from stocsim._core.paths.stiffness cimport Stiffness
from stocsim._core.watch cimport Watch

import numpy as np

from stocsim._core.cpu import LEVEL

cdef extern from "paths/simd/diffusion.h" nogil:
    const ss_diffusion_kernels *ss_diffusion_select(int level)

cdef const ss_stepper_kernels *kernels = stepper_kernels()
cdef const ss_diffusion_kernels *scalar_kernels = ss_diffusion_select(LEVEL)

cdef enum:
    WHOLE = 1 << 16  # a step, in units of its shortest piece
    PATIENCE = 64  # pieces, after which longer ones are tried


cdef class AutoregressiveStepper(ContinuousStepper):
    """x' = shift + factor * x + spread * z: the exact step of an Ornstein-Uhlenbeck process."""

    cdef double shift, factor, spread, bridge_variance

    def __init__(
        self, double shift, double factor, double spread, double bridge_variance, int capacity,
        rng, Watch watch, bint is_guarded=False,
    ):
        sigma = Sigma(sqrt(bridge_variance), capacity, (), 1)
        ContinuousStepper.__init__(self, sigma, capacity, rng, watch, is_guarded)
        self.shift, self.factor, self.spread = shift, factor, spread
        self.bridge_variance = bridge_variance
        self.last.sigma, self.last.root = self.sigma.constant.at, 1

    cdef int step(self, double **x, int m) except -1 nogil:
        if self.bridged or self.bridges is not None:
            # The step is exact at any length, but the bridge is not.
            self.blame(0 if 0.35 < self.factor < 1 / 0.35 else m, m)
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
            self.find_variances(x, self.last.sigma, 1, m)
        elif self.bridges is not None:
            self.copy_states(x, m)
        self.stream.c.normals(&self.stream.c, self.scratch, m)
        kernels.autoregress(x[0], self.scratch, m, self.shift, self.factor, self.spread)
        return self.check_finite(x, m) if self.factor > 1 else 0


cdef class DiffusionStepper(ContinuousStepper):
    """An Euler step, whose drift Heun's rule may average with that at the step's end.

    For one coordinate and one noise, ``heun`` also follows the change of sigma,
    as ``paths/simd/diffusion.h`` describes. With four ``stages`` and a constant sigma, the drift
    is followed by the classical Runge-Kutta rule, which does not feed an oscillation.

    The rows of ``domain`` are the ends between which the coefficients may be asked for at points
    off the path. A step that ``stiffness`` finds unstable is cut into at most ``most_pieces``, or
    blamed if the stepper is guarded.
    """

    cdef Coefficient drift
    cdef Stiffness stiffness
    cdef object make_loop
    cdef BulkSteps bulk  # during ``trace``
    cdef Columns noise, first_drift, predicted, around, domain, times
    cdef ss_supports supports
    cdef const double *clock  # of the records, during ``step``
    cdef double dt
    cdef bint heun, runge_kutta, platen, is_confined
    cdef int piece, shortest_piece, pieces_made

    def __init__(
        self, Coefficient drift not None, Sigma sigma not None, double dt, int stages, int capacity,
        rng, Watch watch, *, domain, Bounds bounds, Stiffness stiffness, int most_pieces,
        bint is_guarded, make_loop,
    ):
        ContinuousStepper.__init__(self, sigma, capacity, rng, watch, is_guarded)
        self.make_loop = make_loop
        cdef int dim = self.dim
        self.drift, self.dt, self.bounds, self.stiffness = drift, dt, bounds, stiffness
        self.piece, self.shortest_piece = <int>WHOLE, <int>WHOLE // most_pieces
        self.reads_clock = drift.arguments is not None or sigma.arguments is not None
        self.heun, self.runge_kutta = stages == 2 and drift.function is not None, stages == 4
        self.platen = stages == 2 and sigma.function is not None and dim == sigma.noises == 1
        self.noise, self.times = Columns(sigma.noises, capacity), Columns(2, capacity)
        self.first_drift, self.predicted = Columns(dim, capacity), Columns(dim, capacity)
        self.around, self.domain = Columns(6, capacity), Columns(2, dim)
        cdef double **at = self.around.at
        self.supports = ss_supports(at[0], at[1], at[2], at[3], NULL, at[4], at[5])
        self.is_confined = domain is not None
        self.domain.array[:] = domain if self.is_confined else [[-INFINITY], [INFINITY]]
        if bounds is not None:
            bounds.stream = &self.stream.c
        if stiffness is not None:
            stiffness.low, stiffness.high = self.domain.at[0], self.domain.at[1]

    cdef int step(self, double **x, int m) except -1 nogil:
        if self.bounds_the_state():  # so the coefficients need not exist beyond the barriers
            self.domain.at[0][0] = max(self.domain.at[0][0], self.floor)
            self.domain.at[1][0] = min(self.domain.at[1][0], self.target)
            self.is_confined = True
        self.clock = x[self.dim + 1]
        ContinuousStepper.step(self, x, m)
        self.clock = NULL
        return 0

    def trace(self, starts, Py_ssize_t steps, into=None):
        if steps < 8 or self.is_confined or self.bounds is not None or self.runge_kutta:
            return ContinuousStepper.trace(self, starts, steps, into)
        cdef int i, j, made, m = len(starts)
        result = np.empty((m, steps, self.dim)) if into is None else into
        cdef double[:, :, :] out = result
        cdef Columns lanes = Columns(self.dim, self.capacity)
        cdef BulkSteps bulk = BulkSteps(self.drift, self.sigma, m)
        cdef Py_ssize_t t = 0, next_link = 0, stride = out.strides[0] // sizeof(double)
        lanes.array[:, :m] = starts.T
        bulk.c.dt, bulk.c.heun, bulk.c.supports = self.dt, self.heun, self.supports
        bulk.c.platen = scalar_kernels if self.platen else NULL
        bulk.c.limits = NULL if self.stiffness is None else self.stiffness.limits
        self.bulk = bulk
        try:
            with nogil:
                while t < steps:
                    made = 0
                    if not bulk.is_linked and t >= next_link:
                        with gil:
                            bulk.link(self.make_loop)
                        next_link = 2 * t + 1
                    if bulk.is_linked and self.piece == WHOLE and not self.is_unstable:
                        made = bulk.advance(
                            &self.stream.c, lanes.at, &out[0, t, 0], stride, steps - t,
                            self.steps_made,
                        )
                        self.steps_made += made
                        self.lane_steps += made * m
                    self.watch.charge(m * max(made, 1))
                    if not made:
                        self.advance(lanes.at, m)
                        for i in range(m):
                            for j in range(self.dim):
                                out[i, t, j] = lanes.at[j][i]
                    t += max(made, 1)
                self.stream.check()
        finally:
            self.bulk = None
        return result

    cdef int advance(self, double **x, int m) except -1 nogil:
        cdef double *t = self.times.at[0]
        cdef double **sigma
        cdef double **drift
        cdef double dt
        cdef int i, done = 0
        while done < WHOLE:
            for i in range(m if self.reads_clock else 0):
                t[i] = self.steps_made if self.clock == NULL else self.clock[i]
                t[i] = (t[i] + done / <double>WHOLE) * self.dt
            sigma, drift = self.sigma.at(t, x, m), self.drift.at(t, x, m)
            if self.stiffness is not None and self.is_guarded:
                self.blame(self.stiffness.review(t, x, drift, sigma, m, self.dt, False, NULL), m)
            elif self.stiffness is not None and not self.is_unstable:
                self.choose_piece(x, drift, sigma, m, done)
            if self.is_unstable:  # no piece is short enough, so none is worth its cost
                self.piece = WHOLE - done
            dt = self.dt * (self.piece / <double>WHOLE)
            for i in range(m if self.reads_clock else 0):
                self.times.at[1][i] = t[i] + dt
            self.take(x, drift, sigma, m, dt)
            done += self.piece
        self.steps_made += 1
        return 0

    cdef int choose_piece(
        self, double **x, double **drift, double **sigma, int m, int done
    ) except -1 nogil:
        """It depends only on the past, so it does not bias the noise."""
        cdef double dt, sound
        if self.piece < WHOLE:
            self.watch.poll()
            self.pieces_made += 1
            if self.pieces_made > PATIENCE and done % (16 * self.piece) == 0:
                self.piece, self.pieces_made = (done & -done) or WHOLE, 0
                self.stiffness.forget()
        while True:
            dt = sound = self.dt * (self.piece / <double>WHOLE)
            if not self.stiffness.review(
                self.times.at[0], x, drift, sigma, m, dt, self.shortest_piece < self.piece < WHOLE,
                &sound,
            ):
                return 0
            if self.piece == self.shortest_piece:
                self.is_unstable = True
                return 0
            self.piece = max(<int>(self.piece * min(sound / dt, 0.5)), self.shortest_piece)

    cdef int take(
        self, double **x, double **drift, double **sigma, int m, double dt
    ) except -1 nogil:
        cdef double root = sqrt(dt), width = self.target - self.floor
        # A score's variance cannot be bent, and only Euler's step agrees with a straight bridge.
        cdef bint is_bent = self.bridged and self.bounds_the_state()
        cdef bint platen = self.platen and (is_bent or not self.bridged)
        cdef bint in_layers = False
        cdef int j, k
        if is_bent and self.sigma.noises == 1:
            memset(self.variances, 0, m * sizeof(double))
            kernels.add_product(self.variances, dt, sigma[0], sigma[0], m)
        elif self.bridged:
            self.find_variances(x, sigma, root, m)
        if self.bridged and self.is_guarded:
            self.blame(count_above(self.variances, m, width * width / 9), m)
        if self.is_confined or self.runge_kutta or self.bridges is not None:
            self.copy_states(x, m)
        if self.bounds is not None:
            self.bounds.survey(self.times.at[0], x, drift, sigma, m, dt)
            in_layers = self.bounds.in_layers
        for k in range(self.sigma.noises):
            if self.bulk is None:
                self.stream.c.normals(&self.stream.c, self.noise.at[k], m)
            else:
                self.bulk.normals(&self.stream.c, self.noise.at[k], m)
            if platen:
                sigma = self.follow_sigma(x[0], drift[0], sigma[0], m, dt)
            self.sigma.push(x, sigma, k, root, self.noise.at[k], m)
            if in_layers:
                self.sigma.push(self.bounds.shocks.at, sigma, k, 1, self.noise.at[k], m)
        if self.runge_kutta:
            drift = self.mean_of_four_drifts(x, drift, m, dt)
        for j in range(self.dim):
            kernels.add_product(x[j], dt, drift[j], NULL, m)
        self.check_finite(x, m)
        if self.heun:
            self.average_drift(x, drift, m, dt)
        if platen:
            kernels.add_product(x[0], 1, self.supports.lack, NULL, m)
            if is_bent:
                scalar_kernels.bend(
                    self.variances, self.supports.slope, x[1], x[0], m, self.floor, self.target
                )
        if self.bounds is not None:
            self.blame(self.bounds.settle(self.copies.at, x, m, dt), m)
        self.last.sigma, self.last.root = sigma, root
        self.last.slope = self.supports.slope if platen else NULL
        return self.check_finite(x, m) if self.heun or platen or in_layers else 0

    cdef double **follow_sigma(
        self, const double *x, const double *drift, const double *sigma, int m, double dt
    ) except NULL nogil:
        """Fill ``supports``, and return its copy of sigma, since the calls overwrite the first."""
        cdef ss_supports *s = &self.supports
        cdef double *t = self.times.at[1]
        memcpy(s.sigma, sigma, m * sizeof(double))
        scalar_kernels.support(s, x, drift, m, dt, self.domain.at[0][0], self.domain.at[1][0])
        memcpy(s.sigma_above, self.sigma.at(t, &s.above, m)[0], m * sizeof(double))
        s.sigma_below = self.sigma.at(t, &s.below, m)[0]
        scalar_kernels.correct(s, x, self.noise.at[0], m, dt)
        return &s.sigma

    cdef double **mean_of_four_drifts(
        self, double **x, double **drift, int m, double dt
    ) except NULL nogil:
        """x has had the step's noise. The last two stages see it, which gives weak order 2."""
        cdef double **total = self.first_drift.at
        cdef double **point = self.predicted.at
        cdef int j, stage
        for j in range(self.dim):
            memset(total[j], 0, m * sizeof(double))
        for stage in range(3):
            for j in range(self.dim):
                kernels.add_product(total[j], 1.0 / 3 if stage else 1.0 / 6, drift[j], NULL, m)
                memcpy(point[j], x[j] if stage else self.copies.at[j], m * sizeof(double))
                kernels.add_product(point[j], dt if stage == 2 else dt / 2, drift[j], NULL, m)
            drift = self.drift.at(NULL, point, m)
        for j in range(self.dim):
            kernels.add_product(total[j], 1.0 / 6, drift[j], NULL, m)
        return total

    cdef int average_drift(self, double **x, double **drift, int m, double dt) except -1 nogil:
        cdef double low, high
        cdef int i, j
        for j in range(self.dim):
            memcpy(self.first_drift.at[j], drift[j], m * sizeof(double))
            memcpy(self.predicted.at[j], x[j], m * sizeof(double))
            low, high = self.domain.at[0][j], self.domain.at[1][j]
            for i in range(m if self.is_confined else 0):
                if not low < x[j][i] < high:  # such a step keeps its first drift
                    self.predicted.at[j][i] = self.copies.at[j][i]
        drift = self.drift.at(self.times.at[1], self.predicted.at, m)
        for j in range(self.dim):
            kernels.add_product(x[j], dt / 2, drift[j], NULL, m)
            kernels.add_product(x[j], -dt / 2, self.first_drift.at[j], NULL, m)
        return 0


cdef inline int count_above(double *values, int m, double limit) noexcept nogil:
    cdef int i, count = 0
    for i in range(first_outside(&values, 1, m, 0, limit), m):
        count += values[i] > limit
    return count
