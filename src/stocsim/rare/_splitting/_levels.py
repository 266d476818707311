"""Running the pilot of a first-passage problem, and placing levels by it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.rare._method import BEST_RARITY
from stocsim.rare._scheme import SMALLEST, GaveUp
from stocsim.rare._splitting._pilot import Importance, LadderPilot
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal


def learn(
    problem: HittingProblem, run: Run, goal: Goal, starts: Floats | None = None
) -> Importance:
    """Run the pilot. Under a fixed ``n``, a small one first measures what can be afforded."""
    starts = problem.start[None] if starts is None and problem.law is None else starts
    size = 256 if problem.horizon == math.inf else 1024

    def attempt(particles: int, allowance: float) -> Importance:
        importance = run.once(LadderPilot(problem, starts, allowance), particles)
        if importance is None:
            raise GaveUp
        return importance

    if goal.n is None:
        importance = attempt(size, math.inf)
    else:
        before, left, trial = run.work, goal.n - run.work, size // 8
        importance = attempt(trial, 0.6 * left)
        size = min(size, int(trial * left / 8 / max(run.work - before, 1)))
        if size >= 2 * trial and not importance.obstacle:
            importance = attempt(size, 0.4 * left)
    if not importance.obstacle:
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
    # The bound is the pilot's figure, with room for its error, which grows with the stages.
    margin = 3 + math.sqrt(importance.rarity) / 2
    raise GaveUp(cause, float(elementary.exp(min(margin - importance.rarity, 0))))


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
