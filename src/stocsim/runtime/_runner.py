"""The block runner, which every simulation goes through.

A run is a sequence of phases, such as a pilot and then the main sample, and a phase is a
sequence of numbered blocks. A block's size and stream depend only on the problem, the seed and
its number. Summaries merge in block order and stopping is decided after each merge, so blocks
computed ahead by other workers can change the time a run takes but never its result.
"""

import itertools
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import TracebackType
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from stocsim import _checks
from stocsim._core.watch import Stopped, Watch
from stocsim._typing import RngLike
from stocsim.generator import Generator
from stocsim.runtime._checkpoint import CheckpointLike
from stocsim.runtime._doubts import outside_level
from stocsim.runtime._journal import Journal, Tip, digest
from stocsim.runtime._progress import Progress, ProgressLike
from stocsim.runtime._streams import Streams, seeded, streams_from
from stocsim.runtime._workers import Pending, WorkersLike, workers_from


class Summary(Protocol):
    """What a block returns: a small dataclass of numbers, arrays and other summaries."""

    def merge(self, later: Self) -> None:
        """Take in the summary of the next block."""


S = TypeVar("S", bound=Summary)


@dataclass(frozen=True)
class Block:
    """``size`` items, numbered from ``start``. The task charges its work to ``watch``."""

    index: int
    start: int
    size: int
    rng: Generator
    watch: Watch


class _Outcome(NamedTuple):
    summary: Any
    work: int
    stopped_by: str | None
    receipt: Any
    seconds: float


@dataclass(frozen=True)
class _Phase:
    """All that a worker needs to run a block."""

    task: Callable[[Block], Any]
    streams: Streams
    number: int

    def __call__(self, index: int, start: int, size: int, watch: Watch) -> _Outcome:
        began, rng = time.perf_counter(), self.streams.open(self.number, index)
        try:
            watch.spend(0)
            summary, stopped_by = self.task(Block(index, start, size, rng, watch)), None
        except Stopped as stop:
            summary, stopped_by = None, stop.args[0]
        receipt = self.streams.close(rng)
        return _Outcome(summary, watch.work, stopped_by, receipt, time.perf_counter() - began)


