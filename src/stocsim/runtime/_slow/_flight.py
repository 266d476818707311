"""Running the blocks of a phase whose model is `pointwise`.

A block runs in the caller's process, and only the points of its batches travel. It starts before
the one ahead of it has ended only if it is sure to count. If the calls prove too quick to be worth
sending, the block is handed over: a worker runs it from its start, with the results so far.
"""

import contextvars
import functools
import math
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, Protocol

from stocsim._core.callback import PointCallback
from stocsim._core.watch import Stopped, Watch
from stocsim._typing import Floats
from stocsim.runtime._failures import ListedCallback, Results
from stocsim.runtime._ledger import Ledger
from stocsim.runtime._models import Model, call_each
from stocsim.runtime._pending import MAX_THREADS, Deferred, Pending, Workers, window_for
from stocsim.runtime._phase import Flight, Outcome, Phase, Span
from stocsim.runtime._slow._calls import Calls, run_whole
from stocsim.runtime._slow._spreader import Batch, Spreader

_MARGIN = 4  # over the forecast cost of the blocks under way, which a cap must leave
_AMPLE = 10**9  # work left, with which no forecast is needed
_PATIENCE = 0.5  # seconds lost to sending and saving calls, before a block may be handed over
# And how many times longer the calls must have taken for it than in a row. Those of a block that
# was handed over are not saved one by one, so a run with a checkpoint bears more.
_SLOWER, _SLOWER_IF_SAVED = 1.05, 3.0
_TO_SAVE = 2e-5  # seconds for a call
_MOST_KNOWN = 2**18  # results that a block holds, in case it is handed over


class _Budget(Protocol):
    work: int
    max_n: int


class _HandOver(BaseException):
    """Unwinds a block that a worker is to run instead."""


class SlowRun:
    """What the phases of one run share."""

    def __init__(self, workers: Workers, ledger: Ledger | None, deadline: float) -> None:
        self.workers, self.ledger, self.deadline = workers, ledger, deadline
        self.spreader = Spreader(workers, deadline)
        self.threads = futures.ThreadPoolExecutor(MAX_THREADS, "stocsim")
        self.handed_over: set[type] = set()  # kinds of task
        # Of the latest phase: its task, and the items, work and seconds of its blocks.
        self.pace: tuple[Any, int, int, float] = None, 0, 0, 0.0
        self.checks = 0

    def check(self, model: Model, *batches: Floats) -> Floats:
        """Make calls that belong to no block."""

        def results_of(arrays: list[Floats], most_failures: float) -> Results:
            self.workers.start()
            self.spreader.finish(batch := Batch(model, arrays, rows, most_failures, watch))
            self.checks += batch.made
            batch.check()
            return batch.results

        watch, rows = Watch(), range(len(batches[0]))
        try:
            return ListedCallback(results_of, model.role, len(rows), watch)(*batches)
        except Stopped:
            raise TimeoutError("max_time passed before any worker was free") from None
        finally:
            watch.cancel()

    def close(self, *, wait: bool) -> None:
        self.threads.shutdown(wait=False, cancel_futures=True)
        try:
            self.spreader.close(wait=wait)  # calls that finish meanwhile are still saved
            self.threads.shutdown(wait=wait)
        finally:
            if self.ledger:
                self.ledger.close()


class _Running:
    """A block on a thread of the caller's, which keeps to the deadline by itself."""

    def __init__(self, future: futures.Future[Outcome]) -> None:
        self.result, self.cancel = future.result, future.cancel

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        return True


