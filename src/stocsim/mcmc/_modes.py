"""A search for separate modes: climb from scattered points, and look for valleys between the ends.

It only proposes. Whatever it finds or misses, the kernels that use it keep their target.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._core.mcmc.linalg import cholesky, invert_lower, product
from stocsim._typing import Floats
from stocsim.mcmc._kernels._landscape import Heights

MOST_COORDINATES = 256  # a sweep of each climber holds 2 k points of k coordinates
_MOST_CORRELATED = 64  # coordinates, up to which the whole curvature of a mode is measured
_ROUNDS, _SWEEPS, _POLISHES, _FRUITLESS = 4, 6, 8, 2
_PICKED = 12  # climbers from the crowd, in each round
_LENGTHS = np.array([2.0, 1.0, 0.5, 0.2, 0.05])  # of Newton's step
_ALONG = np.array([0.0, 0.04, 0.12, 0.24, 0.37, 0.5, 0.63, 0.76, 0.88, 0.96, 1.0])  # a line
_VALLEY, _LOWER = 1.0, 2.0  # in log density: a depth, and a gap at which a climb must go on


@dataclass(frozen=True)
class Mode:
    """A normal approximation, with its lower Cholesky factor."""

    centre: Floats
    root: Floats
    height: float
    is_home: bool  # whether the caller's own points were in it

    @property
    def log_mass(self) -> float:
        return self.height + log_volume(self.root)


def log_volume(root: Floats) -> float:
    return float(elementary.log(root.diagonal()).sum())


def find_modes(
    heights: Heights, anchors: Floats, root: Floats, starts: Floats, crowd: Floats, most: int
) -> list[Mode]:
    """At most about ``most`` modes, the heaviest first, or none unless there are two.

    ``anchors`` are points of the target, and ``root`` is a factor of its covariance about them.
    Every one of the ``starts`` climbs. The points of the ``crowd`` cost two evaluations each, and
    climb only if the way to every known mode leads downhill.
    """
    with np.errstate(all="ignore"):
        homes = known = fresh = _distinct(heights, anchors)
        levels = heights(crowd)
        order = np.argsort(-levels, kind="stable")[: np.count_nonzero(levels > -math.inf)]
        crowd, levels = crowd[order], levels[order]
        found: list[Mode] = []
        for _ in range(_ROUNDS):
            for point in fresh:
                falls = heights(crowd + 0.03 * (point - crowd)) < levels
                crowd, levels = crowd[falls], levels[falls]
            starts = np.concatenate([starts, crowd[:_PICKED]])
            new = _new_modes(heights, starts, root, known, most - len(found))
            if not new:
                break
            found, fresh = found + new, np.array([mode.centre for mode in new])
            known, starts = np.concatenate([known, fresh]), starts[:0]
            crowd, levels = crowd[_PICKED:], levels[_PICKED:]
        if len(known) < 2:
            return []
        modes: list[Mode] = []
        for mode in [*(_polish(heights, point, root.T, None) for point in homes), *found]:
            if mode and all(_parted(heights, mode.centre[None], m.centre)[0] for m in modes):
                modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.log_mass) if len(modes) > 1 else []


def _parted(heights: Heights, points: Floats, others: Floats) -> NDArray[np.bool_]:
    """Whether a valley lies on the line from each point to its other."""
    lines = points + _ALONG[:, None, None] * (others - points)
    profile = heights(lines.reshape(-1, points.shape[1])).reshape(len(_ALONG), -1)
    rims = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return np.asarray((profile < rims - _VALLEY).any(axis=0))


def _distinct(heights: Heights, points: Floats) -> Floats:
    """The highest of those that no valley parts."""
    kept, points = [], points[np.argsort(-heights(points), kind="stable")]
    while len(points):
        kept.append(points[0])
        points = points[1:][_parted(heights, points[1:], points[0])]
    return np.array(kept)


def _new_modes(
    heights: Heights, starts: Floats, root: Floats, known: Floats, most: int
) -> list[Mode]:
    ends, axes = _climb(heights, starts, root, known)
    found: list[Mode] = []
    fruitless = 0
    while len(ends) and len(found) < most and fruitless < _FRUITLESS:
        if mode := _polish(heights, ends[0], axes[0], known):
            found.append(mode)
            known = np.concatenate([known, mode.centre[None]])
        else:
            fruitless += 1
        apart = _parted(heights, ends[1:], mode.centre if mode else ends[0])
        ends, axes = ends[1:][apart], axes[1:][apart]
    return found


def _climb(heights: Heights, points: Floats, root: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The ends, highest first, that a valley parts from every known point; and their axes.

    The known points climb too, since a ridge may bend between one of them and its own summit.
    """
    count, whiten = len(known), invert_lower(root).T
    points = np.concatenate([known, points])
    levels = heights(points)
    goes_on = (levels > -math.inf) | (np.arange(len(points)) < count)
    axes = np.tile(root.T, (len(points), 1, 1))
    for _ in range(_SWEEPS):
        points, levels, axes = points[goes_on], levels[goes_on], axes[goes_on]
        if len(points) == count:
            break
        points, levels, axes = _ascend(heights, points, levels, axes)
        scores = product(points, whiten)
        gaps = scores[:, None] - scores[:count]
        nearest = (gaps * gaps).sum(axis=2).argmin(axis=1)
        goes_on = (levels < levels[nearest] - _LOWER) | (np.arange(len(points)) < count)
        goes_on[~goes_on] = _parted(heights, points[~goes_on], points[nearest[~goes_on]])
    chosen = count + np.argsort(-levels[count:], kind="stable")
    for point in (*known, *points[:count]):
        if len(chosen):
            chosen = chosen[_parted(heights, points[chosen], point)]
    return points[chosen], axes[chosen]


