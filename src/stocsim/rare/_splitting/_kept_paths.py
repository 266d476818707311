"""The paths of ``keep_paths``."""

import itertools
import math
from typing import Any

import numpy as np

from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.rare._scheme import GaveUp
from stocsim.rare._splitting._learning._score import LearntScore
from stocsim.rare._splitting._levels import learn
from stocsim.rare._splitting._methods._weight_windows import WeightWindows
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem
from stocsim.rare._splitting._trees import RememberedTrees
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal


def draw_paths(
    problem: HittingProblem, learnt: LearntScore | None, count: int, run: Run
) -> dict[str, Any]:
    """For an estimate's details. There are fewer paths if a cap is met."""
    guided = problem.with_guide(learnt) if learnt else problem
    try:
        trees = WeightWindows()._trees(guided, learn(guided, run, Goal(None, 1, 0, 0.95)))
        sizes = itertools.repeat(min(count, 64) * 2 * (len(trees.splits) + 1))
        paths = run.fold(RememberedTrees(trees), sizes, until=lambda p: len(p.records) >= count)
    except GaveUp:
        paths = None
    records, weights = (
        (paths.records[:count], paths.weights[:count]) if paths else ([], np.empty(0))
    )
    dynamics, target = problem.dynamics, problem.target
    if problem.regions:
        target = problem.regions.target.level if problem.regions.target.sign else math.nan
    return {
        "paths": [
            r[:, :SCORE].reshape(-1, *dynamics.shape).astype(dynamics.dtype) for r in records
        ],
        "path_scores": [_scores(guided, r, target) for r in records],
        "path_times": [r[:, CLOCK] * dynamics.step_time for r in records],
        "path_weights": weights / (weights.sum() or 1),
        "target": target,
    }


def _scores(problem: HittingProblem, records: Floats, target: float) -> Floats:
    """The user's score if the target is a level of it, and else whatever steered the path."""
    scores = records[:, SCORE].copy()
    if problem.regions is None:
        return scores
    states = records[:, :SCORE].reshape(-1, *problem.dynamics.shape)
    if math.isnan(target):
        scorer = problem.scorer(1, Watch())
        last = 0.0 if problem.guide else scorer(states[-1:])[0] if scorer else states[-1].sum()
        return np.r_[scores[:-1], last]
    scores = (
        problem.score.bind(512, Watch())(states) if problem.score else records[:, :SCORE].sum(1)
    )
    scores[-1] = max(scores[-1], target)  # it may have been crossed between grid times
    return scores
