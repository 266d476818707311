"""Weighted ensembles: the paths that a score is learnt from.

A fixed number of weighted particles moves in short segments, and is resampled between them. The
weights stay unbiased however the copies are dealt out, so they are dealt for several ends at
once: to what a learnt score thinks promising, evenly along each score that there is, and evenly
over the states. The last needs no gradient, and keeps every route alive.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from stocsim._core import elementary
from stocsim._core.paths.stepper import Stepper
from stocsim._core.splitting.first_passage import segments
from stocsim._core.splitting.regression import farthest_points, inner
from stocsim._core.watch import Stopped
from stocsim._typing import Floats, Ints
from stocsim.rare._scheme import SMALLEST
from stocsim.rare._splitting._learning._genealogy import Genealogy, chances_of
from stocsim.rare._splitting._learning._score import Inputs, whiten
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem
from stocsim.runtime._runner import Block

COMMON = 0.2  # an event this likely needs no score
LARGEST = 2**14  # particles in a sweep

_CHANGE = 0.7  # in the log of a particle's standing, that a segment should last for
_FORGOTTEN = 0.85  # the correlation of states over a segment that is far too long
_RISE = 2.0  # of a learnt score, that ends a segment early
_NEGLIGIBLE = 1e-3  # of the probability: states less likely than this are not sought out
_LIKELY = 1e-5  # a model that fails on paths of more weight than this is at fault
_CELLS, _SECTORS = 32, 8
_GENERATIONS = 72  # a sweep of fewer is made larger in proportion
_WIDEST = 2**16  # the inputs of a generation, up to which it is made larger
_FEWEST = 32  # particles, while a sweep drains
_MOST_NODES, _MOST_VALUES = 2**19, 2**23  # of one sweep, and of the inputs of its nodes


@dataclass
class Sweep:
    """One ensemble of ``size`` particles, from its roots until little weight is left.

    It gives the target ``patience`` generations to show itself. ``known`` is the probability if
    it has been found before. With ``follows``, the problem's guide is the log of the chance.
    """

    problem: HittingProblem
    inputs: Inputs
    size: int
    patience: int
    known: float = 0.0
    follows: bool = False
    lag: float = 1.0  # the length of a segment, which adapts
    may_stop: bool = False  # once it is rushed
    _rushes: int = 0  # segments that the horizon has made far too long
    _least: float = SMALLEST  # the weight of the rarest states that are sought out
    _error: BaseException | None = None  # the model's first, on a path of little weight
    _nodes: list[tuple[Ints, Floats, Floats, Floats, Floats]] = field(default_factory=list)

    @property
    def is_rushed(self) -> bool:
        return self._rushes > max(len(self._nodes) * 0.8, 16)

    def run(self, block: Block, most_work: float) -> Genealogy:
        problem, stepper = self.problem, self.problem.stepper(block)
        hints = [hint.bind(self.size, block.watch) for hint in self.inputs.hints]
        width = self.inputs.coordinates + len(hints)
        most_nodes = min(_MOST_NODES, _MOST_VALUES // max(width, 1))
        size, lag, records = self.size, self.lag, problem.roots(stepper, block, self.size)
        parents, weights = np.full(size, -1), np.full(size, 1 / size)
        count, arrived, first_hit, drained_from, standings = 0, 0.0, math.inf, 0, None
        earlier = 0  # the first node of the generation before
        while True:
            live = np.flatnonzero(problem.goes_on(records))
            points = np.zeros((width, size))
            points[:, live] = self.inputs.hinted(problem, records[live], hints)
            scores, clocks = records[:, SCORE].copy(), records[:, CLOCK].copy()
            self._nodes.append((parents, weights, scores, clocks, points))
            first, count, failed = count, count + size, float(np.mean(scores == -np.inf))
            arrived += float(weights[scores >= problem.target].sum())
            first_hit = min(first_hit, len(self._nodes)) if arrived else first_hit

            weights, scores, points = weights[live], scores[live], points[:, live]
            least = max(self._least, _NEGLIGIBLE * max(arrived, self.known))
            if weights.sum() < max(least, arrived / 10) or block.watch.work > most_work:
                break
            if self.may_stop and first and 1 < lag <= problem.horizon / self.patience < math.inf:
                began = self._nodes[-2][-1][:, parents[live] - earlier]
                self._rushes += _memory(began, points) < _FORGOTTEN
            if self.is_rushed:
                break
            if problem.horizon == math.inf and clocks.max() > problem.longest_path:
                raise Stopped("endless")
            if not drained_from and (
                count > most_nodes or self._has_seen_enough(weights, scores, arrived, first_hit)
            ):
                if not arrived:
                    break
                drained_from = count

            before = None if standings is None else standings[:, live]
            shares, standings = self._shares(weights, scores, points, least, not arrived)
            if drained_from:  # what is left may sit in a trap, and yet bring most of the chance
                size, lag = max(size * 3 // 4, _FEWEST), 2 * lag
            elif before is not None:
                lag = self._adapt_lag(standings, before, failed)
            copies = shares * (size / shares.sum())
            picks = systematic(copies, size, block.rng.random())
            earlier, parents, weights = first, first + live[picks], weights[picks] / copies[picks]
            rise = _RISE if self.follows and not drained_from else math.inf
            records = self._advance(stepper, block, records[live[picks]], weights, lag, rise)
            standings = standings[:, picks]

        if self._error and not (arrived or self.known):  # it may be all that bars the way
            raise self._error
        parents, weights, scores, clocks, points = map(np.hstack, zip(*self._nodes, strict=True))
        return Genealogy(
            parents, weights, scores, clocks, self.inputs.for_fit(points, clocks, problem.horizon),
            np.cumsum([0, *(len(node[0]) for node in self._nodes)]), drained_from or count,
        )  # fmt: skip

    def _advance(
        self,
        stepper: Stepper,
        block: Block,
        starts: Floats,
        weights: Floats,
        lag: float,
        rise: float,
    ) -> Floats:
        """A sweep goes where the estimate never will, and the model need not work there."""
        problem = self.problem
        try:
            with np.errstate(all="ignore"):
                return segments(
                    stepper, starts, problem.floor, problem.target, problem.horizon,
                    math.ceil(lag), rise,
                )  # fmt: skip
        except (ValueError, ArithmeticError, Stopped) as error:
            is_limit = isinstance(error, Stopped) and error.args != ("unstable",)
            if is_limit or weights.min() > _LIKELY:
                raise
            self._error = self._error or error
        ends = starts.copy()
        ends[:, SCORE] = -np.inf
        if len(starts) > _FEWEST // 4 or weights.sum() > _LIKELY:
            for part in np.array_split(np.argsort(weights, kind="stable"), min(4, len(starts))):
                fresh = problem.stepper(block)
                ends[part] = self._advance(fresh, block, starts[part], weights[part], lag, rise)
        else:
            self._least = max(self._least, 100 * float(weights.max()))
        return ends

    def _has_seen_enough(
        self, weights: Floats, scores: Floats, arrived: float, first_hit: float
    ) -> bool:
        age = len(self._nodes)
        if self.problem.horizon < math.inf:
            return age > 4 * self.patience
        if not arrived:
            return age > self.patience
        if not self.follows:
            return age > 2 * first_hit + 10
        is_spent = (weights * chances_of(scores)).sum() < arrived / 5
        return age > (1.5 * first_hit + 5 if is_spent else 3 * first_hit + 20)

    def _shares(
        self, weights: Floats, scores: Floats, points: Floats, least: float, is_seeking: bool
    ) -> tuple[Floats, Floats]:
        """Each particle's share of the copies, and its standing by each score."""
        z, hints = whiten(points)[0], points[self.inputs.coordinates :]
        # Outlying states are ranked within sectors, so that each direction has a front of its own.
        gaps = z - (z * weights).sum(axis=1, keepdims=True) / weights.sum()
        radii = np.sqrt(np.square(gaps).sum(axis=0))
        sectors = farthest_points(gaps / np.maximum(radii, 1e-300), _SECTORS)[1]
        ranked = [scores, *hints] if self.follows else hints
        tails = np.array(
            [
                *(_weight_above(score, weights) for score in ranked),
                _weight_above(radii, weights, sectors),
            ]
        )
        # Weight over the weight above spreads the copies evenly in the log of the rarity.
        along = weights / (tails + least)
        if is_seeking and not self.follows:  # half of them push the front
            front = 400 * np.partition(tails, k := len(weights) // 32, axis=1)[:, k, None]
            along = _normalised(along) + _normalised(along * (tails <= front))
        along = _normalised(along).mean(axis=0)
        cells = farthest_points(z, _CELLS)[1]
        across = _normalised(weights / (np.bincount(cells, weights)[cells] + least))
        cover = min(0.25, 1 / max(len(z), 1))  # cells say less, the more inputs there are
        if self.follows:
            promising = _normalised(weights * chances_of(scores))
            return 0.25 * promising + (0.75 - cover) * along + cover * across, scores[None]
        tails[-1] = _weight_above(radii, weights)  # since the sectors change
        return (1 - cover) * along + cover * across, elementary.log(tails / weights.sum())

    def _adapt_lag(self, standings: Floats, before: Floats, failed: float) -> float:
        """By the score that changes most slowly, of those that tell the particles apart."""
        changes = np.minimum(np.abs(standings - before), 3).mean(axis=1)
        telling = np.ptp(standings, axis=1) > 0
        change = changes[telling].min() if telling.any() else 0.0
        factor = 0.7 if failed > 0.5 else min(max(_CHANGE / max(change, 1e-3), 0.7), 2)
        horizon = self.problem.horizon
        shortest = 1 if horizon == math.inf else horizon / self.patience
        self.lag = float(max(min(self.lag * factor, horizon / 16), shortest, 1))
        return self.lag


def explore(sweep: Sweep, block: Block, most_work: float) -> tuple[Sweep, Genealogy]:
    """Run a sweep. If it is over in few generations, each is a long way, which takes more
    particles to keep every route alive: then run a larger one."""
    before, found = block.watch.work, sweep.run(block, most_work)
    affordable = (most_work - block.watch.work) / 4 / max(block.watch.work - before, 1)
    factor = int(min(_GENERATIONS / max(len(found.offspring), 1), 16, affordable))
    if factor < 2 or sweep.is_rushed or not 0 < (sweep.known or found.probability) < COMMON:
        return sweep, found
    size = min(
        factor * sweep.size, max(sweep.size, min(LARGEST, _WIDEST // max(len(found.inputs), 1)))
    )
    if size < 2 * sweep.size:
        return sweep, found
    larger = Sweep(sweep.problem, sweep.inputs, size, sweep.patience, sweep.known)
    again = larger.run(block, most_work)
    return (larger, again) if again.probability else (sweep, found)


def _memory(before: Floats, after: Floats) -> float:
    """The largest multiple correlation of a whitened row of ``after`` with those of ``before``."""
    a, b = whiten(before)[0], whiten(after)[0]
    if not (len(a) and len(b)):
        return 1.0
    return math.sqrt(np.square(inner(b, a) / a.shape[1]).sum(axis=1).max())


def _normalised(shares: Floats) -> Floats:
    return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 5e-324)


def _weight_above(scores: Floats, weights: Floats, groups: Ints | None = None) -> Floats:
    """For each particle, the weight of those in its group that score at least as much."""
    order = np.argsort(-scores, kind="stable")
    places = np.empty_like(order)
    places[order] = np.searchsorted(-scores[order], -scores[order], "right") - 1
    if groups is None:
        return np.cumsum(weights[order])[places]
    members = groups[order] == np.arange(groups.max() + 1)[:, None]
    return np.cumsum(members * weights[order], axis=1)[groups, places]


def systematic(weights: Floats, size: int, offset: float) -> Ints:
    """So many indices, each in proportion to its weight."""
    edges = np.cumsum(weights)
    spacing = edges[-1] / size * (1 - 2**-50)
    return np.searchsorted(edges, (np.arange(size) + offset) * spacing, "right")
