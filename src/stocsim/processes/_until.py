"""Paths up to a stopping time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stocsim import _checks
from stocsim._core.stopping import run_until
from stocsim._formats import Stored
from stocsim._typing import Floats, Ints
from stocsim.runtime._doubts import raise_doubts
from stocsim.runtime._models import Model
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, growing_sizes

if TYPE_CHECKING:
    from stocsim.processes._base import Process

_MOST_KEPT = 2**27  # values, in the paths or in their last states


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StoppedPaths(Stored):
    """The result of `Process.simulate_until`, with one entry for each path.

    Attributes
    ----------
    steps : ndarray of int
        The stopping time, in steps, or ``max_steps`` for a path that was cut short.
    times : ndarray of float
        The same on the process's own clock.
    truncated : ndarray of bool
        True where ``max_steps`` came first. Means over ``steps`` are then too low.
    last : ndarray
        The state at that time.
    paths : list of ndarray, or None
        The ``steps + 1`` states of each path, if they were kept.
    """

    __module__ = "stocsim.processes"

    steps: Ints
    times: Floats
    truncated: Any
    last: Any
    paths: list[Any] | None

    def __repr__(self) -> str:
        return f"<StoppedPaths: {len(self.steps):_} paths, {self.truncated.sum():_} truncated>"


@dataclass
class _Ends:
    """For each block: steps, flags of truncation, last states, all states, and times."""

    blocks: list[tuple[Any, ...]]

    def merge(self, later: Self) -> None:
        self.blocks += later.blocks


@dataclass(frozen=True)
class _Until:
    process: "Process"
    stop: Model
    starts: Floats
    least: int
    most: int
    keep: bool

    def __call__(self, block: Block) -> _Ends:
        stepper = self.process._stepper(block.size, block.rng, block.watch)
        first = block.start if len(self.starts) > 1 else 0
        starts = self.starts[first : first + block.size]
        starts = np.broadcast_to(starts, (block.size, starts.shape[1]))
        stop = self.stop.bind(block.size, block.watch)
        found = run_until(stepper, stop, starts, self.least, self.most, self.keep)
        # Random step lengths are exponential and independent of the path.
        ticks = block.rng.standard_gamma(found[0]) if self.process._random_times else found[0]
        return _Ends([(*found, ticks * self.process._step_time)])


def simulate_until(
    process: "Process",
    stop: Any,
    max_steps: int,
    start: Any,
    paths: int,
    min_steps: int,
    keep_paths: bool,
    max_n: float | None,
    **controls: Any,
) -> StoppedPaths:
    if (model := process._observed(stop, "stop", scalar=True)) is None:
        raise TypeError("stop must be callable, got None")
    most = _checks.count(max_steps, "max_steps", least=0, most=MAX_WORK)
    least = _checks.count(min_steps, "min_steps", least=0, most=most)
    room = _MOST_KEPT // process._dim
    count = _checks.count(paths, "paths", most=room)
    cap = MAX_WORK if max_n is None else _checks.count(max_n, "max_n", most=MAX_WORK)
    starts = process._starts(start, count)

    task = _Until(process, model, starts, least, most, bool(keep_paths))
    first = 2 if process._is_slow(model.function) else min(64, process._lanes)
    sizes = growing_sizes(count, first=first, small=16 * first, largest=process._lanes)
    with Run(max_n=min(cap, room) if keep_paths else cap, **controls) as run:
        ends = run.fold(task, sizes, provisional=lambda _: run.work)
        run.progress.report(run.work, run.work)

    nothing = np.empty(0, np.int64), np.empty(0, bool), starts[:0], starts[:0], np.empty(0)
    steps, truncated, last, states, times = map(
        np.concatenate, zip(nothing, *(ends.blocks if ends else []), strict=True)
    )
    if run.limit:
        cause, remedy = run.limit, f"raise {run.limit}"
        if run.limit == "max_n" and run.max_n < cap:
            cause, remedy = f"{_MOST_KEPT:_} kept values", "use keep_paths=False"
        raise_doubts(
            [f"stopped at {cause} after {len(steps):_} of {count:_} paths, which may favour short "
             f"ones; {remedy}"]
        )  # fmt: skip

    def typed(values: Floats) -> Any:
        return values.astype(process._dtype, copy=False).reshape(-1, *process._shape)

    states, bounds = typed(states), np.cumsum(steps + 1)
    pieces = zip((bounds - steps - 1).tolist(), bounds.tolist(), strict=True)
    return StoppedPaths(
        steps=steps,
        times=times,
        truncated=truncated,
        last=typed(last),
        paths=[states[begin:end] for begin, end in pieces] if keep_paths else None,
    )
