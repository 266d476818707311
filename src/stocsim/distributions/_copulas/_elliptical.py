"""The Gaussian and Student copulas."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stocsim import _checks
from stocsim._core.variates import laws
from stocsim._labels import Labels, aligned_square, places, square_labels
from stocsim._typing import Floats
from stocsim.distributions._base import LawPart
from stocsim.distributions._construction import real_array
from stocsim.distributions._copulas._base import Copula, Tails, read_marginals
from stocsim.distributions._copulas._nataf import normal_correlations
from stocsim.distributions._copulas._numerics import softplus, tanh_sinh
from stocsim.distributions._copulas._orthants import bivariate, orthant_probability
from stocsim.distributions._copulas._student import (
    log_odds_from_tail,
    tail_from_log_odds,
    tail_series,
)
from stocsim.distributions._covariance import MAX_DENSE_DIM, Factor, square_matrix
from stocsim.distributions._roots import increasing_root
from stocsim.generator import Generator


def _unit_matrix(value: Any, dim: int | None, name: str) -> Floats:
    """A matrix of correlations of some kind, given whole or by its common off-diagonal entry."""
    dim = None if dim is None else _checks.count(dim, "dim", least=2, most=MAX_DENSE_DIM)
    if np.isscalar(value) or getattr(value, "ndim", None) == 0:
        matrix = np.full((dim or 2,) * 2, _checks.real(value, name))
        np.fill_diagonal(matrix, 1)
    else:
        matrix = square_matrix(aligned_square(value, None, name, strict=False), name).copy()
    if len(matrix) < 2 or dim not in (None, len(matrix)):
        raise ValueError(f"{name} must have {dim or 'at least 2'} rows, got {len(matrix)}")
    if (bad := np.abs(matrix.diagonal() - 1) > 1e-6).any():
        i = bad.argmax()
        raise ValueError(f"{name} must have 1 on its diagonal, but has {matrix[i, i]} in row {i}")
    np.fill_diagonal(matrix, 1)
    if np.abs(matrix).max() > 1 + 1e-8:
        raise ValueError(f"{name} must lie in [-1, 1], got {matrix.flat[np.abs(matrix).argmax()]}")
    if (bad := np.abs(matrix - matrix.T) > 1e-8).any():
        i, j = np.argwhere(bad)[0]
        raise ValueError(f"{name} must be symmetric, but differs at [{i}, {j}] and [{j}, {i}]")
    return np.clip(matrix, -1, 1)


def _exact_ends(converted: Floats, original: Floats) -> Floats:
    """Every measure of correlation agrees at -1, 0 and 1, whatever rounding says."""
    return np.where(original == np.rint(original), original, converted)


class _Elliptical(Copula):
    def _correlate(self, corr: Any, dim: int | None) -> None:
        self.corr = real_array(_unit_matrix(corr, dim, "corr"), "corr", 2)
        self.dim, self.shape = len(self.corr), self.corr.shape[:1]
        self._factor, self._labels = Factor(self.corr, "corr"), square_labels(corr)
        if not self._factor.regular:
            self._defined -= {"logpdf"}

    @classmethod
    def _implied(cls, name: str, given: Any, corr: Floats, *rest: float) -> Self:
        try:
            copula = cls(corr, *rest)  # type: ignore[call-arg]
        except ValueError as error:
            raise ValueError(f"no {cls.__name__} copula has this {name}: {error}") from None
        copula._labels = square_labels(given)
        return copula

    def _in_order(self, labels: Labels) -> Self:
        order = places(self._labels or (), labels)
        copula = copy.copy(self)
        copula._correlate(self.corr[np.ix_(order, order)], None)
        copula._arguments = self._arguments | {"corr": copula.corr}
        copula._labels = labels
        return copula

    @property
    def tau(self) -> Floats:
        """The matrix of Kendall's tau."""
        return _exact_ends(2 / np.pi * np.arcsin(self.corr), self.corr)


