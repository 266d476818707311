"""A static problem as a process, so that the splitting schemes for processes apply to it.

The state is (point, its score, levels passed). One step is a round of moves above the last level
passed, and the test of the next. The process's own score is the count of levels, or -1 on failure.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._core.paths.stepper import RecurrenceStepper, Stepper
from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.processes._dynamics import Dynamics
from stocsim.rare._method import BEST_RARITY
from stocsim.rare._scheme import Scheme
from stocsim.rare._splitting._base import prepare
from stocsim.rare._splitting._methods._branching import (
    AldousVazirani,
    Branching,
    TwoStage,
    best_splits,
)
from stocsim.rare._splitting._methods._particle_systems import FixedEffort, FixedSuccesses
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.rare._static._pilot import Ladder, SubsetPilot
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.runtime._models import Model
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

Staged = Branching | TwoStage | AldousVazirani | FixedEffort | FixedSuccesses
_ROUND = 4  # times the moves between two states of a subset chain


class _LevelsAsSteps(Dynamics):
    def __init__(self, problem: StaticProblem, ladder: Ladder) -> None:
        super().__init__(np.zeros(problem.width + 2))
        self.problem, self.ladder = problem, ladder

    def parameters(self) -> Description:
        return self.problem.describe() | {"levels": self.ladder.levels}

    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        sampler = ConditionalSampler(self.problem, Block(0, 0, capacity, rng, watch))
        ladder, tops = self.ladder, np.r_[self.ladder.levels, self.problem.threshold]

        def step(records: Floats, _: Floats) -> Floats:
            states, scores, stages = records[:, :-2], records[:, -2], records[:, -1].astype(int)
            fresh, rows = np.flatnonzero(stages == 0), np.flatnonzero(stages)
            below = stages[rows] - 1
            moves = _ROUND * ladder.moves[below]
            watch.spend(-len(records))  # the engine has charged one for each step
            if len(fresh):
                states[fresh] = drawn = sampler.draw(len(fresh))
                scores[fresh] = sampler.scores(drawn)
            # The rows with the most moves to make come first, so those still moving are a slice.
            order = np.argsort(-moves, kind="stable")
            rows, below, moves = rows[order], below[order], moves[order]
            x, s = np.ascontiguousarray(states[rows]), scores[rows]
            for done in range(moves.max(initial=0)):
                m, kind = np.count_nonzero(moves > done), done % self.problem.kinds
                sampler.advance(x[:m], s[:m], tops[below[:m]], kind, ladder.sizes[below[:m], kind])
            states[rows], scores[rows] = x, s
            records[:, -1] = np.where(scores >= tops[stages], stages + 1, -1)
            return records

        role = Role("step", (self.shape, ()), self.shape, lowest=-math.inf, highest=math.inf)
        function = Model(step, role).bind(capacity, watch)
        return RecurrenceStepper(function, self.dim, False, rng, watch)


def _levels_passed(records: Floats) -> Floats:
    return records[:, -1]


def staged_scheme(
    method: Staged, problem: StaticProblem, pilot: SubsetPilot, run: Run, goal: Goal
) -> Scheme:
    splits: Any = getattr(method, "splits", None)
    is_uniform = splits is not None and splits.ndim == 0 and splits > 1.1
    spacing = float(elementary.log(splits)) if is_uniform else BEST_RARITY
    ladder = pilot.ladder(method.levels, spacing)
    count = len(ladder.levels)
    settings: dict[str, Any] = {"levels": np.arange(1.0, count + 1)}
    if isinstance(method, Branching | TwoStage):
        if splits is not None and splits.ndim and len(splits) != count:
            raise ValueError(f"ties in the score leave {count} levels for {len(splits)} splits")
        settings["splits"] = best_splits(ladder.transitions) if splits is None else splits

    steps = _LevelsAsSteps(problem, ladder)
    start = np.zeros(steps.dim + 2)
    staged = HittingProblem(
        steps, steps.score(_levels_passed), start, -1, count + 1, math.inf, 10**5
    )
    scheme = prepare(dataclasses.replace(method, **settings), staged, run, goal)
    details = scheme.details | {"moves": _ROUND * ladder.moves}
    return dataclasses.replace(scheme, levels=ladder.levels, details=details)
