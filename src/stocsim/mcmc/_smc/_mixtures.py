"""Fitting the mixture that guides the moves at one power of the likelihood."""

from collections.abc import Sequence

import numpy as np

from stocsim._core import elementary
from stocsim._core.mcmc.linalg import cholesky, invert_lower, product
from stocsim._typing import Floats
from stocsim.mcmc._modes import Mode, log_volume
from stocsim.mcmc._smc._moves import MixtureDensity, NormalMixture

_WIDE, _PRIOR = 0.06, 0.02  # shares of the components that guard the tails
_OVERALL = 0.12  # the share of the one normal for all particles, beside those of the modes
_RIDGE = 1e-13


def fit_normal(points: Floats, weights: Floats) -> tuple[Floats, Floats | None]:
    """The mean, and the factor of the covariance unless it is singular."""
    weights = weights / weights.sum()
    centre = (points * weights).sum(axis=1)
    gaps = points - centre[:, None]
    cov = product(gaps * weights, gaps.T)
    return centre, cholesky(cov + np.diag(_RIDGE * cov.diagonal()), np.empty((len(cov), 0)))


def fit_mixture(
    points: Floats, weights: Floats, modes: Sequence[Mode], power: float, last_root: Floats
) -> NormalMixture:
    """The first component is the normal for all particles; ``last_root`` is the one before's."""
    dim = len(points)
    centre, factor = fit_normal(points, weights)
    root = last_root if factor is None else factor
    share = _OVERALL if modes else 1 - _WIDE - _PRIOR
    parts = [(share, centre, root), (_WIDE, centre, 2 * root), (_PRIOR, np.zeros(dim), np.eye(dim))]
    if modes:
        guess = tempered(modes, power)
        even = np.full(len(modes), 1 / len(modes))
        _, memberships = MixtureDensity(NormalMixture(even, guess.centres, guess.roots))(points)
        for c, own in enumerate(memberships * weights):
            centre, root, total = guess.centres[c], guess.roots[c], own.sum()
            if total > 1e-3 and total * total > (30 * dim + 50) * (own * own).sum():
                middle, factor = fit_normal(points, own)
                if factor is not None:
                    centre, root = middle, factor
            # A mode that the particles have lost must still be proposed.
            share = (1 - _OVERALL - _WIDE - _PRIOR) * (total + 1 / len(modes)) / 2
            parts.append((share, centre, root))
    shares, centres, roots = map(np.array, zip(*parts, strict=True))
    return NormalMixture(shares / shares.sum(), centres, roots)


def tempered(modes: Sequence[Mode], power: float) -> NormalMixture:
    """The modes at a lower power of the likelihood, if they and the prior are normal."""
    logs, centres, roots = [], [], []
    for mode in modes:
        dim = len(mode.centre)
        # In the mode's own scores, the precision is power I + (1 - power) L' L.
        inner = cholesky(
            power * np.eye(dim), np.ascontiguousarray(np.sqrt(1 - power) * mode.root.T)
        )
        factor = mode.root if inner is None else product(mode.root, invert_lower(inner).T)
        pull = (1 - power) * product(factor, product(factor.T, mode.centre[:, None]))
        centre, scores = mode.centre - pull[:, 0], product(invert_lower(mode.root), pull)
        root = cholesky(np.zeros((dim, dim)), factor)
        roots.append(mode.root if root is None else root)
        centres.append(centre)
        height = power * (mode.height - (scores * scores).sum() / 2)
        logs.append(height - (1 - power) * (centre * centre).sum() / 2 + log_volume(roots[-1]))
    shares = elementary.exp(np.maximum(np.array(logs) - max(logs), -600))
    return NormalMixture(shares / shares.sum(), np.array(centres), np.array(roots))
