"""The block runner, which every simulation goes through.

A run is a sequence of phases, such as a pilot and then the main sample, and a phase is a
sequence of numbered blocks. A block's size and stream depend only on the problem, the seed and
its number. Summaries merge in block order and stopping is decided after each merge, so blocks
computed ahead by other workers can change the time a run takes but never its result.
"""

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import TracebackType
from typing import Any, Protocol, Self, TypeVar

from stocsim import _checks
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.runtime._checkpoints._contents import Contents
from stocsim.runtime._checkpoints._contract import PhaseTotal
from stocsim.runtime._checkpoints._journal import Journal, OtherSizes
from stocsim.runtime._notes import joined
from stocsim.runtime._options import RunOptions
from stocsim.runtime._phase import Block, Flight, Outcome, Phase, Span
from stocsim.runtime._progress import Progress
from stocsim.runtime._slow._calls import slow_functions
from stocsim.runtime._slow._flight import SlowFlight, SlowRun
from stocsim.runtime._streams import seeded, streams_from
from stocsim.runtime._workers import workers_from

__all__ = ["Block", "Run", "Summary"]


class Summary(Protocol):
    """What a block returns: a small dataclass of numbers, arrays and other summaries."""

    def merge(self, later: Self) -> None:
        """Take in the summary of the next block."""


S = TypeVar("S", bound=Summary)
T = TypeVar("T")

_PAST_THE_CAP = "it is already past max_n"
_UNCHECKED = (
    "the checkpoint is from stocsim 0.1.0, which did not record its problem and drew other "
    "numbers, so its work was kept without proof that it belongs to this problem; if the model, "
    "law or settings have changed since, delete it and run again"
)


