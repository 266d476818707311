"""Branching splitting as a Galton-Watson process, when transitions do not depend on the past.

``transitions[k]`` is the chance of level k + 1 from level k, and ``splits[k]`` the mean number of
copies made at level k + 1. W is one root's estimate divided by the probability. Each quantity is
found backward from the target. See A. Lagnoux, Probab. Engrg. Inform. Sci. 20 (2006), and her
"Effective branching splitting method under cost constraint".
"""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats

Fractional: TypeAlias = Literal["success", "root", "rounded"]

MAX_SPLIT = 10**6


def check_fractional(fractional: Any) -> None:
    if not isinstance(fractional, str) or fractional not in ("success", "root", "rounded"):
        raise ValueError(f"fractional must be 'success', 'root' or 'rounded', got {fractional!r}")


def check_splits(splits: Any) -> Floats:
    numbers = _checks.real_array(splits, "splits") if np.size(splits) else np.empty(0)
    if np.any((numbers < 1) | (numbers > MAX_SPLIT)):
        raise ValueError(f"splits must be from 1 to {MAX_SPLIT:,}, got {numbers}")
    return numbers


def optimal_splits(transitions: Floats, failures: Floats, costs: Floats) -> Floats:
    """The least variance for a given cost; ``failures`` is one minus the transitions."""
    odds = failures / costs
    return np.sqrt(odds[1:] / odds[:-1] / (transitions[:-1] * transitions[1:]))


def _roundings(split: float) -> list[tuple[int, float]]:
    """The whole numbers that a split is rounded to at random, with their chances."""
    low = math.floor(split)
    return [(low, 1 - (split - low)), (low + 1, split - low)][: 1 + (split > low)]


def relative_variance(transitions: Floats, splits: Floats, fractional: Fractional) -> float:
    """The variance of W."""
    variance = 1 / transitions[-1] - 1
    for transition, split in zip(transitions[-2::-1], splits[::-1], strict=True):
        if fractional == "root":
            variance *= sum(chance / copies for copies, chance in _roundings(split))
        else:
            variance = variance / split + split % 1 * (1 - split % 1) / split**2
        variance = (1 + variance) / transition - 1
    return float(variance)


def survival(transitions: Floats, splits: Floats, fractional: Fractional) -> float:
    """The chance that a root has a descendant at the target."""
    # Under "root" there is one value for each environment, thinned by merging neighbours.
    values, chances = transitions[-1:], np.ones(1)
    for transition, split in zip(transitions[-2::-1], splits[::-1], strict=True):
        copies, odds = np.array(_roundings(split)).T
        with np.errstate(divide="ignore"):
            values = transition * -np.expm1(np.outer(copies, np.log1p(-values)))
        if fractional != "root":
            values = odds @ values
            continue
        order = np.argsort(values, axis=None)
        values, chances = values.ravel()[order], np.outer(odds, chances).ravel()[order]
        if len(values) > 4096:
            masses = chances.reshape(-1, 2).sum(axis=1)
            values = (values * chances).reshape(-1, 2).sum(axis=1) / np.maximum(masses, 1e-300)
            chances = masses
    return float(chances @ values)


def log_laplace(transitions: Floats, splits: Floats, fractional: Fractional, u: Floats) -> Floats:
    """log E exp(u W) for arguments of one sign; under "root", a close upper bound."""
    if fractional == "root" and np.any(splits % 1):
        return _log_laplace_by_root(transitions, splits, u)
    value = _thin(transitions[-1], u / transitions[-1] / np.prod(transitions[:-1] * splits))
    for transition, split in zip(transitions[-2::-1], splits[::-1], strict=True):
        value = _thin(transition, math.floor(split) * value + _thin(split % 1, value))
    return value


def _thin(chance: float, value: Floats) -> Floats:
    """log(1 - chance + chance exp(value)), accurate for small and large values."""
    with np.errstate(divide="ignore"):
        far = np.logaddexp(np.log1p(-chance), np.log(chance) + value)
    return np.where(np.abs(value) < 1, np.log1p(chance * np.expm1(np.clip(value, -1, 1))), far)


def _log_laplace_by_root(transitions: Floats, splits: Floats, u: Floats) -> Floats:
    # Each environment has its own transform, a convex function, held on a geometric grid.
    # Chords lie above it, and neighbours merge into their maximum, so the bound stays valid.
    reach = np.sum(np.maximum(-np.log(np.floor(splits) * transitions[:-1]), 0))
    size = np.abs(u)
    top = math.log(size.max()) + min(reach + 0.02 * (len(splits) + 2), 12)
    grid = np.r_[0, np.exp(np.arange(math.log(size.min()) - 4, top, 0.02))]
    sign = np.sign(u[0])
    curves, chances = _thin(transitions[-1], sign * grid / transitions[-1])[None], np.ones(1)
    probe = np.searchsorted(grid, np.median(size))
    beyond = math.inf if sign > 0 else None  # a decreasing curve stays below its last value
    for transition, split in zip(transitions[-2::-1], splits[::-1], strict=True):
        roundings = _roundings(split)
        sums = [
            copies * np.interp(grid / (copies * transition), grid, curve, right=beyond)
            for copies, _ in roundings
            for curve in curves
        ]
        curves = _thin(transition, np.array(sums))
        chances = np.outer([chance for _, chance in roundings], chances).ravel()
        if len(curves) > 64:
            order = np.argsort(curves[:, probe]).reshape(-1, 2)
            curves, chances = curves[order].max(axis=1), chances[order].sum(axis=1)
    values = np.array([np.interp(size, grid, curve) for curve in curves])
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(values + np.log(np.maximum(chances, 1e-300))[:, None], axis=0)
