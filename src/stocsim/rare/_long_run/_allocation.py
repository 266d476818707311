"""The pilot of a weighted ensemble: where to cut cells, and how many walkers to give each.

One large ensemble runs for a few epochs. After each, a cell is cut in two where a feature foretells
much of the change in its walkers' worth. So cells come to follow whatever decides the answer, such
as a velocity that the score leaves out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stocsim._core import elementary
from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._cells import MOST_CELLS, Cells
from stocsim.rare._long_run._ensemble import Flows, Walkers, stride
from stocsim.rare._long_run._survey import Survey
from stocsim.rare._long_run._walk import LongRun, Walk
from stocsim.rare._long_run._worth import MOST, Worth
from stocsim.runtime._runner import Block

_PILOT = 32  # walkers in a cell, at least
_EPOCHS, _MOST_EPOCHS = 3, 12
_WIDTH = 0.15  # of the first cells, in the distance that a stride covers


@tagged("ensemble plan")
@dataclass
class Plan:
    cells: Cells
    counts: Ints
    walkers: Walkers
    modes: Ints  # a cell of each
    origins: Floats  # for each mode, the share of each cell's weight that was last there


@dataclass(frozen=True)
class EnsemblePilot:
    """A task, which ends as soon as it can after ``allowance`` steps."""

    problem: LongRun
    survey: Survey
    allowance: float

    def __call__(self, block: Block) -> Plan:
        if (plan := _Pilot(Walk(self.problem, block), self.survey).plan(self.allowance)) is None:
            raise Stopped("unlinked")
        return plan


class _Moves(NamedTuple):
    """Of single walkers: their cells, weights and features, and then their next cells and gains."""

    cells: Ints
    weights: Floats
    features: Floats
    arrivals: Ints
    gains: Floats


class _Pilot:
    def __init__(self, walk: Walk, survey: Survey) -> None:
        self.walk, self.survey = walk, survey
        units = self._units()
        self.cells = Cells.whole().parting(survey.grid, units).parting(survey.beads, units)
        weights = elementary.exp(-survey.rarities)
        self.spare = self._placed(survey.states, weights / weights.sum())

    def _features(self, states: Floats) -> Floats:
        return self.survey.features.of(states, self.walk.guide(states))

    def _placed(self, states: Floats, weights: Floats) -> Walkers:
        cells = self.cells.of(self._features(states))
        return Walkers(states, weights, cells, np.zeros_like(cells))

    def _units(self) -> Floats:
        """A guide is cut rather than a coordinate that varies alike, and the radius last."""
        states, features = self.survey.states, self.survey.features
        # Over a few strides, since a position moves too smoothly for one to tell.
        steps = max(self.survey.stride, self.survey.lag // 16)
        ends = self.walk.advance(states, steps)[0]
        moves = self._features(ends) - self._features(states)
        units = _WIDTH * moves.std(axis=1) * math.sqrt(self.survey.stride / steps)
        units[features.leading] /= 1.25
        if features.radius is not None:
            units[features.radius] *= 1.5
        return np.where(units > 0, units, math.inf)

    def plan(self, allowance: float) -> Plan | None:
        walk, survey = self.walk, self.survey
        walkers, counts = self.spare, np.full(self.cells.count, _PILOT)
        rounds = min(max(survey.memory // survey.stride // 2, 12), 64)
        plan, good = None, 0
        for _ in range(_MOST_EPOCHS):
            walkers, worth, moves = self._run(self._refilled(walkers), counts, rounds)
            modes = self.cells.of(self._features(survey.modes))
            if walk.absorbs and not worth.is_linked[modes[0]]:
                modes[0] = 0  # paths only pass through it, so the start stands for it
            if not worth.links(modes := np.unique(modes)):
                if counts.sum() > 8 * MOST or walk.work > allowance:
                    break
                counts = 3 * counts
                continue
            masses = np.bincount(walkers.cells, walkers.weights, len(counts))
            walkers.weights = walkers.weights / masses[walkers.cells] * worth.law[walkers.cells]
            walkers = walkers.taken(np.flatnonzero(walkers.weights > 0))
            needs, good = worth.needs(modes, walk.absorbs), good + 1
            plan = Plan(self.cells, needs, walkers, modes, worth.origins(modes))
            room = min(self.cells.count // 2 + 2, MOST_CELLS - self.cells.count)
            cuts = _cuts(moves, worth)[:room]
            is_steady = len(cuts) <= self.cells.count // 10 and 3 * needs.sum() <= counts.sum()
            if (good >= _EPOCHS and is_steady) or walk.work > allowance:
                break
            counts = np.maximum(4 * needs, _PILOT)
            for cell, feature, at in cuts:
                self.cells, counts = self.cells.cut(cell, feature, at), np.r_[counts, counts[cell]]
            is_fresh = walkers.cells == 0
            walkers = self._placed(walkers.states, walkers.weights)
            walkers.cells[is_fresh] = 0
            self.spare = self._placed(self.spare.states, self.spare.weights)
        return plan

    def _refilled(self, walkers: Walkers) -> Walkers:
        """Empty cells get the survey's states, with weights too small to disturb the others."""
        spare = self.spare.taken(np.flatnonzero(~np.isin(self.spare.cells, walkers.cells)))
        spare.weights = spare.weights * walkers.weights.min()
        pairs = zip(walkers.parts, spare.parts, strict=True)
        return Walkers(*(np.concatenate(pair) for pair in pairs))

    def _run(self, walkers: Walkers, counts: Ints, rounds: int) -> tuple[Walkers, Worth, _Moves]:
        table, notes = np.zeros((1, len(counts), len(counts) + 2)), []
        for k in range(rounds):
            walkers = walkers.resampled(counts, 1, self.walk)
            moved = stride(walkers, self.survey.stride, self.walk, self.survey.features, self.cells)
            Flows.add(table, walkers, moved)
            if (rounds - k) * len(walkers.cells) <= 2**18 or k == rounds - 1:
                before = walkers.cells, walkers.weights, self._features(walkers.states)
                notes.append((*before, moved.walkers.cells, moved.gains))
            walkers = moved.walkers
        columns = (np.concatenate(column, axis=-1) for column in zip(*notes, strict=True))
        return walkers, Worth(Flows(table[0])), _Moves(*columns)


