"""The block runner, which every simulation goes through.

A run is a sequence of phases, such as a pilot and then the main sample, and a phase is a
sequence of numbered blocks. A block's size and stream depend only on the problem, the seed and
its number. Summaries merge in block order and stopping is decided after each merge, so blocks
computed ahead by other workers can change the time a run takes but never its result.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Protocol, Self, TypeVar

from stocsim import _checks
from stocsim._core.watch import Stopped, Watch
from stocsim._typing import RngLike
from stocsim.generator import Generator
from stocsim.runtime._progress import Progress, ProgressLike
from stocsim.runtime._streams import Streams, streams_from
from stocsim.runtime._workers import Pending, Workers, WorkersLike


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


class Run:
    """One call of a public function: its seed, workers, caps and progress. A context manager.

    Attributes
    ----------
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
        planned: int | None = None,
    ) -> None:
        self.max_n = max_n
        self.max_time = (
            math.inf if max_time is None else _checks.positive(max_time, "max_time", finite=False)
        )
        self.work = 0
        self.limit: str | None = None
        self._deadline = time.monotonic() + self.max_time
        self._phases = 0
        self._workers = Workers(workers)
        self._streams = streams_from(rng, planned)
        self.progress = Progress(progress, planned)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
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
        phase, self._phases = self._phases, self._phases + 1
        upcoming = enumerate(sizes)
        flying: deque[tuple[Pending, Watch]] = deque()
        total: S | None = None
        start = 0
        try:
            while self.limit is None:
                room = (1 if self._streams.in_turn else self._workers.window()) - len(flying)
                for index, size in itertools.islice(upcoming, room):
                    seconds = self._deadline - time.monotonic()
                    watch = Watch(
                        self.max_n - self.work, math.inf if finish_first and not index else seconds
                    )
                    pending = self._workers.submit(
                        _run_block, task, self._streams, phase, index, start, size, watch
                    )
                    flying.append((pending, watch))
                    start += size
                if not flying:
                    break
                summary = self._account(*flying[0][0].result())
                flying.popleft()
                if summary is None:
                    break
                if total is None:
                    total = summary
                else:
                    total.merge(summary)
                if until is not None and until(total):
                    break
                if provisional is not None and self.progress.is_due:
                    self.progress.report(self.work, provisional(total))
        finally:
            for pending, watch in flying:
                pending.cancel()
                watch.cancel()
        return total

    def _account(
        self, summary: S | None, work: int, stopped_by: str | None, receipt: Any
    ) -> S | None:
        self._streams.settle(receipt)
        # A block sent out early had a larger budget than is left now. Treating its overrun as
        # the cap gives what one thread would have got.
        if stopped_by == "max_n" or self.work + work > self.max_n:
            self.work, self.limit = self.max_n, "max_n"
            return None
        self.work, self.limit = self.work + work, stopped_by
        return summary


def _run_block(
    task: Callable[[Block], S],
    streams: Streams,
    phase: int,
    index: int,
    start: int,
    size: int,
    watch: Watch,
) -> tuple[S | None, int, str | None, Any]:
    rng = streams.open(phase, index)
    try:
        watch.spend(0)
        summary, stopped_by = task(Block(index, start, size, rng, watch)), None
    except Stopped as stop:
        summary, stopped_by = None, stop.args[0]
    return summary, watch.work, stopped_by, streams.close(rng)
