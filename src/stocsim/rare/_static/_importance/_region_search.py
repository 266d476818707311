"""A search for parts of the event that the score's levels do not lead to.

It looks only at whether a score reaches the threshold. The normal inputs are inflated until the
event is common, and then brought back in stages, as in subset simulation. A half-space is found at
the same rate in any dimension. Known regions are kept out, and it goes on until it finds no other.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._static._mixture import NormalMixture, dot
from stocsim.rare._static._pilot import LENGTH, SubsetPilot, walk_within
from stocsim.rare._static._probing import (
    FARTHEST,
    NEGLIGIBLE,
    corners,
    full_search,
    horizon,
    index_of,
    with_signs,
)
from stocsim.rare._static._problem import MOST_VALUES, ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block

# "apart" looks well away from the known regions. "cones" does so with the inputs pushed to the
# corners of a cube, where a region that needs k of them to be high has a chance near 2^-k.
# "beside" also looks close to the known regions, where their own fringes may crowd out a new one.
_Sweep: TypeAlias = Literal["apart", "cones", "beside"]
_KEPT_OUT = {"apart": 0.45, "cones": 0.45, "beside": 0.8}  # of the way to a known centre

WORTH = 0.25  # of a state of a chain, in independent points
_MOST_STAGES, _MOST_HIDDEN, _MOST_IN_SIGHT = 100, 40, 4
_TRIES = 3
_FALL = 1.8  # of the log of the chance, in a stage


@tagged("failure regions")
@dataclass
class FailureRegions:
    """The states of the event found so far: the pilot's, if it got there, and each search's."""

    groups: list[Floats]
    rarity: float
    found: int = 0  # regions, by the searches
    hidden: int = 0  # those of them that the levels do not lead to
    largest: float = -math.inf  # the log of the chance that a search gave to one
    is_full: bool = True  # whether the allowance let every sweep have all its points
    # If it ended while still finding regions: "hidden", "in sight" of the levels, or "unfollowed".
    unfinished: str = ""


@dataclass(frozen=True)
class RegionSearch:
    """A task whose block size is a stage's chains. The mixture may have ``most`` components."""

    problem: StaticProblem
    pilot: SubsetPilot = field(compare=False)
    allowance: float
    most: int
    is_check: bool = False  # one region is enough to show that the levels mislead

    def __call__(self, block: Block) -> FailureRegions:
        with np.errstate(all="ignore"):
            return _Search(self, ConditionalSampler(self.problem, block), block.size).run()


class _OutOfWork(Exception):
    pass


