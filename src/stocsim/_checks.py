"""Argument checks whose errors name the argument."""

import math
import numbers
import operator
from typing import Any

import numpy as np

from stocsim._typing import Floats


def real(value: Any, name: str, *, finite: bool = True) -> float:
    """A real number, never NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if math.isnan(number) or (finite and math.isinf(number)):
        raise ValueError(f"{name} must be {'finite' if finite else 'a number'}, got {number}")
    return number


def positive(value: Any, name: str, *, finite: bool = True) -> float:
    number = real(value, name, finite=finite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number


def fraction(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    number = real(value, name)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return number


def integer(value: Any, name: str) -> int:
    """An exact integer of any size. Floats are refused, since they may have been rounded."""
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None


def count(value: Any, name: str, *, least: int = 1, most: int = 2**62) -> int:
    """A whole number within limits. A float such as ``1e6`` is accepted."""
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not isinstance(value, numbers.Integral) and not real(value, name).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value!r}")
    return int(value)


def real_array(value: Any, name: str, *, max_ndim: int = 1, finite: bool = True) -> Floats:
    """A private, C-contiguous, non-empty float64 copy, without NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None or np.ma.is_masked(value):
            raise TypeError
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must hold real numbers, got {value!r}") from None
    if array.ndim > max_ndim:
        raise ValueError(f"{name} must have at most {max_ndim} dimension(s), got {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty")
    if (~np.isfinite(array) if finite else np.isnan(array)).any():
        raise ValueError(f"{name} must {'be finite' if finite else 'not hold NaN'}, got {array}")
    return array
