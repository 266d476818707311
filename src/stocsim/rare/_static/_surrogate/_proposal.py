"""The event as a surrogate predicts it, and a mixture that covers it, all without model calls."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator
from stocsim.rare._static._cut_sets import Sets
from stocsim.rare._static._form._descent import Corner
from stocsim.rare._static._form._from_inside import heart_of
from stocsim.rare._static._mixture import (
    MOST_COMPONENTS,
    NormalMixture,
    dot,
    effective_size,
    flattened,
)
from stocsim.rare._static._probing import NEGLIGIBLE, index_of, lengths
from stocsim.rare._static._surrogate._kriging import Kriging

_EDGE = 0.2  # the doubt about where a corner's planes lie, in deviations, shared among them
_DAMPING = (1, 1, 0.7, 0.7, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.2, 0.2)
_CHAINS, _MOVES = 160, 9
_APART = 1.0  # the least distance between two centres


@tagged("predicted event")
@dataclass(frozen=True)
class Prediction:
    """The cut sets of the kriged margins, and ``corners``: regions that the kriging misses."""

    kriging: Kriging
    sets: Sets
    corners: list[Corner]

    def depth(self, z: Floats) -> Floats:
        """How far inside the event each point is, in units of the prediction's error."""
        margins = self.kriging(z) / self.kriging.errors[:, None]
        depth = np.max([margins[list(members)].min(axis=0) for members in self.sets], axis=0)
        for corner in self.corners:
            depth = np.maximum(depth, corner.depth(z) * len(corner.offsets) / _EDGE)
        return np.asarray(depth)

    def heart_near(self, point: Floats, cut_set: int) -> Floats:
        """A centre for draws, from a design point."""
        if len(members := np.array(self.sets[cut_set])) == 1:
            return point
        values, gradients = self.kriging.tangents(np.tile(point, (len(members), 1)), members)
        slopes = np.maximum(lengths(gradients), 1e-100)
        normals, inside = gradients / slopes[:, None], values / slopes
        if (is_wall := np.abs(inside) < 1).sum() < 2:
            return point
        heart = heart_of(normals[is_wall], (dot(normals, point) - inside)[is_wall])
        return heart if lengths(heart - point) < 3 else point


@dataclass
class Cloud:
    """Draws from a mixture, with the prediction at each."""

    mixture: NormalMixture
    states: Floats
    log_weights: Floats
    depths: Floats
    variance: float = 0.0  # relative, of one weighted indicator, where chains have measured it
    visited: Floats | None = None  # by those chains

    @classmethod
    def of(cls, mixture: NormalMixture, event: Prediction, size: int, rng: Generator) -> "Cloud":
        states = mixture.draw(size, rng)
        return cls(mixture, states, mixture.log_weights(states), event.depth(states))

    def weights(self, level: float = 0.0) -> Floats:
        """Of the points at that depth or more, relative to the largest; 0 for the others."""
        logs = np.where(self.depths >= level, self.log_weights, -np.inf)
        return elementary.exp(logs - logs.max(initial=-1e300))

    @property
    def effective(self) -> float:
        return effective_size(self.weights())

    @property
    def log_chance(self) -> float:
        top = self.log_weights[self.depths >= 0].max(initial=-np.inf)
        return float(top + elementary.log(self.weights().mean()))

    def relative(self, log_chance: float) -> Floats:
        """All the weights over a chance, within bounds that keep their sums finite."""
        return elementary.exp(np.clip(self.log_weights - log_chance, -300, 300))

    @property
    def misfit(self) -> float:
        """The chance that the prediction is expected to have wrong, over that of the event."""
        wrong = special.ndtr(-np.abs(self.depths))
        return float(np.mean(np.minimum(self.relative(self.log_chance), 1e4) * wrong))


def nearest_points(
    event: Prediction, starts: Floats, sets: Ints, reach: float
) -> tuple[Floats, Floats]:
    """From each start, toward the design point of its cut set, but no further out than ``reach``.

    It returns the points, and how far each still is from the cut set. They need not be exact, so
    the steps of Hasofer and Lind are merely damped, and all starts move as one array.
    """
    most = max(map(len, event.sets))
    members = np.array([(own * most)[:most] for own in event.sets])[sets]
    z, count = starts, len(starts)
    best, least, shortfalls = z.copy(), np.full(count, np.inf), np.full(count, np.inf)
    weights = np.zeros((count, most))
    for damping in _DAMPING:
        values, gradients = event.kriging.tangents(z.repeat(most, axis=0), members.ravel())
        slopes = np.maximum(lengths(gradients), 1e-9 * np.abs(values) + 1e-100)
        normals = (gradients / slopes[:, None]).reshape(count, most, -1)
        outside = np.clip(-values / slopes, -100, 100).reshape(count, most)
        shortfall = np.maximum(outside.max(axis=1), 0)
        penalty = lengths(z) + 3 * shortfall
        better = penalty < least
        best[better], least[better], shortfalls[better] = (
            z[better],
            penalty[better],
            shortfall[better],
        )

        offsets = dot(normals, z[:, None]) + outside
        target = (weights[:, :, None] * normals).sum(axis=1)
        for j in list(range(most)) * (1 if most == 1 else 4):  # Hildreth's coordinate ascent
            change = np.maximum(offsets[:, j] - dot(normals[:, j], target), -weights[:, j])
            weights[:, j] += change
            target += change[:, None] * normals[:, j]
        target *= (reach / np.maximum(lengths(target), reach))[:, None]
        if np.abs(target - z).max() < 0.05 and shortfall.max() < 0.1:
            break
        z = z + damping * (target - z)
    return best, shortfalls


