"""`hitting_probability`."""

import dataclasses
import functools
import math
from typing import Any

from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._identity import Description
from stocsim._typing import RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.processes import Process
from stocsim.processes._base import dynamics_of
from stocsim.rare._method import Method
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, salvage_replicates
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._guidance import Guidance, check_levels_have_a_score
from stocsim.rare._splitting._kept_paths import draw_paths
from stocsim.rare._splitting._matrix import has_matrix, matrix_doubts, named_region, solve_by_matrix
from stocsim.rare._splitting._methods._branching import (
    AldousVazirani,
    Branching,
    Restart,
    TwoStage,
    tallies_of_the_estimate,
)
from stocsim.rare._splitting._methods._importance_sampling import SwappedRates
from stocsim.rare._splitting._methods._particle_systems import (
    AdaptiveMultilevel,
    FixedEffort,
    FixedSuccesses,
)
from stocsim.rare._splitting._methods._weight_windows import Crude, WeightWindows
from stocsim.rare._splitting._pilot import LONG_HORIZON
from stocsim.rare._splitting._posing import doubts_about_the_start, pose, with_horizon
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.rare._splitting._time_step import checks_step, without_step_bias
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_METHODS: dict[str, type[ProcessMethod]] = {"auto": WeightWindows} | {
    kind._name: kind
    for kind in (
        *(WeightWindows, Crude, Branching, TwoStage, AldousVazirani, FixedEffort),
        *(FixedSuccesses, AdaptiveMultilevel, Restart, SwappedRates),
    )
}
MAX_KEPT_PATHS = 100_000


