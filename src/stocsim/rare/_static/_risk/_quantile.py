"""`quantile`."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim._core import elementary
from stocsim._typing import Floats, Ints, RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude, half_width
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._inverted_test import DEVIATIONS, from_limits
from stocsim.estimators._moments import Moments
from stocsim.estimators._pooling import pool
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._replicates import Caps
from stocsim.rare._scheme import SMALLEST, GaveUp
from stocsim.rare._static._cross_entropy import cross_check, lower_limit
from stocsim.rare._static._pilot import SubsetPilot, run_pilot
from stocsim.rare._static._problem import DEFAULT_CAPS, ConditionalSampler, StaticProblem
from stocsim.rare._static._subset import Subset, SubsetChains, first_block
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal, growing_sizes
from stocsim.runtime._workers import WorkersLike

_DEFAULT_RTOL = 0.01
_MAX_SKEWNESS, _TOO_SKEWED = 0.25, 0.6  # of the tail probability: to stop, and to warn


def quantile(
    score: Function,
    law: LawLike,
    probability: float,
    *,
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
    """The level that ``score(X)`` reaches with a given small probability.

    That is the largest x with ``P(score(X) >= x) >= probability``. Subset simulation estimates
    the tail probability on a fine grid of levels, and the interval holds the levels whose own
    intervals contain ``probability`` (Woodruff, J. Amer. Statist. Assoc. 47, 1952).

    Parameters
    ----------
    score, law, move, noise_dim
        As for `probability`. Scores must be finite.
    probability : float
        From 1e-280 to 0.5.
    n : int, optional
        About this many evaluations of the score, pilots included.
    rtol, atol, confidence
        They bound the half-width of the level's interval. By default ``rtol`` is 0.01.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `probability`.

    Returns
    -------
    Estimate
        ``details["grid"]`` and ``details["tail"]`` hold the levels and their probabilities. Where
        the run could not bound the level on one side, that end of the interval is infinite.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> print(f"{ss.rare.quantile(lambda x: x, stats.norm(), 1e-9, rng=1).value:.1f}")
    6.0
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=_DEFAULT_RTOL)
    if not SMALLEST * 1e10 <= (chance := _checks.fraction(probability, "probability")) <= 0.5:
        raise ValueError(f"probability must be from 1e-280 to 0.5, got {probability!r}")
    problem = StaticProblem.of(score, law, None, move, noise_dim)
    problem.check_moves("quantile")
    caps = Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)

    def solve(run: Run, goal: Goal) -> Estimate:
        try:
            estimate, converged, doubts = _solve(problem, chance, run, goal)
        except GaveUp as failure:
            estimate, converged = _at_least(-math.inf, 0.0, goal), False
            doubts = [failure.message or "there is no estimate, and the interval is unbounded"]
        estimate.details.update(problem.details)
        if run.limit == "memory":
            run.limit = None
            doubts.append("the chains multiplied until memory ran out; raise n")
        return conclude(estimate, run, goal, converged=converged, doubts=doubts)

    resumption = Resumption(
        kind="quantile",
        redrawn=True,
        describe=lambda: problem.describe() | {"probability": chance},
        salvage=lambda phases: _salvage(phases, chance),
    )
    return run_estimator(solve, goal, options, resumption, cap=caps.total)


def _salvage(phases: list[PhaseTotal], chance: float) -> Estimate | None:
    """From a checkpoint of format 1, whose grid follows from its last pilot."""
    pilots = [phase.summary for phase in phases if isinstance(phase.summary, SubsetPilot)]
    tails = [phase.summary for phase in phases if isinstance(phase.summary, Moments)]
    if not (pilots and tails):
        return None
    grid = _grid(pilots[-1], *_rarity_and_span(chance))
    for rest in tails[1:]:
        tails[0].merge(rest)
    n = sum(phase.work for phase in phases)
    return (
        _invert(tails[0], grid, chance, n=n, converged=False)
        if tails[0].shape == grid.shape
        else None
    )


def _rarity_and_span(chance: float) -> tuple[float, float]:
    """The grid spans so much of the log of the chance on each side, for the pilot's error."""
    rarity = -float(elementary.log(chance))
    return rarity, 2.5 + math.sqrt(rarity) / 3


def _at_least(low: float, value: float, goal: Goal) -> Estimate:
    lows, highs = np.full(len(DEVIATIONS), low), np.full(len(DEVIATIONS), math.inf)
    return from_limits(value, lows, highs, n=0, method="subset", confidence=goal.confidence)


