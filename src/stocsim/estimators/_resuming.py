"""`run_estimator`: `execute`, for drivers whose estimate is a mean of independent replicates."""

import dataclasses
from collections.abc import Callable

from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._estimate import Estimate
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal, TooLittleWork

_NEARLY_ALL = 31 / 32  # of n; what is left would not pay for a new pilot


def run_estimator(
    driver: Callable[[Run, Goal], Estimate],
    goal: Goal,
    options: RunOptions,
    resumption: Resumption,
    *,
    cap: int,
    has_extras: bool = False,
) -> Estimate:
    """The driver's goal is what remains after the work of earlier algorithms, if there is any.

    ``has_extras`` says that the call wants more than the estimate, such as paths or samples, so
    that the driver must run even if the earlier work is enough.
    """

    def go_on(run: Run) -> Estimate:
        if not run.earlier:
            return driver(run, goal)
        if goal.n and run.earlier_work > 1.5 * goal.n:
            raise run.refusal("it was made with another n")
        *before, latest = run.earlier
        latest = dataclasses.replace(latest, confidence=goal.confidence)
        left = dataclasses.replace(
            goal, n=goal.n and max(goal.n - run.earlier_work, 2), earlier=tuple(run.earlier)
        )
        as_it_is = dataclasses.replace(left, earlier=tuple(before))
        if goal.n:
            is_enough = run.earlier_work >= _NEARLY_ALL * goal.n
        else:
            is_enough = (
                run.earlier_work >= goal.min_n
                and latest.converged
                and not has_extras
                and meets_tolerance(latest, as_it_is)
            )
        doubts = list(latest.warnings)
        if not is_enough and run.max_n >= 2:
            try:
                return driver(run, left)
            except TooLittleWork:
                doubts.append("too little of n or max_n is left for a new start; raise it")
        elif not is_enough:
            run.limit = "max_n"
        return conclude(latest, run, as_it_is, converged=is_enough, doubts=doubts)

    def with_checks(run: Run) -> Estimate:
        estimate = go_on(run)
        if unused := run.take_unused():
            estimate = dataclasses.replace(estimate, n=estimate.n + unused)
        if run.checks:
            estimate.details["checks"] = run.checks
        return estimate

    return execute(with_checks, options, resumption, cap=cap, planned=goal.n)
