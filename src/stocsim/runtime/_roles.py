"""What a user's function must take and return, and the errors when it does not."""

import inspect
import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._batches import fits, is_squeezed, read_batch
from stocsim._typing import Floats, Shape

MAX_OUTPUTS = 10_000

Point = Sequence[float | Floats]  # one value per argument

# What Python, NumPy and Numba say when code written for one point meets a batch.
_ONE_POINT_SYMPTOMS = re.compile(
    "converted to (Python scalars|a scalar index)|truth value of an array|values to unpack"
    "|out of bounds for axis 0|could not be broadcast|not aligned|mismatch in its core dimension"
    "|numpy.ndarray|setting an array element with a sequence"
    "|No matching definition for argument|Failed in nopython mode"
)


class ComplexResult(TypeError):
    """The function called ``name`` returned complex numbers, of this ``shape`` for one point."""

    name: str
    shape: Shape


@dataclass(frozen=True)
class Role:
    """The part a function plays in an algorithm.

    ``inputs`` holds the shape of one point of each argument. ``output`` is that of one result,
    or None if the function decides, in which case ``max_ndim`` says whether it may be a matrix.
    Results must lie in ``[lowest, highest]``. With ``broadcasts``, a batch function may return
    one number for all its points. ``show`` words the arguments of a call, if they have names.
    With ``may_fail``, results may be NaN, and a point at which the function raises gives NaNs.
    """

    name: str
    inputs: tuple[Shape, ...]
    output: Shape | None = None
    lowest: float = -sys.float_info.max
    highest: float = sys.float_info.max
    max_ndim: int = 1
    broadcasts: bool = False
    show: Callable[[Point], str] | None = field(default=None, compare=False)
    may_fail: bool = field(default=False, compare=False)

    def call(self, point: Point) -> str:
        """The call on one point, with every digit needed to repeat it."""
        return f"{self.name}({self.show(point) if self.show else ', '.join(map(_show, point))})"

    def bad_value(self, result: float | Floats, point: Point) -> ValueError:
        finite = (self.lowest, self.highest) == (Role.lowest, Role.highest)
        allowed = "finite" if finite else f"in [{self.lowest:.3g}, {self.highest:.3g}]"
        return ValueError(f"{self.call(point)} returned {_show(result)}; it must be {allowed}")

    def check_shape(self, shape: Shape, expected: Shape | None, point: Point) -> None:
        """Check the shape of one result against the one known so far, if any."""
        if expected is not None and not fits(shape, expected):
            wanted = f"shape {expected}" if expected else "one number"
        elif not 0 < math.prod(shape) <= MAX_OUTPUTS or (
            expected is None and len(shape) > self.max_ndim
        ):
            wanted = f"a number, or a vector of 1 to {MAX_OUTPUTS:,} values"
        else:
            return
        raise ValueError(f"{self.call(point)} returned shape {shape}; it must return {wanted}")

    def check_point(self, result: Any, expected: Shape | None, point: Point) -> Floats:
        values = self._numbers(result, point)
        self.check_shape(values.shape, expected, point)
        return np.require(values, requirements=["C", "A"])

    def check_batch(
        self, function: Any, result: Any, m: int, expected: Shape | None, first: Point
    ) -> Floats:
        """The results as an array of shape (m, *expected)."""
        values = self._numbers(result, first, m)
        if self.broadcasts and values.ndim == 0:
            values = np.full(m, values)
        elif m == 1 and expected is not None and is_squeezed(values.shape, expected):
            values = values.reshape(1, *expected)
        if values.shape[:1] == (m,) and (expected is None or fits(values.shape[1:], expected)):
            self.check_shape(values.shape[1:], expected, first)
            return values if expected is None else values.reshape(m, *expected)
        wanted = f"({m},) or ({m}, k)" if expected is None else str((m, *expected))
        given = " and ".join(str((m, *shape)) for shape in self.inputs)
        advice = ""
        if values.shape[1:] == (m,) != values.shape[:1] and expected in (None, values.shape[:1]):
            advice = ". If these are its columns, return them as a tuple, or transpose the array"
        if self._works_on_one(function, first, expected):
            advice += f". If it takes one point at a time, {_wrapping(function)}"
        raise ValueError(
            f"{self.name} returned shape {values.shape} instead of {wanted}, for a batch of "
            f"shape {given} that starts with {self.call(first)}{advice}"
        )

    def copies_to_confirm(self, result: Any, first: Point) -> int:
        """For the result of a batch of one: 0, or on how many copies of the point to try again.

        SciPy drops the axis of such a batch. So does a function that was written for one point,
        whose result may be wrong. A batch whose length is not that of any other axis tells.
        """
        values = self._numbers(result, first, 1)
        is_bare = isinstance(result, tuple) and not any(map(np.ndim, result))
        if not is_bare and (values.shape[:1] == (1,) or (self.broadcasts and not values.ndim)):
            return 0
        taken = {*values.shape, *(length for shape in self.inputs for length in shape)}
        return min(set(range(2, len(taken) + 3)) - taken)

    def explain_if_pointwise(
        self, function: Callable[..., Any], error: Exception, first: Point
    ) -> None:
        """Raise a clearer error if a batch failed only because it was not a single point."""
        kind = TypeError if type(error).__module__ == "numba.core.errors" else type(error)
        if kind not in (TypeError, ValueError, IndexError):
            return
        if _ONE_POINT_SYMPTOMS.search(str(error)) and self._works_on_one(function, first, None):
            raise kind(
                f"{self.name} works on one point but failed on a batch of points ({error!s:.200}). "
                f"Vectorise it, or {_wrapping(function)}"
            ) from error

    def _works_on_one(self, function: Any, point: Point, expected: Shape | None) -> bool:
        try:
            with np.errstate(all="ignore"):
                self.check_point(function(*map(copy_of, point)), expected, point)
        except Exception:
            return False
        return True

    def _numbers(self, result: Any, point: Point, m: int | None = None) -> Floats:
        """Of one point, or of a batch of ``m`` that starts with it."""
        try:
            return _checks.floats(result) if m is None else read_batch(result, m)
        except (TypeError, ValueError, OverflowError):
            where = "at" if m is None else "for a batch that starts with"
            message = (
                f"{self.name} must return real numbers, all of one shape, but {where} "
                f"{self.call(point)} it returned {result!r:.200}"
            )
            if (shape := _complex_shape(result, m)) is None:
                raise TypeError(message) from None
            error = ComplexResult(message)
            error.name, error.shape = self.name, shape
            raise error from None


