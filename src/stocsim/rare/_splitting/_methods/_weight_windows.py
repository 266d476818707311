"""The default method, and the baseline."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.rare._scheme import Scheme
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._levels import learn
from stocsim.rare._splitting._pilot import Importance
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.rare._splitting._trees import Trees
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

# A particle plays roulette once it has lost this share of the rise that last split it.
_SLACK = 0.9
_LONG_WAIT = 8  # times the cost of the climb, for a factor of e
_SPLITTING_COST = 2.0  # of the bookkeeping for a factor of e, in steps


@dataclass(frozen=True, eq=False)
class Crude(ProcessMethod):
    """Plain Monte Carlo: the share of independent paths that reach the target."""

    _name = "crude"
    _takes_any_score = False

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        return Trees(problem, np.empty(0), np.empty(0)).scheme()


@dataclass(frozen=True, eq=False)
class WeightWindows(ProcessMethod):
    """Splitting upward and Russian roulette downward; what ``method="auto"`` runs.

    A pilot learns the chance of the event from each score, and under a horizon from each time.
    A particle whose chance has grown by a factor of ``ratio`` splits into that many. One that
    has lost as much again survives with probability ``1 / ratio``, so little work goes to paths
    on their way down.

    Parameters
    ----------
    ratio : int
        From 2 to 100.

    References
    ----------
    T. E. Booth and J. S. Hendricks, "Importance estimation in forward Monte Carlo calculations",
    Nuclear Technology/Fusion 5 (1984).
    """

    ratio: int = 4
    _name = "weight-windows"

    def __post_init__(self) -> None:
        self._set(ratio=_checks.count(self.ratio, "ratio", least=2, most=100))

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        importance = learn(problem, run, goal)
        trees = self._trees(problem, importance)
        scheme = trees.scheme(probabilities=importance.transitions(trees.rises[0]))
        if problem.guide is None or goal.n or problem.dynamics.is_slow():
            return scheme
        # A block lasts as long as its longest path, so large ones save calls of the model.
        return dataclasses.replace(scheme, first=256, small=max(scheme.small, 1024))

    def _trees(self, problem: HittingProblem, importance: Importance) -> Trees:
        step, worth = float(elementary.log(self.ratio)), _worth(importance)
        gains = step * np.arange(1, worth[0, -1] / step - 0.5)
        rises, falls = (
            np.array([np.interp(heights, row, importance.scores) for row in worth])
            for heights in (gains, gains - _SLACK * step)
        )
        return Trees(problem, np.full(len(gains), float(self.ratio)), rises, falls)


def _worth(importance: Importance) -> Floats:
    """The log of the ideal number of particles for a unit of weight, relative to the start.

    That is the chance of the event over the root of the cost: the steps it takes to raise the
    chance by a factor of e.
    """
    cost = _costs(importance.log_chance[0], importance.time_left)
    if importance.time_left_at_first is not None:
        # Under a long horizon, paths spend it waiting at the bottom and then climb in a moment.
        timed = _costs(importance.log_chance[0], importance.time_left_at_first)
        cost = timed if timed[0] > _LONG_WAIT * np.median(timed[len(timed) // 2 :]) else cost
    worth = np.maximum.accumulate(importance.log_chance - elementary.log(cost) / 2, axis=1)
    return worth - worth[0, 0]


def _costs(height: Floats, time_left: Floats) -> Floats:
    low, high = np.maximum(height - 1, height[0]), np.minimum(height + 1, 0)
    steps = np.interp(low, height, time_left) - np.interp(high, height, time_left)
    return np.maximum(steps, 0) / np.maximum(high - low, 1) + _SPLITTING_COST