class SlowFlight(Flight):
    """``is_planned`` says that the blocks are known to fit the cap, and count only all together."""

    def __init__(
        self, phase: Phase, functions: set[int], run: SlowRun, budget: _Budget, is_planned: bool
    ) -> None:
        super().__init__(phase, run.workers)
        self.functions, self.run, self.is_exact = functions, run, not is_planned
        self._budget, self._began = budget, time.monotonic()
        self._calls: dict[int, _Spread] = {}
        self._whole: set[Pending] = set()
        self._is_open = False
        if run.pace[0] is not phase.task:
            run.pace = phase.task, 0, 0, 0.0

    def replay(self, span: Span) -> Outcome:
        ledger = self.run.ledger
        assert ledger is not None
        is_held = ledger.count(self.phase.number, span[0]) > 0
        find = ledger.finder(self.phase.number, span[0])
        return _Held(self.functions, find, is_strict=is_held).run(self.phase, *span)

    def may_redo(self, span: Span) -> bool:
        ledger = self.run.ledger
        assert ledger is not None
        if not (count := ledger.count(self.phase.number, span[0])):
            return True
        find = ledger.finder(self.phase.number, span[0])
        (calls := _Held(self.functions, find, is_strict=True)).run(self.phase, *span)
        return calls.found >= count

    def has_room(self, span: Span, is_needed: bool) -> bool:
        if not self.blocks:
            return True
        count = self.workers.count
        window = count if self.workers.is_local else window_for(count)
        if not is_needed or self.phase.streams.in_turn or len(self.blocks) >= window:
            return False
        if not self.is_exact:
            return True
        left, seconds_left = self._left, self.run.deadline - time.monotonic()
        _, items, work, seconds = self.run.pace
        if not items:
            return left > _AMPLE and seconds_left == math.inf
        share = _MARGIN * (span[1] + span[2] - self.blocks[0][0][1]) / items
        return share * work < left and share * seconds < seconds_left

    def send(self, span: Span, watch: Watch) -> None:
        if not self._is_open:
            self._is_open = True
            self.workers.start()
            if self.run.ledger:
                self.run.ledger.open(self.phase.number, span[0])
        conduct = functools.partial(self._conduct, span, watch)
        pending: Any = Deferred(conduct)
        if self.blocks:
            pending = _Running(self.run.threads.submit(contextvars.copy_context().run, conduct))
        self.blocks.append((span, pending, watch))

    def take(self) -> tuple[Span, Outcome]:
        span, outcome = super().take()
        self._calls.pop(span[0], None)
        task, items, work, seconds = self.run.pace
        now = time.monotonic()
        self.run.pace = task, items + span[2], work + outcome.work, seconds + now - self._began
        self._began = now
        return span, outcome

    def cancel(self) -> None:
        for _, _, watch in self.blocks:
            watch.cancel()
        for pending in list(self._whole):
            pending.cancel()

    def unmerged_work(self, is_complete: bool) -> int:
        work = 0
        for _, pending, _ in self.blocks:
            try:
                outcome = pending.result()
                work += outcome.work - outcome.prepaid
            except Exception:  # one thread would not have come to this block
                continue
        if (ledger := self.run.ledger) and self._is_open and self.is_exact:
            work += ledger.charge_unused(self.phase.number) if is_complete else ledger.take_unused()
        return work

    @property
    def _left(self) -> int:
        unused = self.run.ledger.unused if self.run.ledger else 0
        return self._budget.max_n - self._budget.work - unused

    def keep_to_the_cap(self) -> None:
        """A block's own watch knows neither of the others nor of stored calls that go unused."""
        calls = list(self._calls.values())
        if self.is_exact and sum(each.watch.work - each.prepaid for each in calls) > self._left:
            raise Stopped("max_n")

    def _conduct(self, span: Span, watch: Watch) -> Outcome:
        known: list[Results] = []
        is_alone = self.workers.is_local and self.workers.count == 1 and not self.run.ledger
        if not is_alone and type(self.phase.task) not in self.run.handed_over:
            calls = self._calls[span[0]] = _Spread(self, span[0], watch)
            try:
                return calls.run(self.phase, *span)._replace(prepaid=calls.prepaid)
            except _HandOver:
                known = calls.known or []
                self.run.handed_over.add(type(self.phase.task))
                if self.run.ledger:
                    self.run.ledger.drop(self.phase.number, span[0])
            try:
                watch.spend(-watch.work)
            except Stopped as stop:
                return self._stopped(stop.args[0], watch.work)
        if self.workers.is_local:
            return run_whole(self.phase, *span, known, watch)
        if self._submit is None or self.phase.streams.in_turn:
            self._submit = self.workers.submitter(functools.partial(run_whole, self.phase))
        self._whole.add(pending := self._submit(*span, known, watch))
        try:
            return self.run.spreader.result_of(pending, watch) or self._stopped("max_time", 0)
        finally:
            self._whole.discard(pending)

    def _stopped(self, cause: str, work: int) -> Outcome:
        return Outcome(None, work, cause, None, 0.0, None)


