"""SciPy's new-style, multivariate and listed distributions and users' objects, as a `BaseLaw`."""

from typing import Any

import numpy as np

from stocsim._core.variates.sampler import PythonSampler, Sampler
from stocsim._typing import Floats
from stocsim.distributions._base import REACH_OF_TAILS, BaseLaw, check_dimension, check_draws
from stocsim.distributions._constructions._finite import Finite
from stocsim.distributions._fast_paths import foreign_sampler, scipy_class
from stocsim.distributions._foreign._classic import true_location
from stocsim.distributions._foreign._functions import Given
from stocsim.distributions._foreign._univariate import Univariate
from stocsim.generator import Generator, default_rng

_SYNONYMS = {"logpdf": ("logpdf", "logpmf"), "sf": ("sf", "ccdf"), "isf": ("isf", "iccdf")}
_FORMULAS = {"_cdf_formula": "cdf", "_ccdf_formula": "sf", "_icdf_formula": "icdf"}


def _derives(law: Any, *names: str) -> bool:
    return any(
        base.__name__ in names and base.__module__.startswith("scipy.")
        for base in type(law).__mro__
    )


def is_new_style(law: Any) -> bool:
    return _derives(law, "ContinuousDistribution", "DiscreteDistribution", "Mixture")


def frozen_variates(law: Any, m: int, rng: Generator) -> Any:
    """``law.rvs``, for parameters of any shape, without its rounding and wrapping after ``loc``."""
    if not hasattr(getattr(law, "dist", None), "_parse_args"):
        return law.rvs(size=m, random_state=rng)
    shapes, loc, scale = law.dist._parse_args(*law.args, **law.kwds)
    if scipy_class(law.dist) == "poisson_binom_gen":
        shapes = (np.stack(shapes, axis=-1),)
    standard = law.dist.rvs(*shapes, size=m, random_state=rng)
    return standard * np.asarray(scale, np.float64) + true_location(law.dist, shapes, loc, scale)


