"""Cells: a binary tree that cuts the states, one feature at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stocsim._core.splitting.ensemble import locate
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints

MOST_CELLS = 400


@tagged("cell tree")
@dataclass
class Cells:
    """The leaves are cells 1, 2, ...; cell 0 is kept for paths that have just started again."""

    nodes: Ints
    cuts: Floats

    @property
    def count(self) -> int:
        return len(self.cuts) + 2

    def of(self, features: Floats) -> Ints:
        return locate(np.ascontiguousarray(features), self.nodes, self.cuts) + 1

    def cut(self, cell: int, feature: int, at: float) -> Self:
        """Its upper part becomes the last cell."""
        nodes = np.r_[self.nodes, [[feature, -cell, -self.count]]]
        children = nodes[:-1, 1:]
        children[children == -cell] = len(self.cuts)
        return type(self)(nodes, np.r_[self.cuts, at])

    @classmethod
    def whole(cls) -> Self:
        return cls(np.empty((0, 3), np.int64), np.empty(0))

    def parting(self, beads: Floats, units: Floats) -> Self:
        """Cut until the beads of each cell are less than a unit apart in every feature."""
        cells, homes = self, self.of(beads)
        groups = [beads[:, homes == cell] for cell in range(self.count)]

        def span(group: Floats) -> Floats:
            return np.ptp(group, axis=1) / units if group.size else np.zeros(len(units))

        widths = [span(group).max() for group in groups]
        while cells.count < MOST_CELLS * 3 // 4 and max(widths) >= 1:
            cell = widths.index(max(widths))
            group, feature = groups[cell], int(span(groups[cell]).argmax())
            values = np.unique(group[feature])
            gaps = np.maximum((values[1:] + values[:-1]) / 2, np.nextafter(values[:-1], np.inf))
            at = gaps[np.abs(gaps - (values[0] + values[-1]) / 2).argmin()]
            cells, is_above = cells.cut(cell, feature, at), group[feature] >= at
            groups[cell] = group[:, ~is_above]
            groups.append(group[:, is_above])
            widths[cell] = span(groups[cell]).max()
            widths.append(span(groups[-1]).max())
        return cells
