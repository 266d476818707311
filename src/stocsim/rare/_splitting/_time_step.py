"""Rare events of a diffusion itself, rather than of its steps."""

import dataclasses
import math
from collections.abc import Callable

from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._diffusions._time_step import LONG_PATH, Refinement, instability, refines
from stocsim.processes._dynamics import Dynamics
from stocsim.rare._replicates import Outcome
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

# Runs a problem to a goal, pilots included. The last argument is `attempt`'s ``is_check``.
Sample = Callable[[HittingProblem, Goal, bool], Outcome]

# Exact crossings are within 0.05%, which is small beside tolerances from this one up.
_EXACT_RTOL = 0.005
_MOST_SHORTENINGS = 3  # that a pilot may ask for


def checks_step(dynamics: Dynamics, check_step: bool | None) -> bool:
    """Check the argument, and say whether it may give other draws than ``check_step=False``."""
    is_exact = isinstance(dynamics, GridDynamics) and dynamics.has_exact_crossings
    return refines(dynamics, check_step) and not is_exact


def without_step_bias(
    sample: Sample,
    problem: HittingProblem,
    run: Run,
    goal: Goal,
    check_step: bool | None,
    *,
    is_time: bool = False,
) -> tuple[Outcome, HittingProblem]:
    """The outcome for the continuous process, and the problem on the grid that it rests on.

    ``is_time`` says that the estimate is a time, not a probability.
    """
    dynamics = problem.dynamics
    if not isinstance(dynamics, GridDynamics):
        return sample(problem, goal, False), problem
    starts = problem.start[None, :SCORE]
    duration = (problem.horizon if problem.horizon < math.inf else LONG_PATH) * dynamics.step_time
    if not refines(dynamics, check_step):
        outcome = sample(problem, goal, False)
        if dynamics.guarded(starts, duration).is_unstable_at_start():
            outcome.doubts.append(f"{instability(dynamics.step_time)}, or leave out check_step")
        return outcome, problem

    share = dataclasses.replace(goal, n=max(2, goal.n // 3)) if goal.n and check_step else goal
    is_exact = dynamics.has_exact_steps if problem.on_grid else dynamics.has_exact_crossings
    if is_exact and not is_time:
        if 0 < goal.rtol < _EXACT_RTOL and not problem.on_grid:
            problem = _on_grid(problem, dynamics.step_time * math.sqrt(goal.rtol / _EXACT_RTOL))
        outcome = sample(problem, share, False)
    else:
        guarded = dynamics.guarded(starts, duration, are_all=problem.law is None).for_refinement()
        outcome, problem = _refined(
            sample, dataclasses.replace(problem, dynamics=guarded), run, share
        )
    if check_step and outcome.converged:
        dt = problem.dynamics.step_time
        halved = sample(_on_grid(problem, dt / 2), dataclasses.replace(goal, earlier=()), True)
        _compare_with_half_step(outcome, halved, dt)
        run.limit = None if run.limit == "unstable" else run.limit
    return outcome, problem


def _refined(
    sample: Sample, problem: HittingProblem, run: Run, goal: Goal
) -> tuple[Outcome, HittingProblem]:
    dynamics = problem.dynamics
    assert isinstance(dynamics, GridDynamics)
    crossed = None if problem.on_grid else problem.regions
    regions = (crossed.target, crossed.floor) if crossed else ()
    has_indicator = any(region.is_indicator for region in regions if region)
    steps: list[float] = []  # that have been tried

    def at_step(dt: float, goal: Goal) -> Outcome:
        finest = min(steps, default=math.inf)
        # The leaps of a user's score may be jumps, which no step makes shorter.
        may_shorten = dt < finest and len(steps) < _MOST_SHORTENINGS and not problem.score
        twin = dataclasses.replace(
            _on_grid(problem, dt), may_shorten=may_shorten, is_coarse=dt > finest
        )
        steps.append(dt)
        # No run is kept for other algorithms to pool with: each has the bias of its own step.
        return sample(twin, goal, True)

    outcome, dt = Refinement(
        at_step, run, goal, order=1 if has_indicator else dynamics.order(), as_log=True,
        fit=lambda dt: _on_grid(problem, dt).dynamics.step_time,
    ).solve(dynamics)  # fmt: skip
    if "cost" in (details := outcome.estimate.details):
        details["pilot_cost"] = run.work - details["cost"]
    return outcome, _on_grid(problem, dt)


def _on_grid(problem: HittingProblem, dt: float) -> HittingProblem:
    """With the longest step, up to dt, of which the horizon is a multiple."""
    dynamics, horizon = problem.dynamics, problem.horizon
    assert isinstance(dynamics, GridDynamics)
    if dt == dynamics.step_time:
        return problem
    if 0 < horizon < math.inf:
        duration = horizon * dynamics.step_time
        horizon = math.ceil(duration / dt * (1 - 1e-12))
        dt = duration / horizon
    longest = int(problem.longest_path * max(dynamics.step_time / dt, 1))
    return dataclasses.replace(
        problem, dynamics=dynamics.with_step(dt), horizon=horizon, longest_path=min(longest, 2**60)
    )


def _compare_with_half_step(outcome: Outcome, halved: Outcome, dt: float) -> None:
    found, fine = outcome.estimate, halved.estimate
    if not halved.converged or halved.doubts:
        outcome.converged = False
        outcome.doubts += [f"in the run at half the step: {doubt}" for doubt in halved.doubts]
        return
    gap, stderr = found.value - fine.value, math.hypot(found.stderr, fine.stderr)
    known = abs(found.details.get("step_bias", 0.0))
    found.details.update(dt=dt, half_step_value=fine.value)
    found.details.setdefault("step_bias", 2 * gap)
    found.details.setdefault("step_bias_stderr", 2 * stderr)
    if abs(gap) > 3.5 * stderr + known:
        outcome.doubts.append(
            f"a run at half of the time step dt={dt:g} differs by {gap:.2g} +- {stderr:.1g}, which "
            "the interval leaves out; reduce dt"
        )
