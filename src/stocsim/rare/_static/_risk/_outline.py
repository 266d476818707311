"""The places in a tail that a run is about, and a pilot's rough idea of that tail."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stocsim._core import elementary
from stocsim._typing import Floats

_CELL = 0.25  # of a grid, in rarity


@dataclass(frozen=True)
class Targets:
    """Increasing levels or else rarities, which are minus the logs of chances."""

    values: Floats
    are_levels: bool

    @classmethod
    def at_chances(cls, chances: Floats) -> Self:
        return cls(np.unique(-elementary.log(chances)), False)


def span_of(rarity: float) -> float:
    """How far a pilot's idea of a rarity may be off."""
    return 2.5 + math.sqrt(rarity) / 3


@dataclass(frozen=True)
class Outline:
    """Increasing finite scores, and the rarity of reaching each."""

    marks: Floats
    rarities: Floats

    @classmethod
    def of(cls, marks: Any, log_chances: Any) -> Self:
        marks, rarities = np.asarray(marks), np.maximum(np.negative(log_chances), 0)
        if not (is_finite := np.isfinite(marks) & np.isfinite(rarities)).any():
            return cls(np.zeros(1), np.zeros(1))
        return cls(marks[is_finite], rarities[is_finite])

    @classmethod
    def of_sample(cls, scores: Floats, weights: Floats) -> Self:
        marks, places = np.unique(scores, return_inverse=True)
        tails = np.cumsum(np.bincount(places, weights)[::-1])[::-1]
        return cls.of(marks, elementary.log(tails / len(scores)))

    def level_at(self, rarities: Any) -> Floats:
        return self.marks[np.maximum(np.searchsorted(self.rarities, rarities, "right") - 1, 0)]

    def rarity_at(self, levels: Any) -> Floats:
        return self.rarities[np.minimum(np.searchsorted(self.marks, levels), len(self.marks) - 1)]

    def anchors(self, targets: Targets) -> tuple[Floats, Floats]:
        """Their levels and rarities."""
        if targets.are_levels:
            return targets.values, self.rarity_at(targets.values)
        return self.level_at(targets.values), targets.values

    def grid(self, rarities: Floats) -> Floats:
        """Marks around each rarity, and a few levels beyond them in case the pilot is far off.

        Where the rarity leaps, the mark may be an atom, which the next float sets apart.
        """
        steps = np.arange(0, rarities[-1] + span_of(rarities[-1]), _CELL)
        distances = np.abs(steps[:, None] - rarities).min(axis=1)
        marks = np.unique(self.level_at(steps[distances < span_of(rarities[-1])]))
        after = np.nextafter(marks, math.inf)
        is_atom = (self.rarity_at(after) - self.rarity_at(marks) > _CELL) | (after > self.marks[-1])
        with np.errstate(over="ignore"):
            reach = (marks[-1] - marks[0] or abs(marks[0]) or 1) * 2.0 ** np.arange(-4, 4)
            grid = np.unique(np.r_[marks[0] - reach, marks, after[is_atom], marks[-1] + reach])
        return grid[np.abs(grid) < 1e307]
