"""Rare events of a diffusion itself, rather than of its steps."""

import dataclasses
import math
from collections.abc import Callable

from stocsim.processes._dynamics import Dynamics
from stocsim.rare._replicates import Outcome
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

# Runs a problem to a goal, pilots included. The last argument is `attempt`'s ``is_check``.
Sample = Callable[[HittingProblem, Goal, bool], Outcome]


def checks_step(dynamics: Dynamics, check_step: bool | None) -> bool:
    """Check the argument, and say whether the time step will be looked into."""
    has_step = dynamics.with_step(dynamics.step_time) is not None
    if check_step and not has_step:
        raise ValueError("check_step applies only to diffusions")
    return has_step and bool(check_step)


def without_step_bias(
    sample: Sample,
    problem: HittingProblem,
    run: Run,
    goal: Goal,
    check_step: bool | None,
    *,
    is_time: bool = False,
) -> tuple[Outcome, HittingProblem]:
    """The outcome for the continuous process, and the problem on the finest grid that was used.

    ``is_time`` says that the estimate is a time, not a probability.
    """
    if not checks_step(problem.dynamics, check_step):
        return sample(problem, goal, False), problem
    dt = problem.dynamics.step_time
    share = dataclasses.replace(goal, n=max(2, goal.n // 3)) if goal.n else goal
    outcome = sample(problem, share, False)
    if outcome.converged and (finer := problem.dynamics.with_step(dt / 2)):
        halved = dataclasses.replace(problem, dynamics=finer, horizon=2 * problem.horizon)
        _add_step_bias(outcome, sample(halved, dataclasses.replace(goal, earlier=()), True), dt)
    return outcome, problem


def _add_step_bias(outcome: Outcome, halved: Outcome, dt: float) -> None:
    """Richardson's estimate, for a bias in proportion to dt; it overstates one of higher order."""
    coarse, fine = outcome.estimate, halved.estimate
    if not halved.converged or halved.doubts:
        outcome.converged = False
        outcome.doubts += [f"in the run at half the step: {doubt}" for doubt in halved.doubts]
        return
    bias, stderr = 2 * (coarse.value - fine.value), 2 * math.hypot(coarse.stderr, fine.stderr)
    coarse.details.update(
        dt=dt, half_step_value=fine.value, step_bias=bias, step_bias_stderr=stderr
    )
    if abs(bias) > 3 * stderr:
        outcome.doubts.append(
            f"the time step dt={dt:g} biases the value by about {bias:.2g} +- {stderr:.1g}, which "
            "the interval leaves out; reduce dt"
        )
