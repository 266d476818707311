"""The mass matrix of `NUTS`, from the scatters of the draws and of their gradients.

Its inverse S solves ``S G S = X``, for the covariances X of the draws and G of the gradients. That
brings the whitened target closest to a standard normal in Fisher divergence. For a normal target it
is the covariance exactly, however little the chains have moved.
"""

import math

import numpy as np

from stocsim._core.mcmc.linalg import cholesky, orthogonalise, product
from stocsim._typing import Floats

_RIDGE = 1e-12  # on a diagonal of ones
_WORTHWHILE = 0.2  # the fall in the divergence that pays for a dense matrix


def scales(draws: Floats, gradients: Floats, floor: float) -> Floats:
    """The root of a diagonal S, from variances. It is NaN where the draws have none.

    The product of the two deviations is at least 1 on a smooth target. It is 0 along a straight
    slope or between hard walls, so it is raised to ``floor``.
    """
    with np.errstate(all="ignore"):
        found = np.sqrt(draws / np.maximum(np.sqrt(draws) * np.sqrt(gradients), floor))
    return np.where(found > 0, found, math.nan)


def dense_factor(
    draws: Floats, gradients: Floats, degrees: float, floor: float, only_if_better: bool
) -> Floats | None:
    """The lower Cholesky factor of S, from the lower triangles of the covariances."""
    k = len(draws)
    # Each divergence is a sum of products of deviations, and is at least k.
    diagonal = np.maximum(np.sqrt(draws.diagonal()) * np.sqrt(gradients.diagonal()), 1).sum()
    if degrees < 1.5 * k + 10 or (only_if_better and diagonal < k + _WORTHWHILE):
        return None
    left, right = _root(draws), _root(gradients)
    if left is None or right is None:
        return None
    # With these rows as diag(s) V', S is left V diag(1 / s) V' left'.
    rows = product(right.T, left)
    orthogonalise(rows, 1e-3)
    singular = np.sqrt((rows * rows).sum(axis=1))
    if not 0 < singular.min() <= singular.max() < math.inf:
        return None
    if only_if_better:
        # A dense fit also follows the noise, of which a normal target has none.
        dense = float(np.maximum(singular, 1).sum())
        noise = k * dense / degrees * min(1.0, 2 * (1 - k / dense))
        if diagonal - dense < _WORTHWHILE + noise:
            return None
    rows /= (singular * np.sqrt(np.maximum(singular, floor)))[:, None]
    return cholesky(np.zeros((k, k)), product(left, rows.T))


def divergence(factor: Floats, gradients: Floats) -> float:
    """What a fitted factor, or row of scales, leaves of the divergence: 0 for a normal target."""
    if len(factor) == 1:
        return float((factor * factor * gradients).sum()) - factor.shape[1]
    terms = product(factor, factor.T) * gradients  # of which only the lower triangle is filled
    return float(2 * terms.sum() - terms.trace()) - len(factor)


def _root(covariance: Floats) -> Floats | None:
    ridged = covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-280)
    return cholesky(ridged, np.empty((len(ridged), 0)))
