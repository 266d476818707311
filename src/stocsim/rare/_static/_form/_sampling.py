"""Line sampling and importance sampling, both from the design points."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from stocsim._core import elementary, linalg
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._method import Method
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._static._form._multistart import Survey
from stocsim.rare._static._importance._cross_entropy import ImportanceReplicates
from stocsim.rare._static._mixture import NormalMixture, dot
from stocsim.rare._static._probing import FARTHEST, NEGLIGIBLE, lengths
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.rare._static._subset import StaticTally
from stocsim.runtime._runner import Block, Run

CALLS_OF_A_LINE = 5
_TRIAL_LINES, _TRIAL_STEPS = 8, 4


@dataclass(frozen=True, eq=False)
class DesignPointSampling(Method):
    """Importance sampling from standard normal laws centred on the design points.

    A pilot finds the points as `design_points` does, so the score must be smooth near them. It
    needs a law with a map from uniforms, and no discrete inputs.
    """

    _name = "design-points"


@dataclass(frozen=True, eq=False)
class LineSampling(Method):
    """Random lines that run parallel to the direction of a design point.

    Two calls on a line estimate where it enters the event. Three more test that: one near the
    entry, one beyond and one before it. So the estimate is unbiased even if the entry is
    misplaced, or a line has several. It suits nearly flat surfaces in any dimension, and needs a
    law with a map from uniforms, and no discrete inputs.
    """

    _name = "line-sampling"


def _mixture(survey: Survey) -> tuple[NormalMixture, Ints]:
    """At the design points that matter, and their positions in the survey."""
    chances = np.maximum(survey.chances, 1e-300)
    kept = np.flatnonzero(chances >= chances.max() * elementary.exp(-NEGLIGIBLE))
    centres = np.array([survey.corners[i].point for i in kept])
    return NormalMixture.at(centres, chances[kept] / chances[kept].sum()), kept


def design_point_scheme(problem: StaticProblem, survey: Survey, keep: int) -> Scheme:
    mixture = _mixture(survey)[0]
    task = ImportanceReplicates(problem, mixture, keep)
    details = {"centres": mixture.centres, "shares": mixture.shares}
    largest = min(max(2**17 // problem.width, 64), 2**14)
    return Scheme(task, np.empty(0), 64, 64, largest, 1.0, details, fewest=200)


@tagged("line entries")
@dataclass(frozen=True)
class _Directions:
    """Lines along ``axes[i]`` enter the event near ``entries[i]``, where the gap of the cut set
    that it belongs to rises at ``slopes[i]``. ``weights[i]`` scale that cut set's margins."""

    axes: Floats
    entries: Floats
    slopes: Floats
    members: list[list[int]]
    weights: list[Floats]

    def feet(self, sampler: ConditionalSampler, picks: Ints) -> Floats:
        z = sampler.draw(len(picks))
        return z - dot(z, self.axes[picks])[:, None] * self.axes[picks]

    def gaps(self, sampler: ConditionalSampler, feet: Floats, picks: Ints, t: Floats) -> Floats:
        margins = sampler.margins(feet + t[:, None] * self.axes[picks]) - sampler.problem.threshold
        gaps = np.zeros(len(picks))
        for i in np.unique(picks):
            if max(self.members[i]) < margins.shape[1]:  # or else every call has raised
                own = margins[picks == i][:, self.members[i]]
                gaps[picks == i] = (own * self.weights[i]).min(axis=1)
        return np.nan_to_num(gaps, posinf=0, neginf=0)


def _secant(t: Floats, gaps: Floats, slopes: Floats, longest: float) -> Floats:
    return np.clip(t - np.clip(gaps / slopes, -longest, longest), -FARTHEST, FARTHEST)


def _slopes(rise: Floats, run: Floats, otherwise: Floats) -> Floats:
    slopes = rise / np.where(np.abs(run) > 1e-9, run, np.inf)
    return np.where(slopes > otherwise / 100, slopes, otherwise)


