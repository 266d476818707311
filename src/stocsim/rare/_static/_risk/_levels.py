"""The levels that have given chances, read from a sample of the tail."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.estimators._inverted_test import DEVIATIONS, from_limits, limits_of
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._risk._figure import Figure, read_targets
from stocsim.rare._static._risk._outline import Targets
from stocsim.rare._static._risk._planning import Planner
from stocsim.rare._static._risk._tail_sample import Design, TailReplicates, TailSample
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

DEFAULT_RTOL = 0.01
_BINS = 128  # of a cell of the grid


def read_chances(probability: ArrayLike) -> Floats:
    chances = read_targets(probability, "probability")
    if not np.all((chances >= 1e-280) & (chances < 1)):
        raise ValueError(
            f"probability must be at least 1e-280 and below 1, got {probability!r:.200}"
        )
    return chances


def unbounded(count: int) -> Estimate:
    ends = np.full((len(DEVIATIONS), count), math.inf)
    return from_limits(np.zeros(count), -ends, ends, n=0, method="auto")


def arranged(parts: list[tuple[Any, float, Estimate]], is_scalar: bool) -> Estimate:
    """One estimate from several, each with the outputs that it fills and the sign that it takes."""
    count = len(parts[0][0])
    value, limits = np.empty(count), np.empty((2, len(DEVIATIONS), count))
    for rows, sign, part in parts:
        value[rows] = sign * part.value + 0.0
        limits[:, :, rows] = sign * np.array(limits_of(part))[:: int(sign)] + 0.0
    first, pick = parts[0][2], 0 if is_scalar else slice(None)
    details = dict(first.details)
    if "skewness" in details:
        details["skewness"] = float(np.max(details["skewness"]))
    method = ", ".join(dict.fromkeys(part.method for *_, part in parts))
    fields = {"n": first.n, "method": method, "confidence": first.confidence, "details": details}
    estimate = from_limits(value[pick], limits[0][:, pick], limits[1][:, pick], **fields)
    # The deviations are rounded up. A limit at 95% must still be an atom, and not just short of it.
    table = np.array(error_shape(estimate).limits)
    table[0, 1:] -= 5e-4
    return with_error_shape(estimate, ErrorShape(limits=table))


class Levels(Figure):
    """An interval holds the levels whose own intervals contain the chance.

    Without a tolerance from the user, a level near 0 is measured against the tail's own scale.
    """

    shown: Callable[[Estimate], Estimate] | None = None

    def __init__(
        self, problem: StaticProblem, chances: Floats, run: Run, goal: Goal, has_tolerance: bool
    ) -> None:
        super().__init__(problem, run, goal)
        self.chances, self.targets = chances, Targets.at_chances(chances)
        self.has_tolerance = has_tolerance

    def task(self, planner: Planner, design: Design) -> TailReplicates:
        return TailReplicates(design, planner.outline.grid(self.targets.values), _BINS)

    def present(self, estimate: Estimate) -> Estimate | None:
        return self.shown(estimate) if self.shown else None

    def least_chance(self, estimate: Estimate) -> float:
        return float(self.chances.min())

    def allowed(self, estimate: Estimate) -> Floats:
        if self.has_tolerance:
            return super().allowed(estimate)
        rarities, outline = -elementary.log(self.chances), self.planner.outline
        scales = outline.level_at(rarities + 0.7) - outline.level_at(rarities - 0.5)
        return self.goal.allowed(np.maximum(np.abs(estimate.value), scales))

    def estimate(self, sample: TailSample | None) -> Estimate:
        if sample is None:
            return unbounded(len(self.chances))
        grid, count = self.replicates.grid, sample.tail.count
        curve = sample.tail.estimate(n=0, method="", limits=(0, 1))
        details = {"grid": self.problem.as_given(grid), "tail": curve.value}
        if not len(held := np.flatnonzero(sample.weights)):
            details["skewness"] = np.zeros(len(self.chances))
            return dataclasses.replace(unbounded(len(self.chances)), details=details)
        # The chance of reaching each bin that holds a score. Its limits are in proportion to
        # those of the ends of its cell, whichever are the wider.
        tails, cells = np.cumsum(sample.weights[held][::-1])[::-1] / count, held // _BINS
        is_first = np.r_[True, np.diff(cells) > 0]
        after = np.where(is_first, cells, np.minimum(cells + 1, cells[-1]))
        lowest, highest = sample.lowest[held], sample.highest[held]
        unit = sample.tail.highest[cells[-1]] / count

        def last_reaching(chances: Floats) -> Any:
            """The last bin that reaches each of the figure's chances, or -1."""
            falling = np.maximum.accumulate(chances[::-1])[::-1]
            return np.searchsorted(-falling, -self.chances, "right") - 1

        lows, highs = [], []
        for z, *ends in zip(DEVIATIONS, *limits_of(curve), strict=True):
            low, high = (end / np.where(curve.value > 0, curve.value, 1) for end in ends)
            j = last_reaching(tails * np.minimum(low[cells], low[after]))
            lows.append(np.where(j < 0, -math.inf, lowest[j]))
            # An unseen score may lie anywhere in a gap, so a high limit is the next score seen.
            bounds = tails * np.maximum(high[cells], high[after])
            unseen = -unit * float(elementary.log(special.ndtr(-z)))
            if highest[-1] <= self.planner.outline.marks[-1]:
                unseen = min(unseen, self.planner.beyond)
            j = last_reaching(np.r_[bounds, unseen] + self.unknown)
            highs.append(self._next_score(sample, held, j))
        j = np.maximum(last_reaching(tails), 0)
        details["skewness"] = np.abs(sample.tail.skewness[cells[j]])
        return from_limits(
            highest[j], np.array(lows), np.array(highs), n=0, method="", details=details
        )

    def _next_score(self, sample: TailSample, held: Any, j: Any) -> Floats:
        """After those of bin j. An atom, which the next float sets apart, is its own."""
        lowest, highest = (
            np.r_[x[held], math.inf, math.inf] for x in (sample.lowest, sample.highest)
        )
        is_atom = np.isin(np.nextafter(highest[j], math.inf), self.replicates.grid)
        is_sure = is_atom & (j >= 0) & (self._hits(sample, held, j) > 20)
        return np.where(is_sure, highest[j], lowest[j + 1])

    def _hits(self, sample: TailSample, held: Any, j: Any) -> Floats:
        """Roughly the number of replicates that reached the cell of bin j."""
        value, stderr = sample.tail.mean_and_error(1.0)
        cells = held[np.minimum(j, len(held) - 1)] // _BINS
        return (value[cells] / np.maximum(stderr[cells], 1e-10 * value[cells])) ** 2

    def is_hopeless(self, sample: TailSample, estimate: Estimate) -> Any:
        value, stderr = sample.tail.mean_and_error(1.0)
        is_off_the_grid = (value[-1] - 5 * stderr[-1] > self.chances) | (
            value[0] + 10 * stderr[0] < self.chances
        )
        has_stalled = (
            self.planner.beyond < 1 and sample.highest.max() <= self.planner.outline.marks[-1]
        )
        is_at_the_top = has_stalled & (self.chances < self.planner.beyond)
        is_at_the_top &= estimate.value == sample.highest.max()
        # Where the chance is just that of a step, no sample can tell which side it is on.
        low, high = estimate.interval()
        rows = np.minimum(np.searchsorted(self.replicates.grid, low, "right"), len(value) - 1)
        between = (sample.highest > low[:, None]) & (sample.lowest < high[:, None])
        is_on_a_step = ~between.any(axis=1) & (stderr[rows] < 1e-3 * value[rows])
        is_fruitless = (high == math.inf) & (self.run.work > 10**7)
        return is_off_the_grid | is_at_the_top | is_on_a_step | is_fruitless

    def doubts(self, sample: TailSample, estimate: Estimate) -> list[str]:
        low, high = estimate.interval()
        if np.isinf(estimate.value).any():
            return ["the calls that failed are likelier than probability, so the level is infinite"]
        if self.planner.beyond < 1 and np.any((high == math.inf) & (low > -math.inf)):
            top = self.problem.as_given(estimate.value[high == math.inf].max())
            return [
                f"no point had a score {'above' if self.problem.sign > 0 else 'below'} {top:.6g}, "
                "which is the answer if the score can go no further; otherwise use a score "
                "without a plateau there"
            ]
        if np.isinf(low).any() or np.isinf(high).any():
            remedy = "use a score that moves steadily into the tail"
            if not self.problem.can_move:
                remedy = "give move=, since law has no map from uniforms"
            return [
                f"the run could not bound the level on both sides; spend more work, or {remedy}"
            ]
        is_wide = high / 2 - low / 2 > self.allowed(estimate)
        if not self.goal.n and np.any(is_wide & self.is_hopeless(sample, estimate)):
            return [
                "the level cannot be narrowed to the tolerance, as where probability is just "
                "that of a step of a discrete score"
            ]
        return []