def hitting_probability(
    process: Process,
    target: float | Function | ArrayLike,
    floor: float | Function | ArrayLike | None = None,
    horizon: float | None = None,
    score: Function | ArrayLike | None = None,
    method: str | ProcessMethod = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    start: ArrayLike | LawLike | None = None,
    keep_paths: int = 0,
    check_step: bool | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The chance that a process reaches ``target`` before ``floor``, and before time runs out.

    Parameters
    ----------
    process : stocsim.processes.Process
    target : region or float
        A region is a function of the state, in any of the three model forms: true inside, or a
        signed distance that is at least 0 inside, which lets a diffusion's crossings between grid
        times count. A `MarkovChain` also takes its value for each state. A number means
        ``score >= target``. A start there gives exactly 1.
    floor : region or float, optional
        Where a path fails; a number means ``score <= floor``. A start there gives exactly 0.
    horizon : float, optional
        A path fails after this time, or this many steps of a `Recurrence` or `MarkovChain`.
        At least one of ``floor`` and ``horizon`` is needed.
    score : callable, optional
        A number for each state, in any of the three model forms. A number as ``target`` or
        ``floor`` is a level of it, and by default it is then the state itself, or the total number
        of customers in a network. With regions it changes only the work, and is not needed: a
        pilot learns one, starting from any that is given.
    method : str or method object
        "auto" solves a `MarkovChain` by its matrix, and else runs "weight-windows", with a learnt
        score in place of a poor one. Or "crude", "branching", "two-stage", "aldous-vazirani",
        "fixed-effort", "fixed-successes", "adaptive-multilevel", "restart", "swapped-rates",
        an instance of the matching class, or a `SequentialImportance`.
    n : int, optional
        About this many process steps, pilots included.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.05.
    start : state or law, optional
        Instead of the process's ``x0``.
    keep_paths : int
        Also draw this many independent paths that reach the target, into ``details["paths"]``.
        Under ``details["path_weights"]``, which sum to 1, they follow the law given the event.
    check_step : bool, optional
        For a diffusion the estimate is by default that of the continuous process: the step is
        checked by a run at a longer one and shortened as needed, and ``details`` hold ``dt``,
        ``step_bias`` and ``step_bias_stderr``. True also runs at half the step, for
        ``details["half_step_value"]``. False keeps ``dt``, bias and all.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `stocsim.expectation`. Under a tolerance ``max_n`` defaults to 1e10 steps, or 1e8
        with a `stocsim.pointwise` function.

    Returns
    -------
    Estimate
        Its ``details`` hold ``levels``, the ``probabilities`` of each level and then the target
        from the one before, ``replicates``, ``particles``, ``cost`` and ``pilot_cost``, and
        ``learnt_score`` if the levels are those of one. If no estimate can be made, the interval
        is an upper bound and a warning names the cause.

    Examples
    --------
    >>> import stocsim as ss
    >>> queue = ss.processes.MM1(arrival=0.4, service=1.0, x0=1)
    >>> est = ss.rare.hitting_probability(queue, target=20, floor=0, rng=1)
    >>> print(f"{est.value:.0e}")
    2e-08
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    chosen = _choose(method)
    keep_paths = _checks.count(keep_paths, "keep_paths", least=0, most=MAX_KEPT_PATHS)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    dynamics = dynamics_of(process)
    caps = Caps.of(goal, max_n, dynamics.is_slow(score, target, floor))
    target, floor = named_region(dynamics, target), named_region(dynamics, floor)
    problem = with_horizon(pose(dynamics, target, floor, score, start, caps.longest_path), horizon)
    refines = checks_step(problem.dynamics, check_step)
    is_auto = isinstance(method, str) and method == "auto"
    guidance = functools.partial(Guidance, chosen, is_auto, caps)
    check_levels_have_a_score(chosen, problem)
    uses_matrix = is_auto and has_matrix(dynamics)
    # With several coordinates, "auto" may replace a score that 0.1.0 would have followed.
    redrawn = refines or uses_matrix or (is_auto and dynamics.dim > 1)
    redrawn |= LONG_HORIZON <= problem.horizon < math.inf and not isinstance(chosen, Crude)

    def describe() -> Description:
        found = dataclasses.replace(problem, dynamics=dynamics).describe()
        return found | {"horizon": math.inf if horizon is None else horizon} | chosen._describe()

    def salvage(phases: list[PhaseTotal]) -> Estimate | None:
        if check_step or isinstance(chosen, AldousVazirani):
            phases = tallies_of_the_estimate(phases, chosen)
        if isinstance(chosen, SwappedRates):
            return salvage_replicates(
                phases, chosen._name, lambda: chosen._likelihood_ratio(problem)
            )
        return salvage_replicates(phases, chosen._name)

    return run_estimator(
        lambda run, goal: _solve(guidance(run), problem, check_step, keep_paths, run, goal),
        goal, options,
        Resumption(kind="hitting_probability", describe=describe, salvage=salvage, redrawn=redrawn),
        cap=caps.total, has_extras=bool(keep_paths or check_step or uses_matrix),
    )  # fmt: skip


def _solve(
    guidance: Guidance,
    problem: HittingProblem,
    check_step: bool | None,
    keep_paths: int,
    run: Run,
    goal: Goal,
) -> Estimate:
    begun = problem.start[SCORE]
    has_ended = begun >= problem.target or begun <= problem.floor or problem.horizon == 0
    if has_ended and problem.law is None:
        value = float(begun >= problem.target)
        exact = Estimate(value=value, stderr=0.0, n=0, method="exact", confidence=goal.confidence)
        return conclude(exact, run, goal, converged=True, doubts=doubts_about_the_start(problem))

    uses_matrix = guidance.is_auto and has_matrix(problem.dynamics)
    if uses_matrix and (solved := solve_by_matrix(problem, keep_paths, run, goal)) is not None:
        return solved
    outcome, problem = without_step_bias(guidance.sample, problem, run, goal, check_step)
    outcome.doubts += matrix_doubts(problem, outcome.estimate, uses_matrix)
    asides = []
    if keep_paths and outcome.estimate.value > 0:
        outcome.estimate.details.update(draw_paths(problem, guidance.learnt, keep_paths, run))
        drawn = len(outcome.estimate.details["paths"])
        if drawn < keep_paths:
            asides.append(f"only {drawn} of keep_paths={keep_paths} were drawn; raise max_n")
    return conclude(
        outcome.estimate,
        run,
        goal,
        converged=outcome.converged,
        doubts=outcome.doubts,
        asides=asides,
    )


def _choose(method: Any) -> ProcessMethod:
    if isinstance(method, ProcessMethod):
        return method
    if isinstance(method, Method):
        name = type(method).__name__
        raise ValueError(f"method {name} applies to ss.rare.probability, not to processes")
    if isinstance(method, str) and method in _METHODS:
        return _METHODS[method]()
    raise ValueError(
        f"method must be one of {', '.join(map(repr, _METHODS))}, or a method object such as "
        f"ss.rare.Branching(...); got {method!r}"
    )
