"""What follows from a chain's graph: classes, periods, reachability and detailed balance."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csgraph

from stocsim._core.paths.elimination import tree_products
from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._matrices import Matrix, among, entries, rows_of

_BALANCE_TOLERANCE = 1e-10  # relative


@dataclass(frozen=True)
class Classes:
    """Communicating classes, numbered in the order of their first states."""

    of_state: Ints
    firsts: Ints
    is_closed: Any

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        _, found = csgraph.connected_components(matrix, connection="strong")
        firsts, of_state = np.unique(
            np.unique(found, return_index=True)[1][found], return_inverse=True
        )
        sources, sinks = of_state[rows_of(matrix)], of_state[matrix.indices]
        is_closed = np.bincount(sources[sources != sinks], minlength=len(firsts)) == 0
        return cls(of_state, firsts, is_closed)

    def members(self, *, only_closed: bool) -> list[Ints]:
        states = np.argsort(self.of_state, kind="stable")
        sizes = np.bincount(self.of_state)
        ends = np.cumsum(sizes)
        chosen = self.is_closed if only_closed else slice(None)
        bounds = zip((ends - sizes)[chosen].tolist(), ends[chosen].tolist(), strict=True)
        return [states[start:end] for start, end in bounds]

    @property
    def recurrent(self) -> Ints:
        """The states of the closed classes."""
        return np.flatnonzero(self.is_closed[self.of_state])


def periods(matrix: Matrix, classes: Classes) -> Ints:
    """Of each closed class: the gcd, over its edges, of the slack in breadth-first depth."""
    depth = _distances(matrix, classes.firsts[classes.is_closed])
    rows = rows_of(matrix)
    inside = np.isfinite(depth[rows])
    rows, columns = rows[inside], matrix.indices[inside]
    divisors = np.zeros(len(classes.firsts), np.int64)
    np.gcd.at(divisors, classes.of_state[rows], (depth[rows] + 1 - depth[columns]).astype(np.int64))
    return divisors[classes.is_closed]


def leads_to(matrix: Matrix, goal: Any) -> Any:
    """Whether each state is in the boolean mask ``goal``, or has a path into it."""
    return np.isfinite(_distances(matrix.T.tocsr(), np.flatnonzero(goal))) if goal.any() else goal


def reached_from(matrix: Matrix, sources: Any) -> Ints:
    """The states in the boolean mask ``sources``, and those that they lead to, nearest first."""
    depth = _distances(matrix, np.flatnonzero(sources))
    return np.argsort(depth, kind="stable")[: np.isfinite(depth).sum()]


def balanced_law(matrix: Matrix, classes: Classes) -> Floats | None:
    """On the recurrent states, each class's stationary law, if all are in detailed balance.

    The law is then a product of ratios P[i, j] / P[j, i] along a spanning tree. Exponents are
    kept apart, so that no range of probabilities is too wide.
    """
    states = classes.recurrent
    moves = matrix if len(states) == matrix.shape[0] else among(matrix, states)
    moves, back = moves.sorted_indices(), moves.T.tocsr().sorted_indices()
    if not (
        np.array_equal(moves.indptr, back.indptr) and np.array_equal(moves.indices, back.indices)
    ):
        return None

    roots = np.searchsorted(states, classes.firsts[classes.is_closed])
    depth, parents, _ = csgraph.dijkstra(
        _narrowed(moves), indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    order = np.argsort(depth, kind="stable")
    place = np.argsort(order)
    children = order[len(roots) :]
    (down, down_power), (up, up_power) = (
        np.frexp(entries(m, parents[children], children)) for m in (moves, back)
    )
    # Every root hangs from the first by a ratio of 1.
    zeros = np.zeros(len(roots), np.int64)
    mantissas, powers = tree_products(
        np.append(zeros, place[parents[children]]),
        np.append(zeros + 1, down / up),
        np.append(zeros, down_power - up_power),
    )
    mantissas, powers = mantissas[place], powers[place]

    i, j = rows_of(moves), moves.indices
    (out, out_power), (home, home_power) = np.frexp(moves.data), np.frexp(back.data)
    power = np.clip(powers[i] + out_power - powers[j] - home_power, -9, 9).astype(np.intc)
    imbalance = np.ldexp(mantissas[i] * out / (mantissas[j] * home), power) - 1
    if np.abs(imbalance).max() > _BALANCE_TOLERANCE:
        return None

    owner = classes.of_state[states]
    highest = np.zeros(len(classes.firsts), np.int64)
    np.maximum.at(highest, owner, powers)
    with np.errstate(under="ignore"):
        weights = np.ldexp(mantissas, np.maximum(powers - highest[owner], -2000).astype(np.intc))
        return weights / np.bincount(owner, weights)[owner]


def _distances(matrix: Matrix, sources: Any) -> Floats:
    return csgraph.dijkstra(_narrowed(matrix), indices=sources, unweighted=True, min_only=True)


def _narrowed(matrix: Matrix) -> Matrix:
    """With 32-bit indices where they fit: SciPy 1.13's shortest paths take no others."""
    if matrix.nnz >= 2**31:
        return matrix
    indices, starts = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, starts), matrix.shape)
