"""Where paths start: at given states, or at draws from a law."""

from dataclasses import dataclass
from typing import Any

from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw
from stocsim.processes._dynamics import Dynamics
from stocsim.runtime._runner import Block, Run


@tagged("starting states")
@dataclass
class _States:
    states: Floats


@dataclass(frozen=True)
class _Draw:
    dynamics: Dynamics
    law: BaseLaw

    def __call__(self, block: Block) -> _States:
        return _States(self.dynamics.draw_starts(self.law, block.size, block.rng))


def read_starts(dynamics: Dynamics, start: Any, paths: int | None) -> Floats | BaseLaw:
    law = dynamics.start_law(start)
    return dynamics.starts(start, paths) if law is None else law


def starting_states(dynamics: Dynamics, start: Floats | BaseLaw, count: int, run: Run) -> Floats:
    """One row for each path, or one for all. A law takes a phase, which no deadline stops."""
    if not isinstance(start, BaseLaw):
        return start
    drawn = run.once(_Draw(dynamics, start), count, finish_first=True)
    assert drawn is not None
    return drawn.states
