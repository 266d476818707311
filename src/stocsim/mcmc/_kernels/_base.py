"""What a kernel is: an immutable description, from which each block builds compiled moves.

A kernel is a tree. Its leaves are updates, each placed on some coordinates of the state. What
warm-up learns is kept outside the kernel, as one dict of arrays for each update.
"""

import copy
import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stocsim import _checks, _labels
from stocsim._core import elementary
from stocsim._core.callback import Callback
from stocsim._core.mcmc.chart import Chart
from stocsim._core.mcmc.moves import Supply
from stocsim._core.mcmc.walkers import Density, Move, Walkers
from stocsim._formats import Settings
from stocsim._identity import Probe
from stocsim._typing import Floats, Ints
from stocsim.distributions._base import BaseLaw, sampler_of, width_of
from stocsim.distributions._constructions._rejection import target_parts
from stocsim.mcmc._kernels._bounds import Bounds
from stocsim.mcmc._kernels._roles import density_role
from stocsim.runtime._models import Function, Model, check_model
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block

Arrays: TypeAlias = dict[str, Floats]

LEAST_WARMUP = 1000
# An improper target drives a step size upwards without end; it is held within these limits.
SMALLEST_STEP, LARGEST_STEP = 1e-140, 1e100
_SUPPLY = 2**12  # values that a law gives at once


class Stage(enum.Enum):
    """What a segment of iterations learns."""

    COVARIANCE = enum.auto()
    AXES = enum.auto()
    SCALE = enum.auto()
    NOTHING = enum.auto()


class Kernel(Settings):
    """A transition that leaves a target law unchanged; the base class of what `sample` takes.

    Kernels hold no state, so one may serve many runs at once. Build new ones with
    `MetropolisHastings`, `Conditional`, `Gibbs`, `Cycle` and `Mixture`, not by subclassing.
    """

    def _parts(self, block: Ints) -> Iterator["Part"]:
        """The updates in order, when the kernel is applied to these coordinates."""
        raise TypeError(f"{type(self).__name__} is not one of the kernels of ss.mcmc")

    def _updates(self) -> list["Update"]:
        """The leaves of the tree."""
        return []

    def _assemble(self, group: "Group", moves: Iterator[Move]) -> Move:
        """The kernel's move, from those of its parts."""
        return next(moves)

    def _aligned(self, order: _labels.Labels) -> "Kernel":
        """This kernel with its labelled settings in the order of the coordinates that it moves."""
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__} kernel>"


class Update(Kernel):
    """A leaf of the tree, and the contract between a sampling algorithm and the driver.

    A subclass defines `_move`, and the methods about tuning if it learns in warm-up. ``k`` is
    the number of coordinates that it moves. A run works on a copy, whose ``_log_density`` is a
    function of plain states and whose ``_limits`` are its bounds on those k coordinates.
    """

    _log_density: Any = None
    _gradient: Any = None
    _bounds: Bounds = None
    _limits: Floats | None = None
    _adapt = False
    _order: _labels.Labels | None = None  # the labels of its settings, if they came from pandas

    def _parts(self, block: Ints) -> Iterator["Part"]:
        yield Part(self, block)

    def _updates(self) -> list["Update"]:
        return [self]

    def _aligned(self, order: _labels.Labels) -> Kernel:
        if self._order is None or self._order == order:
            return self
        if fault := _labels.mismatch(self._order, order):
            name = f"the settings of {type(self).__name__}"
            _labels.unmatched(f"the labels of {name} are not the coordinates' ({fault})", False)
            return self
        twin = copy.copy(self)
        twin._reorder(_labels.places(self._order, order))
        twin._order = order
        return twin

    def _reorder(self, places: list[int]) -> None:
        raise NotImplementedError

    def _functions(self) -> tuple[Any, ...]:
        return (self._log_density,)

    def _probes(self, dim: int, k: int) -> list[tuple[str, Function, Probe]]:
        """For a checkpoint: the user's functions that decide the target, each with its name and
        a probe that takes a batch of states."""
        assert self._log_density is not None
        return [
            ("log_density", self._log_density, Model(self._log_density, density_role(dim)).probe())
        ]

    def _warmup(self, k: int) -> int:
        return LEAST_WARMUP

    def _first_tuning(self, k: int, rungs: int) -> Arrays:
        return {}

    def _survey(self, group: "Group", block: Ints, tuning: Arrays, labels: Sequence[str]) -> Arrays:
        """The first tuning, after a look at the start. Made only if some update has a gradient."""
        return tuning

    def _move(self, group: "Group", block: Ints, tuning: Arrays, stage: Stage) -> Move:
        raise NotImplementedError

    def _chart(self, group: "Group", block: Ints) -> Chart | None:
        return None if self._limits is None else Chart(group.walkers, block, self._limits)

    def _retune(self, tuning: Arrays, lessons: Arrays, stage: Stage, chains: int) -> Arrays:
        return tuning

    def _has_settled(self, before: Arrays, after: Arrays) -> bool:
        """Whether the last window of covariance only confirmed the one before."""
        return True

    def _spread(self, tuning: Arrays) -> Floats:
        """If it adapts: a factor of the covariance on rung 0, or one row of deviations."""
        raise NotImplementedError

    def _describe(self, tuning: Arrays) -> dict[str, Any]:
        """The tuning on rung 0, as arguments that would repeat it."""
        return {}


