"""Calls of the score that return NaN or raise, and what ``on_error`` makes of them."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.runtime._models import Model

OnError: TypeAlias = Literal["fail", "safe", "bound", "raise"] | None


def check_on_error(on_error: Any) -> str | None:
    if on_error is None or (isinstance(on_error, str) and on_error in ("fail", "safe", "raise")):
        return on_error
    raise ValueError(f"on_error must be 'fail', 'safe', 'raise' or None, got {on_error!r}")


class GuardedScore:
    """The score, bound to one block. It charges every call."""

    def __init__(self, model: Model, on_error: str | None, capacity: int, watch: Watch) -> None:
        self._callback, self._on_error, self._watch = model.bind(capacity, watch), on_error, watch

    def __call__(
        self, states: Floats, points: Floats, sign: float
    ) -> tuple[Floats, NDArray[np.bool]]:
        """The results times ``sign``, as a matrix, and the rows whose call failed."""
        values = sign * self._attempt(points) if len(points) else np.empty((0, 1))
        unknown = np.isnan(values)
        values[unknown] = np.inf if self._on_error == "fail" else -np.inf
        return values, np.asarray(unknown.any(axis=1))

    def _attempt(self, points: Floats) -> Floats:
        self._watch.spend(len(points))
        try:
            return self._callback(points).reshape(len(points), -1)
        except Exception:
            if self._on_error in (None, "raise"):
                raise
        if len(points) == 1:
            return np.full((1, 1), np.nan)
        halves = [self._attempt(half) for half in np.array_split(points, 2)]
        width = max(half.shape[1] for half in halves)
        return np.concatenate([np.broadcast_to(half, (len(half), width)) for half in halves])
