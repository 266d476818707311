"""How many points a tolerance will take."""

import math

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim.estimators._estimate import Estimate
from stocsim.runtime._stopping import Goal


def sample_size(
    pilot: Estimate | None = None,
    *,
    std: float | None = None,
    mean: float | None = None,
    probability: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
) -> int:
    """The ``n`` at which the interval's half-width falls to ``max(atol, rtol * |mean|)``.

    It is ``(z * std / half_width)**2``, from the central limit theorem. Give one of ``pilot``,
    ``std`` and ``probability``.

    Parameters
    ----------
    pilot : Estimate
        A short run of the method to be used. Its error is taken to fall as ``1 / sqrt(n)``, which
        overstates the need of designs that do better. The most demanding output decides.
    std, mean : float
        The standard deviation of one value and, for ``rtol``, its mean.
    probability : float
        That of an event whose indicator is averaged.
    rtol, atol, confidence : float
        As for `expectation`; at least one tolerance is needed.

    Examples
    --------
    >>> import stocsim as ss
    >>> ss.estimators.sample_size(probability=0.5, atol=0.01)
    9604
    """
    if sum(given is not None for given in (pilot, std, probability)) != 1:
        raise ValueError("give exactly one of pilot, std and probability")
    if mean is not None and std is None:
        raise ValueError("mean goes only with std")
    if rtol is None and atol is None:
        raise ValueError("give rtol or atol")
    goal = Goal.of(None, rtol, atol, confidence, default_rtol=0)
    if pilot is not None:
        if not isinstance(pilot, Estimate):
            raise TypeError(f"pilot must be an Estimate, got {pilot!r}; for a number, write std=")
        if np.any((pilot.value == 0) & (pilot._error_shape.unseen_above > 0)):
            raise ValueError("pilot saw only zeros, which say nothing of the spread; run it longer")
        centre, spread = pilot.value, pilot.stderr * math.sqrt(pilot.n)
    elif probability is not None:
        centre = _checks.fraction(probability, "probability")
        spread = math.sqrt(centre * (1 - centre))
    else:
        spread = _checks.positive(std, "std")
        if mean is None and goal.rtol:
            raise ValueError("rtol is relative to the mean: give mean as well as std")
        centre = 0.0 if mean is None else _checks.real(mean, "mean")
    if not np.all(allowed := goal.allowed(centre)):
        raise ValueError("the mean is 0, which no rtol can reach: give atol")
    with np.errstate(over="ignore"):
        n = np.max((spread / allowed * special.ndtri((1 - goal.confidence) / 2)) ** 2)
    if not math.isfinite(n):
        raise OverflowError("the sample size is too large for a float; loosen the tolerance")
    return max(2, math.ceil(n))
