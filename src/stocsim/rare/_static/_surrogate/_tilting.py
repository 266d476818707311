"""A proposal for scores that are nearly sums of functions of single inputs.

Given such an event, the inputs are close to independent, each with its normal density times
exp(theta * its own term). Where the inputs are skewed, no mixture of a few normal laws comes near
that. The terms are read off the kriging, along lines through a typical point of the event.
"""

from dataclasses import dataclass

import numpy as np

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.rare._static._mixture import NormalMixture, dot
from stocsim.rare._static._probing import horizon, index_of
from stocsim.rare._static._surrogate._proposal import Cloud, Prediction

_CELLS = 96
_SHARE = 0.75
_LOG_ROOT = 0.9189385332046728  # of 2 pi


@tagged("tilted mixture")
@dataclass(frozen=True)
class TiltedMixture:
    """Mostly, coordinate j falls in the equal cells of [-reach, reach] by ``chances[j]``.

    The other draws are the mixture's, which keeps every weight bounded as that alone would.
    """

    mixture: NormalMixture
    reach: float
    chances: Floats

    def draw(self, m: int, rng: Generator) -> Floats:
        z, is_tilted = np.empty((m, len(self.chances))), rng.random(m) < _SHARE
        z[~is_tilted] = self.mixture.draw(m - (count := int(is_tilted.sum())), rng)
        edges = np.cumsum(self.chances, axis=1)[:, :-1]
        cells = [np.searchsorted(row, rng.random(count), "right") for row in edges]
        places = (np.transpose(cells) + rng.random((count, len(edges)))) / _CELLS
        z[is_tilted] = self.reach * (2 * places - 1)
        return z

    def log_weights(self, z: Floats) -> Floats:
        cells = np.clip((z / self.reach + 1) * (_CELLS / 2), 0, _CELLS - 1).astype(np.intp)
        table = elementary.log(self.chances * (_CELLS / 2 / self.reach)) + _LOG_ROOT
        tilted = table[np.arange(z.shape[1]), cells].sum(axis=1) + dot(z, z) / 2
        tilted[np.abs(z).max(axis=1) > self.reach] = -np.inf
        top = np.maximum(tilted, plain := -self.mixture.log_weights(z))
        total = _SHARE * elementary.exp(tilted - top) + (1 - _SHARE) * elementary.exp(plain - top)
        return -top - elementary.log(total)


def tilted(event: Prediction, cloud: Cloud, mixture: NormalMixture) -> TiltedMixture | None:
    """If the cloud's chains show that it has clearly less variance than the ``mixture``."""
    states = cloud.visited
    if states is None or states.shape[1] < 3 or len(event.kriging.errors) > 1 or event.corners:
        return None
    centre, reach = states.mean(axis=0), horizon(index_of(cloud.log_chance))
    grid = reach * ((2 * np.arange(_CELLS) + 1) / _CELLS - 1)
    points = np.tile(centre, (len(centre), _CELLS, 1))
    points[np.arange(len(centre)), :, np.arange(len(centre))] = grid
    height = float(event.kriging(centre[None])[0, 0])
    terms = event.kriging(points.reshape(-1, len(centre))).reshape(-1, _CELLS) - height

    def chances(theta: float) -> Floats:
        logs = theta * terms - grid * grid / 2
        found = elementary.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-200
        return np.asarray(found / found.sum(axis=1, keepdims=True))

    # The tilt puts the mean of the sum on the edge of the event.
    low, high = 0.0, 1e3 / max(float(np.ptp(terms)), 1e-100)
    for _ in range(24):
        theta = (low + high) / 2
        low, high = (theta, high) if height + (chances(theta) * terms).sum() < 0 else (low, theta)
    proposal = TiltedMixture(mixture, reach, chances(high))
    new, old = (
        elementary.exp(np.minimum(law.log_weights(states) - cloud.log_chance, 20)).mean()
        for law in (proposal, mixture)
    )
    return proposal if 1.5 * new < old else None
