"""Whether a time step is too long for a diffusion's drift.

That depends on the fastest eigenvalue of the drift's Jacobian, which power iteration finds from a
few calls at one point. An unstable step drives the drift to ever larger values, so it is enough
to look where some coordinate of the drift breaks its record. That happens a few times in a block.
"""

from libc.math cimport INFINITY, fabs, sqrt

from stocsim._core.columns cimport first_outside
from stocsim._core.paths.coefficients cimport variance_of

# Of |eigenvalue| * dt. The schemes diverge near 2 or 3, and are far off well before.
cdef double LARGEST = 1.05
cdef double ACCURATE_HEUN = 0.2, ACCURATE_EULER = 0.05
cdef double RECORD = 1.5  # the factor by which a drift must beat those already looked at
cdef double NUDGE = 2.0**-17  # of the size of a step

cdef enum:
    ITERATIONS = 8
    MOST_SOUND = 3  # lanes looked at in one step, before the rest are taken to be like them
    MOST_STIFF = 32

# The rows of ``room``, which have an entry for each coordinate.
cdef enum:
    LIMITS, POINT, SCALE, BASE, BASE_DRIFT, ITERATES


cdef class Stiffness:
    """``drift`` is its own, for one point. It is asked only between ``low`` and ``high``.

    Paths last about ``duration``, which says how much spurious growth an oscillation can bear.
    """

    def __init__(
        self, Coefficient drift not None, Sigma sigma not None, int stages, double duration,
        int capacity,
    ):
        cdef int j
        self.drift, self.sigma, self.dim = drift, sigma, sigma.dim
        self.stages, self.duration = stages, duration
        self.room = Columns(ITERATES + 3, self.dim)
        self.limits = self.room.at[<int>LIMITS]
        # One column for how far each lane is past the limits, then the coordinates of the point.
        self.lanes = Columns(1 + self.dim, capacity)
        self.point = self.lanes.at + 1
        for j in range(self.dim):
            self.point[j] = self.room.at[<int>POINT] + j
        self.forget()

    cdef void forget(self) noexcept nogil:
        """Make the next review look again."""
        cdef int j
        for j in range(self.dim):
            self.limits[j] = -1

    cdef double review(
        self, double *t, double **x, double **drift, double **sigma, int m, double dt, bint strict,
        double *sound_step,
    ) except -1 nogil:
        """0 if the step is sound, and otherwise a measure of the harm, at least 1 for each lane.

        ``strict`` asks for an accurate step, not only a stable one. If ``sound_step`` is given, it
        is halved until it is accurate for the first unsound lane, which ends the review.
        """
        cdef double *excess = self.lanes.at[0]
        cdef double harm = 0, scale
        cdef int i, j, worst, sound = 0, stiff = 0
        cdef Mode mode
        for j in range(self.dim):
            if first_outside(drift + j, 1, m, -self.limits[j], self.limits[j]) < m:
                break
        else:
            return 0
        for i in range(m):
            excess[i] = 0
        while sound < MOST_SOUND and stiff < MOST_STIFF:
            for i in range(m):
                excess[i] = min(excess[i], 0)  # lanes found stiff stay negative
            for j in range(self.dim):
                scale = 1 / self.limits[j] if self.limits[j] > 0 else 1e100
                for i in range(m):
                    if excess[i] >= 0 and fabs(drift[j][i]) > self.limits[j]:
                        excess[i] = max(excess[i], 1 + scale * fabs(drift[j][i]))
            worst = 0
            for i in range(m):
                worst = i if excess[i] > excess[worst] else worst
            if excess[worst] <= 0:
                return harm
            self.find_fastest(&mode, t, x, drift, sigma, worst, dt)
            if not self.is_accurate(mode, dt) if strict else self.is_unstable(mode, dt):
                harm += max(sqrt(size_squared(mode, dt)), 1)
                if sound_step != NULL:
                    while not self.is_accurate(mode, sound_step[0]) and sound_step[0] > 0:
                        sound_step[0] /= 2
                    return harm
                excess[worst], stiff = -1, stiff + 1
            else:
                sound += 1
                for j in range(self.dim):
                    self.limits[j] = max(self.limits[j], RECORD * fabs(drift[j][worst]))
        if not stiff:
            for j in range(self.dim):
                for i in range(m):
                    self.limits[j] = max(self.limits[j], RECORD * fabs(drift[j][i]))
        return harm

    cdef int find_fastest(
        self, Mode *mode, double *t, double **x, double **drift, double **sigma, int i, double dt
    ) except -1 nogil:
        """In lane i. Each coordinate is measured in the size of its own steps."""
        cdef double **room = self.room.at
        cdef double *point = room[<int>POINT]
        cdef double *scale = room[<int>SCALE]
        cdef double *base = room[<int>BASE]
        cdef double *first = room[<int>ITERATES]
        cdef double *second = room[<int>ITERATES + 1]
        cdef double *third = room[<int>ITERATES + 2]
        cdef double **values
        cdef double spread, middle, size = 0, largest = 0, growth = 1, growth_before = 1
        cdef int j, _
        for j in range(self.dim):
            spread = sqrt(variance_of(self.sigma, sigma, j, i) * dt)
            # Near a bound the drift may be singular, which the step there allows for.
            middle = self.low[j] / 2 + self.high[j] / 2
            base[j] = x[j][i]
            if x[j][i] - self.low[j] < 4 * spread:
                base[j] = min(self.low[j] + 4 * spread, middle)
            elif self.high[j] - x[j][i] < 4 * spread:
                base[j] = max(self.high[j] - 4 * spread, middle)
            size = fabs(x[j][i])
            scale[j] = spread + min(fabs(drift[j][i]) * dt, size + spread) + size / 1024
            largest = max(largest, scale[j])
        for j in range(self.dim):
            scale[j] = NUDGE * min(scale[j] or largest or 1, self.high[j] - self.low[j])
            # Off the state itself, which may lie on a jump of the drift.
            base[j] += (8 if base[j] - self.low[j] <= self.high[j] - base[j] else -8) * scale[j]
            point[j] = base[j]
            third[j] = 1 - (j * 40503 % 65536) / 40000.0  # no particular direction
        values = self.drift.at(t + i, self.point, 1)
        for j in range(self.dim):
            room[<int>BASE_DRIFT][j] = values[j][0]
        for _ in range(1 if self.dim == 1 else ITERATIONS):
            first, second, third = second, third, first
            for j in range(self.dim):
                point[j] = base[j] + scale[j] * second[j]
            values, size = self.drift.at(t + i, self.point, 1), 0
            for j in range(self.dim):
                third[j] = (values[j][0] - room[<int>BASE_DRIFT][j]) / scale[j]
                size = max(size, fabs(third[j]))
            if self.dim == 1 or not 0 < size < INFINITY:
                mode[0] = Mode(third[0] / second[0] if self.dim == 1 else size, 0)
                return 0
            for j in range(self.dim):
                third[j] /= size
            growth_before, growth = growth, size
        mode[0] = larger_root(first, second, third, growth_before, growth, self.dim)
        return 0

    cdef bint is_unstable(self, Mode mode, double dt) noexcept nogil:
        """Also if an oscillation that should not grow does, by much within a path."""
        cdef double excess = spurious_growth(mode, dt, self.stages), true = mode.real * dt
        if not size_squared(mode, dt) <= LARGEST * LARGEST:
            return True
        return true < excess and (true + excess) * self.duration > dt / 2

    cdef bint is_accurate(self, Mode mode, double dt) noexcept nogil:
        cdef double largest = ACCURATE_HEUN if self.stages > 1 else ACCURATE_EULER
        cdef double bearable = 0.1 * dt * max(fabs(mode.real), 1 / self.duration)
        if not size_squared(mode, dt) <= largest * largest:
            return False
        return spurious_growth(mode, dt, self.stages) <= bearable