def _solve(
    problem: StaticProblem, chance: float, run: Run, goal: Goal
) -> tuple[Estimate, bool, list[str]]:
    rarity, span = _rarity_and_span(chance)
    pilot = run_pilot(problem, run, goal, rarity + span)
    doubts = pilot.doubts(problem)
    if pilot.obstacle and pilot.rarity < rarity - (pilot.obstacle == "stalled") * span:
        top = pilot.marks[-1]
        doubts.append(
            f"n={goal.n:_} ran out in the pilot, at a score of {top:.6g}; raise n"
            if pilot.obstacle == "allowance"
            else f"no point had a score above {top:.6g}, which is the answer if the score cannot "
            "be higher; otherwise use a score without a plateau there"
        )
        return (
            _at_least(top if pilot.rarity < rarity - span else -math.inf, top, goal),
            False,
            doubts,
        )

    chains = Subset()._chains(problem, pilot, min(rarity + 0.5, pilot.rarity + 1))
    task = _TailCurve(chains, _grid(pilot, rarity, span))
    other = _other_region(problem, pilot, rarity, run, goal)
    pilot_cost = run.work
    is_misled = other is not None and other[1] > 30 * chance

    def assess(tail: Moments) -> Estimate:
        return _invert(tail, task.grid, chance, n=run.work, confidence=goal.confidence)

    def is_precise(tail: Moments) -> bool:
        estimate = assess(tail)
        pooled = pool(estimate, goal.earlier).estimate
        is_narrow = half_width(pooled) <= goal.allowed(pooled.value)
        return bool(is_narrow) and estimate.details["skewness"] <= _MAX_SKEWNESS

    def judge(tail: Moments, estimate: Estimate) -> list[str]:
        doubts = []
        if math.isinf(sum(map(abs, estimate.interval()))):
            doubts.append(
                "the run could not bound the level on both sides; spend more work, or use a score "
                "that grows steadily into the tail"
            )
        elif estimate.details["skewness"] > _TOO_SKEWED:
            doubts.append(
                "a few replicates carry the estimate, which may be too low; spend more work"
            )
        if other is not None:
            level, least = other
            j = min(int(np.searchsorted(task.grid, level)), len(task.grid) - 1)
            if (is_misled and not goal.n) or least > tail.estimate(n=0, method="").interval(0.99)[
                1
            ][j]:
                doubts.append(
                    "a search found high scores that the levels lead away from, so the estimate "
                    "is too low; check it with ss.rare.probability, whose default method allows "
                    "for them"
                )
        return doubts

    def keep(tail: Moments, first: Moments | None = None) -> Estimate:
        if first is not None:
            tail, later = copy.deepcopy(first), tail
            tail.merge(later)
        estimate = assess(tail)
        warnings = (*doubts, *judge(tail, estimate))
        return dataclasses.replace(estimate, converged=False, warnings=warnings)

    def is_done(tail: Moments) -> bool:
        if goal.n:
            return run.work - pilot_cost >= (goal.n - pilot_cost) / 4
        return is_misled or is_precise(tail) or _is_off_the_grid(tail, chance)

    largest = max(min(chains.most_roots // task.roots, 2**11), 2)
    aim = goal if goal.n else dataclasses.replace(goal, rtol=0.2)
    first = first_block(run, aim, chains.cost * task.roots, chains.variance / task.roots, largest)
    sizes = growing_sizes(MAX_WORK, first=first, small=first, largest=largest)
    tail = run.fold(task, sizes, until=is_done, provisional=assess, keep=keep)
    if tail is None:
        raise GaveUp
    if goal.n:
        more = round((goal.n - run.work) * tail.count / max(run.work - pilot_cost, 1))
        sizes = growing_sizes(more, first=2 * first, small=2 * first, largest=largest)
        rest = run.fold(task, sizes, provisional=assess, keep=lambda rest: keep(rest, tail))
        if rest is not None:
            tail.merge(rest)

    estimate = assess(tail)
    estimate.details.update(levels=chains.ladder.levels, pilot_cost=pilot_cost)
    doubts += judge(tail, estimate)
    return estimate, run.limit is None if goal.n else is_precise(tail), doubts


def _other_region(
    problem: StaticProblem, pilot: SubsetPilot, rarity: float, run: Run, goal: Goal
) -> tuple[float, float] | None:
    """A level near the answer and a lower limit of its chance that does not rely on levels."""
    if problem.from_normals is None or rarity < 4 or pilot.obstacle:
        return None
    j = min(int(np.searchsorted(-np.array(pilot.log_chances), rarity)), len(pilot.marks) - 1)
    event, n = dataclasses.replace(problem, threshold=pilot.marks[j]), goal.n or math.inf
    there = dataclasses.replace(pilot, log_chances=pilot.log_chances[: j + 1])
    found, trial = cross_check(event, there, run, n)
    return event.threshold, lower_limit(found, trial)


def _grid(pilot: SubsetPilot, rarity: float, span: float) -> Floats:
    """The pilot's marks around the answer, each followed by the next float to reveal an atom."""
    rarities = -np.array(pilot.log_chances)
    first, last = np.searchsorted(rarities, [rarity - span, rarity + span])
    marks = np.array(pilot.marks[max(first - 1, 0) : last + 1])
    return np.unique(np.r_[marks, np.nextafter(marks, math.inf)])


@dataclass(frozen=True)
class _TailCurve:
    """A replicate is a few trees, and gives the chance of each level of the grid."""

    chains: SubsetChains
    grid: Floats

    @property
    def roots(self) -> int:
        return int(min(max(self.chains.variance / 8, 1), 32))

    def __call__(self, block: Block) -> Moments:
        # Stage k sees the law given level k - 1, and serves the grid up to level k.
        ends: Any = np.searchsorted(
            self.grid, np.r_[-math.inf, self.chains.ladder.levels, math.inf], "right"
        )
        seen: dict[int, tuple[float, list[Ints]]] = {}

        def observe(stage: int, scores: Floats, roots: Ints, weight: float) -> None:
            grid = self.grid[ends[stage] : ends[stage + 1]]
            if len(grid):
                cells = roots // self.roots * (len(grid) + 1) + np.searchsorted(
                    grid, scores, "right"
                )
                seen.setdefault(stage, (weight, []))[1].append(cells)

        self.chains.grow(
            ConditionalSampler(self.chains.problem, block), block.size * self.roots, observe
        )
        values = np.zeros((block.size, len(self.grid)))
        for stage, (weight, cells) in seen.items():
            width = ends[stage + 1] - ends[stage] + 1
            counts = np.bincount(np.concatenate(cells), minlength=block.size * width)
            reached = np.cumsum(counts.reshape(-1, width)[:, :0:-1], axis=1)[:, ::-1]
            values[:, ends[stage] : ends[stage + 1]] = reached * (weight / self.roots)
        return Moments.of(values)


def _is_off_the_grid(tail: Moments, chance: float) -> bool:
    """Whether the whole grid is surely on one side, so that more work would not help."""
    value, stderr = tail.mean_and_error(1.0)
    return bool(value[-1] - 5 * stderr[-1] > chance or 0 < value[0] < chance - 10 * stderr[0])


def _invert(tail: Moments, grid: Floats, chance: float, **fields: Any) -> Estimate:
    curve = tail.estimate(n=0, method="", limits=(0, 1))
    value = min(max(_crossing(grid, curve.value, chance), grid[0]), grid[-1])
    # Where no replicate arrived, the most that can be missed is a share of the last level reached.
    reached = int(np.count_nonzero(curve.value))
    unit = float(tail.table[reached - 1, 6]) / tail.count if reached else 1.0
    lows, highs = [], []
    for z in DEVIATIONS:
        low, high = curve.interval(1 - 2 * special.ndtr(-z))
        high = np.where(curve.value > 0, high, -unit * float(elementary.log(special.ndtr(-z))))
        lows.append(min(_crossing(grid, low, chance), grid[-1]))
        highs.append(max(_crossing(grid, high, chance), grid[0]))
    j = min(int(np.searchsorted(grid, value)), max(reached - 1, 0))
    details = {"grid": grid, "tail": curve.value, "skewness": float(tail.skewness[j])}
    details["replicates"] = tail.count
    return from_limits(
        value, np.array(lows), np.array(highs), method="subset", details=details, **fields
    )


def _crossing(grid: Floats, tail: Floats, chance: float) -> float:
    """Where the tail first falls below the chance, with its log linear between grid points."""
    if (tail >= chance).all():
        return math.inf
    if (j := int(np.argmax(tail < chance))) == 0:
        return -math.inf
    if tail[j] <= 0 or grid[j] == np.nextafter(grid[j - 1], math.inf):
        return float(grid[j - 1])
    above, wanted, below = elementary.log([tail[j - 1], chance, tail[j]])
    share = (above - wanted) / (above - below) if above > below else 0.0
    return float(grid[j - 1] * (1 - share) + grid[j] * share)
