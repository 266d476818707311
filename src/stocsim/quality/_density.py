"""The distribution function of an unnormalised density, at the points of a sample."""

from collections.abc import Callable

import numpy as np

from stocsim._typing import Floats

# Lobatto's rule on [0, 1]. It has nodes at both ends, so no jump of the density goes unseen.
_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_TOLERANCE = 1e-9  # on each panel, as a share of the whole integral
_MOST_HALVINGS = 200
_MOST_SPLIT_PANELS = 10**6
_BATCH = 2**16
# Beyond the sample, in units of its range: panels 1% wide, to find modes it missed, then doubling.
_OUTWARD = np.concatenate([np.geomspace(1e-3, 1e6, 2100), 1e6 * 2.0 ** np.arange(1, 300)])


def cdf_of_density(
    density: Callable[[Floats], Floats], x: Floats, lower: float, upper: float, name: str
) -> Floats:
    """At the sorted points x, which lie in ``[lower, upper]``. ``name`` is for errors."""
    span = x[-1] - x[0] or max(abs(x[0]), 1.0)
    knots = np.concatenate(
        [x, np.linspace(x[0], x[-1], 2000), x[0] - span * _OUTWARD, x[-1] + span * _OUTWARD]
    )
    knots = np.unique(np.clip(knots[np.abs(knots) < 1e300], lower, upper))

    def checked(points: Floats) -> Floats:
        heights = density(points)
        # Formulas overflow far out in a tail, and may be undefined at a pole or an end.
        excused = np.isposinf(heights) & (x[0] - span <= points) & (points <= x[-1] + span)
        excused |= np.isnan(heights) & ((points < x[0] - span) | (points > x[-1] + span))
        excused |= np.isnan(heights) & ((points == lower) | (points == upper))
        if (wrong := ~(np.isfinite(heights) & (heights >= 0) | excused)).any():
            i = np.flatnonzero(wrong)[np.argmin(np.abs(points[wrong] - x[0]))]
            raise ValueError(
                f"{name} gives a density of {heights[i]} at {points[i]:g}; if it is meant to be "
                "zero there, pass support=(lower, upper)"
            )
        return np.where(excused, 0.0, heights)

    masses = _integrate(checked, knots[:-1], knots[1:], name)
    total = masses.sum()
    if total == 0:
        return np.zeros(len(x))
    ends = masses[0] * (knots[0] > lower) + masses[-1] * (knots[-1] < upper)
    if not ends <= 1e-6 * total < np.inf:
        raise ValueError(f"{name} has no finite integral on ({lower}, {upper}); check support")
    return np.concatenate([[0], np.cumsum(masses) / total])[np.searchsorted(knots, x)]


def _lobatto(density: Callable[[Floats], Floats], left: Floats, right: Floats) -> Floats:
    parts = []
    for i in range(0, len(left), _BATCH):
        start, end = left[i : i + _BATCH, None], right[i : i + _BATCH, None]
        points = np.minimum(start + (end - start) * _NODES, end)
        parts.append((end - start) * density(points.ravel()).reshape(points.shape) @ _WEIGHTS)
    return np.concatenate(parts)


def _integrate(
    density: Callable[[Floats], Floats], left: Floats, right: Floats, name: str
) -> Floats:
    """Over each panel, halving those whose halves do not add up to the whole."""
    whole = _lobatto(density, left, right)
    masses, owner = whole.copy(), np.arange(len(left))
    for _ in range(_MOST_HALVINGS):
        middle = left + (right - left) / 2
        first, second = _lobatto(density, left, middle), _lobatto(density, middle, right)
        change = first + second - whole
        np.add.at(masses, owner, change)
        rough = np.abs(change) > _TOLERANCE * masses.sum()
        if not rough.any():
            return np.maximum(masses, 0)
        if np.count_nonzero(rough) > _MOST_SPLIT_PANELS:
            break
        left, right = np.r_[left[rough], middle[rough]], np.r_[middle[rough], right[rough]]
        whole, owner = np.r_[first[rough], second[rough]], np.tile(owner[rough], 2)
    raise ValueError(
        f"the integral of {name} does not converge near {left[np.argmax(np.abs(whole))]:g}"
    )
