"""Another library's law of numbers, as a `BaseLaw`."""

import functools
from typing import Any

import numpy as np

from stocsim._typing import Floats
from stocsim.distributions._base import ALMOST_ONE, TINY, BaseLaw, check_draws
from stocsim.distributions._foreign._functions import Given
from stocsim.distributions._foreign._integer_tails import IntegerTails
from stocsim.distributions._foreign._real_tails import RealTails
from stocsim.distributions._quantile_table import Quantile, QuantileTable, StepTable
from stocsim.generator import Generator

_LARGEST_COUNT = 2.0**62  # libraries draw counts as int64


class Univariate(BaseLaw):
    """``loc + scale * Z``, where a subclass gives the functions and the variates of Z.

    The shift is made here, so that draws, quantiles and chances are all of one law. If the law
    is ``discrete``, Z is an integer.
    """

    shape = ()
    name: str
    discrete = False
    loc, scale = 0.0, 1.0
    _known_reach = 0.0  # of its own functions, which then are not examined

    def _given(self) -> Given:
        raise NotImplementedError

    def _variates(self, m: int, rng: Generator) -> Any:
        """Of Z."""
        return self._by_inversion(m, rng)

    @functools.cached_property
    def tails(self) -> RealTails | IntegerTails:
        given = self._given()
        return IntegerTails(given) if self.discrete else RealTails(given, self._known_reach)

    @functools.cached_property
    def _quantile(self) -> Quantile:
        """Of Z."""
        tails = self.tails
        if not self._has_table:
            return tails.quantile
        if self.discrete:
            return StepTable.of(tails.quantile, tails.given.cdf)
        return QuantileTable(tails.quantile)

    @property
    def ends(self) -> Floats:
        return self._moved(np.array(self.tails.given.ends))

    def logpdf(self, x: Floats) -> Floats:
        logs = np.asarray(self.tails.logpdf(self._standard(x)), np.float64)
        return (logs if self.scale == 1 else logs - np.log(self.scale)).reshape(np.shape(x))

    def cdf(self, x: Floats) -> Floats:
        return self.tails.chance(self._standard(x), -1).reshape(np.shape(x))

    def sf(self, x: Floats) -> Floats:
        return self.tails.chance(self._standard(x), 1).reshape(np.shape(x))

    def icdf(self, u: Floats) -> Floats:
        return self._moved(self._quantile(np.ravel(u), -1)).reshape(np.shape(u))

    def isf(self, u: Floats) -> Floats:
        return self._moved(self._quantile(np.ravel(u), 1)).reshape(np.shape(u))

    @property
    def _normal_reach(self) -> float:
        return self._known_reach or self.tails.reach

    def _moved(self, z: Floats) -> Floats:
        return z if (self.loc, self.scale) == (0, 1) else z * self.scale + self.loc

    def _standard(self, x: Floats) -> Floats:
        x = np.asarray(x, np.float64).ravel()
        z = x if (self.loc, self.scale) == (0, 1) else (x - self.loc) / self.scale
        if not (self.discrete and self.loc):
            return z
        # An atom is the rounded sum of loc and an integer, which subtraction need not undo.
        k = np.rint(z)
        atom = k + self.loc
        return np.where(atom == x, k, np.where(atom < x, k + 0.5, k - 0.5))

    def _by_inversion(self, m: int, rng: Generator) -> Floats:
        u = rng.uniform(size=m)
        return self._quantile(np.clip(u, TINY, ALMOST_ONE, out=u), -1)

    @functools.cached_property
    def _outgrows_counts(self) -> bool:
        tails = self.tails
        if not isinstance(tails, IntegerTails) or tails.given.ends[1] < _LARGEST_COUNT:
            return False
        return bool(tails.table and tails.table.beyond(np.array([_LARGEST_COUNT]), 1)[0] > 1e-9)

    def _draw(self, m: int, rng: Generator) -> Floats:
        return self._moved(check_draws(self._variates(m, rng), m, (), self.name))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: state[name] for name in state if name not in ("tails", "_quantile")}
