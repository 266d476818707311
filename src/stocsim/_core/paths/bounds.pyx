"""Steps near the bounds of a diffusion, where a Gaussian step is wrong however short it is.

At a distance y from a bound, sigma goes as y^b, and the drift as q sigma^2 / y plus a tamer rest.
Without the rest, the square of the Lamperti transform y / ((1 - b) sigma) is a squared Bessel
process of dimension 1 + (2q - b) / (1 - b), whose steps are drawn exactly. It reaches the bound
only if that dimension is below 2, and then leaves again only if it is above 0. So the coefficients
themselves decide whether a bound reflects, absorbs or is never met. b and q are read from their
values at two points very near the bound.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, nextafter, sqrt
from libc.string cimport memcpy, memset

cdef extern from "simd/elementary.h" nogil:
    double ss_exp(double)
    double ss_log(double)

cdef double DEPTH = 4  # of a bound's layer, in standard deviations of a step


cdef class Bounds:
    """``drift`` and ``sigma`` are its own. A step calls ``survey`` before and ``settle`` after.

    ``shocks`` must hold the step's noise in between. Afterwards ``touched`` marks the lanes that
    met a bound, and ``contacts`` holds their ends with those coordinates on it.
    """

    def __init__(self, limits, Coefficient drift not None, Sigma sigma not None, int capacity):
        cdef int dim = sigma.dim
        self.drift, self.sigma, self.dim = drift, sigma, dim
        self.limits = Columns(2, dim)
        self.limits.array[:] = limits
        self.low, self.high = self.limits.at[0], self.limits.at[1]
        self.sides, self.variances, self.drifts, self.shocks, self.contacts = [
            Columns(dim, capacity) for _ in range(5)
        ]
        self.near, self.near_drifts, self.near_variances = [
            Columns(2 * dim, capacity) for _ in range(3)
        ]

    cdef int survey(
        self, double *t, double **x, double **drift, double **sigma, int m, double dt
    ) except -1 nogil:
        """Set ``sides`` to 1 in the layer of the low bound, -1 in that of the high, and else 0."""
        cdef double *side
        cdef double *variance
        cdef double **values
        cdef double low, high, y, inward, scale
        cdef int i, j, k, count = 0
        for j in range(self.dim):
            side, variance = self.sides.at[j], self.variances.at[j]
            low, high = self.low[j], self.high[j]
            memset(side, 0, m * sizeof(double))
            if low == -INFINITY and high == INFINITY:
                continue
            self.sigma.variances(variance, sigma, j, m)
            for i in range(m):
                inward = 1 if x[j][i] - low <= high - x[j][i] else -1
                y = min(x[j][i] - low, high - x[j][i])
                if y * y <= DEPTH * DEPTH * dt * variance[i] or y < -2 * dt * inward * drift[j][i]:
                    side[i], count = inward, count + 1
        self.in_layers = count
        if not count:
            return 0
        for j in range(self.dim):
            memcpy(self.drifts.at[j], drift[j], m * sizeof(double))
            memset(self.shocks.at[j], 0, m * sizeof(double))
            for i in range(m):
                self.near.at[j][i] = self.near.at[self.dim + j][i] = x[j][i]
                if inward := self.sides.at[j][i]:
                    low = self.low[j] if inward > 0 else self.high[j]
                    scale = fabs(x[j][i] - low) + sqrt(dt * self.variances.at[j][i])
                    scale = min(scale or dt * fabs(drift[j][i]), self.high[j] - self.low[j])
                    y = max(scale / 65536, fabs(low) / 68719476736.0, 1e-100)
                    self.near.at[j][i] = low + inward * y
                    self.near.at[self.dim + j][i] = low + 4 * inward * y
        for k in range(2):
            values = self.drift.at(t, self.near.at + k * self.dim, m)
            for j in range(self.dim):
                memcpy(self.near_drifts.at[k * self.dim + j], values[j], m * sizeof(double))
            values = self.sigma.at(t, self.near.at + k * self.dim, m)
            for j in range(self.dim):
                self.sigma.variances(self.near_variances.at[k * self.dim + j], values, j, m)
        return 0

    cdef int settle(self, double **start, double **x, int m, double dt) noexcept nogil:
        """Redo the steps in the layers. Returns how many others had to be mirrored back inside."""
        cdef Layer layer
        cdef double low, high, inward, bound, y, end
        cdef bint touched
        cdef int i, j, k, strays = 0
        memset(self.touched, 0, m)
        for j in range(self.dim):
            low, high = self.low[j], self.high[j]
            for i in range(m if low > -INFINITY or high < INFINITY else 0):
                end, touched = x[j][i], False
                if inward := self.sides.at[j][i]:
                    bound = low if inward > 0 else high
                    layer.distance[0] = fabs(start[j][i] - bound)
                    layer.drift[0] = inward * self.drifts.at[j][i]
                    layer.variance[0] = self.variances.at[j][i]
                    for k in range(2):
                        layer.distance[k + 1] = fabs(self.near.at[k * self.dim + j][i] - bound)
                        layer.drift[k + 1] = inward * self.near_drifts.at[k * self.dim + j][i]
                        layer.variance[k + 1] = self.near_variances.at[k * self.dim + j][i]
                    y = step_in_layer(
                        self, &layer, inward * (end - bound), inward * self.shocks.at[j][i], dt,
                        &touched,
                    )
                    end = bound + inward * y
                    if end == bound and not touched:
                        end = nextafter(bound, inward * INFINITY) if bound else inward * DBL_MIN
                elif low < end < high:
                    self.contacts.at[j][i] = end
                    continue
                if not low <= end <= high or (not inward and (end == low or end == high)):
                    end, strays = 2 * (low if end <= low else high) - end, strays + 1
                    end = end if low < end < high else start[j][i]
                x[j][i] = end
                self.contacts.at[j][i] = bound if touched else end
                self.touched[i] |= touched
            if low == -INFINITY and high == INFINITY:
                memcpy(self.contacts.at[j], x[j], m * sizeof(double))
        return strays

    cdef double normal(self) noexcept nogil:
        if self.normals_left == 0:
            self.stream.normals(self.stream, self.normals, POOL)
            self.normals_left = POOL
        self.normals_left -= 1
        return self.normals[self.normals_left]

    cdef double exponential(self) noexcept nogil:
        if self.exponentials_left == 0:
            self.stream.exponentials(self.stream, self.exponentials, POOL)
            self.exponentials_left = POOL
        self.exponentials_left -= 1
        return self.exponentials[self.exponentials_left]


cdef double step_in_layer(
    Bounds self, const Layer *layer, double gaussian, double shock, double dt, bint *touched
) noexcept nogil:
    """The distance after a step, which would be ``gaussian`` without the bound.

    ``shock`` is sigma times the step's normal variates, which other coordinates may share.
    """
    cdef double y = layer.distance[0], variance = layer.variance[0]
    cdef double z = shock / sqrt(variance) if variance > 0 else self.normal()
    if not layer.variance[1] > 0:  # no noise: the path stops at the bound
        touched[0] = gaussian <= 0
        return max(gaussian, 0)

    cdef double b = exponent(layer.variance[2] / layer.variance[1])
    cdef double q = layer.drift[1] * layer.distance[1] / layer.variance[1]
    cdef double q_farther = layer.drift[2] * layer.distance[2] / layer.variance[2]
    cdef bint overwhelms = fabs(q) > 1.5 * fabs(q_farther)  # the drift, at the bound
    cdef bint repels = overwhelms and q > 0, attracts = overwhelms and q < 0
    if overwhelms or fabs(q_farther) > 1.5 * fabs(q) or b > 0.9:
        q = 0
    cdef double lowest
    if b == 0 and q == 0 and not overwhelms:
        # Skorokhod's reflection, by the least value of the bridge to the Gaussian end.
        lowest = (gaussian - y) * (gaussian - y) + 2 * self.exponential() * variance * dt
        lowest = (y + gaussian - sqrt(lowest)) / 2
        touched[0] = lowest <= 0
        return gaussian - min(lowest, 0)

    cdef int k = y < layer.distance[1]  # the point that sigma is taken from
    cdef double rest = layer.drift[k] - q * layer.variance[k] / layer.distance[k]
    cdef double rate = rest * dt / layer.distance[k], growth
    if b == 0.5 and not overwhelms:
        # The rest is then in proportion to y, and only changes the Bessel process's time.
        rate = min(max(rate, -50), 2)
        growth = ss_exp(rate)
        y, dt = y * growth, dt * ((growth - 1) / rate if fabs(rate) > 1e-6 else 1)
    elif attracts and y + rest * dt <= 0:
        touched[0] = True
        return 0
    elif overwhelms or (rest >= 0 and not k):
        y += rest * dt
    else:
        y *= ss_exp(min(rate, 2))
    if b > 0.9:  # geometric Brownian motion
        variance = layer.variance[k] * dt / layer.distance[k] / layer.distance[k]
        return y * ss_exp(sqrt(variance) * z - variance / 2)

    cdef double unit = layer.distance[k] / (1 - b)
    unit *= unit / (layer.variance[k] * dt)
    cdef double square = unit * power(y / layer.distance[k], 2 * (1 - b))
    cdef double dimension = 1 + (2 * q - b) / (1 - b)
    square = squared_bessel(self, dimension, square, z, touched)
    touched[0] &= not repels
    return layer.distance[k] * power(square / unit, 0.5 / (1 - b))


cdef double squared_bessel(
    Bounds self, double dimension, double start, double z, bint *touched
) noexcept nogil:
    """After a unit of time. It first meets 0 at the time start / (2 G), with G a gamma variate.

    If that is later, the end is a noncentral chi-square of two degrees of freedom.
    """
    cdef double spent, other
    if dimension > 2 - 1e-4:  # the slack is for the rounding of q at Feller's limit
        z += sqrt(start)
        return z * z + 2 * gamma(self, (dimension - 1) / 2)
    spent = 2 * gamma(self, 1 - dimension / 2)
    if spent < start:
        z, other = z + sqrt(start - spent), self.normal()
        return z * z + other * other
    touched[0] = True
    if dimension <= 0:
        return 0
    return 2 * gamma(self, dimension / 2) * (1 - start / spent if start > 0 else 1)


cdef double gamma(Bounds self, double shape) noexcept nogil:
    """By the method of Marsaglia and Tsang."""
    cdef double d = shape + (shape < 1) - 1.0 / 3, c = 1 / sqrt(9 * d), z, v, e
    if shape == 1:
        return self.exponential()
    while not self.stream.stuck:
        z, e = self.normal(), self.exponential()
        v = 1 + c * z
        v, z = v * v * v, z * z
        if v > 0 and ((1 + e) * (1 - 0.0331 * z * z) > 1 or -e < z / 2 + d * (1 - v + ss_log(v))):
            return d * v * (ss_exp(-self.exponential() / shape) if shape < 1 else 1)
    return shape


cdef inline double exponent(double ratio) noexcept nogil:
    """Of sigma, from the ratio of its squares at distances 4 and 1."""
    if fabs(ratio - 1) < 0.02:
        return 0
    return 0.5 if fabs(ratio - 4) < 0.02 else ss_log(ratio) / ss_log(16)


cdef inline double power(double base, double exponent) noexcept nogil:
    return base if exponent == 1 else ss_exp(exponent * ss_log(base))