@dataclass(frozen=True)
class Part:
    update: Update
    block: Ints


class Group:
    """The chains of one block, and the binding of the user's functions to them."""

    def __init__(self, block: Block, points: Floats, coldness: Floats, iteration: int) -> None:
        self.rng, self.watch, self.iteration = block.rng, block.watch, iteration
        self.walkers = Walkers(points, coldness, block.rng, block.watch)
        self.state = (self.walkers.dim,)
        self.densities: dict[int, Density] = {}

    def bind(self, function: Function, role: Role, capacity: int | None = None) -> Callback:
        return Model(function, role).bind(capacity or self.walkers.lanes, self.watch)

    def density(self, function: Any) -> Density:
        """One for each function, so that updates with the same target share its values."""
        if id(function) not in self.densities:
            callback = self.bind(function, density_role(self.walkers.dim))
            self.densities[id(function)] = Density(self.walkers, callback)
        return self.densities[id(function)]

    def supply(self, law: BaseLaw, logpdf: Role | None = None) -> Supply:
        size = self.walkers.lanes * max(1, _SUPPLY // (self.walkers.lanes * width_of(law)))
        callback = self.bind(law.logpdf, logpdf, size) if logpdf else None  # type: ignore[attr-defined]
        return Supply(self.walkers, sampler_of(law), size, callback)


def check_density(log_density: Any) -> Any:
    check_model(target_parts(log_density)[0], "log_density")
    return log_density


def common_density(parts: Sequence[Part]) -> Any:
    """The density that every update has, which must then be the whole target; or None."""
    density = parts[0].update._log_density
    return density if all(part.update._log_density is density for part in parts) else None


def check_kernel(kernel: Any, name: str) -> Kernel:
    if not isinstance(kernel, Kernel):
        hint = "; wrap a log density, as in RandomWalk(log_density)" if callable(kernel) else ""
        raise TypeError(f"{name} must be a kernel of ss.mcmc, got {kernel!r}{hint}")
    return kernel


def in_one_order(
    kernel: Any, x0: Any, starts: Any, names: tuple[str, ...] | None
) -> tuple[Kernel, Any]:
    """The kernel, and the rows read from ``x0``: ordered as ``names``, unless those rename x0."""
    order = _labels.labels_of(x0, x0.ndim - 1) if _labels.is_pandas(x0) else None
    if names and order and not _labels.mismatch(order, names):
        starts, order = starts.take(_labels.places(order, names), axis=1), names
    kernel, order = check_kernel(kernel, "kernel"), order or names
    return (kernel._aligned(order) if order else kernel), starts


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(_checks.scalar(value), bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def per_coordinate(values: Floats, k: int, name: str) -> Floats:
    if values.ndim and len(values) != k:
        raise ValueError(f"{name} has {len(values)} entries, for {k} coordinate(s)")
    return np.broadcast_to(values, k).copy()


def pooled_multipliers(lessons: Arrays, chains: int) -> Floats:
    """The geometric mean over chains of what each one's tuner found: shape (rungs, axes)."""
    return elementary.exp(lessons["log_multipliers"] / chains)


def lessons_of(move: Move) -> Arrays:
    """What a move saw, in a form that adds up over groups."""
    lessons = move.lessons()
    if "multipliers" in lessons:
        lessons["log_multipliers"] = elementary.log(lessons.pop("multipliers")).sum(axis=2)
    return lessons
