"""The chance of a union of corners, and what the curvature at one does to its chance."""

import math

import numpy as np
from scipy import special

from stocsim._core import elementary, linalg
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.rare._static._form._descent import Corner
from stocsim.rare._static._mixture import dot
from stocsim.rare._static._probing import Calls, lengths

_STEP = 0.02  # of second differences, in standard deviations


def chances(corners: list[Corner], size: int, rng: Generator) -> Floats:
    """What each corner adds to the chance of their union; they share what lies in several.

    Each gets ``size`` draws of its own, made inside one plane after another, so the result is
    exact for half-spaces that do not overlap.
    """
    normals = np.concatenate([corner.normals for corner in corners])
    offsets = np.concatenate([corner.offsets for corner in corners])
    if len(normals) < normals.shape[1]:  # the same angles, in fewer dimensions
        normals = _root_of_gram(normals)
    starts = np.cumsum([0] + [len(corner.offsets) for corner in corners])
    found = np.empty(len(corners))
    for i, own in enumerate(map(slice, starts[:-1], starts[1:])):
        lower = _root_of_gram(normals[own])
        axes = linalg.solve_lower(lower, normals[own])
        heights, log_weights = np.zeros((len(lower), size)), np.zeros(size)
        for j, row in enumerate(lower):
            log_tails = special.log_ndtr((dot(heights.T, row) - offsets[own][j]) / row[j])
            uniforms = (rng.permutation(size) + 0.5) / size
            heights[j] = -special.ndtri_exp(log_tails + elementary.log(uniforms))
            log_weights += log_tails
        z = rng.standard_normal((normals.shape[1], size))
        z += linalg.product(axes.T, heights - linalg.product(axes, z))
        inside = linalg.product(normals, z) >= offsets[:, None]
        inside[own] = True
        holders = np.logical_and.reduceat(inside, starts[:-1]).sum(axis=0)
        found[i] = np.mean(elementary.exp(log_weights) / holders)
    return found


def _root_of_gram(normals: Floats) -> Floats:
    lower = linalg.cholesky(linalg.product(normals, normals.T) + 1e-10 * np.eye(len(normals)))
    assert lower is not None
    return lower


def curvature_factor(calls: Calls, corner: Corner) -> float:
    """Hohenbichler's factor from the first-order chance to the second, for a smooth point.

    It is NaN at a kink, where the surface bends too sharply for the formula, or if the calls
    cannot be afforded.
    """
    normal, count = corner.normals[0], len(corner.point) - 1
    if len(corner.normals) > 1 or calls.left <= count * (count + 3) // 2:
        return math.nan
    if count == 0:
        return 1.0
    mirror = normal + math.copysign(1, normal[0]) * (np.arange(count + 1) == 0)
    mirror /= lengths(mirror)
    tangents = _STEP * (np.eye(count + 1) - 2 * mirror[:, None] * mirror)[1:]
    i, j = np.triu_indices(count, 1)
    steps = np.r_[np.zeros((1, count + 1)), tangents, -tangents, tangents[i] + tangents[j]]
    gaps = calls.gaps(corner.point + steps)
    if not np.isfinite(gaps).all():
        return math.nan
    gaps = gaps[:, corner.members[0]]
    ahead, behind, both = np.split(gaps[1:] - gaps[0], [count, 2 * count])
    bends = np.diag(ahead + behind)
    bends[i, j] = bends[j, i] = both - ahead[i] - ahead[j]
    index = corner.index
    hazard = elementary.exp(-index * index / 2 - special.log_ndtr(-index)) / math.sqrt(2 * math.pi)
    lower = linalg.cholesky(np.eye(count) - hazard * bends / (_STEP**2 * corner.slopes[0]))
    if lower is None:
        return math.nan
    return float(elementary.exp(-elementary.log(lower.diagonal()).sum()))
