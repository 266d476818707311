"""A weighted ensemble, whose cells are weighed by the flows between them.

Walkers carry weights. After each stride, those in a cell are resampled to a fixed number, which
changes no expectation, so rare cells are as well attended as common ones.

The flows between cells make a small Markov chain. Its stationary law weighs modes against each
other long before the weights themselves could have crossed over, and is exact as soon as the
walkers inside each cell have their stationary law there.

A mean hitting time is the stationary rate, inverted, at which paths reach the target if each then
starts again (Hill's relation). That holds whatever the start, and however many modes lie between.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stocsim._core.paths.elimination import dense_stationary
from stocsim._core.splitting.ensemble import add_flows, resample
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._cells import Cells
from stocsim.rare._long_run._features import Features
from stocsim.rare._long_run._walk import Walk


@tagged("ensemble walkers")
@dataclass
class Walkers:
    """Of one or more independent ensembles, which ``owners`` numbers from 0."""

    states: Floats
    weights: Floats
    cells: Ints
    owners: Ints

    @property
    def parts(self) -> tuple[Floats, Floats, Ints, Ints]:
        return self.states, self.weights, self.cells, self.owners

    def taken(self, which: Ints) -> Self:
        return type(self)(
            self.states[which], self.weights[which], self.cells[which], self.owners[which]
        )

    def resampled(self, counts: Ints, ensembles: int, walk: Walk) -> Self:
        return type(self)(*resample(*self.parts, counts, walk.rng.random((ensembles, len(counts)))))


class Stride(NamedTuple):
    """For each walker: where it got to, its gain and the time it took.

    Gain over time is what is sought: the share of time in the target, or hits per step.
    """

    walkers: Walkers
    gains: Floats
    times: Floats


def stride(walkers: Walkers, steps: int, walk: Walk, features: Features, cells: Cells) -> Stride:
    times = np.full(len(walkers.cells), float(steps))
    if steps > 1 and not walk.absorbs:  # or a periodic process could be seen in one phase only
        steps += int(walk.rng.integers(-1, 2))
    states, hits = walk.advance(walkers.states, steps)
    if walk.absorbs:
        absorbed, gains = np.flatnonzero(hits >= 0), np.zeros(len(states))
        states[absorbed] = walk.starts(len(absorbed))
        gains[absorbed], times[absorbed] = 1, walk.problem.passage(hits[absorbed])
        arrivals = cells.of(features.of(states, walk.guide(states)))
        arrivals[absorbed] = 0
    else:
        inside, guides = walk.look(states)
        gains, arrivals = inside * times, cells.of(features.of(states, guides))
    return Stride(Walkers(states, walkers.weights, arrivals, walkers.owners), gains, times)


class Flows:
    """Sums of weight by cell of departure: what arrived in each cell, then gain, then time."""

    def __init__(self, table: Floats) -> None:
        self.table, self.masses = table, table[:, :-2].sum(axis=1)
        self.is_seen = self.masses > 0

    @staticmethod
    def add(tables: Floats, walkers: Walkers, moved: Stride) -> None:
        """To the table of each walker's ensemble."""
        route = walkers.owners, walkers.cells, moved.walkers.cells
        add_flows(tables, *route, walkers.weights, moved.gains, moved.times)

    def chances(self) -> Floats:
        """The table, for a unit of weight in each cell."""
        return self.table / np.where(self.is_seen, self.masses, 1)[:, None]

    def stationary(self) -> Floats:
        """Cells that nothing has yet left count for nothing."""
        order = np.flatnonzero(self.is_seen)
        order = np.roll(order, -int(self.masses[order].argmax()))
        law = np.zeros(len(self.masses))
        law[order] = dense_stationary(self.table[np.ix_(order, order)] / self.masses[order, None])
        return law

    def rate(self, law: Floats) -> float:
        """Gain over time."""
        shares = law / np.where(self.is_seen, self.masses, 1)
        return float((shares * self.table[:, -2]).sum() / (shares * self.table[:, -1]).sum())
