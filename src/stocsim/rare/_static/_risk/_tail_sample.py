"""Weighted scores whose sums are unbiased for the whole tail at once, and their summary."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._moments import Moments
from stocsim.rare._static._budget import calls_left
from stocsim.rare._static._mixture import NormalMixture
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.rare._static._risk._outline import Outline
from stocsim.rare._static._subset import SubsetChains
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal, growing_sizes

_MOST_CELLS = 2**20  # replicates of a block, times the levels of the grid


@dataclass(frozen=True)
class Design:
    """A replicate is ``draws`` points from the mixture and ``roots`` subset trees.

    With both, the draws count the points whose weight is small beside the chance of their score,
    by ``caps``, and the trees count the rest. That is unbiased for any mixture.
    """

    problem: StaticProblem
    mixture: NormalMixture | None = None
    draws: int = 0
    chains: SubsetChains | None = None
    roots: int = 0
    caps: Outline | None = None  # its rarities are minus the logs of the largest weights
    fewest: int = 32  # replicates, before a tolerance may stop a run

    @property
    def name(self) -> str:
        if self.chains is None:
            return "cross-entropy"
        if self.mixture is not None:
            return "cross-entropy + subset"
        return "subset" if len(self.chains.splits) else "crude"

    @property
    def cost(self) -> float:
        return self.draws + (self.roots * self.chains.cost if self.chains else 0)

    def sample(self, block: Block, floor: float) -> tuple[Floats, Floats, Ints]:
        """The scores from ``floor`` up, their weights, and the replicate of each."""
        sampler = _Remembering(self.problem, block)
        parts: list[Any] = [(np.empty(0), np.empty(0), np.empty(0, np.int64))]
        if self.mixture is not None:
            states = self.mixture.draw(block.size * self.draws, block.rng)
            scores = sampler.scores(states)
            rows = np.flatnonzero(scores >= floor)
            log_weights = self.mixture.log_weights(states[rows])
            weights = elementary.exp(log_weights) * self._is_light(log_weights, scores[rows])
            parts.append((scores[rows], weights / self.draws, rows // self.draws))
        if self.chains is None:
            return tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]

        # Each stage follows the law above one level, and counts the scores short of the next.
        tops, seen = self.chains.ladder.levels, []

        def observe(stage: int, scores: Floats, roots: Ints, weight: float) -> None:
            is_own = scores < tops[stage] if stage < len(tops) else True
            rows = np.flatnonzero(is_own & (scores >= floor))
            if self.mixture is not None and len(rows):
                log_weights = self.mixture.log_weights(sampler.latest[rows])
                rows = rows[~self._is_light(log_weights, scores[rows])]
            weights = np.full(len(rows), weight / self.roots)
            seen.append((scores[rows], weights, roots[rows] // self.roots))

        self.chains.grow(sampler, block.size * self.roots, observe)
        return tuple(map(np.concatenate, zip(*parts, *seen, strict=True)))  # type: ignore[return-value]

    def _is_light(self, log_weights: Floats, scores: Floats) -> NDArray[np.bool]:
        return log_weights <= (-self.caps.rarity_at(scores) if self.caps else math.inf)


class _Remembering(ConditionalSampler):
    """``latest`` are the states that the trees have just drawn or moved."""

    latest: Floats

    def draw(self, m: int) -> Floats:
        self.latest = super().draw(m)
        return self.latest

    def advance(self, states: Floats, *rest: Any) -> NDArray[np.intp]:  # type: ignore[override]
        self.latest = states
        return super().advance(states, *rest)


@tagged("tail sample")
@dataclass
class TailSample:
    """For each level of a grid: the chance of reaching it, and the mean ``excess`` over it.

    Each cell above a level is cut into bins, with the ``weights`` and the extreme scores in each.
    """

    tail: Moments
    excess: Moments | None
    weights: Floats
    lowest: Floats
    highest: Floats

    def merge(self, later: Self) -> None:
        self.tail.merge(later.tail)
        if self.excess is not None and later.excess is not None:
            self.excess.merge(later.excess)
        self.weights = self.weights + later.weights
        self.lowest = np.minimum(self.lowest, later.lowest)
        self.highest = np.maximum(self.highest, later.highest)


@dataclass(frozen=True)
class TailReplicates:
    """A task."""

    design: Design
    grid: Floats
    bins: int = 1
    has_excess: bool = False

    def __call__(self, block: Block) -> TailSample:
        grid, count = self.grid, len(self.grid)
        scores, weights, owners = self.design.sample(block, grid[0])
        rows = weights > 0
        scores, weights, owners = scores[rows], weights[rows], owners[rows]
        cells, widths = np.searchsorted(grid, scores, "right") - 1, np.r_[np.diff(grid), math.inf]
        over = np.where(scores < math.inf, scores - grid[cells], 0)

        def by_replicate(values: Floats) -> Floats:
            totals = np.bincount(cells * block.size + owners, values, count * block.size)
            return totals.astype(np.float64).reshape(count, -1)

        tails, excess = _from_the_top(by_replicate(weights)), None
        if self.has_excess:
            within = by_replicate(weights * over)
            within[:-1] += tails[1:] * widths[:-1, None]
            excess = Moments.of(_from_the_top(within).T)
        places = np.minimum(over / widths[cells] * self.bins, self.bins - 1).astype(np.int64)
        places += cells * self.bins
        lowest, highest = (np.full(count * self.bins, end) for end in (math.inf, -math.inf))
        np.minimum.at(lowest, places, scores)
        np.maximum.at(highest, places, scores)
        totals = np.bincount(places, weights, count * self.bins).astype(np.float64)
        return TailSample(Moments.of(tails.T), excess, totals, lowest, highest)


def _from_the_top(rows: Floats) -> Floats:
    return np.cumsum(rows[::-1], axis=0)[::-1]


def draw(
    task: TailReplicates,
    run: Run,
    goal: Goal,
    is_done: Callable[[TailSample], bool],
    assess: Callable[[TailSample], Estimate] | None,
) -> TailSample | None:
    """All that ``n`` buys, or else replicates until they are done. ``assess`` makes the running
    estimate, with its doubts."""
    design, chains = task.design, task.design.chains
    largest = min(_MOST_CELLS // len(task.grid), 2**13)
    first, left = 64 // max(design.draws, 1), calls_left(run, goal)
    if design.draws:
        largest = min(largest, 2**19 // (design.draws * design.problem.width))
    if chains is not None:
        largest = min(largest, chains.most_roots // design.roots)
        left -= 2 * int(chains.ladder.moves.sum())
        first = max(int(8 * chains.variance / design.roots), 32) if len(chains.splits) else 64
    room, largest = int(left / design.cost), max(largest, 2)
    if room < 2:
        return None
    first = min(max(first, design.fewest // 3, room // 8 if goal.n else 2), largest)
    first = min(room, largest) if room < 2 * first else first
    return run.fold(
        task,
        growing_sizes(room, first=first, small=8 * first, largest=largest),
        until=None if goal.n else lambda s: s.tail.count >= design.fewest and is_done(s),
        provisional=assess,
        keep=assess,
    )