class _Spread(Calls):
    """Takes results from the checkpoint, or else from the workers."""

    def __init__(self, flight: SlowFlight, index: int, watch: Watch) -> None:
        super().__init__(flight.functions, watch)
        self._flight, self._index, self._run = flight, index, flight.run
        self.known: list[Results] | None = []  # None if the block cannot be handed over
        self.prepaid = 0
        self._in_a_row = self._spread = self._lost = 0.0  # seconds

    def source(self, model: Model, callback: PointCallback) -> Callable[..., Results] | None:
        if id(model.function) in self.functions:
            return functools.partial(self._results_of, model)
        if not self._run.workers.is_local and self.known is not None:
            raise _HandOver  # it can only be called where its block runs
        return None

    def _results_of(self, model: Model, batches: list[Floats], most_failures: float) -> Results:
        ledger, total = self._run.ledger, len(batches[0])
        if self._is_better_whole():
            raise _HandOver
        rows: Sequence[int] = range(total)
        results: Results = []
        keep = None
        if ledger:
            page = ledger.page(model, batches, self._flight.phase.number, self._index)
            results, keep, self.prepaid = page.results, page.keep, self.prepaid + page.prepaid
            rows = [row for row in rows if results[row] is None]
            self.served[id(model.function)] += total - len(rows)
        if rows:
            self._flight.keep_to_the_cap()
            batch = Batch(model, batches, rows, most_failures, self.watch, self._index, keep)
            self._run.spreader.finish(batch)
            self.served[id(model.function)] += batch.made
            batch.check()
            self._time(batch)
            if len(rows) == total:
                results = batch.results
            else:
                for row, result in zip(rows, batch.results, strict=True):
                    results[row] = result
        failures = [r for r in results if isinstance(r, Exception)] if model.role.may_fail else []
        if len(failures) > most_failures:
            raise failures[0]
        if failures or self.prepaid or self.served[id(model.function)] > _MOST_KNOWN:
            self.known = None
        elif self.known is not None:
            self.known.append(results)
        return results

    def _time(self, batch: Batch) -> None:
        workers, count = self._run.workers, len(batch.rows)
        lost = workers.overhead + _TO_SAVE * count * bool(batch.keep)
        self._in_a_row += batch.seconds
        self._spread += lost + batch.seconds / min(count, workers.count)
        self._lost += lost

    def _is_better_whole(self) -> bool:
        ledger = self._run.ledger
        if self._lost < _PATIENCE or self.known is None or (ledger and ledger.unused):
            return False
        return self._spread > (_SLOWER_IF_SAVED if ledger else _SLOWER) * self._in_a_row


class _Held(Calls):
    """Takes results from a checkpoint. If ``is_strict``, a point that it lacks stops the block."""

    def __init__(self, functions: set[int], find: Callable[..., Results], is_strict: bool) -> None:
        super().__init__(functions, Watch())
        self._find, self._is_strict, self.found = find, is_strict, 0

    def source(self, model: Model, callback: PointCallback) -> Callable[..., Results] | None:
        def results_of(batches: list[Floats], most_failures: float) -> Results:
            results = self._find(model, batches)
            self.found += (found := sum(result is not None for result in results))
            if found == len(results):
                return results
            if self._is_strict:
                raise Stopped("other points")
            return call_each(callback, batches, most_failures)

        return results_of if id(model.function) in self.functions else None
