"""Interacting particle systems. A replicate is a whole system; a block runs several at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stocsim import _checks
from stocsim._core.paths.stepper import Stepper
from stocsim._core.splitting.first_passage import first_passage
from stocsim._core.watch import Stopped
from stocsim._typing import Floats, Ints
from stocsim.estimators._moments import Moments
from stocsim.rare._method import LevelsLike, check_levels
from stocsim.rare._scheme import SMALLEST, Scheme, Tally
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._levels import learn, pilot_on_demand, place_levels
from stocsim.rare._splitting._problem import SCORE, HittingProblem, last_of_each
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

MAX_PARTICLES = 10**6
_MOST_TRIES_PER_SUCCESS = 10**5


def check_particles(value: int | None, name: str = "particles") -> int | None:
    return None if value is None else _checks.count(value, name, least=2, most=MAX_PARTICLES)


def system_scheme(task: Callable[[Block], Tally], levels: Floats, particles: int) -> Scheme:
    largest = max(2, 2**14 // particles)
    return Scheme(task, levels, 2, min(8, largest), largest, details={"system_size": particles})


@dataclass(frozen=True, eq=False)
class FixedEffort(ProcessMethod):
    """The same number of particles starts from each level, shared among the states in which the
    last ones entered it.

    Parameters
    ----------
    levels : increasing scores, or their number, optional
        Between the start and the target. Unless the scores are given, a pilot places them.
    particles : int, optional
        In each independent system; by default 16 for each stage.

    References
    ----------
    M. Garvels, "The splitting method in rare event simulation", University of Twente (2000).
    """

    levels: LevelsLike = None
    particles: int | None = None
    _name = "fixed-effort"

    def __post_init__(self) -> None:
        self._set(levels=check_levels(self.levels), particles=check_particles(self.particles))

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels = place_levels(self.levels, problem.target, pilot_on_demand(problem, run, goal))
        particles = self.particles or 16 * (len(levels) + 1)
        return system_scheme(_FixedEffort(problem, levels, particles), levels, particles)


@dataclass(frozen=True)
class _FixedEffort:
    problem: HittingProblem
    levels: Floats
    particles: int

    def __call__(self, block: Block) -> Tally:
        stepper, size = self.problem.stepper(block), self.particles
        each = 1 if self.problem.law is None else size
        pool, counts = (
            self.problem.roots(stepper, block, block.size * each),
            np.full(block.size, each),
        )
        values, flux, launched = np.ones(block.size), [float(block.size)], 0
        for level in [*self.levels, self.problem.target]:
            # Systematic resampling, in exact integers, within each system that is still alive.
            alive = np.flatnonzero(counts)
            sizes, firsts = counts[alive, None], (np.cumsum(counts) - counts)[alive, None]
            picks = firsts + (np.arange(size) * sizes + block.rng.integers(sizes)) // size
            owners, pool = self.problem.first_passage(stepper, pool[picks.ravel()], level)
            counts = np.bincount(alive[owners // size], minlength=block.size)
            values *= counts / size
            flux.append(values.sum())
            launched += picks.size
        return Tally(Moments.of(values), np.array(flux), launched)


@dataclass(frozen=True, eq=False)
class FixedSuccesses(ProcessMethod):
    """Particles start from each level until a fixed number reach the next, so none dies out.

    With ``H`` successes in ``N`` tries, a stage contributes the unbiased ``(H - 1) / (N - 1)``.

    Parameters
    ----------
    levels
        As for `FixedEffort`.
    successes : int, optional
        ``H``, in each independent system; by default 4 for each stage, and at least 8.

    References
    ----------
    F. Le Gland and N. Oudjane, "A sequential particle algorithm that keeps the particle system
    alive", in Stochastic Hybrid Systems (2006).
    """

    levels: LevelsLike = None
    successes: int | None = None
    _name = "fixed-successes"

    def __post_init__(self) -> None:
        successes = check_particles(self.successes, "successes")
        self._set(levels=check_levels(self.levels), successes=successes)

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        levels = place_levels(self.levels, problem.target, pilot_on_demand(problem, run, goal))
        successes = self.successes or max(8, 4 * (len(levels) + 1))
        return system_scheme(_FixedSuccesses(problem, levels, successes), levels, successes)


@dataclass(frozen=True)
class _FixedSuccesses:
    problem: HittingProblem
    levels: Floats
    successes: int

    def __call__(self, block: Block) -> Tally:
        stepper, wanted = self.problem.stepper(block), self.successes
        pool = np.tile(self.problem.start, (block.size, wanted, 1))
        has_law = self.problem.law is not None
        values, flux, launched = np.ones(block.size), [float(block.size)], 0
        for k, level in enumerate([*self.levels, self.problem.target]):
            pool, tries, started = self._stage(stepper, block, pool, level, has_law and k == 0)
            values *= (wanted - 1) / (tries - 1)
            flux.append(values.sum())
            launched += started
        return Tally(Moments.of(values), np.array(flux), launched)

    def _stage(
        self, stepper: Stepper, block: Block, pool: Floats, level: float, from_roots: bool
    ) -> tuple[Floats, Ints, int]:
        """Tries are made in rounds, but count in launch order, up to each system's last success."""
        wanted, entrances = self.successes, np.empty_like(pool)
        found, tries = np.zeros((2, block.size), np.int64)
        launched = succeeded = 0
        while (found < wanted).any():
            odds = (launched + 1) / (succeeded + 1)
            if odds > _MOST_TRIES_PER_SUCCESS:
                raise Stopped("stalled")
            sizes = np.ceil((wanted - found) * min(odds, 2**18 / pool[..., 0].size + 1)).astype(int)
            system = np.repeat(np.arange(block.size), sizes)
            if from_roots:
                starts = self.problem.roots(stepper, block, len(system))
            else:
                starts = pool[system, block.rng.integers(wanted, size=len(system))]
            owners, records = self.problem.first_passage(stepper, starts, level)
            launched, succeeded = launched + len(system), succeeded + len(owners)

            winner = system[owners]
            rank = found[winner] + np.arange(len(owners)) - np.searchsorted(winner, winner)
            kept, last = rank < wanted, rank == wanted - 1
            entrances[winner[kept], rank[kept]] = records[kept]
            found += np.bincount(winner[kept], minlength=block.size)
            sizes[winner[last]] = owners[last] + 1 - np.searchsorted(system, winner[last])
            tries += sizes
        return entrances, tries, launched


