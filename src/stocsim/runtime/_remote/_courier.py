"""Submitting tasks to Dask and fetching their results in bulk, which costs a third as much."""

import contextlib
import contextvars
import queue
import secrets
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any

KEY = "stocsim-"
_GATHERING = 0.002  # seconds in which tasks that come together are let in


class Ticket(futures.Future[Any]):
    """A task. ``remote`` is Dask's own future, from its submission until its result is here."""

    def __init__(self, argument: Any) -> None:
        super().__init__()
        self.argument, self.key = argument, KEY + secrets.token_hex(16)
        self.remote: Any = None


class Courier:
    """Runs ``function(argument)`` on the cluster. One thread submits, and another fetches."""

    def __init__(self, client: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._client, self._function, self._options = client, function, options
        self._outgoing: queue.SimpleQueue[Ticket | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[Ticket | None] = queue.SimpleQueue()
        self._lock, self._is_started = threading.Lock(), False

    def send(self, argument: Any) -> Ticket:
        with self._lock:
            if not self._is_started:
                self._is_started = True
                for job in (self._outgoing, self._submit), (self._finished, self._fetch):
                    run = contextvars.copy_context().run  # it carries Dask's annotations
                    threading.Thread(None, run, "stocsim", (_serve, *job), daemon=True).start()
        self._outgoing.put(ticket := Ticket(argument))
        return ticket

    def withdraw(self, ticket: Ticket) -> None:
        """Dask cancels a task once nothing refers to it."""
        with self._lock:
            ticket.cancel()
            remote, ticket.remote = ticket.remote, None
        if remote is not None:
            remote.release()

    def close(self) -> None:
        self._outgoing.put(None)
        self._finished.put(None)

    def _submit(self, tickets: list[Ticket]) -> None:
        arguments, keys = [each.argument for each in tickets], [each.key for each in tickets]
        sent = self._client.map(self._function, arguments, key=keys, **self._options)
        for ticket, remote in zip(tickets, sent, strict=True):
            ticket.remote = remote
            remote.add_done_callback(lambda _, ticket=ticket: self._finished.put(ticket))
            if ticket.cancelled():
                self.withdraw(ticket)

    def _fetch(self, tickets: list[Ticket]) -> None:
        with self._lock:
            wanted = {ticket: ticket.remote for ticket in tickets if ticket.remote is not None}
        try:
            results = self._client.gather(list(wanted.values()))
        except BaseException:  # Dask raises that of asyncio for a task that was cancelled
            if len(wanted) == 1:
                raise
            for ticket in wanted:  # so that only the task that failed is blamed
                _attempt(self._fetch, [ticket])
            return
        for ticket, result in zip(wanted, results, strict=True):
            ticket.remote = None
            with contextlib.suppress(futures.InvalidStateError):
                ticket.set_result(result)


def _serve(line: queue.SimpleQueue[Ticket | None], job: Callable[[list[Ticket]], None]) -> None:
    while (first := line.get()) is not None:
        time.sleep(_GATHERING)
        waiting = [first, *(line.get() for _ in range(line.qsize()))]
        if tickets := [ticket for ticket in waiting if ticket and not ticket.cancelled()]:
            _attempt(job, tickets)
        if None in waiting:
            return


def _attempt(job: Callable[[list[Ticket]], None], tickets: list[Ticket]) -> None:
    try:
        job(tickets)
    except BaseException as error:
        for ticket in tickets:
            with contextlib.suppress(futures.InvalidStateError):
                ticket.set_exception(error)
