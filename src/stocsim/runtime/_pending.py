"""What the runner asks of any workers, and how long it waits for them."""

import contextlib
import math
import os
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol

MAX_THREADS = 1024
_GRACE = 0.1  # seconds past the deadline, in which a block that stopped on time reports back
_TO_START = 1.0  # seconds that an exempt block has in any case to find a worker
_LONGEST_WAIT = 3600.0  # in one piece; locks refuse huge timeouts


class Pending(Protocol):
    """A block that was handed to the workers."""

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        """Whether to ask for the result. If not, the block has missed the deadline or, being
        exempt from it, has found no worker by then. This may wait."""

    def result(self) -> Any: ...
    def cancel(self) -> object: ...


class Workers:
    """Takes calls, and bounds how many are in flight.

    Attributes
    ----------
    overhead
        About the seconds that it takes to send a call and to collect its result.
    is_local
        Whether any thread of the caller's may do their work instead.
    spare
        How many calls may wait for a worker, where it matters which are made first.
    checks
        The calls of `pointwise` models that were repeated at home.
    """

    overhead: float
    is_local, spare = False, 0

    @property
    def count(self) -> int:
        """How many calls can run at once."""
        raise NotImplementedError

    @property
    def checks(self) -> int:
        return 0

    @property
    def doubts(self) -> list[str]:
        """Reasons to think that the workers solved another problem than the caller's."""
        return []

    def window(self) -> int:
        """How many calls may be in flight now."""
        return window_for(self.count)

    def start(self) -> None:
        """Called before other threads than the caller's may submit."""

    def submitter(self, function: Callable[..., Any]) -> Callable[..., Pending]:
        """A function that starts ``function(*args, watch)``."""
        raise NotImplementedError

    def close(self, *, wait: bool) -> None:
        """Release what was started for this run."""


class Deferred:
    """A call that runs in the calling thread when its result is asked for."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call
        self.seconds = 0.0

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        return True

    def result(self) -> Any:
        began = time.perf_counter()
        result = self._call()
        self.seconds = time.perf_counter() - began
        return result

    def cancel(self) -> bool:
        return True


class Queued:
    """A future of workers that are not ours, and so may be busy, or absent."""

    def __init__(self, future: Any) -> None:
        self._future, self._sent = future, time.monotonic()

    def arrives(self, deadline: float, *, is_exempt: bool) -> bool:
        end = max(deadline + _GRACE, self._sent + _TO_START if is_exempt else -math.inf)
        while not self._future.done():
            left = end - time.monotonic()
            if left <= 0 and not self._is_worth_waiting(is_exempt):
                return bool(self._future.done())
            with contextlib.suppress(TimeoutError, futures.CancelledError):
                self._future.exception(min(left, _LONGEST_WAIT) if left > 0 else _TO_START)
        return True

    def _is_worth_waiting(self, is_exempt: bool) -> bool:
        """Asked once the deadline has passed."""
        raise NotImplementedError


def window_for(threads: int) -> int:
    return 2 * threads + 2


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
