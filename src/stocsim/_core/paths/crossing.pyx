"""Whether a diffusion met a region between two grid times, at a cost linear in the dimension.

A Brownian bridge whose ends lie at distances a and b from a plane, in standard deviations of a
step, meets it with probability exp(-2ab). So does the random ellipsoid

    midpoint + (u0 chord + u1 shock1 + u2 shock2) / 2,    u0^2 + u1^2 + u2^2 = 1,

where the shocks are two fresh draws of the step's noise: it reaches the plane if the squares of
their components across it add up to 4ab or more, and that sum is twice an exponential variate.

The ellipsoid's point nearest to the region has u in proportion to the slopes of a signed distance
along the three axes, however the distance is scaled. Only the sign at that point decides, so a
function that jumps or levels off cannot invent a crossing. Where there is no slope, as for an
indicator, six fixed points are tried instead.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from stocsim._core.paths.bounds cimport Bounds

cdef double NUDGE = 2.0**-7  # of each axis, for a slope

# A step is tested if the product of its distances is below this multiple of the square of the
# largest change seen in a step. That change is about four deviations, or else a jump at the region.
cdef double NEAR = 1.05
cdef long long FIRST_STEPS = 64  # are all tested

# The six points lie 15% of the way from either end, at three angles each. They are further out
# than the ellipsoid, by the factor at which a walk that they end is absorbed, on average, exactly
# at the plane. That removes the bias of order sqrt(dt).
cdef double ALONG = 0.7, ACROSS = 1.3374 * sqrt(1 - 0.7 * 0.7)
cdef double[6] COSINES = [1, 0.5, -0.5, -1, -0.5, 0.5]
cdef double[6] SINES = [0, sqrt(0.75), sqrt(0.75), 0, -sqrt(0.75), -sqrt(0.75)]


cdef class Barrier:
    """The region where ``sign * (function - level) >= 0``. No function stands for the state."""

    def __init__(self, Callback function, double sign, double level, bint is_indicator):
        self.function, self.sign, self.level = function, sign, level
        self.is_indicator = is_indicator

    cdef int measure(self, double *out, double **x, int m) except -1 nogil:
        self.shift(out, x[0] if self.function is None else self.function.evaluate(x, m)[0], m)
        return 0

    cdef void shift(self, double *out, const double *values, int m) noexcept nogil:
        cdef double sign = self.sign, level = self.level
        cdef int i
        for i in range(m):
            out[i] = sign * (values[i] - level)


cdef class Bridges:
    """Room for the ``count`` ``lanes`` under test, packed side by side."""

    def __init__(self, Sigma sigma not None, Bounds bounds, int capacity):
        self.sigma, self.dim, self.capacity = sigma, sigma.dim, capacity
        self.ends, self.chords, self.points = [Columns(self.dim, capacity) for _ in range(3)]
        self.shocks, self.normals = Columns(2 * self.dim, capacity), Columns(1, capacity)
        self.weights, self.values = Columns(3, capacity), Columns(1, 6 * capacity)
        self.limits = Columns(2, self.dim)
        self.limits.array[:] = [[-INFINITY], [INFINITY]] if bounds is None else bounds.limits.array

    cdef int test(self, Barrier barrier, const Step *step, int m) except -1 nogil:
        """Set ``barrier.met``, given ``after`` and, unless it is an indicator, ``before``."""
        cdef int[SS_MAX_LANES] flat
        cdef const double *before = barrier.before
        cdef const double *after = barrier.after
        cdef double jump = barrier.largest_jump, reach
        cdef int i, count = 0, flats = 0
        cdef bint is_new = barrier.steps_seen < FIRST_STEPS, is_flat
        barrier.steps_seen += m
        if barrier.is_indicator:
            for i in range(m):
                barrier.met[i], flat[flats] = after[i] >= 0, i
                flats += after[i] < 0
        else:
            for i in range(m):
                jump = max(jump, fabs(after[i] - before[i]))
            barrier.largest_jump, reach = jump, 1 / jump
            for i in range(m):
                barrier.met[i], is_flat = after[i] >= 0, after[i] == before[i]
                flat[flats] = self.lanes[count] = i
                flats += is_flat & (after[i] < 0)
                count += (not is_flat) & (after[i] < 0) & (
                    is_new | ((before[i] * reach) * (after[i] * reach) < NEAR)
                )
        if count:
            self.count = count
            flats += self.test_by_slope(barrier, step, flat + flats)
        if flats:
            self.count = flats
            for i in range(flats):
                self.lanes[i] = flat[i]
            self.test_by_sign(barrier, step)
        return 0

    cdef int test_points(
        self, Barrier barrier, double **x, const char *chosen, int m
    ) except -1 nogil:
        """Also count these points, in the chosen lanes."""
        cdef int i
        for i in range(m):
            if chosen[i] and not barrier.met[i]:
                break
        else:
            return 0
        barrier.measure(self.values.at[0], x, m)
        for i in range(m):
            barrier.met[i] |= chosen[i] & (self.values.at[0][i] >= 0)
        return 0

    cdef void draw(self, const Step *step) noexcept nogil:
        """Pack the lanes' ends and chords, and draw their shocks."""
        cdef const int *lanes = self.lanes
        cdef double *z = self.normals.at[0]
        cdef double *out
        cdef const double *column
        cdef int i, j, k, axis, count = self.count, ndim = self.sigma.ndim
        for j in range(self.dim):
            for i in range(count):
                self.ends.at[j][i] = step.end[j][lanes[i]]
                self.chords.at[j][i] = step.end[j][lanes[i]] - step.start[j][lanes[i]]
        for j in range(2 * self.dim):
            memset(self.shocks.at[j], 0, count * sizeof(double))
        for axis in range(2):
            for k in range(self.sigma.noises):
                self.stream.normals(self.stream, z, count)
                for j in range(0 if ndim == 2 else k, self.dim if ndim == 2 else k + 1):
                    out = self.shocks.at[axis * self.dim + j]
                    column = step.sigma[j * self.sigma.noises + k if ndim == 2 else k * ndim]
                    for i in range(count):
                        out[i] += step.root * column[lanes[i]] * z[i]

    cdef void place(self, const Step *step, int offset, bint from_end) noexcept nogil:
        """Put the points that ``weights`` give in ``points``, from ``offset`` on.

        The weights are u or, ``from_end``, those of a move from the step's end. A point at which
        the process cannot be is replaced by that end.
        """
        cdef const double *u0 = self.weights.at[0]
        cdef const double *u1 = self.weights.at[1]
        cdef const double *u2 = self.weights.at[2]
        cdef const double *chord
        cdef const double *end
        cdef const double *first
        cdef const double *second
        cdef double *out
        cdef double back = 0 if from_end else 1, low, high, move, slope, most
        cdef int i, j
        for j in range(self.dim):
            chord, end, out = self.chords.at[j], self.ends.at[j], self.points.at[j] + offset
            first, second = self.shocks.at[j], self.shocks.at[self.dim + j]
            low, high = self.limits.at[0][j], self.limits.at[1][j]
            for i in range(self.count):
                out[i] = ((u0[i] - back) * chord[i] + u1[i] * first[i] + u2[i] * second[i]) / 2
            if step.slope != NULL and not from_end:
                # The bridge is straight in the Lamperti transform; this is its second order.
                for i in range(self.count):
                    move, slope = out[i] + chord[i], step.slope[self.lanes[i]]
                    most = 1 / max(fabs(move), fabs(chord[i]), 1e-150)
                    slope = min(max(slope, -most), most) if slope == slope else 0
                    out[i] += slope / 2 * (move * move - (1 + u0[i]) / 2 * chord[i] * chord[i])
            for i in range(self.count):
                move = end[i] + out[i]
                out[i] = move if (low < move) & (move < high) else end[i]

    cdef int test_by_slope(self, Barrier barrier, const Step *step, int *flat) except -1 nogil:
        """Lists the lanes that turn out to have no slope, and returns their number."""
        cdef int i, axis, k, count = self.count, flats = 0, done = 0
        cdef double **u = self.weights.at
        cdef double *values = self.values.at[0]
        cdef double[SS_MAX_LANES] rises  # of the distance up to the point, if it were linear
        cdef double size, length, share
        cdef bint any_passed = False
        self.draw(step)
        for axis in range(3):
            for k in range(3):
                for i in range(count):
                    u[k][i] = (-NUDGE if k == 0 else NUDGE) if k == axis else 0
            self.place(step, axis * count - done, True)
            if axis == 2 or (axis + 2) * count - done > self.capacity:
                barrier.measure(values + done, self.points.at, (axis + 1) * count - done)
                done = (axis + 1) * count
        for i in range(count):
            size = 0
            for k in range(3):
                u[k][i] = values[k * count + i] - barrier.after[self.lanes[i]]
                size = max(size, fabs(u[k][i]))
            # No slope along the chord, whose ends differ, shows a staircase.
            flat[flats] = self.lanes[i]
            flats += u[0][i] == 0
            if u[0][i] == 0:
                u[0][i], u[1][i], u[2][i], rises[i] = 1, 0, 0, 0
                continue
            u[0][i], u[1][i], u[2][i] = -u[0][i] / size, u[1][i] / size, u[2][i] / size
            length = sqrt(u[0][i] * u[0][i] + u[1][i] * u[1][i] + u[2][i] * u[2][i])
            rises[i] = size * (length - u[0][i]) / NUDGE
            for k in range(3):
                u[k][i] /= length
        self.place(step, 0, False)
        barrier.measure(values, self.points.at, count)
        for i in range(count):
            barrier.met[self.lanes[i]] = values[i] >= 0
            # The point may have passed right through a thin region. Then try its near edge.
            size = -barrier.after[self.lanes[i]] * (1 + NUDGE)
            share = size / rises[i] if values[i] < 0 and size < rises[i] else 0
            u[0][i], u[1][i], u[2][i] = share * (u[0][i] - 1), share * u[1][i], share * u[2][i]
            any_passed |= share > 0
        if any_passed:
            self.place(step, 0, True)
            barrier.measure(values, self.points.at, count)
            for i in range(count):
                barrier.met[self.lanes[i]] |= values[i] >= 0
        return flats

    cdef int test_by_sign(self, Barrier barrier, const Step *step) except -1 nogil:
        cdef int i, k, count = self.count, done = 0
        cdef double **u = self.weights.at
        cdef double *values = self.values.at[0]
        self.draw(step)
        for k in range(6):
            for i in range(count):
                u[0][i] = ALONG if k % 2 else -ALONG
                u[1][i], u[2][i] = ACROSS * COSINES[k], ACROSS * SINES[k]
            self.place(step, k * count - done, False)
            if k == 5 or (k + 2) * count - done > self.capacity:
                barrier.measure(values + done, self.points.at, (k + 1) * count - done)
                done = (k + 1) * count
        for k in range(6):
            for i in range(count):
                barrier.met[self.lanes[i]] |= values[k * count + i] >= 0
        return 0
