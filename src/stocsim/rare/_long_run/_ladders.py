"""Ladders: paths that are pushed out of a mode along one feature, and then let go.

A stage runs a few dozen paths from the best states of the one before, and gains a factor of 10 to
30 in rarity. Paths that are released from a rung and do not come down have found another mode.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._core.watch import Stopped
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._features import Features
from stocsim.rare._long_run._walk import Walk

_KEPT = 8  # states on a rung
_LEAST_STAGES = 10  # whatever the allowance
_RELEASED, _STUCK = 4, 3  # paths from each rung, and how many of them must stay away
_PATIENCE = 4  # lags in which a released path must come down by a rung
_DEEPEST = 660.0  # minus the log of the least probability


@dataclass
class Ladder:
    """It climbs ``sign`` times a feature, for ``stages`` stages of at most ``most_paths`` paths.

    Attributes
    ----------
    rungs, heights, rarities, times
        For each rung: its states, the height that they have all reached, roughly minus the log
        of its probability, and the steps that they took from the rung below. The first is the mode.
    is_seeking
        Whether it goes on past its stages until it meets the target.
    hit, failed
        The first rung that met the target, and the first from which the process raised an error.
    stuck
        The rungs whose released paths stayed away, and where those ended.
    """

    feature: int
    sign: int
    stages: int
    paths: int
    most_paths: int
    is_seeking: bool = False
    rungs: list[Floats] = field(default_factory=list)
    heights: list[float] = field(default_factory=list)
    rarities: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    hit: int | None = None
    failed: int | None = None
    has_ended: bool = False
    stuck: dict[int, Floats] = field(default_factory=dict)

    def add(
        self, states: Floats, heights: Floats, times: Floats, is_final: Any, hits: bool
    ) -> None:
        """Take the best state of each path of a stage. No path goes on from one that is final."""
        best = np.argsort(-heights, kind="stable")[:_KEPT]
        best = best[heights[best] > self.heights[-1]]
        if len(best) < _KEPT // 2 and self.paths < self.most_paths and not is_final[best].any():
            self.paths *= 4
            return
        if hits and self.hit is None:
            self.hit = len(self.rungs) - (not len(best))
        if is_final[best].sum() * 2 >= len(best):
            self.has_ended = True
        else:
            best = best[~is_final[best]]
        if len(best):
            self.rungs.append(states[best])
            self.heights.append(float(heights[best[-1]]))
            self.rarities.append(self.rarities[-1] + float(elementary.log(len(states) / len(best))))
            self.times.append(float(times[best].mean()))
        is_seeking = self.is_seeking and self.hit is None and self.rarities[-1] < _DEEPEST
        self.has_ended |= len(self.rungs) > self.stages and not is_seeking


class Climber:
    """Runs the ladders of one mode side by side. ``cloud`` is a sample of the mode."""

    def __init__(self, walk: Walk, features: Features, cloud: Floats, lag: int) -> None:
        self.walk, self.features, self.cloud, self.lag = walk, features, cloud, lag
        self.middle = np.median(self._look(cloud)[1], axis=1)

    def climb(self, ladders: list[Ladder], allowance: float) -> None:
        """Until they end, or the walk's work has reached the allowance."""
        inside = self._look(self.cloud)[0]
        for ladder in ladders:
            ladder.rungs, ladder.rarities, ladder.times = [self.cloud], [0.0], [0.0]
            ladder.heights = [ladder.sign * float(self.middle[ladder.feature])]
            ladder.hit = 0 if inside.mean() > 0.25 else None
        for stage in itertools.count():
            going = [ladder for ladder in ladders if not ladder.has_ended]
            if not going or (stage >= _LEAST_STAGES and self.walk.work >= allowance):
                return
            for ladder in going if self.walk.work >= allowance else ():
                ladder.most_paths = ladder.paths
            self._stage(going)

    def _stage(self, ladders: list[Ladder]) -> None:
        starts = [x.rungs[-1][np.arange(x.paths) * len(x.rungs[-1]) // x.paths] for x in ladders]
        owners = np.repeat(np.arange(len(ladders)), [x.paths for x in ladders])
        states, which, signs = np.concatenate(starts), *_directions(ladders, owners)
        best, peaks = states.copy(), np.full(len(states), -math.inf)
        times, (hits, is_final) = np.zeros(len(states)), np.zeros((2, len(states)), bool)
        is_high = np.array([len(x.rungs) > 2 for x in ladders])[owners]
        going, done = np.arange(len(states)), 0
        while len(going) and done < max(self.lag // 2, 2):
            steps = max(done // 2, 1)
            done += steps
            states, found, met, failed = self._move(states, steps, owners[going])
            for k in np.unique(owners[going[failed]]).tolist():
                ladders[k].failed, ladders[k].has_ended = len(ladders[k].rungs) - 1, True
            heights = signs[going] * found[which[going], np.arange(len(going))]
            is_absorbed = met & self.walk.absorbs
            better = heights > peaks[going]
            paths = going[better]
            best[paths], peaks[paths], times[paths] = states[better], heights[better], done
            is_final[paths] = is_absorbed[better]
            hits[going] |= met
            is_home = is_high[going] & (heights <= signs[going] * self.middle[which[going]])
            if (radius := self.features.radius) is not None:  # an oscillator only passes through
                is_home &= np.abs(found[radius] - self.middle[radius]) < 1
            goes_on = ~(is_home | is_absorbed | failed)
            going, states = going[goes_on], states[goes_on]
        for k, ladder in enumerate(ladders):
            if not ladder.has_ended:
                own = owners == k
                ladder.add(best[own], peaks[own], times[own], is_final[own], hits[own].any())

    def release(self, ladders: list[Ladder], least_lag: int) -> None:
        """Fill in which rungs are stuck."""
        sources = [
            (k, rung) for k, ladder in enumerate(ladders) for rung in range(1, len(ladder.rungs))
        ]
        if not sources:
            return
        rungs = [ladders[k].rungs[rung] for k, rung in sources]
        states = np.concatenate([x[np.arange(_RELEASED) * len(x) // _RELEASED] for x in rungs])
        groups = np.repeat(np.arange(len(sources)), _RELEASED)
        owners, lowest = np.array(sources)[groups].T
        which, signs = _directions(ladders, owners)
        table = np.full((len(ladders), max(len(x.rungs) for x in ladders)), math.inf)
        for row, ladder in zip(table, ladders, strict=True):
            row[: len(ladder.heights)] = ladder.heights
        table[:, 0] = np.nextafter(table[:, 0], math.inf)
        # A path is home at the middle of the mode, and on its way while it passes further rungs.
        going, waited = np.arange(len(states)), np.zeros(len(states), np.int64)
        lowest = lowest + 1
        ends, is_stuck = states.copy(), np.zeros(len(states), bool)
        while len(going):
            states, found, met, failed = self._move(states, max(self.lag // 2, 1), groups[going])
            for k, rung in (sources[g] for g in np.unique(groups[going[failed]]).tolist()):
                ladders[k].failed = min(rung, ladders[k].failed or rung)
            heights = signs[going] * found[which[going], np.arange(len(going))]
            rung = (heights[:, None] >= table[owners[going]]).sum(axis=1)
            waited[going] = np.where(rung < lowest[going], 0, waited[going] + 1)
            lowest[going], ends[going] = np.minimum(rung, lowest[going]), states
            is_away = (rung > 0) & ~failed & ~(met & self.walk.absorbs)
            is_stuck[going] = is_away & (
                waited[going] >= 2 * _PATIENCE * max(least_lag / self.lag, 1)
            )
            goes_on = is_away & ~is_stuck[going]
            going, states = going[goes_on], states[goes_on]
        for g in np.flatnonzero(np.bincount(groups, is_stuck) >= _STUCK).tolist():
            k, rung = sources[g]
            ladders[k].stuck[rung] = ends[is_stuck & (groups == g)]

    def _look(self, states: Floats) -> tuple[Any, Floats]:
        inside, guides = self.walk.look(states)
        return inside, self.features.of(states, guides)

    def _move(self, states: Floats, steps: int, groups: Ints) -> tuple[Floats, Floats, Any, Any]:
        """The new states, their features, whether each met the target, and whether it failed.

        Ladders go far beyond what matters, where a model need not work. So an error only ends
        the group of paths that raises it.
        """
        try:
            with np.errstate(all="ignore"):
                ends, hits = self.walk.advance(states, steps)
                inside, found = self._look(ends)
            if np.abs(found).max() < 1e150:
                return ends, found, inside | (hits >= 0), np.zeros(len(states), bool)
        except (Exception, Stopped) as error:
            self.walk.excuse(error)
        if groups[0] == groups[-1]:
            nowhere = np.zeros((len(self.middle), len(states)))
            return states, nowhere, np.zeros(len(states), bool), np.ones(len(states), bool)
        cut = np.searchsorted(groups, (groups[0] + groups[-1]) // 2, side="right")
        a, b = (self._move(states[s], steps, groups[s]) for s in (slice(cut), slice(cut, None)))
        return np.r_[a[0], b[0]], np.c_[a[1], b[1]], np.r_[a[2], b[2]], np.r_[a[3], b[3]]


def _directions(ladders: list[Ladder], owners: Ints) -> tuple[Ints, Ints]:
    which, signs = np.array([(ladder.feature, ladder.sign) for ladder in ladders])[owners].T
    return which, signs
