"""The chance of the region where the score's calls fail, from a few points of it.

Two estimators cover each other's blind spots. Shrinking inflated inputs in stages works in any
dimension and for any number of parts, but needs a region that reaches outwards. Importance
sampling around the known points also measures a pocket, and is far more precise.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import special

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._static._mixture import NormalMixture, effective_size
from stocsim.rare._static._pilot import LENGTH, walk_within
from stocsim.rare._static._problem import MOST_VALUES, ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block

_DEVIATIONS = 2.6  # of an upper limit
_FEWEST_EFFECTIVE = 5
_AMPLE = 600  # calls, from which chains are worth running
_FALL = 1.6  # of the log of the chance, in a stage


@tagged("failing region")
@dataclass
class Mass:
    """An estimate and an upper limit. The limit is only a guess unless it ``is_sure``."""

    value: float
    upper: float
    is_sure: bool = True

    @classmethod
    def of_draws(cls, hits: int, draws: int) -> "Mass":
        """With Clopper and Pearson's limit."""
        if hits >= draws:
            return cls(1.0, 1.0)
        tail = special.ndtr(-_DEVIATIONS)
        return cls(hits / draws, float(special.betainccinv(hits + 1, draws - hits, tail)))


@dataclass(frozen=True)
class FailingRegion:
    """A task. It stops at a relative ``precision``, or once the chance is below ``floor``.

    ``rate`` is the share of the run's calls that have failed.
    """

    problem: StaticProblem
    seeds: Floats
    rate: float
    floor: float
    precision: float
    allowance: int = field(compare=False)

    def __call__(self, block: Block) -> Mass:
        with np.errstate(all="ignore"):
            return _Weighing(self, ConditionalSampler(self.problem, block)).run()