def _ascend(
    heights: Heights, points: Floats, levels: Floats, axes: Floats
) -> tuple[Floats, Floats, Floats]:
    """One Newton step for each point, as if the rows of its ``axes`` were independent directions.

    Each axis is also rescaled towards the deviation of the target along it.
    """
    count, k = points.shape
    probes = points[:, None] + np.concatenate([axes, -axes], axis=1)
    probed = heights(probes.reshape(-1, k)).reshape(count, 2 * k)
    up, down = probed[:, :k] - levels[:, None], probed[:, k:] - levels[:, None]
    bend = -(up + down)
    is_concave = (bend > 1e-9) & (bend < math.inf)
    uphill = np.where(np.maximum(up, down) > 0, np.where(up > down, 2.0, -2.0), 0)
    steps = np.clip(np.where(is_concave, (up - down) / (2 * bend), uphill), -1e3, 1e3)
    trials = points[:, None] + _LENGTHS[:, None] * (steps[:, :, None] * axes).sum(axis=1)[:, None]
    rows, best = np.arange(count), probed.argmax(axis=1)
    tried = np.column_stack(
        [levels, probed[rows, best], heights(trials.reshape(-1, k)).reshape(count, -1)]
    )
    trials = np.concatenate([points[:, None], probes[rows, best][:, None], trials], axis=1)
    best = tried.argmax(axis=1)
    growth = np.where(is_concave, 1 / np.sqrt(bend), np.where(bend == math.inf, 0.5, 2))
    return trials[rows, best], tried[rows, best], axes * np.clip(growth, 1 / 8, 4)[:, :, None]


def _polish(heights: Heights, point: Floats, axes: Floats, others: Floats | None) -> Mode | None:
    """Without ``others``, the mode of one of the caller's points. With them, None if the climb
    joins one of them, or does not end."""
    k, points, stack = len(point), point[None], axes[None]
    levels, is_home = heights(points), others is None
    for attempt in range(_POLISHES):
        before = levels[0]
        if (attempt or not is_home) and 1 < k <= _MOST_CORRELATED:
            stack = _decorrelated(heights, points[0], levels[0], stack[0])[None]
        for _ in range(3):
            points, levels, stack = _ascend(heights, points, levels, stack)
        if others is not None and not _parted(heights, others, points[0]).all():
            return None
        if has_ended := attempt and levels[0] - before < 0.05:
            break
    root = cholesky(np.zeros((k, k)), np.ascontiguousarray(stack[0].T))
    if root is None or not (has_ended or is_home):
        return None
    return Mode(points[0], root, float(levels[0]), is_home)


def _decorrelated(heights: Heights, point: Floats, level: float, axes: Floats) -> Floats:
    """Axes in which the Hessian is minus the identity, if it is negative definite."""
    k, step = len(point), 0.25
    i, j = np.tril_indices(k)
    offsets = step * (axes[i] + (i != j)[:, None] * axes[j])
    bends = np.zeros((k, k))
    bends[i, j] = (2 * level - heights(point + offsets) - heights(point - offsets)) / (step * step)
    own = bends.diagonal().copy()
    bends[i, j] = np.where(i == j, own[i], (bends[i, j] - own[i] - own[j]) / 2)
    root = cholesky(bends, np.empty((k, 0)))
    return axes if root is None else product(invert_lower(root), axes)
