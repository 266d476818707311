"""A system as its cut sets: it fails when every margin of some cut set has failed."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.runtime._roles import MAX_OUTPUTS

CutSetsLike: TypeAlias = Literal["series", "parallel"] | Iterable[Iterable[int]] | None
Sets: TypeAlias = tuple[tuple[int, ...], ...]

_FORMS = "'series', 'parallel', or lists of the margins' positions such as [[0], [1, 2]]"


@dataclass(frozen=True)
class CutSets:
    """In the user's order. The number of margins is known only once the model has been called."""

    given: str | Sets

    @classmethod
    def of(cls, cut_sets: Any) -> Self:
        if isinstance(cut_sets, str):
            if cut_sets not in ("series", "parallel"):
                raise ValueError(f"cut_sets must be {_FORMS}; got {cut_sets!r:.200}")
            return cls(str(cut_sets))
        sets = []
        for members in _items(cut_sets, cut_sets):
            positions = {
                _checks.count(j, "a position in cut_sets", least=0, most=MAX_OUTPUTS - 1)
                for j in _items(members, cut_sets)
            }
            sets.append(tuple(sorted(positions)))
        return cls(tuple(sets))

    def sets(self, margins: int) -> Sets:
        """The positions in each cut set, for a model of so many margins."""
        if self.given == "series":
            return tuple((j,) for j in range(margins))
        if isinstance(self.given, str):
            return (tuple(range(margins)),)
        if (last := max(map(max, self.given))) >= margins:
            raise ValueError(
                f"cut_sets names margin {last}, but score returns {margins}, numbered from 0"
            )
        return self.given

    def heights(self, margins: Floats) -> Floats:
        """The lowest margin of each cut set: from shape (m, margins) to (m, cut sets)."""
        if self.given == "series":
            return margins
        return np.column_stack([margins[:, c].min(axis=1) for c in self.sets(margins.shape[1])])

    def score(self, margins: Floats) -> Floats:
        """It reaches a threshold just where all the margins of some cut set do."""
        return self.heights(margins).max(axis=1)


def _items(value: Any, whole: Any) -> Collection[Any]:
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        raise TypeError(f"cut_sets must be {_FORMS}; got {whole!r:.200}")
    if not (items := list(value)):
        raise ValueError(f"cut_sets must not be empty, nor hold an empty set; got {whole!r:.200}")
    return items
