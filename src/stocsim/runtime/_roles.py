"""What a user's function must take and return, and the errors when it does not."""

import math
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim._typing import Floats, Shape

MAX_OUTPUTS = 10_000

Point = Sequence[float | Floats]  # one value per argument

_ADVICE = "wrap it in ss.pointwise, or in ss.compiled for speed"
# What Python and NumPy say when code written for one point meets a batch.
_ONE_POINT_SYMPTOMS = re.compile(
    "converted to (Python scalars|a scalar index)|truth value of an array|values to unpack"
    "|out of bounds for axis 0|could not be broadcast|not aligned|mismatch in its core dimension"
    "|numpy.ndarray|setting an array element with a sequence"
)


@dataclass(frozen=True)
class Role:
    """The part a function plays in an algorithm.

    ``inputs`` holds the shape of one point of each argument. ``output`` is that of one result,
    or None if the function decides, in which case ``max_ndim`` says whether it may be a matrix.
    Results must lie in ``[lowest, highest]``. With ``broadcasts``, a batch function may return
    one number for all its points.
    """

    name: str
    inputs: tuple[Shape, ...]
    output: Shape | None = None
    lowest: float = -sys.float_info.max
    highest: float = sys.float_info.max
    max_ndim: int = 1
    broadcasts: bool = False

    def call(self, point: Point) -> str:
        """The call on one point, with every digit needed to repeat it."""
        return f"{self.name}({', '.join(map(_show, point))})"

    def bad_value(self, result: float | Floats, point: Point) -> ValueError:
        finite = (self.lowest, self.highest) == (Role.lowest, Role.highest)
        allowed = "finite" if finite else f"in [{self.lowest:.3g}, {self.highest:.3g}]"
        return ValueError(f"{self.call(point)} returned {_show(result)}; it must be {allowed}")

    def check_shape(self, shape: Shape, expected: Shape | None, point: Point) -> None:
        """Check the shape of one result against the one known so far, if any."""
        if not self._fits(shape, expected):
            wanted = f"shape {expected}" if expected else "one number"
        elif len(shape) > self.max_ndim or not 0 < math.prod(shape) <= MAX_OUTPUTS:
            wanted = f"a number, or a vector of 1 to {MAX_OUTPUTS:,} values"
        else:
            return
        raise ValueError(f"{self.call(point)} returned shape {shape}; it must return {wanted}")

    def check_point(self, result: Any, expected: Shape | None, point: Point) -> Floats:
        values = self._numbers(result, point)
        self.check_shape(values.shape, expected, point)
        return np.require(values, requirements=["C", "A"])

    def check_batch(self, result: Any, m: int, expected: Shape | None, first: Point) -> Floats:
        values = self._numbers(result, first)
        if isinstance(result, tuple) and values.ndim == 2:
            values = values.T
        elif self.broadcasts and values.ndim == 0:
            values = np.full(m, values)
        if values.shape[:1] != (m,) or not self._fits(values.shape[1:], expected):
            wanted = f"({m},) or ({m}, k)" if expected is None else str((m, *expected))
            given = " and ".join(str((m, *shape)) for shape in self.inputs)
            raise ValueError(
                f"{self.name} returned shape {values.shape} instead of {wanted}, for a batch of "
                f"shape {given} that starts with {self.call(first)}. If it takes one point at "
                f"a time, {_ADVICE}"
            )
        self.check_shape(values.shape[1:], None, first)
        return values

    def explain_if_pointwise(
        self, function: Callable[..., Any], error: Exception, first: Point
    ) -> None:
        """Raise a clearer error if a batch failed only because it was not a single point."""
        kind = type(error)
        if kind not in (TypeError, ValueError, IndexError):
            return
        if not _ONE_POINT_SYMPTOMS.search(str(error)):
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                function(*first)
        except Exception:
            return
        raise kind(
            f"{self.name} works on one point but failed on a batch of points ({error}). "
            f"Vectorise it, or {_ADVICE}"
        ) from error

    def _fits(self, shape: Shape, expected: Shape | None) -> bool:
        # Plain arithmetic on points of one coordinate keeps that axis.
        is_elementwise = expected == () and shape == (1,) and self.inputs == ((1,),)
        return expected is None or shape == expected or is_elementwise

    def _numbers(self, result: Any, point: Point) -> Floats:
        try:
            if np.ma.isMaskedArray(result):
                result = np.ma.filled(result.astype(np.float64, casting="same_kind"), np.nan)
            values = np.asarray(result)
            if result is None or values.dtype.kind not in "biufO":
                raise TypeError
            return values.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            raise TypeError(
                f"{self.name} must return real numbers, all of one shape, but at "
                f"{self.call(point)} it returned {result!r:.200}"
            ) from None


def _show(value: float | Floats) -> str:
    if isinstance(value, float):
        return repr(value)
    shown = [repr(x) for x in value[:50].tolist()] + ["..."] * (len(value) > 50)
    return f"[{', '.join(shown)}]"
