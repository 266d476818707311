"""How a finite chain looks to what drives it."""

from typing import Any, Protocol

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._core.paths.finite_chain import AliasTables, ChainStepper
from stocsim._core.paths.stepper import Stepper
from stocsim._core.watch import Watch
from stocsim._identity import MOST_POINTS, Description
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, supports
from stocsim.generator import Generator
from stocsim.processes._dynamics import Dynamics, check_whole
from stocsim.processes._finite_chains._matrices import SUM_TOLERANCE, Matrix
from stocsim.processes._finite_chains._states import SAY_WHICH, States
from stocsim.runtime._models import Model


class _Chain(Protocol):
    x0: Any
    _matrix: Matrix
    _states: States

    @property
    def _tables(self) -> AliasTables: ...


class ChainDynamics(Dynamics):
    """It holds the chain, which builds its tables once and pickles without them."""

    dtype = np.int64

    def __init__(self, chain: _Chain) -> None:
        super().__init__(chain.x0)
        self.chain = chain

    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        return ChainStepper(self.chain._tables, capacity, rng, watch)

    def parameters(self) -> Description:
        # Single precision, so that the rounding of the rows' rescaling does not count.
        entries = self.chain._matrix.tocoo()
        logs = np.float32(elementary.log(entries.data) - 1)
        return {"process": "finite chain", "P": np.array([entries.row, entries.col, logs])}

    def starts(self, start: Any, paths: int | None) -> Floats:
        numbers = None if start is None else self.chain._states.numbers(start, "start")
        return super().starts(numbers, paths)

    @property
    def matrix(self) -> Matrix:
        return self.chain._matrix

    def draw_starts(self, law: BaseLaw, count: int, rng: Generator) -> Floats:
        """A law draws labels if those are numbers, and otherwise the states' own numbers."""
        drawn = np.ravel(law.sample(count, rng))
        if self._values is None:
            check_whole(drawn, "start", self.matrix.shape[0], "states of the chain")
            return drawn[:, None]
        distinct, which = np.unique(drawn, return_inverse=True)
        return self.chain._states.numbers(distinct, "start")[which, None].astype(np.float64)

    def chances(self, law: BaseLaw) -> Floats | None:
        """Of each state, under a law of the start; None if it can only be sampled."""
        size, labels = self.matrix.shape[0], self._values
        if not supports(law, "logpdf"):
            return None
        points = np.arange(size, dtype=np.float64) if labels is None else labels.astype(np.float64)
        with np.errstate(all="ignore"):
            chances = elementary.exp(law.logpdf(points.reshape(size, *law.shape)))  # type: ignore[attr-defined]
        if not abs((total := chances.sum()) - 1) <= SUM_TOLERANCE:
            raise ValueError(
                f"start must be a law on the chain's states, which it gives {total:.7g}"
            )
        return chances / total

    def region(self, target: Any) -> Any:
        """A label that is not a number, or a collection of them, as a flag for each state."""
        listed = list(target) if isinstance(target, list | set | frozenset) else [target]
        is_named = listed and all(isinstance(state, str | tuple) for state in listed)
        is_label = is_named and (
            isinstance(listed[0], str) or self.chain._states._is_label(listed[0])
        )
        return self.chain._states.mask(target, "target") if is_label else target

    @property
    def _values(self) -> Any:
        labels = self.chain._states.labels
        return labels if labels is not None and labels.dtype.kind in "biuf" else None

    def score(self, score: Any) -> Model | None:
        if np.ndim(score):
            return self.chain._states.table(score, "score", 1)
        return super().score(score)

    def observed(self, function: Any, name: str, *, scalar: bool) -> Model | None:
        labels = self.chain._states.labels
        if function is None and self.chain._states.has_other_numbers:
            _checks.warn(f"{name} is by default the state's number, not its label. {SAY_WHICH}")
        if function is None and labels is not None:
            if labels.dtype.kind not in "biuf":
                raise ValueError(f"{name} is needed, since the labels are not numbers")
            function = labels
        if np.ndim(function):
            return self.chain._states.table(function, name, 1 if scalar else 2)
        return super().observed(function, name, scalar=scalar)

    def describe(self, starts: Floats, *others: Model | None) -> Description:
        """Functions of the state are tried from end to end, where the paths may not go."""
        found = super().describe(starts)
        states = np.unique(np.linspace(0, self.chain._states.size - 1, MOST_POINTS).round())
        return found | {
            model.role.name: model.probe(lambda: [states]) for model in filter(None, others)
        }
