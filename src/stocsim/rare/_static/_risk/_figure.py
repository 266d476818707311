"""What curves, quantiles and shortfalls share: the way from a figure's definition to its result."""

import dataclasses
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.estimators._convergence import half_width
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._pooling import pool
from stocsim.rare._replicates import Outcome
from stocsim.rare._scheme import GaveUp
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._risk._on_error import Failures
from stocsim.rare._static._risk._outline import Targets
from stocsim.rare._static._risk._planning import Planner
from stocsim.rare._static._risk._tail_sample import Design, TailReplicates, TailSample, draw
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

MOST_TARGETS = 1000
_MAX_SKEWNESS, _TOO_SKEWED = 0.25, 0.6  # of an estimate: to stop, and to warn


def read_targets(value: Any, name: str) -> Floats:
    """A number or a list of them, as a 1-D array."""
    if not np.iterable(value) or isinstance(value, str):
        return np.array([_checks.real(value, name)])
    if len(values := _checks.real_array(value, name)) > MOST_TARGETS:
        raise ValueError(f"{name} may hold at most {MOST_TARGETS:,} values, got {len(values):,}")
    return values


class Figure:
    """Outputs that are read from one sample of the tail. A subclass sets ``targets``."""

    targets: Targets

    def __init__(self, problem: StaticProblem, run: Run, goal: Goal) -> None:
        self.problem, self.run, self.goal = problem, run, goal
        self.unknown = 0.0  # the chance of failed calls, which may belong anywhere in the tail

    def task(self, planner: Planner, design: Design) -> TailReplicates:
        raise NotImplementedError

    def estimate(self, sample: TailSample | None) -> Estimate:
        """With ``details["skewness"]``. Without a sample, it is only what is known anyway."""
        raise NotImplementedError

    def doubts(self, sample: TailSample, estimate: Estimate) -> list[str]:
        raise NotImplementedError

    def is_hopeless(self, sample: TailSample, estimate: Estimate) -> Any:
        """For each output, whether more work would not bring it within the tolerance."""
        raise NotImplementedError

    def allowed(self, estimate: Estimate) -> Floats:
        return self.goal.allowed(estimate.value)

    def present(self, estimate: Estimate) -> Estimate | None:
        """In the user's terms, if that can be done from this figure alone."""
        return estimate

    def solve(self, failures: Failures, method: str = "auto") -> Outcome:
        """The estimate and its doubts, for the caller to conclude."""
        run, cap, n = self.run, self.run.max_n, self.goal.n
        run.max_n = min(cap, n or cap)
        try:
            outcome = self._solve(failures, method)
        finally:
            run.max_n = cap
        if run.limit == "memory":
            run.limit, outcome.converged = None, False
            outcome.doubts.append("the chains multiplied until memory ran out")
        elif n and n <= cap and run.limit == "max_n":
            run.limit = None
        elif n and n > cap:
            run.limit = run.limit or "max_n"
        outcome.converged &= not (n and run.limit)
        return outcome

    def _solve(self, failures: Failures, method: str) -> Outcome:
        run, sample = self.run, None
        with failures.reserving(self.goal) as goal:
            self.planner = planner = Planner(self.problem, self.targets, run, goal)
            try:
                design = planner.plan(method)
                failures.after_pilots(planner.least_chance)
                self.name, self.pilot_cost = design.name, run.work
                self.replicates = self.task(planner, design)
                is_whole = self.present(self.estimate(None)) is not None
                assess = self._running if is_whole else None
                sample = draw(self.replicates, run, goal, self._is_done, assess)
            except GaveUp:
                pass
        if sample is None:
            failures.settle(1.0)
            cause = "" if run.limit == "max_time" else f"; raise {planner.option}"
            doubt = f"the work ran out before the first replicate, so there is no estimate{cause}"
            return Outcome(self.estimate(None), False, [*planner.doubts, doubt])

        estimate, doubts = self._assess(sample), self._doubts(sample)
        if self.goal.n:
            converged = bool(np.isfinite(estimate.interval()).all())
        elif not (converged := bool(np.all(self._is_precise(estimate)))):
            run.limit = run.limit or (None if self._is_done(sample) else "max_n")
        draws = sample.tail.count if self.name == "crude" else 0
        level = float(planner.outline.anchors(self.targets)[0][-1])
        self.unknown = failures.settle(self.least_chance(estimate), draws=draws, threshold=level)
        return Outcome(self._assess(sample) if self.unknown else estimate, converged, doubts)

    def least_chance(self, estimate: Estimate) -> float:
        raise NotImplementedError

    def _assess(self, sample: TailSample) -> Estimate:
        estimate = self.estimate(sample)
        details = estimate.details | self.problem.details
        details |= {"replicates": sample.tail.count, "pilot_cost": self.pilot_cost}
        if chains := self.replicates.design.chains:
            details["levels"] = self.problem.as_given(chains.ladder.levels)
        if self.planner.notes:
            details["notes"] = self.planner.notes
        return dataclasses.replace(
            estimate, n=self.run.work, method=self.name, confidence=self.goal.confidence,
            details=details,
        )  # fmt: skip

    def _doubts(self, sample: TailSample) -> list[str]:
        estimate = self.estimate(sample)
        own = self.doubts(sample, estimate)
        if not own and np.max(estimate.details["skewness"]) > _TOO_SKEWED:
            own = [
                "a few replicates carry the estimate, which may underrate the tail; spend more work"
            ]
        return self.planner.doubts + own

    def _running(self, sample: TailSample) -> Estimate:
        estimate = self.present(self._assess(sample))
        assert estimate is not None
        return dataclasses.replace(estimate, converged=False, warnings=tuple(self._doubts(sample)))

    def _is_precise(self, estimate: Estimate) -> Any:
        if self.goal.earlier and (shown := self.present(estimate)):
            narrow = half_width(pooled := pool(shown, self.goal.earlier).estimate)
            if np.all(narrow <= self.goal.allowed(pooled.value)):
                return np.abs(estimate.details["skewness"]) <= _MAX_SKEWNESS
        with np.errstate(invalid="ignore"):
            is_narrow = half_width(estimate) <= self.allowed(estimate)
        is_narrow &= np.isfinite(estimate.value)
        return is_narrow & (np.abs(estimate.details["skewness"]) <= _MAX_SKEWNESS)

    def _is_done(self, sample: TailSample) -> bool:
        estimate = self._assess(sample)
        return bool(np.all(self._is_precise(estimate) | self.is_hopeless(sample, estimate)))
