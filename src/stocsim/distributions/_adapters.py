"""`as_law`: SciPy distributions, lists and users' objects, brought to one form."""

import copyreg
import math
import sys
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._core.sampler import KernelSampler, PythonSampler, Sampler
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, check_dimension, check_draws
from stocsim.distributions._fast_paths import classic_recipe, foreign_sampler, scipy_class
from stocsim.distributions._independent import Product
from stocsim.generator import Generator, default_rng

_SYNONYMS = {"logpdf": ("logpdf", "logpmf"), "sf": ("sf", "ccdf"), "isf": ("isf", "iccdf")}


def as_law(law: Any, name: str = "law") -> BaseLaw:
    """Check a user's law. ``name`` is the argument it came in, for error messages."""
    if isinstance(law, BaseLaw):
        return law
    if isinstance(law, list | tuple):
        check_dimension(len(law), name)
        adapted: dict[int, BaseLaw] = {}
        for i, part in enumerate(law):
            if id(part) not in adapted:
                adapted[id(part)] = as_law(part, f"{name}[{i}]")
        return Product([adapted[id(part)] for part in law], name)
    if hasattr(law, "freeze") and hasattr(law, "rvs"):
        if law.numargs:
            raise TypeError(f"{name} needs its parameters: write stats.{law.name}({law.shapes})")
        law = law.freeze()
    if hasattr(law, "dist") and hasattr(law, "rvs"):
        return _from_frozen(law, name)
    is_data = hasattr(law, "__array__")  # pandas objects have an unrelated sample method
    if not (is_data or isinstance(law, type)) and (hasattr(law, "rvs") or hasattr(law, "sample")):
        return _Foreign(law, name)
    raise TypeError(
        f"{name} must be a SciPy distribution, a list of laws, or an object with a method "
        f"sample(size, rng=); got {law!r}"
    )


def _from_frozen(law: Any, name: str) -> BaseLaw:
    shapes, loc, scale = law.dist._parse_args(*law.args, **law.kwds)
    with np.errstate(invalid="ignore"):
        valid = ~np.isnan(law.support()[0]) & np.isfinite(loc) & np.isfinite(scale)
    if not np.all(valid):
        raise ValueError(
            f"{name} has invalid parameters for stats.{law.dist.name}: {law.args} {law.kwds}"
        )
    if np.ndim(valid) == 0:
        return _Classic(law.dist, shapes, float(loc), float(scale), name)
    if np.ndim(valid) > 1:
        raise ValueError(
            f"{name} has parameters of shape {np.shape(valid)}; at most 1-D is allowed"
        )
    check_dimension(np.size(valid), name)
    rows = np.broadcast(*shapes, loc, scale)
    return Product(
        [_Classic(law.dist, r[:-2], float(r[-2]), float(r[-1]), name, rows.size) for r in rows]
    )


class Standard(BaseLaw):
    """``loc + scale * X`` for a family with a compiled sampler, without importing SciPy's."""

    shape = ()

    def __init__(self, family: str, loc: float = 0.0, scale: float = 1.0) -> None:
        self.family, self.loc, self.scale = family, loc, scale

    def logpdf(self, x: Floats) -> Floats:
        z = self._standardise(x)
        if self.family == "normal":
            standard = -0.5 * (z * z + math.log(2 * math.pi))
        elif self.family == "exponential":
            standard = np.where(z < 0, -np.inf, -z)
        else:  # in the units of x, so that rounding leaves every draw inside
            standard = np.where((z < 0) | (np.asarray(x) > self.loc + self.scale), -np.inf, 0.0)
        return standard - math.log(self.scale)

    def cdf(self, x: Floats) -> Floats:
        z = self._standardise(x)
        if self.family == "normal":
            return _special().ndtr(z)
        return np.clip(z, 0, 1) if self.family == "uniform" else -np.expm1(-np.maximum(z, 0))

    def sf(self, x: Floats) -> Floats:
        z = self._standardise(x)
        if self.family == "normal":
            return _special().ndtr(-z)
        return np.clip(1 - z, 0, 1) if self.family == "uniform" else np.exp(-np.maximum(z, 0))

    def icdf(self, u: Floats) -> Floats:
        z = np.asarray(u, np.float64)
        if self.family == "normal":
            z = _special().ndtri(z)
        elif self.family == "exponential":
            with np.errstate(divide="ignore"):
                z = -np.log1p(-z)
        return self.loc + self.scale * z

    def isf(self, u: Floats) -> Floats:
        u = np.asarray(u, np.float64)
        if self.family == "normal":
            z = -_special().ndtri(u)
        else:
            z = 1 - u if self.family == "uniform" else -elementary.log(u)
        return self.loc + self.scale * z

    def _standardise(self, x: Floats) -> Floats:
        return (np.asarray(x, np.float64) - self.loc) / self.scale

    def _make_sampler(self) -> Sampler:
        return KernelSampler(self.family, self.loc, self.scale)


