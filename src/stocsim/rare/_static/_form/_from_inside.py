"""The walls of a region that shows its slopes only from within.

A score that is the largest of several hides a steep one wherever that does not fail, so an
ordinary walk loses such a region at its first step outside. This one never leaves. It heads for the
nearest point within the walls that it knows, and where it is stopped it learns one more.
"""

import numpy as np

from stocsim._typing import Floats
from stocsim.rare._static._form._descent import STEP, Corner, multipliers
from stocsim.rare._static._mixture import dot
from stocsim.rare._static._probing import FARTHEST, Calls, lengths

_CLEARANCE = 0.25  # from the known walls, so that a new one is the nearest
_SAME_WALL = 0.995  # a cosine
_MOST_WALLS = 24
_ROUNDS, _FRACTIONS = 3, np.array([0.25, 0.5, 0.75])


def walls_around(
    calls: Calls, z: Floats, gaps: Floats, cut_set: int, members: tuple[int, ...]
) -> Corner | None:
    """From a point of the cut set. None if the score is flat there, or the calls run out."""
    walls: list[tuple[Floats, float, int, float]] = []
    for _ in range(min(2 * len(z) + 2, _MOST_WALLS)):
        if calls.left < len(z) + 1 + 2 * _ROUNDS * len(_FRACTIONS):
            return None
        member = members[int(gaps[list(members)].argmin())]
        with np.errstate(all="ignore"):
            gradient = (calls.gaps(z + STEP * np.eye(len(z)))[:, member] - gaps[member]) / STEP
        if not 0 < (slope := float(lengths(gradient))) < np.inf:
            return None
        normal, known = gradient / slope, len(walls)
        walls = [wall for wall in walls if dot(wall[0], normal) < _SAME_WALL]
        walls.append((normal, float(dot(normal, z) - gaps[member] / slope), member, slope))
        normals, offsets, owners, slopes = map(np.array, zip(*walls, strict=True))
        target = nearest_within(normals, offsets + _CLEARANCE)
        if not lengths(target) < FARTHEST * np.sqrt(len(z)):
            return None
        if calls.fail(calls.gaps(target[None]))[0, cut_set]:
            point = nearest_within(normals, offsets)
            return Corner(point, cut_set, normals, offsets, owners.tolist(), slopes)
        for _ in range(_ROUNDS if len(walls) > known else 2 * _ROUNDS):  # get nearer, this time
            points = z + _FRACTIONS[:, None] * (target - z)
            inside = int(np.cumprod(calls.fail(found := calls.gaps(points))[:, cut_set]).sum())
            z, gaps = (points[inside - 1], found[inside - 1]) if inside else (z, gaps)
            target = points[inside] if inside < len(points) else target
    return None


def nearest_within(normals: Floats, offsets: Floats) -> Floats:
    return dot(normals.T, multipliers(normals, offsets))


def heart_of(normals: Floats, offsets: Floats) -> Floats:
    """A typical point within the walls. Few draws about the tip of a cone would fall inside it."""
    if len(offsets) > 1:  # about the mean of a standard normal beyond each
        offsets = (offsets + np.sqrt(offsets * offsets + 4)) / 2
    return nearest_within(normals, offsets)
