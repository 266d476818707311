"""One estimate from several independent ones of the same quantity."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stocsim._core import elementary
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._interval import ErrorShape
from stocsim.estimators._inverted_test import from_limits, limits_of

_FALSE_ALARMS = 1e-3  # the chance that two sound estimates are taken to disagree


class Pooled(NamedTuple):
    estimate: Estimate
    used: list[bool]  # for each earlier estimate
    doubts: list[str]


def disagree(a: Estimate, b: Estimate, level: float) -> bool:
    """Whether two values differ by more than their intervals at this level allow."""

    def is_above(a: Estimate, b: Estimate) -> bool:
        # The half-widths that face each other add as independent errors do.
        below, above = a.value - a.interval(level)[0], b.interval(level)[1] - b.value
        gap, slack = a.value - b.value, 1e-14 * np.abs(a.value)
        parts = (np.real, np.imag)
        return any(np.any(p(gap) > np.hypot(p(below), p(above)) + slack) for p in parts)

    return is_above(a, b) or is_above(b, a)


def pool(estimate: Estimate, earlier: Sequence[Estimate]) -> Pooled:
    """Take in each earlier estimate, unless it had a warning of its own or disagrees."""
    used, doubts = [], []
    for part in earlier:
        level = 1 - _FALSE_ALARMS / np.size(part.value)
        is_sound = not part.warnings
        if is_sound and (
            np.shape(part.value) != np.shape(estimate.value) or disagree(part, estimate, level)
        ):
            is_sound = False
            doubts.append(
                f"the checkpoint's earlier estimate, {part._format(part.value)}, disagrees with "
                "the new one and is left out; unless the problem has changed since, one of the "
                "two is wrong"
            )
        if is_sound:
            estimate = _combined(estimate, part)
        used.append(is_sound)
    return Pooled(estimate, used, doubts)


class _Part(NamedTuple):
    replicates: float
    spread: Any  # the standard error or, where all replicates were equal, what stands for it
    is_flat: Any
    shape: ErrorShape


def _part(estimate: Estimate) -> _Part:
    shape = estimate._error_shape
    count = shape.dof + 1 if shape.limits is None else estimate.details.get("replicates", 0)
    is_flat = shape.unseen_below + shape.unseen_above > 0
    low, high = estimate.interval(0.95)
    reach = np.maximum(estimate.value - low, high - estimate.value)
    return _Part(max(count, 1e-9), np.where(is_flat, reach / 2, estimate.stderr), is_flat, shape)


def _share(a: _Part, b: _Part) -> Any:
    """The weight of b.

    Weights by the number of replicates are unbiased, and best if those have the same variance.
    Weights by estimated variances favour the part that has missed its large values. So the log
    of the ratio of the variances counts only for what lies beyond twice its own noise.
    """
    with np.errstate(all="ignore"):
        log_ratio = 2 * (elementary.log(b.spread) - elementary.log(a.spread))
    log_ratio = np.nan_to_num(log_ratio, posinf=1e3, neginf=-1e3) + elementary.log(
        b.replicates / a.replicates
    )
    noise = np.sqrt(sum(2 / max(p.replicates, 1) + 2 * p.shape.skewness**2 for p in (a, b)))
    excess = np.sign(log_ratio) * np.clip(np.abs(log_ratio) - 2 * noise, 0, 600)
    share = b.replicates / (b.replicates + a.replicates * elementary.exp(excess))
    return np.where(share < 1e-12, 0.0, np.where(share > 1 - 1e-12, 1.0, share))


def _combined(new: Estimate, old: Estimate) -> Estimate:
    parts = a, b = _part(new), _part(old)
    share = _share(a, b) if a.replicates >= 1 else np.ones(np.shape(new.value))  # else only a bound
    value = new.value * (1 - share) + old.value * share

    def weighted(of_new: Any, of_old: Any) -> list[Any]:
        return [w * np.where(w > 0, x, 0) for w, x in ((1 - share, of_new), (share, of_old))]

    def shaped(figures: Any) -> Any:
        return np.asarray(figures) if np.ndim(value) else float(figures)

    if a.shape.limits is not None:
        # Each side's half-widths add in squares.
        reaches = [np.abs(np.array(limits_of(e)) - e.value) for e in (new, old)]
        below, above = np.hypot(*weighted(*reaches))
        joint = from_limits(value, value - below, value + above, n=0, method="")
        stderr, shape = joint.stderr, joint._error_shape
        return dataclasses.replace(new, value=joint.value, stderr=stderr, _error_shape=shape)

    errors = weighted(a.spread, b.spread)
    stderr = np.hypot(*errors)
    with np.errstate(all="ignore"):
        shares = [np.nan_to_num(error / stderr) for error in errors]

    def skewness(*each: Any) -> Any:
        return shaped(sum(s * s * s * skew for s, skew in zip(shares, each, strict=True)))

    # Welch and Satterthwaite's degrees of freedom, for the output that has fewest.
    inverse = np.max(
        sum(s**4 / max(p.replicates - 1, 1) for s, p in zip(shares, parts, strict=True))
    )
    dof = 1 / inverse if inverse else math.inf
    shape = ErrorShape(dof, skewness(a.shape.skewness, b.shape.skewness), 0.0, 0.0)
    if any(p.shape.possible_skewness is not None for p in parts):
        readings = (p.shape.possible_skewness for p in parts)
        possible = skewness(*(0 if reading is None else reading for reading in readings))
        shape = dataclasses.replace(shape, possible_skewness=possible)
    if np.any(is_flat := a.is_flat & b.is_flat):
        # Neither has seen any spread: the bound of the longer part holds.
        longer = new if a.replicates >= b.replicates else old
        unseen = longer._error_shape
        below, above = (np.where(is_flat, x, 0) for x in (unseen.unseen_below, unseen.unseen_above))
        shape = dataclasses.replace(
            shape, dof=min(dof, unseen.dof), unseen_below=shaped(below), unseen_above=shaped(above)
        )
        stderr = np.where(is_flat, longer.stderr, stderr)
    shape = dataclasses.replace(shape, lowest=a.shape.lowest, highest=a.shape.highest)
    return dataclasses.replace(new, value=shaped(value), stderr=shaped(stderr), _error_shape=shape)
