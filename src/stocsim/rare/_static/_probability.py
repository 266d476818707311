"""`probability`."""

import dataclasses
import itertools
from typing import Any, get_args

import numpy as np

from stocsim import _checks
from stocsim._typing import RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._method import Method
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, Outcome, attempt, salvage_replicates
from stocsim.rare._scheme import Scheme
from stocsim.rare._splitting._methods._branching import AldousVazirani, tallies_of_the_estimate
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._static._as_process import Staged
from stocsim.rare._static._cross_entropy import (
    CrossEntropy,
)
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._problem import DEFAULT_CAPS, MOST_VALUES, StaticProblem
from stocsim.rare._static._strategies import strategies_of
from stocsim.rare._static._subset import StaticTally, Subset
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_KINDS: tuple[type[Method], ...] = (Subset, CrossEntropy, Crude, *get_args(Staged))
_METHODS = {kind._name: kind for kind in _KINDS}
MAX_KEPT_SAMPLES = 100_000


def probability(
    score: Function,
    law: LawLike,
    threshold: float,
    method: str | Method = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    move: Function | None = None,
    noise_dim: int = 1,
    keep_samples: int = 0,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The chance that ``score(X) >= threshold``, down to 1e-290.

    Parameters
    ----------
    score : callable
        A number for each point, in any of the three model forms. For a limit state that fails at
        ``g(x) <= 0``, pass ``-g`` and a threshold of 0. Ties and plateaus are allowed.
    law : law
        Of X, with at most 5,000 coordinates. All methods but "crude" need a map from uniforms,
        which SciPy's marginals, lists of them and copulas have, or else ``move``. Under a dict
        of laws and constants, ``score`` takes them as keyword arguments.
    threshold : float
    method : str or method object
        "subset" (`Subset`), "cross-entropy" (`CrossEntropy`), "crude", "branching", "two-stage",
        "aldous-vazirani", "fixed-effort", "fixed-successes", or an instance of the matching class.
        "auto" samples a common event directly. For a rare one it uses importance sampling where
        the learnt proposal has small weights, and subset simulation everywhere else.
    n : int, optional
        About this many evaluations of the score, pilots included.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.05.
    move : callable, optional
        ``move(x, u)``: a random neighbour of ``x``, from ``noise_dim`` uniforms ``u``, in any of
        the three model forms. It must be reversible under the law, as is redrawing a coordinate
        chosen at random, or any Metropolis step. It replaces the built-in moves. Under a dict it
        takes the inputs and ``u`` by name, and returns a dict of those that it changes.
    noise_dim : int
        With 1, ``u`` is a number for each point, and otherwise a vector.
    keep_samples : int
        Keep up to this many points of the event in ``details["samples"]``. They are not
        independent, but under ``details["sample_weights"]`` they follow the law given the event.
        Under a dict they are a dict of arrays.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `stocsim.expectation`. Under a tolerance ``max_n`` defaults to 1e8 evaluations, or
        1e7 with a `stocsim.pointwise` function.

    Returns
    -------
    Estimate
        Unbiased, with an interval from uncorrelated replicates. If no estimate can be made, as
        for an impossible event, the interval is an upper bound and a warning names the cause.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> est = ss.rare.probability(lambda x: x.sum(axis=1), [stats.norm()] * 4, 11.0, rng=1)
    >>> print(f"{est.value:.0e}")
    2e-08
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    problem = StaticProblem.of(score, law, _checks.real(threshold, "threshold"), move, noise_dim)
    chosen = _choose(method, problem)
    most = min(MAX_KEPT_SAMPLES, MOST_VALUES // problem.width)
    keep = _checks.count(keep_samples, "keep_samples", least=0, most=most)
    caps = Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    name = chosen._name if chosen else "auto"

    def salvage(phases: list[PhaseTotal]) -> Estimate | None:
        if isinstance(chosen, AldousVazirani):
            phases = tallies_of_the_estimate(phases, chosen)
        return salvage_replicates(phases, name)

    return run_estimator(
        lambda run, goal: _solve(Evidence(problem, chosen, run, goal), name, keep, caps),
        goal, options, Resumption(kind="probability", describe=problem.describe, salvage=salvage),
        cap=caps.total, has_extras=keep > 0,
    )  # fmt: skip


def _choose(method: Any, problem: StaticProblem) -> Method | None:
    """None stands for "auto"."""
    if isinstance(method, str) and method == "auto":
        return None
    if isinstance(method, str) and method in _METHODS:
        method = _METHODS[method]()
    if not isinstance(method, _KINDS):
        raise ValueError(
            f"method must be one of 'auto', {', '.join(map(repr, _METHODS))}, or an object of the "
            f"matching class such as ss.rare.Subset(...); got {method!r}"
        )
    if isinstance(method, CrossEntropy) and problem.from_normals is None:
        raise TypeError("method 'cross-entropy' needs a law with a map from uniforms, and no move")
    if not isinstance(method, Crude):
        problem.check_moves(f"method {method._name!r}")
    levels = getattr(method, "levels", None)
    if isinstance(levels, np.ndarray) and np.any(levels >= problem.threshold):
        raise ValueError(f"levels must lie below threshold={problem.threshold:g}, got {levels}")
    return method


def _solve(seen: Evidence, name: str, keep: int, caps: Caps) -> Estimate:
    run, goal, asked = seen.run, seen.goal, name

    def prepare() -> Scheme:
        nonlocal name
        strategy = next(each for each in strategies_of(seen.method) if each.applies(seen))
        name = strategy.name or asked
        return strategy.scheme(seen, keep)

    outcome = attempt(asked, prepare, run, goal, caps)
    # Crude sampling draws the law's own points, not the normals that map to them.
    problem = seen.problem
    if name == Crude._name:
        problem = dataclasses.replace(problem, from_normals=None)
    estimate = dataclasses.replace(outcome.estimate, method=name)
    estimate.details.update(problem.details)
    if (regions := seen.so_far()[1]) is not None:
        estimate.details["searched"] = regions.completed
    doubts = outcome.doubts + _doubts(seen, problem, name, outcome)
    if keep:
        estimate.details.update(_samples(seen, problem, outcome, keep))
    return conclude(estimate, run, goal, converged=outcome.converged, doubts=doubts)


def _doubts(seen: Evidence, problem: StaticProblem, name: str, outcome: Outcome) -> list[str]:
    pilot, regions, _ = seen.so_far()
    doubts = pilot.doubts(problem) if pilot else []
    is_stuck = seen.method is None and not seen.problem.can_move
    if is_stuck and (outcome.doubts or not outcome.converged):
        doubts.append(
            "law has no map from uniforms (icdf), so only crude sampling was possible; give "
            "move=, a reversible move that preserves it"
        )
    if regions is None or outcome.tally is None:
        return doubts
    if seen.chance_elsewhere > outcome.estimate.interval(0.99)[1]:
        doubts.append(seen.overlooked())
    elif name == CrossEntropy._name and not regions.exhausted:
        doubts.append(
            "every search found another failure region, so the proposal may still miss some "
            "and the estimate be too low; spend more work, or use method='subset'"
        )
    return doubts


def _samples(seen: Evidence, problem: StaticProblem, outcome: Outcome, keep: int) -> dict[str, Any]:
    tally: Any = outcome.tally
    run, pilot = seen.run, seen.so_far()[0]
    if tally is not None and not isinstance(tally, StaticTally) and pilot:
        # The process engine keeps no states, so these come from further subset trees.
        chains, end = Subset()._chains(problem, pilot), 1.25 * run.work
        scheme = chains.scheme(run, Goal(None, 0.5, 0, 0.95), keep)
        tally = run.fold(
            scheme.task, itertools.repeat(scheme.first), until=lambda _: run.work > end
        )
    states, weights = np.empty((0, problem.width)), np.empty(0)
    if tally is not None:
        states, weights = tally.failures.states, tally.failures.weights
    points = np.array(problem.points(states))
    samples = problem.inputs.present(points) if problem.inputs else points
    return {"samples": samples, "sample_weights": weights / (weights.sum() or 1)}
