"""Running the pilot of a first-passage problem, and placing levels by it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._queues import QueueDynamics
from stocsim.rare._method import BEST_RARITY
from stocsim.rare._scheme import SMALLEST, GaveUp
from stocsim.rare._splitting._learning._score import LearntScore
from stocsim.rare._splitting._pilot import Importance, LadderPilot
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

# The roots of each new try of a pilot that has stalled, and the share of patience that it may use.
_FRESH_STARTS = (2**14, 1 / 4), (2**18, 1 / 32)
_LONGEST_LEAP = 2.6  # the work is least near 2, and twenty times that at 5


def learn(
    problem: HittingProblem, run: Run, goal: Goal, starts: Floats | None = None
) -> Importance:
    """Run the pilot, unless a learnt score has made that needless.

    Under a fixed ``n``, a small one first measures what can be afforded.
    """
    if starts is None and isinstance(guide := problem.guide, LearntScore) and guide.importance:
        return guide.importance
    starts = problem.start[None] if starts is None and problem.law is None else starts
    size = 256 if problem.horizon == math.inf else 1024

    def attempt(particles: int, allowance: float) -> Importance:
        importance = run.once(LadderPilot(problem, starts, allowance), particles)
        if importance is None:
            raise GaveUp
        return importance

    before = run.work
    if goal.n is None:
        importance = attempt(size, math.inf)
    else:
        left, trial = goal.n - run.work, size // 8
        importance = attempt(trial, 0.6 * left)
        size = min(size, int(trial * left / 8 / max(run.work - before, 1)))
        if size >= 2 * trial and not importance.obstacle:
            importance = attempt(size, 0.4 * left)
    # The paths that stalled may all have been in dead ends, and a rarer kind of root go further.
    is_direct = _passes_every_level(problem)
    patience = (goal.n - before) / 2 if goal.n else 100 * problem.longest_path
    for roots, share in _FRESH_STARTS:
        spent, roots = run.work - before, min(roots, 2**23 // len(problem.start))
        if importance.obstacle != "stalled" or is_direct or spent > share * patience:
            break
        again = attempt(roots, share * patience)
        bound = min(importance.bound, again.bound)
        importance = importance if again.obstacle == "allowance" else again
        importance = dataclasses.replace(importance, bound=bound)
    if not importance.obstacle:
        ask_for_shorter_steps(problem, importance, run)
        return importance

    height = importance.scores[-1]
    cause = {
        "stalled": f"no path of the pilot rose above a score of {height:.6g}: the target seems "
        "unreachable, or any rise from there is itself very rare; check target and floor, or use "
        "a score that grows steadily toward the event",
        "underflow": f"the chance of a score of {height:.6g} is already below {SMALLEST:g}: the "
        "target is unreachable, or too rare for a float",
        "allowance": f"n={goal.n or 0:_} ran out in the pilot, at a score of {height:.6g}; raise n",
    }[importance.obstacle]
    if not is_direct:
        raise GaveUp(cause, importance.bound)
    # The bound is the pilot's figure, with room for its error, which grows with the stages.
    margin = 3 + math.sqrt(importance.rarity) / 2
    raise GaveUp(cause, float(elementary.exp(min(margin - importance.rarity, 0))))


def ask_for_shorter_steps(problem: HittingProblem, importance: Importance, run: Run) -> None:
    """Splitting cannot help a rise that is made in a single step."""
    if problem.may_shorten and importance.leap > _LONGEST_LEAP:
        run.limit = "unstable"
        raise GaveUp


def _passes_every_level(problem: HittingProblem) -> bool:
    """Whether all paths to the target pass through the same states, those of the pilot."""
    dynamics = problem.dynamics
    is_plain = problem.score is None and problem.regions is None and problem.law is None
    return is_plain and dynamics.dim == 1 and isinstance(dynamics, QueueDynamics | GridDynamics)


def pilot_on_demand(problem: HittingProblem, run: Run, goal: Goal) -> Callable[[], Importance]:
    """The pilot's result, for which it runs when first asked."""
    return functools.cache(lambda: learn(problem, run, goal))


def place_levels(
    levels: Any, target: float, pilot: Callable[[], Importance], rarity: float = BEST_RARITY
) -> Floats:
    """The user's levels, or else the pilot's: as many as asked, or ``rarity`` apart."""
    if isinstance(levels, np.ndarray):
        if np.any(levels >= target):
            raise ValueError(f"levels must lie below target={target:g}, got {levels}")
        return levels
    return pilot().levels(max(0, round(pilot().rarity / rarity) - 1) if levels is None else levels)
