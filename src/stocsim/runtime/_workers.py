"""Where blocks run: in the calling thread, on threads, on the user's executor or on Dask."""

import contextvars
import functools
import sys
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol, TypeAlias

from stocsim import _checks
from stocsim.runtime._pending import (
    MAX_THREADS,
    Deferred,
    Pending,
    Queued,
    Workers,
    usable_cores,
    window_for,
)
from stocsim.runtime._remote._senders import Cluster, Pool


class _DaskClient(Protocol):
    def get_executor(self) -> Any: ...


WorkersLike: TypeAlias = int | futures.Executor | _DaskClient

_WORTH_A_THREAD = 4e-4  # seconds per call


def workers_from(workers: Any) -> Workers:
    if (distributed := sys.modules.get("distributed")) is not None:
        if isinstance(workers, distributed.cfexecutor.ClientExecutor):
            return Cluster(workers._client, workers._kwargs)
        if isinstance(workers, distributed.Client):
            return Cluster(workers, {})
    if isinstance(workers, futures.ThreadPoolExecutor):
        return _BorrowedThreads(workers)
    if isinstance(workers, futures.Executor):
        return Pool(workers)
    try:
        count = _checks.count(workers, "workers", least=-1, most=MAX_THREADS)
    except TypeError:
        raise TypeError(
            f"workers must be a number of threads, -1, an Executor or a Dask Client, "
            f"got {workers!r}"
        ) from None
    if count == 0:
        raise ValueError("workers must be at least 1, or -1 for every core, got 0")
    return _Threads(usable_cores() if count == -1 else count)


class _OnThread(Queued):
    """Once it runs, the block keeps to the deadline by itself."""

    def __init__(
        self, pool: futures.Executor, is_shared: bool, function: Callable[..., Any], *args: Any
    ) -> None:
        # The context carries np.errstate, so the model behaves as in the calling thread.
        super().__init__(pool.submit(contextvars.copy_context().run, function, *args))
        self._is_shared = is_shared

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        return not self._is_shared or super().arrives(deadline, is_exempt=is_exempt)

    def result(self) -> Any:
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()

    def _is_worth_waiting(self, is_exempt: bool) -> bool:
        return bool(self._future.running())


class _Threads(Workers):
    """The calling thread, until calls are long enough to repay passing the GIL around."""

    is_local, overhead = True, 3e-5

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: futures.Executor | None = None
        self._latest = Deferred(bool)

    @property
    def count(self) -> int:
        return self._count

    def window(self) -> int:
        if self._pool is None and self.count > 1 and self._latest.seconds > _WORTH_A_THREAD:
            self._pool = futures.ThreadPoolExecutor(self.count, "stocsim")
        return 1 if self._pool is None else window_for(self.count)

    def submitter(self, function: Callable[..., Any]) -> Callable[..., Pending]:
        def submit(*args: Any) -> Pending:
            if self._pool is not None:
                return _OnThread(self._pool, False, function, *args)
            self._latest = Deferred(functools.partial(function, *args))
            return self._latest

        return submit

    def close(self, *, wait: bool) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=wait, cancel_futures=True)


class _BorrowedThreads(Workers):
    overhead = 1e-4

    def __init__(self, pool: futures.ThreadPoolExecutor) -> None:
        self._pool = pool

    @property
    def count(self) -> int:
        return self._pool._max_workers

    def submitter(self, function: Callable[..., Any]) -> Callable[..., Pending]:
        return functools.partial(_OnThread, self._pool, True, function)
