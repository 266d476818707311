"""The main run of a weighted ensemble, and its estimate.

Independent ensembles run side by side, one segment after another, and each reweighs its modes by
its own flows at the end of a segment. The estimate comes from the flows of all, past the burn-in,
and its error from leaving out one ensemble at a time.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.estimators._convergence import meets_tolerance
from stocsim.estimators._estimate import Estimate, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.rare._long_run._allocation import EnsemblePilot, Plan
from stocsim.rare._long_run._cells import Cells
from stocsim.rare._long_run._ensemble import Flows, Walkers, stride
from stocsim.rare._long_run._features import Features
from stocsim.rare._long_run._outcomes import without_estimate
from stocsim.rare._long_run._survey import Survey
from stocsim.rare._long_run._walk import LongRun, Walk
from stocsim.rare._long_run._worth import Worth
from stocsim.rare._replicates import Outcome
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

NAME = "weighted-ensemble"
_BLOCKS, _IN_A_BLOCK = 4, 6  # ensembles
_ENSEMBLES = _BLOCKS * _IN_A_BLOCK
_LEAST_BURN_IN, _LONG_BURN_IN = 16, 64  # strides
_MOST_REWEIGHING = 8.0  # at once, since a short segment may have missed a link
_MOST_ERROR = 0.12  # relative; the bias of reweighing goes as its square
_MOST_SKEWNESS = 0.5
_DRIFT = 3.8  # standard errors


@tagged("ensemble segment")
@dataclass
class _Segment:
    """By block: its walkers, and the places and values of what is not zero in its tables."""

    walkers: list[Walkers]
    places: list[Ints]
    values: list[Floats]

    def merge(self, later: Self) -> None:
        self.walkers += later.walkers
        self.places += later.places
        self.values += later.values


@dataclass(frozen=True)
class _Advance:
    """``walkers`` has those of each block or, at first, the pilot's for all to draw on."""

    problem: LongRun
    features: Features
    cells: Cells
    counts: Ints
    origins: Floats
    steps: int
    walkers: list[Walkers]
    rounds: int

    def __call__(self, block: Block) -> _Segment:
        walk, size = Walk(self.problem, block), len(self.counts)
        walkers = self.walkers[block.index % len(self.walkers)]
        if len(self.walkers) == 1:
            count = len(walkers.cells)
            walkers = walkers.taken(np.tile(np.arange(count), block.size))
            walkers.owners = np.repeat(np.arange(block.size), count)
        tables = np.zeros((block.size, size, size + 2))
        for _ in range(self.rounds):
            walkers = walkers.resampled(self.counts, block.size, walk)
            moved = stride(walkers, self.steps, walk, self.features, self.cells)
            Flows.add(tables, walkers, moved)
            walkers = moved.walkers
        if len(self.origins) > 1:
            factors = np.array([self._reweighing(Flows(table)) for table in tables])
            weights = walkers.weights * factors[walkers.owners, walkers.cells]
            walkers.weights = weights / np.bincount(walkers.owners, weights)[walkers.owners]
        places = np.flatnonzero(tables)
        # A segment counts for as much as it has cost.
        return _Segment([walkers], [places], [tables.ravel()[places] * self.counts.sum()])

    def _reweighing(self, flows: Flows) -> Floats:
        """For each cell. Only whole modes are reweighed: within one, the weights soon find their
        own balance, and a factor for each cell would amplify their noise."""
        held, due = ((self.origins * x).sum(axis=1) for x in (flows.masses, flows.stationary()))
        factors = np.divide(due * held.sum(), held, out=np.ones(len(held)), where=held > 0)
        factors = factors.clip(1 / _MOST_REWEIGHING, _MOST_REWEIGHING)
        return (factors[:, None] * self.origins).sum(axis=0)


class _Kept(NamedTuple):
    length: int
    walkers: int  # in an ensemble
    segment: _Segment


