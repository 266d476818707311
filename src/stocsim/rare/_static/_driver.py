"""From a static problem and a method to an estimate of its probability."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from stocsim._core import elementary
from stocsim.estimators._estimate import Estimate
from stocsim.rare._method import Method
from stocsim.rare._replicates import Caps, Outcome, attempt, salvage_replicates
from stocsim.rare._scheme import Scheme
from stocsim.rare._splitting._methods._branching import AldousVazirani, tallies_of_the_estimate
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._static._as_process import Staged
from stocsim.rare._static._cross_entropy import (
    CrossEntropy,
)
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._problem import DEFAULT_CAPS, StaticProblem
from stocsim.rare._static._strategies import strategies_of
from stocsim.rare._static._subset import StaticTally, Subset
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

_KINDS: tuple[type[Method], ...] = (Subset, CrossEntropy, Crude, *get_args(Staged))
_METHODS = {kind._name: kind for kind in _KINDS}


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
    if isinstance(method, CrossEntropy) and problem.from_normals is None:
        raise TypeError("method 'cross-entropy' needs a law with a map from uniforms, and no move")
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

    return Resumption(kind="probability", describe=problem.describe, salvage=salvage)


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
    seen = Evidence(problem, method, run, goal)
    name = asked = method._name if method else "auto"

    def prepare() -> Scheme:
        nonlocal name
        strategy = next(each for each in strategies_of(seen.method) if each.applies(seen))
        name = strategy.name or asked
        pilot = seen.so_far()[0]
        after_pilots(float(elementary.exp(-pilot.rarity)) if pilot and not pilot.obstacle else 0.0)
        return strategy.scheme(seen, keep)

    outcome = attempt(asked, prepare, run, goal, caps)
    # Crude sampling draws the law's own points, not the normals that map to them.
    if name == Crude._name:
        problem = dataclasses.replace(problem, from_normals=None)
    estimate = dataclasses.replace(outcome.estimate, method=name)
    estimate.details.update(problem.details)
    if "levels" in estimate.details:
        estimate.details["levels"] = problem.as_given(estimate.details["levels"])
    if (regions := seen.so_far()[1]) is not None:
        estimate.details["searched"] = regions.completed
    doubts = outcome.doubts + _doubts(seen, problem, name, outcome)
    if keep:
        estimate.details.update(_samples(seen, problem, outcome, keep))
    return Outcome(estimate, outcome.converged, doubts, outcome.tally)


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
