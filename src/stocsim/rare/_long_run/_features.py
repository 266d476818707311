"""The few numbers by which states are told apart: what ladders climb, and what cells cut."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._walk import Walk

MOST_COORDINATES = 16
_MOST_PLANES = 4
_FARTHEST = 200  # deviations, at which a region is sought


@tagged("state features")
@dataclass
class Features:
    """The walk's guides, then some coordinates and, in several dimensions, a radius.

    The radius is the distance from the middle of the first mode in its own deviations, which for
    an oscillator follows the energy. ``whitening`` takes a state to those units: a matrix, or in
    many dimensions its diagonal. With ``planes``, the last feature is one more guide, which grows
    toward the parts of the target that are nearest in that distance.
    """

    guides: int
    coordinates: Ints
    centre: Floats
    whitening: Floats
    planes: Floats

    @classmethod
    def around(cls, cloud: Floats, guides: int, coordinates: Ints, counts: Any) -> Self:
        """``counts`` marks the coordinates that enter the radius."""
        centre, dim = cloud.mean(axis=0), cloud.shape[1]
        deviations = cloud.std(axis=0) * counts
        whitening = np.divide(1, deviations, out=np.zeros(dim), where=deviations > 0)
        if 1 < dim <= MOST_COORDINATES:  # Gram and Schmidt
            columns, whitening = ((cloud - centre) * whitening).T.copy(), np.diag(whitening)
            for j in range(dim):
                size = math.sqrt(np.mean(columns[j] * columns[j]))
                factor = 1 / size if size > 1e-6 else 0.0
                columns[j] *= factor
                whitening[:, j] *= factor
                overlaps = (columns[j + 1 :] * columns[j]).mean(axis=1)
                columns[j + 1 :] -= overlaps[:, None] * columns[j]
                whitening[:, j + 1 :] -= whitening[:, j, None] * overlaps
        return cls(guides, coordinates, centre, whitening, np.empty((0, dim)))

    @property
    def radius(self) -> int | None:
        """Its place among the features."""
        return self.guides + len(self.coordinates) if len(self.centre) > 1 else None

    @property
    def leading(self) -> list[int]:
        """The places of the features that are meant to grow toward the target."""
        last = self.guides + len(self.coordinates) + 1
        return [*range(self.guides), *[last] * (len(self.planes) > 0)]

    def of(self, states: Floats, guides: Floats) -> Floats:
        """A row for each feature, and a column for each state."""
        rows = [guides, states.T[self.coordinates]]
        if self.radius is not None:
            z = self._whitened(states)
            rows.append(np.sqrt((z * z).sum(axis=0))[None])
            if len(self.planes):
                rows.append(np.max([(z * p[:, None]).sum(axis=0) for p in self.planes], 0)[None])
        return np.concatenate(rows)

    def _whitened(self, states: Floats) -> Floats:
        offsets = np.ascontiguousarray((states - self.centre).T)
        if self.whitening.ndim == 1:
            return offsets * self.whitening[:, None]
        z = np.zeros_like(offsets)
        for j, row in enumerate(self.whitening):
            z[j:] += row[j:, None] * offsets[j]
        return z

    def aimed(self, cloud: Floats, walk: Walk) -> Self:
        """With planes that touch the target where a normal law like the cloud's would enter it.

        Only the target is asked, about states that are stretched out from the cloud. It may well
        refuse these, which costs no more than a guide.
        """
        try:
            with np.errstate(all="ignore"):
                entrances = self._entrances(cloud, walk)
        except Exception:
            return self
        z = self._whitened(self.centre + entrances).T
        lengths = np.sqrt((z * z).sum(axis=1))
        planes: list[Floats] = []
        while len(z) and lengths.min() > 1 and len(planes) < _MOST_PLANES:
            k = lengths.argmin()
            alike = (z * z[k]).sum(axis=1) > 0.3 * lengths * lengths[k]
            middle = z[alike].mean(axis=0)
            planes.append(middle / (middle * middle).sum())
            z, lengths = z[~alike], lengths[~alike]
        return dataclasses.replace(self, planes=np.reshape(planes, (-1, len(self.centre))))

    def _entrances(self, cloud: Floats, walk: Walk) -> Floats:
        """Rays are stretched until they meet the target. Crank-Nicolson moves, with the cloud
        for noise, then slide the points inside it to where it is likeliest."""
        offsets, is_whole = cloud - self.centre, (cloud == cloud.round()).all(axis=0)
        least = np.where(is_whole & (cloud.min(axis=0) >= 0), 0, -math.inf)  # these are counts

        def is_inside(points: Floats) -> Any:
            states = self.centre + points
            return walk.look(np.maximum(np.where(is_whole, states.round(), states), least))[0]

        rays, found, stretch = np.r_[offsets, -offsets], offsets[:0], 1.0
        while len(found) < 64 and stretch < _FARTHEST and len(rays):
            inside = is_inside(stretch * rays)
            found, rays = np.r_[found, stretch * rays[inside]], rays[~inside]
            stretch *= 1.15
        if not len(found):
            return found
        points = found[np.arange(64) * len(found) // 64]
        for step in np.repeat([0.4, 0.25, 0.15], 10 if walk.is_slow else 40).tolist():
            noise = offsets[walk.rng.integers(len(offsets), size=64)]
            moved = math.sqrt(1 - step * step) * points + step * noise
            points = np.where(is_inside(moved)[:, None], moved, points)
        return points
