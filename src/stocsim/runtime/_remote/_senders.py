"""The caller's side of an executor or a Dask cluster."""

import contextlib
import functools
import itertools
import os
import pickle
import secrets
import tempfile
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any

from stocsim.runtime._models import Made
from stocsim.runtime._pending import Pending, Queued, Workers, usable_cores
from stocsim.runtime._remote._alerts import AlertSettings
from stocsim.runtime._remote._courier import KEY, Courier
from stocsim.runtime._remote._exceptions import PackedException
from stocsim.runtime._remote._parcel import Parcel
from stocsim.runtime._remote._request import Reply, Request
from stocsim.runtime._remote._spot_check import SpotCheck

_RECOUNT = 5.0  # seconds between looks at the size of a cluster
_OBSERVED = 2  # blocks at the start of a phase


class _Remote(Workers):
    """Workers in other processes. A subclass says how their futures behave."""

    def __init__(self) -> None:
        self.check, self._name = SpotCheck(), secrets.token_hex(8)

    @property
    def doubts(self) -> list[str]:
        return self.check.doubts

    @property
    def checks(self) -> int:
        return self.check.calls

    def submitter(self, function: Callable[..., Any]) -> Callable[..., Pending]:
        parcel = Parcel(function)
        settings, numbers = pickle.dumps(AlertSettings(parcel.members)), itertools.count()

        def submit(*args: Any) -> Pending:
            observe = self.check.wanted(parcel.members) if next(numbers) < _OBSERVED else []
            args, watch, stop_file = args[:-1], args[-1], self.stop_file()
            request = Request(self._name, parcel.data, args, watch, settings, observe, stop_file)
            return _Sent(self, request, parcel.members)

        return submit

    def stop_file(self) -> str | None:
        return None

    def send(self, request: Request) -> Any:
        """Return a future of the reply."""
        raise NotImplementedError

    def has_worker(self, future: Any) -> bool:
        """Whether it runs, or waits only for a worker to start or to finish blocks of ours."""
        raise NotImplementedError

    def withdraw(self, future: Any, request: Request) -> None:
        raise NotImplementedError


class _Sent(Queued):
    def __init__(self, workers: _Remote, request: Request, members: list[Any]) -> None:
        super().__init__(workers.send(request))
        self._workers, self._request, self._members = workers, request, members
        self._deadline, self._is_withdrawn = float("inf"), False

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        self._deadline = deadline
        while super().arrives(deadline, is_exempt=is_exempt):
            self._reply: Reply = self._future.result()
            if self._is_withdrawn or not self._reply.given_up:
                return True
            self._future = self._workers.send(self._request)  # Dask had dropped it for a while
        return False

    def result(self) -> Any:
        reply = self._reply
        if reply.alerts is not None:
            reply.alerts.repeat(self._members)
        if reply.error is not None:
            raise reply.error.unpack(self._members)
        if isinstance(reply.result, Made):
            reply.result.convert_errors(PackedException, lambda error: error.unpack(self._members))
        if reply.observations:
            self._workers.check.compare(self._members, reply.observations, self._deadline)
        return reply.result

    def cancel(self) -> None:
        if not self._is_withdrawn:
            self._is_withdrawn = True
            self._workers.withdraw(self._future, self._request)

    def _is_worth_waiting(self, is_exempt: bool) -> bool:
        return is_exempt and self._workers.has_worker(self._future)


class Pool(_Remote):
    """Any executor but a pool of threads."""

    overhead = 1e-3

    def __init__(self, executor: futures.Executor) -> None:
        super().__init__()
        self._executor, self._numbers = executor, itertools.count()
        self._stem: str | None = None
        with contextlib.suppress(OSError):
            self._stem = os.path.join(tempfile.gettempdir(), KEY + self._name)

    def start(self) -> None:
        # A pool that forks does so when first used, which is only safe without other threads.
        if getattr(self._executor, "_processes", None) == {}:
            self._executor.submit(int)

    @functools.cached_property
    def count(self) -> int:
        # The Executor interface does not tell its size, but its common implementations do.
        sizes = (getattr(self._executor, name, None) for name in ("_max_workers", "num_workers"))
        return next((n for n in sizes if isinstance(n, int)), usable_cores())

    def stop_file(self) -> str | None:
        return self._stem and f"{self._stem}-{next(self._numbers)}.stop"

    def send(self, request: Request) -> Any:
        return self._executor.submit(Request.serve, request)

    def has_worker(self, future: Any) -> bool:
        # A process pool also calls a future running while it stands in line for a worker.
        others = 0
        for item in list(getattr(self._executor, "_pending_work_items", {}).values()):
            if item.future is future:
                break
            others += item.fn is not Request.serve
        return bool(future.running()) and others < self.count

    def withdraw(self, future: Any, request: Request) -> None:
        if future.cancel() or future.done() or (path := request.stop_file) is None:
            return

        def remove(_: Any) -> None:
            with contextlib.suppress(OSError):
                os.unlink(path)

        with contextlib.suppress(OSError), open(path, "x"):
            pass
        future.add_done_callback(remove)


class Cluster(_Remote):
    """Dask reruns the tasks of a worker that dies, and a block gives the same bits again."""

    overhead, spare = 1e-2, 1  # a cluster that adapts must see that there is more to do

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        if client.asynchronous:
            raise ValueError("workers must be a synchronous Dask Client")
        super().__init__()
        self._client, self._courier = (
            client,
            Courier(client, Request.serve, options | {"pure": False}),
        )
        self._threads, self._recount = 0, 0.0

    @property
    def count(self) -> int:
        if time.monotonic() >= self._recount:
            self._threads = sum(self._client.nthreads().values())
            self._recount = time.monotonic() + _RECOUNT
        return max(self._threads, 1)

    def send(self, request: Request) -> Any:
        return self._courier.send(request)

    def close(self, *, wait: bool) -> None:
        self._courier.close()

    def has_worker(self, future: Any) -> bool:
        threads = self._client.nthreads()
        return any(
            sum(not str(key).startswith(KEY) for key in keys) < threads.get(worker, 0)
            for worker, keys in self._client.processing().items()
            if future.key in keys
        )

    def withdraw(self, future: Any, request: Request) -> None:
        self._courier.withdraw(future)
