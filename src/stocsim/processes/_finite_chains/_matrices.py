"""Transition matrices: checking the user's, and making those of graphs and of Metropolis."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from stocsim import _checks
from stocsim._core import elementary
from stocsim._typing import Floats, Ints
from stocsim.processes._acceptance import chances
from stocsim.runtime._models import Function

Matrix: TypeAlias = Any  # a canonical scipy.sparse.csr_array without stored zeros

SUM_TOLERANCE = 1e-6  # loose enough for single-precision input
_MOST_STATES = 2**31 - 1


def transition_matrix(P: Any, name: str = "P") -> Matrix:
    """A private copy in canonical form, so that dense and sparse input give the same paths."""
    matrix = _weights(P, name, "a probability")
    sums = row_sums(matrix)
    if (bad := np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE)).size:
        raise ValueError(f"row {bad[0]} of {name} sums to {sums[bad[0]]}, not 1")
    # Rows right to rounding stay as they are, so that a checked matrix passes through unchanged.
    matrix.data /= np.where(np.abs(sums - 1) > 1e-13, sums, 1)[rows_of(matrix)]
    return matrix


def walk_matrix(adjacency: Any) -> Matrix:
    matrix = _weights(adjacency, "adjacency", "a weight")
    if (bad := np.flatnonzero(np.diff(matrix.indptr) == 0)).size:
        raise ValueError(
            f"row {bad[0]} of adjacency is empty; give that vertex an edge, or a loop to itself"
        )
    rows = rows_of(matrix)
    matrix.data /= np.maximum.reduceat(matrix.data, matrix.indptr[:-1])[rows]
    matrix.data /= row_sums(matrix)[rows]
    return matrix


def metropolis_matrix(target: Any, proposal: Any, rule: str | Function, log: bool) -> Matrix:
    matrix = transition_matrix(proposal, "proposal")
    weights = _checks.real_array(target, "target", finite=not log)
    if weights.shape != matrix.shape[:1]:
        raise ValueError(f"target must have one entry for each of the {matrix.shape[0]} states")
    logs = weights if log else elementary.log(weights)
    if not np.isfinite(logs.max()):
        wanted = "below inf, and not all -inf" if log else "non-negative, and not all 0"
        raise ValueError(f"target must be {wanted}")

    moves = off_diagonal(matrix)
    i, j, forward = rows_of(moves), moves.indices, moves.data
    backward = entries(moves, j, i)
    with np.errstate(all="ignore"):
        ratios = elementary.exp(logs[j] - logs[i]) if log else weights[j] / weights[i]
        ratios = np.where(backward > 0, ratios * backward / forward, 0)
    # A state that the target excludes is left at the first proposal.
    accepted = np.where(logs[i] == -np.inf, 1.0, 0.0)
    judged = (logs[i] > -np.inf) & (ratios > 0)
    accepted[judged] = chances(rule, np.minimum(ratios[judged], 1e150))
    staying = matrix.diagonal() + np.bincount(i, forward * (1 - accepted), len(logs))
    moves.data *= accepted
    return moves + diagonal(staying)


def rows_of(matrix: Matrix) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_sums(matrix: Matrix) -> Floats:
    return np.bincount(rows_of(matrix), matrix.data, matrix.shape[0]).astype(np.float64)


def entries(matrix: Matrix, rows: Any, columns: Any) -> Floats:
    return np.ravel(matrix[rows, columns]) if len(rows) else np.empty(0)


def diagonal(values: Floats) -> Matrix:
    return sparse.diags_array(values, format="csr")


def off_diagonal(matrix: Matrix) -> Matrix:
    moves = matrix.copy()
    moves.data[rows_of(moves) == moves.indices] = 0
    moves.eliminate_zeros()
    return moves


def stopped_at(matrix: Matrix, mask: Any) -> Matrix:
    """With the rows of these states emptied."""
    stopped = matrix.copy()
    stopped.data[mask[rows_of(matrix)]] = 0
    stopped.eliminate_zeros()
    return stopped


def among(matrix: Matrix, states: Any) -> Matrix:
    """The rows and columns of these states, in their order."""
    return matrix[states][:, states]


def _weights(given: Any, name: str, what: str) -> Matrix:
    if not sparse.issparse(given):
        try:
            if _checks.has_masked(given) or np.asarray(given).dtype.kind not in "biufO":
                raise TypeError
            given = np.asarray(given, np.float64)
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be a matrix of real numbers, got {given!r:.200}"
            ) from None
    elif given.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {given.dtype}")
    if given.ndim != 2 or not 0 < given.shape[0] == given.shape[1] <= _MOST_STATES:
        raise ValueError(f"{name} must be a square matrix, got shape {given.shape}")
    matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    matrix.check_format()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (bad := np.flatnonzero(~((matrix.data >= 0) & (matrix.data < np.inf)))).size:
        row = rows_of(matrix)[bad[0]]
        raise ValueError(f"row {row} of {name} holds {matrix.data[bad[0]]}, not {what}")
    return matrix
