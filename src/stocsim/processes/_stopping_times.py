"""Paths up to a stopping time."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stocsim import _checks
from stocsim._core.paths.stopping_time import run_until
from stocsim._formats import Stored
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.distributions._base import uses_table
from stocsim.processes._diffusions._time_step import LONG_PATH, instability
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._starts import read_starts, starting_states
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._execute import execute, warn_if_resumed
from stocsim.runtime._models import Model
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, growing_sizes
from stocsim.runtime._warnings import raise_doubts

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

    steps: Ints
    times: Floats
    truncated: Any
    last: Any
    paths: list[Any] | None

    def __repr__(self) -> str:
        return f"<StoppedPaths: {len(self.steps):_} paths, {self.truncated.sum():_} truncated>"


@tagged("stopped paths")
@dataclass
class _Ends:
    """For each block: steps, flags of truncation, last states, all states, and times."""

    blocks: list[tuple[Any, ...]]
    is_unstable: bool = field(default=False, compare=False)

    def merge(self, later: Self) -> None:
        self.blocks += later.blocks
        self.is_unstable |= later.is_unstable


@dataclass(frozen=True)
class _RunUntil:
    dynamics: Dynamics
    stop: Model
    starts: Floats
    least: int
    most: int
    keep: bool

    def __call__(self, block: Block) -> _Ends:
        stepper = self.dynamics.stepper(block.size, block.rng, block.watch)
        first = block.start if len(self.starts) > 1 else 0
        starts = self.starts[first : first + block.size]
        starts = np.broadcast_to(starts, (block.size, starts.shape[1]))
        stop = self.stop.bind(block.size, block.watch)
        found = run_until(stepper, stop, starts, self.least, self.most, self.keep)
        # Random step lengths are exponential and independent of the path.
        ticks = block.rng.standard_gamma(found[0]) if self.dynamics.random_times else found[0]
        return _Ends([(*found, ticks * self.dynamics.step_time)], stepper.is_unstable)


def simulate_until(
    dynamics: Dynamics,
    stop: Any,
    max_steps: int,
    start: Any,
    paths: int,
    min_steps: int,
    keep_paths: bool,
    options: RunOptions,
) -> StoppedPaths:
    if (model := dynamics.observed(stop, "stop", scalar=True)) is None:
        raise TypeError("stop must be callable, got None")
    most = _checks.count(max_steps, "max_steps", least=0, most=MAX_WORK)
    least = _checks.count(min_steps, "min_steps", least=0, most=most)
    room = _MOST_KEPT // dynamics.dim
    count = _checks.count(paths, "paths", most=room)
    cap, origin = options.cap, read_starts(dynamics, start, count)

    first = 2 if dynamics.is_slow(model.function) else min(64, dynamics.lanes)

    def simulate(run: Run) -> list[tuple[Any, ...]]:
        blocks = [block for ends in run.earlier for block in ends.blocks]
        done = sum(len(block[0]) for block in blocks)
        if done > count:
            raise run.refusal("it was made with more paths")
        starts = starting_states(dynamics, origin, count, run)
        left = starts[done:] if len(starts) > 1 else starts
        stepped = dynamics.for_paths(starts, min(most, LONG_PATH))
        task = _RunUntil(stepped, model, left, least, most, bool(keep_paths))
        sizes = growing_sizes(count - done, first=first, small=16 * first, largest=dynamics.lanes)
        if (ends := run.fold(task, sizes, provisional=lambda _: run.total_work)) is not None:
            blocks += ends.blocks
        run.progress.report(run.total_work, run.total_work)
        warn_if_resumed(run)
        doubts = run.doubts
        if any(part.is_unstable for part in (*run.earlier, ends) if part):
            doubts.append(instability(dynamics.step_time))
        if run.limit:
            cause, remedy = run.limit, f"raise {run.limit}"
            if run.limit == "max_n" and run.cap < cap:
                cause, remedy = f"{_MOST_KEPT:_} kept values", "use keep_paths=False"
            doubts.append(
                f"stopped at {cause} after {sum(len(block[0]) for block in blocks):_} of "
                f"{count:_} paths, which may favour short ones; {remedy}"
            )
        raise_doubts(doubts)
        return blocks

    settings = {"min_steps": least, "max_steps": most, "keep_paths": bool(keep_paths)}
    resumption = Resumption(
        kind="simulate_until",
        describe=lambda: dynamics.describe_from(origin, model) | settings,
        salvage=lambda phases: phases[0].summary if isinstance(phases[0].summary, _Ends) else None,
        in_sequence=True,
        redrawn=uses_table(origin),
    )
    blocks = execute(simulate, options, resumption, cap=min(cap, room) if keep_paths else cap)
    no_states = np.empty((0, dynamics.dim))
    nothing = np.empty(0, np.int64), np.empty(0, bool), no_states, no_states, np.empty(0)
    steps, truncated, last, states, times = map(np.concatenate, zip(nothing, *blocks, strict=True))

    def typed(values: Floats) -> Any:
        return values.astype(dynamics.dtype, copy=False).reshape(-1, *dynamics.shape)

    states, bounds = typed(states), np.cumsum(steps + 1)
    pieces = zip((bounds - steps - 1).tolist(), bounds.tolist(), strict=True)
    return StoppedPaths(
        steps=steps,
        times=times,
        truncated=truncated,
        last=typed(last),
        paths=[states[begin:end] for begin, end in pieces] if keep_paths else None,
    )
