"""The chances of several thresholds, from one run."""

import dataclasses
from typing import Any

import numpy as np

from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._inverted_test import DEVIATIONS, from_limits, limits_of, with_limits
from stocsim.estimators._moments import Moments
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._risk._figure import Figure
from stocsim.rare._static._risk._on_error import raised_by
from stocsim.rare._static._risk._outline import Targets
from stocsim.rare._static._risk._planning import Planner
from stocsim.rare._static._risk._tail_sample import Design, TailReplicates, TailSample
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

METHODS = ("auto", "subset", "cross-entropy", "crude")
_FRUITLESS = 10**6  # calls, after which a threshold that none has reached is given up


class Curve(Figure):
    """``thresholds`` have the user's sign and order."""

    def __init__(self, problem: StaticProblem, thresholds: Floats, run: Run, goal: Goal) -> None:
        super().__init__(problem, run, goal)
        self.thresholds, self.levels = thresholds, problem.sign * thresholds + 0.0
        self.targets = Targets(np.unique(self.levels), True)

    def task(self, planner: Planner, design: Design) -> TailReplicates:
        return TailReplicates(design, self.targets.values)

    def estimate(self, sample: TailSample | None) -> Estimate:
        details: dict[str, Any] = {"thresholds": self.thresholds}
        details["side"] = "upper" if self.problem.sign > 0 else "lower"
        if sample is None:
            zeros = np.zeros((len(DEVIATIONS), len(self.levels)))
            return from_limits(zeros[0], zeros, zeros + 1, n=0, method="auto", details=details)
        rows, table = np.searchsorted(self.replicates.grid, self.levels), sample.tail.table
        own = Moments(table[rows], self.levels.shape)
        details["skewness"] = np.abs(own.skewness)
        estimate = own.estimate(limits=(0, 1), n=0, method="", details=details)
        if self.name != "crude" and (np.any(own.highest == 0) or np.any(estimate.value > 1)):
            # Weights are no hits or misses. A lower level's limit holds for a higher one, though.
            lows, highs = limits_of(sample.tail.estimate(limits=(0, 1), n=0, method=""))
            highs = np.minimum.accumulate(np.where(sample.tail.highest > 0, highs, 1), axis=1)
            lows = np.maximum.accumulate(lows[:, ::-1], axis=1)[:, ::-1]
            is_beyond = (self.targets.values > self.planner.outline.marks[-1]) & (
                sample.tail.highest == 0
            )
            highs = np.minimum(highs, np.where(is_beyond, self.planner.beyond, 1))
            estimate = dataclasses.replace(estimate, value=np.minimum(estimate.value, 1))
            estimate = with_limits(estimate, np.minimum(lows, 1)[:, rows], highs[:, rows])
        return raised_by(estimate, self.unknown)

    def least_chance(self, estimate: Estimate) -> float:
        return float(estimate.value.min())

    def is_hopeless(self, sample: TailSample, estimate: Estimate) -> Any:
        is_beyond = self.levels > self.planner.outline.marks[-1]
        has_stalled = is_beyond & (self.planner.beyond < 1)
        return (estimate.value == 0) & (has_stalled | (self.run.work > _FRUITLESS))

    def doubts(self, sample: TailSample, estimate: Estimate) -> list[str]:
        if not (is_unreached := estimate.value == 0).any():
            return []
        first = self.problem.as_given(self.levels[is_unreached].min())
        remedy = "check that it can be" if self.planner.beyond < 1 else "spend more work"
        if not self.problem.can_move:
            remedy = "give move=, since law has no map from uniforms"
        return [
            f"no point reached the threshold {first:g}, so from there on the interval is only an "
            f"upper bound; {remedy}"
        ]
