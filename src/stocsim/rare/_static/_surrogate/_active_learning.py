"""The pilot of the surrogate method.

It refines the kriging with calls near the predicted edge of the event, where the law has its
weight. Then it searches far out for failures that the kriging does not predict, and follows each
to its design point.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._static._form._descent import Corner, Walker, advance
from stocsim.rare._static._form._from_inside import heart_of, walls_around
from stocsim.rare._static._mixture import NormalMixture, dot
from stocsim.rare._static._probing import (
    FARTHEST,
    Calls,
    far_points,
    full_search,
    horizon,
    index_of,
    lengths,
    spread_out,
)
from stocsim.rare._static._problem import StaticProblem
from stocsim.rare._static._surrogate._kriging import Setting, fit_kriging
from stocsim.rare._static._surrogate._proposal import (
    Cloud,
    Prediction,
    cover,
    defended,
    distinct,
    nearest_points,
)
from stocsim.rare._static._surrogate._tilting import TiltedMixture, tilted
from stocsim.runtime._runner import Block

MOST_INPUTS = 200
# Shares of the budget: for refining, and for the whole pilot if it has new regions to follow.
_REFINING, _PILOT = 0.42, 0.72
_GOOD_FIT, _POOR_FIT = 0.05, 0.15
_AMPLE_SAMPLE, _AMPLE_SEARCH = 150, 1024
FEW_INPUTS = 4  # with so few, the kriging can learn the whole space within the horizon
_SURE = 3.0  # errors of the prediction: a point further outside is taken for safe
_NEGLECTED = 7.0  # the log of a weight over the chance
_SEARCH_OF_A_SYSTEM = 200  # points; its margins show most of what a plain score would hide


@tagged("learnt surrogate")
@dataclass
class Learnt:
    """Without an ``event``, the pilot found it ``is_common``, or did not find it at all.

    ``variance`` is the relative one of a draw from the mixture. The search took ``probes`` points,
    where a full one takes ``wanted``, and could not account for ``strays`` failures.
    """

    event: Prediction | None = None
    mixture: NormalMixture | None = None
    is_common: bool = False
    log_chance: float = 0.0
    variance: float = 0.0
    misfit: float = 0.0
    probes: int = 0
    wanted: int = 0
    strays: int = 0
    tilt: TiltedMixture | None = None  # to draw from, in place of the mixture


@dataclass(frozen=True)
class ActiveLearning:
    """A task that spends less than three quarters of the ``budget``."""

    problem: StaticProblem
    budget: int
    may_decline: bool = False  # whether another method could take over
    spends_all: bool = False  # whether the run will, so that a longer search costs nothing more

    def __call__(self, block: Block) -> Learnt:
        calls = Calls(self.problem, block, _PILOT * self.budget)
        return _Learner(calls, self).learn()


def _eights(size: float) -> int:
    """Batches are multiples of 8, which keeps that many workers busy."""
    return 8 * max(round(size / 8), 1)


class _Learner:
    def __init__(self, calls: Calls, task: ActiveLearning) -> None:
        self.calls, self.rng, self.width = calls, calls.rng, calls.problem.width
        self.task, self.budget = task, task.budget
        self.points, self.gaps = np.empty((0, self.width)), np.empty((0, 0))
        self.is_telling = np.empty(0, bool)  # whether a point was meant for the event's edge
        self.corners: list[Corner] = []
        self.event: Prediction | None = None
        self.cloud: Cloud | None = None
        self.reach = 4.5  # from the origin, within which the kriging's design points are believed
        self.leads = np.empty((0, self.width))  # where the search for them ended
        self.explored, self.probes = 0.0, 0  # the index and the size of an early search
        self.hints: list[Setting] = []

    def learn(self) -> Learnt:
        most = min(_REFINING * self.budget, max(240, 2.5 * self.width + 40))
        first = self.rng.standard_normal(
            (min(_eights(self.width + 12), int(0.6 * most)), self.width)
        )
        gaps = self._call(first)
        if self.calls.fail(gaps).any(axis=1).mean() > 0.35:
            return Learnt(is_common=True)
        if self.task.may_decline and self.width > FEW_INPUTS and (gaps == gaps[0]).all():
            return Learnt()  # a flat score, such as pass or fail, has no slopes to learn
        self._fit()
        self._refine(most - len(first))
        if self.cloud is None:
            return Learnt()
        probes, wanted, strays = self._search()
        assert self.event is not None
        if self.cloud is None:
            return Learnt()
        mixture = defended(self.cloud)
        tilt = tilted(self.event, self.cloud, mixture)
        states = (tilt or mixture).draw(2000, self.rng)
        cloud = Cloud(
            mixture, states, (tilt or mixture).log_weights(states), self.event.depth(states)
        )
        if not cloud.effective:
            return Learnt()
        variance = max(len(states) / cloud.effective, self.cloud.variance / (3 if tilt else 1))
        figures = cloud.log_chance, variance, cloud.misfit, probes, wanted, strays
        return Learnt(self.event, mixture, False, *figures, tilt)

    @property
    def index(self) -> float:
        assert self.cloud is not None
        return index_of(self.cloud.log_chance)

    # The data, and the fit to them

    def _call(self, points: Floats, *, is_telling: bool = False) -> Floats:
        gaps = self.calls.gaps(points)
        self._note(points, gaps, is_telling=is_telling)
        return gaps

    def _note(self, points: Floats, gaps: Floats, *, is_telling: bool = False) -> None:
        rows = ~np.isnan(gaps).any(axis=1)
        if self.gaps.shape[1] < gaps.shape[1]:  # so far every call has raised
            self.gaps = np.full((len(self.points), gaps.shape[1]), np.inf)
        self.points, self.gaps = np.r_[self.points, points[rows]], np.r_[self.gaps, gaps[rows]]
        self.is_telling = np.r_[self.is_telling, np.full(rows.sum(), is_telling)]

    def _fit(self) -> None:
        rows = np.ones(len(self.points), bool)
        for corner in self.corners:  # there the score is another function
            rows &= corner.depth(self.points) < -0.1
        if rows.sum() < 4:
            self.cloud = None
            return
        points, gaps, telling = self.points[rows], self.gaps[rows], self.is_telling[rows]
        # The first points meant for the edge were placed by a poor fit.
        telling &= np.cumsum(telling) > (telling.sum() - 8) / 3
        kriging, self.hints = fit_kriging(
            points,
            np.column_stack([_tamed(column) for column in gaps.T]),
            telling if telling.sum() >= 6 else np.ones_like(telling),
            self.calls.problem.threshold,
            self.hints,
        )
        self.event = Prediction(kriging, self.calls.sets(gaps), list(self.corners))
        self._cover(points, gaps)

    def _cover(self, points: Floats, gaps: Floats) -> None:
        assert self.event is not None
        count = len(self.event.sets)
        sets = np.arange(count).repeat(max(24 // count, 3))
        starts = self.rng.standard_normal((len(sets), self.width))
        starts *= (0.8 * self.reach / lengths(starts))[:, None]
        starts[:: len(sets) // count] *= 0.01
        rows, failed = np.nonzero(self.calls.fail(gaps))
        some = np.argsort(self.rng.random(len(rows)), kind="stable")[:32]
        starts, sets = np.r_[starts, points[rows[some]]], np.r_[sets, failed[some]]
        ends, shortfalls = nearest_points(self.event, starts, sets, self.reach)
        self.leads = ends[np.argsort(shortfalls, kind="stable")[:4]][np.sort(shortfalls)[:4] < 50]
        is_found = shortfalls < 0.5
        centres = list(map(self.event.heart_near, ends[is_found], sets[is_found]))
        centres += [heart_of(corner.normals, corner.offsets) for corner in self.corners]
        self.cloud = None
        if (
            centres
            and (cloud := cover(self.event, distinct(np.array(centres)), self.rng)).effective
        ):
            self.cloud = cloud
            self.reach = max(horizon(self.index) + 0.5, float(lengths(centres[0])) + 1)

    # Refining

    def _refine(self, calls: float) -> None:
        """Until the fit has been good twice running, or about so many more calls are spent."""
        good, start = 0, self.calls.watch.work
        while good < 2:
            size = _eights(max(len(self.points) / 4, self.width / 3))
            # The less the surrogate knows, the less there is to save the budget for.
            end = min(start + 1.5 * calls, self.calls.allowance)
            if self.cloud and (self.cloud.misfit < _POOR_FIT or self.width <= FEW_INPUTS):
                end = start + calls
            elif self.cloud:
                end = min(start + 1.35 * calls, 0.8 * self.calls.allowance)
            size = min(size, int(end) - self.calls.watch.work, self.calls.left)
            if size < 4:
                return
            if self.cloud is None:
                self._call(self._outward(size))
            elif self.width <= FEW_INPUTS and self.index > self.explored + 1:
                size = min(8 * self.width, int((start + calls) / 3), self.calls.left)
                self.explored, self.probes = self.index, size
                points = self._far_points(8 * size)
                self._call(points[spread_out(points, self.points, size)])
            else:
                points = self._near_the_edge(size)
                assert self.event is not None
                depths = self.event.depth(points)
                fails = self.calls.fail(self._call(points, is_telling=True)).any(axis=1)
                was_misled = np.any(np.where(fails, -depths, depths) > _SURE)
                self._fit()
                is_good = self.cloud is not None and self.cloud.misfit < _GOOD_FIT
                good = good + 1 if is_good and not (was_misled and good) else 0
                continue
            self._fit()

    def _outward(self, size: int) -> Floats:
        """Where the kriging rises, if it does, and all round; then the reach grows."""
        points = far_points(size, self.width, 0.7 * self.reach, _anywhere, self.rng)
        if len(self.leads):
            led = (
                size if self.width > FEW_INPUTS and len(self.points) < 4 * self.width else size // 2
            )
            points[:led] = self.leads[np.arange(led) % len(self.leads)]
            points[:led] += 0.7 * self.rng.standard_normal((led, self.width))
        self.reach = min(1.35 * self.reach, FARTHEST)
        return np.clip(points, -FARTHEST, FARTHEST)

    def _near_the_edge(self, size: int) -> Floats:
        """Drawn with a flattened weight, so that small regions are visited too."""
        assert self.cloud is not None
        cloud, distances = self.cloud, np.abs(self.cloud.depths)
        band = max(1.0, float(np.quantile(distances, 0.15)))
        keys = 0.5 * np.minimum(cloud.log_weights - cloud.log_chance, 4)
        keys -= 0.5 * np.minimum(distances / band, 1e3) ** 2
        keys -= elementary.log(self.rng.standard_exponential(len(keys)))
        candidates = cloud.states[np.argsort(-keys, kind="stable")[: 6 * size]]
        return candidates[spread_out(candidates, self.points[-64:], size)]

    # Searching

    def _far_points(self, size: int) -> Floats:
        event = self.event
        assert event is not None
        return far_points(size, self.width, self.index, lambda z: event.depth(z) < 0, self.rng)

    def _search(self) -> tuple[int, int, int]:
        """Returns the points that it took, those that it wanted, and the strays."""
        wanted = full_search(self.width)
        if self.calls.problem.cut_sets:
            wanted = min(wanted, max(_SEARCH_OF_A_SYSTEM, self.budget // 10))
        assert self.cloud is not None
        # After a good fit, a few hundred calls give all the precision that is of any use.
        spare = self.budget - self.calls.watch.work - _AMPLE_SAMPLE
        most = min(spare / 2, self.budget / 3) * (self.cloud.misfit < _GOOD_FIT)
        most = max(most, self.budget / (8 if self.budget < 5000 else 3))
        least = _AMPLE_SEARCH if self.task.spends_all else self.budget // 32
        size = min(max(wanted, least), _eights(most))
        earlier = self.probes if abs(self.index - self.explored) < 0.7 else 0
        if (size := min(max(size - earlier, 8), self.calls.left)) < 1:
            return earlier, wanted, 0
        points, size = self._far_points(4 * size if earlier else size), size + earlier
        if earlier:
            points = points[spread_out(points, self.points, size - earlier)]
        if not len(points):
            return size, wanted, 0
        gaps = self.calls.gaps(points)
        rows = np.flatnonzero(self.calls.fail(gaps).any(axis=1))
        points, gaps, has_relearnt = points[rows], gaps[rows], False
        lessons = 2 * (gaps.shape[1] > 1)
        while self.cloud is not None:
            assert self.event is not None
            depths = self.event.depth(points)
            # A rough kriging is sure of nothing, so a failure far from every centre counts too.
            centres = self.cloud.mixture.centres
            bars = 0.5 * dot(centres, centres)[:, None]
            is_apart = (linalg.product(centres, points.T) < bars).all(axis=0)
            rows = np.flatnonzero(depths < np.where(is_apart, 0, -_SURE))
            rows = rows[np.argsort(depths[rows], kind="stable")]
            if not len(rows):
                return size, wanted, int(has_relearnt and self._is_vague)
            points, gaps = points[rows], gaps[rows]
            if lessons:  # a system's margins hide nothing, so the kriging has only guessed badly
                lessons, some = lessons - 1, slice(max(self.width, 16))
                self._note(points[some], gaps[some], is_telling=True)
                self._fit()
                self._refine(min(self.calls.left // 4, self.width + 32))
                continue
            count = min(max(self.calls.left // (4 * self.width + 4), 1), 4)
            new, lost = self._follow(points[:count], gaps[:count])
            if lost and (has_relearnt or self.calls.left < 16):
                self._fit()
                break
            if lost:  # gradients do not lead to this region, so the kriging must learn it
                self._note(points[:16], gaps[:16])
                self._fit()
                self._refine(min(self.calls.left // 2, 96))
                has_relearnt = True
            elif new:
                self._fit()
            else:  # the most surprising of them were in known or negligible regions
                return size, wanted, int(has_relearnt and self._is_vague)
            points, gaps = (points, gaps) if lost else (points[count:], gaps[count:])
        if self.cloud and self.width <= FEW_INPUTS:  # draws that come near will find their edge
            excess = defended(self.cloud).log_weights(points) - self.cloud.log_chance
            return size, wanted, int((excess > _NEGLECTED - 1.5).sum())
        return size, wanted, max(len(points), 1)

    @property
    def _is_vague(self) -> bool:
        """Whether the kriging may predict failures at a few points, and yet not their region."""
        return self.width > FEW_INPUTS and (not self.cloud or self.cloud.misfit > _POOR_FIT)

    def _follow(self, points: Floats, gaps: Floats) -> tuple[int, int]:
        """Returns the numbers of new regions, and of failures that led nowhere."""
        assert self.event is not None
        sets, first = self.calls.sets(gaps), self.calls.fail(gaps).argmax(axis=1)
        begun = list(zip(points, gaps, first.tolist(), strict=True))
        walkers = [Walker(z, own, c, sets[c]) for z, own, c in begun]
        starts = dict(zip(map(id, walkers), begun, strict=True))
        before, limit = len(self.corners), horizon(self.index)
        for _ in range(8):
            plain = [walker for walker in walkers if not walker.is_masked]
            for corner in advance(self.calls, plain, self.corners, 0.3):
                if corner.index < limit and not self._is_known(corner.point):
                    self.corners.append(corner)
            walkers = [w for w in walkers if w.corner is None and not self._is_harmless(w)]
        lost = 0
        for z, own, c in (starts[id(walker)] for walker in walkers):
            if any(corner.depth(z[None])[0] > 0 for corner in self.corners[before:]):
                continue
            if lost or (found := walls_around(self.calls, z, own, c, sets[c])) is None:
                lost += 1
            elif found.index < limit and not self._is_known(heart_of(found.normals, found.offsets)):
                self.corners.append(found)
        return len(self.corners) - before, lost

    def _is_harmless(self, walker: Walker) -> bool:
        """Most are on their way to a known region or a negligible one, and need not get there."""
        distance = float(lengths(walker.target))
        is_remote = distance > horizon(self.index) and walker.stride < distance / 2
        return walker.is_close and (is_remote or self._is_known(walker.z))

    def _is_known(self, z: Floats) -> bool:
        """Whether the event is predicted just beyond this point of its edge. A rough kriging
        cannot rule it out anywhere, so the draws must also come near."""
        assert self.event is not None
        assert self.cloud is not None
        beyond = z[None] * (1 + 0.5 / max(float(lengths(z)), 0.5))
        excess = self.cloud.mixture.log_weights(beyond)[0] - self.cloud.log_chance
        return bool(self.event.depth(beyond)[0] > -1 and excess < _NEGLECTED)


def _anywhere(z: Floats) -> NDArray[np.bool]:
    return np.ones(len(z), bool)


def _tamed(gaps: Floats) -> Floats:
    """Finite, and with the edge between the last safe value and a tie at the threshold."""
    finite = np.abs(gaps[np.isfinite(gaps)])
    typical = (float(np.median(finite)) if len(finite) else 0) or 1.0
    gaps = np.nan_to_num(gaps, posinf=typical, neginf=-2 * typical)
    if (gaps == 0).any():
        gaps = gaps - gaps[gaps < 0].max(initial=-math.inf if (gaps < 0).any() else -1) / 2
    return gaps
