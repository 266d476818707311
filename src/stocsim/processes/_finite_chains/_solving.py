"""Stationary laws and hitting problems: by elimination, or by iteration where fill forbids it.

Both work on the jump chain, which leaves its state at every step, so that the diagonal of P,
which rounding has already blurred, is never used.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import linalg

from stocsim._core.paths.elimination import Dissection, Elimination
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._matrices import (
    Matrix,
    among,
    diagonal,
    off_diagonal,
    row_sums,
    rows_of,
    stopped_at,
)
from stocsim.processes._finite_chains._structure import leads_to

MOST_ENTRIES, MOST_PRODUCTS = 8e7, 6e10  # of an elimination
_MOST_ITERATED = 2e10  # products of an iteration
_LEAST_PIVOT = 1e-200
_OUT_OF_RANGE = (
    f"some states of this chain are left with a chance below {_LEAST_PIVOT:g} per visit, which is "
    "beyond the range of the elimination"
)
_TOO_LARGE = (
    "this chain is too densely connected for elimination, and mixes too slowly for iteration; "
    "merge some of its states, or simulate it"
)


def stationary_law(matrix: Matrix) -> Floats:
    """Of an irreducible chain."""
    jumps, rates = jump_chain(matrix)
    visits = eliminated_visits(jumps, MOST_ENTRIES, MOST_PRODUCTS)
    visits = _iterate_law(jumps) if visits is None else visits
    weights = visits / visits.max() * (rates.min() / rates)
    return weights / weights.sum()


def eliminated_visits(
    jumps: Matrix, most_entries: float, most_products: float, watch: Watch | None = None
) -> Floats | None:
    """The stationary law of an irreducible jump chain, up to a constant; None if too costly."""
    n = jumps.shape[0]
    graph, order = _ordered_graph(jumps)
    lasts = set()
    while (elimination := _plan(graph, order, most_entries, most_products)).is_feasible:
        ordered = arrays_of(among(jumps, order))
        stopped = elimination.factor(*ordered, np.zeros(n), None, _LEAST_PIVOT, watch)
        if stopped == n - 1:
            return elimination.stationary()[np.argsort(order)]
        # This state outweighs all that come after it by more than a double can hold: put it last.
        lasts.add(order[-1])
        if order[stopped] in lasts or len(lasts) > 50:
            raise OverflowError(_OUT_OF_RANGE)
        order = np.append(np.delete(order, stopped), order[stopped])
    return None


def hitting_probabilities(matrix: Matrix, target: Any, avoid: Any) -> Floats:
    """``target`` and ``avoid`` are disjoint boolean masks."""
    possible, doubtful = prospects(matrix, target, avoid)
    result = (~doubtful).astype(np.float64)
    if (unknown := possible & doubtful).any():
        jumps, _ = jump_chain(matrix)
        result[unknown] = np.clip(total_reward(jumps, unknown, (jumps @ result)[unknown]), 0, 1)
    return result


def hitting_times(matrix: Matrix, target: Any) -> Floats:
    _, doubtful = prospects(matrix, target, np.zeros_like(target))
    result = np.where(doubtful, math.inf, 0.0)
    if (unknown := ~doubtful & ~target).any():
        jumps, rates = jump_chain(matrix)
        with np.errstate(over="ignore"):
            result[unknown] = total_reward(jumps, unknown, 1 / rates[unknown])
        if not np.isfinite(result[unknown]).all():
            raise OverflowError("a mean hitting time is too large for a float")
    return result


def can_eliminate(matrix: Matrix, most_products: float = MOST_PRODUCTS) -> bool:
    return _plan(*_ordered_graph(off_diagonal(matrix)), MOST_ENTRIES, most_products).is_feasible


def prospects(matrix: Matrix, target: Any, avoid: Any) -> tuple[Any, Any]:
    """From the graph alone: the states that may hit the target, and those that may miss it."""
    stopped = stopped_at(matrix, target | avoid)
    possible = leads_to(stopped, target)
    return possible, leads_to(stopped, ~possible)


def jump_chain(matrix: Matrix) -> tuple[Matrix, Floats]:
    jumps = off_diagonal(matrix)
    rates = row_sums(jumps)
    jumps.data /= rates[rows_of(jumps)]
    return jumps, rates


def total_reward(jumps: Matrix, inside: Any, rewards: Floats) -> Floats:
    """The mean sum of the rewards of the states visited, until the chain leaves ``inside``."""
    exits = (jumps @ (~inside).astype(np.float64))[inside]
    jumps = among(jumps, np.flatnonzero(inside))
    graph, order = _ordered_graph(jumps)
    elimination = _plan(graph, order)
    if not elimination.is_feasible:
        return _iterate_total(jumps, rewards)
    totals = rewards[order]
    stopped = elimination.factor(
        *arrays_of(among(jumps, order)), exits[order], totals, _LEAST_PIVOT
    )
    if stopped < len(order):
        raise OverflowError(_OUT_OF_RANGE)
    elimination.totals(totals)
    return totals[np.argsort(order)]


def _ordered_graph(jumps: Matrix) -> tuple[Matrix, Ints]:
    graph = (jumps + jumps.T).tocsr()
    # A hub, such as a state to which all others can reset, would hide every separator.
    is_hub = np.diff(graph.indptr) > 10 * max(10, graph.nnz / graph.shape[0])
    dissection = Dissection(*arrays_of(graph)[:2], np.flatnonzero(~is_hub))
    return graph, np.append(dissection.order, np.flatnonzero(is_hub))


def _plan(graph: Matrix, order: Ints, *limits: float) -> Elimination:
    limits = limits or (MOST_ENTRIES, MOST_PRODUCTS)
    return Elimination(*arrays_of(among(graph, order))[:2], *limits)


def arrays_of(matrix: Matrix) -> tuple[Ints, Any, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


def _iterate_law(jumps: Matrix) -> Floats:
    """Steps the lazy chain from two distant laws, until they agree and have stopped moving.

    A nearly reducible chain also stops moving, but then the two stay apart.
    """
    n = jumps.shape[0]
    step = (0.75 * jumps.T + diagonal(np.full(n, 0.25))).tocsr()
    spread, point = np.full(n, 1 / n), np.eye(1, n)[0]
    for _ in range(min(int(_MOST_ITERATED / step.nnz / 20), 20_000)):
        before = spread, point
        for _ in range(10):
            spread, point = step @ spread, step @ point
        spread, point = spread / spread.sum(), point / point.sum()
        if max(np.abs(spread - before[0]).sum(), np.abs(point - before[1]).sum()) < 1e-14:
            if np.abs(spread - point).sum() < 1e-11:
                return spread
            break
    raise RuntimeError(_TOO_LARGE)


def _iterate_total(jumps: Matrix, rewards: Floats) -> Floats:
    """LGMRES. The error is at most the largest residual times the mean number of jumps."""
    system = (diagonal(np.ones(len(rewards))) - jumps).tocsr()

    def solve(right: Floats) -> tuple[Floats, float]:
        x, kept, stalls = np.zeros_like(right), [], 0  # type: ignore[var-annotated]
        residual = float(right.max())
        for _ in range(min(max(int(_MOST_ITERATED / system.nnz / 300), 5), 500)):
            x, _ = linalg.lgmres(system, right, x, rtol=1e-16, atol=0, maxiter=1, outer_v=kept)
            residual, before = float(np.abs(right - system @ x).max()), residual
            stalls = stalls + 1 if residual > 0.99 * before else 0
            if residual <= 1e-14 * np.abs(x).max() or stalls == 5:
                break
        return x, residual

    lengths, slack = solve(np.ones(len(rewards)))
    totals, residual = (lengths, slack) if (rewards == 1).all() else solve(rewards)
    if not (slack < 0.5 and 2 * residual * lengths.max() <= 1e-6 * totals.max()):
        raise RuntimeError(_TOO_LARGE)
    return totals
