"""The pilot: an adaptive run that chooses the powers, the mixtures and the numbers of steps.

Tempering alone loses a narrow mode, which has almost no weight at low powers. So the pilot ends
with a search for modes and, if it finds several, runs again with a component for each.
"""

import dataclasses
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.mcmc._modes import Mode, find_modes
from stocsim.mcmc._smc._mixtures import fit_mixture, tempered
from stocsim.mcmc._smc._moves import LENGTHS, Mover, NormalMixture
from stocsim.mcmc._smc._particles import Evaluator, Particles, Space, systematic, weights_of
from stocsim.runtime._models import Model
from stocsim.runtime._runner import Block

_EFFECTIVE_SHARE = 0.6  # of the particles, after each rise in the power
_MOST_STAGES = 500
_MOST_FIRST = 2**20  # draws from the prior, in search of a likelihood that is not 0
_FEWEST_STEPS, _MOST_KEPT = 4, 8
# The correlation with the start of a stage at which its steps may end. The particles that move last
# are those that the mixture fits worst, and stopping before they do makes the evidence erratic.
_FORGOTTEN = 0.07
_LEAST_CHANCE, _LEAST_JUMPING = 0.02, 0.4
_MOST_MODES, _CLIMBERS = 32, 24
_LIGHTEST_MODE = -12.0  # the log of its mass over the heaviest's
_CROWD_VALUES = 2**21


@tagged("smc stage")
@dataclass
class Stage:
    """At this power each particle keeps ``kept`` states, which are ``thin`` steps apart."""

    power: float
    mixture: NormalMixture
    chances: Floats
    kept: int
    thin: int


@tagged("smc plan")
@dataclass
class Plan:
    stages: list[Stage]
    possible: float  # the share of the prior on which the likelihood is not 0
    modes: Floats  # their centres as columns, if there are several


