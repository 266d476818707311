"""What a result makes of the calls that failed: it bounds them, reports them, or raises."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from stocsim._core.watch import Watch
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._inverted_test import limits_of, with_limits
from stocsim.rare._replicates import Caps
from stocsim.rare._static._driver import solve
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._risk._failed_calls import ADVICE, NEVER_WORKED, FailedCalls
from stocsim.rare._static._risk._failing_region import FailingRegion, Mass
from stocsim.rare._static._subset import Subset
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import MAX_WORK, Goal

# Shares of the answer: what failed calls may have by default, and what is too little to measure.
NEGLIGIBLE, _FLOOR = 0.01, 2e-4
_RESERVE = 0.12  # of a budget under "bound", for failures that only the main sample meets
_FEWEST_CALLS, _MOST_CALLS = (
    12,
    30_000,
)  # of a weighing; the second unless the run itself was longer
_READ_AS = {"fail": "counted as failures", "safe": "counted as safe"}


class Failures:
    """The driver's side of ``on_error``. Methods have read a failed call as safe, unless it means
    "fail". Where it is unknown, the truth may be higher by the chance of such calls."""

    def __init__(self, problem: StaticProblem, run: Run, goal: Goal) -> None:
        self.problem, self.run, self.goal = problem, run, goal
        self.doubts: list[str] = []
        self._mass: Mass | None = None
        self._count_before = self._work_before = 0  # at the end of the pilots
        self._upper = 0.0

    @property
    def _log(self) -> FailedCalls | None:
        return self.run.notes  # type: ignore[no-any-return]

    @property
    def _is_unknown(self) -> bool:
        return self.problem.on_error in (None, "bound")

    @property
    def _left(self) -> int:
        return min(self.goal.n or MAX_WORK, self.run.max_n) - self.run.work

    @contextlib.contextmanager
    def reserving(self, goal: Goal) -> Iterator[Goal]:
        """The goal for the method, which under "bound" leaves some calls for `settle`."""
        run, cap, self.goal = self.run, self.run.max_n, goal
        if self.problem.on_error == "bound":
            share = _RESERVE if self.problem.from_normals else 0.5
            kept = int(share * self._left)
            run.max_n = cap - min(kept, _MOST_CALLS)
            goal = dataclasses.replace(goal, n=goal.n and max(goal.n - kept, 2))
        try:
            yield goal
        finally:
            run.max_n = cap

    def after_pilots(self, rough: float) -> None:
        """Weigh the failures so far, while there are calls to spare."""
        if self._log is None or not self._is_unknown:
            return
        self._check_some_worked()
        if self.problem.from_normals is not None and rough > 0:
            mass = self._mass = self._weigh(rough, self._left // 4)
            is_large = mass is not None and mass.is_sure and mass.value > 20 * NEGLIGIBLE * rough
            if mass and is_large and self.problem.on_error is None:
                self._refuse(mass.value, rough)
        self._count_before, self._work_before = self._log.count, self.run.work

    def settle(self, answer: float, *, draws: int = 0, threshold: float | None = None) -> float:
        """How much higher than found any probability may be. ``answer`` is the least of them.

        ``draws`` is the size of the main sample, if that was of plain draws from the law.
        ``threshold`` is that of the answer, if the problem has none.
        """
        if (log := self._log) is None:
            return 0.0
        self._check_some_worked()
        if not self._is_unknown:
            return 0.0
        mass, recent = self._mass, log.count - self._count_before
        rate = recent / max(self.run.work - self._work_before, 1)
        if draws and (recent or mass is None):
            mass = Mass.of_draws(recent, draws)
        elif self.problem.from_normals is None:
            if self.problem.on_error is None:
                self._raise(ADVICE)
            mass = self._by_levels(answer, threshold)
        elif mass is None or not mass.is_sure or (recent and mass.upper < rate * answer):
            again = self._weigh(answer, self._left)
            if mass is None or (again and again.is_sure >= mass.is_sure and not draws):
                is_larger = mass and again and mass.is_sure and mass.upper > again.upper
                mass = mass if is_larger else again
        # Methods put about half their calls in the event, and a failed one near it weighs alike.
        mass = mass or Mass(2 * rate * answer, min(20 * rate * answer, 1), False)
        is_large = mass.value > NEGLIGIBLE * answer * (1 if mass.is_sure else 10)
        if self.problem.on_error is None and is_large:
            self._refuse(mass.value, answer)
        if not mass.is_sure:
            option = "n" if self.goal.n else "max_time" if self.run.limit == "max_time" else "max_n"
            remedy = f"raise {option}, or " * (self._left < _MOST_CALLS or option == "max_time")
            self.doubts.append(
                "the chance of the calls that failed could not be measured, so the interval may "
                f"not allow enough for them; {remedy}give on_error='fail' or 'safe'"
            )
        self._upper = mass.upper
        return mass.upper

    def reported(self, estimate: Estimate) -> Estimate:
        if (log := self._log) is None:
            return estimate
        found: dict[str, object] = {"calls": log.count, "first": log.message}
        if self._is_unknown:
            found["probability"] = self._upper
            reading = f"the result allows for their probability, at most {self._upper:.2g}"
        else:
            reading = _READ_AS[str(self.problem.on_error)]
        note = f"{log.count:_} of the calls of score gave NaN or raised; {reading}"
        notes = [*estimate.details.get("notes", ()), note]
        return dataclasses.replace(
            estimate, details=estimate.details | {"failed": found, "notes": notes}
        )

    def _weigh(self, answer: float, calls: int) -> Mass | None:
        log, run = self._log, self.run
        assert log is not None
        if (calls := min(calls, max(_MOST_CALLS, run.work // 2))) < _FEWEST_CALLS:
            return None
        precision = max(self.goal.rtol, 0.03) if self.problem.on_error == "bound" else 0.2
        floor = _FLOOR * answer if answer > 0 else 1e-30
        task = FailingRegion(
            self.problem, log.states, log.count / run.work, floor, precision, calls
        )
        with self._past_the_limit():
            return run.once(task, 1)

    def _by_levels(self, answer: float, threshold: float | None) -> Mass | None:
        """Without normal inputs: what the other reading adds, as far as the levels lead to it."""
        at = self.problem.threshold if threshold is None else threshold
        other = dataclasses.replace(self.problem, on_error="fail", threshold=at)
        if not (other.can_move and math.isfinite(at)):
            return None
        caps = Caps(self.run.cap, self.run.cap, self.run.cap)
        with self._past_the_limit():
            found = solve(other, Subset(), self.run, self.goal, caps, 0, lambda rough: None)
        upper = max(found.estimate.interval(0.99)[1] - answer, 0)
        return Mass(max(found.estimate.value - answer, 0), upper, not found.doubts)

    @contextlib.contextmanager
    def _past_the_limit(self) -> Iterator[None]:
        """The method may have met a cap that left the reserve untouched."""
        run, limit = self.run, self.run.limit
        run.limit = None if limit == "max_n" else limit
        try:
            yield
        finally:
            run.limit = run.limit if run.limit == "max_time" else limit

    def _check_some_worked(self) -> None:
        if self._log is not None and self._log.barren >= self.run.work:
            self._raise(NEVER_WORKED)

    def _refuse(self, chance: float, answer: float) -> NoReturn:
        self._raise(
            f"Calls fail with a probability of about {chance:.1g}, which is not negligible beside "
            f"{answer:.1g}. {ADVICE}"
        )

    def _raise(self, reason: str) -> NoReturn:
        """The user's own exception. If that was left in a worker or a checkpoint, the call is made
        again."""
        assert self._log is not None
        try:
            if self._log.first.error is not None:
                raise self._log.first.error
            with np.errstate(all="ignore"):
                self.problem.score.bind(1, Watch())(self._log.point)
            raise RuntimeError(
                f"a call of score failed, though not when repeated: {self._log.message}"
            )
        except Exception as error:
            error.add_note(reason)
            raise


def raised_by(estimate: Estimate, chance: float) -> Estimate:
    """Probabilities, with an interval that allows for each to be higher by up to ``chance``."""
    if not chance:
        return estimate
    lows, highs = limits_of(estimate)
    return with_limits(estimate, lows, np.minimum(highs + chance, 1))
