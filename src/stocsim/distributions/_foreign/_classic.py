"""SciPy's ``rv_continuous`` and ``rv_discrete``."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import special

from stocsim._core import elementary
from stocsim._core.variates.sampler import Sampler
from stocsim._typing import Floats
from stocsim.distributions._base import REACH_OF_TAILS, TINY, BaseLaw
from stocsim.distributions._fast_paths import classic_recipe, scipy_class
from stocsim.distributions._foreign._functions import Given
from stocsim.distributions._foreign._univariate import Univariate
from stocsim.distributions._quantile_table import Quantile, QuantileTable
from stocsim.distributions._roots import LARGEST
from stocsim.generator import Generator

# Of the laws with a compiled sampler, those whose functions in SciPy lose a far tail.
_DOUBTED = {"beta", "f", "standard_t", "pareto", "standard_cauchy"}
# Each value of these densities is a quadrature, so a table would take minutes. SciPy's stable
# cdf is 1 from a few hundred on.
_TOO_SLOW = {"levy_stable_gen": 3.0, "studentized_range_gen": 6.0}
# Of the same, those whose quantiles SciPy has to search for.
_SEARCHED = {"beta", "chisquare", "f", "gamma", "standard_t"}
_SEARCHED |= {"binomial", "negative_binomial", "poisson"}
_NO_TABLE = {"ksone_gen", "kstwo_gen"}  # a quantile takes milliseconds
# Their tables take a tenth of a second or more, which their own samplers would seldom repay.
_OWN_SAMPLER = {
    f"{name}_gen"
    for name in ["invgauss", "landau", "ncf", "nct", "ncx2", "rice", "skewnorm", "wald"]
}
_MOST_TABLES = 256  # kept for later calls, and for the coordinates of one law
_FORMULAS = {"_cdf": "cdf", "_sf": "sf", "_ppf": "icdf"}


class ClassicLaw(Univariate):
    """One with scalar parameters."""

    def __init__(
        self, family: Any, shapes: Any, loc: float, scale: float, name: str, siblings: int = 1
    ) -> None:
        self.family, self.shapes, self.name = family, tuple(shapes), name
        self.loc, self.scale = float(true_location(family, shapes, loc, scale)), scale
        self.discrete = hasattr(family, "pmf")
        self.recipe = classic_recipe(family, shapes, loc, scale, name)
        self.siblings = siblings
        if self.recipe and self.recipe.method not in _DOUBTED and self.recipe.scale > 0:
            self._known_reach = REACH_OF_TAILS
        elif scipy_class(family) in _TOO_SLOW:
            self._known_reach = _TOO_SLOW[scipy_class(family) or ""]
        self._has_table = siblings <= _MOST_TABLES and self._gains_from_table()

    def _gains_from_table(self) -> bool:
        if self.recipe:
            return self.recipe.method in _SEARCHED
        kind = scipy_class(self.family) or ""
        is_plain = kind.endswith("_gen") and kind not in _NO_TABLE and not self.discrete
        return is_plain and self._overrides("_ppf")

    @functools.cached_property
    def _quantile(self) -> Quantile:
        if not self._has_table:
            return self.tails.quantile
        family, shapes = self.family, tuple(map(float, self.shapes))
        slot = _slot(scipy_class(family), family.a, family.b, shapes)
        if not slot:
            slot.append(super()._quantile)
        return slot[0]

    @functools.cached_property
    def _is_inverted(self) -> bool:
        """Whether it is drawn through its quantiles, rather than by SciPy's own sampler."""
        if self._outgrows_counts or not self._overrides("_rvs"):
            return True
        if scipy_class(self.family) in _OWN_SAMPLER:
            return False
        return isinstance(self._quantile, QuantileTable) and self._quantile.covers()

    def _given(self) -> Given:
        family, shapes = self.family, self.shapes
        if scipy_class(family) == "vonmises_gen":  # whose own support is the whole line
            from scipy import stats

            family = stats.vonmises_line

        def bound(method: str) -> Any:
            return lambda x: getattr(family, method)(x, *shapes)

        low, high = map(float, family.support(*shapes))
        formulas = frozenset(ours for own, ours in _FORMULAS.items() if self._overrides(own))
        given = Given(
            *map(bound, ["logpmf" if self.discrete else "logpdf", "cdf", "sf", "ppf", "isf"]),
            ends=(low, high), formulas=formulas,
        )  # type: ignore[misc]  # fmt: skip
        if scipy_class(family) == "zipf_gen":
            above = functools.partial(_zipf_sf, float(shapes[0]))
            return given._replace(
                logpdf=functools.partial(_zipf_logpmf, float(shapes[0])),
                sf=above,
                cdf=lambda k: 1 - above(k),
                formulas=frozenset({"cdf", "sf"}),
            )
        return given

    def _overrides(self, method: str) -> bool:
        generic = ("rv_continuous", "rv_discrete", "rv_generic")
        own = [base for base in type(self.family).__mro__ if base.__name__ not in generic]
        return any(method in vars(base) or method[1:] in vars(base) for base in own)

    def _make_sampler(self) -> Sampler:
        return self.recipe.sampler(self.siblings) if self.recipe else super()._make_sampler()

    def _draw(self, m: int, rng: Generator) -> Floats:
        return BaseLaw._draw(self, m, rng) if self.recipe else super()._draw(m, rng)

    def _variates(self, m: int, rng: Generator) -> Any:
        if self._outgrows_counts and scipy_class(self.family) == "zipf_gen":
            return _zipf(float(self.shapes[0]), m, rng)
        if self._is_inverted:
            return self._by_inversion(m, rng)
        return self.family.rvs(*self.shapes, size=m, random_state=rng)


