"""What the steppers of diffusions share: a path may cross a barrier and return within a step."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from stocsim._core.callback cimport Callback
from stocsim._core.columns cimport copy_point, first_outside
from stocsim._core.paths.stepper cimport Region, ss_stepper_kernels, stepper_kernels
from stocsim._core.watch cimport Watch

from stocsim._core.watch import Stopped

cdef const ss_stepper_kernels *kernels = stepper_kernels()

# The score's slope is a difference over this share of a step's standard deviation.
cdef double NUDGE = 2.0**-16

# The harm that a guarded stepper bears: at once, and for each step of a lane.
cdef double BEARABLE = 16, BEARABLE_SHARE = 1e-3


cdef class ContinuousStepper(Stepper):
    """There are two tests for crossings.

    While ``bridged``, the score is taken for a Brownian motion, whose ``variances`` over the step
    ``advance`` must find. That is quickest where the score is the state. It serves other scores
    only if the stepper is not guarded, since they may be far from linear.

    With ``bridges``, the test is that of `crossing`. ``advance`` must then leave the states that
    it began with in ``copies``, and fill in the sigma of the ``last`` step.

    A stepper that ``is_guarded`` stops its block as "unstable" if many of its steps are far too
    long.
    """

    def __init__(self, Sigma sigma not None, int capacity, rng, Watch watch, bint is_guarded):
        Stepper.__init__(self, sigma.dim, capacity, rng, watch)
        self.sigma, self.is_guarded = sigma, is_guarded
        self.copies = Columns(self.dim, capacity)

    def observe(self, Callback scorer, double floor, double target):
        Stepper.observe(self, scorer, floor, target)
        self.bridged, self.bridges = floor > -INFINITY or target < INFINITY, None
        if self.bridged and (self.bounds is not None or self.is_guarded and scorer is not None):
            self.use_barriers(
                Barrier(scorer, 1, target, False) if target < INFINITY else None,
                Barrier(scorer, -1, floor, False) if floor > -INFINITY else None,
            )

    def fence(self, Region target, Region floor, bint on_grid=False):
        Stepper.fence(self, target, floor, on_grid)
        self.bridged, self.bridges = False, None
        if not on_grid:
            self.use_barriers(barrier_of(target), barrier_of(floor))

    cdef int use_barriers(self, Barrier upper, Barrier lower) except -1:
        self.upper, self.lower, self.bridged = upper, lower, False
        self.bridges = Bridges(self.sigma, self.bounds, self.capacity)
        self.bridges.stream = &self.stream.c
        return 0

    cdef bint bounds_the_state(self) noexcept nogil:
        """Whether the barriers are levels of the state itself."""
        cdef bint has_levels = self.bridged or self.bridges is not None and not self.fenced
        return has_levels and self.dim == 1 and self.scorer is None

    cdef int step(self, double **x, int m) except -1 nogil:
        self.advance(x, m)
        if self.bridges is not None:
            return self.cross_barriers(x, m)
        if not self.bridged:
            return self.rate(x, m)
        kernels.cross(
            &self.stream.c, x[self.dim], self.scores(x, m), m, self.variances, self.floor,
            self.target,
        )
        return 0

    cdef int cross_barriers(self, double **x, int m) except -1 nogil:
        cdef double *score = x[self.dim]
        cdef int i, both = 0
        self.last.start, self.last.end = self.copies.at, x
        if self.fenced:
            self.guide(x, m)
        else:
            memcpy(self.variances, score, m * sizeof(double))  # as room for the earlier scores
            self.rate(x, m)
        self.meet(self.upper, x, m)
        self.meet(self.lower, x, m)
        for i in range(m if self.upper is not None else 0):
            if self.upper.met[i]:
                score[i] = self.target if self.fenced else max(score[i], self.target)
        for i in range(m if self.lower is not None else 0):
            if not self.lower.met[i]:
                continue
            if self.upper is not None and self.upper.met[i]:
                # Regions may overlap. Otherwise one that holds the end was met later.
                both += self.lower.after[i] < 0 or self.upper.after[i] < 0
                if self.lower.after[i] >= 0:
                    continue
            score[i] = self.floor if self.fenced else min(score[i], self.floor)
        return self.blame(both, m)

    cdef int meet(self, Barrier barrier, double **x, int m) except -1 nogil:
        if barrier is None:
            return 0
        if self.fenced:
            barrier.measure(barrier.after, x, m)
            if not barrier.is_indicator:
                barrier.measure(barrier.before, self.copies.at, m)
        else:
            barrier.shift(barrier.before, self.variances, m)
            barrier.shift(barrier.after, x[self.dim], m)
        self.bridges.test(barrier, &self.last, m)
        if self.bounds is not None:
            self.bridges.test_points(barrier, self.bounds.contacts.at, self.bounds.touched, m)
        return 0

    cdef double **copy_states(self, double **x, int m) noexcept nogil:
        cdef int j
        for j in range(self.dim):
            memcpy(self.copies.at[j], x[j], m * sizeof(double))
        return self.copies.at

    cdef int find_variances(self, double **x, double **sigma, double root, int m) except -1 nogil:
        """Of the score over a step, from its slope along each noise."""
        cdef double *change
        cdef int k
        memset(self.variances, 0, m * sizeof(double))
        for k in range(self.sigma.noises):
            self.sigma.push(self.copy_states(x, m), sigma, k, NUDGE * root, NULL, m)
            change = self.scores(self.copies.at, m)
            kernels.add_product(change, -1, x[self.dim], NULL, m)
            kernels.add_product(self.variances, 1 / (NUDGE * NUDGE), change, change, m)
        return 0

    cdef int blame(self, double harm, int m) except -1 nogil:
        """Note the outcome of one test of m lanes."""
        self.harm += harm
        self.lane_steps += m
        if self.is_guarded and not self.harm <= BEARABLE + BEARABLE_SHARE * self.lane_steps:
            with gil:
                raise Stopped("unstable")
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


cdef Barrier barrier_of(Region region):
    if region is None:
        return None
    return Barrier(region.function, 1, region.least, region.is_indicator)
