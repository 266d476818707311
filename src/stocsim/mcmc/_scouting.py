"""Late in warm-up, scouts scatter from the chains to look for other modes.

Chains that share a start would otherwise agree on one mode, and pass every test. Under tempering,
the chains then jump between the modes found. Otherwise some are moved to each mode that matters,
where R-hat sees them. Scattering the chains themselves would miss more modes, and leave some chains
in modes of no weight.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stocsim._core import elementary
from stocsim._core.mcmc.chart import from_free, to_free
from stocsim._core.mcmc.linalg import cholesky, invert_lower, product
from stocsim._typing import Floats
from stocsim.mcmc._kernels._base import Arrays, Part, common_density
from stocsim.mcmc._kernels._landscape import forgiving, in_free_coordinates
from stocsim.mcmc._modes import MOST_COORDINATES, Mode, find_modes, log_volume
from stocsim.mcmc._segments import Segment, SegmentResult
from stocsim.runtime._runner import Block

_RADII = np.array([3.0, 6.0, 10.0, 20.0, 40.0])  # of pairs of climbers, in deviations
_REACHES = np.array([3.5, 5.0, 7.0, 10.0, 15.0])  # of the crowd's points on rays
_FARTHEST_BOUNDED = 10.0  # in a free coordinate, which is a logarithm
_ANCHORS = 8
_CROWD_SHARE, _MOST_CROWD = 1 / 16, 2**21  # of the steps of warm-up; and values in all
_MOST_MODES = 16
# Logs of shares of the mass: worth a jump, worth a chain, and worth a warning if never visited.
_JUMPED_TO, _MOVED_TO, _MISSED = -12.0, -7.0, -4.6


def can_scout(parts: Sequence[Part], dim: int) -> bool:
    """The density must be the whole target, and defined between the points that chains visit."""
    are_tuned = all(part.update._adapt for part in parts)
    return are_tuned and dim <= MOST_COORDINATES and common_density(parts) is not None


@dataclass(frozen=True, kw_only=True)
class ScoutingSegment(Segment):
    """The scouts draw after the first group of chains, whose draws they leave as they were."""

    limits: Floats

    def __call__(self, block: Block) -> SegmentResult:
        result = super().__call__(block)
        if block.index == 0:
            # The density need only work near the chains, and on batches like theirs.
            with contextlib.suppress(TypeError, ValueError):
                result.modes = self._scout(block)
        return result

    def _scout(self, block: Block) -> Arrays:
        at, dim, rng = self.position, len(self.limits), block.rng
        density = forgiving(self.parts[0].update._log_density, dim, block.watch)
        heights, root = in_free_coordinates(density, self.limits), self._root()
        states = to_free(at.points.reshape(-1, dim), self.limits)
        anchors = states[: min(at.points.shape[1], _ANCHORS)]
        centre = anchors[0]
        farthest = np.where(np.isfinite(self.limits).any(axis=1), _FARTHEST_BOUNDED, math.inf)

        def offsets(radii: Floats) -> Floats:
            normals = radii[:, None] * rng.standard_normal((len(radii), dim))
            return np.clip(product(normals, root.T), -farthest, farthest)

        pairs = offsets(_RADII)
        # A change of sign is the commonest symmetry, and a start often lies between two modes.
        starts = [centre + pairs, centre - pairs, -centre[None]]
        origin = centre if at.origin is None else to_free(at.origin[None], self.limits)[0]
        starts.append(np.array([origin, 2 * origin - centre]))
        if len(at.points) > 1:
            starts.append(states[rng.integers(len(states), size=_ANCHORS)])
        size = min(math.ceil(_CROWD_SHARE * len(states) * at.warmup), _MOST_CROWD // dim)
        crowd = offsets(2 * elementary.exp(3 * rng.random(size)))
        crowd += np.where(np.arange(size)[:, None] % 2, centre, origin)
        # Random directions seldom come near one in which one coordinate changes, or all alike.
        deviations = np.sqrt((root * root).sum(axis=1))
        rays = np.vstack([np.diag(deviations), deviations]) * _REACHES[:, None, None]
        rays = np.clip(np.concatenate([*rays, *-rays]), -farthest, farthest)
        crowd = np.concatenate([crowd, centre + rays])
        modes = find_modes(heights, anchors, root, np.concatenate(starts), crowd, _MOST_MODES)
        if not modes:
            return {}
        # A normal approximation can understate the chains' own mode, as in a funnel.
        own = float(np.median(heights(anchors))) + dim / 2 + log_volume(root)
        return _worth_keeping(modes, own if len(at.points) == 1 else -math.inf)

    def _root(self) -> Floats:
        """A lower factor of the covariance, as far as the updates know it."""
        root = np.zeros((len(self.limits),) * 2)
        for part, tuning in zip(self.parts, self.position.tunings, strict=True):
            spread = part.update._spread(tuning)
            root[part.block] = 0
            root[np.ix_(part.block, part.block)] = spread if len(spread) > 1 else np.diag(spread[0])
        factor = cholesky(np.zeros_like(root), root)
        return np.diag(np.abs(root).max(axis=1)) if factor is None else factor


def _worth_keeping(modes: list[Mode], own: float) -> Arrays:
    total = max(modes[0].log_mass, own)
    modes = [mode for mode in modes if mode.is_home or mode.log_mass - total > _JUMPED_TO]
    if len(modes) < 2:
        return {}
    return {
        "centres": np.array([mode.centre for mode in modes]),
        "roots": np.array([mode.root for mode in modes]),
        "log_shares": np.array([mode.log_mass - total for mode in modes]),
        "is_home": np.array([mode.is_home for mode in modes], float),
    }


def dispersed(points: Floats, modes: Arrays, limits: Floats) -> Floats:
    """With up to half of the chains moved to the heaviest modes that had none."""
    wanted = modes["centres"][(modes["is_home"] == 0) & (modes["log_shares"] > _MOVED_TO)]
    points, chains = points.copy(), points.shape[1]
    if len(wanted) and chains > 1:
        moved = min(max(len(wanted), chains // 4), chains // 2)
        points[0, -moved:] = from_free(wanted[np.arange(moved) % len(wanted)], limits)[0]
    return points


def unvisited(draws: Floats, modes: Arrays, limits: Floats) -> Floats | None:
    """The centre of the heaviest mode that matters and has no draw near it."""
    dim = draws.shape[2]
    some = draws[:, :: max(1, draws.size // 2**18)].reshape(-1, dim)
    free, near = to_free(some, limits), 2 * dim + 25
    for centre, root, log_share, is_home in zip(
        *(modes[key] for key in ("centres", "roots", "log_shares", "is_home")), strict=True
    ):
        if log_share > _MISSED and not is_home:
            with np.errstate(all="ignore"):
                scores = product(free - centre, invert_lower(root).T)
                if not ((scores * scores).sum(axis=1) < near).any():
                    return from_free(centre[None], limits)[0, 0]  # type: ignore[no-any-return]
    return None