@dataclass(frozen=True)
class _TrialLines:
    """Where typical lines enter. In many dimensions that can be far from the design point."""

    problem: StaticProblem
    directions: _Directions

    def __call__(self, block: Block) -> _Directions:
        sampler, given = ConditionalSampler(self.problem, block), self.directions
        picks = np.arange(len(given.axes)).repeat(block.size)
        feet, t, slopes = given.feet(sampler, picks), given.entries[picks], given.slopes[picks]
        with np.errstate(all="ignore"):
            gaps = given.gaps(sampler, feet, picks, t)
            for _ in range(_TRIAL_STEPS - 1):
                later = _secant(t, gaps, slopes, 4)
                found = given.gaps(sampler, feet, picks, later)
                t, gaps, slopes = later, found, _slopes(found - gaps, later - t, slopes)
            entries = _secant(t, gaps, slopes, 2).reshape(-1, block.size)
        slopes = np.median(slopes.reshape(entries.shape), axis=1)
        # The lines that enter early carry the probability.
        entries = np.quantile(entries, 0.25, axis=1)
        return _Directions(given.axes, entries, slopes, given.members, given.weights)


@dataclass(frozen=True)
class _Lines:
    """A replicate is a line, along a direction picked at random by ``shares``.

    It counts only the points that its own direction claims, so no part of the event is counted
    twice. The line is cut in three about its estimated entry, and each part gets a point. That is
    stratified sampling, which is unbiased wherever the cuts lie.
    """

    problem: StaticProblem
    directions: _Directions
    shares: Floats
    keep: int

    def __call__(self, block: Block) -> StaticTally:
        sampler = ConditionalSampler(self.problem, block, blames=True)
        lines, m = self.directions, block.size
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], block.rng.random(m), "right")
        feet, start, slopes = lines.feet(sampler, picks), lines.entries[picks], lines.slopes[picks]
        with np.errstate(all="ignore"):
            first = lines.gaps(sampler, feet, picks, start)
            guess = _secant(start, first, slopes, 3)
            second = lines.gaps(sampler, feet, picks, guess)
            entry = _secant(guess, second, _slopes(second - first, guess - start, slopes), 2)
        width = np.maximum(np.abs(entry - guess) / 2, 0.25 / np.maximum(entry, 1))
        t, weights = _strata(entry - width, entry + width, block.rng.random((3, m)))

        picks, owners = np.tile(picks, 3), np.tile(np.arange(m), 3)
        z = feet[owners] + t.reshape(-1, 1) * lines.axes[picks]
        claims = (linalg.product(lines.axes, z.T) - lines.entries[:, None]).argmax(axis=0)
        hits = np.flatnonzero((sampler.scores(z) >= self.problem.threshold) & (claims == picks))
        weights = weights.ravel()[hits] / self.shares[picks[hits]]
        return StaticTally.of(sampler, block, z[hits], weights, owners[hits], self.keep)


def _strata(low: Floats, high: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """A point beyond ``high``, one between the two and one before ``low``, with their weights.

    The last is most often just before, since that is where a misplaced entry would lie.
    """
    beyond, past_low = special.ndtr(-high), special.ndtr(-low)
    tails = [beyond * (1 - uniforms[0]), beyond + (past_low - beyond) * (1 - uniforms[1])]
    mean = np.maximum(0.7, -low)
    back = -elementary.log(1 - uniforms[2])
    before = low - mean * back
    t = np.clip([*(-special.ndtri(tails)), before], -FARTHEST, FARTHEST)
    ratio = elementary.exp(back - before * before / 2) * mean / math.sqrt(2 * math.pi)
    return t, np.array([beyond, past_low - beyond, ratio])


def line_scheme(problem: StaticProblem, survey: Survey, run: Run, left: int, keep: int) -> Scheme:
    mixture, kept = _mixture(survey)
    corners = [survey.corners[i] for i in kept]
    axes = np.array([c.point / c.index if c.index else c.normals[0] for c in corners])
    slopes = [max(dot(c.normals, axis).min(), 0.05) for c, axis in zip(corners, axes, strict=True)]
    directions: _Directions | None = _Directions(
        axes, lengths(mixture.centres), np.array(slopes),
        [c.members for c in corners], [1 / c.slopes for c in corners],
    )  # fmt: skip
    assert directions is not None
    if (lines := min(left // (6 * _TRIAL_STEPS * len(axes)), _TRIAL_LINES)) >= 2:
        directions = run.once(_TrialLines(problem, directions), lines)
    if directions is None:
        raise GaveUp
    task = _Lines(problem, directions, mixture.shares, keep)
    details = {"centres": mixture.centres, "shares": mixture.shares}
    largest = min(max(2**15 // problem.width, 16), 2**12)
    return Scheme(task, np.empty(0), 16, 16, largest, 1.0, details, fewest=40 + 10 * len(axes))
