"""Every design point that can be found: from starts near the origin, then from failures far out."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._static._cut_sets import Sets
from stocsim.rare._static._form._descent import SAME, Corner, Walker, advance
from stocsim.rare._static._form._first_order import chances
from stocsim.rare._static._mixture import MOST_COMPONENTS
from stocsim.rare._static._probing import (
    FARTHEST,
    Calls,
    far_points,
    index_of,
    lengths,
    spread_out,
)
from stocsim.rare._static._problem import StaticProblem
from stocsim.runtime._runner import Block

_WAVE = 8  # far failures that are followed at once


@tagged("design point search")
@dataclass
class Survey:
    """Design points, nearest first, and what each adds to the first-order chance.

    If the origin itself fails, they are the nearest safe points. ``probes`` counts the points of
    the search far out, and ``strays`` the starts in the event that led to no design point.
    """

    corners: list[Corner] = field(default_factory=list)
    chances: Floats = field(default_factory=lambda: np.empty(0))
    origin_fails: bool = False
    probes: int = 0
    strays: int = 0
    failed_calls: int = 0
    is_cut_short: bool = False  # by the allowance, or by the number of design points


class SafeSide(Calls):
    """The opposite event, as that of one margin."""

    def gaps(self, states: Floats) -> Floats:
        gaps, system = super().gaps(states), self.problem.cut_sets
        return -(system.score(gaps)[:, None] if system else gaps)

    def sets(self, gaps: Floats) -> Sets:
        return ((0,),)


@dataclass(frozen=True)
class Multistart:
    """A task. With ``is_rough``, a walk that the calls cut short gives the point it aimed at."""

    problem: StaticProblem
    allowance: float
    starts: int
    probes: int
    tolerance: float
    is_rough: bool

    def __call__(self, block: Block) -> Survey:
        calls, survey = Calls(self.problem, block, self.allowance), Survey()
        if calls.left < self.problem.width + 4:
            return Survey(is_cut_short=True)
        if calls.fail(calls.gaps(np.zeros((1, self.problem.width)))).any():
            survey.origin_fails, calls = True, SafeSide(self.problem, block, self.allowance)
            if self.is_rough:
                return survey
        # The first start is just off the origin, where symmetry could hold it on a saddle.
        z = block.rng.standard_normal((min(self.starts, calls.left), self.problem.width))
        z *= (np.where(np.arange(len(z)), 2.5, 0.1) / lengths(z))[:, None]
        gaps = calls.gaps(z)
        sets = list(enumerate(calls.sets(gaps)))
        walkers = [Walker(z[i], gaps[i], *each) for i in range(len(z)) for each in sets]
        spare = max(calls.left - self.problem.width - 8, 0)
        calls.allowance -= (kept := min(self.probes, calls.left // 4, spare))
        self._walk(calls, walkers, survey)
        calls.allowance += kept
        self._search(calls, survey)
        survey.failed_calls = calls.failures
        if survey.corners:
            survey.corners.sort(key=lambda corner: corner.index)
            survey.chances = chances(survey.corners, 256 if self.is_rough else 8192, block.rng)
        return survey

    def _walk(self, calls: Calls, walkers: list[Walker], survey: Survey) -> None:
        most = 10 if self.is_rough else 60
        for left in reversed(range(most)):
            tolerance = self.tolerance if left else max(5 * self.tolerance, SAME / 4)
            survey.corners += advance(calls, walkers, survey.corners, tolerance)
        # Without the calls for another gradient, the last one may still lead all the way.
        short = [w for w in walkers if w.is_walking and 0 < w.steps < most and not w.is_close]
        if self.is_rough and (short := short[: calls.left]):
            z = np.clip([walker.target for walker in short], -FARTHEST, FARTHEST)
            for walker, point, gaps in zip(short, z, calls.gaps(z), strict=True):
                walker.take(point, gaps, is_last=True)
        for walker in walkers:
            if walker.is_walking and walker.steps < most:
                survey.is_cut_short |= not (self.is_rough and walker.is_close)
            if walker.is_walking and self.is_rough and walker.steps and walker.is_close:
                survey.corners += walker.settle(survey.corners, 1.0)

    def _search(self, calls: Calls, survey: Survey) -> None:
        def is_open(z: Floats) -> NDArray[np.bool]:
            return np.all(
                [np.ones(len(z), bool), *(c.depth(z) < 0 for c in survey.corners)], axis=0
            )

        index = 3.0
        if survey.corners:
            chance = chances(survey.corners, 64, calls.rng).sum()
            index = index_of(float(elementary.log(max(chance, 1e-300))))
        while True:
            size = min(self.probes, calls.left // (1 if survey.corners else 3))
            z = far_points(size, self.problem.width, index, is_open, calls.rng)
            if not len(z):
                survey.probes = max(size, 0)
                return
            gaps, survey.probes = calls.gaps(z), size
            failed = calls.fail(gaps)
            if survey.corners or failed.any() or index >= FARTHEST:
                break
            index = min(1.6 * index, FARTHEST)

        waiting, sets = failed.any(axis=1), calls.sets(gaps)
        while (waiting := waiting & is_open(z)).any():
            if len(survey.corners) >= MOST_COMPONENTS:
                survey.is_cut_short = True
                return
            rows, before = np.flatnonzero(waiting), len(survey.corners)
            wave = min(max(calls.left // (4 * self.problem.width + 4), 1), _WAVE)
            rows = rows[spread_out(z[rows], z[:0], wave)]
            walkers = [Walker(z[i], gaps[i], c := int(failed[i].argmax()), sets[c]) for i in rows]
            self._walk(calls, walkers, survey)
            waiting[rows] = False
            if len(survey.corners) == before:
                survey.strays = sum(walker.corner is None for walker in walkers)
                return