class Run:
    """One call of a public function: its seed, workers, caps, progress and checkpoint.

    A context manager. Drivers get theirs from `execute`.

    Attributes
    ----------
    seed : int or dict
        What repeats the run when given as ``rng``.
    cap : int
        The limit on all work.
    earlier : list
        What the checkpoint kept from other algorithms, at a cost of ``earlier_work``.
    work, max_n : int
        Spent so far over all phases, and its limit; both leave out the earlier work.
    limit : str or None
        What cut a phase short: "max_n", "max_time", or the cause with which a task stopped.
    notes
        Those of all the blocks that have counted, or None.
    """

    def __init__(
        self,
        options: RunOptions,
        cap: int,
        planned: int | None,
        journal: Journal | None,
        in_sequence: bool,
    ) -> None:
        self.max_time = math.inf
        if options.max_time is not None:
            self.max_time = _checks.positive(options.max_time, "max_time", finite=False)
        self._workers, self._journal = workers_from(options.workers), journal
        self._is_local = isinstance(options.workers, int)
        self._stored = journal.contents if journal else Contents()
        self.seed, generator = seeded(self._stored.seed if options.rng is None else options.rng)
        self._in_sequence, self._checks = in_sequence, 0
        if journal:
            checker = SlowRun(self._workers, None, time.monotonic() + self.max_time)
            try:
                journal.begin(self.seed, generator.bit_generator.state, checker.check)
            finally:
                checker.close(wait=False)
            self._checks = checker.checks
        self._streams = streams_from(generator, planned)
        self._phases = 0
        self.start_again(cap)
        self.progress = Progress(options.progress, planned)
        self._deadline = time.monotonic() + self.max_time
        self._has_warned = False

    def start_again(self, cap: int) -> None:
        """Go back to before the first phase."""
        if self._stored.receipt is not None:
            self._streams.settle(self._stored.receipt)
        elif self._phases:
            self._streams.rewind()
        self.earlier, self.earlier_work = self._stored.earlier, self._stored.earlier_work
        self.cap, self.max_n, self.work, self._phases = cap, cap - self.earlier_work, 0, 0
        self.limit: str | None = None
        self.notes: Any = None
        if self._journal:
            self._journal.rewind()
        if self.max_n < 0:
            raise self.refusal(_PAST_THE_CAP)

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
                if isinstance(error, Exception):
                    if "_slow" in vars(self):  # calls that are under way may yet fail
                        self._slow.close(wait=True)
                    self._journal.forget_failed_calls()
                self._journal.save()
                self._warn_if_unsaved()
        finally:
            self.progress.close()
            # After Ctrl-C, a thread that is inside the user's function is not waited for.
            wait = not isinstance(error, KeyboardInterrupt)
            if "_slow" in vars(self):
                self._slow.close(wait=wait)
            self._workers.close(wait=wait)

    @functools.cached_property
    def _slow(self) -> SlowRun:
        return SlowRun(
            self._workers, self._journal.ledger if self._journal else None, self._deadline
        )

    @property
    def checks(self) -> int:
        """Calls of `pointwise` models that only confirmed a checkpoint's model, or a worker's."""
        return self._checks + self._workers.checks

    def take_unused(self) -> int:
        """Once the driver has ended: stored calls that were paid for, and that no phase counts."""
        return self._journal.ledger.take_unused() if self._journal and not self._in_sequence else 0

    @property
    def shares_memory(self) -> bool:
        """Whether a task may write to the caller's arrays: it runs here, and is not saved."""
        return self._is_local and not self._journal

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def total_work(self) -> int:
        return self.earlier_work + self.work

    @property
    def next_phase(self) -> int:
        """The number of the next phase's streams."""
        return self._stored.first_stream + self._phases

    def skip(self, phases: int) -> None:
        """Pass over the streams of so many phases, which another run has used."""
        self._phases += phases

    @property
    def resumed(self) -> dict[str, Any] | None:
        """For ``details``: the work that the seed does not repeat, if any, and the reason."""
        if self.earlier:
            return {"cause": "another algorithm", "n": self.earlier_work}
        if self.had_lower_cap:
            return {"cause": "a lower max_n", "n": self._stored.deciding_cap}
        recut_at = max((phase.recut_at for phase in self._stored.phases), default=0)
        return {"cause": "other block sizes", "n": recut_at} if recut_at else None

    def note_held_back(self) -> None:
        """Tell a checkpoint that only the cap has kept the driver from changing course."""
        self._stored.deciding_cap = self._stored.deciding_cap or self.cap

    @property
    def had_lower_cap(self) -> bool:
        """Whether the stored work was held back by a cap that has since been raised."""
        return 0 < self._stored.deciding_cap < self.cap

    @property
    def doubts(self) -> list[str]:
        """About the earlier work, and about the workers so far."""
        return [_UNCHECKED] * self._stored.unchecked + self._workers.doubts

    def refusal(self, cause: str) -> ValueError:
        """The error for a checkpoint that this call cannot go on from."""
        assert self._journal is not None
        return self._journal.refusal(cause)

    def probe(self, name: str, arguments: Callable[[], Sequence[Floats]]) -> None:
        """Let a checkpoint try a function of the problem where the run has found it to matter."""
        if self._journal:
            self._journal.probe(name, arguments)

    def keep(self, estimate: Any) -> None:
        """Let a checkpoint hold the final estimate in place of the running one."""
        if self._journal:
            self._journal.record_result(estimate)

    def once(
        self,
        task: Callable[[Block], T],
        size: int,
        *,
        finish_first: bool = False,
        size_is_limit: bool = False,
    ) -> T | None:
        """Run a phase of one block, such as a pilot, whose summary needs no ``merge``.

        With ``size_is_limit``, a stored block serves whatever its size was.
        """
        other_sizes: OtherSizes = "accept" if size_is_limit else "diverge"
        return self._run_phase(task, [size], None, None, None, None, finish_first, other_sizes)  # type: ignore[no-any-return]

    def fold(
        self,
        task: Callable[[Block], S],
        sizes: Iterable[int],
        *,
        until: Callable[[S], bool] | None = None,
        ahead: Callable[[S], float] | None = None,
        provisional: Callable[[S], Any] | None = None,
        keep: Callable[[S], Any] | None = None,
        finish_first: bool = False,
    ) -> S | None:
        """Run the next phase, and return its merged summary.

        The phase ends when ``sizes`` does, when ``until(summary)`` holds, or at a cap, which sets
        `limit` and discards the unfinished block. It returns None if no block was finished.

        A block with a `pointwise` model starts early only if it is sure to count: if there is no
        ``until``, or it lies within the first ``ahead(summary)`` items, which are then drawn
        whatever ``until`` says.

        ``task`` must be picklable if the user's functions are, and safe to call from several
        threads. ``provisional`` makes the result that progress reports show, and ``keep`` the
        estimate, with its doubts, that a checkpoint holds for other algorithms. ``finish_first``
        exempts block 0 from the deadline, for methods that have nothing to return without it;
        if no worker has taken it by then, that is a TimeoutError.
        """
        return self._run_phase(task, sizes, until, ahead, provisional, keep, finish_first, "recut")  # type: ignore[no-any-return]

    def _run_phase(
        self,
        task: Callable[[Block], Any],
        sizes: Iterable[int],
        until: Callable[[Any], bool] | None,
        ahead: Callable[[Any], float] | None,
        provisional: Callable[[Any], Any] | None,
        keep: Callable[[Any], Any] | None,
        finish_first: bool,
        other_sizes: OtherSizes,
    ) -> Any:
        flight = self._flight(task, sizes)
        total, upcoming = self._resume(flight, _numbered(sizes), other_sizes)
        self._phases += 1
        following = next(upcoming, None)

        def is_needed(span: Span | None) -> bool:
            return span is not None and span[1] + span[2] <= (total.promised or 0)

        def is_over() -> bool:
            if until is None or is_needed(flight.blocks[0][0] if flight.blocks else following):
                is_done = False
            else:
                is_done = until(total.summary)
            if ahead is not None and not is_done and isinstance(flight, SlowFlight):
                total.promised = max(total.promised or 0, int(ahead(total.summary)))
            return is_done

        if total.blocks and is_over():
            return total.summary
        # An interrupt can arrive halfway through a merge, and such a summary must not be saved.
        journal, unrecorded = self._journal, False
        try:
            while self.limit is None:
                while following and flight.has_room(following, not until or is_needed(following)):
                    exempt = finish_first and following[0] == 0
                    seconds = math.inf if exempt else self.seconds_left
                    flight.send(following, Watch(self.max_n - self.work, seconds))
                    following = next(upcoming, None)
                taken = self._next_block(flight, finish_first and not total.blocks)
                if taken is None:
                    break
                (span, outcome), unrecorded = taken, False
                if journal:
                    seconds = math.inf if self._streams.in_turn and span[0] else outcome.seconds
                    journal.note_block(span, outcome[:2], seconds)
                    if until is not None and total.blocks and not (flight.blocks or following):
                        journal.keep_also(total)
                _extend(total, span[2], outcome)
                self.notes, unrecorded = joined(self.notes, outcome.notes), True
                if journal and journal.is_due:
                    journal.record(total, keep and keep(total.summary))
                    self._warn_if_unsaved()
                if is_over():
                    break
                if provisional is not None and self.progress.is_due:
                    self.progress.report(self.total_work, provisional(total.summary))
            flight.cancel()
            unmerged = min(flight.unmerged_work(self.limit is None), self.max_n - self.work)
            self.work += unmerged
            total.work += unmerged if self.limit is None else 0
        except BaseException:
            flight.cancel()
            raise
        finally:
            if journal and unrecorded:
                journal.record(total, keep and keep(total.summary))
        return total.summary

    def _flight(self, task: Callable[[Block], Any], sizes: Iterable[int]) -> Flight:
        phase = Phase(task, self._streams, self.next_phase, self.notes is not None)
        if not (functions := slow_functions(task)):
            return Flight(phase, self._workers)
        is_segment = self._in_sequence and isinstance(sizes, list)  # of all the paths, in groups
        return SlowFlight(phase, functions, self._slow, self, is_planned=is_segment)

    def _resume(
        self, flight: Flight, spans: Iterator[Span], other_sizes: OtherSizes
    ) -> tuple[PhaseTotal, Iterator[Span]]:
        """What the checkpoint holds of a phase, and the blocks that come after."""
        if self._journal is None or self.limit is not None:
            return PhaseTotal(), spans
        total, spans = self._journal.resume(self._phases, flight, spans, other_sizes, self.work)
        if total.blocks:
            if self.work + total.work > self.max_n:
                raise self.refusal(_PAST_THE_CAP)
            self._streams.settle(total.receipt)
            self.work, self.notes = self.work + total.work, joined(self.notes, total.notes)
        return total, spans

    def _next_block(self, flight: Flight, is_exempt: bool) -> tuple[Span, Outcome] | None:
        """If there is one, and it counts."""
        if not flight.blocks:
            return None
        if flight.blocks[0][1].arrives(self._deadline, is_exempt=is_exempt):
            span, outcome = flight.take()
            if outcome.receipt is not None:
                self._streams.settle(outcome.receipt)
            work, self.limit = self.work + outcome.work - outcome.prepaid, outcome.stopped_by
            # A block sent out early had a larger budget than is left now. Treating its overrun as
            # the cap gives what one thread would have got.
            if work > self.max_n or (self.limit == "max_n" and not flight.is_exact):
                work, self.limit = self.max_n, "max_n"
            self.work = work
            if self.limit is None:
                return span, outcome
        else:
            self.limit = "max_time"
        if is_exempt and self.limit == "max_time":
            raise TimeoutError(
                f"max_time={self.max_time:g} passed before any worker was free for the first "
                "block, so there is no result; start or free some workers, or raise max_time"
            )
        return None

    def _warn_if_unsaved(self) -> None:
        if self._journal and self._journal.failure and not self._has_warned:
            self._has_warned = True
            _checks.warn(self._journal.failure, RuntimeWarning)


def _numbered(sizes: Iterable[int]) -> Iterator[Span]:
    start = 0
    for index, size in enumerate(sizes):
        yield index, start, size
        start += size


def _extend(total: PhaseTotal, size: int, outcome: Outcome) -> None:
    if total.blocks:
        total.summary.merge(outcome.summary)
    else:
        total.summary = outcome.summary
    total.blocks, total.items = total.blocks + 1, total.items + size
    total.work, total.receipt = total.work + outcome.work - outcome.prepaid, outcome.receipt
    total.notes = joined(total.notes, outcome.notes)
