"""Fitting the log of the chance of the event to the segments of paths.

The chance h is a martingale: its mean at the end of a segment is its value at the start, with
h = 1 in the target and 0 after a failure. That holds however the starts were chosen, so sweeps
can be pooled. With log h a linear function plus multiquadrics, the fit asks that the *relative*
errors average out, so that a state with a chance of 1e-12 counts as much as one near the target.
The equations are those of temporal-difference learning, and are solved by iteration.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._core.linalg import product
from stocsim._core.splitting.regression import (
    Features,
    back_up,
    farthest_points,
    inner,
    whitener,
)
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.rare._splitting._learning._genealogy import Genealogy, chances_of
from stocsim.rare._splitting._learning._score import RadialFunction, whiten
from stocsim.rare._splitting._learning._weighted_ensemble import systematic

_CENTRES = (14, 36, 56)  # for one axis, for two, and for more
_FEW_INPUTS = 3  # so few that each is an axis
_MOST_DIRECTIONS = 4  # of the axes that are found in the data
_FORESIGHT = 0.8  # the weight of what came after a segment, against the fitted chance at its end
_HOPELESS = 0.05  # of the probability: chances below this need not be told apart
_SAMPLE = 2000  # nodes, for the matrix of the normal equations
_ITERATIONS, _RENEWALS, _MEMORY = 24, (0, 3, 9), 5  # the second are those that renew that matrix
_LONGEST_STEP, _STILL = 3.0, 4e-4  # of the fit; the second is a mean square


@dataclass
class Segments:
    """The nodes of several genealogies. The fields after ``live`` are of those nodes only.

    ``weights`` are in units of a root's, and ``children`` counts the segments that start there.
    """

    parents: Ints
    is_hit: NDArray[np.bool_]
    live: Ints
    inputs: Floats
    weights: Floats
    children: Floats
    succeeded: NDArray[np.bool_]

    @classmethod
    def of(cls, sweeps: list[Genealogy]) -> "Segments":
        links, first = [], 0
        for sweep in sweeps:
            links.append(np.where(sweep.parents < 0, -1, sweep.parents + first))
            links[-1][sweep.drained_from :] = -1  # too long to say anything of a small chance
            first += len(sweep.parents)
        parents, live = np.hstack(links), np.flatnonzero(np.hstack([s.is_live for s in sweeps]))
        return cls(
            parents,
            np.hstack([s.is_hit for s in sweeps]),
            live,
            np.hstack([s.inputs[:, s.is_live] for s in sweeps]),
            np.hstack([s.weights / s.weights[0] for s in sweeps])[live],
            np.bincount(parents + 1, minlength=first + 1)[live + 1].astype(np.float64),
            np.hstack([s.brought() > 0 for s in sweeps])[live],
        )


def fit(
    data: Segments,
    guesses: Floats,
    probability: float,
    named: int,
    watch: Watch,
    trust: Floats | None = None,
) -> tuple[RadialFunction, Floats]:
    """The function, and its values at the live nodes.

    It starts from ``guesses`` of those, weighted by ``trust`` if they are not equally good. The
    last ``named`` inputs, which are hints or the time, each get an axis.
    """
    z, centre, matrix = whiten(data.inputs)
    rarity, counts = -float(elementary.log(probability)), data.children
    if not len(z):
        return RadialFunction.flat(len(centre), -rarity), np.full(len(guesses), -rarity)
    # Errors are relative to the chance plus this. The second term quiets the nodes that are too
    # light to matter, where the bias of dividing by a noisy fit would add up along the paths.
    floors = probability * (
        _HOPELESS + 2 * np.maximum(counts, 1) / np.maximum(data.weights, 1e-300)
    )
    chances = chances_of(guesses)
    influence = counts * (chances / (chances + floors) + 0.02)

    axes = np.eye(len(z)) if len(z) <= _FEW_INPUTS else _active_axes(z, data, named)
    basis = _Basis(product(axes, z), influence + 0.2 * counts, rarity)
    start = basis.project(np.clip(guesses, -rarity - 3, 1), influence if trust is None else trust)
    coefficients, values = _solve(basis, data, start, floors, watch)
    linear, radial = np.split(coefficients[1:], [len(axes)])
    projection = product(np.vstack([product(linear[None], axes), axes]), matrix)
    terms = np.c_[basis.centres.T, basis.widths, radial]
    return RadialFunction(centre, projection, terms, float(coefficients[0])), values


class _Basis:
    """A constant, the coordinates ``y``, and multiquadrics of them."""

    def __init__(self, y: Floats, weights: Floats, rarity: float) -> None:
        # The centres are spread over a sample, so that they are neither all outliers nor crowded.
        wanted = _CENTRES[min(len(y), 3) - 1]
        sample = y[:, _sample(weights, 8 * wanted)[0]]
        self.centres = sample[:, farthest_points(sample, wanted)[0]]
        between = np.square(self.centres[:, :, None] - self.centres[:, None]).sum(axis=0)
        self.widths = np.where(between > 0, between, between.max() + 1e-6).min(axis=1)
        self.features = Features(y, self.centres, self.widths)
        spread = max(rarity, 10) / 5  # that the coefficients are expected to have
        self.ridge = np.r_[1e-9, np.full(len(y), 0.1), np.ones(len(self.widths))] / (
            spread * spread
        )

    def inverse(self, weights: Floats) -> Floats:
        """Of the matrix of the normal equations."""
        points, weights = _sample(weights, _SAMPLE)
        normal = inner(self.features.at(points) * np.sqrt(weights)) + np.diag(self.ridge)
        return inner(whitener(normal, 1e-14).T)

    def project(self, values: Floats, weights: Floats) -> Floats:
        """The coefficients of least squares."""
        points, shares = _sample(weights, _SAMPLE)
        moments = inner((values[points] * shares)[None], self.features.at(points))
        return product(moments, self.inverse(weights))[0]


def _sample(weights: Floats, size: int) -> tuple[Ints, Floats]:
    """Some of the nodes, and the weights that they stand for."""
    points, counts = np.unique(systematic(weights, size, 0.5), return_counts=True)
    return points, counts * (weights.sum() / size)


def _solve(
    basis: _Basis, data: Segments, coefficients: Floats, floors: Floats, watch: Watch
) -> tuple[Floats, Floats]:
    """Fisher scoring, with the outcomes renewed after each step, and Anderson's acceleration."""
    values, nodes, counts = (
        basis.features.predict(coefficients),
        data.is_hit.astype(float),
        data.children,
    )
    is_inner = counts > 0
    history: list[tuple[Floats, Floats, Floats]] = []
    for k in range(_ITERATIONS):
        watch.spend(0)
        chances = elementary.exp(np.clip(values, -690, 20))
        nodes[data.live] = np.minimum(chances, 1)
        seen, units = back_up(data.parents, nodes, _FORESIGHT)[data.live], 1 / (chances + floors)
        if k in _RENEWALS:
            curvature = counts * (np.minimum((chances + seen) * units / 2, 3) + 0.05)
            inverse, history = basis.inverse(curvature), []
        # While the fit is far off, a large ratio calls for a step of its logarithm only.
        errors, limit = (seen - chances) * units, float(2 ** min(k // 2, 6))
        large = np.flatnonzero(errors > limit)
        errors[large] = limit * (1 + elementary.log(errors[large] / limit))
        slope = basis.features.correlate(counts * errors) - basis.ridge * coefficients
        step = product(slope[None], inverse)[0]

        history = [*history[-_MEMORY:], (coefficients + step, step, slope)]
        if len(history) > 1 and k > _RENEWALS[1]:
            ends, steps, slopes = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            overlaps = inner(steps, slopes)
            rows = whitener(overlaps + 1e-3 * np.diag(overlaps.diagonal()), 1e-10)
            step = step - product(product(inner(step[None], slopes), inner(rows.T)), ends)[0]
        change = basis.features.predict(step)
        longest = float(np.abs(change * is_inner).max())
        share = _LONGEST_STEP / max(_LONGEST_STEP, longest)
        coefficients, values = coefficients + share * step, values + share * change
        if k > _RENEWALS[1] and (curvature * change * change).sum() < _STILL * curvature.sum():
            break
    return coefficients, values


def _active_axes(z: Floats, data: Segments, named: int) -> Floats:
    """The directions in which paths to the target stray most from typical ones, longer the more
    they do, and those of the named inputs."""
    shares = data.weights / data.weights.sum()
    gaps = z - inner(shares[None], z).T
    typical = whitener(inner(gaps * np.sqrt(shares)) + 0.01 * np.eye(len(z)), 1e-14)
    scatter = inner(product(typical, gaps[:, data.succeeded])) / max(data.succeeded.sum(), 1)
    scatter += 0.01 * np.eye(len(z))
    axes = scatter[np.argsort(-scatter.diagonal(), kind="stable")[:_MOST_DIRECTIONS]]
    for _ in range(16):  # subspace iteration
        axes = product(directions := product(whitener(inner(axes), 1e-14), axes), scatter)
    excess = np.maximum((axes * directions).sum(axis=1) - 1, 1e-9)
    excess /= excess.max()
    kept = (excess > 1 / 30) | (len(z) <= _MOST_DIRECTIONS + 1)

    inputs = data.inputs[len(data.inputs) - named :]
    own = [inner(row, z) for values in inputs for row in whiten(values[None])[0][:, None]]
    axes = np.vstack([product(directions, typical)[kept], *own])
    lengths = np.r_[np.sqrt(np.sqrt(np.maximum(excess[kept], 0.01))), np.full(len(own), 0.7)]
    return axes * (lengths / np.sqrt(np.square(axes).sum(axis=1)))[:, None]
