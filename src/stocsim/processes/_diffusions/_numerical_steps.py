"""The dynamics of a `Diffusion`."""

import copy
import functools
import math
from typing import Any, Self

import numpy as np

from stocsim._core.paths.bounds import Bounds
from stocsim._core.paths.coefficients import Coefficient, Sigma
from stocsim._core.paths.diffusion import DiffusionStepper
from stocsim._core.paths.stepper import Stepper
from stocsim._core.paths.stiffness import Stiffness
from stocsim._core.watch import Stopped, Watch
from stocsim._identity import Description
from stocsim._typing import Floats, Shape
from stocsim.generator import Generator, default_rng
from stocsim.processes._diffusions._bounds import check_within, natural_limits
from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._diffusions._smoothness import jumps_between
from stocsim.runtime._models import Model, scalar_path_loop

# An unstable step is cut into a power of two of pieces, at most about this many in a path.
_PIECES_IN_A_PATH = 2**22
_FEWEST_ALLOWED, _MOST_ALLOWED = 2**8, 2**16  # in a step
_HALVINGS = 8  # of a step, in the search for one that only Heun's rule cannot bear
_LONG = 50_000  # steps of one path, from which its time loop is compiled
_REACHES = 1, 8, 64  # of the search for jumps, in sizes of the start


