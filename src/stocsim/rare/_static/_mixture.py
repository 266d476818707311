"""Mixtures of normal laws, as proposals in the space of standard normal inputs.

A component has its own spread along its centre's direction, and one for all directions across
it: d + 2 parameters, which can be learnt in high dimensions. Nothing here calls BLAS, whose
rounding depends on the processor.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.generator import Generator

MOST_COMPONENTS = 128
# Weights have a finite variance only if every spread exceeds sqrt(1/2).
_NARROWEST = 0.78
_PRIOR_POINTS = 4  # that a component's old parameters count for


def dot(points: Floats, vector: Floats) -> Floats:
    return (points * vector).sum(axis=-1)


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    if not weights.any():
        return 0.0
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / dot(weights, weights))


def flattened(shares: Floats) -> Floats:
    """Small regions keep more than their share, in case it was underrated."""
    roots = np.sqrt(shares)
    return np.asarray(0.5 * shares + 0.4 * roots / roots.sum() + 0.1 / len(shares))


@tagged("normal mixture")
@dataclass(frozen=True)
class NormalMixture:
    shares: Floats
    centres: Floats
    along: Floats
    across: Floats

    @classmethod
    def around(cls, points: Floats, worth: float, most: int) -> Self:
        """One component for each cluster of the points, each of which is ``worth`` so many
        independent ones."""
        groups = _clusters(points, worth, most)
        fits = [_fit(group, np.ones(len(group)), worth * len(group)) for group in groups]
        shares = np.array([len(group) for group in groups]) / len(points)
        return cls(shares, *(np.array(column) for column in zip(*fits, strict=True)))

    @classmethod
    def at(cls, centres: Floats, chances: Floats | None = None) -> Self:
        """Standard normal laws, with equal shares unless their regions' ``chances`` are given."""
        ones = np.ones(len(centres))
        return cls(ones / len(ones) if chances is None else flattened(chances), centres, ones, ones)

    @classmethod
    def wide(cls, width: int, spread: float) -> Self:
        return cls(np.ones(1), np.zeros((1, width)), np.full(1, spread), np.full(1, spread))

    def joined(self, other: Self, share: float) -> Self:
        """With ``other`` taking that share."""
        return type(self)(
            np.r_[self.shares * (1 - share), other.shares * share],
            np.r_[self.centres, other.centres],
            np.r_[self.along, other.along],
            np.r_[self.across, other.across],
        )

    def broadened(self, share: float, narrowest: float = 0.0) -> Self:
        """With that share for wider copies, since a region's fringes are seldom a normal's."""
        across = np.maximum(self.across, narrowest) * (1 + 0.8 / math.sqrt(self.centres.shape[1]))
        return self.joined(type(self)(self.shares, self.centres, self.along, across), share)

    def draw(self, m: int, rng: Generator) -> Floats:
        """Independent points, in random order."""
        z = rng.standard_normal((m, self.centres.shape[1]))
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(m), "right")
        axes = _axes(self.centres)[picks]
        stretch = (self.along - self.across)[picks] * dot(z, axes)
        z *= self.across[picks, None]
        z += stretch[:, None] * axes
        z += self.centres[picks]
        return z

    def log_ratios(self, z: Floats) -> Floats:
        """The log of each component's share and density over the standard one: (components, m)."""
        squares, width = dot(z, z), z.shape[1]
        axes = _axes(self.centres)
        radii = dot(self.centres, axes)[:, None]
        is_large = len(axes) > 8  # the two ways round differently, so this is part of a seed
        heights = linalg.product(axes, z.T) if is_large else np.array([dot(z, a) for a in axes])
        constant = elementary.log(self.shares / self.along) - (width - 1) * elementary.log(
            self.across
        )
        distances = ((heights - radii) / self.along[:, None]) ** 2
        distances += (squares - heights * heights) / self.across[:, None] ** 2
        return constant[:, None] + (squares - distances) / 2

    def log_weights(self, z: Floats) -> Floats:
        """The log of the standard density over the mixture's."""
        ratios = self.log_ratios(z)
        top = ratios.max(axis=0)
        return -top - elementary.log(elementary.exp(ratios - top).sum(axis=0))

    def improved(self, z: Floats, weights: Floats) -> Self:
        """A step of EM toward the weighted points, which lowers the cross-entropy to their law."""
        ratios = self.log_ratios(z)
        parts = elementary.exp(ratios - ratios.max(axis=0))
        parts *= weights / weights.sum() / parts.sum(axis=0)
        shares = parts.sum(axis=1)
        kept = np.argsort(-shares, kind="stable")[:MOST_COMPONENTS]
        kept, fits = kept[shares[kept] > 2e-4], []
        for k in kept:
            size = effective_size(parts[k])
            trust = size / (size + _PRIOR_POINTS)
            old: Any = self.centres[k], self.along[k], self.across[k]
            new: Any = _fit(z, parts[k], size)
            fits.append([trust * a + (1 - trust) * b for a, b in zip(new, old, strict=True)])
        # Small regions keep more than their share, in case it was underrated.
        shares = 0.9 * shares[kept] / shares[kept].sum() + 0.1 / len(kept)
        return type(self)(shares, *(np.array(column) for column in zip(*fits, strict=True)))

    def tempered(self, z: Floats, log_weights: Floats) -> Self:
        """A step like `improved`, for many components that each start far off.

        A few weights would then decide each centre, and their noise make it worse. So each
        component takes a root of its points' weights, and goes only part of the way.
        """
        owners = self.log_ratios(z).argmax(axis=0)
        centres, along, across = self.centres.copy(), self.along.copy(), self.across.copy()
        chances = np.zeros(len(self.shares))
        for k in np.unique(owners):
            logs = log_weights[owners == k]
            chances[k] = elementary.exp(logs - log_weights.max()).sum()
            for power in (1, 0.7, 0.5, 0.35, 0.25):
                weights = elementary.exp(power * (logs - logs.max()))
                if (size := effective_size(weights)) >= min(len(logs) / 3, 2 * z.shape[1] + 20):
                    break
            trust = size / (size + _PRIOR_POINTS)
            fit: Any = _fit(z[owners == k], weights, size)
            for old, new in zip((centres, along, across), fit, strict=True):
                old[k] += trust * (new - old[k])
        shares = (self.shares + flattened(chances / chances.sum())) / 2
        return type(self)(shares, centres, along, across)


