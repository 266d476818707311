"""What a walker in each cell is worth to the answer, as the flows between cells tell it.

A cell needs walkers in proportion to its weight times the deviation of their worth one stride
later. The numbers of walkers change the variance alone, however they are chosen.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._solving import total_reward
from stocsim.processes._finite_chains._structure import leads_to
from stocsim.rare._long_run._ensemble import Flows

FEWEST, MOST = 4, 2**14  # walkers in a cell, and in an ensemble
_VARIANCE = 4.0  # of one stride of one ensemble, relative to the square of the answer
_MODE_VARIANCE = 16.0  # the same for the weight of a mode, whether or not it matters


class Worth:
    """``is_linked`` marks the cells that exchange weight with the heaviest, the root."""

    def __init__(self, flows: Flows) -> None:
        self.law, chances = flows.stationary(), flows.chances()
        moves = sparse.csr_array(chances[:, :-2])
        self.is_root = np.arange(len(self.law)) == self.law.argmax()
        self.is_linked = leads_to(moves, self.is_root) & leads_to(moves.T.tocsr(), self.is_root)
        self.moves = chances[:, :-2] * self.is_linked * self.is_linked[:, None]
        self.gains, self.times = (chances[:, -2:] * self.is_linked[:, None]).T

    def links(self, modes: Ints) -> bool:
        """Whether the flows join these cells with each other and with the target."""
        return bool(
            min(self.law[modes].min(), (self.law * self.gains).sum()) > 1e-280
            and self.is_linked[modes].all()
        )

    def changes(self, gains: Floats) -> Floats:
        """What a move from each cell to each other adds to the log of the long-run rate of these
        gains, were all the cell's weight to make it."""
        mean = float((self.law * gains).sum())
        rate = mean / float((self.law * self.times).sum())
        between = self.is_linked & ~self.is_root
        earned, spent = _totals(self.moves, between, np.array([gains, rate * self.times]))
        worth = earned - spent
        changes = worth - worth[:, None]
        is_sound = (np.abs(changes) > 1e-13 * (earned + spent)[:, None]) & (self.moves > 0)
        return changes * is_sound * (self.law / mean)[:, None]

    def needs(self, modes: Ints, absorbs: bool) -> Ints:
        """Walkers for each cell."""
        changes = self.changes(self.gains)
        unit = self.law / (self.law * self.gains).sum()
        if absorbs:
            changes[:, 0] += unit
        variances = self._variances(changes)
        if not absorbs:
            variances += (
                unit
                * np.maximum(self.gains * (1 - self.gains / self.times.max()), 0)
                * unit
                * self.times.max()
            )
        counts = _shared_out(variances, _VARIANCE)
        for cell in modes[~self.is_root[modes]].tolist() if len(modes) > 1 else ():
            changes = self.changes(np.eye(1, len(self.law), cell)[0])
            counts = np.maximum(counts, _shared_out(self._variances(changes), _MODE_VARIANCE))
        counts *= min(MOST / max(counts.sum(), 1), 1)
        return np.maximum(np.ceil(counts), FEWEST).astype(np.int64)

    def origins(self, modes: Ints) -> Floats:
        """For each mode, the share of each cell's weight that was last there."""
        origins = np.zeros((len(modes), len(self.law)))
        origins[np.arange(len(modes)), modes] = 1
        if len(modes) > 1:
            inflows = (self.moves * self.law[:, None]).T
            totals = inflows.sum(axis=1, keepdims=True)
            backward = inflows / np.where(totals > 0, totals, 1)
            between = self.is_linked & ~origins.any(axis=0) & (totals[:, 0] > 0)
            origins += _totals(backward, between, backward[:, modes].T)
        origins[:, ~origins.any(axis=0)] = 1 / len(modes)
        return origins

    def _variances(self, changes: Floats) -> Floats:
        means = (self.moves * changes).sum(axis=1, keepdims=True)
        return (self.moves * np.minimum(np.abs(changes - means), 1e100) ** 2).sum(axis=1)


def _shared_out(variances: Floats, allowed: float) -> Floats:
    deviations = np.sqrt(variances)
    return deviations * deviations.sum() / allowed


def _totals(moves: Floats, between: Any, rewards: Floats) -> Floats:
    """For each row of rewards, their mean sum from each cell until the walker leaves these."""
    totals, matrix = np.zeros(rewards.shape), sparse.csr_array(moves)
    for total, row in zip(totals, rewards, strict=True) if between.any() else ():
        total[between] = total_reward(matrix, between, row[between])
    return totals
