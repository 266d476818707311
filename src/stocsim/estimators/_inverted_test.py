"""Estimates whose intervals come from inverting a test, and can be far from symmetric."""

from typing import Any

import numpy as np
from scipy import special

from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._interval import ErrorShape, Number

# The normal quantiles at which limits are computed; the last is a confidence of 1 - 6e-7.
DEVIATIONS = np.array([0.6, 1.2, 1.645, 1.96, 2.576, 3.3, 5.0])


def from_limits(value: Number, lows: Floats, highs: Floats, **fields: Any) -> Estimate:
    """From the limits at DEVIATIONS. The standard error is read from the innermost ones.

    With several outputs, the limits have a column for each.
    """
    lows = np.minimum.accumulate(np.concatenate([[value], lows]))
    highs = np.maximum.accumulate(np.concatenate([[value], highs]))
    with np.errstate(invalid="ignore"):
        stderr = np.where(np.isinf(value), np.inf, highs[2] / 2 - lows[2] / 2) / DEVIATIONS[1]
    limits = np.array([np.broadcast_to(np.r_[0, DEVIATIONS], lows.T.shape).T, lows, highs])
    shaped = np.array if np.ndim(value) else float
    estimate = Estimate(value=shaped(value), stderr=shaped(stderr), **fields)
    return with_error_shape(estimate, ErrorShape(limits=limits))


def limits_of(estimate: Estimate) -> tuple[Floats, Floats]:
    """The low and the high ones, at DEVIATIONS."""
    ends = np.array([estimate.interval(1 - 2 * special.ndtr(-z)) for z in DEVIATIONS])
    return ends[:, 0], ends[:, 1]


def with_limits(estimate: Estimate, lows: Floats, highs: Floats) -> Estimate:
    """The same value with another interval, and the standard error that goes with it."""
    other = from_limits(estimate.value, lows, highs, n=0, method="")
    return with_error_shape(estimate, error_shape(other), stderr=other.stderr)