class _Search:
    def __init__(self, task: RegionSearch, sampler: ConditionalSampler, chains: int) -> None:
        self.task, self.sampler, self.chains, pilot = task, sampler, chains, task.pilot
        self.result = FailureRegions([] if pilot.obstacle else [pilot.states], pilot.rarity)
        self.mixture: NormalMixture | None = None
        if pilot.obstacle == "stalled":
            self.result.rarity = -pilot.log_beyond
        if not pilot.obstacle:
            self.mixture = NormalMixture.around(pilot.states, WORTH, task.most // 2 or 1)
        self.limit, self.kept_out = FARTHEST, 0.0

    @property
    def left(self) -> float:
        return self.task.allowance - self.sampler.watch.work

    def run(self) -> FailureRegions:
        result = self.result
        sweeps: list[_Sweep] = ["apart", "cones", "beside"]
        for sweep in sweeps[: 2 if self.task.is_check else 3]:
            if sweep == "cones" and self.task.problem.width < 3:
                continue
            kind = ""
            try:
                while kind := self._next(sweep):
                    assert self.mixture is not None
                    if result.hidden and self.task.is_check:
                        return result
                    if len(self.mixture.shares) >= self.task.most or result.hidden >= _MOST_HIDDEN:
                        result.unfinished = kind
                        return result
                    if kind == "in sight" and result.found - result.hidden >= _MOST_IN_SIGHT:
                        result.unfinished = kind
                        break
            except _OutOfWork:
                result.is_full, result.unfinished = False, kind or "unfollowed"
                if not kind and sweep == "beside" and not result.hidden:  # most likely a fringe
                    result.unfinished = ""
                break
            if self.mixture is None:
                break
        return result

    def _next(self, sweep: _Sweep) -> str:
        """The kind of a new region, if any. A descent can lose a region by chance, so a score
        that is known to hide some gets further tries."""
        for _ in range(_TRIES if self.result.hidden and sweep != "cones" else 1):
            if (region := self._find(sweep)) and (kind := self._add(*region)):
                return kind
        return ""

    def _add(self, states: Floats, log_chance: float) -> str:
        """Returns the kind of the region, or nothing if the mixture covers it well enough."""
        result, mixture = self.result, self.mixture
        if mixture is None:
            result.rarity = -log_chance
        else:
            neglected = np.mean(mixture.log_weights(states) > 4 - result.rarity)
            if log_chance + elementary.log(neglected) < 1 - result.rarity - NEGLIGIBLE:
                return ""
            result.rarity = min(result.rarity, -log_chance)
        if self.left > 4 * self.chains * LENGTH:  # spread the states over the whole region
            self.kept_out, starts = math.inf, np.arange(self.chains) * len(states) // self.chains
            states, size = self._walk(states[starts], 1, 0.5)
            states = self._walk(states[-self.chains :], 1, size)[0]
        result.groups.append(states)
        room = self.task.most - (len(mixture.shares) if mixture else 0)
        own = NormalMixture.around(states, WORTH, max(room // 2, 1))
        self.mixture = mixture.joined(own, 1 / len(result.groups)) if mixture else own
        is_hidden = self._is_hidden(states)
        result.found, result.hidden = result.found + 1, result.hidden + is_hidden
        result.largest = max(result.largest, log_chance)
        if result.hidden and not self.task.pilot.obstacle:
            # A score that hides regions may have misled the pilot about the chance, too.
            result.rarity = min(-result.largest, self.task.pilot.rarity + 4)
        return "hidden" if is_hidden else "in sight"

    def _is_hidden(self, states: Floats) -> bool:
        """Whether the score is still ordinary three quarters of the way to many of the states."""
        pilot, states = self.task.pilot, states[:: max(len(states) // 32, 1)]
        if pilot.obstacle or self.left < len(states):
            return True
        scores = self.sampler.scores(0.75 * states + 0.66 * self.sampler.draw(len(states)))
        log_chances = np.r_[0, pilot.log_chances][np.searchsorted(pilot.marks, scores, "right")]
        return bool(np.mean(-log_chances < pilot.rarity / 4) > 0.2)

    def _find(self, sweep: _Sweep) -> tuple[Floats, float] | None:
        """States in the event, and the log of a noisy, low estimate of their region's chance."""
        index, self.kept_out = index_of(-self.result.rarity), _KEPT_OUT[sweep]
        size = wanted = self.chains * LENGTH
        if self.mixture is None:  # the rarity is only a lower bound
            scales = [factor * (index + 0.6) for factor in (0.7, 1.5, 3)]
            limits = [min(max(index, 1.5 * scale) + 2.6, FARTHEST) for scale in scales]
        elif sweep == "cones":
            scales, limits = [2.5 * index], [horizon(index)]
            wanted = full_search(self.task.problem.width)
        else:
            self.limit = horizon(index + (0.5 if len(self.mixture.shares) > 4 else 0))
            scale = self._open_scale(index)
            scales, limits = [scale, scale / 2][: 1 + (sweep == "apart")], [self.limit] * 2
            wanted = size * min(max(len(self.mixture.shares) // 3, 1), 6)
        for scale, self.limit in zip(scales, limits, strict=False):
            scale = max(scale, 1)
            size = int(min(wanted, self.left / 3))
            self.result.is_full &= size == wanted and self.chains >= 32
            seeds, share = self._probe(size, scale, sweep == "cones")
            if len(seeds):
                return self._descend(seeds, scale, float(elementary.log(share)))
        return None

    def _open_scale(self, index: float) -> float:
        """The largest inflation, up to the usual one, at which the known regions leave room."""
        z, scale = self.sampler.draw(64), 0.7 * (index + 0.6)
        while (
            scale > 1.3 and self._is_open(np.clip(scale * z, -self.limit, self.limit)).mean() < 0.2
        ):
            scale *= 0.88
        return scale

    def _probe(self, size: int, scale: float, by_corners: bool) -> tuple[Floats, float]:
        """The hits among up to ``size`` calls, and their share of the draws."""
        width, end = self.task.problem.width, self.sampler.watch.work + size
        hits, drawn = [np.empty((0, width))], 0
        shuffle = int(self.sampler.rng.integers(2**62)) if by_corners else 0
        while (rest := end - self.sampler.watch.work) > size / 8 and drawn < 6 * size:
            z = self.sampler.draw(min(rest, 1024, MOST_VALUES // 8 // width))
            if by_corners:
                z = with_signs(z, corners(drawn, len(z), width, shuffle), 0.5 * self.limit / scale)
            hits.append(z[self._inside(z, scale)])
            drawn += len(z)
            if sum(map(len, hits)) >= 2 * self.chains:
                break
        seeds = np.concatenate(hits)
        return seeds, len(seeds) / max(drawn, 1)

    def _descend(
        self, seeds: Floats, scale: float, log_chance: float
    ) -> tuple[Floats, float] | None:
        size, slope = 1.0, 0.0  # the fall of the log of the chance with 1 / scale
        for _ in range(_MOST_STAGES):
            # For a convex region that log is concave in 1 / scale, so the slope only steepens.
            at_most = log_chance - 0.7 * slope * (1 - 1 / scale)
            if self.mixture and at_most < -self.result.rarity - NEGLIGIBLE:
                return None
            if scale == 1 and len(seeds) >= self.chains / 4:
                return seeds, log_chance
            stages = min((self.result.rarity + log_chance) / _FALL + 2, 12)
            chains = int(min(self.chains, max(self.left / (2.2 * LENGTH * max(stages, 2)), 8)))
            chains -= chains % 8 if chains > 8 else 0  # which keeps eight workers busy
            z, size = self._walk(seeds[np.arange(chains) * len(seeds) // chains], scale, size)
            if scale == 1:
                return z, log_chance
            if slope:
                lower = max(1 / (1 / scale + 0.8 * _FALL / slope), 0.5 * scale, 1)
            else:  # as for a half-space
                depth = max(-float(special.ndtri_exp(min(log_chance, -1e-9))), 0)
                deeper = -float(special.ndtri_exp(log_chance - _FALL))
                lower = max(scale * max(depth / deeper, 0.6), 1)
            for _ in range(6):
                inside = self._inside(z, lower)
                if inside.sum() >= max(chains / 4, 2):
                    break
                lower = (lower + 2 * scale) / 3
            else:
                return None
            fall = -float(elementary.log(inside.mean()))
            slope = max(fall, 1e-3) / (1 / lower - 1 / scale)
            seeds, scale, log_chance = z[inside], lower, log_chance - fall
        raise _OutOfWork

    def _walk(self, x: Floats, scale: float, size: float) -> tuple[Floats, float]:
        return walk_within(lambda z: self._inside(z, scale), self.sampler, x, size)

    def _is_open(self, states: Floats) -> NDArray[np.bool]:
        if self.mixture is None or self.kept_out == math.inf:
            return np.ones(len(states), bool)
        centres = self.mixture.centres
        bars = self.kept_out * dot(centres, centres)[:, None]
        return np.asarray((linalg.product(centres, states.T) < bars).all(axis=0))

    def _inside(self, z: Floats, scale: float) -> NDArray[np.bool]:
        states = np.clip(scale * z, -self.limit, self.limit)
        inside = self._is_open(states)
        if inside.sum() > self.left:
            raise _OutOfWork
        inside[inside] = self.sampler.scores(states[inside]) >= self.task.problem.threshold
        return inside