@dataclass(frozen=True, eq=False)
class AdaptiveMultilevel(ProcessMethod):
    """Adaptive multilevel splitting: the paths that rose least are dropped, and each is replaced
    by a copy of another up to where that first rose higher.

    Every path that ties with the level is dropped, and the real number of survivors is used,
    which keeps the estimate unbiased with lattice scores and steps that skip levels.

    Parameters
    ----------
    particles : int, optional
        In each independent system. By default a pilot sets it to 6 times minus the log of the
        probability, and at least 32.
    drop : float
        The share of the paths dropped in a round; at least one is.

    References
    ----------
    F. Cerou and A. Guyader, Stochastic Analysis and Applications 25 (2007); C.-E. Brehier et
    al., "Unbiasedness of some generalized adaptive multilevel splitting algorithms", Annals of
    Applied Probability 26 (2016).
    """

    particles: int | None = None
    drop: float = 0.5
    _name = "adaptive-multilevel"

    def __post_init__(self) -> None:
        drop = _checks.fraction(self.drop, "drop")
        self._set(particles=check_particles(self.particles), drop=drop)

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        particles = self.particles or max(32, round(6 * learn(problem, run, goal).rarity))
        task = _AdaptiveMultilevel(problem, particles, max(1, int(self.drop * particles)))
        return system_scheme(task, np.empty(0), particles)


@dataclass(frozen=True)
class _AdaptiveMultilevel:
    problem: HittingProblem
    particles: int
    dropped: int

    def __call__(self, block: Block) -> Tally:
        problem, size, stepper = self.problem, self.particles, self.problem.stepper(block)
        peaks, values = np.empty((block.size, size)), np.ones(block.size)
        running = np.ones(block.size, bool)
        fresh, starts = np.arange(peaks.size), problem.roots(stepper, block, peaks.size)
        # The ladders of the living paths, above their system's level, in order of owner and time.
        owners, records = np.empty(0, np.int64), starts[:0]
        levels, flux, launched = [], [1.0], 0
        while len(fresh):
            index, ladder = first_passage(
                stepper, starts, problem.floor, problem.target, problem.horizon,
                problem.longest_path, ladder=True,
            )  # fmt: skip
            peaks.flat[fresh] = ladder[last_of_each(index), SCORE]
            owners, records = np.r_[owners, fresh[index]], np.r_[records, ladder]
            launched += len(fresh)

            level = np.partition(peaks, self.dropped - 1, axis=1)[:, self.dropped - 1]
            finished = level >= problem.target
            survives = np.where(finished[:, None], peaks >= problem.target, peaks > level[:, None])
            counts = survives.sum(axis=1)
            values[running] *= counts[running] / size
            values[values < SMALLEST] = 0
            if running[0]:
                levels += [] if finished[0] else [level[0]]
                flux.append(values[0])
            running &= ~finished & (values > 0)

            kept = np.flatnonzero(
                running[owners // size] & (records[:, SCORE] > level[owners // size])
            )
            kept = kept[np.argsort(owners[kept], kind="stable")]
            owners, records = owners[kept], records[kept]
            entrances = np.flatnonzero(np.diff(owners, prepend=-1))
            fresh = np.flatnonzero(running[:, None] & ~survives)
            firsts = np.searchsorted(owners[entrances] // size, fresh // size)
            starts = records[entrances[firsts + block.rng.integers(counts[fresh // size])]]
        flux += [0.0] * (len(levels) + 2 - len(flux))
        return Tally(Moments.of(values), np.array(flux), launched, np.array(levels))
