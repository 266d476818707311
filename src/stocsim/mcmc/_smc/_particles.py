"""Particles, and the coordinates in which they move.

Arrays of points have a column for each particle. Wherever the prior allows, its coordinates are
independent standard normals that map to it, so that bounds, heavy tails and discrete values need
no special moves. Otherwise they are the prior's own, standardised.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.distributions._base import draw_from, supports, width_of
from stocsim.distributions._construction import is_discrete
from stocsim.distributions._describe import typical_points
from stocsim.distributions._independent import leaves
from stocsim.distributions._normal_map import NormalMap
from stocsim.generator import Generator
from stocsim.runtime._models import Model, batch_size
from stocsim.runtime._runner import Block


class Particles(NamedTuple):
    points: Floats
    log_likelihoods: Floats
    log_priors: Floats

    def take(self, chosen: Any) -> "Particles":
        return Particles(*(np.take(values, chosen, axis=-1) for values in self))

    @staticmethod
    def joined(parts: list["Particles"]) -> "Particles":
        return Particles(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Space:
    likelihood: Model
    prior: Any
    normals: NormalMap | None
    middle: Floats | float = 0.0  # and the spread, of the prior's own coordinates
    spread: Floats | float = 1.0

    @classmethod
    def of(cls, likelihood: Model, prior: Any) -> Self:
        if (normals := NormalMap.of(prior)) is not None:
            return cls(likelihood, prior, normals)
        if not supports(prior, "logpdf") or any(map(is_discrete, leaves(prior))):
            raise TypeError(
                "smc moves particles under the prior, which needs a quantile function (icdf) in "
                "every part or, if it is continuous, a logpdf"
            )
        points = typical_points(prior).reshape(-1, width_of(prior))
        low, middle, high = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
        return cls(likelihood, prior, None, middle, np.where(high > low, high / 2 - low / 2, 1))

    @property
    def dim(self) -> int:
        return width_of(self.prior)

    def draw(self, size: int, rng: Generator) -> Floats:
        if self.normals is not None:
            return rng.standard_normal((self.dim, size))  # type: ignore[no-any-return]
        points = draw_from(self.prior, size, rng).reshape(size, -1)
        return np.ascontiguousarray(((points - self.middle) / self.spread).T)

    def seen(self, points: Floats) -> Floats:
        """As a batch of the prior's points."""
        x = self.normals(points.T) if self.normals else self.middle + self.spread * points.T
        return x.reshape(-1, *self.prior.shape)


class Evaluator:
    """Makes particles of points, within one block."""

    def __init__(self, space: Space, block: Block, likelihood: Model | None = None) -> None:
        self._space, self._watch, self._batch = space, block.watch, batch_size(space.dim)
        self._callback = (likelihood or space.likelihood).bind(self._batch, block.watch)

    def __call__(self, points: Floats) -> Particles:
        found = np.full((2, points.shape[1]), -math.inf)
        for start in range(0, points.shape[1], self._batch):
            some = slice(start, start + self._batch)
            self._evaluate(points[:, some], found[0, some], found[1, some])
        return Particles(points, *found)

    def _evaluate(self, points: Floats, log_likelihoods: Floats, log_priors: Floats) -> None:
        self._watch.spend(points.shape[1])
        x = self._space.seen(points)
        inside = np.isfinite(x).reshape(len(x), -1).all(axis=1)
        if self._space.normals is None:
            log_priors[inside] = self._space.prior.logpdf(x[inside])
            inside = log_priors > -math.inf
        else:
            log_priors[:] = (points * points).sum(axis=0) / -2
        if inside.all():
            log_likelihoods[:] = self._callback(x)
        elif inside.any():
            log_likelihoods[inside] = self._callback(x[inside])


def weights_of(log_likelihoods: Floats, rise: float) -> tuple[Floats, float]:
    """For a rise in the power of the likelihood: weights that sum to 1, and the log of the factor
    by which the normalising constant grows."""
    if (top := float(log_likelihoods.max())) == -math.inf:
        return np.full(len(log_likelihoods), 1 / len(log_likelihoods)), top
    weights = elementary.exp(rise * (log_likelihoods - top))
    total = weights.sum()
    return weights / total, rise * top + float(elementary.log(total / len(weights)))


def systematic(weights: Floats, size: int, offset: float) -> Any:
    """Indices, each about ``size`` times its weight often, given one uniform ``offset``."""
    cumulative = np.cumsum(weights)
    places = (np.arange(size) + offset) * (cumulative[-1] / size)
    return np.searchsorted(cumulative, np.minimum(places, np.nextafter(cumulative[-1], 0)), "right")
