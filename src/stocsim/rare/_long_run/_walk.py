"""A question about the long run, and its process and target as one block sees them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim._core.paths.stepper import Stepper
from stocsim._core.splitting.ensemble import advance
from stocsim._core.watch import Stopped
from stocsim._typing import Floats, Ints
from stocsim.processes._dynamics import Dynamics
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.runtime._models import batch_size
from stocsim.runtime._runner import Block


@dataclass(frozen=True)
class LongRun:
    """The mean time to the event's target if it ``absorbs``, or else the share of time in it."""

    event: HittingProblem
    absorbs: bool

    @property
    def dynamics(self) -> Dynamics:
        return self.event.dynamics

    def passage(self, steps: Any) -> Floats:
        """The time, in steps, of a hit in this step. A diffusion's is on average halfway."""
        is_continuous = self.dynamics.with_step(self.dynamics.step_time) is not None
        return np.maximum(steps - 0.5 * is_continuous, 0)

    def stepper(self, block: Block) -> Stepper:
        """It calls no function that the steps can do without."""
        if not self.absorbs:
            return self.dynamics.stepper(self.dynamics.lanes, block.rng, block.watch)
        event = self.event
        return (dataclasses.replace(event, score=None) if event.regions else event).stepper(block)


class Walk:
    """Its ``guides`` are the score, if there is one, and the target's signed distance, if it has
    one. ``failure`` is the latest error that was excused."""

    def __init__(self, problem: LongRun, block: Block) -> None:
        self.problem, self.block, self.rng = problem, block, block.rng
        self.event, self.absorbs, dynamics = problem.event, problem.absorbs, problem.dynamics
        self.stepper, self.longest_path = problem.stepper(block), self.event.longest_path
        self.failure: BaseException | None = None
        score, capacity = self.event.score, batch_size(dynamics.dim)
        self.score = score.bind(capacity, block.watch) if score else None
        region = self.event.regions.target if self.event.regions else None
        self.region = region.bind(capacity, block.watch) if region else None
        self.is_indicator = bool(region and region.is_indicator)
        self.guides = 1 if region is None else (score is not None) + (not self.is_indicator)
        self.needs_coordinates = bool(dynamics.dim > 1 or score or region)
        self.is_slow = dynamics.is_slow(
            region.function.function if region and region.function else None
        )

    @property
    def work(self) -> int:
        return self.block.watch.work

    def starts(self, count: int) -> Floats:
        if self.event.law is None or not count:
            return np.tile(self.event.start[:SCORE], (count, 1))
        return np.array(self.event.dynamics.draw_starts(self.event.law, count, self.rng), order="C")

    def advance(self, states: Floats, steps: int) -> tuple[Floats, Ints]:
        """The next states, and the step in which each was absorbed, or -1."""
        target = self.event.target if self.absorbs else math.nan
        return advance(self.stepper, np.ascontiguousarray(states), steps, target)

    def look(self, states: Floats) -> tuple[Any, Floats]:
        """Which states are in the target, and a row for each guide."""
        shaped = states.reshape(-1, *self.event.dynamics.shape)
        if self.region is None:
            scores = self.score(shaped) if self.score else states.sum(axis=1)
            return scores >= self.event.target, scores[None]
        values = self.region(shaped)
        guides = ([self.score(shaped)] if self.score else []) + [values] * (not self.is_indicator)
        return values >= 0.5 * self.is_indicator, np.reshape(guides, (-1, len(states)))

    def guide(self, states: Floats) -> Floats:
        return self.look(states)[1] if self.guides else np.empty((0, len(states)))

    def excuse(self, error: BaseException) -> None:
        """Go on after an error of the model, or an unstable step, but not after a cap."""
        if isinstance(error, Stopped) and error.args[0] != "unstable":
            raise error
        self.failure, self.stepper = error, self.problem.stepper(self.block)
