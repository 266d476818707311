"""The few numbers by which states are told apart: what ladders climb, and what cells cut."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._walk import Walk
from stocsim.rare._splitting._learning._aim import entrances, planes_through

MOST_COORDINATES = 16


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
        """With planes that touch the target where a normal law like the cloud's would enter it."""
        found = entrances(cloud, lambda states: walk.look(states)[0], walk.rng, walk.is_slow)
        return dataclasses.replace(self, planes=planes_through(self._whitened(found).T))
