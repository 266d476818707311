"""Where blocks run: in the calling thread, on a pool of threads, or on the user's executor."""

import contextvars
import functools
import os
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol, TypeAlias

from stocsim import _checks

WorkersLike: TypeAlias = int | futures.Executor

MAX_THREADS = 1024
_WORTH_A_THREAD = 4e-4  # seconds per call


class Pending(Protocol):
    """The part of a Future that the runner uses."""

    def result(self) -> Any: ...
    def cancel(self) -> bool: ...


class _Deferred:
    """A call that runs in the calling thread when its result is asked for."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call
        self.seconds = 0.0

    def result(self) -> Any:
        began = time.perf_counter()
        result = self._call()
        self.seconds = time.perf_counter() - began
        return result

    def cancel(self) -> bool:
        return True


class Workers:
    """Takes calls, and places each where it will finish soonest."""

    def __init__(self, workers: WorkersLike) -> None:
        self._executor: futures.Executor | None = None
        self._owned = not isinstance(workers, futures.Executor)
        if isinstance(workers, futures.Executor):
            self._executor = workers
            self.count: int = getattr(workers, "_max_workers", None) or _usable_cores()
        else:
            self.count = _thread_count(workers)
        self._latest = _Deferred(bool)

    def window(self) -> int:
        """How many calls may be in flight now. The limit bounds memory."""
        # Threads start once calls are long enough to repay passing the GIL around.
        if self._executor is None and self.count > 1 and self._latest.seconds > _WORTH_A_THREAD:
            self._executor = futures.ThreadPoolExecutor(self.count, "stocsim")
        return 1 if self._executor is None else 2 * self.count + 2

    def submit(self, function: Callable[..., Any], *args: Any) -> Pending:
        if self._executor is None:
            self._latest = _Deferred(functools.partial(function, *args))
            return self._latest
        if isinstance(self._executor, futures.ThreadPoolExecutor):
            # The context carries np.errstate, so the model behaves as in the calling thread.
            return self._executor.submit(contextvars.copy_context().run, function, *args)
        return self._executor.submit(function, *args)

    def close(self, *, wait: bool) -> None:
        if self._owned and self._executor is not None:
            self._executor.shutdown(wait=wait, cancel_futures=True)


def _thread_count(workers: Any) -> int:
    try:
        count = _checks.count(workers, "workers", least=-1, most=MAX_THREADS)
    except TypeError:
        raise TypeError(
            f"workers must be a number of threads, -1 or an Executor, got {workers!r}"
        ) from None
    if count == 0:
        raise ValueError("workers must be at least 1, or -1 for every core, got 0")
    return _usable_cores() if count == -1 else count


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
