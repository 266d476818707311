"""From a static problem and a method to an estimate of its probability."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from stocsim.estimators._estimate import Estimate
from stocsim.rare._method import Method
from stocsim.rare._replicates import Caps, Outcome, attempt, salvage_replicates
from stocsim.rare._scheme import Scheme, Tally
from stocsim.rare._splitting._methods._branching import AldousVazirani, tallies_of_the_estimate
from stocsim.rare._splitting._methods._particle_systems import FixedEffort, FixedSuccesses
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._static._as_process import Staged
from stocsim.rare._static._budget import SMALL
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._findings import findings
from stocsim.rare._static._form._sampling import DesignPointSampling, LineSampling
from stocsim.rare._static._importance._cross_entropy import CrossEntropy
from stocsim.rare._static._problem import DEFAULT_CAPS, StaticProblem
from stocsim.rare._static._strategies import strategies_of
from stocsim.rare._static._subset import StaticTally, Subset
from stocsim.rare._static._surrogate._active_learning import MOST_INPUTS
from stocsim.rare._static._surrogate._sampling import Surrogate
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

_KINDS: tuple[type[Method], ...] = (
    *(Subset, CrossEntropy, Surrogate, LineSampling, DesignPointSampling, Crude),
    *get_args(Staged),
)
_METHODS = {kind._name: kind for kind in _KINDS}
_LONG_RUN = 8000  # replicates of the surrogate method
_AIM = 0.9  # the share of n at which a method aims if it might overshoot


def choose(method: Any, problem: StaticProblem) -> Method | None:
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
    if isinstance(method, CrossEntropy | Surrogate):
        problem.check_map(f"method {method._name!r}")
    if isinstance(method, LineSampling | DesignPointSampling):
        problem.check_gradients(f"method {method._name!r}")
    if isinstance(method, Surrogate) and problem.width > MOST_INPUTS:
        raise ValueError(
            f"method 'surrogate' takes a law of at most {MOST_INPUTS} coordinates, got "
            f"{problem.width:,}; use 'line-sampling' or 'auto'"
        )
    if not isinstance(method, Crude):
        problem.check_moves(f"method {method._name!r}")
    levels = getattr(method, "levels", None)
    if not isinstance(levels, np.ndarray):
        return method
    if np.any(problem.sign * levels >= problem.threshold):
        side, threshold = "below" if problem.sign > 0 else "above", problem.threshold
        raise ValueError(
            f"levels must lie {side} threshold={problem.as_given(threshold):g}, got {levels}"
        )
    flipped: dict[str, Any] = {"levels": -levels[::-1]}
    return method if problem.sign > 0 else dataclasses.replace(method, **flipped)


def caps_of(problem: StaticProblem, goal: Goal, max_n: float | None) -> Caps:
    return Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)


def resumption_of(problem: StaticProblem, method: Method | None, goal: Goal) -> Resumption:
    def salvage(phases: list[PhaseTotal]) -> Estimate | None:
        if isinstance(method, AldousVazirani):
            phases = tallies_of_the_estimate(phases, method)
        return salvage_replicates(phases, method._name if method else "auto")

    redrawn = not isinstance(method, Crude)
    return Resumption(
        kind="probability", describe=problem.describe, salvage=salvage, redrawn=redrawn
    )


def solve(
    problem: StaticProblem,
    method: Method | None,
    run: Run,
    goal: Goal,
    caps: Caps,
    keep: int,
    after_pilots: Callable[[float], None],
) -> Outcome:
    """The estimate and its doubts, for the caller to conclude.

    ``after_pilots`` is called before the main sample is sized, with a rough value of the answer
    or else 0. It may spend a part of the work that is left.
    """
    n, cap = goal.n, run.max_n
    # The replicates of the process engine cannot be cut to fit, and a cap would leave nothing of a
    # run that is only a few of them.
    is_coarse = isinstance(method, FixedEffort | FixedSuccesses) or (n or 0) < SMALL or keep > 0
    if n and isinstance(method, Staged) and is_coarse:
        goal = dataclasses.replace(goal, n=max(int(_AIM * n * (0.8 if keep else 1)), 2))
    elif n:
        run.max_n = min(cap, n)
    seen = Evidence(problem, method, run, goal)
    name = asked = method._name if method else "auto"

    def prepare() -> Scheme:
        nonlocal name
        strategy = next(each for each in strategies_of(seen.method) if each.applies(seen))
        name = strategy.name or asked
        after_pilots(seen.rough_chance)
        return strategy.scheme(seen, keep)

    def is_hopeless(tally: Tally) -> bool:
        """Each call then costs about a millisecond of kriging, which a quick model is not worth."""
        is_free = method is None and not seen.is_limited and not problem.is_slow
        seen.declines_surrogate |= (
            is_free and name == "surrogate" and tally.moments.count > _LONG_RUN
        )
        return seen.declines_surrogate and name == "surrogate"

    outcome = attempt(asked, prepare, run, goal, caps, is_hopeless=is_hopeless)
    if seen.declines_surrogate and not outcome.converged and not run.limit:
        if (again := attempt(asked, prepare, run, goal, caps)).tally is None:
            name = "surrogate"
        else:
            outcome = again
    found = findings(seen, name, outcome)
    doubts, converged = outcome.doubts + found.doubts, outcome.converged
    if n and n <= cap and run.limit in (None, "max_n") and run.max_n == n:
        if outcome.tally is None and run.limit:
            doubts.insert(0, f"n={n:_} ran out before the first replicate; raise n")
        run.limit, converged = None, outcome.tally is not None
    elif n and n > cap:
        run.limit, converged = run.limit or "max_n", False
    elif not converged and outcome.tally is not None and outcome.tally.moments.highest > 0:
        run.limit = run.limit or "max_n"  # no further replicate would have fitted
    run.max_n = cap

    estimate = dataclasses.replace(outcome.estimate, method=name)
    details = estimate.details
    details.update(problem.details)
    if "levels" in details:
        details["levels"] = problem.as_given(details["levels"])
    if found.searched is not None:
        details["searched"] = found.searched
    if found.notes:
        details["notes"] = found.notes
    if (blame := getattr(outcome.tally, "blame", None)) is not None and blame.any():
        details["cut_set_shares"] = blame / blame.sum()
    if keep:
        # Crude sampling draws the law's own points, not the normals that map to them.
        plain = dataclasses.replace(problem, from_normals=None)
        details.update(_samples(seen, plain if name == Crude._name else problem, outcome, keep))
    if n and run.work > n:
        doubts.append(
            f"method {asked!r} took {run.work:_} calls, more than n={n:_}, since its replicates "
            "cannot be cut to fit; use fewer particles, or max_n for a strict limit"
        )
    return Outcome(estimate, converged, doubts, outcome.tally)


def _samples(seen: Evidence, problem: StaticProblem, outcome: Outcome, keep: int) -> dict[str, Any]:
    tally: Any = outcome.tally
    run, pilot = seen.run, seen.so_far()[0]
    if tally is not None and not isinstance(tally, StaticTally) and pilot:
        # The process engine keeps no states, so these come from further subset trees.
        chains, end = Subset()._chains(seen.problem, pilot), 1.2 * run.work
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
