"""A share of time by RESTART, for a process with one mode."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._scheme import GaveUp, Scheme, Tally
from stocsim.rare._splitting._levels import learn
from stocsim.rare._splitting._methods._branching import Restart
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.rare._splitting._trees import Trees
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

_COMMON = 0.1  # an event this likely needs no splitting


@tagged("warm states")
@dataclass
class WarmStates:
    records: Floats
    lag: int


@dataclass(frozen=True)
class WarmUp:
    """Doubles a lag until scores that far apart have the same law and are nearly uncorrelated."""

    problem: HittingProblem
    warmup: float | None

    def __call__(self, block: Block) -> WarmStates:
        stepper = self.problem.stepper(block)
        lag = 4 if self.warmup is None else math.ceil(self.warmup)
        records = stepper.move(self.problem.roots(stepper, block, block.size), lag)
        while self.warmup is None:
            before, records = records, stepper.move(records, lag)
            if _are_unrelated(before[:, SCORE], records[:, SCORE]):
                break
            if (lag := 2 * lag) > self.problem.longest_path / 4:
                raise Stopped("unsettled")
        return WarmStates(records, lag)


def _are_unrelated(before: Floats, after: Floats) -> bool:
    pooled = np.sort(np.r_[before, after])
    a, b = (
        np.searchsorted(pooled, x) + np.searchsorted(pooled, x, "right") for x in (before, after)
    )
    shifted = abs(np.mean(a - b)) > 3 * np.std(a - b) / math.sqrt(len(a))
    correlated = abs(np.mean((a - a.mean()) * (b - b.mean()))) > 0.15 * a.std() * b.std()
    return not (shifted or correlated)


class _WaryTrees(Trees):
    """They stop the run once one replicate carries a block, which is the mark of a poor score."""

    def __call__(self, block: Block) -> Tally:
        moments = (tally := super().__call__(block)).moments
        if block.size >= 32 and moments.highest > 0.7 * block.size * moments.mean_and_error(1)[0]:
            raise Stopped("lopsided")
        return tally


def is_common(problem: HittingProblem, settled: WarmStates) -> bool:
    return bool(np.mean(settled.records[:, SCORE] >= problem.target) >= _COMMON)


def restart_scheme(
    method: Restart | Crude,
    problem: HittingProblem,
    settled: WarmStates,
    warmup: float | None,
    run: Run,
    goal: Goal,
    is_wary: bool,
) -> Scheme:
    """Each replicate is one path with its retrials, observed for four warm-ups after the first."""
    scores = settled.records[:, SCORE]
    levels, splits, climb_time = np.empty(0), np.empty(0), 0.0
    if isinstance(method, Restart) and not is_common(problem, settled):
        # The pilot climbs from the upper half of the steady state, until it falls back.
        median = float(np.sort(scores)[len(scores) // 2])
        climb = dataclasses.replace(problem, floor=median, law=None)
        try:
            importance = learn(climb, run, goal, settled.records[scores >= median])
        except GaveUp as failure:
            if run.limit in ("max_n", "max_time", "unstable") or "raise n" in failure.message:
                raise
            run.limit = None
            raise GaveUp(
                "RESTART's pilot could not climb to the target along the score; check that the "
                "target can be reached, or use method='auto', which needs no good score"
            ) from None
        levels, splits = method._design(problem.target, lambda: importance)
        climb_time = float(importance.time_left.max())

    warmup = math.ceil(warmup or max(8 * settled.lag, 4 * climb_time))
    observed = dataclasses.replace(problem, horizon=5 * warmup)
    trees = (_WaryTrees if is_wary else Trees)(
        observed, splits, levels, levels, restart=True, warmup=warmup
    )
    scheme = trees.scheme(warmup=warmup * problem.dynamics.step_time)
    return dataclasses.replace(scheme, first=4, small=32, largest=2**12)
