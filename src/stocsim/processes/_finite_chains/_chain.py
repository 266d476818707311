"""`MarkovChain`."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterable
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from stocsim import _checks, _labels
from stocsim._core.paths.finite_chain import AliasTables
from stocsim._typing import Floats, MatrixLike, RngLike
from stocsim.distributions._base import LawLike
from stocsim.generator import as_generator
from stocsim.processes._acceptance import check_rule
from stocsim.processes._base import Process
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._finite_chains import _matrices, _mixing, _solving, _structure
from stocsim.processes._finite_chains._dynamics import ChainDynamics
from stocsim.processes._finite_chains._states import (
    Numbered,
    States,
    in_order,
    target_in_order,
)
from stocsim.processes._paths import MAX_VALUES, simulate
from stocsim.processes._stopping_times import StoppedPaths, simulate_until
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._workers import WorkersLike

State: TypeAlias = Hashable  # its label, or its number
StatesLike: TypeAlias = State | Iterable[State] | ArrayLike

_MOST_DENSE_VALUES = 2**27


class MarkovChain(Process):
    """A finite Markov chain, to simulate and to analyse exactly.

    Parameters
    ----------
    P : array_like or scipy.sparse matrix
        Transition probabilities. Each row must sum to 1 within 1e-6, and is rescaled to do so.
        A sparse matrix of more than 2000 states is never made dense. The columns of a DataFrame
        are matched to its rows by label, and states may be given by these labels or by number.
    x0 : state, optional
        The default start; by default the first state. The attribute holds its number.
    labels : sequence, optional
        A different hashable value for each state. States are then given and returned as labels,
        and otherwise as the numbers 0, ..., n - 1. Functions of the state always get its number.
        A DataFrame's own labels, in any order, pick its rows; others rename them.

    Notes
    -----
    In `stocsim.rare`, "auto" solves with the matrix, and the score is by default the number of the
    state. A score or a region may also be an array with one value for each state, as may the ``f``
    of `average`. A labelled Series with an entry for each state is aligned by label.

    Examples
    --------
    >>> import stocsim as ss
    >>> weather = ss.processes.MarkovChain([[0.9, 0.1], [0.4, 0.6]], labels=["dry", "wet"])
    >>> weather.stationary()
    array([[0.8, 0.2]])
    >>> weather.mean_hitting_times("wet")
    array([10.,  0.])
    """

    def __init__(
        self, P: MatrixLike, x0: State | None = None, labels: Iterable[State] | None = None
    ) -> None:
        P, labels = in_order(P, "P", labels)
        self._matrix, self._is_sparse = _matrices.transition_matrix(P), scipy.sparse.issparse(P)
        self._name_states(x0, labels, _labels.square_labels(P))

    @classmethod
    def from_graph(
        cls, adjacency: MatrixLike, x0: State | None = None, labels: Iterable[State] | None = None
    ) -> Self:
        """The random walk that follows each edge with a chance proportional to its weight.

        ``adjacency`` is dense or sparse, and symmetric for an undirected graph.
        """
        adjacency, labels = in_order(adjacency, "adjacency", labels)
        aliases = _labels.square_labels(adjacency)
        return cls._like(adjacency, _matrices.walk_matrix(adjacency), x0, labels, aliases)

    @classmethod
    def metropolis_hastings(
        cls,
        target: ArrayLike,
        proposal: MatrixLike,
        x0: State | None = None,
        labels: Iterable[State] | None = None,
        *,
        acceptance: str | Function = "metropolis",
        log: bool = False,
    ) -> Self:
        """The exact Metropolis-Hastings chain for a ``proposal`` matrix, dense or sparse.

        ``target`` holds a weight for each state, or with ``log`` its logarithm. ``acceptance`` is
        as for `stocsim.mcmc.MetropolisHastings`. A move that cannot be proposed back is rejected.
        """
        proposal, labels = in_order(proposal, "proposal", labels)
        target, labels, aliases = target_in_order(target, proposal, labels)
        matrix = _matrices.metropolis_matrix(target, proposal, check_rule(acceptance), log)
        return cls._like(proposal, matrix, x0, labels, aliases)

    @property
    def P(self) -> Any:
        """A copy of the transition matrix: a CSR array if it was given sparse."""
        return self._matrix.copy() if self._is_sparse else self._matrix.toarray()

    @property
    def labels(self) -> Any:
        """A read-only array of those given, or else those of a DataFrame; or None."""
        return self._states.names

    def simulate(
        self,
        steps: int,
        start: StatesLike | LawLike | None = None,
        paths: int | None = None,
        *,
        initial: ArrayLike | None = None,
        return_times: bool = False,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> Any:
        """`Process.simulate`, from ``start`` or from the law ``initial`` over the states."""
        start, rng = self._drawn(start, initial, paths, rng)
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        found = simulate(self._dynamics(), steps, start, paths, return_times, options)
        named = self._states.named
        return (found[0], named(found[1])) if return_times else named(found)

    def simulate_until(
        self,
        stop: Function | StatesLike,
        max_steps: int,
        start: StatesLike | LawLike | None = None,
        paths: int = 1,
        *,
        initial: ArrayLike | None = None,
        min_steps: int = 0,
        keep_paths: bool = True,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> StoppedPaths:
        """`Process.simulate_until`, from ``start`` or from the law ``initial``.

        ``stop`` may also be a state, a collection of states, or a boolean for each state.
        """
        start, rng = self._drawn(start, initial, paths, rng)
        stop = stop if callable(stop) else self._states.mask(stop, "stop")
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        found = simulate_until(
            self._dynamics(), stop, max_steps, start, paths, min_steps, keep_paths, options
        )
        named = self._states.named
        return dataclasses.replace(
            found, last=named(found.last), paths=found.paths and list(map(named, found.paths))
        )

    def communicating_classes(self) -> list[Any]:
        """The states of each class, in the order of their first states."""
        return list(map(self._states.named, self._classes.members(only_closed=False)))

    def recurrent_classes(self) -> list[Any]:
        """The communicating classes that are never left."""
        return list(map(self._states.named, self._classes.members(only_closed=True)))

    def is_irreducible(self) -> bool:
        """Whether every state leads to every other."""
        return len(self._classes.firsts) == 1

    def period(self) -> int:
        """The period or, for several recurrent classes, the least common multiple of theirs."""
        return math.lcm(*np.unique(_structure.periods(self._matrix, self._classes)).tolist())

    def is_reversible(self) -> bool:
        """Whether every stationary law is in detailed balance, to a relative 1e-10."""
        return self._balanced_law is not None

    def stationary(self, *, sparse: bool = False) -> Any:
        """The stationary law of each recurrent class: shape ``(classes, states)``.

        Nothing is subtracted, so even tiny probabilities of a nearly reducible chain have a small
        relative error. Where elimination would be too costly, an iteration gives an absolute
        error of about 1e-11, or raises RuntimeError. ``sparse`` asks for a CSR array.
        """
        classes = self._classes
        shape = int(classes.is_closed.sum()), self._states.size
        if not sparse and shape[0] > 1 and math.prod(shape) > _MOST_DENSE_VALUES:
            raise ValueError(f"the laws would fill an array of shape {shape}; use sparse=True")
        states = classes.recurrent
        rows = (np.cumsum(classes.is_closed) - 1)[classes.of_state[states]]
        laws = scipy.sparse.csr_array((self._laws[states], (rows, states)), shape)
        return laws if sparse else laws.toarray()

    def distribution(
        self, steps: int, start: StatesLike | None = None, *, initial: ArrayLike | None = None
    ) -> Floats:
        """The law after ``steps`` from ``start``, by default ``x0``, or the law ``initial``."""
        law = self._first_law(start, initial)
        return _mixing.evolve(self._matrix, law, _checks.count(steps, "steps", least=0))[0]

    def total_variation(
        self, steps: ArrayLike, start: StatesLike | None = None, *, initial: ArrayLike | None = None
    ) -> Any:
        """The distance from the stationary law after ``steps``, a number or a 1-D array.

        Without ``start`` or ``initial`` it is the largest over all starts, for up to 2000 states.
        """
        _checks.real_array(steps, "steps")
        counts = [_checks.count(n, "steps", least=0) for n in np.ravel(steps).tolist()]
        if self._classes.is_closed.sum() > 1:
            raise ValueError("the chain has several recurrent classes, so no one stationary law")
        distinct, which = np.unique(counts, return_inverse=True)
        laws = self._compared_laws(start, initial)
        found = _mixing.distances(self._matrix, laws, self._laws, distinct)[which]
        return found if np.ndim(steps) else float(found[0])

    def mixing_time(
        self,
        epsilon: float = 0.25,
        start: StatesLike | None = None,
        *,
        initial: ArrayLike | None = None,
    ) -> float:
        """The first step at which `total_variation` is at most ``epsilon`` (1e-9 or more).

        It is an int, or infinite for a chain with a period or with several recurrent classes.
        """
        if _checks.fraction(epsilon, "epsilon") < 1e-9:
            raise ValueError(f"epsilon must be at least 1e-9, got {epsilon!r}")
        laws = self._compared_laws(start, initial)
        if not self._forgets():
            return math.inf
        return _mixing.mixing_time(self._matrix, laws, self._laws, epsilon)

    def spectral_gap(self) -> float:
        """One minus the second largest modulus of an eigenvalue.

        It is 0 for a chain with a period or several recurrent classes. For a reversible chain its
        error is about 1e-15 or, above 2000 states, up to 1e-4 of its value. The eigenvalues of
        other chains can be ill-conditioned.
        """
        if not self._forgets():
            return 0.0
        return _mixing.spectral_gap(self._matrix, self.is_irreducible() and self.is_reversible())

    def hitting_probabilities(self, target: StatesLike, avoid: StatesLike = ()) -> Floats:
        """From each state, the chance of ever being in ``target``, and before being in ``avoid``.

        Each is a state, a collection of states, or a boolean for each state. Time 0 counts. The
        method is that of `stationary`; its iteration is within 1e-6 of the largest value.
        """
        goal, taboo = self._states.mask(target, "target"), self._states.mask(avoid, "avoid")
        if (goal & taboo).any():
            raise ValueError("target and avoid must have no state in common")
        return _solving.hitting_probabilities(self._matrix, goal, taboo)

    def mean_hitting_times(self, target: StatesLike) -> Floats:
        """From each state, the mean number of steps to ``target``; infinite if it may be missed."""
        return _solving.hitting_times(self._matrix, self._states.mask(target, "target"))

    def __repr__(self) -> str:
        return f"<MarkovChain of {self._states.size:_} states>"

    @classmethod
    def _like(cls, given: Any, matrix: Any, x0: Any, labels: Any, aliases: Any) -> Self:
        chain = cls(matrix)
        chain._is_sparse = scipy.sparse.issparse(given)
        chain._name_states(x0, labels, aliases)
        return chain

    def _name_states(self, x0: Any, labels: Any, aliases: _labels.Labels | None) -> None:
        self._labels, self._states = aliases, States(self._matrix.shape[0], labels, aliases)
        self.x0 = 0 if x0 is None else self._one_state(x0, "x0")

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._labels = stored["_labels"]
        self._states = States(self._states.size, self._states.labels, self._labels)

    def _arguments(self) -> tuple[Any, ...]:
        return self.P, self._states.named(self.x0), self._states.labels

    @functools.cached_property
    def _classes(self) -> _structure.Classes:
        return _structure.Classes.of(self._matrix)

    @functools.cached_property
    def _balanced_law(self) -> Floats | None:
        return _structure.balanced_law(self._matrix, self._classes)

    @functools.cached_property
    def _laws(self) -> Floats:
        """The sum of the stationary laws of the recurrent classes."""
        laws = np.zeros(self._states.size)
        laws[self._classes.recurrent] = 1 if self._balanced_law is None else self._balanced_law
        if self._balanced_law is None:
            for states in self._classes.members(only_closed=True):
                if len(states) > 1:
                    laws[states] = _solving.stationary_law(_matrices.among(self._matrix, states))
        return laws

    def _forgets(self) -> bool:
        return self._classes.is_closed.sum() == 1 and self.period() == 1

    def _one_state(self, state: Any, name: str) -> int:
        if (number := self._states.numbers(state, name)).ndim:
            raise ValueError(f"{name} must be one state, got {state!r}")
        return int(number)

    def _first_law(self, start: Any, initial: ArrayLike | None) -> Floats:
        """Shape (1, states)."""
        if initial is None:
            first = self.x0 if start is None else self._one_state(start, "start")
            return np.eye(1, self._states.size, first)
        if start is not None:
            raise ValueError("give start or initial, not both")
        return self._states.law(initial)[None]

    def _compared_laws(self, start: Any, initial: ArrayLike | None) -> Floats:
        if start is None and initial is None:
            return _mixing.every_start(self._states.size)
        return self._first_law(start, initial)

    def _drawn(
        self, start: Any, initial: ArrayLike | None, paths: int | None, rng: RngLike
    ) -> tuple[Any, RngLike]:
        if initial is None:
            return start, rng
        cumulative, rng = np.cumsum(self._first_law(start, initial)), as_generator(rng)
        size = None if paths is None else _checks.count(paths, "paths", most=MAX_VALUES)
        drawn = np.searchsorted(cumulative / cumulative[-1], rng.random(size), side="right")
        return Numbered(drawn), rng

    @functools.cached_property
    def _tables(self) -> AliasTables:
        return AliasTables(self._matrix)

    def _dynamics(self) -> Dynamics:
        return ChainDynamics(self)
