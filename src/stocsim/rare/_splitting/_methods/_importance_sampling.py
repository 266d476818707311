"""Importance sampling: simulate another process, and weight its paths."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._core.watch import Stopped
from stocsim._identity import Description
from stocsim._typing import Floats, Ints
from stocsim.estimators._moments import Moments
from stocsim.processes import MM1, Process
from stocsim.processes._base import dynamics_of
from stocsim.processes._queues import QueueDynamics
from stocsim.processes._recurrence import RecurrenceDynamics
from stocsim.rare._scheme import SMALLEST, GaveUp, Scheme, Tally
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._levels import learn
from stocsim.rare._splitting._methods._particle_systems import check_particles, system_scheme
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._splitting._pilot import Importance
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem
from stocsim.runtime._models import Function, Model, check_model
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

_LEAST_SURVIVAL = 0.1  # in one resampling, in case the pilot underrates a particle


@dataclass(frozen=True, eq=False)
class SwappedRates(ProcessMethod):
    """For an `MM1` queue, exchange the arrival and service rates.

    Every path from ``x0`` to ``target`` then has the same likelihood ratio, so the relative error
    stays bounded however rare the event. It needs the default score and a floor of 0 or more.

    References
    ----------
    Parekh and Walrand (1989), on the quick simulation of backlogs in networks of queues.
    """

    _name = "swapped-rates"
    _takes_any_score = False

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        slow, fast = sorted(self._rates(problem))  # an overloaded queue stays as it is
        ratio = self._likelihood_ratio(problem)
        if ratio < SMALLEST:
            raise GaveUp(f"the probability is below {SMALLEST:g}: too rare for a float", SMALLEST)
        swapped = dataclasses.replace(problem, dynamics=dynamics_of(MM1(fast, slow)))
        return dataclasses.replace(Crude()._prepare(swapped, run, goal), scale=ratio)

    def _likelihood_ratio(self, problem: HittingProblem) -> float:
        arrival, service = self._rates(problem)
        rise = math.ceil(problem.target) - problem.start[SCORE]
        return float(elementary.exp(rise * elementary.log(arrival / max(arrival, service))))

    def _rates(self, problem: HittingProblem) -> tuple[float, float]:
        queue = problem.dynamics
        is_mm1 = isinstance(queue, QueueDynamics) and queue.is_mm1
        is_plain = problem.score is None and problem.regions is None and problem.law is None
        if not is_mm1 or not is_plain or problem.floor < 0:
            raise ValueError(
                "method 'swapped-rates' needs an MM1 process, no score, and a floor of 0 or more, "
                "with numbers as target, floor and start"
            )
        assert isinstance(queue, QueueDynamics)
        return float(queue.rates[0, 1]), float(queue.rates[1, 0])


@dataclass(frozen=True, eq=False)
class SequentialImportance(ProcessMethod):
    """Sequential importance sampling with resampling.

    Parameters
    ----------
    proposal : callable or Process
        What moves the particles: a step function that takes a `Recurrence`'s states and noise,
        or a process with the same states and time step (for queues, the same total rate).
    log_weight : callable
        ``log_weight(x, x_next)``: the log of the step's density under the process over that under
        the proposal, in any of the three model forms. It may be ``-inf``.
    particles : int, optional
        In each independent system; by default 128.
    resample : float
        Resample when the effective share of the particles falls below this; 0 for never.
        Particles are chosen by weight times a pilot's estimate of their chance of the event.
        By weight alone, resampling would discard the very paths that the proposal favours.
    """

    proposal: Function | Process
    log_weight: Function
    particles: int | None = None
    resample: float = 0.5
    _name = "sequential-importance"

    def __post_init__(self) -> None:
        if not isinstance(self.proposal, Process):
            check_model(self.proposal, "proposal")
        check_model(self.log_weight, "log_weight")
        if not 0 <= _checks.real(self.resample, "resample") <= 1:
            raise ValueError(f"resample must be from 0 to 1, got {self.resample!r}")
        self._set(particles=check_particles(self.particles))

    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        process = problem.dynamics
        if isinstance(self.proposal, Process):
            proposal = dynamics_of(self.proposal)
        elif isinstance(process, RecurrenceDynamics):
            proposal = process.with_function(self.proposal)
        else:
            raise TypeError("proposal must be a process, unless the process is a Recurrence")
        if proposal.shape != process.shape:
            raise ValueError(f"proposal must have states of shape {process.shape}")
        if not math.isclose(proposal.step_time, process.step_time):
            raise ValueError(
                f"proposal must take steps of mean length {process.step_time!r}, as the process "
                f"does on this problem, not {proposal.step_time!r}"
            )
        proposal.check_states(problem.start[:SCORE].reshape(process.shape), "start")
        role = Role("log_weight", (process.shape,) * 2, (), lowest=-math.inf, highest=700)
        particles = self.particles or 128
        task = _SequentialSystems(
            dataclasses.replace(problem, dynamics=proposal),
            Model(self.log_weight, role),
            particles,
            self.resample,
            learn(problem, run, goal) if self.resample else None,
        )
        return system_scheme(task, np.empty(0), particles)

    @property
    def _takes_any_score(self) -> bool:
        return self.resample > 0

    def _describe(self) -> Description:
        return {"log_weight": "given"}


@dataclass(frozen=True)
class _SequentialSystems:
    problem: HittingProblem
    log_weight: Model
    particles: int
    resample: float
    importance: Importance | None

    def __call__(self, block: Block) -> Tally:
        problem, stepper = self.problem, self.problem.stepper(block)
        log_weight = self.log_weight.bind(2048, block.watch)
        system = np.repeat(np.arange(block.size), self.particles)
        records = problem.roots(stepper, block, len(system))
        values = np.bincount(system, records[:, SCORE] >= problem.target) / self.particles
        system, records = system[goes_on := problem.goes_on(records)], records[goes_on]
        weights = np.full(len(system), 1 / self.particles)
        steps = 0
        while len(system):
            if (steps := steps + 1) > problem.longest_path / 10 and problem.horizon == math.inf:
                raise Stopped("endless")
            before, records = records, stepper.move(records, 1)
            with np.errstate(over="ignore"):
                weights = weights * elementary.exp(
                    log_weight(before[:, :SCORE], records[:, :SCORE])
                )
            if weights.max() > 1e100:
                raise ValueError("log_weight gave a path a weight above 1e100; check its sign")
            scores, clocks = records[:, SCORE], records[:, CLOCK]
            hit = (scores >= problem.target) & (clocks <= problem.horizon)
            values += np.bincount(system[hit], weights[hit], block.size)
            kept = np.flatnonzero(
                ~hit & (scores > problem.floor) & (clocks < problem.horizon) & (weights > 0)
            )
            if self.importance is not None and kept.size:
                chance = self.importance.log_chance_at(scores[kept], clocks[kept] / problem.horizon)
                means = self._copies(system[kept], weights[kept] * elementary.exp(chance), values)
                weights[kept] /= means
                kept = np.repeat(kept, (means + block.rng.random(len(kept))).astype(int))
            system, records, weights = system[kept], records[kept], weights[kept]
        flux = np.array([block.size, values.sum()])
        return Tally(Moments.of(values), flux, block.size * self.particles)

    def _copies(self, system: Ints, promise: Floats, values: Floats) -> Floats:
        """The mean number of copies of each particle, from what it is expected to bring.

        What has already arrived keeps its share of the particles, so that a system winds down.
        """
        size = len(values)
        expected = np.bincount(system, promise, size) + values
        fair = self.particles * promise / np.maximum(expected, 5e-324)[system]
        # The effective number of particles, sum^2 / sum of squares, over its ideal, the sum.
        due = np.bincount(system, fair, size) < self.resample * np.bincount(system, fair**2, size)
        due |= values > 0.9 * expected
        return np.where(due[system], np.maximum(fair, _LEAST_SURVIVAL), 1.0)
