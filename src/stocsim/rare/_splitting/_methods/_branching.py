"""Branching splitting at fixed levels, with split numbers given or learnt, and RESTART."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.rare._method import BEST_RARITY, LevelsLike, check_levels
from stocsim.rare._scheme import GaveUp, Scheme, Tally
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._levels import pilot_on_demand, place_levels
from stocsim.rare._splitting._methods._galton_watson import (
    Fractional,
    check_fractional,
    check_splits,
    optimal_splits,
)
from stocsim.rare._splitting._pilot import Importance
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.rare._splitting._trees import Trees
from stocsim.runtime._checkpoints._contract import PhaseTotal
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

_TRANSITION_RANGE = (1e-4, 0.9)  # estimates are held in it before split numbers are derived
_FEWEST_SUCCESSES = 30  # of a learning stage, at its last level


@dataclass(frozen=True, eq=False)
class _AtLevels(ProcessMethod):
    levels: LevelsLike = None
    splits: ArrayLike | None = None
    _rarity: ClassVar[float] = BEST_RARITY  # between the levels that a pilot places

    def __post_init__(self) -> None:
        splits = None if self.splits is None else check_splits(self.splits)
        levels = check_levels(self.levels)
        if splits is not None and splits.ndim:
            levels = len(splits) if levels is None else levels
            if len(splits) != (count := levels if isinstance(levels, int) else len(levels)):
                raise ValueError(f"splits must have one entry for each of the {count} levels")
        self._set(levels=levels, splits=splits)

    def _design(self, target: float, pilot: Callable[[], Importance]) -> tuple[Floats, Floats]:
        """Levels and splits, from the pilot where the user gave none."""
        splits: Any = self.splits
        rarity = self._rarity
        if splits is not None and splits.ndim == 0 and splits > 1.1:
            rarity = float(elementary.log(splits))
        levels = place_levels(self.levels, target, pilot, rarity)
        if splits is None:
            return levels, best_splits(pilot().transitions(levels))
        return levels, np.full(len(levels), splits)


@dataclass(frozen=True, eq=False)
class Branching(_AtLevels):
    """Each particle splits when it first reaches a level; all its copies run to the end.

    Parameters
    ----------
    levels : increasing scores, or their number, optional
        Between the start and the target. Unless the scores are given, a pilot places them.
    splits : float, or one for each level, optional
        At least 1. By default the optimal ones for the pilot's transition probabilities.
    fractional : "success", "root" or "rounded"
        A split that is not a whole number is rounded at random each time it is used, at random
        once for each root and all its descendants, or to the nearest. All three are unbiased.

    References
    ----------
    A. Lagnoux, "Rare event simulation", Probability in the Engineering and Informational
    Sciences 20 (2006).
    """

    fractional: Fractional = "success"
    _name = "branching"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fractional(self.fractional)

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels, splits = self._design(problem.target, pilot_on_demand(problem, run, goal))
        splits = np.floor(splits + 0.5) if self.fractional == "rounded" else splits
        return Trees(problem, splits, levels, by_root=self.fractional == "root").scheme()


@dataclass(frozen=True, eq=False)
class Restart(_AtLevels):
    """RESTART: a particle splits at every upward crossing of a level, and the extra copies end
    when they fall below that level again.

    Parameters
    ----------
    levels, splits
        As for `Branching`. By default the levels are a factor of 3 apart in probability.

    References
    ----------
    M. and J. Villen-Altamirano, "The rare event simulation method RESTART: efficiency analysis and
    guidelines for its application", Lecture Notes in Computer Science 5233 (2011).
    """

    _name = "restart"
    _rarity = 1.0986  # log 3

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels, splits = self._design(problem.target, pilot_on_demand(problem, run, goal))
        return Trees(problem, splits, levels, levels, restart=True).scheme()


@dataclass(frozen=True, eq=False)
class TwoStage(_AtLevels):
    """Branching whose split numbers are learnt on a first stage of about ``4 N**(2/3)`` roots,
    for ``N`` roots in all. The first stage is left out of the estimate, which keeps it unbiased.

    Parameters
    ----------
    levels
        As for `Branching`.
    splits : float, or one for each level, optional
        Those of the first stage: 5 for given levels, and else the pilot's.
    """

    _name = "two-stage"

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels, guess = self._first_guess(problem, run, goal)
        tally = _learning_stage(Trees(problem, guess, levels), run, goal, 1.0)
        splits = best_splits(_seen_or_guessed(tally, guess))
        return Trees(problem, splits, levels).scheme(learning_roots=tally.moments.count)

    def _first_guess(self, problem: HittingProblem, run: Run, goal: Goal) -> tuple[Floats, Floats]:
        unguided = self.splits is None and isinstance(self.levels, np.ndarray)
        method = dataclasses.replace(self, splits=5) if unguided else self
        return method._design(problem.target, pilot_on_demand(problem, run, goal))


@dataclass(frozen=True, eq=False)
class AldousVazirani(TwoStage):
    """`TwoStage`, learning one level at a time: each group of roots climbs by the split numbers
    learnt before it, so a poor first guess cannot kill the learning stage.

    References
    ----------
    D. Aldous and U. Vazirani, "'Go with the winners' algorithms", Symposium on Foundations of
    Computer Science (1994).
    """

    _name = "aldous-vazirani"

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels, splits = self._first_guess(problem, run, goal)
        # Summed over the groups that tried it: the weight at each level, and that at the next.
        tried, passed = np.zeros((2, len(levels) + 1))
        roots = 0
        for k, top in enumerate(np.r_[levels, problem.target][1:].tolist(), start=1):
            group = Trees(dataclasses.replace(problem, target=top), splits[:k], levels[:k])
            tally = _learning_stage(group, run, goal, 1 / len(levels))
            roots += tally.moments.count
            tried[: k + 1] += tally.flux[:-1]
            passed[: k + 1] += tally.flux[1:]
            seen = np.divide(passed, tried, out=np.zeros_like(tried), where=tried > 0)
            splits = np.r_[best_splits(seen[: k + 1]), splits[k:]]
        return Trees(problem, splits, levels).scheme(learning_roots=roots)


def _learning_stage(trees: Trees, run: Run, goal: Goal, share: float) -> Tally:
    """Grow that share of 4 N^(2/3) roots, and more while few succeed."""
    before = run.work
    allowance = share * (0.3 * (goal.n - before) if goal.n else 100 * trees.problem.longest_path)

    def is_enough(tally: Tally) -> bool:
        roots, spent = tally.moments.count, max(run.work - before, 1)
        if goal.n:
            planned = max(goal.n - before, 0) * roots / spent
        else:  # the Galton-Watson variance of the best design, at a relative error of rtol / 2
            planned = 4 * (len(trees.splits) + 1) * (2 / (goal.rtol or 0.1)) ** 2
        successes = tally.flux[-1] * math.prod(trees.splits.tolist())
        learnt = (roots / share / 4) ** 3 >= planned**2 and successes >= _FEWEST_SUCCESSES
        return learnt or spent > allowance

    tally = run.fold(trees, trees.scheme().sizes(), until=is_enough)
    if tally is None or run.limit:
        raise GaveUp
    return tally


def _seen_or_guessed(tally: Tally, guess: Floats) -> Floats:
    """Observed transition probabilities; past an extinction, the last one observed."""
    seen = tally.transitions()
    known = np.count_nonzero(seen)
    seen[known:] = seen[known - 1] if known else 1 / guess.max(initial=2)
    return seen


def best_splits(transitions: Floats) -> Floats:
    """The optimal split numbers at constant cost, for estimated transition probabilities."""
    clipped = np.clip(transitions, _TRANSITION_RANGE[0], 1)
    spread = np.minimum(clipped, _TRANSITION_RANGE[1])
    splits = optimal_splits(clipped, 1 - spread, np.ones(len(clipped)))
    for k in range(len(splits) - 1):  # a split cannot be below 1, so the next gives up the excess
        splits[k + 1] *= min(splits[k], 1)
    return np.maximum(splits, 1)


def tallies_of_the_estimate(phases: list[PhaseTotal], method: ProcessMethod) -> list[PhaseTotal]:
    """Of a checkpoint of format 1: those that follow the learning stage, if there is one.

    Each group of `AldousVazirani` stops at a new level, and a check of the step comes later.
    """
    tallies = [phase for phase in phases if isinstance(phase.summary, Tally)]
    first = 1 if isinstance(method, TwoStage) else 0
    if isinstance(method, AldousVazirani):
        stages = [len(phase.summary.flux) for phase in tallies]
        first = next((k for k in range(1, len(stages)) if stages[k] == stages[k - 1]), len(stages))
    return [phase for phase in tallies[first:] if phase.settings == tallies[first].settings]
