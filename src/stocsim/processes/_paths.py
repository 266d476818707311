"""Whole paths of a process.

Each phase takes all the paths through one segment of time, so that a cap leaves them level.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stocsim import _checks
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, uses_table
from stocsim.processes._diffusions._time_step import instability
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._starts import read_starts, starting_states
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._execute import execute, warn_if_resumed
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._warnings import raise_doubts

MAX_VALUES = 2**31  # in the result
_SHORTEST_SEGMENT = 256


@tagged("path segment")
@dataclass
class _Pieces:
    """For each block of paths: their states in a segment and, if wanted, the steps' times."""

    states: list[Floats]
    gaps: list[Floats]
    is_unstable: bool = field(default=False, compare=False)

    def merge(self, later: Self) -> None:
        self.states += later.states
        self.gaps += later.gaps
        self.is_unstable |= later.is_unstable


@dataclass(frozen=True)
class _Segment:
    dynamics: Dynamics
    starts: Floats
    steps: int
    timed: bool
    made: int = field(default=0, compare=False)  # steps, before this segment
    into: Floats | None = field(default=None, compare=False)  # the result, if workers share it

    def __call__(self, block: Block) -> _Pieces:
        stepper = self.dynamics.stepper(block.size, block.rng, block.watch)
        stepper.steps_made = self.made
        own = slice(block.start, block.start + block.size)
        into = None if self.into is None else self.into[own]
        states = stepper.trace(self.starts[own], self.steps, into)
        gaps = [block.rng.standard_exponential((block.size, self.steps))] if self.timed else []
        return _Pieces([states], gaps, stepper.is_unstable)


class _Paths:
    """All paths have made ``done`` steps, and the first ``ahead`` of them ``lead`` more."""

    def __init__(
        self, dynamics: Dynamics, start: Floats | BaseLaw, count: int, steps: int, timed: bool
    ) -> None:
        self.dynamics, self.start, self.count, self.steps = dynamics, start, count, steps
        self.states: Any = np.empty((count, steps + 1, dynamics.dim), dynamics.dtype)
        self.gaps = np.zeros((count, steps + 1)) if timed else None
        self.done = self.ahead = self.lead = 0

    def simulate(self, run: Run) -> None:
        self.done = self.ahead = 0
        self.is_unstable = False
        self.states[:, 0] = starts = starting_states(self.dynamics, self.start, self.count, run)
        dynamics = self.dynamics.for_paths(starts, self.steps)
        for pieces in (pieces for kept in run.earlier for pieces in kept):
            if self.done + pieces.states[0].shape[1] > self.steps:
                raise run.refusal("it was made with more steps")
            self._add(pieces)
        segment, lanes, timed = _SHORTEST_SEGMENT, self.dynamics.lanes, self.gaps is not None
        while (length := min(segment, min(self.steps, run.cap // self.count) - self.done)) > 0:
            starts = self.states[self.ahead :, self.done].astype(np.float64)
            length, into = self.lead if self.ahead else length, None
            if run.shares_memory and self.states.dtype == np.float64:
                into = self.states[self.ahead :, self.done + 1 : self.done + 1 + length]
            task = _Segment(dynamics, starts, length, timed, self.done, into)
            sizes = [min(lanes, len(starts) - first) for first in range(0, len(starts), lanes)]
            pieces = run.fold(task, sizes)
            if pieces is None or run.limit:
                break
            self._add(pieces)
            segment = max(_SHORTEST_SEGMENT, min(4 * segment, 2**20 // self.states[:, 0].size))
            if run.progress.is_due or self.done == self.steps:
                run.progress.report(run.total_work, run.total_work)
        warn_if_resumed(run)
        doubts = run.doubts + [instability(dynamics.step_time)] * self.is_unstable
        if self.done < self.steps:
            name = run.limit or "max_n"
            doubts.append(
                f"stopped at {name} after {self.done:_} of {self.steps:_} steps; raise {name}"
            )
        raise_doubts(doubts)

    def _add(self, pieces: _Pieces) -> None:
        self.lead, end = pieces.states[0].shape[1], self.ahead + sum(map(len, pieces.states))
        place = slice(self.ahead, end), slice(self.done + 1, self.done + self.lead + 1)
        self.is_unstable |= pieces.is_unstable
        if not all(states.base is self.states for states in pieces.states):
            np.concatenate(pieces.states, out=self.states[place], casting="unsafe")
        if self.gaps is not None:
            self.gaps[place] = np.concatenate(pieces.gaps)
        self.done, self.ahead = (self.done, end) if end < self.count else (self.done + self.lead, 0)


def _salvage(phases: list[PhaseTotal]) -> list[_Pieces] | None:
    segments = [phase.summary for phase in phases]
    return segments if all(isinstance(pieces, _Pieces) for pieces in segments) else None


def simulate(
    dynamics: Dynamics,
    steps: int,
    start: Any,
    paths: int | None,
    return_times: bool,
    options: RunOptions,
) -> Any:
    steps = _checks.count(steps, "steps", least=0)
    count = 1 if paths is None else _checks.count(paths, "paths")
    if count * (steps + 1) * dynamics.dim > MAX_VALUES:
        raise ValueError(f"steps and paths ask for more than {MAX_VALUES:,} values")
    cap, starts = options.cap, read_starts(dynamics, start, paths)
    timed = bool(return_times) and dynamics.random_times
    found = _Paths(dynamics, starts, count, steps, timed)
    resumption = Resumption(
        kind="simulate",
        describe=lambda: dynamics.describe_from(starts) | {"paths": count, "return_times": timed},
        salvage=_salvage,
        in_sequence=True,
        redrawn=uses_table(starts),
    )
    execute(found.simulate, options, resumption, cap=cap, planned=count * steps)

    kept = 0 if paths is None else slice(None), slice(found.done + 1)
    states = found.states[kept] if dynamics.shape else found.states[*kept, 0]
    if not return_times:
        return states
    ticks = np.arange(found.done + 1) if found.gaps is None else found.gaps[kept].cumsum(axis=-1)
    return ticks * dynamics.step_time, states
