"""Paths of a chain given that it reaches a target, by Doob's transform.

Each step is drawn in proportion to its chance times that of the event from where it leads.
"""

import math
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator
from stocsim.processes._finite_chains._matrices import Matrix, stopped_at
from stocsim.processes._finite_chains._solving import can_eliminate, hitting_probabilities

_MOST_CHANCES = 2**24  # in the table of them
_MOST_PRODUCTS = 1e9
_MOST_STATES = 2**25  # in all the paths
_LONGEST = 10**5


def conditioned_paths(
    matrix: Matrix,
    law: Floats,
    target: Any,
    avoid: Any,
    horizon: float,
    count: int,
    rng: Generator,
    watch: Watch,
) -> tuple[list[Ints], Floats]:
    """Paths and their weights, which are equal unless the chances are only approximate.

    There are none if the chances cannot be tabulated, or the paths are too long to keep.
    """
    moves = stopped_at(matrix, target | avoid)
    chances = _chances(moves, target, avoid, horizon, watch)
    if not (first := law * chances[-1]).any():
        return [], np.empty(0)
    cumulative = np.cumsum(first)
    states = np.searchsorted(cumulative / cumulative[-1], rng.random(count), side="right")
    owners, logs, steps = np.arange(count), np.zeros(count), 0
    trail, size = [(owners, states)], count
    while len(owners := owners[~target[states]]):
        states = states[~target[states]]
        watch.spend(len(owners))
        steps, size = steps + 1, size + len(owners)
        if size > _MOST_STATES or steps > _LONGEST:
            return [], np.empty(0)
        now, then = (chances[int(min(horizon - k, len(chances) - 1))] for k in (steps - 1, steps))
        widths = moves.indptr[states + 1] - moves.indptr[states]
        firsts = np.cumsum(widths) - widths
        entries = np.repeat(moves.indptr[states] - firsts, widths) + np.arange(widths.sum())
        odds = moves.data[entries] * then[moves.indices[entries]]
        totals = np.add.reduceat(odds, firsts)
        logs[owners] += elementary.log(totals / now[states])
        # The first of a race between exponential times has the right law, however small its odds.
        speeds = odds / np.maximum(rng.standard_exponential(len(odds)), 1e-300)
        winners = np.flatnonzero(speeds == np.repeat(np.maximum.reduceat(speeds, firsts), widths))
        states = moves.indices[entries[winners[np.searchsorted(winners, firsts)]]].astype(np.int64)
        trail.append((owners, states))
    owners, states = map(np.concatenate, zip(*trail, strict=True))
    paths = np.split(states[np.argsort(owners, kind="stable")], np.cumsum(np.bincount(owners))[:-1])
    return paths, elementary.exp(logs - logs.max())


def _chances(moves: Matrix, target: Any, avoid: Any, horizon: float, watch: Watch) -> Floats:
    """Of the event from each state: a row for each number of steps left, the last for any more."""
    size, affordable = len(target), int(_MOST_PRODUCTS / (moves.nnz + 5000))
    if horizon == math.inf and can_eliminate(moves, _MOST_PRODUCTS):
        try:
            return hitting_probabilities(moves, target, avoid)[None]
        except OverflowError:
            return np.zeros((1, size))
    rows = [target.astype(np.float64)]
    for _ in range(int(min(horizon, affordable, _LONGEST))):
        watch.spend(0)
        rows.append(moves @ rows[-1] + target)
        if (rows[-1] <= rows[-2] * (1 + 1e-6)).all():
            break
        if horizon == math.inf:
            del rows[0]
        elif len(rows) * size > _MOST_CHANCES:
            return np.zeros((1, size))
    return np.array(rows if horizon < math.inf else rows[-1:])
