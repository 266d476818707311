"""Mixtures that serve several places in a tail at once, and the trials that refine them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._scheme import GaveUp
from stocsim.rare._static._mixture import NormalMixture, dot, effective_size
from stocsim.rare._static._probing import index_of, lengths
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.rare._static._risk._outline import Outline, Targets
from stocsim.runtime._runner import Block, Run

_RUNG = 1.2  # standard deviations between the copies of a mixture
_STEP = 1e-3  # of finite differences


def indices_of(rarities: Floats) -> Floats:
    """The distances of half-spaces so rare, with 0 for a common one."""
    return np.array([index_of(-rarity) if rarity > 1.5 else 0.0 for rarity in rarities.tolist()])


def spread(parts: list[tuple[NormalMixture, float]], indices: Floats) -> NormalMixture:
    """Copies of mixtures, each made for events at some distance, moved to these distances."""
    rungs = [float(indices.max())]
    for index in np.sort(indices)[::-1].tolist():
        rungs += [index] * (index < rungs[-1] - 0.6 * _RUNG)
    copies = [
        dataclasses.replace(part, centres=part.centres * (rung / max(own, 0.5)))
        for rung in rungs
        for part, own in parts
    ]
    mixture = copies[0]
    for count, copy in enumerate(copies[1:], start=2):
        mixture = mixture.joined(copy, 1 / count)
    return mixture


@tagged("tail trial")
@dataclass
class Trial:
    """Draws from a mixture."""

    mixture: NormalMixture
    states: Floats
    scores: Floats
    weights: Floats

    @property
    def outline(self) -> Outline:
        return Outline.of_sample(self.scores, self.weights)

    def variance(self, targets: Targets) -> float:
        """The largest relative second moment of a draw, over the targets that it reached."""
        levels = self.outline.anchors(targets)[0]
        levels = levels[levels <= self.scores.max()] if levels[0] <= self.scores.max() else levels
        least = min(effective_size(self.weights[self.scores >= level]) for level in levels)
        return len(self.scores) / max(least, 0.1)

    def improved(self, targets: Targets) -> NormalMixture:
        """By cross-entropy to the even mixture of the laws beyond the targets."""
        high = np.sort(self.scores)[-max(len(self.scores) // (8 * len(targets.values)), 8)]
        parts = np.zeros(len(self.scores))
        for level in np.unique(np.minimum(self.outline.anchors(targets)[0], high)):
            own = self.weights * (self.scores >= level)
            parts += own / (own.sum() or 1)
        if not (rows := parts > 0).any():
            return self.mixture
        mixture = self.mixture.improved(self.states[rows], parts[rows])
        return mixture.improved(self.states[rows], parts[rows])


@dataclass(frozen=True)
class _TrialDraws:
    problem: StaticProblem
    mixture: NormalMixture

    def __call__(self, block: Block) -> Trial:
        states = self.mixture.draw(block.size, block.rng)
        scores = ConditionalSampler(self.problem, block).scores(states)
        return Trial(self.mixture, states, scores, elementary.exp(self.mixture.log_weights(states)))


def refined(
    problem: StaticProblem,
    mixture: NormalMixture,
    targets: Targets,
    run: Run,
    size: int,
    rounds: int,
) -> Trial:
    """The last of so many trials. The first mixture keeps a share, so no region is dropped."""
    trial = run.once(_TrialDraws(problem, mixture), size)
    for _ in range(rounds - 1):
        if trial is not None:
            trial = run.once(
                _TrialDraws(problem, trial.improved(targets).joined(mixture, 0.25)), size
            )
    if trial is None:
        raise GaveUp
    return trial


@tagged("highest point")
@dataclass
class Summit:
    """A point, and the scores at even steps along the way to it."""

    point: Floats
    profile: Floats


@dataclass(frozen=True)
class Ascent:
    """A task: the highest score at a distance from the origin, by turning toward the gradient.

    That is the inverse of the search for a design point. Without a gradient, the point is 0.
    """

    problem: StaticProblem
    index: float
    turns: int

    def __call__(self, block: Block) -> Summit:
        sampler, width = ConditionalSampler(self.problem, block), self.problem.width
        z = sampler.draw(1)[0]
        z, total = 0.1 * z / lengths(z), np.zeros(width)
        best, highest, is_on_a_ridge = np.zeros(width), -math.inf, False
        with np.errstate(all="ignore"):
            for turn in range(self.turns):
                scores = sampler.scores(z + _STEP * np.eye(width + 1, width, -1))
                if turn and scores[0] > highest:
                    best, highest = z, scores[0]
                slopes = np.nan_to_num(scores[1:] - scores[0], posinf=0, neginf=0)
                if not slopes.any():
                    z = best
                    break
                slopes /= np.abs(slopes).max()
                slopes /= lengths(slopes)
                # Across a ridge the gradient swings, and the sum of those so far points along it.
                is_on_a_ridge |= bool(turn and dot(slopes, z) < 0.6 * self.index)
                total = slopes + total * is_on_a_ridge
                before, z = z, total * (self.index / (lengths(total) or 1))
                if lengths(z - before) < 0.3:
                    break
            steps = np.arange(1, block.size + 1)[:, None] / block.size
            if (profile := sampler.scores(steps * z))[-1] < highest:
                z, profile = best, sampler.scores(steps * best)
        return Summit(z, profile)


@dataclass(frozen=True)
class Profile:
    """A task: the scores at even steps along the way to a point."""

    problem: StaticProblem
    point: Floats

    def __call__(self, block: Block) -> Summit:
        steps = np.arange(1, block.size + 1)[:, None] / block.size
        with np.errstate(all="ignore"):
            return Summit(
                self.point, ConditionalSampler(self.problem, block).scores(steps * self.point)
            )


@dataclass(frozen=True)
class PlainDraws:
    """A task: the scores of draws from the law, for an outline."""

    problem: StaticProblem

    def __call__(self, block: Block) -> Floats:
        sampler = ConditionalSampler(self.problem, block)
        return sampler.scores(sampler.draw(block.size))