class NumericalSteps(GridDynamics):
    """``bounds`` and ``domain``, where the coefficients exist, have rows of lows and highs.

    Stability is watched only once a ``duration`` of the paths is known.
    """

    most_pieces = 1
    is_long = False  # a path, so that compiling its time loop may pay

    def __init__(
        self,
        x0: Any,
        dt: float,
        drift: Model | Floats,
        sigma: Model | Floats,
        sigma_shape: Shape,
        scheme: str,
        bounds: Floats | None,
        time_dependent: bool,
    ) -> None:
        super().__init__(x0, dt, tuple(c for c in (drift, sigma) if isinstance(c, Model)))
        self.drift, self.sigma, self.sigma_shape, self.scheme = drift, sigma, sigma_shape, scheme
        self.stages = 2 if scheme == "heun" else 1  # calls of the drift in a step
        self.given_bounds = self.bounds = self.domain = bounds
        self.time_dependent = time_dependent and bool(self.models)

    def parameters(self) -> Description:
        given = {"drift": self.drift, "sigma": self.sigma, "bounds": self.given_bounds}
        constants = {name: c for name, c in given.items() if isinstance(c, np.ndarray)}
        return {"process": "diffusion", "dt": self.step_time, "scheme": self.scheme, **constants}

    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        def drift(lanes: int) -> Coefficient:
            return Coefficient(_bound(self.drift, lanes, watch), lanes)

        def sigma() -> Sigma:
            return Sigma(_bound(self.sigma, capacity, watch), capacity, self.sigma_shape, self.dim)

        own_sigma, bounds, stiffness = sigma(), None, None
        if self.bounds is not None:
            bounds = Bounds(self.bounds, drift(capacity), sigma(), capacity)
        if self.duration is not None and isinstance(self.drift, Model):
            stiffness = Stiffness(drift(1), own_sigma, self.stages, self.duration, capacity)
        return DiffusionStepper(
            drift(capacity), own_sigma, self.step_time, self.stages, capacity, rng, watch,
            domain=self.domain, bounds=bounds, stiffness=stiffness, most_pieces=self.most_pieces,
            is_guarded=self.is_guarded, make_loop=self._loop if self.is_long else None,
        )  # fmt: skip

    def _loop(self) -> Any:
        drift, sigma = (c if isinstance(c, Model) else None for c in (self.drift, self.sigma))
        return scalar_path_loop(drift, sigma, self.stages == 2, self.x0)

    def check_states(self, states: Floats, name: str) -> None:
        check_within(self.given_bounds, states, name)

    def check_steady_state(self) -> None:
        if self.time_dependent:
            raise ValueError(
                "a time_dependent process has no steady state; for a periodic one, carry the "
                "phase as a coordinate of the state"
            )

    def for_paths(self, starts: Floats, steps: int) -> Self:
        twin = copy.copy(self)
        twin.is_guarded, twin.duration = False, max(steps, 1) * self.step_time
        twin.is_long = len(starts) == 1 and steps >= _LONG and self.shape == self.sigma_shape == ()
        pieces = _PIECES_IN_A_PATH >> steps.bit_length()
        twin.most_pieces = min(max(pieces, _FEWEST_ALLOWED), _MOST_ALLOWED)
        if isinstance(self.sigma, Model):
            twin._find_limits(starts, all_bounds=False)
        return twin

    def guarded(self, starts: Floats, duration: float, *, are_all: bool = True) -> Self:
        twin = super().guarded(starts, duration)
        twin._find_limits(starts, all_bounds=are_all)
        return twin

    def for_refinement(self) -> Self:
        """Heun's rule feeds a weakly damped oscillation, so much that only very short steps could
        be checked. That shows where it is unstable and Runge and Kutta's is not."""
        if self.dim == 1 or isinstance(self.sigma, Model) or not self.models or self.order() < 2:
            return self
        twin, dt = copy.copy(self), 4 * self.step_time
        twin.stages = 4
        for _ in range(_HALVINGS):
            if not self.with_step(dt).is_unstable_at_start():
                break
            if not twin.with_step(dt).is_unstable_at_start():
                return twin
            dt /= 2
        return self

    def order(self) -> int:
        follows_sigma = (
            not isinstance(self.sigma, Model) or math.prod(self.sigma_shape) == self.dim == 1
        )
        if (
            self.scheme != "heun"
            or not follows_sigma
            or self.time_dependent
            or self.bounds is not None
        ):
            return 1
        try:
            with np.errstate(all="ignore"):
                return (
                    1 if any(self._jumps(model, self.first_state) for model in self.models) else 2
                )
        except Exception:  # no path need go where the search does
            return 1

    def _jumps(self, model: Model, start: Floats) -> bool:
        """On a few lines through the start, near it and far from it."""
        callback = model.bind(self.lanes, Watch())
        low, high = (-math.inf, math.inf) if self.domain is None else self.domain
        sigma = self.sigma
        if isinstance(sigma, Model):
            sigma = sigma.bind(1, Watch())(start.reshape(1, *self.shape))
        size = np.abs(start) + 8 * np.abs(sigma).max() * math.sqrt(self.step_time)
        directions = (
            default_rng(0).uniform(-1, 1, (3, self.dim)) if self.dim > 1 else np.ones((1, 1))
        )

        def function(points: Floats) -> Floats:
            return callback(points.reshape(-1, *self.shape)).reshape(len(points), -1)

        for direction in directions:
            for reach in _REACHES:
                ends = np.clip(start + np.outer([-1, 1.07], reach * size * direction), low, high)
                if jumps_between(function, *(ends + (start - ends) / 1024)):
                    return True
        return False

    def is_unstable_at_start(self) -> bool:
        lanes = 32  # more than a stepper bears
        try:
            with np.errstate(all="ignore"):
                stepper = self.stepper(lanes, default_rng(0), Watch())
                stepper.trace(np.tile(self.first_state, (lanes, 1)), 1)
        except Stopped:
            return True
        except Exception:  # nothing has ended these paths at a barrier, where the model may fail
            return False
        return False

    def _find_limits(self, starts: Floats, *, all_bounds: bool) -> None:
        if self.given_bounds is None and self.dim == 1 and self.models and not self.time_dependent:
            coefficients = functools.partial(drift_and_variance, self.drift, self.sigma, self.shape)
            root = math.sqrt(self.step_time)
            self.domain, self.bounds = natural_limits(coefficients, starts, root, all_bounds)


def _bound(coefficient: Model | Floats, capacity: int, watch: Watch) -> Any:
    return coefficient.bind(capacity, watch) if isinstance(coefficient, Model) else coefficient


def drift_and_variance(
    drift: Model | Floats, sigma: Model | Floats, shape: Shape, x: Floats
) -> tuple[Floats, Floats]:
    """At the points x of a process with one coordinate."""

    def values(coefficient: Model | Floats) -> Floats:
        if isinstance(coefficient, Model):
            found = coefficient.bind(min(len(x), 8192), Watch())(x.reshape(-1, *shape))
            return found.reshape(len(x), -1)
        return np.broadcast_to(coefficient.ravel(), (len(x), coefficient.size))

    return values(drift).ravel(), np.square(values(sigma)).sum(axis=1)
