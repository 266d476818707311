"""Models that may fail: a call that raises gives NaN, and the others go on.

Once more than a callback's ``most_failures`` points of one batch have raised, it raises the first
of their exceptions.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim._core.callback import Callback, CallFailed, ForwardingCallback
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.runtime._roles import Point, Role

# For each point: a float, an array or, if its role allows, the exception that it raised.
Results = list[Any]


class ListedCallback(ForwardingCallback):
    """Of a function that maps batches, and ``most_failures``, to their `Results`."""

    most_failures = math.inf

    def __init__(
        self, results_of: Callable[..., Results], role: Role, capacity: int, watch: Watch
    ) -> None:
        super().__init__(None, role, capacity, watch)
        self._results_of = results_of
        self._latest: tuple[list[Floats], Results] = [], []

    def __call__(self, *arrays: ArrayLike) -> Floats:
        batches = as_batches(arrays, self.role)
        results = self._results_of(batches, self.most_failures)
        self._latest = batches, results
        if self.shape == () and not self.role.may_fail:
            return np.array(results, np.float64)
        made = [i for i, result in enumerate(results) if not isinstance(result, Exception)]
        if self.shape is None and made:
            self.settle(np.shape(results[made[0]]))
        shape = self.shape or ()
        values = np.full((len(results), *shape), np.nan, order="F")
        for i in made:
            result = results[i]
            if getattr(result, "shape", ()) != shape:
                self.role.check_shape(np.shape(result), shape, point_at(batches, i))
                result = np.reshape(result, shape)
            values[i] = result
        return values

    def error_at(self, row: int) -> Exception:
        batches, results = self._latest
        if isinstance(result := results[row], Exception):
            return result
        return self.role.bad_value(result, point_at(batches, row))  # type: ignore[no-any-return]


class BisectingCallback(ForwardingCallback):
    """Halves a batch that raises, until it has the points that do. The retries are charged."""

    most_failures = math.inf

    def __init__(self, inner: Callback, watch: Watch) -> None:
        super().__init__(None, inner.role, inner.capacity, watch)
        self._inner, self._watch = inner, watch

    def __call__(self, *arrays: ArrayLike) -> Floats:
        self._batches = as_batches(arrays, self.role)
        self._errors: dict[int, Exception] = {}
        total, parts = len(self._batches[0]), []
        for start in range(0, total, self.capacity):
            parts += self._parts(start, min(start + self.capacity, total))
        if self.shape is None and parts:
            self.settle(parts[0][1].shape[1:])
        self._values = np.full((total, *(self.shape or ())), np.nan, order="F")
        for start, values in parts:
            self._values[start : start + len(values)] = values
        return self._values.copy(order="F")

    def error_at(self, row: int) -> Exception:
        if (error := self._errors.get(row)) is not None:
            return error
        (result,) = point_at([self._values], row)
        return self.role.bad_value(result, point_at(self._batches, row))  # type: ignore[no-any-return]

    def _parts(self, start: int, stop: int) -> list[tuple[int, Floats]]:
        try:
            return [(start, self._inner(*(x[start:stop] for x in self._batches)))]
        except CallFailed as failure:
            error, is_everywhere = failure.args
        if stop - start > 1 and not is_everywhere:
            return self._halves(start, stop)
        self._errors.update(dict.fromkeys(range(start, stop), error))
        if len(self._errors) > self.most_failures:
            raise next(iter(self._errors.values()))
        return []

    def _halves(self, start: int, stop: int) -> list[tuple[int, Floats]]:
        """Of rows that are known to raise."""
        middle, before = (start + stop) // 2, len(self._errors)
        self._watch.spend(middle - start)
        parts = self._parts(start, middle)
        if len(self._errors) == before and stop - middle > 1:
            return parts + self._halves(middle, stop)
        self._watch.spend(stop - middle)
        return parts + self._parts(middle, stop)


def as_batches(arrays: Sequence[ArrayLike], role: Role) -> list[Floats]:
    return [
        np.asarray(x, np.float64).reshape(-1, *shape)
        for x, shape in zip(arrays, role.inputs, strict=True)
    ]


def point_at(batches: Sequence[Floats], row: int) -> Point:
    return [x[row] if x.ndim > 1 else float(x[row]) for x in batches]
