"""A block, how it is run, and the blocks of a phase that are under way."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from stocsim._core.watch import Stopped, Watch
from stocsim.generator import Generator
from stocsim.runtime._notes import NOTEBOOK, Notebook
from stocsim.runtime._pending import Pending, Workers
from stocsim.runtime._streams import Streams

Span: TypeAlias = tuple[int, int, int]  # a block's number, start and size


@dataclass(frozen=True)
class Block:
    """``size`` items, numbered from ``start``. The task charges its work to ``watch``."""

    index: int
    start: int
    size: int
    rng: Generator
    watch: Watch


class Outcome(NamedTuple):
    summary: Any
    work: int
    stopped_by: str | None
    receipt: Any
    seconds: float
    notes: Any
    prepaid: int = 0  # of the work: calls that a checkpoint held, and that were counted before


@dataclass(frozen=True)
class Phase:
    """All that a worker needs to run a block."""

    task: Callable[[Block], Any]
    streams: Streams
    number: int
    was_noted: bool

    def __call__(self, index: int, start: int, size: int, watch: Watch) -> Outcome:
        began, rng = time.perf_counter(), self.streams.open(self.number, index)
        token = NOTEBOOK.set(book := Notebook(self.was_noted))
        try:
            watch.spend(0)
            summary, stopped_by = self.task(Block(index, start, size, rng, watch)), None
        except Stopped as stop:
            summary, stopped_by = None, stop.args[0]
        finally:
            NOTEBOOK.reset(token)
        receipt, seconds = self.streams.close(rng), time.perf_counter() - began
        return Outcome(summary, watch.work, stopped_by, receipt, seconds, book.notes)


class Flight:
    """Sends whole blocks to the workers, as far ahead as keeps them busy."""

    # Whether the work of a block that was stopped is known, and so counts as it is.
    is_exact = False

    def __init__(self, phase: Phase, workers: Workers) -> None:
        self.phase, self.workers = phase, workers
        self.blocks: deque[tuple[Span, Pending, Watch]] = deque()
        self._submit: Callable[..., Pending] | None = None

    def replay(self, span: Span) -> Outcome:
        """Compute again a block that a checkpoint holds."""
        return self.phase(*span, Watch())

    def may_redo(self, span: Span) -> bool:
        """Whether this block may replace a stored one of its number, which was cut to fit a cap."""
        return True

    def has_room(self, span: Span, is_needed: bool) -> bool:
        """``is_needed`` says that only a cap can end the phase before this block."""
        return len(self.blocks) < (1 if self.phase.streams.in_turn else self.workers.window())

    def send(self, span: Span, watch: Watch) -> None:
        if self._submit is None or self.phase.streams.in_turn:  # such streams travel afresh
            self._submit = self.workers.submitter(self.phase)
        self.blocks.append((span, self._submit(*span, watch), watch))

    def take(self) -> tuple[Span, Outcome]:
        """Wait for the first block."""
        outcome = self.blocks[0][1].result()
        return self.blocks.popleft()[0], outcome

    def cancel(self) -> None:
        """Stop the blocks under way."""
        for _, pending, watch in self.blocks:
            pending.cancel()
            watch.cancel()

    def unmerged_work(self, is_complete: bool) -> int:
        """Once the phase has ended: work that must count, though no merged block holds it."""
        return 0
