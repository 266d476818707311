"""Users' functions of a batch of points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stocsim._typing import Floats, Shape

Function = Callable[..., Any]

_ADVICE = "it must take a batch, of shape (m,) or (m, d), and return one result for each point"


class BatchFunction:
    """Calls a user's function and checks what it returns.

    ``result`` is the shape of one result, or None for any number or vector.
    """

    def __init__(self, function: Any, name: str, result: Shape | None = ()) -> None:
        kind = type(function)
        if kind.__module__ == "stocsim" and kind.__name__ in ("pointwise", "compiled"):
            raise TypeError(
                f"{name} is wrapped in ss.{kind.__name__}, which is for models of one point; "
                f"{_ADVICE}"
            )
        if not callable(function):
            raise TypeError(f"{name} must be callable, got {function!r}")
        self.function, self.name, self.result = function, name, result

    def __call__(self, x: Floats) -> Floats:
        values = self.allowing_nan(x)
        if (bad := np.isnan(values)).any():
            raise self.error(x, values, bad, "it must be a number")
        return values

    def allowing_nan(self, x: Floats) -> Floats:
        if not len(x):
            return np.empty((0, *(self.result or ())))
        returned = self.unchecked(x)
        try:
            if np.ma.isMA(returned):
                returned = np.ma.filled(returned.astype(np.float64), np.nan)
            values = np.asarray(returned)
            if returned is None or values.dtype.kind not in "biufO":
                raise TypeError
            values = values.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            raise TypeError(f"{self.name} must return real numbers: {returned!r:.200}") from None
        if isinstance(returned, tuple) and values.ndim == 2:
            values = values.T
        if values.shape == () and len(x) == 1:  # SciPy squeezes a single result
            values = values[None]
        expected = (len(x), *(values.shape[1:2] if self.result is None else self.result))
        if values.shape != expected:
            raise ValueError(
                f"{self.name} returned shape {values.shape} instead of {expected}, for a batch of "
                f"shape {x.shape}; {_ADVICE}"
            )
        return values

    def unchecked(self, x: Floats) -> Any:
        """The function gets a copy, which it may overwrite."""
        with np.errstate(all="ignore"):
            try:
                return self.function(x.copy(order="K"))
            except (TypeError, ValueError, IndexError) as error:
                if self._works_on(x[0]):
                    raise TypeError(
                        f"{self.name} works on one point but failed on a batch ({error}); {_ADVICE}"
                    ) from error
                raise

    def error(self, x: Floats, values: Floats, bad: Any, rule: str) -> ValueError:
        """About the first point marked ``bad``."""
        i = np.argwhere(bad)[0, 0]
        return ValueError(f"{self.name}({show(x[i])}) returned {show(values[i])}; {rule}")

    def _works_on(self, point: Any) -> bool:
        try:
            self.function(point.copy())
        except Exception:
            return False
        return True


def optional(function: Any, name: str, result: Shape = ()) -> Any:
    return None if function is None else BatchFunction(function, name, result)


def show(point: Any) -> str:
    """A point with every digit needed to repeat the call."""
    if np.ndim(point) == 0:
        return repr(float(point))
    return f"[{', '.join([*map(show, point[:50]), *['...'] * (len(point) > 50)])}]"