cdef inline double size_squared(Mode mode, double dt) noexcept nogil:
    return (mode.real * mode.real + mode.imag_squared) * dt * dt


cdef inline double spurious_growth(Mode mode, double dt, int stages) noexcept nogil:
    """What each step adds to the log of the amplitude of a weakly damped oscillation."""
    cdef double turn = mode.imag_squared * dt * dt
    return turn / 2 if stages == 1 else turn * turn / 8 if stages == 2 else 0


cdef Mode larger_root(
    const double *u, const double *v, const double *w, double first, double second, int dim
) noexcept nogil:
    """The fastest eigenvalue of J in the plane of u and v, given J u = first v, J v = second w."""
    cdef double uu = 0, uv = 0, vv = 0, uw = 0, vw = 0
    cdef int j
    for j in range(dim):
        uu, uv, vv = uu + u[j] * u[j], uv + u[j] * v[j], vv + v[j] * v[j]
        uw, vw = uw + u[j] * w[j], vw + v[j] * w[j]
    cdef double area = uu * vv - uv * uv
    if area < 1e-6 * uu * vv:
        return Mode(second * vw / vv, 0)
    # By least squares, J^2 u = 2 half J u + rest u.
    cdef double half = second * (uu * vw - uv * uw) / area / 2
    cdef double gap = half * half + first * second * (vv * uw - uv * vw) / area
    if gap < 0:
        return Mode(half, -gap)
    return Mode(half + sqrt(gap) if half > 0 else half - sqrt(gap), 0)
