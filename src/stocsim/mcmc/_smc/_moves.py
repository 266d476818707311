"""Metropolis moves that are guided by a mixture of normals, fitted to the tempered posterior.

A proposal is a Crank-Nicolson step within one component, which leaves the mixture unchanged. So
only the misfit of the mixture causes rejections, in any dimension. The longest step is a fresh draw
from the mixture, and carries particles between modes.
"""

from dataclasses import dataclass

import numpy as np

from stocsim._core import elementary
from stocsim._core.mcmc.linalg import invert_lower, product
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator
from stocsim.mcmc._smc._particles import Evaluator, Particles

# The share of the deviation that a step renews, and the share of the old offset that it keeps.
LENGTHS = np.array([1, 0.7, 0.45, 0.25, 0.12, 0.05, 0.02, 0.005])
_KEPT = np.sqrt(1 - LENGTHS * LENGTHS)


@tagged("smc mixture")
@dataclass
class NormalMixture:
    shares: Floats
    centres: Floats
    roots: Floats  # lower Cholesky factors


class MixtureDensity:
    def __init__(self, mixture: NormalMixture) -> None:
        self._centres = mixture.centres[:, :, None]
        self._inverses = [invert_lower(root) for root in mixture.roots]
        volumes = elementary.log(mixture.roots.diagonal(0, 1, 2)).sum(axis=1)
        self._offsets = elementary.log(mixture.shares) - volumes

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density up to a constant, and each component's share of it."""
        logs = np.empty((len(self._offsets), points.shape[1]))
        for row, centre, inverse in zip(logs, self._centres, self._inverses, strict=True):
            scores = product(inverse, points - centre)
            row[:] = np.square(scores, out=scores).sum(axis=0)
        logs = self._offsets[:, None] - logs / 2
        top = logs.max(axis=0)
        terms = elementary.exp(logs - top)
        total = terms.sum(axis=0)
        return top + elementary.log(total), terms / total


class Mover:
    """Steps some particles under the prior times the likelihood to this ``power``.

    ``chances`` are those of the LENGTHS. Each particle draws its own, whatever its state.
    """

    def __init__(
        self,
        particles: Particles,
        power: float,
        mixture: NormalMixture,
        chances: Floats,
        evaluate: Evaluator,
        rng: Generator,
    ) -> None:
        self.particles, self._power, self._mixture = particles, power, mixture
        self._chances, self._evaluate, self._rng = chances[:, None], evaluate, rng
        self._density = MixtureDensity(mixture)
        self._misfits, self._shares = self._weigh(particles)
        self._counts = np.zeros((2, len(LENGTHS)))  # accepted, and tried

    @property
    def progress(self) -> Floats:
        """For each length, the mean share of a particle's offset that a step has renewed."""
        return (1 - _KEPT) * self._counts[0] / (self._counts[1] + 1)

    def step(self) -> Particles:
        old, mixture = self.particles, self._mixture
        dim, size = old.points.shape
        kinds = self._choose(self._chances, size)
        components = self._choose(np.where(kinds == 0, mixture.shares[:, None], self._shares), size)
        normals = self._rng.standard_normal((dim, size))
        noise = product(mixture.roots[0], normals)
        for c in range(1, len(mixture.roots)):
            if (members := np.flatnonzero(components == c)).size:
                noise[:, members] = product(mixture.roots[c], normals.take(members, axis=1))
        centres = mixture.centres.T.take(components, axis=1)
        noise *= LENGTHS[kinds]
        noise += centres + _KEPT[kinds] * (old.points - centres)
        new = self._evaluate(noise)
        misfits, shares = self._weigh(new)
        accepts = misfits - self._misfits > -self._rng.standard_exponential(size)
        self.particles = Particles(
            *(np.where(accepts, *pair) for pair in zip(new, old, strict=True))
        )
        self._misfits = np.where(accepts, misfits, self._misfits)
        self._shares = np.where(accepts, shares, self._shares)
        self._counts += [np.bincount(kinds, x, len(LENGTHS)) for x in (accepts, None)]
        return self.particles

    def _weigh(self, particles: Particles) -> tuple[Floats, Floats]:
        """The log of the target over the mixture, and the components' shares of the mixture."""
        log_mixture, shares = self._density(particles.points)
        return self._power * particles.log_likelihoods + particles.log_priors - log_mixture, shares

    def _choose(self, chances: Floats, size: int) -> Ints:
        """For each particle, a row of the chances."""
        return (np.cumsum(chances[:-1], axis=0) < self._rng.random(size)).sum(axis=0)  # type: ignore[no-any-return]