@functools.lru_cache(maxsize=_MOST_TABLES)
def _slot(*standard_law: Hashable) -> list[Quantile]:
    """For the table that all shifts and scales of a law share."""
    return []


def true_location(family: Any, shapes: Any, loc: Any, scale: Any) -> Any:
    """That of ``location + scale * Z``. Only a stable law of index 1 moves with its scale."""
    if scipy_class(family) != "levy_stable_gen" or family.parameterization != "S1":
        return loc
    alpha, beta = shapes
    return loc + np.where(np.equal(alpha, 1), 2 * beta * scale * elementary.log(scale) / math.pi, 0)


def poisson_binomial_masses(chances: Floats) -> tuple[int, Floats]:
    """The least count whose mass does not underflow, and the masses from there on."""
    first, masses = 0, np.ones(1)
    for p in chances:
        masses = np.append(masses * (1 - p), 0) + np.append(0, masses * p)
        start = int(masses[0] < 1e-320)
        first, masses = first + start, masses[start : len(masses) - int(masses[-1] < 1e-320)]
    return first, masses


def _zipf_sf(power: float, k: Floats) -> Floats:
    return np.where(k < np.inf, special.zeta(power, np.maximum(k, 0) + 1), 0) / special.zeta(power)


def _zipf_logpmf(power: float, k: Floats) -> Floats:
    logs = -power * elementary.log(np.maximum(k, 1)) - elementary.log(special.zeta(power))
    return np.where((k >= 1) & (k == np.floor(k)), logs, -np.inf)


def _zipf(power: float, m: int, rng: Generator) -> Floats:
    """As floats, which hold counts that an int64 does not. Beyond them all is the largest.

    The integer part of a Pareto variate has the mass ``k^-s - (k + 1)^-s``, for s one less than
    the power. The ratio of the wanted mass to that is greatest at 1, which gives the test.
    """
    s, parts, missing = power - 1, [np.empty(0)], m

    def ratio(k: Any) -> Floats:
        return -1 / (k * special.expm1(-s * special.log1p(1 / k)))

    while missing:
        k = np.floor(np.minimum(elementary.exp(rng.standard_exponential(missing) / s), LARGEST))
        parts.append(k[rng.random(missing) * ratio(1.0) <= ratio(np.minimum(k, 1 / TINY**0.5))])
        missing -= len(parts[-1])
    return np.concatenate(parts)