@dataclass(frozen=True)
class Pilot:
    space: Space

    @property
    def _size(self) -> int:
        return max(512, 24 * self.space.dim)

    def __call__(self, block: Block) -> Plan:
        with np.errstate(all="ignore"):
            evaluate = Evaluator(self.space, block)
            first, possible = self._from_prior(evaluate, block)
            stages, visited = self._temper(first, [], evaluate, block)
            if modes := self._search(stages, visited, block):
                stages, _ = self._temper(first, modes, evaluate, block)
        centres = np.reshape([mode.centre for mode in modes], (-1, self.space.dim)).T
        return Plan(stages, possible, centres)

    def _from_prior(self, evaluate: Evaluator, block: Block) -> tuple[Particles, float]:
        parts: list[Particles] = []
        drawn = found = 0
        while found < self._size and drawn < _MOST_FIRST:
            batch = evaluate(self.space.draw(4 * self._size, block.rng))
            parts.append(batch.take(np.flatnonzero(batch.log_likelihoods > -math.inf)))
            drawn, found = drawn + 4 * self._size, found + len(parts[-1].log_priors)
        if found < 10 + 2 * self.space.dim:
            raise ValueError(
                f"log_likelihood is -inf at all but {found} of {drawn:_} draws from the prior; "
                "give a prior that lies where the likelihood is positive"
            )
        return Particles.joined(parts), found / drawn

    def _temper(
        self, particles: Particles, modes: Sequence[Mode], evaluate: Evaluator, block: Block
    ) -> tuple[list[Stage], list[Particles]]:
        """The stages, and the particles at the end of each."""
        stages: list[Stage] = []
        visited = []
        power, root = 0.0, np.eye(self.space.dim)
        chances = _chances(LENGTHS, bool(modes))
        while power < 1:
            is_last = len(stages) == _MOST_STAGES - 1
            following = 1.0 if is_last else _next_power(particles.log_likelihoods, power, modes)
            weights, _ = weights_of(particles.log_likelihoods, following - power)
            power = following
            mixture = fit_mixture(particles.points, weights, modes, power, root)
            start = particles.take(systematic(weights, self._size, block.rng.random()))
            mover = Mover(start, power, mixture, chances, evaluate, block.rng)
            path, thin = self._mix(mover)
            particles, root = Particles.joined(path), mixture.roots[0]
            chances = _chances(mover.progress, bool(modes))
            stages.append(Stage(power, mixture, chances, len(path), thin))
            visited.append(path[-1])
        return stages, visited

    def _mix(self, mover: Mover) -> tuple[list[Particles], int]:
        """Step until the start is forgotten. Returns evenly spaced states, and their spacing."""
        start, path, thin = mover.particles, [], 1
        for count in range(1, 40 + 8 * self.space.dim):
            particles = mover.step()
            if count % thin:
                continue
            path.append(particles)
            if len(path) == _MOST_KEPT:
                path, thin = path[1::2], 2 * thin
            if count >= _FEWEST_STEPS and _memory(start, particles) < _FORGOTTEN:
                break
        return path, thin

    def _search(self, stages: list[Stage], visited: list[Particles], block: Block) -> list[Mode]:
        space, rng = self.space, block.rng
        if space.normals is not None and space.normals.has_steps:
            return []
        role = dataclasses.replace(space.likelihood.role, highest=math.inf, may_fail=True)
        evaluate = Evaluator(space, block, Model(space.likelihood.function, role))

        def heights(points: Floats) -> Floats:
            _, log_likelihoods, log_priors = evaluate(np.ascontiguousarray(points.T))
            total = log_likelihoods + log_priors
            return np.where(total < sys.float_info.max, total, -math.inf)

        last = visited[-1].points.T
        anchors = last[rng.integers(len(last), size=_CLIMBERS)]
        seen = np.concatenate([particles.points.T for particles in visited])
        starts = [seen[rng.integers(len(seen), size=_CLIMBERS)], space.draw(_CLIMBERS, rng).T]
        starts.append(-anchors[:2])  # a change of sign is the commonest symmetry
        # As many more points as the tempering has cost, from the prior and from every stage.
        size = self._size * sum(stage.kept * stage.thin for stage in stages)
        size = min(size, _CROWD_VALUES // space.dim)
        seen = seen[:: 1 + len(seen) * space.dim // _CROWD_VALUES]
        crowd = np.concatenate([space.draw(size, rng).T, seen, last])
        root = stages[-1].mixture.roots[0]
        modes = find_modes(heights, anchors, root, np.concatenate(starts), crowd, _MOST_MODES)
        modes = [m for m in modes if m.is_home or m.log_mass - modes[0].log_mass > _LIGHTEST_MODE]
        return modes if len(modes) > 1 else []


def _next_power(log_likelihoods: Floats, power: float, modes: Sequence[Mode]) -> float:
    def is_gentle(rise: float) -> bool:
        weights, _ = weights_of(log_likelihoods, rise)
        return bool(_EFFECTIVE_SHARE * len(weights) * (weights * weights).sum() <= 1)

    rise = 1 - power
    if not is_gentle(rise):
        low, high = (1e-6 * power or 1e-300), rise
        while high > 1.05 * low:
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if is_gentle(middle) else (low, middle)
        rise = low
    if modes:  # the particles cannot show a mode that is about to gain weight
        before = tempered(modes, power).shares
        for _ in range(12):
            after = tempered(modes, min(power + rise, 1.0)).shares
            if (after * after / before).sum() < 1.25:
                break
            rise *= 0.6
    return 1.0 if rise == 1 - power else min(power + rise, 1.0)


def _chances(progress: Floats, has_modes: bool) -> Floats:
    """Most for the lengths that did best. The others serve where the target is narrower."""
    scores = progress * progress + 1e-300
    chances = _LEAST_CHANCE + (1 - _LEAST_CHANCE * len(LENGTHS)) * scores / scores.sum()
    if has_modes and chances[0] < _LEAST_JUMPING:
        chances = np.append(_LEAST_JUMPING, chances[1:] * (1 - _LEAST_JUMPING) / (1 - chances[0]))
    return chances


def _memory(before: Particles, after: Particles) -> float:
    """The correlation of the log-likelihoods or, if larger, the mean one of the coordinates."""
    levels = np.sort(before.log_likelihoods)
    low, high = levels[len(levels) // 20], levels[-1]
    first, second = (
        np.vstack([np.clip(x.log_likelihoods, low, high) - high, x.points]) for x in (before, after)
    )
    first, second = (x - x.mean(axis=1, keepdims=True) for x in (first, second))
    spreads = np.sqrt((first * first).sum(axis=1)) * np.sqrt((second * second).sum(axis=1))
    correlations = np.where(spreads > 0, (first * second).sum(axis=1) / spreads, 0)
    return max(float(correlations[0]), float(correlations[1:].mean()))
