"""A first-passage problem, in the terms of the particle engine."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stocsim._core.callback import Callback
from stocsim._core.paths.stepper import Stepper
from stocsim._core.splitting.first_passage import first_passage
from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats, Ints
from stocsim.distributions._base import BaseLaw
from stocsim.generator import Generator, default_rng
from stocsim.processes._dynamics import Dynamics
from stocsim.rare._splitting._regions import FAILED, REACHED, Region, Regions
from stocsim.runtime._models import Model
from stocsim.runtime._runner import Block

# The last two entries of a particle's record; its state comes first.
SCORE, CLOCK = -2, -1


class Guide(Protocol):
    """A score that the library has made. It sees whole records."""

    def bind(self, capacity: int, watch: Watch, horizon: float) -> Callback: ...


@dataclass(frozen=True)
class HittingProblem:
    """Does the score reach ``target`` before it falls to ``floor`` or ``horizon`` passes?

    The horizon is on the particles' clock. Without one, a path that lasts ``longest_path``
    steps is taken to be endless. With ``on_grid``, the score is looked at only at the end of
    each step, and the clock counts steps.

    With ``regions``, a particle's score is `REACHED` or `FAILED` once it meets one, and else
    the first that there is of ``guide``, ``score``, the target's signed distance and the sum of
    the coordinates. With a ``law``, each root has a start of its own, and ``start`` is an example.
    """

    dynamics: Dynamics
    score: Model | None
    start: Floats  # a record
    floor: float
    target: float
    horizon: float
    longest_path: int = field(compare=False)
    on_grid: bool = False
    regions: Regions | None = field(default=None, compare=False)
    law: BaseLaw | None = field(default=None, compare=False)
    guide: Guide | None = field(default=None, compare=False)
    may_shorten: bool = field(default=False, compare=False)  # the time step, if a pilot asks
    is_coarse: bool = field(default=False, compare=False)  # a run that only checks a finer one

    def stepper(self, block: Block, lanes: int | None = None) -> Stepper:
        return self._stepper(lanes or self.dynamics.lanes, block.rng, block.watch)

    def scorer(self, lanes: int, watch: Watch) -> Callback | None:
        if self.guide:
            return self.guide.bind(lanes, watch, self.horizon)
        if self.regions and not self.score and self.regions.target.is_distance:
            return self.regions.target.bind(lanes, watch)
        return self.score.bind(lanes, watch) if self.score else None

    def _stepper(self, lanes: int, rng: Generator, watch: Watch) -> Stepper:
        lanes = min(lanes, self.dynamics.lanes)
        stepper = self.dynamics.stepper(lanes, rng, watch)
        scorer = self.scorer(lanes, watch)
        if self.regions:
            target, floor = self.regions.target, self.regions.floor
            stepper.observe(scorer, FAILED, REACHED)
            stepper.fence(
                target.fence(lanes, watch), floor.fence(lanes, watch) if floor else None,
                self.on_grid,
            )  # fmt: skip
        elif self.on_grid:
            stepper.observe(scorer, -np.inf, np.inf)
        else:
            stepper.observe(scorer, self.floor, self.target)
        if self.on_grid:
            stepper.random_clock = False
        return stepper

    def records(self, states: Floats, watch: Watch) -> Floats:
        """Of particles at time 0, for states of shape (m, dim)."""
        stepper = self._stepper(max(len(states), 1), default_rng(0), watch)  # it draws nothing
        return stepper.rated(np.c_[states, np.zeros((len(states), 2))])

    def classify(self, states: Floats, watch: Watch) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which of the states are in the target, and which in the floor."""
        scores = self.records(states, watch)[:, SCORE]
        return scores >= self.target, scores <= self.floor

    def roots(self, stepper: Stepper, block: Block, count: int) -> Floats:
        """The records of independent particles at time 0.

        One that the law has put where it has already failed has a score of minus infinity.
        """
        if self.law is None:
            return np.tile(self.start, (count, 1))
        states = self.dynamics.draw_starts(self.law, count, block.rng)
        records = stepper.rated(np.c_[states, np.zeros((count, 2))])
        scores = records[:, SCORE]
        scores[(scores <= self.floor) | ((scores < self.target) & (self.horizon == 0))] = -np.inf
        block.watch.spend(int(np.count_nonzero(~self.goes_on(records))))  # which take no step
        return records

    def goes_on(self, records: Floats) -> NDArray[np.bool_]:
        """Which records have a score between the floor and the target."""
        return (records[:, SCORE] > self.floor) & (records[:, SCORE] < self.target)

    def first_passage(self, stepper: Stepper, starts: Floats, level: float) -> tuple[Ints, Floats]:
        """Which of the particles reach a level, and their records when they first do."""
        return first_passage(stepper, starts, self.floor, level, self.horizon, self.longest_path)

    def with_guide(self, guide: Guide | None) -> "HittingProblem":
        """The same event, as regions, steered by another score."""
        regions = self.regions or Regions(
            Region.beyond(self.dynamics, self.score, self.target, 1),
            Region.beyond(self.dynamics, self.score, self.floor, -1)
            if self.floor > -np.inf
            else None,
        )
        floor = FAILED if regions.floor else -np.inf
        guided = replace(self, floor=floor, target=REACHED, regions=regions, guide=guide)
        return replace(guided, start=guided.records(self.start[None, :SCORE], Watch())[0])

    def describe(self) -> Description:
        """For a checkpoint: the process, the start, the target and the floor."""
        start = self.start[None, :SCORE] if self.law is None else self.law
        if self.regions is None:
            levels = {"target": self.target, "floor": self.floor}
            return self.dynamics.describe_from(start, self.score) | levels
        named = {"target": self.regions.target, "floor": self.regions.floor}
        levels = {name: region.level for name, region in named.items() if region and region.sign}
        return self.dynamics.describe_from(start, self.score, *self.regions.functions) | levels


def start_record(dynamics: Dynamics, score: Model | None, state: Floats) -> Floats:
    """The record of a particle at time 0; ``state`` has shape (1, dim)."""
    value = score.bind(1, Watch())(state.reshape(1, *dynamics.shape)) if score else state.sum()
    return np.r_[state[0], value, 0.0]


def last_of_each(owners: Ints) -> Ints:
    """The index of each owner's last record, for sorted owners."""
    return np.flatnonzero(np.diff(owners, append=-1))
