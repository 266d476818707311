"""What the pilots of a static problem have seen. Each runs when it is first asked for."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from stocsim._core import elementary
from stocsim.rare._method import Method
from stocsim.rare._scheme import GaveUp
from stocsim.rare._static._budget import SMALL, budget_of
from stocsim.rare._static._form._multistart import Multistart, Survey
from stocsim.rare._static._importance._cross_entropy import (
    FEWEST_EFFECTIVE,
    CrossEntropy,
    Trial,
    cross_check,
    fit_proposal,
    lower_limit,
    search_regions,
)
from stocsim.rare._static._importance._region_search import FailureRegions
from stocsim.rare._static._mixture import MOST_COMPONENTS
from stocsim.rare._static._pilot import MarginUnits, SubsetPilot, run_pilot
from stocsim.rare._static._probing import full_search
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._subset import Subset, SubsetChains
from stocsim.rare._static._surrogate._active_learning import (
    FEW_INPUTS,
    MOST_INPUTS,
    ActiveLearning,
    Learnt,
)
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

T = TypeVar("T")

_TOO_LITTLE = 50  # calls, to learn anything from
_ENOUGH_FOR_LEVELS = 6000  # calls, with which they do better than a doubtful surrogate
# An event of less rarity is best left to crude sampling: a chance above 3% under "auto", and
# above 14% where the user has named a method.
_COMMON, _VERY_COMMON = 3.5, 2
_LEAP = 2e-3  # the chance of one level from the one before


class Evidence:
    """``method`` is None for "auto"."""

    def __init__(self, given: StaticProblem, method: Method | None, run: Run, goal: Goal) -> None:
        self.given, self.method, self.run, self.goal = given, method, run, goal
        self.regions_seen: FailureRegions | None = None
        self.declines_surrogate = False  # after trying it

    @functools.cached_property
    def budget(self) -> float:
        return budget_of(self.run, self.goal)

    @property
    def is_limited(self) -> bool:
        return self.budget < math.inf

    @property
    def _left(self) -> float:
        """Of the budget."""
        return self.budget - self.run.work

    def _once(self, task: Callable[[Block], T], size: int = 1) -> T:
        if (summary := self.run.once(task, size)) is None:
            raise GaveUp
        return summary

    @functools.cached_property
    def learnt(self) -> Learnt:
        may_decline = self.method is None and self.budget >= _ENOUGH_FOR_LEVELS
        budget = int(min(self.budget, SMALL))
        learnt = self._once(ActiveLearning(self.given, budget, may_decline, bool(self.goal.n)))
        if mixture := learnt.mixture:
            self.run.probe("score", lambda: [self.given.points(mixture.centres)])
        return learnt

    @functools.cached_property
    def survey(self) -> Survey:
        width, budget = self.given.width, self.budget
        # Even if it leaves little else, one gradient is needed.
        allowance = min(max(0.6 * budget, 1.2 * width + 48), 0.9 * budget)
        probes = int(min(max(full_search(width), 32), budget / 8, 1024))
        starts = 4 if budget > 200 * width else 1
        survey = self._once(Multistart(self.given, allowance, starts, probes, 0.05, is_rough=True))
        if corners := survey.corners:
            self.run.probe("score", lambda: [self.given.points(np.array([corners[0].point]))])
        return survey

    @functools.cached_property
    def problem(self) -> StaticProblem:
        """For the methods that follow levels: with each margin of a system in its own unit."""
        has_levels = isinstance(getattr(self.method, "levels", None), np.ndarray)
        if self.given.cut_sets is None or has_levels:
            return self.given
        size = int(max(min(self._left / 32, 256), 2))
        return dataclasses.replace(self.given, units=self._once(MarginUnits(self.given), size))

    @functools.cached_property
    def pilot(self) -> SubsetPilot:
        goal = dataclasses.replace(self.goal, n=int(self.budget)) if self.is_limited else self.goal
        return run_pilot(self.problem, self.run, goal)

    @functools.cached_property
    def search(self) -> tuple[FailureRegions | None, Trial | None]:
        """The regions that the levels may not lead to, and a proposal fitted to all regions.

        For the methods that follow levels it is only a check, and a cheaper one.
        """
        problem, run = self.problem, self.run
        if self.is_common or problem.from_normals is None or self.pilot.obstacle == "allowance":
            return None, None
        if not isinstance(self.method, CrossEntropy | None):
            return cross_check(problem, self.pilot, run, self._left)
        most = self.method.components if self.method else MOST_COMPONENTS
        allowance = self._left * (0.6 if self.pilot.obstacle else 0.45)
        # Kept at once, since the result reports on it even if a cap then stops the fit.
        regions = self.regions_seen = search_regions(problem, self.pilot, run, allowance, most)
        if not regions.groups:
            return regions, None
        most = most if regions.hidden else min(most, CrossEntropy.components)
        return regions, fit_proposal(problem, regions, run, self._left / 3, most)

    @property
    def trial(self) -> Trial | None:
        return self.search[1]

    @functools.cached_property
    def chains(self) -> SubsetChains:
        method = self.method if isinstance(self.method, Subset) else Subset()
        chains = method._chains(self.problem, self.pilot)
        return dataclasses.replace(chains, is_rationed=self.is_limited)

    # What is known, without running anything more.

    def so_far(self) -> tuple[SubsetPilot | None, FailureRegions | None, Trial | None]:
        known: dict[str, Any] = vars(self)
        regions, trial = known.get("search", (self.regions_seen, None))
        return known.get("pilot"), regions, trial

    @property
    def learnt_so_far(self) -> Learnt | None:
        return vars(self).get("learnt")

    @property
    def survey_so_far(self) -> Survey | None:
        return vars(self).get("survey")

    @property
    def rough_chance(self) -> float:
        """0 if there is no telling."""
        if pilot := self.so_far()[0]:
            return 0.0 if pilot.obstacle else float(elementary.exp(-pilot.rarity))
        if (learnt := self.learnt_so_far) and learnt.event:
            return float(elementary.exp(learnt.log_chance))
        survey = self.survey_so_far
        return float(survey.chances.sum()) if survey else 0.0

    # The conditions of the strategies.

    @property
    def cannot_learn(self) -> bool:
        return not self.given.can_move or self.budget < _TOO_LITTLE

    @property
    def suits_surrogate(self) -> bool:
        """Under a small budget, or for a system, whose margins tell more than their maximum."""
        problem = self.given
        fits = problem.from_normals is not None and problem.width <= min(
            MOST_INPUTS, self.budget / 3
        )
        fits &= not self.declines_surrogate
        return fits and (self.budget <= SMALL or problem.cut_sets is not None)

    @property
    def surrogate_serves(self) -> bool:
        learnt = self.learnt
        is_sound = not learnt.strays and learnt.misfit < (
            1 if self.given.width <= FEW_INPUTS else 0.25
        )
        return learnt.event is not None and (is_sound or self._left < _ENOUGH_FOR_LEVELS)

    @property
    def design_points_serve(self) -> bool:
        """With too many inputs for a surrogate, a small budget may still buy their gradient."""
        problem, mapping = self.given, self.given.from_normals
        if self.suits_surrogate or mapping is None or mapping.has_steps:
            return False
        if not 1.2 * problem.width + 60 <= self.budget <= SMALL or not self.survey.corners:
            return False
        is_sound = not self.survey.strays and not self.survey.is_cut_short
        return is_sound or self._left < _ENOUGH_FOR_LEVELS

    @property
    def is_common(self) -> bool:
        limit = _COMMON if self.method is None else _VERY_COMMON
        return not self.pilot.obstacle and self.pilot.rarity < limit

    @property
    def levels_fall_short(self) -> bool:
        """Whether the pilot stopped below the threshold. The search runs first, for the message."""
        return bool(self.search and self.pilot.obstacle)

    @property
    def levels_leap(self) -> bool:
        """Over a plateau, as of a pass/fail score, which trees can only cross by brute force."""
        is_searched = (regions := self.search[0]) is not None and not regions.unfinished
        return is_searched and self.chains.ladder.transitions.min() < _LEAP

    @property
    def has_hidden_region(self) -> bool:
        regions = self.search[0]
        return regions is not None and regions.hidden > 0

    @property
    def proposal_hits(self) -> bool:
        return self.trial is not None and len(self.trial.states) > 0

    @property
    def proposal_beats_levels(self) -> bool:
        """Whether it finds more of the event than they do, or the same for a third of the work."""
        if self.has_hidden_region and self.proposal_hits:
            return True
        if self.trial is None or self.trial.effective < FEWEST_EFFECTIVE:
            return False
        finds_more = elementary.log(self.trial.estimate().value) > 1.5 - self.pilot.rarity
        return bool(finds_more) or 3 * self.trial.variance < self.chains.cost * self.chains.variance

    @property
    def chance_elsewhere(self) -> float:
        """A lower limit of the probability that owes nothing to the levels."""
        _, regions, trial = self.so_far()
        return lower_limit(regions, trial) if regions else 0.0

    @property
    def levels_mislead(self) -> bool:
        """Whether they miss so much that no tolerance could be met."""
        by_levels = float(elementary.exp(-self.pilot.rarity))
        return not self.goal.n and self.chance_elsewhere > 30 * by_levels

    def overlooked(self) -> str:
        remedy = "" if self.method is None else "method='auto', or "
        return (
            "a search found a part of the event that the levels lead away from, which puts the "
            f"chance at {self.chance_elsewhere:.2g} or more, above what they give; use {remedy}a "
            "score that moves steadily toward every failure region"
        )
