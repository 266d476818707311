"""The bounds of a diffusion: those that the user gives, and those that its coefficients imply."""

import math
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.processes._diffusions._scale_function import Coefficients

_USUAL_EDGES = np.array([-1.0, 0.0, 1.0])
_REACHES = np.ldexp(1.0, np.arange(-3, 8))  # of the search, in sizes of the start
_BISECTIONS = 64


def read_bounds(bounds: Any, dim: int) -> Floats | None:
    """A row of lows and one of highs, or None if all are infinite."""
    if bounds is None:
        return None
    pairs = np.array(bounds, dtype=object)
    if pairs.shape not in ((2,), (dim, 2)):
        raise ValueError(
            f"bounds must be a pair (low, high), or one for each of the {dim} coordinate(s), "
            f"with None for no limit; got {bounds!r:.200}"
        )
    filled = [
        [missing if end is None else end for end in np.atleast_1d(ends)]
        for ends, missing in zip(pairs.T, (-math.inf, math.inf), strict=True)
    ]
    limits = _checks.real_array(filled, "bounds", max_ndim=2, finite=False)
    if np.any(limits[0] >= limits[1]):
        raise ValueError(f"bounds must have each low below its high, got {bounds!r:.200}")
    return np.broadcast_to(limits, (2, dim)).copy() if np.isfinite(limits).any() else None


def check_within(bounds: Floats | None, states: Floats, name: str) -> None:
    if bounds is not None and np.any((states < bounds[0]) | (states > bounds[1])):
        raise ValueError(f"{name} must lie within the bounds of the process, got {states}")


def natural_limits(
    coefficients: Coefficients, starts: Floats, root: float, all_bounds: bool
) -> tuple[Floats | None, Floats | None]:
    """In one dimension: the interval on which the coefficients exist, and the bounds in it.

    A bound is a point that the process cannot pass, such as 0 under a square root. Without
    ``all_bounds``, only those count beyond which the coefficients fail. ``root`` is that of dt.
    """
    start = float(starts[0, 0])
    if (first := _tried(coefficients, start)) is None:
        return None, None
    size = abs(start) + math.sqrt(first[1][0]) * root or 1.0
    domain, bounds = np.array([[-math.inf], [math.inf]]), np.array([[-math.inf], [math.inf]])
    for row, outward in enumerate((-1.0, 1.0)):
        usual = _USUAL_EDGES[outward * (_USUAL_EDGES - start) > 0]
        points = outward * np.unique(outward * np.r_[usual, start + outward * size * _REACHES])
        edge = _edge(coefficients, start, points, size)
        if edge is not None and _tried(coefficients, edge + outward * size / 64) is None:
            domain[row] = edge
        candidates = [] if edge is None or not (all_bounds or domain[row] == edge) else [edge]
        if all_bounds:
            candidates += [x for x in usual if edge is None or outward * (edge - x) > 0]
        for point in sorted(candidates, key=lambda x: outward * x):
            is_behind = np.all(outward * (point - starts) >= 0)
            if is_behind and _confines(coefficients, point, -outward * size):
                domain[row] = bounds[row] = point
                break
    return (domain if np.isfinite(domain).any() else None), (
        bounds if np.isfinite(bounds).any() else None
    )


def _tried(coefficients: Coefficients, x: Floats | float) -> tuple[Floats, Floats] | None:
    """None if the user's functions fail there, in whatever way: no path need ever go there."""
    try:
        with np.errstate(all="ignore"):
            return coefficients(np.atleast_1d(x))
    except Exception:
        return None


def _edge(coefficients: Coefficients, start: float, points: Floats, size: float) -> float | None:
    """Where the coefficients first fail, on the way from the start through the points."""
    if _tried(coefficients, points) is not None:
        return None
    good = start
    for bad in points.tolist():
        if _tried(coefficients, bad) is None:
            break
        good = bad
    else:
        return None
    ends = good, bad
    for _ in range(_BISECTIONS):
        middle = good / 2 + bad / 2
        good, bad = (good, middle) if _tried(coefficients, middle) is None else (middle, bad)
    return next((end for end in ends if abs(end - good) < 1e-14 * size), good)


def _confines(coefficients: Coefficients, point: float, inward: float) -> bool:
    """Whether sigma vanishes there as a root does, or the drift repels as a Bessel process's."""
    distance = inward / 2**26
    if (found := _tried(coefficients, point + distance * np.array([1.0, 4.0]))) is None:
        return False
    drift, variance = found
    if not variance[0] > 0:
        return False
    growth, push = variance[1] / variance[0], drift * distance * [1, 4] / variance[0]
    if growth < 1.1:
        return bool(push.min() > 0.499 and push[1] < 2 * push[0])  # a mere steep drift gives 4
    return bool(growth < 12 and push[0] > -1e-3)
