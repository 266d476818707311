"""The pilots of a curve, a quantile or a shortfall, and the design that they lead to.

A small budget goes to gradients, which give design points. A larger one, or a score without
gradients, goes to subset simulation and the search for regions that its levels miss.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.rare._scheme import GaveUp
from stocsim.rare._static._budget import SMALL, budget_of
from stocsim.rare._static._form._multistart import Multistart, Survey
from stocsim.rare._static._importance._cross_entropy import search_regions
from stocsim.rare._static._importance._region_search import WORTH
from stocsim.rare._static._mixture import NormalMixture
from stocsim.rare._static._pilot import SubsetPilot, run_pilot
from stocsim.rare._static._probing import full_search, index_of
from stocsim.rare._static._problem import MOST_VALUES, StaticProblem
from stocsim.rare._static._risk._outline import Outline, Targets
from stocsim.rare._static._risk._proposals import (
    Ascent,
    PlainDraws,
    Profile,
    Trial,
    indices_of,
    refined,
    spread,
)
from stocsim.rare._static._risk._tail_sample import Design
from stocsim.rare._static._subset import Subset, SubsetChains
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

T = TypeVar("T")
Parts = list[tuple[NormalMixture, float]]  # each with the distance of the event that it is for

_COMMON = 3.5  # a rarity below which plain draws do best
_ENOUGH_FOR_LEVELS = 4000  # calls, with which they do better than doubtful design points
_FAR = 9.0  # standard deviations
_APART = 4.0  # in rarity: targets so far apart may lie in other regions, and get a search each
_SHORT = (
    "the search for other regions of high scores was short, for want of calls: one that the score "
    "does not lead to would be left out of the interval"
)


class Planner:
    """`plan` leaves what the pilots saw in the attributes.

    Attributes
    ----------
    outline : of the tail
    beyond : a bound on the chance of a score above the outline's last, where a pilot stalled
    """

    def __init__(self, problem: StaticProblem, targets: Targets, run: Run, goal: Goal) -> None:
        self.problem, self.targets, self.run, self.goal = problem, targets, run, goal
        self.budget, self.outline, self.beyond = budget_of(run, goal), Outline.of([], []), 1.0
        self.doubts: list[str] = []
        self.notes: list[str] = []
        self.option = "n" if goal.n and goal.n <= run.max_n else "max_n"

    @property
    def left(self) -> float:
        return self.budget - self.run.work

    @property
    def least_chance(self) -> float:
        return float(elementary.exp(-self.outline.anchors(self.targets)[1][-1]))

    def plan(self, method: str = "auto") -> Design:
        problem, mapping, targets = self.problem, self.problem.from_normals, self.targets
        is_common = not targets.are_levels and targets.values[-1] < _COMMON
        if method == "crude" or is_common or not problem.can_move or self.left < 40:
            return self._plain()
        is_smooth = mapping is not None and not mapping.has_steps and method != "subset"
        if is_smooth and 1.2 * problem.width + 40 <= self.left <= SMALL:
            if design := self._by_gradients():
                return design
            self.doubts, self.notes = [], []
        return self._by_levels(method)

    def _once(self, task: Callable[[Block], T], size: int = 1) -> T:
        if (summary := self.run.once(task, size)) is None:
            raise GaveUp
        return summary

    def _plain(self) -> Design:
        problem = dataclasses.replace(self.problem, from_normals=None)
        if not self.targets.are_levels and len(self.outline.marks) == 1:
            size = int(max(min(self.left / 12, 512, MOST_VALUES / 8 / problem.width), 2))
            self.outline = Outline.of_sample(self._once(PlainDraws(problem), size), np.ones(size))
        return Design(problem, chains=SubsetChains.crude(problem), roots=1)

    def _at(self, level: float) -> StaticProblem:
        return dataclasses.replace(self.problem, threshold=level)

    def _survey(self, level: float, allowance: float) -> Survey:
        width = self.problem.width
        probes = int(min(max(full_search(width), 32), max(allowance / 4, 8), 512))
        starts = 4 if allowance > 100 * width else 1
        return self._once(Multistart(self._at(level), allowance, starts, probes, 0.1, True))

    def _by_gradients(self) -> Design | None:
        """None where the levels can do better."""
        problem, targets, width = self.problem, self.targets, self.problem.width
        parts: Parts = []
        if targets.are_levels:
            levels, indices = targets.values, np.zeros(len(targets.values))
        else:
            indices, steps = indices_of(targets.values), 8 if len(targets.values) > 1 else 1
            turns = int(min(max(self.left / 5 / (width + 1), 1), 10))
            summit = self._once(Ascent(problem, indices[-1], turns), steps)
            if not (summit.point.any() and np.isfinite(summit.profile).all()):
                return None
            levels = np.interp(
                indices / indices[-1], np.arange(1, steps + 1) / steps, summit.profile
            )
            parts = [(NormalMixture.at(summit.point[None]), indices[-1])]

        allowance = max(0.35 * self.left, (1.2 * width + 30) * targets.are_levels)
        surveys = [self._survey(levels[-1], allowance)] if allowance > 1.2 * width + 12 else []
        if targets.are_levels and not (surveys[0].corners or surveys[0].origin_fails):
            # The last thresholds may be out of reach, which need not spoil the others.
            reach = self._once(Ascent(problem, _FAR, 2)).profile[-1] if self.left > 8 * width else 0
            if self.left > 8 * width and levels[0] < reach <= levels[-1]:
                levels, indices = levels[levels < reach], indices[levels < reach]
                surveys = [self._survey(levels[-1], 0.35 * self.left)]
        if surveys and surveys[0].origin_fails and targets.are_levels:
            return self._plain()
        if surveys and surveys[0].corners:
            parts = [_around(surveys[0])]
            if targets.are_levels:
                nearest = surveys[0].corners[0].point
                heights = np.maximum.accumulate(self._once(Profile(problem, nearest), 8).profile)
                heights = np.nan_to_num(heights, posinf=1e300, neginf=-1e300)
                indices = parts[0][1] * np.interp(levels, heights, np.arange(1, 9) / 8, 0)
                indices[-1] = parts[0][1]
        elif not parts or self.left > _ENOUGH_FOR_LEVELS / 4:
            return None
        wanted = _apart(indices * indices / 2 + 2 * (indices > 1.5))
        for level in levels[wanted]:
            if self.left / 5 > 3 * width + 24:
                surveys.append(survey := self._survey(level, self.left / 5))
                parts += [_around(survey)] if survey.corners else []

        has_strays = any(survey.strays for survey in surveys)
        is_poor = any(s.is_cut_short or not s.corners or s.probes < 8 for s in surveys)
        if self.left > _ENOUGH_FOR_LEVELS and (has_strays or is_poor):
            return None
        if has_strays:
            self.doubts.append(self._unfollowed())
        elif not surveys or surveys[0].probes < 8:
            self.doubts.append(
                "there were too few calls to search for other regions of high scores, so the "
                f"tail may be underrated; raise {self.option}"
            )
        elif len(surveys) <= len(wanted) or surveys[0].probes < full_search(width):
            self.notes.append(_SHORT)

        # Where the surface bends toward the origin, the event spreads across its design point.
        mixture, size = spread(parts, indices), int(self.left / 8)
        wider = dataclasses.replace(mixture, across=mixture.across * (1 + 1 / math.sqrt(width)))
        mixture = mixture.joined(wider, 0.3)
        rounds = 2 if size >= max(5 * width, 8 * len(mixture.shares), 60) else 1
        if targets.are_levels and rounds == 1:
            self.outline = Outline(levels, indices * indices / 2 + 2)
            return Design(problem, mixture, 1, fewest=200)
        trial = refined(problem, mixture, targets, self.run, max(size, 8), rounds)
        if self.left > _ENOUGH_FOR_LEVELS and trial.variance(targets) > size / 12:
            return None
        self.outline = trial.outline
        return Design(problem, trial.mixture, 1, fewest=200)

    def _unfollowed(self) -> str:
        remedy = (
            f"raise {self.option}" if self.budget < math.inf else "treat each failure mode apart"
        )
        return (
            "the search met high scores outside the known regions and could not follow them all, "
            f"so the tail may be underrated; {remedy}"
        )

    def _by_levels(self, method: str) -> Design:
        problem, targets, run = self.problem, self.targets, self.run
        goal = self.goal
        if self.budget < math.inf:
            goal = dataclasses.replace(goal, n=int(self.budget))
        if targets.are_levels:
            pilot = run_pilot(self._at(targets.values[-1]), run, goal)
        else:
            pilot = run_pilot(problem, run, goal, targets.values[-1] + 1)
        self.outline = Outline.of(pilot.marks, pilot.log_chances)
        self.doubts += pilot.doubts(problem)
        levels, rarities = self.outline.anchors(targets)
        if pilot.obstacle == "stalled":
            self.beyond = min(pilot.failure(problem, goal).bound, 0.5)
        elif pilot.obstacle == "underflow":
            self.beyond = pilot.failure(problem, goal).bound
        elif pilot.obstacle == "allowance":
            self.doubts.append(
                f"{self.option} ran out in the pilot, at "
                f"{problem.height(pilot.marks[-1])}; raise it"
            )
        if not pilot.obstacle and rarities[-1] < _COMMON:
            return self._plain()
        depth = rarities[levels <= pilot.marks[-1]].max(initial=0)  # the rest are out of reach
        chains = Subset()._chains(problem, pilot, min(depth + 0.5, pilot.rarity + 1))
        chains = dataclasses.replace(chains, is_rationed=self.budget < math.inf)
        trees = Design(problem, chains=chains, roots=int(min(max(chains.variance / 8, 1), 32)))
        if problem.from_normals is None or pilot.obstacle == "allowance":
            return trees

        parts, is_hidden = self._regions(pilot, levels, rarities)
        if method == "subset" or not parts or (pilot.obstacle and not is_hidden):
            self.doubts += [_OVERLOOKED] * is_hidden
            return trees
        if pilot.obstacle:  # the targets may lie beyond the outline
            self.beyond = 1.0
            rarities = np.r_[rarities, [parts[0][1] ** 2 / 2 + 2] * targets.are_levels]
        mixture = spread(parts, indices_of(rarities))
        size = max(1000, 20 * problem.width, 30 * len(mixture.shares))
        size = int(max(min(size, self.left / 9, MOST_VALUES / 2 / problem.width), 16))
        trial = refined(problem, mixture, targets, run, size, 3)
        variance = trial.variance(targets)
        is_better = size / variance >= 12 and 3 * variance < chains.cost * chains.variance
        if not (is_better or is_hidden or method == "cross-entropy"):
            return trees
        self.outline = trial.outline
        return self._backed(trial, variance, chains)

    def _regions(self, pilot: SubsetPilot, levels: Floats, rarities: Floats) -> tuple[Parts, bool]:
        """Mixtures for the regions of high scores, and whether the levels miss any that matters."""
        parts: Parts = []
        is_hidden, places = False, [len(levels) - 1, *_apart(rarities)]
        for j in places:
            level, there = float(levels[j]), pilot
            if pilot.obstacle and j == places[0]:
                level = max(level, math.nextafter(pilot.marks[-1], math.inf))
            else:
                end = int(np.searchsorted(pilot.marks, level)) + 1
                shrunk = index_of(-rarities[j]) / index_of(-pilot.rarity)
                there = dataclasses.replace(
                    pilot, marks=pilot.marks[:end], log_chances=pilot.log_chances[:end],
                    states=pilot.states * min(shrunk, 1), obstacle="",
                )  # fmt: skip
            if not math.isfinite(level):
                continue
            found = search_regions(
                self._at(level), there, self.run, 0.4 * self.left / len(places), 48
            )
            matters = bool(found.hidden) and found.largest > -there.rarity - 5
            is_hidden |= matters or bool(there.obstacle and found.found)
            groups = found.groups if j == places[0] else found.groups[1:]
            for group in groups if j == places[0] or matters else []:
                mixture = NormalMixture.around(group, WORTH, max(16 // len(groups), 2))
                parts.append((mixture, index_of(-found.rarity)))
            if found.unfinished not in ("", "in sight"):
                self.doubts = list(dict.fromkeys([*self.doubts, self._unfollowed()]))
            elif not found.is_full:
                self.notes = [_SHORT]
        return parts, is_hidden

    def _backed(self, trial: Trial, variance: float, chains: SubsetChains) -> Design:
        """The trees get a third of the work, and enough of them must survive to vouch for it."""
        first, last = self.outline.anchors(self.targets)[1][[0, -1]]
        rarities = np.clip(self.outline.rarities, first, last) - elementary.log(16 * variance)
        roots = int(min(max(chains.variance / 8, 1), 32))
        roots = int(max(min(roots, self.left / (200 * chains.cost)), 1))
        fewest = max(int(6 * chains.variance / roots), 32)
        draws, caps = math.ceil(1.5 * roots * chains.cost), Outline(self.outline.marks, rarities)
        return Design(self.problem, trial.mixture, draws, chains, roots, caps, fewest)


_OVERLOOKED = (
    "a search found high scores that the levels lead away from, so the estimate is too low; use "
    "method='auto'"
)


def _around(survey: Survey) -> tuple[NormalMixture, float]:
    chances = np.maximum(survey.chances, 1e-300)
    kept = np.flatnonzero(chances >= 1e-4 * chances.max())
    centres = np.array([survey.corners[i].point for i in kept])
    mixture = NormalMixture.at(centres, chances[kept] / chances[kept].sum())
    return mixture, index_of(float(elementary.log(chances.sum())))


def _apart(rarities: Floats) -> list[int]:
    """The least rare target that plain draws cannot serve, and one between, if far enough."""
    rare = np.flatnonzero((rarities > _COMMON) & (rarities < rarities[-1] - _APART))
    if not len(rare):
        return []
    middle = rare[np.abs(rarities[rare] - (rarities[rare[0]] + rarities[-1]) / 2).argmin()]
    return [int(rare[0])] + [int(middle)] * bool(rarities[middle] > rarities[rare[0]] + _APART)
