"""Sharing out the points of batches among the workers."""

import bisect
import contextlib
import contextvars
import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from stocsim._core.watch import Stopped, Watch
from stocsim._typing import Floats
from stocsim.runtime._failures import Results
from stocsim.runtime._models import Made, Model, make_calls
from stocsim.runtime._pending import MAX_THREADS, Pending, Workers

# Quick calls travel in chunks, which last up to this many times the cost of sending one.
_CHUNK, _SAVED_CHUNK = 30, 2
_GRACE = 0.25  # seconds after Ctrl-C, for the calls that are about to finish
_LOOK = 0.1  # seconds between looks for a signal


class Batch:
    """Points whose ``rows`` need a call. Those of the lowest ``rank`` go first.

    ``keep(rows, results)`` is told of calls as they finish.
    """

    def __init__(
        self,
        model: Model,
        arrays: list[Floats],
        rows: Sequence[int],
        most_failures: float,
        watch: Watch,
        rank: int = 0,
        keep: Callable[[Sequence[int], Results], None] | None = None,
    ) -> None:
        self.model, self.arrays, self.rows, self.watch = model, arrays, rows, watch
        self.most_failures, self.rank, self.keep = most_failures, rank, keep
        self.context = contextvars.copy_context()  # it carries np.errstate
        self.results: Results = [None] * len(rows)
        self.taken = self.running = self.made = self.failures = 0
        self.seconds = 0.0
        self.errors: dict[int, BaseException] = {}
        self.stopped_by: str | None = None
        self.done = threading.Lock()  # held until then
        self.done.acquire()

    def take_in(self, start: int, made: Made) -> None:
        count = len(made.results)
        self.results[start : start + count] = made.results
        self.made, self.seconds = self.made + count, self.seconds + made.seconds
        if self.model.role.may_fail:
            self.failures += sum(isinstance(result, Exception) for result in made.results)
        if made.error is not None:
            self.errors[start] = made.error
        self.stopped_by = self.stopped_by or made.stopped_by

    @property
    def wants_more(self) -> bool:
        is_sound = not (self.errors or self.stopped_by or self.failures > self.most_failures)
        return is_sound and self.taken < len(self.rows)

    def check(self) -> None:
        """Raise what one thread would have met first."""
        if self.failures > self.most_failures:
            raise next(result for result in self.results if isinstance(result, Exception))
        if self.errors:
            raise self.errors[min(self.errors)]
        if self.stopped_by:
            raise Stopped(self.stopped_by)


