"""SciPy's laws from a mean and a spread, as engineering codes state them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim._core import elementary
from stocsim.distributions._base import Distribution
from stocsim.distributions._roots import first_reaching

_EULER = 0.5772156649015329
_SYNONYMS = {
    "normal": "norm",
    "lognormal": "lognorm",
    "gumbel": "gumbel_r",
    "weibull": "weibull_min",
    "frechet": "invweibull",
    "exponential": "expon",
}
# The mean and the deviation of each law without a shape, at loc 0 and scale 1.
_SHIFTED = {
    "norm": (0.0, 1.0),
    "uniform": (0.5, math.sqrt(1 / 12)),
    "gumbel_r": (_EULER, math.pi / math.sqrt(6)),
    "gumbel_l": (-_EULER, math.pi / math.sqrt(6)),
    "expon": (1.0, 1.0),
    "rayleigh": (math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2)),
    "logistic": (0.0, math.pi / math.sqrt(3)),
    "laplace": (0.0, math.sqrt(2)),
}
_LEAST_CV, _MOST_CV = 1e-8, 1e3  # of a law with a shape


def _lognormal(cv: float) -> tuple[float, float]:
    return math.sqrt(special.log1p(cv * cv)), math.sqrt(1 + cv * cv)


def _power_of_exponential(cv: float, sign: int) -> tuple[float, float]:
    """E^t has the moments Gamma(1 + k t): Weibull's law if t is positive, and Frechet's if not."""

    def log_ratio(size: Any) -> Any:
        t = sign * size
        series = sum(special.zeta(k) * (2**k - 2) / k * math.prod([-t] * k) for k in range(2, 10))
        return np.where(
            size < 0.01, series, special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t)
        )

    level = np.array([special.log1p(cv * cv)])
    size = float(first_reaching(log_ratio, level, 0.0, 50.0 if sign > 0 else 0.5)[0])
    return 1 / size, float(elementary.exp(special.gammaln(1 + sign * size)))


# For laws of positive numbers, from the cv: the shape, and the mean at scale 1.
_SHAPED: dict[str, Callable[[float], tuple[float, float]]] = {
    "lognorm": _lognormal,
    "gamma": lambda cv: (1 / (cv * cv), 1 / (cv * cv)),
    "invgamma": lambda cv: (2 + 1 / (cv * cv), 1 / (1 + 1 / (cv * cv))),
    "invgauss": lambda cv: (cv * cv, cv * cv),
    "weibull_min": lambda cv: _power_of_exponential(cv, 1),
    "invweibull": lambda cv: _power_of_exponential(cv, -1),
}


def from_moments(
    family: object, mean: float, cv: float | None = None, *, std: float | None = None
) -> Distribution:
    """The SciPy distribution of a family that has a given mean and coefficient of variation.

    Parameters
    ----------
    family : str or SciPy family
        "normal", "uniform", "gumbel" (of maxima), "gumbel_l" (of minima), "exponential",
        "rayleigh", "logistic" and "laplace" are shifted and scaled. "lognormal", "weibull",
        "frechet", "gamma", "invgamma" and "invgauss" start at 0, and need a positive mean.
        SciPy's names serve too, and so do its objects, such as ``stats.lognorm``.
    mean : float
    cv, std : float
        One of the two: the standard deviation over ``abs(mean)``, or the deviation itself.

    Examples
    --------
    >>> import stocsim as ss
    >>> strength = ss.distributions.from_moments("lognormal", 40, cv=0.1)
    >>> print(f"{strength.mean():.1f} {strength.std():.1f}")
    40.0 4.0
    """
    from scipy import stats

    name = family.lower() if isinstance(family, str) else str(getattr(family, "name", ""))
    name = _SYNONYMS.get(name, name)
    if name not in _SHIFTED | _SHAPED:
        plain = {theirs: ours for ours, theirs in _SYNONYMS.items()}
        names = ", ".join(repr(plain.get(key, key)) for key in _SHIFTED | _SHAPED)
        raise ValueError(f"family must be one of {names}, or SciPy's own; got {family!r:.100}")
    mean = _checks.real(mean, "mean")
    if (cv is None) == (std is None):
        raise TypeError("give either cv or std")
    if name in _SHAPED and mean <= 0:
        raise ValueError(f"mean must be positive for a {name} law, got {mean:g}")
    spread = _checks.positive(std, "std") if cv is None else _checks.positive(cv, "cv") * abs(mean)
    if not 0 < spread < math.inf:
        raise ValueError(f"cv gives a deviation of {spread:g} at mean={mean:g}; give std instead")
    make: Callable[..., Distribution] = getattr(stats, name)
    if name in _SHIFTED:
        centre, unit = _SHIFTED[name]
        return make(loc=mean - centre * spread / unit, scale=spread / unit)
    if not _LEAST_CV <= (ratio := spread / mean) <= _MOST_CV:
        given = "cv" if std is None else "std over mean"
        raise ValueError(f"{given} must be from 1e-8 to 1000 for a {name} law, got {ratio:g}")
    shape, centre = _SHAPED[name](ratio)
    return make(shape, scale=mean / centre)
