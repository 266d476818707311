"""Gaussian-process regression of each margin, on points that all the margins share.

The covariance is a sum: a linear part, squares and other curves of single coordinates, all
products of two, a Matern 5/2 part and noise. Each margin takes the sizes of these from a grid, and
a monotone warp of its values from a list, by marginal likelihood. One factorisation serves all the
margins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._static._mixture import dot

Setting: TypeAlias = tuple[int, ...]  # a position on each axis of the grid

# Variances are relative to that of the linear part, and lengths to the spread of the points.
_GRID = (
    (0, 1e-3, 3e-2, 1),  # squares
    (0, 1e-4, 1e-2, 1),  # curves
    (0, 1e-3, 3e-2, 1),  # products
    (0, 1e-4, 3e-3, 0.1, 3, 100),  # Matern
    (0.06, 0.12, 0.25, 0.5, 1, 2),  # its length
    (1e-10, 1e-6, 1e-4, 3e-3, 5e-2, 0.5),  # noise
)
_LINEAR, _SEPARABLE = (0, 0, 0, 0, 3, 0), (2, 0, 0, 0, 3, 0)
_FIRST = [
    *[_LINEAR, _SEPARABLE, (2, 2, 0, 0, 3, 2), (2, 0, 2, 0, 3, 0)],
    *[(1, 0, 1, 3, 4, 0), (2, 0, 0, 4, 2, 1), (0, 0, 0, 0, 3, 4)],
]
_CONSTANT = 100.0
_CHUNK = 2**16  # entries of a kernel matrix that are made at once


@tagged("kriging")
@dataclass(frozen=True)
class Kriging:
    """Predicts each margin's warped gap, which has the sign of the gap itself.

    Each array of coefficients has a row for each margin, and ``bumps`` has one such array for
    each of the ``ranges``. ``errors`` are those of cross-validation, where the gap is near 0.
    """

    points: Floats
    constant: Floats
    linear: Floats
    squares: Floats
    curves: Floats
    products: Floats
    ranges: Floats
    bumps: Floats
    errors: Floats

    def __call__(self, z: Floats) -> Floats:
        """Shape (margins, m)."""
        values = self.constant[:, None] + linalg.product(self.linear, z.T)
        if self.squares.any():
            values += linalg.product(self.squares, (z * z).T)
        if self.curves.any():
            values += linalg.product(self.curves, _curves(z).T)
        if len(self.ranges) or self.products.any():
            size = max(_CHUNK // len(self.points), 128)
            for start in range(0, len(z), size):
                self._add_kernels(z[start : start + size], values[:, start : start + size])
        return values

    def _add_kernels(self, z: Floats, values: Floats) -> None:
        inner = linalg.product(self.points, z.T)
        if (rows := self.products.any(axis=1)).any():
            values[rows] += linalg.product(self.products[rows], inner * inner)
        if len(self.ranges):
            distances = _distances(self.points, z, inner)
            for length, weights in zip(self.ranges, self.bumps, strict=True):
                rows = weights.any(axis=1)
                values[rows] += linalg.product(weights[rows], _matern(distances / length))

    def tangents(self, z: Floats, margins: Ints) -> tuple[Floats, Floats]:
        """The value and the gradient of margin ``margins[i]`` at ``z[i]``."""
        linear, squares = self.linear[margins], self.squares[margins] * z
        values, gradients = self.constant[margins] + dot(linear + squares, z), linear + 2 * squares
        if self.curves.any():
            (even, odd), root = np.split(self.curves[margins], 2, axis=1), np.sqrt(4 + z * z)
            values += dot(self.curves[margins], _curves(z))
            gradients += 4 * even * z / root + odd * (root + z * z / root - 2)
        if len(self.ranges) or self.products.any():
            inner = linalg.product(z, self.points.T)
            pulls = 2 * self.products[margins] * inner
            values += dot(pulls, inner) / 2
            distances = _distances(z, self.points, inner)
            for length, weights in zip(self.ranges, self.bumps, strict=True):
                r = distances / length
                decay = weights[margins] * elementary.exp(-r)
                values += dot(decay, 1 + r + r * r / 3)
                decay *= (1 + r) / (3 * length * length)
                pulls += decay
                gradients -= decay.sum(axis=1)[:, None] * z
            gradients += linalg.product(pulls, self.points)
        return values, gradients


def _curves(z: Floats) -> Floats:
    """An even and an odd function of each coordinate. With z and its square they match the usual
    maps from normals, and unlike higher powers they stay tame far out."""
    rise = np.sqrt(4 + z * z) - 2
    return np.c_[4 * rise, z * rise]


def _pooled(features: Floats, width: int) -> Floats:
    """Each coordinate's feature has a coefficient of its own, plus one that all of them share."""
    groups = features.reshape(len(features), -1, width)
    return (groups + groups.sum(axis=2, keepdims=True)).reshape(features.shape)