def _complex_shape(result: Any, m: int | None) -> Shape | None:
    """Of one result, if it is a complex number or vector."""
    try:
        values = np.column_stack(result) if m and isinstance(result, tuple) else np.asarray(result)
    except (TypeError, ValueError, OverflowError):
        return None
    shape = values.shape if m is None else values.shape[1:]
    is_whole = m is None or values.shape[:1] == (m,)
    return shape if values.dtype.kind == "c" and is_whole and len(shape) <= 1 else None


def copy_of(value: float | Floats) -> float | Floats:
    """For a function that may overwrite its argument."""
    return value if isinstance(value, float) else value.copy()


def _wrapping(function: Any) -> str:
    """How to pass a function of one point. Numba has no hope with a library's, or with ours."""
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    if type(function).__module__.startswith("numba."):
        return "wrap it in ss.compiled, or in ss.pointwise"
    if package in ("stocsim", "scipy") or not inspect.isroutine(function):
        return "wrap it in ss.pointwise"
    return "wrap it in ss.pointwise, or for speed in ss.compiled if Numba can compile it"


def _show(value: float | Floats) -> str:
    if isinstance(value, float):
        return repr(value)
    shown = [repr(x) for x in value[:50].tolist()] + ["..."] * (len(value) > 50)
    return f"[{', '.join(shown)}]"
