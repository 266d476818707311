"""`quantile`."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from stocsim._core import elementary
from stocsim._typing import Floats, RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._inverted_test import from_limits, limits_of
from stocsim.estimators._moments import Moments
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._replicates import Caps, Outcome
from stocsim.rare._static._cut_sets import CutSets, CutSetsLike, Sets
from stocsim.rare._static._pilot import SubsetPilot
from stocsim.rare._static._problem import DEFAULT_CAPS, StaticProblem
from stocsim.rare._static._risk._failed_calls import OnError
from stocsim.rare._static._risk._levels import (
    DEFAULT_RTOL,
    Levels,
    arranged,
    read_chances,
)
from stocsim.rare._static._risk._on_error import Failures
from stocsim.rare._static._risk._outline import span_of
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_MOST_PATHS = 2000
_MIDDLE = 0.05  # chances from this to its complement can be read from either tail


def quantile(
    score: Function,
    law: LawLike,
    probability: ArrayLike,
    *,
    tail: Literal["upper", "lower"] = "upper",
    cut_sets: CutSetsLike = None,
    on_error: OnError = None,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    move: Function | None = None,
    noise_dim: int = 1,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The level that ``score(X)`` reaches with a given probability.

    That is the largest x with ``P(score(X) >= x) >= probability``. One weighted sample estimates
    the whole tail, and the interval holds the levels whose own intervals contain ``probability``
    (Woodruff, J. Amer. Statist. Assoc. 47, 1952).

    Parameters
    ----------
    score, law, cut_sets, on_error, move, noise_dim
        As for `probability`. Scores must be finite. With ``cut_sets``, the level is the threshold
        at which the system fails with that probability.
    probability : float or list of floats
        At least 1e-280, and below 1. A list gives a level for each, from one run.
    tail : "upper" or "lower"
        With "lower", it is the least x with ``P(score(X) <= x) >= probability``.
    n : int, optional
        At most this many evaluations of the score, pilots included.
    rtol, atol, confidence
        They bound the half-width of the level's interval. By default that is 1% of the level or,
        for a level near 0, of the scale on which the tail falls.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `probability`.

    Returns
    -------
    Estimate
        ``details["grid"]`` and ``details["tail"]`` hold levels and their probabilities, in the
        nearer tail. Where the run could not bound a level on one side, that end is infinite.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> print(f"{ss.rare.quantile(lambda x: x, stats.norm(), 1e-9, rng=1).value:.0f}")
    6
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    chances, is_scalar = read_chances(probability), not np.iterable(probability)
    problem = StaticProblem.of(
        score, law, None, move, noise_dim, tail=tail, cut_sets=cut_sets, on_error=on_error
    )
    if np.minimum(chances, 1 - chances).min() < 1e-4:
        problem.check_moves("quantile")
    caps = Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    is_far = chances > 0.5  # in the other tail
    if chances.max() <= 1 - _MIDDLE and not is_far.all():
        is_far[:] = False
    elif chances.min() >= _MIDDLE and is_far.any():
        is_far[:] = True
    sides = [(~is_far, problem, chances)] * (not is_far.all())
    if is_far.any():
        sides.append((is_far, _mirrored(problem), 1 - chances))

    def present(*estimates: Estimate) -> Estimate:
        parts = [(rows, own.sign, e) for (rows, own, _), e in zip(sides, estimates, strict=True)]
        estimate = arranged(parts, is_scalar)
        if not is_scalar:
            estimate.details.update(probabilities=chances, side=tail)
        return estimate

    def solve(run: Run, goal: Goal) -> Estimate:
        failures, cap, outcomes = Failures(problem, run, goal), run.max_n, list[Outcome]()
        has_tolerance = rtol is not None or atol is not None
        for done, (rows, own, own_chances) in enumerate(sides, start=1):
            share = dataclasses.replace(goal, n=goal.n and max(goal.n * done // len(sides), 2))
            run.max_n, limit = cap * done // len(sides), run.limit
            run.limit = None if limit == "max_n" else limit
            figure = Levels(own, own_chances[rows], run, share, has_tolerance)
            figure.shown = present if len(sides) == 1 else None
            outcomes.append(figure.solve(failures))
            run.limit = run.limit or limit
        estimate = failures.reported(present(*(outcome.estimate for outcome in outcomes)))
        doubts = [doubt for outcome in outcomes for doubt in outcome.doubts] + failures.doubts
        converged = all(outcome.converged for outcome in outcomes)
        return conclude(estimate, run, goal, converged=converged, doubts=dict.fromkeys(doubts))

    resumption = Resumption(
        kind="quantile",
        describe=lambda: problem.describe() | {"probability": chances[0] if is_scalar else chances},
        salvage=lambda phases: _salvage(phases, chances[0]) if is_scalar else None,
        redrawn=True,
    )
    return run_estimator(solve, goal, options, resumption, cap=caps.total)


def _path_sets(cut_sets: str | Sets) -> str | Sets:
    """The least sets of margins that, by holding, keep a system from failing."""
    if isinstance(cut_sets, str):
        return "series" if cut_sets == "parallel" else "parallel"
    paths = {frozenset[int]()}
    for cut in cut_sets:
        paths = {path if path & set(cut) else path | {j} for path in paths for j in cut}
        if len(paths) > _MOST_PATHS:
            raise ValueError(
                "cut_sets are too many for a probability above 0.5; return the system's score "
                "instead of its margins"
            )
        paths = {path for path in paths if not any(other < path for other in paths)}
    return tuple(sorted(tuple(sorted(path)) for path in paths))


def _mirrored(problem: StaticProblem) -> StaticProblem:
    """With the score negated, so that its lower tail is the upper."""
    system = problem.cut_sets and CutSets(_path_sets(problem.cut_sets.given))
    on_error = {"fail": "safe", "safe": "fail"}.get(problem.on_error or "", problem.on_error)
    return dataclasses.replace(problem, sign=-problem.sign, cut_sets=system, on_error=on_error)


def _salvage(phases: list[PhaseTotal], chance: float) -> Estimate | None:
    """From a checkpoint of format 1, which holds the chances of the last pilot's marks around the
    answer, each followed by the next float."""
    pilots = [phase.summary for phase in phases if isinstance(phase.summary, SubsetPilot)]
    tails = [phase.summary for phase in phases if isinstance(phase.summary, Moments)]
    if not (pilots and tails):
        return None
    rarity = -float(elementary.log(chance))
    window = rarity + span_of(rarity) * np.array([-1, 1])
    first, last = np.searchsorted(-np.array(pilots[-1].log_chances), window)
    marks = np.array(pilots[-1].marks[max(first - 1, 0) : last + 1])
    grid = np.unique(np.r_[marks, np.nextafter(marks, math.inf)])
    for rest in tails[1:]:
        tails[0].merge(rest)
    if tails[0].shape != grid.shape:
        return None
    curve, padded = (
        tails[0].estimate(n=0, method="", limits=(0, 1)),
        np.r_[-math.inf, grid, math.inf],
    )

    def reached(chances: Floats) -> Any:
        return (np.minimum.accumulate(chances, axis=-1) >= chance).sum(axis=-1)

    lows, highs = limits_of(curve)
    return from_limits(
        grid[max(reached(curve.value) - 1, 0)], padded[reached(lows)], padded[reached(highs) + 1],
        n=sum(phase.work for phase in phases), method="subset", converged=False,
        details={"replicates": tails[0].count},
    )  # fmt: skip