class _Weighing:
    def __init__(self, task: FailingRegion, sampler: ConditionalSampler) -> None:
        self.task, self.sampler, self.width = task, sampler, task.problem.width
        self.index = max(-float(special.ndtri(max(task.floor, 1e-290))), 1.0)
        self.groups: list[Floats] = []  # of states that follow the law given a failure, roughly
        self.price = 1.0  # of a point, in calls: the retries of a batch that raises add to it

    @property
    def left(self) -> int:
        """In points."""
        return int((self.task.allowance - self.sampler.watch.work) / self.price)

    def _end_of(self, allowance: int) -> float:
        """The work at which so many points are used up. The price may rise before then."""
        return self.sampler.watch.work + allowance * self.price

    def _left_until(self, end: float) -> int:
        return max(int((end - self.sampler.watch.work) / self.price), 0)

    def fails(self, states: Floats) -> NDArray[np.bool]:
        before = self.sampler.watch.work
        self.sampler.margins(states)
        if self.sampler.watch.work - before > len(states):
            self.price = 1.3
        return self.sampler.failed

    def run(self) -> Mass:
        seeds = self.task.seeds[np.argsort(_squares(self.task.seeds), kind="stable")]
        few = seeds[:: -(-len(seeds) // min(max(self.left // 50, 1), 16))]
        if not (is_solid := self.fails(few + 1e-3 * self.sampler.draw(len(few)))).mean() > 0.5:
            return self._scattered(seeds)
        centres = self._pulled_in(few[is_solid])
        staged = None
        if self.left >= _AMPLE or (self.width > 20 and self.left >= 100):
            staged = self._in_stages(self.left * 2 // 5)
        if staged is None or not staged.upper < self.task.floor:
            near = self._around(centres, seeds, self.left)
        else:  # only a pocket could add to it
            near = self._around(centres, seeds, min(self.left, 3 * _AMPLE))
            return Mass(near.value, staged.upper + near.upper)
        if staged is None:
            return near
        is_complete = staged.value > 0
        # A complete estimate in stages is off by the same factor either way.
        if near.is_sure and not (is_complete and near.upper < staged.value**2 / staged.upper):
            return near
        value, upper = max(near.value, staged.value), max(near.upper, staged.upper)
        return Mass(value, upper, staged.is_sure)

    def _scattered(self, seeds: Floats) -> Mass:
        """Failures with none beside them: crashes at random, or a set without volume."""
        if not seeds.all(axis=1).any():  # all on planes that only a search would meet
            return Mass(0.0, 0.0)
        hits = draws = 0
        while (size := min(self.left, 4096, MOST_VALUES // 8 // self.width)) > 0 and (
            hits * self.task.precision**2 < 1 and (hits or draws * self.task.rate < 20)
        ):
            size = min(size, max(draws, 256))
            hits, draws = hits + int(self.fails(self.sampler.draw(size)).sum()), draws + size
        if hits:
            return Mass.of_draws(hits, draws)
        if draws * self.task.rate >= 20:
            return Mass(0.0, 0.0)
        return Mass(self.task.rate, min(5 * self.task.rate, 1), False)

    def _pulled_in(self, x: Floats) -> Floats:
        """Failing points nearer the origin: with their small coordinates dropped, and shortened."""
        x, waiting, kept = x.copy(), np.ones(len(x), bool), 1
        ranks = np.argsort(np.argsort(-np.abs(x), axis=1, kind="stable"), axis=1)
        while kept < self.width and 0 < 3 * waiting.sum() < self.left:
            rows = np.flatnonzero(waiting)
            sparse = x[rows] * np.where(ranks[rows] < kept, 1, 1e-3)
            found = self.fails(sparse)
            x[rows[found]], waiting[rows[found]], kept = sparse[found], False, 3 * kept
        low, high = np.zeros(len(x)), np.ones(len(x))
        for _ in range(min(5, self.left // (3 * len(x)))):
            middle = (low + high) / 2
            found = self.fails(x * middle[:, None])
            low, high = np.where(found, low, middle), np.where(found, middle, high)
        return x * high[:, None]

    def _inflated_fails(self, z: Floats, scale: float) -> NDArray[np.bool]:
        limit = min(self.index + 1, 37) if scale > 1 else np.inf
        return self.fails(np.clip(scale * z, -limit, limit))

    def _walk(self, x: Floats, scale: float, size: float) -> tuple[Floats, float]:
        return walk_within(lambda z: self._inflated_fails(z, scale), self.sampler, x, size)

    def _in_stages(self, allowance: int) -> Mass:
        """Its value is 0 if it stops early, and its limit then holds if the model works on a
        convex set: shrinking the inputs makes leaving that at least as much rarer as leaving a
        half-space of the same chance."""
        end, scale, size, slope = self._end_of(allowance), max(self.index / 1.3, 1), 1.0, 0.0
        chains = min(max(allowance // (3 * LENGTH * 8), 4), 32)
        z = self.sampler.draw(chains * LENGTH)
        inside = self._inflated_fails(z, scale)
        first = Mass.of_draws(int(inside.sum()), len(z))
        log_chance, log_upper = elementary.log([first.value, first.upper]).tolist()
        variance = ((log_upper - log_chance) / _DEVIATIONS) ** 2
        while True:
            depth = -float(special.ndtri_exp(min(log_upper, -1e-9)))
            upper = float(special.ndtr(-depth * (scale if depth > 0 else 1)))
            if scale == 1 and inside.any():
                self.groups.append(z[inside])
                return Mass(float(elementary.exp(log_chance)), upper)
            if not inside.any() or upper < self.task.floor or self._left_until(end) < 3 * len(z):
                return Mass(0.0, upper)
            seeds = z[inside]
            z, size = self._walk(seeds[np.arange(chains) * len(seeds) // chains], scale, size)
            lower = max(1 / (1 / scale + _FALL / slope) if slope else 0, 0.7 * scale, 1)
            inside = self._inflated_fails(z, lower)
            while inside.mean() < 0.06:
                if scale - lower < 1e-3 or self._left_until(end) < len(z):
                    return Mass(0.0, upper, False)
                lower = (lower + 2 * scale) / 3
                inside[~inside] = self._inflated_fails(z[~inside], lower)
            share = float(inside.mean())
            fall = -float(elementary.log(share))
            slope, scale, log_chance = fall / (1 / lower - 1 / scale), lower, log_chance - fall
            variance += 4 * (1 - share) / share / len(z)  # a chain's states are worth a quarter
            log_upper = log_chance + _DEVIATIONS * math.sqrt(variance)

    def _around(self, centres: Floats, seeds: Floats, allowance: int) -> Mass:
        end, width = self._end_of(allowance), self.width
        squares, ones = _squares(centres), np.ones(len(centres))
        shares = elementary.exp((squares.min() - squares) / 4) + 0.02
        mixture = NormalMixture(shares / shares.sum(), centres, ones, ones)
        if allowance >= _AMPLE:
            x, size = np.r_[centres, seeds][np.arange(32) % (len(centres) + len(seeds))], 0.3
            for _ in range(min(allowance // (4 * 32 * LENGTH) or 1, 8)):
                z, size = self._walk(x, 1, size)
                x = z[-len(x) :]
            for group in z, *self.groups:
                mixture = mixture.joined(NormalMixture.around(group, 0.25, 12), 0.5)

        def sample(proposal: NormalMixture, size: int) -> tuple[Floats, Floats]:
            z = proposal.draw(min(size, MOST_VALUES // 8 // width), self.sampler.rng)
            return z, elementary.exp(proposal.log_weights(z)) * self.fails(z)

        for _ in range(2 if allowance >= _AMPLE else allowance >= 60):
            z, weights = sample(mixture, min(self._left_until(end) // 3, max(1000, 10 * width)))
            if weights.any():
                mixture = mixture.improved(z[weights > 0], weights[weights > 0])
        wide = NormalMixture.wide(width, max(math.sqrt(squares.min() / width), 1))
        mixture, weights = mixture.joined(wide, 0.1), np.empty(0)
        found = Mass(0.0, min(30 * float(special.ndtr(-np.sqrt(squares)).sum()), 1), False)
        while (size := min(self._left_until(end), max(len(weights), 400))) >= 4:
            weights = np.r_[weights, sample(mixture, size)[1]]
            if not (effective := effective_size(weights)):
                continue
            value, is_sure = float(weights.mean()), effective >= _FEWEST_EFFECTIVE
            error = math.sqrt(1 / effective - 1 / (len(weights) + 1))
            upper = value * float(elementary.exp(_DEVIATIONS * error))
            found = Mass(value, min(upper if is_sure else 5 * upper, 1), is_sure)
            if error < self.task.precision or (is_sure and upper < self.task.floor):
                break
        return found


def _squares(z: Floats) -> Floats:
    return (z * z).sum(axis=1)
