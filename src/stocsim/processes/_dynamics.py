"""`Dynamics`: the contract between a process and everything that drives it."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from stocsim import _checks, _labels
from stocsim._core.paths.stepper import MAX_LANES, Stepper
from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats, Shape
from stocsim.distributions._as_law import as_law, is_law
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._describe import describe_law
from stocsim.generator import Generator, default_rng
from stocsim.runtime._models import Model, pointwise
from stocsim.runtime._roles import Role

MAX_DIM = 10_000


class Dynamics(ABC):
    """How a process moves. A public `Process` holds the user's parameters, and makes one of these.

    It is sent to workers inside tasks, so it must pickle. A subclass defines `stepper` and
    `parameters`, and adjusts the rest where it differs.

    Attributes
    ----------
    x0, shape
        The default start, and the shape of one state.
    step_time
        How long a step takes or, with ``random_times``, the mean of that exponential time.
    has_one_mode
        Whether that is known of its steady state, so that no other need be sought.
    dtype
        Of the states that users get. Inside, they are always float64.
    models
        The user's functions that a step calls. The first argument of each is the state, or if
        they are ``time_dependent`` the time.
    labels
        Of the coordinates, if pandas arguments gave any.
    time_dependent
        Whether a step depends on the clock, so that the process never regenerates.
    """

    random_times: ClassVar[bool] = False
    has_one_mode: ClassVar[bool] = False
    dtype: ClassVar[type] = np.float64
    labels: _labels.Labels | None = None
    time_dependent = False

    def __init__(self, x0: Any, step_time: float = 1.0, models: tuple[Model, ...] = ()) -> None:
        self.x0, self.step_time, self.models = x0, step_time, models
        self.shape: Shape = np.shape(x0)

    @abstractmethod
    def stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        """For up to so many lanes."""

    @abstractmethod
    def parameters(self) -> Description:
        """With ``models`` and the start, all that decides the law of the paths."""

    def check_states(self, states: Floats, name: str) -> None:
        """Refuse values that are not states of this process."""
        return None

    def check_steady_state(self) -> None:
        """Refuse a process that is known to have none."""
        return None

    def starts(self, start: Any, paths: int | None) -> Floats:
        """Checked states, of shape (1, dim) or (paths, dim)."""
        if _labels.is_pandas(start):
            last = start.ndim - 1
            start = _labels.aligned(
                start, self.labels, "start", "the process", axis=last, strict=False
            )
        states = _checks.real_array(self.x0 if start is None else start, "start", max_ndim=2)
        if states.shape not in (self.shape, (paths, *self.shape)):
            each = "" if paths is None else f" or {(paths, *self.shape)}"
            raise ValueError(f"start must have shape {self.shape}{each}, got {states.shape}")
        self.check_states(states, "start")
        return states.reshape(-1, self.dim)

    def start_law(self, start: Any) -> BaseLaw | None:
        """The checked law, if ``start`` is one, or a list of laws and constants."""
        parts = start if isinstance(start, list | tuple) else [start]
        if not any(map(is_law, parts)):
            return None
        law = as_law(start, "start")
        if law.shape != self.shape and not (self.dim == 1 and law.shape in ((), (1,))):
            raise ValueError(f"start must draw states of shape {self.shape}, got {law.shape}")
        return law

    def draw_starts(self, law: BaseLaw, count: int, rng: Generator) -> Floats:
        """Checked states, of shape (count, dim). Call it inside a task."""
        states = _checks.real_array(law.sample(count, rng), "start", max_ndim=2)
        self.check_states(states, "start")
        return states.reshape(count, self.dim)

    def score(self, score: Any) -> Model | None:
        """The user's score; None stands for the sum of the coordinates."""
        if score is not None:
            return Model(score, Role("score", (self.shape,), ()))
        if self.dim > 1:
            raise ValueError(f"score is needed, since the states have {self.dim} coordinates")
        return None

    def observed(self, function: Any, name: str, *, scalar: bool) -> Model | None:
        """A function of the state; None stands for the state itself."""
        role = Role(name, (self.shape,), () if scalar else None)
        return None if function is None else Model(function, role)

    def fitted(
        self, horizon: float, corridor: tuple[float, float, float] | None
    ) -> tuple["Dynamics", float]:
        """The dynamics to step in a first-passage problem, and the horizon on their clock.

        ``corridor`` is the floor, start and target, if the score is the state itself.
        """
        if horizon < math.inf and not self.random_times:
            horizon = _checks.count(horizon, "horizon, a number of steps,", least=0)
        return self, horizon / self.step_time

    def with_step(self, dt: float) -> "Dynamics | None":
        """The same continuous process on another grid of times; None if it has no such grid."""
        return None

    def for_paths(self, starts: Floats, steps: int) -> "Dynamics":
        """The dynamics that `simulate` steps, for paths of about that length."""
        return self

    @property
    def dim(self) -> int:
        return math.prod(self.shape)

    @property
    def lanes(self) -> int:
        """The most paths to step side by side."""
        return max(32, min(MAX_LANES, 2**16 // self.dim))

    def is_slow(self, *others: object) -> bool:
        functions = (*(model.function for model in self.models), *others)
        return any(isinstance(function, pointwise) for function in functions)

    def describe_from(self, start: Floats | BaseLaw, *others: Model | None) -> Description:
        """As `describe`, for states or for a law of them."""
        if not isinstance(start, BaseLaw):
            return self.describe(start, *others)
        found = self.describe(self.draw_starts(start, 1, default_rng(0)), *others)
        return found | {"start": "a law"} | describe_law(start, "start")

    def describe(self, starts: Floats, *others: Model | None) -> Description:
        """For a checkpoint. The functions are tried on the first steps of a few paths."""

        @functools.cache
        def states() -> Floats:
            paths, steps = (1, 2) if self.is_slow() else (32, 8)
            stepper = self.for_paths(starts, steps).stepper(paths, default_rng(0), Watch())
            visited = stepper.trace(np.repeat(starts[:1], paths, axis=0), steps)
            return np.asarray(visited, np.float64).reshape(-1, *self.shape)

        def arguments(role: Role) -> list[Floats]:
            noise = default_rng(0).random
            if self.time_dependent and len(role.inputs) == 2:  # times, early and late
                return [self.step_time / noise(len(states())) ** 2, states()]
            return [states(), *(noise((len(states()), *shape)) for shape in role.inputs[1:])]

        probes = {
            model.role.name: model.probe(functools.partial(arguments, model.role))
            for model in (*self.models, *filter(None, others))
        }
        return self.parameters() | {"start": starts} | probes


def check_whole(states: Floats, name: str, end: float, what: str) -> None:
    if np.any((states < 0) | (states >= end) | (states != np.floor(states))):
        raise ValueError(f"{name} must hold {what}, got {states}")
