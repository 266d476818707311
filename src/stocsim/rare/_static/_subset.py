"""Subset simulation as a forest: every state above a level seeds a Markov chain."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stocsim import _checks
from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.estimators._moments import Moments
from stocsim.rare._method import LevelsLike, Method, check_levels
from stocsim.rare._scheme import Scheme, Tally
from stocsim.rare._static._budget import FixedCost, calls_left
from stocsim.rare._static._pilot import Ladder, SubsetPilot
from stocsim.rare._static._problem import MOST_VALUES, ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

SPACING = 2.0  # between levels, in the log of the chance
_LONGEST_CHAIN = 16  # a state with more offspring seeds several chains
_MOST_OFFSPRING = 10**5
_INERTIA = 8  # seeds: a block with fewer hardly adjusts its splits
_ROOTS_PER_VARIANCE = 8  # in a block, since adjusting the splits of fewer would add variance


@dataclass(frozen=True, eq=False)
class Subset(Method):
    """Subset simulation: each point above a level starts a Markov chain that stays above it.

    A pilot places the levels and tunes the moves. Then each draw from the law, with all its
    descendants, is an unbiased replicate, uncorrelated with the others.

    Parameters
    ----------
    levels : increasing scores, or their number, optional
        Below the threshold. By default each is about 7 times rarer than the one before.
    moves : int, optional
        Between two states of a chain, at most 10,000. By default the pilot chooses from 1 to 32
        for each level, from how fast the score mixes. Raise it if other things mix more slowly.

    References
    ----------
    S.-K. Au and J. Beck, "Estimation of small failure probabilities in high dimensions by subset
    simulation", Probabilistic Engineering Mechanics 16 (2001); Z. Botev and D. Kroese, "Efficient
    Monte Carlo simulation via the generalized splitting method", Statistics and Computing 22
    (2012).
    """

    levels: LevelsLike = None
    moves: int | None = None
    _name = "subset"

    def __post_init__(self) -> None:
        moves = None if self.moves is None else _checks.count(self.moves, "moves", most=10**4)
        self._set(levels=check_levels(self.levels), moves=moves)

    def _chains(
        self, problem: StaticProblem, pilot: SubsetPilot, top: float | None = None
    ) -> "SubsetChains":
        ladder = pilot.ladder(self.levels, SPACING, top)
        if self.moves is not None:
            ladder.moves[:] = self.moves
        return SubsetChains.on(problem, ladder)


@tagged("failure sample")
@dataclass
class FailureSample:
    """Weighted states in the event: those with the lowest random keys, ``most`` at most."""

    states: Floats
    weights: Floats
    keys: Floats
    most: int

    @classmethod
    def of(cls, states: Floats, weights: Floats, most: int, block: Block) -> Self:
        count = len(states) if most else 0
        failures = cls(states[:count], weights[:count], block.rng.random(count), most)
        failures._thin()
        return failures

    def merge(self, later: Self) -> None:
        if len(later.keys):
            self.states = np.r_[self.states, later.states]
            self.weights, self.keys = (
                np.r_[self.weights, later.weights],
                np.r_[self.keys, later.keys],
            )
            self._thin()

    def _thin(self) -> None:
        kept = np.argsort(self.keys, kind="stable")[: self.most]
        self.states, self.weights, self.keys = (
            self.states[kept],
            self.weights[kept],
            self.keys[kept],
        )


@tagged("static tally")
@dataclass
class StaticTally(Tally):
    failures: FailureSample | None = None
    blame: Floats | None = field(default=None, compare=False)  # the weight of each cut set

    @classmethod
    def of(
        cls,
        sampler: ConditionalSampler,
        block: Block,
        states: Floats,
        weights: Floats,
        owners: Ints,
        keep: int,
        flux: Floats | None = None,
    ) -> Self:
        """From weighted states of the event, and the replicate that each belongs to."""
        values = np.bincount(owners, weights, block.size).astype(np.float64)
        return cls(
            Moments.of(values),
            np.array([block.size, weights.sum()]) if flux is None else flux,
            block.watch.work,
            failures=FailureSample.of(states, weights, keep, block),
            blame=sampler.blame(states, weights),
        )

    def merge(self, later: Self) -> None:
        super().merge(later)
        if later.blame is not None:
            self.blame = later.blame if self.blame is None else self.blame + later.blame
        if self.failures is not None and later.failures is not None:
            self.failures.merge(later.failures)


@dataclass
class Generation:
    """States that passed a level, each of the same weight, and the roots they descend from."""

    states: Floats
    scores: Floats
    roots: Ints
    weight: float


@dataclass(frozen=True)
class SubsetChains:
    """A state above level k seeds chains of about ``splits[k]`` further states in all.

    Each of those has the law given the level if the seed has, so the weight that reaches the
    threshold is unbiased however slowly the chains mix. The seed is not counted again: one that
    is already high would pass several levels for free, and skew the replicates.

    A block adjusts each split to the number of its seeds, so the pilot's errors do not compound
    and the cost is known in advance. The split is settled before the chains start. Each root's
    expected yield is thus a martingale over the levels, with steps independent of the others'
    given the past: roots stay unbiased and uncorrelated, and their scatter gives the variance.

    If it ``is_rationed``, splits are also cut so that no block costs more than its expected share.
    """

    problem: StaticProblem
    ladder: Ladder
    splits: Floats
    is_rationed: bool = field(default=False, compare=False)

    @classmethod
    def on(cls, problem: StaticProblem, ladder: Ladder) -> Self:
        """A stage's states should number in proportion to sqrt((1 - p) / p), for its chance p."""
        chances = np.maximum(ladder.transitions, 1 / _MOST_OFFSPRING)
        ideal = np.sqrt(np.maximum(1 - chances, 0.5) / chances)
        splits = ideal[1:] / (ideal * chances)[:-1]
        return cls(problem, ladder, np.clip(splits, 1, _MOST_OFFSPRING))

    @classmethod
    def crude(cls, problem: StaticProblem) -> Self:
        ladder = Ladder(np.empty(0), np.ones(1), np.empty((0, 1)), np.empty(0, np.int64))
        return cls(problem, ladder, np.empty(0))

    @functools.cached_property
    def states(self) -> Floats:
        """The expected number above each level, for one root."""
        return np.cumprod(self.ladder.transitions[:-1] * self.splits, dtype=np.float64)

    @property
    def cost(self) -> float:
        """Expected evaluations for one root."""
        return float(1 + (self.states * self.ladder.moves).sum())

    @property
    def variance(self) -> float:
        """A guess at the relative variance of one root, with chains a third efficient."""
        chances = self.ladder.transitions
        parts = (1 - chances) / chances / np.r_[1, self.states]
        return float(parts[0] + 3 * parts[1:].sum())

    @property
    def most_roots(self) -> int:
        """In a block: so that the moving states stay in cache, unless too few would survive."""
        moving = self.states / np.minimum(self.splits, _LONGEST_CHAIN)
        crowd = max(moving.max(initial=0), 1 / 8) * self.problem.width
        wanted = max(min(2**16 / crowd, 2**16), _ROOTS_PER_VARIANCE * self.variance, 64)
        return int(max(min(wanted, MOST_VALUES / 8 / crowd), 2))

    def _offspring(self, k: int, seeds: int, roots: int) -> tuple[int, int]:
        """The chains of each seed at level k, and their length."""
        expected = roots * self.states[k] / self.splits[k]
        wanted = self.splits[k] * (expected + _INERTIA) / (seeds + _INERTIA)
        copies = math.ceil(min(wanted, _MOST_OFFSPRING) / _LONGEST_CHAIN)
        return copies, min(max(1, round(wanted / copies)), _LONGEST_CHAIN)

    def _ration(self, k: int, calls: float) -> int:
        """The most states above level k, if it and the later levels have so many calls left."""
        costs = (self.states * self.ladder.moves)[k:]
        share = min(1.25 * costs[0] / costs.sum(), (1 + costs[0] / costs.sum()) / 2)
        return max(int(calls * share / self.ladder.moves[k]), 1)

    def grow(
        self, sampler: ConditionalSampler, roots: int, observe: Any = None
    ) -> tuple[Generation, Floats]:
        """The last generation, and the weight at each level.

        ``observe(stage, scores, roots, weight)`` sees all the states, in batches.
        """
        tops = [*self.ladder.levels, self.problem.threshold]
        x, owners, weight, flux = sampler.draw(roots), np.arange(roots), 1.0, [float(roots)]
        end = sampler.watch.work + roots * self.cost
        s = sampler.scores(x)
        for stage, top in enumerate(tops):
            length, k = 1, stage - 1
            if stage:
                copies, length = self._offspring(k, len(x), roots)
                if self.is_rationed and len(x):
                    most = self._ration(k, end - sampler.watch.work)
                    if most < len(x):  # roulette
                        rows = np.sort(sampler.rng.permutation(len(x))[:most])
                        x, s, owners, weight = (
                            x[rows],
                            s[rows],
                            owners[rows],
                            weight * len(x) / most,
                        )
                    if len(x) * copies * length > most:
                        copies = math.ceil(most // len(x) / _LONGEST_CHAIN)
                        length = most // len(x) // copies
                if x.size * copies > 4 * MOST_VALUES:
                    raise Stopped("memory")
                if copies > 1:
                    x, s, owners = x.repeat(copies, axis=0), s.repeat(copies), owners.repeat(copies)
                weight /= copies * length
            passed = []
            for _ in range(length if len(x) else 1):
                for _ in range(self.ladder.moves[k] if stage and len(x) else 0):
                    kind = sampler.next_kind()
                    sampler.advance(x, s, tops[k], kind, self.ladder.sizes[k, kind])
                if observe is not None:
                    observe(stage, s, owners, weight)
                rows = np.flatnonzero(s >= top)
                passed.append((x[rows], s[rows], owners[rows]))
            x, s, owners = map(np.concatenate, zip(*passed, strict=True))
            flux.append(weight * len(x))
        return Generation(x, s, owners, weight), np.array(flux)

    def scheme(self, run: Run, goal: Goal, keep: int) -> Scheme:
        details = {"splits": self.splits, "moves": self.ladder.moves}
        first = first_block(run, goal, self.cost, self.variance, self.most_roots)
        task = _SubsetTrees(self, keep)
        scheme = Scheme(
            task, self.ladder.levels, first, 3 * first, self.most_roots, details=details
        )
        return self.within(scheme, run, goal, self.cost)

    def within(self, scheme: Scheme, run: Run, goal: Goal, cost: float) -> Scheme:
        """Rationed trees can be made to fit the calls that are left."""
        if not self.is_rationed:
            return scheme
        return FixedCost.of(scheme, calls_left(run, goal) - 2 * self.ladder.moves.sum(), cost)


def first_block(run: Run, goal: Goal, cost: float, variance: float, largest: int) -> int:
    """A block costs as many calls whatever its size, so it starts at a share of the whole job.

    A small job is one block, so that its size owes nothing to how its first part came out.
    """
    planned = (goal.n - run.work) / cost if goal.n else variance * (2 / (goal.rtol or 1)) ** 2
    size = max(planned / 8, _ROOTS_PER_VARIANCE * variance, 32)
    if goal.n and planned < 2 * size:
        size = planned
    return int(min(max(min(size, (run.max_n - run.work) / cost / 3), 2), largest))


@dataclass(frozen=True)
class _SubsetTrees:
    chains: SubsetChains
    keep: int

    def __call__(self, block: Block) -> StaticTally:
        sampler = ConditionalSampler(self.chains.problem, block, blames=True)
        last, flux = self.chains.grow(sampler, block.size)
        values = np.bincount(last.roots, minlength=block.size).astype(np.float64) * last.weight
        weights = np.full(len(last.states), last.weight)
        failures = FailureSample.of(last.states, weights, self.keep, block)
        blame = sampler.blame(last.states, weights)
        return StaticTally(Moments.of(values), flux, block.watch.work, None, failures, blame)
