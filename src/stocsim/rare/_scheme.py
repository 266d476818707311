"""What a method for first-passage problems is: a way to get independent, unbiased replicates."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.estimators._moments import Moments
from stocsim.rare._pilot import SMALLEST, Importance, Pilot
from stocsim.rare._problem import Problem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal, growing_sizes

LevelsLike: TypeAlias = int | ArrayLike | None

MAX_LEVELS = 10_000
# Minus the log of the transition probability that is best at constant cost: y = 2 (1 - exp(-y)).
BEST_RARITY = 1.5936


class GaveUp(Exception):
    """No estimate can be made. An empty message stands for the run's ``limit``."""

    def __init__(self, message: str = "", bound: float = 1.0) -> None:
        self.message, self.bound = message, bound


@dataclass
class Tally:
    """Replicates of the probability, with ``flux``, the weight that started and that reached
    each level and the target. Where levels differ by replicate, the first one's stand for all."""

    moments: Moments
    flux: Floats
    particles: int
    own_levels: Floats | None = None

    def merge(self, later: Self) -> None:
        self.moments.merge(later.moments)
        self.particles += later.particles
        if self.own_levels is None:
            self.flux = self.flux + later.flux

    def transitions(self) -> Floats:
        """Zero at and beyond a level that nothing reached."""
        before = self.flux[:-1]
        return np.divide(self.flux[1:], before, out=np.zeros(len(before)), where=before > 0)


@dataclass(frozen=True)
class Scheme:
    """A method with everything learnt and frozen. A block's size is its number of replicates."""

    task: Callable[[Block], Tally]
    levels: Floats
    first: int
    small: int
    largest: int
    scale: float = 1.0
    details: dict[str, Any] = field(default_factory=dict)
    fewest: int = 32  # replicates, before a tolerance may stop a run

    def sizes(self, total: int = MAX_WORK, done: int = 0) -> Iterator[int]:
        """Of the blocks for ``total`` replicates, after ``done`` in an earlier phase."""
        first = max(self.first, done // 4)
        return growing_sizes(total, first=first, small=self.small, largest=self.largest)


@dataclass(frozen=True, eq=False)
class Method:
    """Base of the methods of `hitting_probability`. Its fields are the user's settings."""

    _name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("stocsim.") and not cls.__name__.startswith("_"):
            cls.__module__ = "stocsim.rare"

    def __reduce__(self) -> Any:
        return type(self), tuple(getattr(self, item.name) for item in dataclasses.fields(self))

    def _set(self, **checked: Any) -> None:
        vars(self).update(checked)

    def _prepare(self, problem: Problem, run: Run, goal: Goal) -> Scheme:
        raise NotImplementedError


def check_levels(levels: LevelsLike) -> int | Floats | None:
    if levels is None:
        return None
    if np.ndim(levels) == 0:
        return _checks.count(levels, "levels, as a number of them,", least=0, most=MAX_LEVELS)
    scores = _checks.real_array(levels, "levels") if np.size(levels) else np.empty(0)
    if np.any(np.diff(scores) <= 0) or len(scores) > MAX_LEVELS:
        raise ValueError(f"levels must increase, and number at most {MAX_LEVELS:,}; got {scores}")
    return scores


def learn(problem: Problem, run: Run, goal: Goal, starts: Floats | None = None) -> Importance:
    """Run the pilot. Under a fixed ``n``, a small one first measures what can be afforded."""
    starts = problem.start[None] if starts is None else starts
    size = 256 if problem.horizon == math.inf else 1024

    def attempt(particles: int, allowance: float) -> Importance:
        importance = run.fold(Pilot(problem, starts, allowance), [particles])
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


def pilot_on_demand(problem: Problem, run: Run, goal: Goal) -> Callable[[], Importance]:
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
