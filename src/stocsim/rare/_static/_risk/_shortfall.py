"""`expected_shortfall`."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from stocsim._core import elementary
from stocsim._typing import Floats, RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._inverted_test import from_limits, limits_of
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._replicates import Caps
from stocsim.rare._static._cut_sets import CutSetsLike
from stocsim.rare._static._problem import DEFAULT_CAPS, StaticProblem
from stocsim.rare._static._risk._failed_calls import OnError
from stocsim.rare._static._risk._levels import (
    DEFAULT_RTOL,
    Levels,
    arranged,
    read_chances,
    unbounded,
)
from stocsim.rare._static._risk._on_error import Failures
from stocsim.rare._static._risk._outline import Outline, Targets
from stocsim.rare._static._risk._planning import Planner
from stocsim.rare._static._risk._tail_sample import Design, TailReplicates, TailSample
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

# The sample also aims so much further into the tail, in rarity, and at twice that. A tail whose
# mean lies further out still is too heavy to trust.
_STRIDE = 3.5
# Shapes of a generalised Pareto tail: with an infinite variance, and with a mean in doubt.
_HEAVY, _VERY_HEAVY = 0.47, 0.75


def expected_shortfall(
    score: Function,
    law: LawLike,
    probability: ArrayLike,
    *,
    tail: Literal["upper", "lower"] = "upper",
    cut_sets: CutSetsLike = None,
    on_error: OnError = None,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    move: Function | None = None,
    noise_dim: int = 1,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The mean of ``score(X)`` over its worst outcomes, which have a given probability in all.

    It is the mean of the `quantile` over all smaller probabilities, so an atom at the edge counts
    in part. That is the least value of ``c + E[max(score(X) - c, 0)] / probability`` over c, and
    one weighted sample estimates this mean for a grid of levels.

    Parameters
    ----------
    score, law, probability, tail, cut_sets, move, noise_dim
        As for `quantile`. With ``tail="lower"``, the worst outcomes are the lowest.
    on_error : str, optional
        As for `probability`. A failed call has no score, so if one is met the result is infinite
        under "fail", and its far end is under "bound". By default, such calls are taken to be
        no worse than the worst score seen.
    n, rtol, atol, confidence, rng, workers, max_n, max_time, progress, checkpoint
        As for `quantile`.

    Returns
    -------
    Estimate
        ``details["quantile"]`` is the level at the edge, roughly, and ``details["shape"]`` that of
        a generalised Pareto law fitted beyond it. From about 0.5 on, a warning says that the tail
        is too heavy for the interval to hold.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> print(f"{ss.rare.expected_shortfall(lambda x: x, stats.expon(), 1e-6, rng=1).value:.0f}")
    15
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    chances, is_scalar = read_chances(probability), not np.iterable(probability)
    problem = StaticProblem.of(
        score, law, None, move, noise_dim, tail=tail, cut_sets=cut_sets, on_error=on_error
    )
    if chances.min() < 1e-4:
        problem.check_moves("expected_shortfall")
    caps = Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)

    def present(estimate: Estimate) -> Estimate:
        estimate = arranged([(np.ones(len(chances), bool), problem.sign, estimate)], is_scalar)
        if is_scalar and "quantile" in estimate.details:
            estimate.details["quantile"] = float(estimate.details["quantile"][0])
        return estimate

    def solve(run: Run, goal: Goal) -> Estimate:
        failures = Failures(problem, run, goal)
        figure = _Shortfall(problem, chances, run, goal, rtol is not None or atol is not None)
        figure.shown = present
        found = figure.solve(failures)
        estimate, doubts = (
            failures.reported(present(found.estimate)),
            found.doubts + failures.doubts,
        )
        return conclude(estimate, run, goal, converged=found.converged, doubts=doubts)

    resumption = Resumption(
        kind="expected_shortfall",
        describe=lambda: problem.describe() | {"probability": chances[0] if is_scalar else chances},
        salvage=lambda phases: None,
    )
    return run_estimator(solve, goal, options, resumption, cap=caps.total)


class _Shortfall(Levels):
    def __init__(
        self, problem: StaticProblem, chances: Floats, run: Run, goal: Goal, has_tolerance: bool
    ) -> None:
        super().__init__(problem, chances, run, goal, has_tolerance)
        rarities = self.targets.values
        self.further = rarities[-1] + _STRIDE * np.arange(3)
        self.targets = Targets(np.r_[rarities, self.further[1:]], False)

    def task(self, planner: Planner, design: Design) -> TailReplicates:
        return dataclasses.replace(super().task(planner, design), has_excess=True)

    def estimate(self, sample: TailSample | None) -> Estimate:
        if sample is None or sample.excess is None:
            return unbounded(len(self.chances))
        grid, chances, count = self.replicates.grid, self.chances, sample.tail.count
        quantiles, excess = super().estimate(sample), sample.excess.estimate(n=0, method="")
        # The least value lies at the quantile, between the levels of the grid: the bins give it.
        held = np.flatnonzero(sample.weights)
        edges = np.clip(quantiles.value, grid[0], grid[-1])
        rows = np.searchsorted(grid, edges, "right") - 1
        middles = np.minimum(sample.lowest[held] / 2 + sample.highest[held] / 2, edges[:, None])
        passed = (np.maximum(middles - grid[rows, None], 0) * sample.weights[held]).sum(axis=1)
        value = edges + np.maximum(excess.value[rows] - passed / count, 0) / chances

        is_seen = sample.excess.highest[rows] > 0
        lows, highs = (
            value + np.where(is_seen, end[:, rows] - excess.value[rows], 0) / chances
            for end in limits_of(excess)
        )
        # It is no less than the quantile, and at the top of a bounded score no better known.
        least, most = limits_of(quantiles)
        lows = np.maximum(lows, np.minimum(least, value))
        highs = np.where(is_seen & np.isfinite(most), highs, np.maximum(most, highs))
        lows = np.where(is_seen & np.isfinite(least), lows, np.minimum(least, lows))

        if (shape := self._shape(sample)) > _HEAVY:
            beyond = float(elementary.exp(-2 * _STRIDE * (1 - shape)))
            highs = highs + (math.inf if shape > _VERY_HEAVY else 3 * beyond * (value - edges))
        if self.run.notes and self.problem.on_error in ("fail", "bound"):
            highs = highs + math.inf
            value = value + (math.inf if self.problem.on_error == "fail" else 0)
        elif self.unknown:
            highs = highs + self.unknown / chances * (sample.highest.max() - edges)
        details = {"quantile": self.problem.as_given(quantiles.value), "shape": shape}
        details["skewness"] = np.abs(sample.excess.skewness[rows])
        return from_limits(value, lows, highs, n=0, method="", details=details)

    def _shape(self, sample: TailSample) -> float:
        """From the gaps between three quantiles, which grow by a factor of exp(shape) for each
        unit of rarity. They lie as far out as the sample allows, and the figure is lowered
        by about its standard error."""
        held = np.flatnonzero((sample.weights > 0) & (sample.highest < math.inf))
        value, stderr = sample.tail.mean_and_error(1.0)
        if not len(held) or not len(sound := value[value > 2 * stderr]):
            return 0.0
        tails = np.cumsum(sample.weights[held][::-1])[::-1] / sample.tail.count
        last = min(self.further[-1], -float(elementary.log(sound[-1])))
        first = max(min(self.further[0], last - 3), -float(elementary.log(tails[0])))
        outline = Outline.of(sample.highest[held], elementary.log(tails))
        near, far = np.diff(outline.level_at(np.linspace(first, last, 3)))
        if not (near and far):
            return 0.0
        error = (stderr / np.maximum(value, 1e-300))[value >= elementary.exp(-last) / 2].max()
        return (2 * float(elementary.log(far / near)) - 10 * error / (last - first)) / (
            last - first
        )

    def is_hopeless(self, sample: TailSample, estimate: Estimate) -> Any:
        is_heavy = estimate.details["shape"] > _HEAVY and self.run.work > 3 * self.pilot_cost
        has_failed = bool(self.run.notes) and self.problem.on_error in ("fail", "bound")
        is_unbounded = np.isinf(estimate.interval()).any(axis=0)
        is_stuck = is_unbounded & super().is_hopeless(sample, super().estimate(sample))
        return is_heavy | has_failed | is_stuck

    def doubts(self, sample: TailSample, estimate: Estimate) -> list[str]:
        if self.run.notes and self.problem.on_error in ("fail", "bound"):
            return [
                f"some calls failed, and under on_error={self.problem.on_error!r} nothing bounds "
                "their scores; give them a score in the model, or use quantile"
            ]
        if (shape := estimate.details["shape"]) > _HEAVY:
            moment = "mean" if shape > _VERY_HEAVY else "variance"
            return [
                f"the tail falls like a power of about {1 / shape:.2g}, so its {moment} may be "
                "infinite and the shortfall be far worse than found; prefer quantile"
            ]
        if np.isinf(estimate.interval()).any():
            return super().doubts(sample, super().estimate(sample))
        return []
