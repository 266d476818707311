"""`MarkovChain`."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stocsim import _checks
from stocsim._core.chain import ChainStepper, alias_tables
from stocsim._core.stepper import Stepper
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.processes._base import Process, check_whole
from stocsim.runtime._models import Model

_ROW_TOLERANCE = 1e-6  # loose enough for single-precision input


class MarkovChain(Process):
    """A Markov chain on the states 0, ..., n - 1.

    Parameters
    ----------
    P : array_like or scipy.sparse matrix
        Transition probabilities. Each row must sum to 1 within 1e-6, and is rescaled to do so.
    x0 : int
        The default start.

    Notes
    -----
    In `stocsim.rare` the score is by default the number of the state. It may also be an array
    with one value for each state.
    """

    __module__ = "stocsim.processes"
    _dtype = np.int64

    def __init__(self, P: Any, x0: int = 0) -> None:
        self._matrix = _transition_matrix(P)
        self._set_start(x0)

    def _arguments(self) -> tuple[Any, ...]:
        return self._matrix, self.x0

    def __repr__(self) -> str:
        return f"<MarkovChain of {self._matrix.shape[0]:_} states>"

    def _check_states(self, states: Floats, name: str) -> None:
        size = self._matrix.shape[0]
        if self._shape:
            raise ValueError(f"{name} must be one state, got {states}")
        check_whole(states, name, size, f"states from 0 to {size - 1}")

    @functools.cached_property
    def _tables(self) -> tuple[Any, Any, Any]:
        starts, columns = (a.astype(np.int64) for a in (self._matrix.indptr, self._matrix.indices))
        return starts, *alias_tables(starts, columns, self._matrix.data)

    def _stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        return ChainStepper(*self._tables, capacity, rng, watch)

    def _score(self, score: Any) -> Model | None:
        if score is not None and np.ndim(score) > 0:
            values = _checks.real_array(score, "score")
            if values.shape != self._matrix.shape[:1]:
                raise ValueError(f"score must have one value per state, got {len(values)}")
            score = _Lookup(values)
        return super()._score(score)


@dataclass(frozen=True)
class _Lookup:
    values: Floats

    def __call__(self, states: Floats) -> Floats:
        return self.values[states.astype(np.intp)]


def _transition_matrix(P: Any) -> sparse.csr_array:
    """A private copy in canonical form, so that dense and sparse input give the same paths."""
    if not sparse.issparse(P):
        P = _checks.real_array(P, "P", max_ndim=2)
    elif P.dtype.kind not in "biuf":
        raise TypeError(f"P must hold real numbers, got dtype {P.dtype}")
    if P.ndim != 2 or not 0 < P.shape[0] == P.shape[1] < 2**32:
        raise ValueError(f"P must be a square matrix, got shape {P.shape}")
    matrix = sparse.csr_array(P, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    if (bad := np.flatnonzero(~(matrix.data >= 0))).size:
        raise ValueError(f"row {rows[bad[0]]} of P holds {matrix.data[bad[0]]}, not a probability")
    sums = np.bincount(rows, matrix.data, matrix.shape[0])
    if (bad := np.flatnonzero(np.abs(sums - 1) > _ROW_TOLERANCE)).size:
        raise ValueError(f"row {bad[0]} of P sums to {sums[bad[0]]}, not 1")
    # Rows right to rounding stay as they are, so that a checked matrix passes through unchanged.
    matrix.data /= np.where(np.abs(sums - 1) > 1e-13, sums, 1)[rows]
    return matrix
