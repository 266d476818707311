"""Estimates whose intervals come from inverting a test, and can be far from symmetric."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._interval import ErrorShape

# The normal quantiles at which limits are computed; the last is a confidence of 1 - 6e-7.
DEVIATIONS = np.array([0.6, 1.2, 1.645, 1.96, 2.576, 3.3, 5.0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _CurveEstimate(Estimate):
    """``_limits`` has three rows: normal quantiles from 0 up, and the low and high limits there.

    Pickles refer to this class by its name in `stocsim.rare`.
    """

    __module__ = "stocsim.rare"

    _limits: Floats

    def interval(self, confidence: float | None = None) -> tuple[float, float]:
        """The confidence interval ``(low, high)``."""
        level = _checks.fraction(
            self.confidence if confidence is None else confidence, "confidence"
        )
        deviations, lows, highs = self._limits
        z = -special.ndtri((1 - level) / 2)
        return _between(z, deviations, lows), _between(z, deviations, highs)


def _between(z: float, deviations: Floats, limits: Floats) -> float:
    k = int(np.searchsorted(deviations, z - 1e-3))
    if k == len(limits):
        raise ValueError("confidence must be at most 0.999999 for this kind of estimate")
    if k == 0 or z >= deviations[k] or np.isinf(limits[k]):
        return float(limits[k])
    return float(np.interp(z, deviations[k - 1 : k + 1], limits[k - 1 : k + 1]))


def from_limits(value: float, lows: Floats, highs: Floats, **fields: Any) -> Estimate:
    """From the limits at DEVIATIONS. The standard error is read from the innermost ones."""
    lows = np.minimum.accumulate(np.r_[value, lows])
    highs = np.maximum.accumulate(np.r_[value, highs])
    stderr = float(highs[2] / 2 - lows[2] / 2) / float(DEVIATIONS[1])
    limits = np.array([np.r_[0, DEVIATIONS], lows, highs])
    estimate = _CurveEstimate(value=float(value), stderr=stderr, _limits=limits, **fields)
    # Read back as a plain Estimate, as from JSON, it still has the interval at its own confidence.
    low, high = estimate.interval()
    shape = ErrorShape(
        dof=-1, unseen_below=estimate.value - low, unseen_above=high - estimate.value
    )
    return replace(estimate, _error_shape=shape)
