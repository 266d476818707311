"""SciPy's ``multivariate_t``, with the map from uniforms that it lacks."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from stocsim._core import elementary
from stocsim._typing import Floats
from stocsim.distributions._adapted import ForeignLaw
from stocsim.distributions._base import ALMOST_ONE, REACH_OF_TAILS, TINY
from stocsim.distributions._covariance import Factor
from stocsim.distributions._quantile_table import QuantileTable

_POWER_TAIL = -60.0  # the log of a beta variate below which its quantile is a plain power
_LONGEST = 600.0  # the log of a length, so that sums of coordinates do not overflow


class StudentVector(ForeignLaw):
    """A normal vector keeps its direction, and its length goes to the same quantile of the
    Student vector's. Unlike the Rosenblatt map, that leaves a half-space in one piece."""

    def __init__(self, law: Any, name: str) -> None:
        super().__init__(law, name)
        self._lengths = QuantileTable(functools.partial(_length, self._width, float(law.df)))

    @functools.cached_property
    def _factor(self) -> Factor:
        lower = np.tril(self.law.shape)  # all that SciPy's density reads
        return Factor(lower + np.tril(lower, -1).T, f"the shape of {self.name}")

    def _supports(self, method: str) -> bool:
        return method == "icdf" or super()._supports(method)

    @property
    def _normal_reach(self) -> float:
        return REACH_OF_TAILS

    def icdf(self, u: Floats) -> Floats:
        return self._from_normals(special.ndtri(np.clip(u, TINY, ALMOST_ONE)))

    def _from_tails(self, below: Floats, above: Floats) -> Floats:
        tail = np.maximum(np.minimum(below, above), TINY)
        return self._from_normals(np.copysign(special.ndtri(tail), below - above))

    def _from_normals(self, z: Floats) -> Floats:
        rows, width = np.ascontiguousarray(z).reshape(len(z), self._width), self._width
        squares, lengths = np.maximum((rows * rows).sum(axis=1), TINY), np.empty(len(z))
        far = squares > width
        lengths[far] = self._lengths(np.maximum(special.chdtrc(width, squares[far]), TINY), 1)
        lengths[~far] = self._lengths(np.maximum(special.chdtr(width, squares[~far]), TINY), -1)
        x = self._factor.times(rows / np.sqrt(squares)[:, None] * lengths[:, None])
        return (x + self.law.loc).reshape(z.shape)


def _length(width: int, df: float, chance: Floats, sign: int) -> Floats:
    """The quantile of a standard Student vector's length. Its square over df is the odds of a
    beta variate, of which the smaller share is solved for."""
    a, b = (df / 2, width / 2) if sign > 0 else (width / 2, df / 2)
    log_share = (elementary.log(chance) + math.log(a) + special.betaln(a, b)) / a
    with np.errstate(all="ignore"):
        share = special.betaincinv(a, b, chance)
        rest = np.where(share < 0.5, 1 - share, special.betainccinv(b, a, chance))
        is_power = (log_share < _POWER_TAIL) | ~(share > 0)
        log_odds = np.where(is_power, log_share, elementary.log(share / rest))
    return math.sqrt(df) * elementary.exp(np.minimum(-sign * log_odds / 2, _LONGEST))
