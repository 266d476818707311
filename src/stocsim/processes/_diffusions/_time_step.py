"""Estimates for a diffusion itself, rather than for its steps.

A run at the step dt is checked by one at a few times dt. That costs a fraction as much and has a
far larger bias, so the difference measures the first run's bias much more finely than its own
error. A bias that shows is subtracted, and what may remain is added to the error. If the result
then misses the tolerance, the step is shortened, and the runs so far check the next.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from stocsim.estimators._convergence import half_width
from stocsim.estimators._estimate import Estimate, error_shape
from stocsim.estimators._pooling import pool
from stocsim.processes._diffusions._extrapolation import Correction, Rung, observed_order
from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._dynamics import Dynamics
from stocsim.runtime._checkpoints._journal import StartAgain, Unproven
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

# Shares of the tolerance: for the first run, for those at shorter steps, and for a check.
_FIRST_AIM, _LATER_AIM, _CHECK_AIM = 0.96, 0.75, 1.4
_MAIN_SHARE, _CHECK_SHARE = 0.8, 0.65  # of what is left of a fixed n
# A check's step over that of the run, by the order. They are not whole numbers, so that the two
# grids do not miss the same features of a periodic drift.
_RATIOS = {0.5: (7.5, 3.7, 1.9), 1: (7.5, 3.7, 1.9), 2: (3.7, 1.9)}
_LEAST_RATIO = 1.4
_SHORTEST = 2.0**-24  # of the user's step
# An exploding process is unstable at every step. The search ends after so many tries and steps.
_MOST_FAILURES, _PATIENCE = 5, 10**7
LONG_PATH = 10**4  # steps, taken for the length of a path that has no horizon


class Sampled(Protocol):
    estimate: Estimate
    converged: bool
    doubts: list[str]


T = TypeVar("T", bound=Sampled)


def refines(dynamics: Dynamics, check_step: bool | None) -> bool:
    """Check the argument, and say whether the time step is to be looked into."""
    if check_step and not isinstance(dynamics, GridDynamics):
        raise ValueError("check_step applies only to diffusions")
    return isinstance(dynamics, GridDynamics) and (check_step is None or bool(check_step))


def instability(dt: float) -> str:
    return (
        f"the time step dt={dt:g} is unstable for this drift, so the result says nothing about "
        "the process; reduce dt"
    )


@dataclass(frozen=True)
class _Grid:
    """A phase that only tells a checkpoint which step the following ones have."""

    dt: float

    def __call__(self, block: Block) -> float:
        return self.dt


class Refinement(Generic[T]):
    """The runs of one estimate, at several steps.

    Parameters
    ----------
    sample : callable
        Of a step and a goal, whose ``n`` includes the work so far. It uses guarded dynamics.
    fit : callable
        The step nearest to a given one that suits the problem's horizon.
    order : int
        The power of the step that the bias is expected to have.
    as_log : bool
        For a positive quantity, whose logarithm is smoother in the step.
    """

    def __init__(
        self,
        sample: Callable[[float, Goal], T],
        run: Run,
        goal: Goal,
        *,
        order: float,
        as_log: bool,
        fit: Callable[[float], float] = float,
    ) -> None:
        self.sample, self.run, self.goal, self.fit = sample, run, goal, fit
        self.nominal_order = self.order = order
        self.as_log = as_log
        self.rungs: dict[float, Rung] = {}
        self.shortest_useless = math.inf  # step
        self.is_first = True
        self.has_bias: Any = False  # for each output, whether a longer step has shown one

    def solve(self, dynamics: GridDynamics) -> tuple[T, float]:
        """The outcome, and the step of the run that it rests on."""
        run, goal, dt = self.run, self.goal, dynamics.step_time
        shortest = dt * _SHORTEST
        while dt > shortest and not self._can_be_checked(dynamics, dt):
            dt = self.fit(dt / 2)
        aim, best, failures = _FIRST_AIM, None, 0
        while True:
            before = run.work
            outcome = self._run(dt, self._goal(aim, _MAIN_SHARE))
            if run.limit == "unstable":
                run.limit, failures = None, failures + 1
                is_hopeless = failures >= _MOST_FAILURES and run.work > min(
                    _PATIENCE, run.max_n / 4
                )
                if dt < shortest or is_hopeless:
                    outcome.doubts.insert(0, _never_stable(dt))
                    return outcome, dt
                self.rungs.clear()
                self.shortest_useless, dt = dt, self.fit(dt / 4)
                continue
            if not outcome.converged or not self._is_usable(outcome.estimate):
                return self._cut_short(outcome, dt, best)
            self._add(dt, outcome.estimate)
            correction = self._check(dt, run.work - before)
            if correction is not None and goal.n is None and not run.limit:
                correction = self._top_up(outcome, dt, correction)
            plain, is_last = outcome.estimate, bool(goal.n or run.limit or outcome.doubts)
            if correction is not None:
                outcome.estimate = correction.applied(plain, dt, as_log=self.as_log)
                is_precise = goal.n is not None or _is_narrow(outcome.estimate, goal)
                if self._is_small(correction, plain, dt) and (is_precise or is_last):
                    outcome.converged = is_precise
                    return outcome, dt
            if is_last or dt < shortest:
                return self._unfinished(outcome, dt), dt
            best, aim = (outcome, dt), _LATER_AIM
            self.has_bias |= correction is not None and correction.removed != 0
            dt = self.fit(dt / self._shortening(correction, plain))

    def _can_be_checked(self, dynamics: GridDynamics, dt: float) -> bool:
        longer = self.fit(_RATIOS[2][0] * dt)
        is_longer = longer >= _LEAST_RATIO * dt
        return is_longer and not dynamics.with_step(longer).is_unstable_at_start()

    def _goal(self, aim: float, share: float) -> Goal:
        goal, spent = self.goal, self.run.work
        if goal.n is not None:
            return dataclasses.replace(goal, n=spent + max(int(share * (goal.n - spent)), 2))
        return dataclasses.replace(goal, rtol=aim * goal.rtol, atol=aim * goal.atol)

    def _run(self, dt: float, goal: Goal) -> T:
        if not self.is_first:
            self.run.once(_Grid(dt), 1)
        self.is_first = False
        return self.sample(dt, goal)

    def _is_usable(self, estimate: Estimate) -> bool:
        has_estimate = error_shape(estimate).dof >= 1 and np.isfinite(estimate.stderr).all()
        return bool(has_estimate and (not self.as_log or estimate.value > 0))

    def _add(self, dt: float, estimate: Estimate) -> None:
        self.rungs[dt] = Rung.of(dt, estimate, as_log=self.as_log)
        self.order = observed_order(sorted(self.rungs.values(), key=_step_of), self.nominal_order)

    def _check(self, dt: float, cost: int) -> Correction | None:
        """Run a longer step; and, if that shows a bias, another for its order."""
        self._add_rung(dt, _RATIOS[self.order], cost, wanted=1)
        correction = self._correction(dt)
        if correction is not None and correction.removed.any():
            self._add_rung(dt, _RATIOS[1], cost, wanted=2)
        return self._correction(dt)

    def _add_rung(self, dt: float, ratios: tuple[float, ...], cost: int, wanted: int) -> None:
        """Until there are so many at these multiples of dt, counting those already there."""
        used = {dt}
        for ratio in ratios:
            longer = self.fit(ratio * dt)
            alike = {h for h in self.rungs if max(h / longer, longer / h) < _LEAST_RATIO}
            if not (alike or self.run.limit or longer >= self.shortest_useless):
                if (estimate := self._try(longer, cost, last=wanted > 1)) is None:
                    self.shortest_useless = longer
                else:
                    self._add(longer, estimate)
                    alike = {longer}
            used |= alike
            if len(used) > wanted:
                return

    def _try(self, dt: float, cost: int, *, last: bool) -> Estimate | None:
        """A step that the user never chose may fail in any way, or take paths far astray."""
        run, max_n = self.run, self.run.max_n
        goal = dataclasses.replace(self._goal(_CHECK_AIM, 1 if last else _CHECK_SHARE), earlier=())
        run.max_n = min(max_n, run.work + 2 * cost + 10**5)
        try:
            with np.errstate(all="ignore"):
                estimate = self._run(dt, goal).estimate
        except (StartAgain, Unproven):
            raise
        except Exception:
            return None
        finally:
            run.max_n, cause = max_n, run.limit
            if cause == "unstable" or (cause == "max_n" and run.work < max_n):
                run.limit = None
        return estimate if cause != "unstable" and self._is_usable(estimate) else None

    def _correction(self, dt: float) -> Correction | None:
        longer = [other for other in self.rungs if other >= _LEAST_RATIO * dt]
        if not longer:
            return None
        ideal = _RATIOS[self.order][0] * dt
        coarse = min(longer, key=lambda other: max(other / ideal, ideal / other))
        rungs = self.rungs[dt], self.rungs[coarse]
        return Correction.between(*rungs, self.order, len(longer) > 1, self.has_bias)

    def _allowed(self, estimate: Estimate, dt: float) -> np.ndarray:
        """The largest standard error that meets the tolerance, on the scale of the rungs."""
        width = np.maximum(half_width(estimate), 1e-300)
        return np.asarray(self.rungs[dt].error * self.goal.allowed(estimate.value) / width)

    def _is_small(self, correction: Correction, estimate: Estimate, dt: float) -> bool:
        """Whether what remains of the bias is, beside the sampling error or the tolerance."""
        rung = self.rungs[dt]
        if self.as_log and abs(correction.bias) > 0.5:
            return False
        bearable = np.maximum(rung.error, self._allowed(estimate, dt) / 2)
        return bool(np.all(correction.remaining <= bearable + 1e-12 * np.abs(rung.value)))

    def _top_up(self, outcome: T, dt: float, correction: Correction) -> Correction | None:
        """More work at the same step, where that is the cheaper way to the tolerance."""
        first = outcome.estimate
        if outcome.doubts or _is_narrow(
            correction.applied(first, dt, as_log=self.as_log), self.goal
        ):
            return correction
        taken = correction.added / np.maximum(self._allowed(first, dt), 1e-300)
        if taken.max() > 0.6:
            return correction
        aim = 0.95 * float(np.min(np.sqrt(1 - taken * taken) / correction.gain))
        goal = dataclasses.replace(self._goal(aim, 1), earlier=(*self.goal.earlier, first))
        more = self._run(dt, goal)
        if self.run.limit == "unstable":
            self.run.limit = None
        elif more.converged:
            outcome.estimate = pool(more.estimate, [first]).estimate
            self._add(dt, outcome.estimate)
        return self._correction(dt)

    def _shortening(self, correction: Correction | None, estimate: Estimate) -> float:
        """The factor that should bring the bias a little below the allowed error."""
        if correction is None:
            return 4
        allowed = np.maximum(self._allowed(estimate, min(self.rungs)), 1e-300)
        excess = float(np.max(np.abs(correction.bias) / allowed)) / 0.8
        return min(max(math.sqrt(excess) if self.order == 2 else excess, 2), _RATIOS[self.order][0])

    def _cut_short(self, outcome: T, dt: float, best: tuple[T, float] | None) -> tuple[T, float]:
        """For a run that did not reach its goal. The one before it may say more."""
        if best is None:
            is_capped = self.run.limit and self._is_usable(outcome.estimate)
            return (self._unfinished(outcome, dt) if is_capped else outcome), dt
        if self._is_usable(outcome.estimate):
            self._add(dt, outcome.estimate)
            if (correction := self._correction(dt)) is not None:
                outcome.estimate = correction.applied(outcome.estimate, dt, as_log=self.as_log)
            if np.max(outcome.estimate.stderr) < np.max(best[0].estimate.stderr):
                return outcome, dt
        best[0].doubts += [f"at the shorter step {dt:g}: {doubt}" for doubt in outcome.doubts]
        return self._unfinished(*best), best[1]

    def _unfinished(self, outcome: T, dt: float) -> T:
        remedy = f"raise {self.run.limit}" if self.run.limit else "reduce dt"
        if self.goal.n and not self.run.limit:
            remedy = "reduce dt, or give rtol in place of n, so that the step is chosen for you"
        if (bias := outcome.estimate.details.get("step_bias")) is None:
            found = f"the bias of the time step dt={dt:g} could not be measured"
        else:
            found = (
                f"the time step dt={dt:g} biases the value by about {np.max(np.abs(bias)):.2g}, "
                "too much to correct with confidence"
            )
        outcome.converged = self.goal.n is not None and not self.run.limit
        outcome.doubts.append(f"{found}; {remedy}")
        return outcome


def _step_of(rung: Rung) -> float:
    return rung.dt


def _is_narrow(estimate: Estimate, goal: Goal) -> bool:
    pooled = pool(estimate, goal.earlier).estimate
    return bool(np.all(half_width(pooled) <= goal.allowed(pooled.value)))


def _never_stable(dt: float) -> str:
    return (
        f"the time step was still unstable at dt={dt:g}: the process may explode, or its drift "
        "be singular at a point that should be one of its bounds"
    )
