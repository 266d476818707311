"""`hitting_probability`."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np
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
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, Outcome, attempt, salvage_replicates
from stocsim.rare._scheme import GaveUp
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._levels import learn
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
from stocsim.rare._splitting._posing import doubts_about_the_start, pose, with_horizon
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.rare._splitting._time_step import checks_step, without_step_bias
from stocsim.rare._splitting._trees import RememberedTrees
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
    """The chance that the score reaches ``target`` before it falls to ``floor`` or time runs out.

    Parameters
    ----------
    process : stocsim.processes.Process
    target : float
        The event is ``score >= target``. A start there gives exactly 1.
    floor : float, optional
        A path fails at ``score <= floor``. A start there gives exactly 0.
    horizon : float, optional
        A path fails after this time, or this many steps of a `Recurrence` or `MarkovChain`.
        At least one of ``floor`` and ``horizon`` is needed.
    score : callable, optional
        A number for each state, in any of the three model forms. By default the state itself,
        or the total number of customers in a network. The closer it follows the chance of the
        event, the less work is needed. For diffusions it should be continuous, since crossings
        between grid times count.
    method : str or method object
        "auto" (`WeightWindows`), "crude", "branching", "two-stage", "aldous-vazirani",
        "fixed-effort", "fixed-successes", "adaptive-multilevel", "restart", "swapped-rates",
        or an instance of the matching class, or a `SequentialImportance`.
    n : int, optional
        About this many process steps, pilots included.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.05.
    start : state, optional
        Instead of the process's ``x0``.
    keep_paths : int
        Also draw this many independent paths that reach the target, into ``details["paths"]``.
        Under ``details["path_weights"]``, which sum to 1, they follow the law given the event.
    check_step : bool
        For a diffusion, run again at half the time step and report the bias of the first run in
        ``details["step_bias"]``, with a warning if it is significant.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `stocsim.expectation`. Under a tolerance ``max_n`` defaults to 1e10 steps, or 1e8
        with a `stocsim.pointwise` function.

    Returns
    -------
    Estimate
        Its ``details`` hold ``levels``, the ``probabilities`` of each level and then the target
        from the one before, ``replicates``, ``particles``, ``cost`` and ``pilot_cost``. If no
        estimate can be made, the interval is an upper bound and a warning names the cause.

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
    problem = with_horizon(pose(dynamics, target, floor, score, start, caps.longest_path), horizon)
    refines = checks_step(problem.dynamics, check_step)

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
        functools.partial(_solve, chosen, problem, check_step, keep_paths, caps), goal, options,
        Resumption(kind="hitting_probability", describe=describe, salvage=salvage, redrawn=refines),
        cap=caps.total, has_extras=bool(keep_paths or check_step),
    )  # fmt: skip


def _solve(
    method: ProcessMethod,
    problem: HittingProblem,
    check_step: bool | None,
    keep_paths: int,
    caps: Caps,
    run: Run,
    goal: Goal,
) -> Estimate:
    begun = problem.start[SCORE]
    has_ended = begun >= problem.target or begun <= problem.floor or problem.horizon == 0
    if has_ended and problem.law is None:
        value = float(begun >= problem.target)
        exact = Estimate(value=value, stderr=0.0, n=0, method="exact", confidence=goal.confidence)
        return conclude(exact, run, goal, converged=True, doubts=doubts_about_the_start(problem))

    def sample(problem: HittingProblem, goal: Goal, is_check: bool) -> Outcome:
        scheme = functools.partial(method._prepare, problem, run, goal)
        return attempt(method._name, scheme, run, goal, caps, is_check=is_check)

    outcome, problem = without_step_bias(sample, problem, run, goal, check_step)
    asides = []
    if keep_paths and outcome.estimate.value > 0:
        drawn = _add_paths(outcome, problem, keep_paths, run)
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


def _add_paths(outcome: Outcome, problem: HittingProblem, count: int, run: Run) -> int:
    try:
        trees = WeightWindows()._trees(problem, learn(problem, run, Goal(None, 1, 0, 0.95)))
        sizes = itertools.repeat(min(count, 64) * 2 * (len(trees.splits) + 1))
        paths = run.fold(RememberedTrees(trees), sizes, until=lambda p: len(p.records) >= count)
    except GaveUp:
        paths = None
    records, weights = (
        (paths.records[:count], paths.weights[:count]) if paths else ([], np.empty(0))
    )
    dynamics = problem.dynamics
    outcome.estimate.details.update(
        paths=[r[:, :SCORE].reshape(-1, *dynamics.shape).astype(dynamics.dtype) for r in records],
        path_scores=[r[:, SCORE].copy() for r in records],
        path_times=[r[:, -1] * dynamics.step_time for r in records],
        path_weights=weights / (weights.sum() or 1),
        target=problem.target,
    )
    return len(records)
