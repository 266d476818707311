"""What a sweep leaves behind."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._typing import Floats, Ints
from stocsim.rare._splitting._regions import REACHED


@dataclass
class Genealogy:
    """A node for each root and for the end of each segment, generation by generation.

    ``scores`` are the guide's, `REACHED` at a hit, and minus infinity at a failure. ``inputs``
    has a column for each node. ``generations`` says where each begins and the last ends. From
    the node ``drained_from`` on, segments were made long, only to see how their paths end.
    """

    parents: Ints
    weights: Floats
    scores: Floats
    clocks: Floats
    inputs: Floats
    generations: Ints
    drained_from: int

    @property
    def is_hit(self) -> NDArray[np.bool_]:
        return self.scores >= REACHED

    @property
    def is_live(self) -> NDArray[np.bool_]:
        return (self.scores < REACHED) & (self.scores > -np.inf)

    @property
    def probability(self) -> float:
        """Unbiased, but for the paths that were still under way."""
        return float(self.weights[self.is_hit].sum())

    @property
    def offspring(self) -> list[slice]:
        """The generations after the roots."""
        return list(map(slice, self.generations[1:-1].tolist(), self.generations[2:].tolist()))

    def brought(self) -> Floats:
        """The weight that the descendants of each node carried to the target."""
        total = self.weights * self.is_hit
        for nodes in reversed(self.offspring):
            np.add.at(total, self.parents[nodes], total[nodes].copy())
        return total

    def highest_so_far(self, values: Floats) -> Floats:
        """For each node, the largest of the values of its ancestors and itself."""
        highest = values.copy()
        for nodes in self.offspring:
            highest[nodes] = np.maximum(highest[nodes], highest[self.parents[nodes]])
        return highest


def chances_of(scores: Floats) -> Floats:
    """From learnt scores, which may overshoot."""
    return elementary.exp(np.clip(scores, -690, 0))