class _History:
    """The segments so far, without those that have become burn-in. Lengths are in strides."""

    def __init__(self, problem: LongRun, plan: Plan, burn_in: int) -> None:
        self.problem, self.burn_in = problem, burn_in
        self.size, self.modes = len(plan.counts), plan.modes
        self.is_surprised = False
        self.kept: list[_Kept] = []
        self.rounds = self.burnt = 0

    def next_length(self) -> int:
        return max(self.burn_in // 2, self.rounds // 3)

    def add(self, length: int, segment: _Segment, counts: Ints) -> None:
        self.rounds += length
        self.kept.append(_Kept(length, int(counts.sum()), segment))
        while self.burnt < max(self.burn_in - 1, self.rounds / 6) and len(self.kept) > 1:
            self.burnt += self.kept.pop(0).length

    @property
    def is_long_enough(self) -> bool:
        return self.burnt >= self.burn_in - 1 and len(self.kept) > 1

    @property
    def effort(self) -> int:
        return sum(kept.length * kept.walkers for kept in self.kept)

    def needs(self, before: Ints) -> Ints:
        """Walkers for each cell. If these jump, a move that matters has only just been seen."""
        worth = Worth(Flows(self._tables(self.kept).sum(axis=0)))
        needs = worth.needs(self.modes, self.problem.absorbs) if worth.links(self.modes) else before
        self.is_surprised = bool(needs.sum() > 2 * before.sum())
        return needs

    def _tables(self, kept: list[_Kept]) -> Floats:
        tables = np.zeros((_BLOCKS, _IN_A_BLOCK * self.size * (self.size + 2)))
        for *_, segment in kept:
            for table, places, values in zip(tables, segment.places, segment.values, strict=True):
                table[places] += values
        return tables.reshape(_ENSEMBLES, self.size, -1)

    def _jackknife(self, kept: list[_Kept]) -> tuple[float, Floats, Floats]:
        """The log of the rate, the deviation of that which each ensemble brings, and the law."""
        tables = self._tables(kept)
        # Subtracting one table from the sum would leave rounding in place of the rarest flows.
        later, earlier, rates = np.cumsum(tables[::-1], axis=0)[::-1], 0 * tables[0], []
        for k, table in enumerate(tables):
            flows = Flows(earlier + later[k + 1] if k + 1 < _ENSEMBLES else earlier)
            rates.append(flows.rate(flows.stationary()))
            earlier = earlier + table
        law = (flows := Flows(later[0])).stationary()
        logs = elementary.log(np.maximum([flows.rate(law), *rates], 1e-300))
        return float(logs[0]), (_ENSEMBLES - 1) * (logs[1:].mean() - logs[1:]), law

    def assess(self, run: Run, goal: Goal) -> tuple[Estimate, str]:
        """The estimate, and the reason to doubt it if there is one."""
        log_rate, deviations, law = self._jackknife(self.kept)
        error, squares = _standard_error(deviations), float((deviations * deviations).sum())
        skewness = float((deviations**3).sum()) / squares / math.sqrt(squares) if squares else 0.0
        unseen = self.burn_in / _ENSEMBLES / self.effort  # one of the independent walkers
        sign = -1 if self.problem.absorbs else 1
        value = float(elementary.exp(sign * log_rate)) * (
            self.problem.dynamics.step_time if self.problem.absorbs else 1
        )
        # An interval that is symmetric in the log has about this skewness.
        base = 1.4 * min(error, 0.5)
        shape = ErrorShape(
            _ENSEMBLES - 1, base, lowest=0, highest=math.inf if self.problem.absorbs else 1,
            possible_skewness=base + sign * skewness / 2,
        )  # fmt: skip
        estimate = Estimate(
            value=value, stderr=value * max(error, unseen), n=run.work, method=NAME,
            confidence=goal.confidence,
        )  # fmt: skip
        doubt, is_unlinked = "", law[self.modes].min() < 1e-280 or log_rate < -680
        if not self.is_long_enough:
            doubt = "the run was too short to forget how it began"
        elif (
            self.is_surprised
            or error > _MOST_ERROR
            or abs(skewness) > _MOST_SKEWNESS
            or is_unlinked
        ):
            doubt = "a few paths carry the estimate, so the interval may be too narrow"
        return with_error_shape(estimate, shape), doubt

    def drifts(self) -> bool:
        half = len(self.kept) // 2
        (early, a, _), (late, b, _) = map(self._jackknife, (self.kept[:half], self.kept[half:]))
        return abs(early - late) > _DRIFT * _standard_error(a - b) + 1e-9


def _standard_error(deviations: Floats) -> float:
    return math.sqrt((deviations * deviations).sum() / (_ENSEMBLES - 1) / _ENSEMBLES)


def by_ensemble(
    problem: LongRun, survey: Survey, run: Run, goal: Goal, warmup: float = 0
) -> Outcome:
    """``warmup`` is a least burn-in, in steps."""
    allowance = (goal.n - run.work) / 6 if goal.n else math.inf
    if (plan := run.once(EnsemblePilot(problem, survey, allowance), 1)) is None:
        return without_estimate(problem, NAME, "", run, goal)
    memory = max(survey.lag, survey.memory / 2, warmup)
    history = _History(problem, plan, max(math.ceil(memory / survey.stride), _LEAST_BURN_IN))
    walkers, needs, pilot_cost = [plan.walkers], plan.counts, run.work
    found: tuple[Estimate, str] | None = None
    converged, earlier_spread = False, math.inf
    while not converged:
        # Where strides are short beside the memory, many of them make up for fewer walkers.
        share, length = min(max(_LONG_BURN_IN / history.burn_in, 0.25), 1), history.next_length()
        left = (goal.n - run.work) / _ENSEMBLES / survey.stride if goal.n else math.inf
        if (to_come := 2 * history.burn_in + length - history.rounds) > 0:
            share = min(share, left / max(to_come, length) / needs.sum())
        counts = np.maximum(np.ceil(share * needs), 2).astype(np.int64)
        if (length := int(min(length, left / counts.sum() + 0.5))) < 2:
            converged = True
            break
        task = _Advance(
            problem,
            survey.features,
            plan.cells,
            counts,
            plan.origins,
            survey.stride,
            walkers,
            length,
        )
        if (segment := run.fold(task, [_IN_A_BLOCK] * _BLOCKS)) is None or run.limit:
            break
        history.add(length, dataclasses.replace(segment, walkers=[]), counts)
        walkers, needs, found = segment.walkers, history.needs(needs), None
        if history.rounds > history.burn_in and (not goal.n or run.progress.is_due):
            estimate, doubt = found = history.assess(run, goal)
            run.progress.report(run.total_work, estimate)
            # With so few ensembles an error can be small by luck, so the last look counts too.
            root = math.sqrt(history.effort)
            cautious = dataclasses.replace(
                estimate, stderr=max(estimate.stderr, earlier_spread / root)
            )
            earlier_spread = estimate.stderr * root
            is_precise = not goal.n and not doubt and meets_tolerance(cautious, goal)
            converged = is_precise and not history.drifts()
    if not history.kept:
        run.limit = run.limit or "max_n"
        return without_estimate(problem, NAME, "", run, goal)
    estimate, doubt = found or history.assess(run, goal)
    if not doubt and (goal.n or not converged) and history.drifts():
        doubt = "the estimate still drifts after the burn-in"
    details = {
        "replicates": _ENSEMBLES,
        "particles": _ENSEMBLES * history.kept[-1].walkers,
        "cost": run.work - pilot_cost,
        "pilot_cost": pilot_cost,
        "warmup": history.burnt * survey.stride * problem.dynamics.step_time,
        "modes": survey.modes.reshape(-1, *problem.dynamics.shape),
    }
    if not problem.absorbs:  # as RESTART has
        details |= {
            "levels": np.empty(0),
            "splits": np.empty(0),
            "probabilities": np.array([estimate.value]),
        }
    remedy = "raise n" if goal.n and not run.limit else "allow more work"
    estimate = dataclasses.replace(estimate, n=run.work, details=details)
    return Outcome(estimate, converged, [f"{doubt}; {remedy}"] * bool(doubt))