def _special() -> Any:
    from scipy import special

    return special


class _Classic(BaseLaw):
    """An ``rv_continuous`` or ``rv_discrete`` with scalar parameters."""

    shape = ()

    def __init__(
        self, family: Any, shapes: Any, loc: float, scale: float, name: str, siblings: int = 1
    ) -> None:
        self.family, self.loc, self.scale, self.name = family, loc, scale, name
        self.discrete = hasattr(family, "pmf")
        self.args = (*shapes, loc) if self.discrete else (*shapes, loc, scale)
        self.recipe = classic_recipe(family, shapes, loc, scale, name)
        self.siblings = siblings

    def logpdf(self, x: Floats) -> Floats:
        return (self.family.logpmf if self.discrete else self.family.logpdf)(x, *self.args)

    def icdf(self, u: Floats) -> Floats:
        return self.family.ppf(u, *self.args)

    def isf(self, u: Floats) -> Floats:
        return self.family.isf(u, *self.args)

    def cdf(self, x: Floats) -> Floats:
        return self.family.cdf(x, *self.args)

    def sf(self, x: Floats) -> Floats:
        return self.family.sf(x, *self.args)

    def _make_sampler(self) -> Sampler:
        return self.recipe.sampler(self.siblings) if self.recipe else super()._make_sampler()

    def _draw(self, m: int, rng: Generator) -> Floats:
        if self.recipe is not None:
            return super()._draw(m, rng)
        return check_draws(self.family.rvs(*self.args, size=m, random_state=rng), m, (), self.name)


def _keep_normals_through_pickling() -> None:
    """A ``scipy.stats.Normal`` is unpickled by its ``__new__`` without arguments, which in SciPy
    1.17 returns a standard normal. Another process would silently draw from the wrong law."""
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    if normal is not None and normal not in copyreg.dispatch_table:
        copyreg.pickle(normal, lambda law: (object.__new__, (type(law),), vars(law)))


class _Foreign(BaseLaw):
    """A multivariate or new-style SciPy distribution, or the user's own law."""

    def __init__(self, law: Any, name: str) -> None:
        self.law, self.name = law, name
        _keep_normals_through_pickling()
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

    def _by_point(self, method: str, x: Floats) -> Floats:
        """One row a point. A law with array parameters gives a column for each coordinate."""
        if len(x) == 0:
            return np.empty((0, 1))
        return np.asarray(self._method(method)(x), np.float64).reshape(len(x), -1)

    def _method(self, method: str) -> Any:
        names = _SYNONYMS.get(method, (method,))
        # SciPy's new-style discrete laws have a logpdf too, which is infinite on their support.
        if any(base.__name__ == "DiscreteDistribution" for base in type(self.law).__mro__):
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

    def _call(self, m: int, rng: Generator) -> Any:
        if hasattr(self.law, "sample"):
            return self.law.sample(m, rng=rng)
        return self.law.rvs(size=m, random_state=rng)