def distinct(points: Floats) -> Floats:
    """Nearest the origin first."""
    points = points[np.argsort(lengths(points), kind="stable")]
    kept: list[Floats] = []
    while len(points) and len(kept) < MOST_COMPONENTS:
        kept.append(points[0])
        points = points[lengths(points - points[0]) > _APART]
    return np.array(kept)


def cover(event: Prediction, centres: Floats, rng: Generator) -> Cloud:
    """Draws from normal laws at the centres, after fitting them to the predicted event."""
    size = 600 + 12 * len(centres)
    cloud = Cloud.of(NormalMixture.at(centres), event, size, rng)
    if len(centres) > 1 and cloud.effective > 0:
        matter = special.log_ndtr(-lengths(centres)) > cloud.log_chance - NEGLIGIBLE - 4
        matter[0] = True
        mixture = _reshared(NormalMixture.at(centres[matter]), cloud)
        cloud = Cloud.of(mixture, event, size, rng)
    for _ in range(8):  # cross-entropy steps through lower levels, if the draws miss the event
        if np.count_nonzero(cloud.depths >= 0) >= 20:
            return _fitted(event, cloud, rng)
        rows = cloud.depths >= np.quantile(cloud.depths, 0.9)
        mixture = _improved(cloud.mixture, cloud.states[rows])
        cloud = Cloud.of(mixture, event, size, rng)
    return cloud


def _fitted(event: Prediction, cloud: Cloud, rng: Generator) -> Cloud:
    """Design points mislead where the surface is curved in many directions, and a mixture's own
    draws do not show what it neglects. Markov chains within the event do: the mean weight of
    their states is that mixture's relative variance, times the chance."""
    first = cloud.mixture
    totals = np.cumsum(cloud.weights())
    z = cloud.states[np.searchsorted(totals, totals[-1] * (np.arange(_CHAINS) + 0.5) / _CHAINS)]
    enough, size = 8 + 3 * index_of(cloud.log_chance), 0.4
    for left in reversed(range(4)):
        visited = []
        for _ in range(_MOVES):
            proposals = math.sqrt(1 - size * size) * z + size * rng.standard_normal(z.shape)
            inside = event.depth(proposals) >= 0
            z = np.where(inside[:, None], proposals, z)
            size = min(size * (0.65 + float(inside.mean())), 1.0)
            visited.append(z)
        states = np.concatenate(visited[_MOVES // 3 :: 2])
        excess = np.minimum(cloud.mixture.log_weights(states) - cloud.log_chance, 20)
        cloud.variance, cloud.visited = float(elementary.exp(excess).mean()), states
        if cloud.variance < enough or not left:
            break
        # A system's centres are where its margins put them, which a few chains would only spoil.
        improved = _slid if len(event.sets) > 1 else _improved
        mixture = improved(improved(cloud.mixture, states), states)
        if len(first.shares) > 1 and not left - 1:  # lest a small region be dropped
            mixture = mixture.joined(first, 0.15)
        if not (later := Cloud.of(mixture, event, len(cloud.depths), rng)).effective:
            break
        cloud, enough = later, 1.3 * enough
    return cloud


def _improved(mixture: NormalMixture, z: Floats) -> NormalMixture:
    """A step of EM, unless the components are so many that each has few points."""
    return mixture.improved(z, np.ones(len(z))) if len(mixture.shares) <= 6 else _slid(mixture, z)


def _slid(mixture: NormalMixture, z: Floats) -> NormalMixture:
    """With each component moved only along its ray."""
    parts = _parts(mixture, z, np.ones(len(z)))
    shares, radii = parts.sum(axis=1), np.maximum(lengths(mixture.centres), 1e-9)
    axes, prior = mixture.centres / radii[:, None], 4 / len(z)
    heights = linalg.product(axes, z.T)
    radii = (dot(parts, heights) + prior * radii) / (shares + prior)
    across = (parts * (dot(z, z) - heights * heights)).sum() / max(z.shape[1] - 1, 1)
    spreads = np.full(len(shares), math.sqrt(max(across, 0.8)))
    return NormalMixture(flattened(shares), radii[:, None] * axes, mixture.along, spreads)


def _parts(mixture: NormalMixture, z: Floats, weights: Floats) -> Floats:
    """Of each point's weight, what falls to each component: shape (components, m)."""
    ratios = mixture.log_ratios(z)
    parts = elementary.exp(ratios - ratios.max(axis=0))
    return np.asarray(parts * (weights / weights.sum() / parts.sum(axis=0)))


def _reshared(mixture: NormalMixture, cloud: Cloud) -> NormalMixture:
    hits = cloud.depths >= 0
    shares = _parts(mixture, cloud.states[hits], cloud.weights()[hits]).sum(axis=1)
    return dataclasses.replace(mixture, shares=flattened(shares))


def defended(cloud: Cloud) -> NormalMixture:
    """With a share for regions that the surrogate does not predict, where draws can find them."""
    mixture, rarity, width = cloud.mixture, max(-cloud.log_chance, 0), cloud.states.shape[1]
    if width > 4 and len(mixture.shares) <= 6:
        mixture = mixture.broadened(0.25)
    if rarity < 5:
        return mixture.joined(NormalMixture.wide(width, 1.0), 0.3)
    if width <= 10:
        spread = math.sqrt(max(2 * rarity / max(width, 3), 1))
        return mixture.joined(NormalMixture.wide(width, spread), 0.1)
    return mixture
