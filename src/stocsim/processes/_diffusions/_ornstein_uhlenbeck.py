"""`OrnsteinUhlenbeck`."""

import math
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._core.paths.diffusion import AutoregressiveStepper
from stocsim._core.paths.stepper import Stepper
from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.processes._diffusions._base import DiffusionBase
from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._dynamics import Dynamics


class OrnsteinUhlenbeck(DiffusionBase):
    """The process ``dX = -rate (X - mean) dt + sigma dB``, stepped by its exact transition law.

    Parameters
    ----------
    rate : float
        The strength of the pull to ``mean``. Zero gives Brownian motion.
    sigma : float
        Positive.
    x0 : float
        The start.
    dt : float
        The time step of paths. `stocsim.rare.hitting_probability` shortens it where that is
        needed to stay within about 0.1% of the continuous process.
    mean : float

    Examples
    --------
    >>> import stocsim as ss
    >>> ou = ss.processes.OrnsteinUhlenbeck(rate=0.1, sigma=0.3, x0=0.1, dt=0.1)
    >>> print(f"{ou.exact_hitting_probability(target=4, floor=0):.7e}")
    1.6460438e-08
    """

    def __init__(self, rate: float, sigma: float, x0: float, dt: float, mean: float = 0.0) -> None:
        self.rate = _checks.real(rate, "rate")
        self.sigma = _checks.positive(sigma, "sigma")
        self.mean = _checks.real(mean, "mean")
        self.x0 = _checks.real(x0, "x0")
        self._dt = _checks.positive(dt, "dt")
        if self.rate * self.dt < -100:
            raise ValueError(f"rate={rate} with dt={dt} would overflow within a few steps")

    def _arguments(self) -> tuple[Any, ...]:
        return self.rate, self.sigma, self.x0, self.dt, self.mean

    def __repr__(self) -> str:
        return (
            f"OrnsteinUhlenbeck(rate={self.rate}, sigma={self.sigma}, x0={self.x0}, dt={self.dt}, "
            f"mean={self.mean})"
        )

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        return self.rate * (self.mean - x), np.full(len(x), self.sigma**2)

    def _dynamics(self) -> Dynamics:
        return _ExactSteps(self)


class _ExactSteps(GridDynamics):
    has_exact_steps = has_one_mode = True

    def __init__(self, process: OrnsteinUhlenbeck) -> None:
        super().__init__(process.x0, process.dt)
        self.rate, self.sigma, self.mean = process.rate, process.sigma, process.mean

    def parameters(self) -> Description:
        numbers = {"rate": self.rate, "sigma": self.sigma, "mean": self.mean, "dt": self.step_time}
        return {"process": "Ornstein-Uhlenbeck", **numbers}

    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        decay = self.rate * self.step_time
        factor = float(elementary.exp(-min(decay, 300)))
        # (1 - exp(-2 decay)) / (2 decay), by Kahan's trick: the rounding of exp cancels.
        square = factor * factor
        shrink = 1.0 if square == 1 else (square - 1) / float(elementary.log(square))
        spread = self.sigma * math.sqrt(self.step_time * (shrink if decay < 300 else 0.5 / decay))
        # X is a Brownian motion rescaled in space and time. There the barrier is slightly curved;
        # its chord gives the Brownian formula, with variance sigma^2 sinh(rate dt) / rate.
        bridge_variance = spread * spread / factor
        shift = self.mean * (1 - factor)
        return AutoregressiveStepper(
            shift, factor, spread, bridge_variance, capacity, rng, watch, self.is_guarded
        )

    def fitted(
        self, horizon: float, corridor: tuple[float, float, float] | None
    ) -> tuple[GridDynamics, float]:
        twin, steps = super().fitted(horizon, corridor)
        twin.has_exact_crossings = corridor is not None
        return twin, steps

    def longest_step(self, corridor: tuple[float, float, float] | None) -> float:
        # The chord costs a relative error of z^2 (rate dt)^2 / 12 at a barrier z stationary
        # deviations from the mean, kept below 5e-4. And no step should come near both barriers.
        longest, z = self.step_time, 7.0
        if corridor is not None:
            floor, start, target = corridor
            reach = max(abs(target - self.mean), abs(start - self.mean)) / self.sigma
            z = min(max(reach * math.sqrt(2 * abs(self.rate)), 2), 40)
            narrow = (target - floor) / (6 * self.sigma)
            longest = min(longest, narrow * narrow)
        return min(longest, math.sqrt(12 * 5e-4) / z / abs(self.rate)) if self.rate else longest