class Gaussian(_Elliptical):
    """The copula of a normal vector.

    Parameters
    ----------
    corr : float or array_like
        A correlation matrix, which may be singular, or the correlation of every pair.
    dim : int, optional
        From 2, the default for a single correlation, to 2,000.

    Notes
    -----
    ``cdf`` is accurate to about 1e-12 in two dimensions. In more it is a quasi-Monte Carlo sum on
    fixed points, with an error of about 1e-4 or less.

    Examples
    --------
    >>> import stocsim as ss
    >>> ss.distributions.Gaussian(0.5).cdf([0.5, 0.5]).round(12)
    np.float64(0.333333333333)
    """

    def __init__(self, corr: ArrayLike, dim: int | None = None) -> None:
        self._correlate(corr, dim)
        self._arguments = {"corr": self.corr}

    @classmethod
    def from_tau(cls, tau: ArrayLike, dim: int | None = None) -> Self:
        """From Kendall's tau: a matrix, or the value for every pair."""
        return cls._implied("tau", tau, np.sin(np.pi / 2 * _unit_matrix(tau, dim, "tau")))

    @classmethod
    def from_rho(cls, rho: ArrayLike, dim: int | None = None) -> Self:
        """From Spearman's rho: a matrix, or the value for every pair."""
        unit = _unit_matrix(rho, dim, "rho")
        return cls._implied("rho", rho, _exact_ends(2 * np.sin(np.pi / 6 * unit), unit))

    @classmethod
    def from_pearson(
        cls, corr: ArrayLike, marginals: Sequence[LawPart] | Mapping[str, LawPart]
    ) -> Self:
        """The copula under which these marginals have these Pearson correlations, to about 1e-5.

        This is Nataf's model. ``corr`` is a matrix, or the value for every pair, and
        ``marginals`` are as for `Joint`. A correlation that two marginals cannot have is refused.

        Examples
        --------
        >>> import stocsim as ss
        >>> from scipy import stats
        >>> marginals = [stats.lognorm(1), stats.lognorm(1)]
        >>> print(f"{ss.distributions.Gaussian.from_pearson(0.5, marginals).corr[0, 1]:.4f}")
        0.6201
        """
        labels, laws = read_marginals(marginals)
        if len(laws) < 2:
            raise ValueError("marginals must hold at least 2 laws")
        corr = aligned_square(corr, labels, "corr", "marginals")
        wanted = _unit_matrix(corr, len(laws), "corr")
        normal = normal_correlations(wanted, laws, labels or range(len(laws)))
        copula = cls._implied("corr with these marginals", corr, normal)
        copula._labels = labels or copula._labels
        return copula

    @property
    def rho(self) -> Floats:
        """The matrix of Spearman's rho."""
        return _exact_ends(6 / np.pi * np.arcsin(self.corr / 2), self.corr)

    def _fill(self, out: Floats, rng: Generator) -> None:
        self._factor.times(rng.standard_normal(out.shape[::-1]).T, out)
        laws.symmetric_cdf(out.T, *tail_series(math.inf))

    @staticmethod
    def _scores(below: Floats, above: Floats) -> Floats:
        return np.copysign(special.ndtri(np.minimum(below, above)), below - above)

    def _rosenblatt(self, below: Floats, above: Floats) -> Tails:
        x = self._factor.times(self._scores(below, above))
        return _both_tails(special.ndtr(-np.abs(x)), x < 0)

    def _margins_from_normals(self, z: Floats, margins: Sequence[Any]) -> list[Floats]:
        x = self._factor.times(z)
        return [law._from_normals(x[:, j]) for j, law in enumerate(margins)]

    def _log_density(self, below: Floats, above: Floats) -> Floats:
        x = self._scores(below, above)
        squares = (x * x).sum(axis=1) - (self._factor.solve(x) ** 2).sum(axis=1)
        return squares / 2 - self._factor.log_determinant

    def _probability(self, below: Floats, above: Floats) -> Floats:
        return orthant_probability(self._scores(below, above), self._factor, math.inf)


def _both_tails(tail: Floats, negative: Any) -> Tails:
    return np.where(negative, tail, 1 - tail), np.where(negative, 1 - tail, tail)