def _distances(rows: Floats, columns: Floats, inner: Floats) -> Floats:
    squares = dot(rows, rows)[:, None] + dot(columns, columns) - 2 * inner
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(r: Floats) -> Floats:
    return elementary.exp(-r) * (1 + r * (1 + r / 3))


class _Covariances:
    """Of the values at the points, for each setting."""

    def __init__(self, points: Floats) -> None:
        self.points, self.width = points, points.shape[1]
        inner = linalg.product(points, points.T)
        self.features = [points, points * points, _curves(points)]
        self._parts = [linalg.product(_pooled(f, self.width), f.T) for f in self.features]
        self._parts.append(inner * inner)
        self._distances = _distances(points, points, inner)
        self._spread = math.sqrt(float(np.mean(self._distances**2)))
        self._bumps: dict[float, Floats] = {}

    def sizes(self, setting: Setting) -> Floats:
        """Of the linear part, and then of each part on the grid."""
        sizes = np.array([1, *map(tuple.__getitem__, _GRID, setting)])
        share = 1 / self.width
        return sizes * [share, share / 4, share / 4, share * share / 4, 1, self._spread, 1]

    def factor(self, setting: Setting) -> Floats | None:
        *sizes, bumps, length, noise = self.sizes(setting)
        matrix = _CONSTANT + sizes[0] * self._parts[0]
        for size, part in zip(sizes[1:], self._parts[1:], strict=True):
            if size:
                matrix += size * part
        if bumps:
            if length not in self._bumps:
                self._bumps[length] = _matern(self._distances / length)
            matrix += bumps * self._bumps[length]
        matrix.flat[:: len(matrix) + 1] += noise + 1e-13 * matrix.diagonal().max()
        return linalg.cholesky(matrix)


def _warps(gaps: Floats, threshold: float) -> Iterator[tuple[Floats, float]]:
    """Increasing maps that keep 0 in place: the values, and the log of the Jacobian."""
    unit = float(np.median(np.abs(gaps))) or float(np.abs(gaps).max()) or 1.0
    y = np.clip(gaps / unit, -1e100, 1e100)
    yield y, 0.0
    if len(np.unique(y)) < len(y) / 2:  # ties would reward any warp that is steep at them
        return
    for knee in (1, 0.1):  # the inverse hyperbolic sine, which tames both tails
        root = np.sqrt(y * y + knee * knee)
        values = np.sign(y) * elementary.log((np.abs(y) + root) / knee)
        yield values, -float(elementary.log(root).sum())
    # Logarithms, for a score that is a product or an exponential: of the score itself, and of its
    # distance from a little beyond its least or its greatest value.
    low, high = min(float(y.min()), 0.0), max(float(y.max()), 0.0)
    for pole in (-threshold / unit, 1.02 * low, 1.5 * low, 1.5 * high):
        if 1e-50 < abs(pole) < 1e50 and not low <= pole <= high:
            values = -math.copysign(1, pole) * elementary.log(1 - y / pole)
            yield values, -float(elementary.log(np.abs(y - pole)).sum())


def _neighbours(setting: Setting) -> Iterator[Setting]:
    for axis in (3, 4, 5, 0, 1, 2):
        for step in (1, -1):
            if 0 <= setting[axis] + step < len(_GRID[axis]) and (axis != 4 or setting[3]):
                yield (*setting[:axis], setting[axis] + step, *setting[axis + 1 :])