def _cuts(moves: _Moves, worth: Worth) -> list[tuple[int, int, float]]:
    """The cell, feature and place of each cut that is worth making, the best first."""
    size, cells = len(worth.law), moves.cells
    shares = moves.weights / np.bincount(cells, moves.weights)[cells]
    changes = worth.changes(worth.gains)[cells, moves.arrivals]
    changes += moves.gains * worth.law[cells] / (worth.law * worth.gains).sum()

    def moments(groups: Ints, count: int) -> Floats:
        """Each group's share of its cell, and the mean and deviation of its changes."""
        totals = np.bincount(groups, shares, count)
        divisors = np.where(totals > 0, totals, 1)
        means = np.bincount(groups, shares * changes, count) / divisors
        squares = np.bincount(groups, shares * (changes - means[groups]) ** 2, count)
        return np.array([totals, means, np.sqrt(squares / divisors)])

    whole = moments(cells, size)[2]
    samples = 1 / np.maximum(np.bincount(cells, shares * shares, size), 1e-100)
    best, choice, places = np.zeros(size), np.zeros(size, np.int64), np.zeros(size)
    for feature, values in enumerate(moves.features):
        middles = np.bincount(cells, shares * values, size)
        halves = moments(2 * cells + (values >= middles[cells]), 2 * size)
        totals, means, deviations = halves.reshape(3, size, 2)
        explained = totals[:, 0] * totals[:, 1] * (means[:, 1] - means[:, 0]) ** 2
        saving = whole - (totals * deviations).sum(axis=1)
        is_better = (saving > best) & (explained * samples > 10 * whole * whole)
        best[is_better], choice[is_better] = saving[is_better], feature
        places[is_better] = middles[is_better]
    best[0] = 0
    is_worthwhile = (best > 0.08 * whole) & (best > 0.002 * whole.sum())
    order = np.argsort(-best, kind="stable")
    return [(k, int(choice[k]), float(places[k])) for k in order[is_worthwhile[order]].tolist()]
