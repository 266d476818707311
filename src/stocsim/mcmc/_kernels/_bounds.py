"""The ``bounds`` of a kernel: reading them, and placing them on coordinates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _labels
from stocsim._typing import Floats, Ints

_Pair: TypeAlias = Sequence[float | None] | ArrayLike
BoundsLike: TypeAlias = _Pair | Sequence[_Pair | None] | Mapping[str, _Pair | None] | None
# One pair for every coordinate, a row for each, or either of those by name.
Bounds: TypeAlias = Floats | dict[str, Floats] | None

_WHOLE_LINE = -math.inf, math.inf


def read_bounds(bounds: Any) -> Bounds:
    if bounds is None:
        return None
    if _labels.is_pandas(bounds) and all(isinstance(key, str) for key in bounds.index):
        rows = bounds.to_numpy()
        if rows.ndim == 2 or rows.dtype == object:
            bounds = dict(zip(bounds.index, rows, strict=True))
    if isinstance(bounds, Mapping):
        return {key: _pairs(value, f"bounds[{key!r}]") for key, value in bounds.items()}
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.column_stack([bounds.lb, bounds.ub]).squeeze()
    return _pairs(bounds, "bounds")


def _pairs(value: Any, name: str) -> Floats:
    value = value.to_numpy() if _labels.is_pandas(value) else value
    if _is_list(value) and any(map(_is_list, value := list(value))):
        return np.array([_pair(row, f"{name}[{j}]") for j, row in enumerate(value)])
    return np.array(_pair(value, name))


def _is_list(value: Any) -> bool:
    return isinstance(_checks.scalar(value), Iterable) and not isinstance(value, str | Mapping)


def _pair(value: Any, name: str) -> tuple[float, float]:
    if value is None:
        return _WHOLE_LINE
    if not _is_list(value) or len(ends := list(value)) != 2:
        raise TypeError(
            f"{name} must be a pair (lower, upper), with None for an open side; got {value!r:.200}"
        )
    lower, upper = (
        missing if end is None else _checks.real(end, name, finite=False)
        for end, missing in zip(ends, _WHOLE_LINE, strict=True)
    )
    if not lower < upper:
        raise ValueError(f"{name} must have lower < upper, got ({lower}, {upper})")
    return lower, upper


def limits_of(bounds: Bounds, block: Ints, dim: int, names: Sequence[str] | None) -> Floats | None:
    """A row (lower, upper) for each coordinate of the block, or None if all are free."""
    if bounds is None:
        return None
    if isinstance(bounds, dict):
        limits = _by_name(bounds, names)[block]
    elif bounds.ndim == 1 or len(bounds) == len(block):
        limits = np.broadcast_to(bounds, (len(block), 2)).copy()
    elif len(bounds) == dim:
        limits = bounds[block]
    else:
        raise ValueError(f"bounds has {len(bounds)} pair(s), for {len(block)} coordinate(s)")
    return limits if np.isfinite(limits).any() else None


def _by_name(bounds: dict[str, Floats], names: Sequence[str] | None) -> Floats:
    if names is None:
        raise ValueError("bounds has names, so give x0 as a dict, or give names")
    limits = no_limits(len(names))
    for key, pairs in bounds.items():
        chosen = [j for j, name in enumerate(names) if key in (name, name.partition("[")[0])]
        if not chosen:
            raise ValueError(f"bounds has {key!r}, which is not among {list(names)!r:.200}")
        if pairs.ndim == 2 and len(pairs) != len(chosen):
            raise ValueError(
                f"bounds[{key!r}] has {len(pairs)} pair(s), for {len(chosen)} coordinate(s)"
            )
        limits[chosen] = pairs
    return limits


def no_limits(dim: int) -> Floats:
    return np.tile(_WHOLE_LINE, (dim, 1))


def check_inside(starts: Floats, limits: Floats, labels: Sequence[str]) -> None:
    for i, j in np.argwhere((starts <= limits[:, 0]) | (starts >= limits[:, 1]))[:1]:
        raise ValueError(
            f"x0 must lie strictly within bounds, but {labels[j]} starts at {starts[i, j]:g} and "
            f"its bounds are ({limits[j, 0]:g}, {limits[j, 1]:g})"
        )