class _Likelihoods:
    """The best setting and warp so far, for each margin."""

    def __init__(self, covariances: _Covariances, gaps: Floats, threshold: float) -> None:
        warps = [(j, *warp) for j, own in enumerate(gaps.T) for warp in _warps(own, threshold)]
        self._owners, values, self._jacobians = map(np.array, zip(*warps, strict=True))
        self.covariances, self.values = covariances, values.T
        count = gaps.shape[1]
        self.best = np.full(count, -np.inf)
        self.settings: list[Setting] = [_LINEAR] * count
        self.columns = np.searchsorted(self._owners, np.arange(count))
        self.factors: dict[Setting, Floats | None] = {}

    def consider(self, setting: Setting, *, all_warps: bool) -> None:
        if setting in self.factors:
            return
        lower = self.factors[setting] = self.covariances.factor(setting)
        if lower is None:
            return
        columns = np.arange(len(self._owners)) if all_warps else self.columns.copy()
        whitened = linalg.solve_lower(lower, self.values[:, columns])
        fits = self._jacobians[columns] - elementary.log(lower.diagonal()).sum()
        fits -= len(lower) / 2 * elementary.log((whitened * whitened).sum(axis=0) + 1e-300)
        for column, fit in zip(columns, fits, strict=True):
            if fit > self.best[j := self._owners[column]] + 0.5:
                self.best[j], self.settings[j], self.columns[j] = fit, setting, column


def fit_kriging(
    points: Floats, gaps: Floats, telling: NDArray[np.bool], threshold: float, hints: list[Setting]
) -> tuple[Kriging, list[Setting]]:
    """To finite ``gaps`` of shape (m, margins). Errors are measured at the ``telling`` points.

    The settings that it also returns are the ``hints`` for the next fit.
    """
    found = _Likelihoods(_Covariances(points), gaps, threshold)
    for setting in [*_FIRST, *hints[:4]]:
        found.consider(setting, all_warps=True)
    most = len(found.factors) + (16 if len(points) < 128 else 8)
    while untried := [
        other
        for setting in dict.fromkeys(found.settings)
        if setting not in (_LINEAR, _SEPARABLE) or len(points) < 2 * points.shape[1] + 8
        for other in _neighbours(setting)
        if other not in found.factors and len(found.factors) < most
    ]:
        found.consider(untried[0], all_warps=False)
    return _assemble(found, telling), list(dict.fromkeys(found.settings))


def _assemble(found: _Likelihoods, telling: NDArray[np.bool]) -> Kriging:
    points, values = found.covariances.points, found.values[:, found.columns]
    weights, residuals = np.empty_like(values), np.empty_like(values)
    for setting in dict.fromkeys(found.settings):
        own = [j for j, chosen in enumerate(found.settings) if chosen == setting]
        lower = found.factors[setting]
        assert lower is not None
        inverse = linalg.solve_lower(lower, np.eye(len(points)))
        weights[:, own] = linalg.solve_with(lower, values[:, own])
        residuals[:, own] = weights[:, own] / (inverse * inverse).sum(axis=0)[:, None]

    nearest = np.argsort(np.abs(values[telling]), axis=0, kind="stable")
    nearest = nearest[: max(8, 2 * len(nearest) // (2 + min(values.shape[1], 4)))]
    errors = 1.25 * np.abs(np.take_along_axis(residuals[telling], nearest, 0)).mean(axis=0)

    weights = weights.T
    sizes = np.array([found.covariances.sizes(setting) for setting in found.settings]).T
    products, bumps, length = sizes[3:6, :, None]
    linear, squares, curves = (
        size[:, None] * _pooled(linalg.product(weights, features), points.shape[1])
        for size, features in zip(sizes, found.covariances.features, strict=False)
    )
    ranges = np.unique(length[bumps > 0])
    return Kriging(
        points,
        _CONSTANT * weights.sum(axis=1),
        linear,
        squares,
        curves,
        products * weights,
        ranges,
        bumps * weights * (length == ranges[:, None, None]),
        np.maximum(errors, 1e-6 * values.std(axis=0) + 1e-100),
    )