class NewStyleLaw(Univariate):
    """Such as ``stats.Normal(mu=1, sigma=2)``, with scalar parameters."""

    def __init__(self, law: Any, name: str) -> None:
        self.law, self.name = law, name
        self.discrete = _derives(law, "DiscreteDistribution")
        self._has_table = scipy_class(law) == "Mixture"
        if scipy_class(law) in ("Normal", "StandardNormal", "Uniform", "Logistic"):
            self._known_reach = REACH_OF_TAILS

    def _given(self) -> Given:
        law = self.law
        # A transform or a mixture hands each call on to the laws that it is made of.
        is_derived = _derives(law, "TransformedDistribution", "Mixture")
        formulas = {ours for own, ours in _FORMULAS.items() if is_derived or law._overrides(own)}
        low, high = map(float, law.support())
        logpdf = self._logpmf if self.discrete else law.logpdf
        return Given(
            logpdf, law.cdf, law.ccdf, law.icdf, law.iccdf, (low, high), frozenset(formulas)
        )

    def _logpmf(self, k: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(k == np.floor(k), self.law.logpmf(np.floor(k)), -np.inf)

    def _make_sampler(self) -> Sampler:
        return foreign_sampler(self.law, self.name) or super()._make_sampler()

    def _draw(self, m: int, rng: Generator) -> Floats:
        is_compiled = not isinstance(self._sampler, PythonSampler)
        return BaseLaw._draw(self, m, rng) if is_compiled else super()._draw(m, rng)

    def _variates(self, m: int, rng: Generator) -> Any:
        if self._outgrows_counts or (self.discrete and not self.law._overrides("_sample_formula")):
            return self._by_inversion(m, rng)
        return self.law.sample(m, rng=rng)


class ListedLaw(BaseLaw):
    """``rv_discrete(values=...)``, whose own upper tail is a complement."""

    shape, discrete = (), True

    def __init__(self, family: Any, loc: float) -> None:
        self.finite = Finite(family.xk + loc, family.pk)

    def logpdf(self, x: Floats) -> Floats:
        return self.finite.logpdf(x)

    def cdf(self, x: Floats) -> Floats:
        return self.finite.cdf(x)

    def sf(self, x: Floats) -> Floats:
        return self.finite.sf(x)

    def icdf(self, u: Floats) -> Floats:
        return self.finite.icdf(u)

    def isf(self, u: Floats) -> Floats:
        return self.finite.isf(u)

    def _draw(self, m: int, rng: Generator) -> Floats:
        return self.icdf(rng.uniform(size=m))


class ForeignLaw(BaseLaw):
    """A SciPy distribution of vectors, or the user's own law."""

    def __init__(self, law: Any, name: str) -> None:
        self.law, self.name = law, name
        probe = np.shape(self._call(2, default_rng(0)))
        if probe[:1] != (2,) or len(probe) > 2:
            raise ValueError(
                f"{name} must give numbers or vectors, of shape (size,) or (size, d); "
                f"for size 2 it gave shape {probe}"
            )
        self.shape = probe[1:]
        check_dimension(self._width, name)

    def logpdf(self, x: Floats) -> Floats:
        if scipy_class(self.law) == "dirichlet_frozen":  # which takes one column a point
            return np.reshape(self.law.logpdf(x.T), len(x))
        return self._by_point("logpdf", x).sum(axis=1)

    def cdf(self, x: Floats) -> Floats:
        return self._by_point("cdf", x).prod(axis=1)

    def sf(self, x: Floats) -> Floats:
        return self._by_point("sf", x).prod(axis=1)

    def icdf(self, u: Floats) -> Floats:
        return check_draws(self._method("icdf")(u), len(u), self.shape, f"{self.name}.icdf")

    def isf(self, u: Floats) -> Floats:
        return check_draws(self._method("isf")(u), len(u), self.shape, f"{self.name}.isf")

    def coordinates(self) -> list[BaseLaw] | None:
        """Of a new-style law with array parameters, which keep their far tails as laws apart."""
        law = self.law
        if not is_new_style(law) or _derives(law, "TransformedDistribution", "Mixture"):
            return None
        given = {key: np.broadcast_to(v, self.shape) for key, v in law._original_parameters.items()}
        rows = ({key: values[j] for key, values in given.items()} for j in range(self._width))
        return [NewStyleLaw(type(law)(**row), self.name) for row in rows]

    def _by_point(self, method: str, x: Floats) -> Floats:
        """One row a point. A law with array parameters gives a column for each coordinate."""
        if len(x) == 0:
            return np.empty((0, 1))
        return np.asarray(self._method(method)(x), np.float64).reshape(len(x), -1)

    def _method(self, method: str) -> Any:
        names = _SYNONYMS.get(method, (method,))
        # SciPy's new-style discrete laws have a logpdf too, which is infinite on their support.
        if _derives(self.law, "DiscreteDistribution"):
            names = names[::-1]
        return next((getattr(self.law, name) for name in names if hasattr(self.law, name)), None)

    def _supports(self, method: str) -> bool:
        return super()._supports(method) and self._method(method) is not None

    def _make_sampler(self) -> Sampler:
        return foreign_sampler(self.law, self.name) or super()._make_sampler()

    def _draw(self, m: int, rng: Generator) -> Floats:
        if not isinstance(self._sampler, PythonSampler):
            return super()._draw(m, rng)
        draws = self._call(m, rng)
        if m == 1 and np.size(draws) == self._width:  # SciPy squeezes a single draw
            draws = np.reshape(draws, (1, *self.shape))
        return check_draws(draws, m, self.shape, self.name)

    def _call(self, m: int, rng: np.random.Generator) -> Any:
        if hasattr(self.law, "sample"):
            return self.law.sample(m, rng=rng)
        return self.law.rvs(size=m, random_state=rng)