class Student(_Elliptical):
    """The copula of a Student vector, whose extremes come together in both tails.

    Parameters
    ----------
    corr : float or array_like
        A correlation matrix, which may be singular, or the correlation of every pair.
    df : float
        Degrees of freedom, from 1e-3 to 1e8. Below 0.25 sampling is much slower.
    dim : int, optional
        From 2, the default for a single correlation, to 2,000.

    Notes
    -----
    ``cdf`` is computed as for `Gaussian`; in more than two dimensions it needs ``df >= 0.25``.
    Demarta and McNeil (2005), Int. Stat. Rev. 73(1).
    """

    _LEAST_ORDINARY_DF = 0.25
    _why_undefined = "logpdf needs a regular corr, and cdf beyond two dimensions needs df >= 0.25"

    def __init__(self, corr: ArrayLike, df: float, dim: int | None = None) -> None:
        self.df = _check_df(df)
        self._correlate(corr, dim)
        self._arguments = {"corr": self.corr, "df": self.df}
        if self.dim > 2 and self.df < self._LEAST_ORDINARY_DF:
            self._defined -= {"cdf"}

    @classmethod
    def from_tau(cls, tau: ArrayLike, df: float, dim: int | None = None) -> Self:
        """From Kendall's tau: a matrix, or the value for every pair."""
        corr = np.sin(np.pi / 2 * _unit_matrix(tau, dim, "tau"))
        return cls._implied("tau", tau, corr, _check_df(df))

    @classmethod
    def from_rho(cls, rho: ArrayLike, df: float, dim: int | None = None) -> Self:
        """From Spearman's rho, to about 1e-5: a matrix, or the value for every pair."""
        unit, curve = _unit_matrix(rho, dim, "rho"), _rho_of_tau(_check_df(df))
        sizes, where = np.unique(np.abs(unit), return_inverse=True)
        tau = increasing_root(lambda t, i: curve(t) - sizes[i], 0 * sizes, 0 * sizes + 1)
        corr = np.sign(unit) * np.sin(np.pi / 2 * tau[where.reshape(unit.shape)])
        return cls._implied("rho", rho, _exact_ends(corr, unit), df)

    @property
    def rho(self) -> Floats:
        """The matrix of Spearman's rho, by quadrature."""
        return _exact_ends(np.sign(self.corr) * _rho_of_tau(self.df)(np.abs(self.tau)), self.corr)

    def _fill(self, out: Floats, rng: Generator) -> None:
        if self.df < self._LEAST_ORDINARY_DF:  # the chi-square would underflow
            return super()._fill(out, rng)
        z = rng.standard_normal(out.shape[::-1])
        z *= np.sqrt(self.df / 2 / (rng.standard_gamma(self.df / 2, len(out)) + 1e-280))
        self._factor.times(z.T, out)
        laws.symmetric_cdf(out.T, *tail_series(self.df))

    def _spherical(self, below: Floats, above: Floats) -> tuple[Floats, Floats]:
        """An uncorrelated Student vector over sqrt(df), as x * exp(log_scale), by conditioning.

        Given k coordinates, the next is Student with df + k degrees of freedom, and it multiplies
        ``1 + |x|^2`` by 1 plus its own odds.
        """
        log_odds = log_odds_from_tail(
            self.df + np.arange(self.dim, dtype=np.float64), np.minimum(below, above)
        )
        growth = softplus(log_odds)
        before = np.cumsum(growth, axis=1) - growth
        log_sizes = (before + log_odds) / 2
        log_scale = np.maximum(log_sizes[:, :1], log_sizes.max(axis=1, keepdims=True) - 600)
        log_scale = np.maximum(log_scale, 0)
        return np.copysign(np.exp(log_sizes - log_scale), below - above), log_scale

    def _tails_of(self, x: Floats, log_scale: Floats) -> Tails:
        return _both_tails(tail_from_log_odds(self.df, 2 * (np.log(np.abs(x)) + log_scale)), x < 0)

    def _rosenblatt(self, below: Floats, above: Floats) -> Tails:
        order = self._factor.order
        ordered, log_scale = self._spherical(below[:, order], above[:, order])
        x = np.empty_like(ordered)
        x[:, order] = ordered
        return self._tails_of(self._factor.times(x), log_scale)

    def _log_density(self, below: Floats, above: Floats) -> Floats:
        df, log_odds = self.df, log_odds_from_tail(self.df, np.minimum(below, above))
        log_scale = np.maximum(log_odds.max(axis=1), 0)
        x = np.copysign(np.exp((log_odds - log_scale[:, None]) / 2), below - above)
        log_form = np.log((self._factor.solve(x) ** 2).sum(axis=1)) + log_scale
        # The ratio of gamma functions, in a form that does not cancel for large df.
        steps = special.poch((df + np.arange(self.dim)) / 2, 0.5)
        constant = np.log(steps / steps[0]).sum() - self._factor.log_determinant
        margins = (df + 1) / 2 * softplus(log_odds).sum(axis=1)
        return constant + margins - (df + self.dim) / 2 * softplus(log_form)

    def _probability(self, below: Floats, above: Floats) -> Floats:
        log_sizes = (log_odds_from_tail(self.df, np.minimum(below, above)) + math.log(self.df)) / 2
        signs = np.sign(below - above)
        if self.dim == 2:
            return bivariate(log_sizes, signs, below, self.corr[0, 1], self.df)
        x = signs * np.exp(np.minimum(log_sizes, 600))
        return orthant_probability(x, self._factor, self.df)


def _check_df(df: Any) -> float:
    if not 1e-3 <= (df := _checks.real(df, "df", finite=False)) <= 1e8:
        raise ValueError(f"df must lie between 1e-3 and 1e8, got {df}; the limit is Gaussian")
    return float(df)


@functools.lru_cache(maxsize=64)
def _rho_of_tau(df: float) -> Any:
    """Spearman's rho as a polynomial in Kendall's tau on [0, 1].

    In polar coordinates the pair is ``R cos(a)`` and ``R cos(a - b)``, with a uniform and
    ``b = (1 - tau) pi / 2``. The integral over a is split where either changes sign.
    """
    below, _, weights = tanh_sinh(8)
    log_radii = np.log(np.expm1(np.minimum(-2 / df * np.log(below), 30)))  # of R^2 / df
    log_radii = np.where(log_radii > 29, -2 / df * np.log(below), log_radii)[:, None]

    def centred(share: Floats) -> Floats:
        return 0.5 - tail_from_log_odds(df, log_radii + 2 * np.log(np.sin(share)))

    def arc(length: float) -> float:
        first = centred(length * below)
        return length * float(weights @ (first * first[:, ::-1]) @ weights)

    def rho(taus: Floats) -> Any:
        return [12 / np.pi * (arc(np.pi / 2 * (1 + t)) - arc(np.pi / 2 * (1 - t))) for t in taus]

    with np.errstate(all="ignore"):
        return np.polynomial.Chebyshev.interpolate(rho, 24, domain=[0, 1])
