"""Star discrepancy: the largest gap between the volume of a box [0, y) and its share of points."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats, Ints

_MOST_IN_A_PLANE = 2**16
_MOST_GRID_AXES = 20
_SEARCH_WORK = 2**22  # coordinates that the local search may look at in each of its passes


def star_discrepancy(points: ArrayLike) -> float:
    """The exact star discrepancy of points in one or two dimensions.

    Parameters
    ----------
    points : array_like of shape (n,), (n, 1) or (n, 2)
        In the unit cube. Two dimensions take time proportional to ``n**2``, and ``n`` is then at
        most 65,536.

    Examples
    --------
    >>> import stocsim as ss
    >>> ss.qmc.star_discrepancy([0.125, 0.375, 0.625, 0.875])
    0.125
    """
    x = _check_points(points)
    n, d = x.shape
    if d > 2 or (d == 2 and n > _MOST_IN_A_PLANE):
        raise ValueError(
            f"points has shape {x.shape}, and the exact value needs one dimension, or two and at "
            f"most {_MOST_IN_A_PLANE:,} points; use star_discrepancy_bounds"
        )
    if d == 1:
        return float(0.5 / n + np.abs(np.sort(x[:, 0]) - (np.arange(n) + 0.5) / n).max())
    return _sweep(x, [_breaks(column, n + 1) for column in x.T])[0]


def star_discrepancy_bounds(points: ArrayLike, *, cells: int = 2**22) -> tuple[float, float]:
    """A lower and an upper bound on the star discrepancy, both certain, in any dimension.

    Parameters
    ----------
    points : array_like of shape (n,) or (n, d)
        In the unit cube.
    cells : int
        The size of the grid that brackets every box [1]_, at most 2**28. Time is proportional to
        it. The bounds meet if ``(n + 1)**d <= cells``. Otherwise they are up to about
        ``d / cells**(1 / d)`` apart, so the upper one says little beyond six dimensions, and is
        1 beyond twenty. A local search improves the lower one.

    References
    ----------
    .. [1] E. Thiemard, "Computing bounds for the star discrepancy", Computing 65 (2000), 169-186.
    """
    x = _check_points(points)
    cells = _checks.count(cells, "cells", most=2**28)
    d = x.shape[1]
    if d == 1:
        return (star_discrepancy(x),) * 2
    lower, upper = 0.0, 1.0
    if d <= _MOST_GRID_AXES:
        side = int(cells ** (1 / d) + 1e-9)
        lower, upper = _sweep(x, [_breaks(column, side) for column in x.T])
    if lower < upper:
        lower = max(lower, _search(x))
    return lower, max(lower, upper)


def _check_points(points: ArrayLike) -> Floats:
    x = _checks.real_array(points, "points", max_ndim=2)
    if x.min() < 0 or x.max() > 1:
        raise ValueError(f"points must lie in [0, 1], got values from {x.min()} to {x.max()}")
    return x if x.ndim == 2 else x.reshape(-1, 1)


def _breaks(column: Floats, cells: int) -> Floats:
    exact = np.union1d(column, [0, 1])
    return exact if len(exact) <= cells + 1 else np.linspace(0, 1, cells + 1)


def _sweep(x: Floats, breaks: list[Floats]) -> tuple[float, float]:
    """Bounds from a grid, one slab of the first axis at a time.

    A box whose corner lies in the cell from a to b has a volume between those of a and b, and a
    count between those of the closed box at a and the open box at b. Those counts are equal when
    every coordinate is a break.
    """
    n = len(x)
    x = x[(x < 1).all(axis=1)]
    closed, opened = (
        np.column_stack([np.searchsorted(b, c, side) for b, c in zip(breaks, x.T, strict=True)])
        for side in ("left", "right")
    )
    opened -= 1
    shape = [len(b) - 1 for b in breaks]
    near = functools.reduce(np.multiply.outer, [b[:-1] for b in breaks[1:]]) * n
    far = functools.reduce(np.multiply.outer, [b[1:] for b in breaks[1:]]) * n
    is_exact = np.array_equal(closed, opened)
    most = _Counts(opened, shape)
    fewest = most if is_exact else _Counts(closed, shape)
    lower = upper = 0.0
    for i in range(shape[0]):
        least_volume, most_volume = near * breaks[0][i], far * breaks[0][i + 1]
        most.add_slab(i)
        if not is_exact:
            fewest.add_slab(i)
            upper = max(
                upper, (most_volume - fewest.table).max(), (most.table - least_volume).max()
            )
        lower = max(lower, (most_volume - most.table).max(), (fewest.table - least_volume).max())
    return float(lower / n), float(max(lower, upper) / n)


class _Counts:
    """For each cell of the current slab, the number of points with no greater cell index."""

    def __init__(self, cells: Ints, shape: list[int]) -> None:
        cells = cells[(cells < shape).all(axis=1)]
        self._cells = cells[np.argsort(cells[:, 0])]
        self._starts = np.searchsorted(self._cells[:, 0], np.arange(shape[0] + 1))
        self.table = np.zeros(shape[1:])

    def add_slab(self, i: int) -> None:
        cells = self._cells[self._starts[i] : self._starts[i + 1], 1:]
        if len(cells) <= 16:
            for cell in cells:
                self.table[tuple(slice(start, None) for start in cell)] += 1
            return
        added = np.zeros_like(self.table)
        np.add.at(added, tuple(cells.T), 1)
        for axis in range(added.ndim):
            np.cumsum(added, axis, out=added)
        self.table += added


def _search(x: Floats) -> float:
    """The largest gap found by moving one side of a box at a time to its best place."""
    n, d = x.shape
    starts = x[:: max(1, n // max(1, min(16, _SEARCH_WORK // x.size, 1024 // d)))]
    corners = [np.ones(d), *(1 - (1 - start) / max(1, d / 2) for start in starts)]
    return max(_climb(x, corner.copy(), sign) for corner in corners for sign in (1, -1))


def _climb(x: Floats, corner: Floats, sign: int) -> float:
    # Closed boxes for an excess of points (sign 1), and open ones for a lack of them.
    n, d = x.shape
    x = x[(x < 1).all(axis=1)]
    is_outside: Any = np.greater if sign > 0 else np.greater_equal
    misses = is_outside(x, corner).sum(axis=1)
    best = 0.0
    for j in list(range(d)) * 3:
        misses -= is_outside(x[:, j], corner[j])
        inside = np.sort(x[misses == 0, j])
        sides = np.append(inside, 1.0)
        shares = np.searchsorted(inside, sides, "right" if sign > 0 else "left") / n
        corner[j] = 1
        gaps = sign * (shares - corner.prod() * sides)
        corner[j], best = sides[gaps.argmax()], max(best, float(gaps.max()))
        misses += is_outside(x[:, j], corner[j])
    return best
