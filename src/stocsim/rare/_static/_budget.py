"""Holding a run to the calls that the user allows."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

from stocsim.rare._scheme import Scheme
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import MAX_WORK, Goal

SMALL = 20_000  # calls; with no more, "auto" learns a surrogate
_AMPLE = 50_000  # a cap from which pilots need not mind it


def budget_of(run: Run, goal: Goal) -> float:
    """The calls that pilots plan for, or infinity.

    A run that goes on under a somewhat higher cap keeps its first plan, and so its pilots.
    """
    if goal.n:
        return min(goal.n, run.max_n)
    resumed = run.resumed
    if resumed and not run.earlier and run.had_lower_cap and run.cap <= 10 * resumed["n"]:
        return int(resumed["n"])
    if run.max_n >= _AMPLE:
        return math.inf
    run.note_held_back()
    return run.max_n


def calls_left(run: Run, goal: Goal) -> int:
    return min(goal.n or MAX_WORK, run.max_n) - run.work


@dataclass(frozen=True)
class FixedCost(Scheme):
    """A scheme whose replicates have a known greatest cost, so that ``room`` of them fit."""

    room: int = MAX_WORK

    @classmethod
    def of(cls, scheme: Scheme, calls: int, cost: float) -> "FixedCost":
        fields = {item.name: getattr(scheme, item.name) for item in dataclasses.fields(Scheme)}
        room = int(calls / cost)
        fields["fewest"] = min(scheme.fewest, max(room, 32))
        return cls(**fields, room=room)

    def sizes(self, total: int = MAX_WORK, done: int = 0) -> Iterator[int]:
        return super().sizes(min(total, self.room - done), done)
