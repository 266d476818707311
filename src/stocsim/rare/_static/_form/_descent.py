"""From any start to the nearest point of a cut set, in the space of standard normal inputs.

A step aims at the point nearest the origin at which the linearised margins fail, and is shortened
until it lowers a penalty function. With one plane that is the iteration of Hasofer, Lind, Rackwitz
and Fiessler. Earlier planes are kept while they overestimate their margin, as in a cutting-plane
method, so it also settles on a kink or a strongly curved surface.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stocsim._core import linalg
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._static._mixture import dot
from stocsim.rare._static._probing import FARTHEST, Calls, lengths
from stocsim.rare._static._problem import MOST_VALUES

STEP = 1e-3  # of finite differences, in standard deviations
SAME = 0.2  # points closer than this are one design point
_FRACTIONS = (1, 0.5, 0.2, 0.05)  # of a step, tried in turn
_MOST_PLANES = 12
_KINK = 0.97  # the cosine between two planes of a margin, below which both count


@tagged("design point")
@dataclass
class Corner:
    """Near ``point`` the cut set fails where ``normals @ z >= offsets``, for unit normals.

    Plane i belongs to margin ``members[i]``, whose gradient there has the length ``slopes[i]``.
    """

    point: Floats
    cut_set: int
    normals: Floats
    offsets: Floats
    members: list[int]
    slopes: Floats

    @property
    def index(self) -> float:
        return float(lengths(self.point))

    def depth(self, z: Floats) -> Floats:
        """How far each point is inside the nearest plane; negative outside."""
        return np.asarray((linalg.product(self.normals, z.T) - self.offsets[:, None]).min(axis=0))


class _Plane(NamedTuple):
    member: int
    normal: Floats
    offset: float
    slope: float


def multipliers(normals: Floats, offsets: Floats) -> Floats:
    """The nearest point with ``normals @ z >= offsets`` is ``multipliers @ normals``.

    This is the active-set method of non-negative least squares, on the dual problem.
    """
    gram = linalg.product(normals, normals.T) + 1e-11 * np.eye(len(normals))
    weights, active = np.zeros(len(normals)), np.zeros(len(normals), bool)
    for _ in range(3 * len(normals)):
        shortfall = np.where(active, 0, offsets - dot(gram, weights))
        if shortfall.max() <= 1e-9:
            break
        active[shortfall.argmax()] = True
        while active.any():
            if (lower := linalg.cholesky(gram[np.ix_(active, active)])) is None:
                return weights
            wanted = np.zeros(len(normals))
            wanted[active] = linalg.solve_with(lower, offsets[active, None])[:, 0]
            if not len(negative := np.flatnonzero(wanted < 0)):
                weights = wanted
                break
            room = weights[negative] / (weights - wanted)[negative]
            weights = np.maximum(weights + room.min() * (wanted - weights), 0)
            active[negative[room.argmin()]] = False
    return weights


class Walker:
    """One start. It ends with a ``corner``, or as ``lost``; with neither, the calls ran out."""

    def __init__(self, z: Floats, gaps: Floats, cut_set: int, members: tuple[int, ...]) -> None:
        self.z, self.gaps, self.cut_set, self.members = z, gaps, cut_set, list(members)
        self.corner: Corner | None = None
        self.lost = False
        self.target, self.stride, self.steps = z, np.inf, 0
        self._planes: list[_Plane] = []
        self._fresh: list[_Plane] = []
        self._weights = np.empty(0)
        self._last_failure: tuple[Floats, Floats, Floats] | None = None
        self.is_masked = False

    @property
    def is_walking(self) -> bool:
        return self.corner is None and not self.lost

    @property
    def is_close(self) -> bool:
        """To the edge of the cut set, by the latest gradients."""
        depths = [self.gaps[plane.member] / plane.slope for plane in self._fresh]
        return bool(depths) and abs(min(depths)) < 0.4

    def aim(self, gradients: Floats) -> None:
        """Choose the target, from the gradient of each margin: shape (margins, d)."""
        gradients = self._unless_masked(gradients)
        slopes, self._fresh, self.steps = lengths(gradients), [], self.steps + 1
        for j in self.members:
            if 0 < slopes[j] < np.inf and np.isfinite(self.gaps[j]):
                normal = gradients[j] / slopes[j]
                offset = float(dot(normal, self.z) - self.gaps[j] / slopes[j])
                self._fresh.append(_Plane(j, normal, offset, float(slopes[j])))
            elif not self.gaps[j] >= 0:
                self.lost = True
        if self.lost or not self._fresh:
            self.lost = True
            return
        kept = [
            plane
            for plane in self._planes
            if plane.slope * (dot(plane.normal, self.z) - plane.offset + 1e-6)
            >= self.gaps[plane.member]
        ]
        self._planes = self._fresh + kept[:_MOST_PLANES]
        normals = np.array([plane.normal for plane in self._planes])
        offsets = np.clip([plane.offset for plane in self._planes], -1e6, 1e6)
        self._weights = multipliers(normals, offsets)
        self.target = dot(normals.T, self._weights)
        self.stride = float(lengths(self.target - self.z))

    def _unless_masked(self, gradients: Floats) -> Floats:
        """A score that is the largest of several, in mixed units, shows the steep one only where
        that fails. If a step has left it for a far flatter one, go back and stay inside."""
        if self.gaps[self.members].min() >= 0:
            self._last_failure = self.z, self.gaps, gradients
        elif self._last_failure and len(self.members) == 1:
            before, now = lengths(self._last_failure[2][self.members]), lengths(gradients)
            if now[self.members[0]] < before[0] / 10:
                self.is_masked, self._planes = True, []
                self.z, self.gaps, gradients = self._last_failure
        return gradients

    def trial(self, fraction: float) -> Floats:
        step = self.target - self.z
        if self.is_masked:
            step = step + 0.3 * self.stride * self._fresh[0].normal
        longest = max(4.0, float(lengths(self.z)) / 2)
        if lengths(self.target) > lengths(self.z) and self.stride > longest:
            fraction *= longest / self.stride
        return np.clip(self.z + fraction * step, -FARTHEST, FARTHEST)

    def take(self, z: Floats, gaps: Floats, is_last: bool) -> bool:
        """Move to a trial point if it is better. The shortest is taken anyway, since it may lie
        across a kink and so give the plane that was missing."""
        own = gaps[self.members]
        if not np.all(own > -np.inf) or (self.is_masked and own.min() < 0):
            self.lost = is_last
            return False
        if not is_last and self._penalty(z, gaps) >= self._penalty(self.z, self.gaps):
            return False
        self.z, self.gaps, self.lost = z, gaps, bool(lengths(z) >= FARTHEST)
        return True

    def _penalty(self, z: Floats, gaps: Floats) -> float:
        outside = sum(max(-gaps[plane.member], 0) / plane.slope for plane in self._fresh)
        price = 2 * min(float(np.maximum(lengths(self.z), lengths(self.target))), 2 * FARTHEST) + 1
        return float(dot(z, z) / 2 + price * outside)

    def join(self, known: list[Corner], tolerance: float) -> bool:
        """End at a known design point, if the target is one."""
        for corner in known:
            is_near = lengths(corner.point - self.target) < SAME + tolerance
            if is_near and corner.cut_set == self.cut_set:
                self.corner = corner
        return self.corner is not None

    def settle(self, known: list[Corner], tolerance: float) -> list[Corner]:
        """End at the target. Returns its corner, if that is new."""
        if self.join(known, tolerance):
            return []
        planes: list[_Plane] = []
        for plane, weight in zip(self._planes, self._weights, strict=True):
            is_new = all(dot(plane.normal, other.normal) < _KINK for other in planes)
            if weight > 0 and is_new:
                planes.append(plane)
        planes = planes or [max(self._fresh, key=lambda plane: plane.offset)]
        normals = np.array([plane.normal for plane in planes])
        offsets = np.array([plane.offset for plane in planes])
        if len(planes) == 1 and (index := lengths(self.target)) > 0:
            normals, offsets = self.target[None] / index, np.array([index])
        members, slopes = [p.member for p in planes], np.array([p.slope for p in planes])
        self.corner = Corner(self.target, self.cut_set, normals, offsets, members, slopes)
        return [self.corner]


def advance(
    calls: Calls, walkers: list[Walker], known: list[Corner], tolerance: float
) -> list[Corner]:
    """One step of all the walkers. Returns the design points that are not yet ``known``."""
    found: list[Corner] = []
    if not (moving := _affordable([walker for walker in walkers if walker.is_walking], calls)):
        return found
    for walker, gradients in zip(moving, _gradients(calls, moving), strict=True):
        walker.aim(gradients)
        is_new = not walker.lost and not walker.join(known + found, tolerance)
        if is_new and walker.stride < tolerance:
            found += walker.settle(known + found, tolerance)
    for fraction in _FRACTIONS:
        if not (moving := [walker for walker in moving if walker.is_walking][: calls.left]):
            break
        points = np.array([walker.trial(fraction) for walker in moving])
        moving = [
            walker
            for walker, z, gaps in zip(moving, points, calls.gaps(points), strict=True)
            if not walker.take(z, gaps, fraction == _FRACTIONS[-1])
        ]
    return found


def _affordable(walkers: list[Walker], calls: Calls) -> list[Walker]:
    """Those nearest the origin first. Walkers at one point share its gradients."""
    chosen, places = [], set()
    for walker in sorted(walkers, key=lambda walker: float(lengths(walker.target))):
        places.add(walker.z.tobytes())
        if len(places) * (len(walker.z) + 1) > calls.left:
            break
        chosen.append(walker)
    return chosen


def _gradients(calls: Calls, walkers: list[Walker]) -> list[Floats]:
    """Forward differences, in as few batches as memory allows."""
    places = {walker.z.tobytes(): walker for walker in walkers}
    centres = np.array([walker.z for walker in places.values()])
    width = centres.shape[1]
    rows, parts = np.arange(centres.size), []
    for chunk in np.array_split(rows, 1 + rows.size * width // MOST_VALUES):
        points = centres[chunk // width]
        points[np.arange(len(chunk)), chunk % width] += STEP
        parts.append(calls.gaps(points))
    found = {}
    for (key, walker), gaps in zip(
        places.items(), np.split(np.concatenate(parts), len(places)), strict=True
    ):
        with np.errstate(all="ignore"):
            found[key] = np.nan_to_num((gaps - walker.gaps).T / STEP, posinf=0, neginf=0)
    return [found[walker.z.tobytes()] for walker in walkers]
