"""`as_law`: other libraries' distributions, lists and users' objects, brought to one form."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._formats import keep_scipy_parameters
from stocsim._labels import is_pandas, labels_of
from stocsim.distributions._adapted import ForeignLaw, ListedLaw, NewStyleLaw, is_new_style
from stocsim.distributions._base import BaseLaw, check_dimension
from stocsim.distributions._constructions._finite import Finite
from stocsim.distributions._constructions._kernel_density import (
    KernelDensity,
    KernelNumbers,
    is_kde,
)
from stocsim.distributions._covariance import MAX_DENSE_DIM
from stocsim.distributions._fast_paths import scipy_class
from stocsim.distributions._foreign._classic import ClassicLaw, poisson_binomial_masses
from stocsim.distributions._foreign._openturns import OpenTurnsLaw, OpenTurnsNumbers, is_openturns
from stocsim.distributions._foreign._student_vector import StudentVector
from stocsim.distributions._independent import Constant, Product, leaves


def as_law(law: Any, name: str = "law") -> BaseLaw:
    """Check a user's law. ``name`` is the argument it came in, for error messages."""
    if isinstance(law, BaseLaw):
        return law
    keep_scipy_parameters()
    if isinstance(law, list | tuple):
        check_dimension(len(law), name)
        return product_of(law, [f"{name}[{i}]" for i in range(len(law))], name)
    if isinstance(law, Mapping):
        raise TypeError(
            f"{name} cannot be a dict here, where nothing is given the coordinates by name; pass "
            "a list of the laws, or ss.distributions.Finite for values with their weights"
        )
    if hasattr(law, "freeze") and hasattr(law, "rvs"):
        if law.numargs:
            raise TypeError(f"{name} needs its parameters: write stats.{law.name}({law.shapes})")
        # Freezing would call the constructor again, without the arguments of a subclass.
        return _from_family(law, (), {}, name)
    if hasattr(law, "dist") and hasattr(law, "rvs"):
        return _from_family(law.dist, law.args, law.kwds, name)
    if is_kde(law):
        return (KernelNumbers if law.d == 1 else KernelDensity)(law, name)
    if is_openturns(law):
        return _from_openturns(law, name)
    if scipy_class(law) == "multivariate_t_frozen" and len(law.loc) <= MAX_DENSE_DIM:
        return StudentVector(law, name)
    if is_law(law):
        foreign = ForeignLaw(law, name)
        return NewStyleLaw(law, name) if is_new_style(law) and not foreign.shape else foreign
    if is_pandas(law):
        raise TypeError(
            f"{name} is a pandas object, not a law. Pass laws by name as a dict, a constant vector "
            "as an array, and data to draw from as ss.distributions.Empirical"
        )
    raise TypeError(
        f"{name} must be a SciPy distribution, a list of laws, or an object with a method "
        f"sample(size, rng=); got {law!r}"
    )


def as_part(value: Any, name: str) -> BaseLaw:
    """An entry of a list or a dict, where numbers are constants."""
    if isinstance(value, list | tuple):
        check_dimension(len(value), name)
        return Product(_parts(value, [f"{name}[{i}]" for i in range(len(value))]), name)
    if isinstance(value, numbers.Real | np.bool_ | np.ndarray):
        values = _checks.real_array(value, name, finite=False)
        check_dimension(values.size, name)
        constants = [Constant(number) for number in values.ravel().tolist()]
        return Product(constants, name) if values.ndim else constants[0]
    return as_law(value, name)


def product_of(values: Sequence[Any], names: Sequence[str], name: str) -> Product:
    product = Product(_parts(values, names), name)
    if all(isinstance(part, Constant) for part in leaves(product)):
        raise TypeError(
            f"{name} must hold at least one law, and has only numbers; to draw from data, use "
            "ss.distributions.Empirical"
        )
    return product


def _parts(values: Sequence[Any], names: Sequence[str]) -> list[BaseLaw]:
    """An object that is repeated is adapted once, so that its coordinates can share calls."""
    adapted: dict[int, BaseLaw] = {}
    for value, name in zip(values, names, strict=True):
        if id(value) not in adapted:
            adapted[id(value)] = as_part(value, name)
    return [adapted[id(value)] for value in values]


def is_law(value: Any) -> bool:
    """Whether it is one law, as against a list of them, data or a function."""
    is_data = hasattr(value, "__array__")  # pandas objects have an unrelated sample method
    can_draw = hasattr(value, "rvs") or hasattr(value, "sample")
    is_ours = can_draw and not (is_data or isinstance(value, type))
    return is_ours or is_kde(value) or is_openturns(value)


def _from_family(family: Any, args: Any, kwds: Any, name: str) -> BaseLaw:
    labelled = [labels for labels in map(labels_of, (*args, *kwds.values())) if labels]
    if len(set(labelled)) > 1:
        _checks.warn(
            f"the parameters of {name} have different labels, or the same in another order, and "
            "SciPy pairs them by position; align them first"
        )
    shapes, loc, scale = family._parse_args(*args, **kwds)
    with np.errstate(invalid="ignore"):
        valid = ~np.isnan(family.support(*args, **kwds)[0]) & np.isfinite(loc) & np.isfinite(scale)
    if not np.all(valid):
        raise ValueError(f"{name} has invalid parameters for stats.{family.name}: {args} {kwds}")
    if np.ndim(valid) > 1:
        raise ValueError(
            f"{name} has parameters of shape {np.shape(valid)}; at most 1-D is allowed"
        )
    if np.ndim(valid) == 0:
        return _scalar(family, shapes, float(loc), float(scale), name, 1)
    size = check_dimension(np.size(valid), name)
    rows = zip(*(np.broadcast_to(column, size) for column in (*shapes, loc, scale)), strict=True)
    return Product([_scalar(family, r[:-2], float(r[-2]), float(r[-1]), name, size) for r in rows])


def _scalar(family: Any, shapes: Any, loc: float, scale: float, name: str, size: int) -> BaseLaw:
    if scipy_class(family) == "poisson_binom_gen":  # whose own functions cost n^2 at each point
        first, masses = poisson_binomial_masses(np.array(shapes, np.float64))
        return Finite(np.arange(first, first + len(masses)) + loc, masses)
    if hasattr(family, "xk"):
        return ListedLaw(family, loc)
    return ClassicLaw(family, shapes, loc, scale, name, size)


def _from_openturns(law: Any, name: str) -> BaseLaw:
    if (dim := law.getDimension()) > 1:
        if not law.hasIndependentCopula():
            return OpenTurnsLaw(law, name)
        return Product([_from_openturns(law.getMarginal(j), name) for j in range(dim)], name)
    if law.isContinuous() or law.isIntegral():
        return OpenTurnsNumbers(law, name)
    if law.isDiscrete():
        return Finite(np.array(law.getSupport()).ravel(), np.array(law.getProbabilities()))
    return OpenTurnsLaw(law, name)
