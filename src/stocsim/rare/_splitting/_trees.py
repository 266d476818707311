"""Tasks that grow trees of particles, one independent replicate for each root."""

import math
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from stocsim._core.splitting.trees import Forest, RememberingForest
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.estimators._moments import Moments
from stocsim.rare._scheme import Scheme, Tally
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.runtime._runner import Block

F = TypeVar("F", bound=Forest)


@dataclass(frozen=True)
class Trees:
    """The rule of a `Forest`: ``rises`` and ``falls`` have a column for each level above the first.

    With ``by_root``, each root rounds the splits at random, once for its whole tree.
    """

    problem: HittingProblem
    splits: Floats
    rises: Floats
    falls: Floats | None = None
    restart: bool = False
    by_root: bool = False
    warmup: float = -1.0  # if not negative, a replicate is the share of later time at the target

    def __call__(self, block: Block) -> Tally:
        forest, ended = self.grow(Forest, block)
        arrived = ended[:, SCORE] >= self.problem.target
        tallies = np.r_[forest.tallies, arrived] if len(ended) else forest.tallies
        flux = np.r_[block.size, forest.flux[:-1] + arrived.sum(), tallies.sum()]
        observed = 1 if self.warmup < 0 else self.problem.horizon - self.warmup
        return Tally(Moments.of(tallies / observed), flux, int(forest.launches.sum()) + len(ended))

    def grow(self, kind: type[F], block: Block, lanes: int | None = None) -> tuple[F, Floats]:
        """The forest, and the roots that were left out of it since they start at their end."""
        problem, splits, rises = self.problem, self.splits[None], np.atleast_2d(self.rises)
        if self.by_root:
            splits = np.floor(splits + block.rng.random((block.size, len(self.splits))))
        falls = np.full_like(rises, -math.inf) if self.falls is None else np.atleast_2d(self.falls)
        edge = np.full((len(rises), 1), math.inf)
        stepper, starts, roots = problem.stepper(block, lanes), problem.start[None], block.size
        ended = starts[:0]
        if problem.law is not None:
            starts = problem.roots(stepper, block, roots)
            goes_on = problem.goes_on(starts) | (self.warmup >= 0)
            starts, ended, roots = starts[goes_on], starts[~goes_on], int(goes_on.sum())
            splits = splits[goes_on] if self.by_root else splits
        forest = kind(
            stepper, problem.floor, problem.target, problem.horizon, problem.longest_path, starts,
            roots, np.hstack([rises, edge]), np.hstack([-edge, falls]), splits, self.restart,
            self.warmup,
        )  # fmt: skip
        forest.grow()
        return forest, ended

    def scheme(self, **details: Any) -> Scheme:
        # About one root in as many as there are levels leaves a descendant at the target.
        stages = len(self.splits) + 1
        largest = min(2**15, 2**22 // stages)
        levels = np.atleast_2d(self.rises)[0]
        details = {"splits": self.splits, **details}
        return Scheme(self, levels, 16, 32 * stages, largest, details=details)


@tagged("paths to the event")
@dataclass
class Paths:
    records: list[Floats]
    weights: Floats

    def merge(self, later: Self) -> None:
        self.records += later.records
        self.weights = np.r_[self.weights, later.weights]


@dataclass(frozen=True)
class RememberedTrees:
    """One path from each root that succeeds, weighted by all that the root brought."""

    trees: Trees

    def __call__(self, block: Block) -> Paths:
        forest, ended = self.trees.grow(RememberingForest, block, lanes=64)
        arrived = ended[ended[:, SCORE] >= self.trees.problem.target]
        records = [*forest.paths(), *arrived[:, None]]
        weights = np.r_[forest.tallies[forest.tallies > 0], np.ones(len(arrived))]
        # The caller keeps only the first paths, which must not favour either kind.
        order = block.rng.permutation(len(records)) if len(arrived) else np.arange(len(records))
        return Paths([records[i] for i in order], weights[order])
