"""Independent runs that follow a frozen plan, so that each estimates the evidence without bias.

Few particles are resampled, and several states along the path of each are all weighted at the next
power, so that no step is wasted.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.mcmc._smc._moves import Mover
from stocsim.mcmc._smc._particles import Evaluator, Particles, Space, systematic, weights_of
from stocsim.mcmc._smc._pilot import Plan
from stocsim.runtime._runner import Block

_MOST_FIRST = 2**18  # draws from the prior, in one replicate
_FULL_VALUES = 2**21  # of the draws; replicates after that keep ever fewer


@tagged("smc replicates")
@dataclass
class Outcomes:
    """For each replicate, its log evidence and its equally weighted draws."""

    log_evidences: list[float]
    draws: list[Floats]
    farthest: Floats  # for each coordinate, in the space where particles move

    def merge(self, later: Self) -> None:
        self.log_evidences += later.log_evidences
        self.draws += later.draws
        self.farthest = np.maximum(self.farthest, later.farthest)


@dataclass(frozen=True)
class Replicates:
    """Those of a block run side by side, each with ``size`` particles."""

    space: Space
    plan: Plan
    size: int

    @property
    def cost(self) -> int:
        """Of one."""
        return self._first_size + self.size * sum(s.kept * s.thin for s in self.plan.stages)

    @property
    def _first_size(self) -> int:
        return max(4 * self.size, min(math.ceil(self.size / self.plan.possible), _MOST_FIRST))

    def __call__(self, block: Block) -> Outcomes:
        with np.errstate(all="ignore"):
            return self._run(block)

    def _run(self, block: Block) -> Outcomes:
        evaluate, rng, size = Evaluator(self.space, block), block.rng, self.size
        logs, power = [0.0] * block.size, 0.0
        path: list[Particles] = []
        for stage in self.plan.stages:
            chosen = []
            for r in range(block.size):
                own = (
                    self._of(r, path) if path else evaluate(self.space.draw(self._first_size, rng))
                )
                weights, growth = weights_of(own.log_likelihoods, stage.power - power)
                logs[r] += growth
                chosen.append(own.take(systematic(weights, size, rng.random())))
            power, path = stage.power, []
            mover = Mover(
                Particles.joined(chosen), power, stage.mixture, stage.chances, evaluate, rng
            )
            for _ in range(stage.kept):
                for _ in range(stage.thin):
                    mover.step()
                path.append(mover.particles)
        draws = []
        for r in range(block.size):
            points = self._of(r, path).points
            step = 1 + (block.start + r) * points.size // _FULL_VALUES
            draws.append(
                self.space.seen(points[:, rng.integers(min(step, points.shape[1])) :: step])
            )
        return Outcomes(logs, draws, np.abs(path[-1].points).max(axis=1))

    def _of(self, r: int, path: list[Particles]) -> Particles:
        """The states of replicate r."""
        own = slice(r * self.size, (r + 1) * self.size)
        return Particles.joined([Particles(*(x[..., own] for x in states)) for states in path])
