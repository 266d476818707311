"""Diffusions."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core import elementary
from stocsim._core.diffusion import AutoregressiveStepper, DiffusionStepper
from stocsim._core.stepper import Stepper
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Shape
from stocsim.generator import Generator
from stocsim.processes._base import Process
from stocsim.processes._scale import ScaleFunction
from stocsim.runtime._models import Function, Model
from stocsim.runtime._roles import Role


class _Continuous(Process):
    """A process with continuous paths, which is stepped on a grid of times."""

    @property
    def dt(self) -> float:
        """The time step."""
        return self._step_time

    def exact_hitting_probability(self, target: float, floor: float) -> float:
        """The chance of reaching ``target`` before ``floor``, from the scale function.

        For one dimension. It is found by quadrature, to about eight digits, and ignores ``dt``.
        """
        scale = self._scale_function(target, floor)
        return scale.probability() if scale else float(np.ravel(self.x0)[0] >= target)

    def mean_exit_time(self, target: float, floor: float) -> float:
        """The exact mean time to reach ``target`` or ``floor``. For one dimension."""
        scale = self._scale_function(target, floor)
        return scale.mean_exit_time() if scale else 0.0

    def equal_probability_levels(self, target: float, floor: float, count: int) -> Floats:
        """``count`` levels below ``target``, each as likely to be reached from the one before.

        So is the first from ``x0``, and the target from the last. For one dimension.
        """
        count = _checks.count(count, "count", least=0, most=10**6)
        if (scale := self._scale_function(target, floor)) is None:
            raise ValueError(f"x0={self.x0} must lie between floor and target")
        return scale.levels(count)

    def _scale_function(self, target: float, floor: float) -> ScaleFunction | None:
        """None if the start is not strictly between the barriers."""
        if self._dim > 1:
            raise ValueError(f"exact results need one dimension, and x0 has {self._dim}")
        target, floor = _checks.real(target, "target"), _checks.real(floor, "floor")
        if floor >= target:
            raise ValueError(f"floor must be below target, got {floor} and {target}")
        start = float(np.ravel(self.x0)[0])
        inside = floor < start < target
        return ScaleFunction(self._drift_and_variance, floor, start, target) if inside else None

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def _with_step(self, dt: float) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _step_time=dt)
        return twin

    def _longest_step(self, corridor: tuple[float, float, float] | None) -> float:
        return self.dt

    def _fitted(
        self, horizon: float, corridor: tuple[float, float, float] | None
    ) -> tuple[Self, float]:
        dt = self._longest_step(corridor)
        if not 0 < horizon < math.inf:
            return self._with_step(dt), horizon
        steps = math.ceil(horizon / dt * (1 - 1e-12))
        return self._with_step(horizon / steps), steps


class OrnsteinUhlenbeck(_Continuous):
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

    __module__ = "stocsim.processes"

    def __init__(self, rate: float, sigma: float, x0: float, dt: float, mean: float = 0.0) -> None:
        self.rate = _checks.real(rate, "rate")
        self.sigma = _checks.positive(sigma, "sigma")
        self.mean = _checks.real(mean, "mean")
        self._set_start(_checks.real(x0, "x0"))
        self._step_time = _checks.positive(dt, "dt")
        if self.rate * self.dt < -100:
            raise ValueError(f"rate={rate} with dt={dt} would overflow within a few steps")

    def _arguments(self) -> tuple[Any, ...]:
        return self.rate, self.sigma, self.x0, self.dt, self.mean

    def __repr__(self) -> str:
        return (
            f"OrnsteinUhlenbeck(rate={self.rate}, sigma={self.sigma}, x0={self.x0}, dt={self.dt}, "
            f"mean={self.mean})"
        )

    def _stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        decay = self.rate * self.dt
        factor = float(elementary.exp(-min(decay, 300)))
        # (1 - exp(-2 decay)) / (2 decay), by Kahan's trick: the rounding of exp cancels.
        square = factor * factor
        shrink = 1.0 if square == 1 else (square - 1) / float(elementary.log(square))
        spread = self.sigma * math.sqrt(self.dt * (shrink if decay < 300 else 0.5 / decay))
        # X is a Brownian motion rescaled in space and time. There the barrier is slightly curved;
        # its chord gives the Brownian formula, with variance sigma^2 sinh(rate dt) / rate.
        bridge_variance = spread * spread / factor
        return AutoregressiveStepper(
            self.mean * (1 - factor), factor, spread, bridge_variance, capacity, rng, watch
        )

    def _longest_step(self, corridor: tuple[float, float, float] | None) -> float:
        # The chord costs a relative error of z^2 (rate dt)^2 / 12 at a barrier z stationary
        # deviations from the mean, kept below 5e-4. And no step should come near both barriers.
        longest, z = self.dt, 7.0
        if corridor is not None:
            floor, start, target = corridor
            reach = max(abs(target - self.mean), abs(start - self.mean)) / self.sigma
            z = min(max(reach * math.sqrt(2 * abs(self.rate)), 2), 40)
            narrow = (target - floor) / (6 * self.sigma)
            longest = min(longest, narrow * narrow)
        return min(longest, math.sqrt(12 * 5e-4) / z / abs(self.rate)) if self.rate else longest

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        return self.rate * (self.mean - x), np.full(len(x), self.sigma**2)


class Diffusion(_Continuous):
    """The Ito process ``dX = drift(X) dt + sigma(X) dB``, in any dimension.

    Parameters
    ----------
    drift : callable or constant
        A function of the state, in any of the three model forms, with the shape of a state.
        It may be discontinuous.
    sigma : callable or constant
        For each state: a number; a vector, which is a diagonal; or a ``(d, k)`` matrix, for
        ``k`` independent Brownian motions.
    x0 : float or 1-D array_like
        The start.
    dt : float
        The time step. Its bias is not part of an estimate's interval: measure it with the
        ``check_step`` of `stocsim.rare.hitting_probability`.
    scheme : "heun" or "euler"
        Heun's rule averages the drift at both ends of an Euler step and, in one dimension,
        follows the change of sigma too. For smooth coefficients the bias of its paths is then of
        order ``dt**2``, unless sigma varies in several dimensions. Euler's is of order ``dt``.
    """

    __module__ = "stocsim.processes"

    def __init__(
        self,
        drift: Function | ArrayLike,
        sigma: Function | ArrayLike,
        x0: ArrayLike,
        dt: float,
        scheme: Literal["heun", "euler"] = "heun",
    ) -> None:
        if scheme not in ("heun", "euler"):
            raise ValueError(f"scheme must be 'heun' or 'euler', got {scheme!r}")
        self.drift, self.sigma, self.scheme = drift, sigma, scheme
        self._set_start(x0)
        self._step_time = _checks.positive(dt, "dt")
        self._drift = self._coefficient(drift, "drift", self._shape)
        self._sigma = self._coefficient(sigma, "sigma", None)
        if not isinstance(self._drift, Model):
            if self._drift.shape not in ((), self._shape):
                raise ValueError(f"drift must have shape {self._shape}, got {self._drift.shape}")
            self._drift = np.broadcast_to(self._drift, self._shape)
        self._sigma_shape = self._evaluate(self._sigma, np.ravel(self.x0)).shape[1:]
        if self._sigma_shape[:1] not in ((), (self._dim,)):
            raise ValueError(
                f"sigma must be a number, a vector of {self._dim} or a matrix of {self._dim} "
                f"row(s) at each state, got shape {self._sigma_shape}"
            )
        self._sigma = self._coefficient(sigma, "sigma", self._sigma_shape)

    def _arguments(self) -> tuple[Any, ...]:
        return self.drift, self.sigma, self.x0, self.dt, self.scheme

    def __repr__(self) -> str:
        return f"Diffusion({self.drift!r}, {self.sigma!r}, x0={self.x0!r}, dt={self.dt})"

    def _coefficient(self, value: Any, name: str, shape: Shape | None) -> Model | Floats:
        if not callable(value):
            return _checks.real_array(value, name, max_ndim=2)
        role = Role(name, (self._shape,), shape, max_ndim=2, broadcasts=not self._shape)
        return Model(value, role)

    def _evaluate(self, coefficient: Model | Floats, x: Floats) -> Floats:
        states = x.reshape(-1, *self._shape)
        if isinstance(coefficient, Model):
            return coefficient.bind(min(len(states), 8192), Watch())(states)
        return np.broadcast_to(coefficient, (len(states), *coefficient.shape))

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        sigma = self._evaluate(self._sigma, x).reshape(len(x), -1)
        return self._evaluate(self._drift, x).ravel(), (sigma * sigma).sum(axis=1)

    def _stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        drift, sigma = (
            c.bind(capacity, watch) if isinstance(c, Model) else c
            for c in (self._drift, self._sigma)
        )
        heun = self.scheme == "heun"
        return DiffusionStepper(
            drift, sigma, self._sigma_shape, self._dim, self.dt, heun, capacity, rng, watch
        )

    def _functions(self) -> list[Any]:
        return [self.drift, self.sigma]