class Spreader:
    """One for a run. Each of its threads makes calls, or sends them to a worker and waits."""

    def __init__(self, workers: Workers, deadline: float) -> None:
        self._workers, self._deadline = workers, deadline
        self._changed = threading.Condition()
        self._waiting: list[Batch] = []
        self._threads: list[threading.Thread] = []
        self._busy, self._is_closed, self._has_worker = 0, False, False
        self._seconds: dict[int, float] = {}  # for a call, by function
        self._submitters: dict[int, tuple[Model, Callable[..., Pending]]] = {}
        self._sent: set[Pending] = set()

    def finish(self, batch: Batch) -> None:
        """Return once the batch is done, or has been cut short and has no call under way."""
        workers, model, count = self._workers, batch.model, self._workers.count
        if not workers.is_local and id(model) not in self._submitters:
            submit = workers.submitter(functools.partial(make_calls, model))
            self._submitters[id(model)] = model, submit
        total = len(batch.rows) * self._seconds.get(id(model.function), math.inf)
        is_small = count == 1 or len(batch.rows) == 1 or total < 2 * workers.overhead
        with self._changed:
            slots = self._slots = min(count + workers.spare, MAX_THREADS)
            if is_here := is_small and self._busy < slots:
                self._busy += 1
            else:
                bisect.insort(self._waiting, batch, key=lambda each: each.rank)
                self._wake(min(len(batch.rows), slots - self._busy))
        if not is_here:
            while not batch.done.acquire(timeout=_LOOK):
                pass
            return
        try:
            while batch.wants_more:
                start, stop = self._next_chunk(batch, 1)
                batch.take_in(start, self._make(batch, start, stop))
        finally:
            with self._changed:
                self._busy -= 1
                self._wake(len(self._waiting[:1]))

    def close(self, *, wait: bool) -> None:
        """The watches of all batches must have been cancelled."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        try:
            for thread in self._threads if wait else ():
                thread.join()
        finally:
            end = time.monotonic() + _GRACE
            for thread in self._threads:
                thread.join(max(end - time.monotonic(), 0))
            for pending in list(self._sent):
                pending.cancel()

    def result_of(self, pending: Pending, watch: Watch) -> Any:
        """Of what was sent under this watch, or None if it has missed the deadline."""
        is_exempt = watch.seconds_left == math.inf
        deadline = math.inf if is_exempt and self._has_worker else self._deadline
        self._sent.add(pending)
        try:
            if not pending.arrives(deadline, is_exempt=is_exempt):
                pending.cancel()
                return None
            self._has_worker = True
            return pending.result()
        except KeyboardInterrupt:
            pending.cancel()
            raise
        finally:
            self._sent.discard(pending)

    def _wake(self, wanted: int) -> None:
        while len(self._threads) < min(self._busy + wanted, self._slots):
            name = f"stocsim-calls_{len(self._threads)}"
            thread = threading.Thread(target=self._serve, name=name, daemon=True)
            self._threads.append(thread)
            thread.start()
        self._changed.notify(max(wanted, 0))

    def _serve(self) -> None:
        with self._changed:
            while self._waiting or not self._is_closed:
                if not self._waiting or self._busy >= self._slots:
                    self._changed.wait(_LOOK if self._is_closed else None)
                    continue
                batch = self._waiting[0]
                start, stop = self._next_chunk(batch, self._workers.count)
                self._busy, batch.running = self._busy + 1, batch.running + 1
                if not batch.wants_more:
                    del self._waiting[0]
                self._changed.release()
                try:
                    made = batch.context.copy().run(self._make, batch, start, stop)
                except BaseException as error:
                    made = Made(error=error)
                finally:
                    self._changed.acquire()
                self._busy, batch.running = self._busy - 1, batch.running - 1
                batch.take_in(start, made)
                if not batch.wants_more:
                    with contextlib.suppress(ValueError):
                        self._waiting.remove(batch)
                    if not batch.running:
                        batch.done.release()

    def _next_chunk(self, batch: Batch, workers: int) -> tuple[int, int]:
        """Chunks are equal, and a multiple in number of the batch's share of the workers. But they
        are sent one after another, so there are no more than shorten the time in all."""
        total, overhead = len(batch.rows), self._workers.overhead
        seconds = self._seconds.get(id(batch.model.function), math.inf)
        if batch.keep and self._workers.is_local:
            size = 1
        else:
            longest = max(1, int((_SAVED_CHUNK if batch.keep else _CHUNK) * overhead / seconds))
            others = sum(len(each.rows) for each in self._waiting[1:8]) if workers > 1 else 0
            share = math.ceil(workers * total / (total + others))
            rounds = math.ceil(total / (share * longest))
            shortest = int(math.sqrt(total * overhead / (2 * seconds)))
            size = max(math.ceil(total / (share * rounds)), min(shortest, longest))
        start, batch.taken = batch.taken, min(batch.taken + size, total)
        return start, batch.taken

    def _make(self, batch: Batch, start: int, stop: int) -> Made:
        model, rows, watch = batch.model, batch.rows[start:stop], batch.watch
        arrays = [x[start:stop] if isinstance(rows, range) else x[rows] for x in batch.arrays]
        if self._workers.is_local:
            made = make_calls(model, arrays, batch.most_failures, watch)
        else:
            made = self._send(model, arrays, batch.most_failures, watch)
        if made.results:
            if batch.keep:
                batch.keep(rows, made.results)
            latest = max(made.seconds / len(made.results), 1e-8)
            before = self._seconds.get(id(model.function), latest)
            self._seconds[id(model.function)] = max(latest, 0.9 * before + 0.1 * latest)
        return made

    def _send(self, model: Model, arrays: list[Floats], most_failures: float, watch: Watch) -> Made:
        try:
            watch.spend(0)
        except Stopped as stop:
            return Made(stopped_by=stop.args[0])
        pending = self._submitters[id(model)][1](arrays, most_failures, watch)
        return self.result_of(pending, watch) or Made(stopped_by="max_time")
