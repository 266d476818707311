"""Integrands with known values, for the benchmarks of `expectation` and `integrate`."""

import numpy as np

BRIDGE_SIDES = np.array([1.0, 2.0, 3.0, 1.0, 2.0])
BRIDGE = 1339 / 1440


def shortest(a, b, c, d, e):
    return np.minimum(np.minimum(a + d, b + e), c + np.minimum(a + e, b + d))


def bridge(x):
    return shortest(*x.T)


def bridge_conditioned(x):
    """The mean of the bridge network given its last three edges."""
    c, d, e = x.T
    first, second = np.minimum(d, c + e), np.minimum(e, c + d)
    cubes = [np.maximum(shift + first - second, 0) ** 3 for shift in (1, 0, -1)]
    return first + 0.5 - (cubes[0] - cubes[1] - cubes[2]) / 12
