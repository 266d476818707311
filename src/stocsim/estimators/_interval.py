"""Confidence intervals for a mean of few, skewed or identical replicates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from stocsim._typing import Floats

Number = float | Floats  # one entry per output


@dataclass(frozen=True)
class ErrorShape:
    """What an interval needs besides the value and its standard error.

    Attributes
    ----------
    dof
        Degrees of freedom of the standard error; one less than the number of replicates.
    skewness
        Of the estimate itself: that of one replicate over the root of their number.
    unseen_below, unseen_above
        Non-zero where all replicates were equal: how far an unseen outcome is taken to lie.
    lowest, highest
        Known limits of the quantity, such as 0 and 1 for a probability.
    possible_skewness
        A second reading of the skewness, too noisy to rely on. It can only widen the interval.
    limits
        Replaces all the above where the interval comes from inverting a test. Its three rows are
        normal quantiles from 0 up, and the low and high limits at each. With several outputs it
        has a last axis for them.
    """

    dof: float = math.inf
    skewness: Number = 0.0
    unseen_below: Number = 0.0
    unseen_above: Number = 0.0
    lowest: float = -math.inf
    highest: float = math.inf
    possible_skewness: Number | None = None
    limits: Floats | None = None

    def interval(self, value: Number, stderr: Number, confidence: float) -> tuple[Number, Number]:
        tail = (1 - confidence) / 2
        if self.limits is not None:
            z, (deviations, lows, highs) = -special.ndtri(tail), self.limits
            if deviations.ndim == 1:
                return _between(z, deviations, lows), _between(z, deviations, highs)
            ends = [[_between(z, deviations[:, 0], one) for one in end.T] for end in (lows, highs)]
            return np.array(ends[0]), np.array(ends[1])
        t = -special.stdtrit(max(self.dof, 1), tail)
        # The Clopper-Pearson limit on the chance of an outcome that no replicate showed.
        chance = -math.expm1(math.log(tail) / (self.dof + 1)) if self.dof >= 0 else 1.0
        unseen = self.unseen_below + self.unseen_above > 0
        down, up = _inverse_of_hall(t, self.skewness), -_inverse_of_hall(-t, self.skewness)
        if self.possible_skewness is not None:
            down = np.maximum(down, _inverse_of_hall(t, self.possible_skewness))
            up = np.maximum(up, -_inverse_of_hall(-t, self.possible_skewness))
        with np.errstate(over="ignore"):
            below = np.where(unseen, chance * self.unseen_below, stderr * down)
            above = np.where(unseen, chance * self.unseen_above, stderr * up)
            low = np.maximum(value - np.maximum(below, 0), self.lowest)
            high = np.minimum(value + np.maximum(above, 0), self.highest)
        return low, high


def _between(z: float, deviations: Floats, limits: Floats) -> float:
    k = int(np.searchsorted(deviations, z - 1e-3))
    if k == len(limits):
        raise ValueError("confidence must be at most 0.999999 for this kind of estimate")
    if k == 0 or z >= deviations[k] or np.isinf(limits[k]):
        return float(limits[k])
    return float(np.interp(z, deviations[k - 1 : k + 1], limits[k - 1 : k + 1]))


def _inverse_of_hall(t: float, skewness: Number) -> Floats:
    # Hall (JRSS B 54, 1992): with a = skewness / 6 and T the studentised mean,
    # T + 2a T^2 + 4a^2 T^3 / 3 + a is monotone and free of first-order skew. This is its
    # inverse ((1 + 6a (t - a))^(1/3) - 1) / 2a, in a form that holds at a = 0.
    a = np.divide(skewness, 6)
    root = np.cbrt(1 + 6 * a * (t - a))
    return 3 * (t - a) / (root * root + root + 1)