def _axes(centres: Floats) -> Floats:
    """Unit vectors; the first coordinate's for a centre at the origin."""
    lengths = np.sqrt(dot(centres, centres))[:, None]
    first = np.arange(centres.shape[1]) == 0
    return np.where(lengths > 1e-100, centres / np.maximum(lengths, 1e-100), first)


def _fit(z: Floats, weights: Floats, size: float) -> tuple[Floats, float, float]:
    """The centre and spreads of weighted points that are worth ``size`` independent ones."""
    weights, width = weights / weights.sum(), z.shape[1]
    mean = (z * weights[:, None]).sum(axis=0)
    residuals = z - mean
    along = float(dot(dot(residuals, _axes(mean[None])[0]) ** 2, weights))
    across = 1.0
    if width > 1 and size > 2:
        across = (float(dot(dot(residuals, residuals), weights)) - along) / (width - 1)
        across *= size / (size - 1)
        if abs(across - 1) < 2 * math.sqrt(2 / (size * (width - 1))):
            across = 1.0
    centre = _shrunk(mean, max(across, 1) / max(size, 1))
    return centre, math.sqrt(max(along, 1)), math.sqrt(max(across, _NARROWEST**2))


def _shrunk(mean: Floats, variance: float) -> Floats:
    """James and Stein's estimate, but for coordinates that stand out.

    An error e in the centre multiplies the variance of the weights by exp(|e|^2), which the noise
    of a plain mean would make ruinous in many dimensions.
    """
    ordinary = (mean - np.median(mean)) ** 2 < 16 * variance
    if (count := np.count_nonzero(ordinary)) < 8:
        return mean
    common = mean[ordinary].mean()
    scatter = max(float(((mean[ordinary] - common) ** 2).sum()), 1e-300)
    kept = max(0, 1 - (count - 3) * variance / scatter)
    return np.where(ordinary, common + kept * (mean - common), mean)


def _clusters(points: Floats, worth: float, most: int) -> list[Floats]:
    """Halve groups for as long as they are wider in some direction than one component is."""
    waiting = [points]
    done: list[Floats] = []
    while waiting:
        group = waiting.pop(0)
        side = _halves(group, worth) if len(done) + len(waiting) + 2 <= most else None
        if side is None:
            done.append(group)
        else:
            waiting += [group[side], group[~side]]
    return done


def _halves(points: Floats, worth: float) -> NDArray[np.bool] | None:
    residuals = points - points.mean(axis=0)
    axis = residuals[dot(residuals, residuals).argmax()]
    for _ in range(6):  # the power method
        axis = _axes((residuals * dot(residuals, axis)[:, None]).sum(axis=0)[None])[0]
    heights = dot(residuals, axis)
    # The largest variance that chance gives to a standard normal sample (Marchenko and Pastur).
    noise = (1 + math.sqrt(points.shape[1] / (worth * len(points)))) ** 2
    if np.mean(heights * heights) < noise + 0.7 and np.abs(heights).max() < 3 + math.sqrt(noise):
        return None
    side = heights > (heights.max() + heights.min()) / 2
    for _ in range(4):  # Lloyd's iteration
        first, second = points[side].mean(axis=0), points[~side].mean(axis=0)
        nearer = dot(points - (first + second) / 2, first - second) > 0
        side = nearer if 0 < nearer.sum() < len(side) else side
    return side
