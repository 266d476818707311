"""Richardson's extrapolation to a time step of 0, from noisy and independent estimates."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.estimators._convergence import half_width
from stocsim.estimators._estimate import Estimate, error_shape

_SIGNIFICANT = 2.5  # standard errors, from which a bias is subtracted
_UNSEEN = 0.6  # the share of a lesser one, and of its noise, that counts as an error
# The share of a subtracted bias that may be wrong: with a third rung to vouch for the order, and
# without.
_DISTRUST, _BLIND_DISTRUST = 0.3, 1.0


class Rung(NamedTuple):
    """An estimate at one step, or its logarithm, with an entry for each output."""

    dt: float
    value: Floats
    error: Floats

    @classmethod
    def of(cls, dt: float, estimate: Estimate, *, as_log: bool) -> "Rung":
        shape = error_shape(estimate)
        is_flat = shape.unseen_below + shape.unseen_above > 0
        value = np.asarray(estimate.value)
        error = np.where(is_flat, half_width(estimate) / 2, estimate.stderr)
        return cls(dt, elementary.log(value), error / value) if as_log else cls(dt, value, error)


@dataclass(frozen=True)
class Correction:
    """On the scale of the rungs.

    Attributes
    ----------
    bias, bias_error
        Of the finer rung.
    removed
        The part of that which is subtracted.
    gain
        The factor by which the finer rung's own error enters the result.
    added
        The error from all else: the other rung's noise, and the bias that remains.
    remaining
        The latter alone.
    """

    bias: Floats
    bias_error: Floats
    removed: Floats
    gain: Floats
    added: Floats
    remaining: Floats

    @classmethod
    def between(
        cls, fine: Rung, coarse: Rung, order: float, is_vouched: bool, is_known: Any
    ) -> "Correction":
        """A bias that ``is_known`` from longer steps is subtracted however small it looks, since
        it looks smallest just when the finer rung errs in its direction."""
        weight = 1 / (_power(coarse.dt / fine.dt, order) - 1)
        bias = weight * (coarse.value - fine.value)
        noise = weight * _hypot(fine.error, coarse.error)
        is_seen = (np.abs(bias) > _SIGNIFICANT * noise) | is_known
        distrust = _DISTRUST if is_vouched else _BLIND_DISTRUST
        remaining = np.where(is_seen, distrust * np.abs(bias), _UNSEEN * _hypot(bias, noise))
        added = _hypot(remaining, is_seen * weight * coarse.error)
        return cls(bias, noise, bias * is_seen, 1 + weight * is_seen, added, remaining)

    def applied(self, estimate: Estimate, dt: float, *, as_log: bool) -> Estimate:
        def shaped(figures: Any) -> Any:
            return np.asarray(figures) if np.ndim(estimate.value) else float(figures)

        shape = error_shape(estimate)
        if as_log:
            factor = elementary.exp(-self.removed)
            value, stderr, unit = estimate.value * factor, estimate.stderr * factor, estimate.value
            added = self.added * value
        else:
            value, stderr, unit = estimate.value - self.removed, estimate.stderr, 1.0
            added = self.added
        details = estimate.details | {
            "dt": dt,
            "step_bias": shaped(
                estimate.value * (1 - elementary.exp(-self.bias)) if as_log else self.bias
            ),
            "step_bias_stderr": shaped(self.bias_error * unit),
        }
        # Equal replicates have a bound in place of an error, and keep it.
        is_flat = shape.unseen_below + shape.unseen_above > 0
        value = np.where(is_flat, estimate.value, np.clip(value, shape.lowest, shape.highest))
        stderr = np.where(is_flat, estimate.stderr, _hypot(self.gain * stderr, added))
        return dataclasses.replace(
            estimate, value=shaped(value), stderr=shaped(stderr), details=details
        )


def observed_order(rungs: list[Rung], nominal: float) -> float:
    """The order, lowered if three rungs show slower convergence. They go from fine to coarse."""
    for fine, middle, coarse in zip(rungs, rungs[1:], rungs[2:], strict=False):
        near, far = middle.value - fine.value, coarse.value - middle.value
        is_telling = np.abs(near) > _SIGNIFICANT * _hypot(fine.error, middle.error)
        if not is_telling.any():
            continue
        for order, lower in itertools.pairwise([o for o in (2, 1, 0.5) if o <= nominal]):
            least = math.sqrt(
                _growth(fine, middle, coarse, order) * _growth(fine, middle, coarse, lower)
            )
            noise = _hypot(coarse.error, _hypot((1 + least) * middle.error, least * fine.error))
            if not np.any(is_telling & (far * np.sign(near) < least * np.abs(near) - noise)):
                return order
        return 0.5
    return nominal


def _growth(fine: Rung, middle: Rung, coarse: Rung, order: float) -> float:
    """The ratio of the two differences, for a bias of this order."""
    a, b, c = (_power(rung.dt / fine.dt, order) for rung in (fine, middle, coarse))
    return (c - b) / (b - a)


def _power(ratio: float, order: float) -> float:
    return {0.5: math.sqrt(ratio), 1: ratio, 2: ratio * ratio}[order]


def _hypot(a: Floats, b: Floats) -> Floats:
    """With the same bits everywhere, unlike the C library's."""
    unit = np.maximum(np.maximum(np.abs(a), np.abs(b)), 1e-300)
    return np.asarray(unit * np.sqrt(np.square(a / unit) + np.square(b / unit)))
