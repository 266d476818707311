"""Regions: the sets of states that define an event, apart from the score that guides the work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._core.callback import Callback
from stocsim._core.paths import stepper
from stocsim._core.splitting.scores import Indicator, LevelDistance
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import default_rng
from stocsim.processes._dynamics import Dynamics
from stocsim.runtime._models import Model
from stocsim.runtime._roles import Role

# The scores of particles that have met the target region and the floor region.
REACHED, FAILED = 2.0**1000, -(2.0**1000)


@dataclass(frozen=True)
class Region:
    """Where ``function`` is true, or at least 0. With a ``sign``, it is instead the score (None
    for the default one), and the region is where that is at or beyond ``level``."""

    function: Model | None
    role: Role
    is_indicator: bool = False
    sign: float = 0.0
    level: float = 0.0

    @classmethod
    def beyond(cls, dynamics: Dynamics, score: Model | None, level: float, sign: float) -> "Region":
        role = Role("score", (dynamics.shape,), (), lowest=-np.inf, highest=np.inf)
        return cls(score, role, False, sign, level)

    @property
    def is_distance(self) -> bool:
        """Whether the user gave it as a signed distance."""
        return not self.is_indicator and not self.sign

    def bind(self, capacity: int, watch: Watch) -> Callback:
        function = self.function.bind(capacity, watch) if self.function else None
        if function is None or self.sign:
            return LevelDistance(function, self.level, self.sign, self.role, capacity, watch)
        return Indicator(function) if self.is_indicator else function

    def fence(self, capacity: int, watch: Watch) -> stepper.Region:
        return stepper.Region(self.bind(capacity, watch), self.is_indicator)


@dataclass(frozen=True)
class Regions:
    target: Region
    floor: Region | None

    @property
    def functions(self) -> list[Model]:
        """Those that the user gave as regions."""
        given = (region for region in (self.target, self.floor) if region and not region.sign)
        return [region.function for region in given if region.function]


def is_region(value: Any) -> bool:
    """As against a level of the score. A finite chain takes a value for each state."""
    is_listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return callable(value) or is_listed or type(value).__name__ == "LowLevelCallable"


def read_region(dynamics: Dynamics, value: Any, name: str, starts: Floats) -> Region:
    """A function that gives only 0 and 1 around the start is an indicator, whatever its type.

    As a signed distance it would be inside everywhere.
    """
    try:
        function = dynamics.observed(value, name, scalar=True)
    except TypeError:
        if callable(value) or not np.ndim(value):
            raise
        raise TypeError(
            f"{name} must be a number, or a function of the state that is true (or at least 0) "
            f"inside the region; got {value!r:.200}"
        ) from None
    assert function is not None
    if callable(value):
        return Region(function, function.role, _looks_like_an_indicator(dynamics, function, starts))
    table = _checks.floats(value)
    if not _are_flags(table) and table.min() >= 0:
        raise ValueError(
            f"{name} must hold, for each state, True or False, or a number that is negative "
            "outside the region; these numbers put every state inside"
        )
    return Region(function, function.role, _are_flags(table))


def _looks_like_an_indicator(dynamics: Dynamics, function: Model, starts: Floats) -> bool:
    callback, shape = function.bind(256, Watch()), (-1, *dynamics.shape)
    if not _are_flags(callback(starts.reshape(shape))):
        return False
    paths, steps = (4, 4) if dynamics.is_slow(function.function) else (32, 8)
    walker = dynamics.stepper(paths, default_rng(0), Watch())
    states = starts[np.arange(paths) % len(starts)]
    try:
        with np.errstate(all="ignore"):
            for _ in range(steps):
                states = np.asarray(walker.trace(states, 1)[:, 0], np.float64)
                if not _are_flags(callback(states.reshape(shape))):
                    return False
    except (ValueError, ArithmeticError):  # these paths ignore the floor; the run's own will not
        pass
    return True


def _are_flags(values: Floats) -> bool:
    return bool(np.all((values == 0) | (values == 1)))