class Run:
    """One call of a public function: its seed, workers, caps, progress and checkpoint.

    A context manager.

    Attributes
    ----------
    seed : int or dict
        What repeats the run when given as ``rng``.
    work : int
        Spent so far, over all phases.
    limit : str or None
        What cut a phase short: "max_n", "max_time", or the cause with which a task stopped.
    """

    def __init__(
        self,
        *,
        rng: RngLike,
        workers: WorkersLike,
        max_n: int,
        max_time: float | None,
        progress: ProgressLike,
        checkpoint: CheckpointLike = None,
        planned: int | None = None,
    ) -> None:
        self.max_n = max_n
        self.max_time = (
            math.inf if max_time is None else _checks.positive(max_time, "max_time", finite=False)
        )
        self.work = 0
        self.limit: str | None = None
        self._phases = 0
        self._workers = workers_from(workers)
        self._journal = journal = None if checkpoint is None else Journal(checkpoint)
        self.seed, generator = seeded(journal.seed if journal and rng is None else rng)
        if journal:
            journal.begin(self.seed, generator.bit_generator.state)
        self._streams = streams_from(generator, planned)
        self.progress = Progress(progress, planned)
        self._deadline = time.monotonic() + self.max_time
        self._has_warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if self._journal:
                self._journal.save()
                self._warn_if_unsaved()
        finally:
            self.progress.close()
            # After Ctrl-C, a thread that is inside the user's function is not waited for.
            self._workers.close(wait=not isinstance(error, KeyboardInterrupt))

    def fold(
        self,
        task: Callable[[Block], S],
        sizes: Iterable[int],
        *,
        until: Callable[[S], bool] | None = None,
        provisional: Callable[[S], Any] | None = None,
        finish_first: bool = False,
    ) -> S | None:
        """Run the next phase, and return its merged summary.

        The phase ends when ``sizes`` does, when ``until(summary)`` holds, or at a cap, which sets
        `limit` and discards the unfinished block. It returns None if no block was finished.

        ``task`` must be picklable if the user's functions are, and safe to call from several
        threads. ``provisional`` makes the result that progress reports show. ``finish_first``
        exempts block 0 from the deadline, for methods that have nothing to return without it.
        """
        phase, self._phases = _Phase(task, self._streams, self._phases), self._phases + 1
        tip, upcoming = self._resume(phase, _numbered(sizes))
        if tip.blocks and until is not None and until(tip.total):
            return tip.total
        submit = self._workers.submitter(phase)
        flying: deque[tuple[tuple[int, int, int], Pending, Watch]] = deque()
        following = next(upcoming, None)
        # An interrupt can arrive halfway through a merge, and such a summary must not be saved.
        journal, unrecorded = self._journal, False
        try:
            while self.limit is None:
                if self._streams.in_turn:  # they change with each block, so they travel afresh
                    window, submit = 1, self._workers.submitter(phase)
                else:
                    window = self._workers.window()
                while following and len(flying) < window:
                    exempt = finish_first and following[0] == 0
                    seconds = math.inf if exempt else self._deadline - time.monotonic()
                    watch = Watch(self.max_n - self.work, seconds)
                    flying.append((following, submit(*following, watch), watch))
                    following = next(upcoming, None)
                if not flying:
                    break
                outcome = flying[0][1].result()
                block = flying.popleft()[0]
                if not self._account(outcome):
                    break
                unrecorded = False
                if journal:
                    seconds = math.inf if self._streams.in_turn and block[0] else outcome.seconds
                    journal.note_block(block, outcome[:2], seconds)
                    if until is not None and tip.blocks and not (flying or following):
                        journal.keep_also(tip)
                _extend(tip, block[2], outcome)
                unrecorded = True
                if journal and journal.is_due:
                    journal.record(tip)
                    self._warn_if_unsaved()
                if until is not None and until(tip.total):
                    break
                if provisional is not None and self.progress.is_due:
                    self.progress.report(self.work, provisional(tip.total))
        finally:
            for _, pending, watch in flying:
                pending.cancel()
                watch.cancel()
            if journal and unrecorded:
                journal.record(tip)
        return tip.total

    def _resume(
        self, phase: _Phase, blocks: Iterator[tuple[int, int, int]]
    ) -> tuple[Tip, Iterator[tuple[int, int, int]]]:
        """What the checkpoint holds of a phase, and the blocks that come after."""
        if self._journal is None or self.limit is not None:
            return Tip(), blocks
        tips, witness = self._journal.open_phase(phase.number, phase.task)
        if not tips:
            return Tip(), blocks
        skipped = deque(itertools.islice(blocks, tips[0].blocks), maxlen=2)
        ends = {(index + 1, start + size) for index, start, size in skipped}
        tip = next((tip for tip in tips if (tip.blocks, tip.items) in ends), None)
        if tip is None or self.work + tip.work > self.max_n:
            raise self._journal.mismatch("it was made with another n, or is already past max_n")
        if witness:
            index, start, size, expected = witness
            if digest(phase(index, start, size, Watch())[:2]) != expected:
                raise self._journal.mismatch("its model or law gave other results")
        self._streams.settle(tip.receipt)
        self.work += tip.work
        return tip, itertools.chain([block for block in skipped if block[0] >= tip.blocks], blocks)

    def _account(self, outcome: _Outcome) -> bool:
        """Return whether the block counts."""
        self._streams.settle(outcome.receipt)
        # A block sent out early had a larger budget than is left now. Treating its overrun as
        # the cap gives what one thread would have got.
        if outcome.stopped_by == "max_n" or self.work + outcome.work > self.max_n:
            self.work, self.limit = self.max_n, "max_n"
        else:
            self.work, self.limit = self.work + outcome.work, outcome.stopped_by
        return self.limit is None

    def _warn_if_unsaved(self) -> None:
        if self._journal and self._journal.failure and not self._has_warned:
            self._has_warned = True
            warnings.warn(self._journal.failure, RuntimeWarning, stacklevel=outside_level())


def _numbered(sizes: Iterable[int]) -> Iterator[tuple[int, int, int]]:
    """Each block's index, start and size."""
    start = 0
    for index, size in enumerate(sizes):
        yield index, start, size
        start += size


def _extend(tip: Tip, size: int, outcome: _Outcome) -> None:
    if tip.blocks:
        tip.total.merge(outcome.summary)
    else:
        tip.total = outcome.summary
    tip.blocks, tip.items, tip.work = tip.blocks + 1, tip.items + size, tip.work + outcome.work
    tip.receipt = outcome.receipt
