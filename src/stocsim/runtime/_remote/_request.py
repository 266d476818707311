"""One block's journey to another process, and what the worker does with it."""

import contextlib
import functools
import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from stocsim._core.watch import Watch
from stocsim.runtime._models import Made
from stocsim.runtime._remote._alerts import Alerts, AlertSettings
from stocsim.runtime._remote._exceptions import PackedException
from stocsim.runtime._remote._parcel import unpack
from stocsim.runtime._remote._spot_check import Observation, observing, seen_in

_LOOK = 0.1  # seconds between looks at whether a running block is still wanted


class Reply:
    """With ``error``, or if the block was given up, there is no ``result``."""

    # Defaults of the class do not travel.
    result: Any = None
    error: PackedException | None = None
    alerts: Alerts | None = None
    given_up = False

    def __init__(self) -> None:
        self.observations: list[Observation] = []


class Request:
    """A call of the function in a `Parcel`, on ``args`` and a watch like the one given.

    Not a dataclass or a tuple, which Dask would take apart.

    Parameters
    ----------
    run : str
        Names the run.
    settings : bytes
        The caller's `AlertSettings`, pickled.
    observe : list of int
        The members of the parcel to report on, for the `SpotCheck`.
    stop_file : str or None
        If this file appears, the block is no longer wanted. Dask has its own way to say so.
    """

    def __init__(
        self,
        run: str,
        data: bytes,
        args: tuple[Any, ...],
        watch: Watch,
        settings: bytes,
        observe: list[int],
        stop_file: str | None,
    ) -> None:
        self._run, self._data, self._args, self._settings = run, data, args, settings
        self._budget, self._seconds, self._sent = watch.budget, watch.seconds_left, time.monotonic()
        self._observe, self.stop_file = observe, stop_file

    def serve(self) -> Reply:
        watch, reply = self._watch(), Reply()
        members: list[Any] = []
        alerts = None
        try:
            function, members = unpack(self._data)
            alerts, nothing = Alerts(members), contextlib.nullcontext(reply.observations)
            with (
                _LOOKOUT.over(watch, self._stop_signal(), reply),
                observing(members, self._observe)
                if self._observe
                else nothing as reply.observations,
                _settings_in(self._settings).applied(alerts, members),
            ):
                reply.result = made = function(*self._args, watch)
                if isinstance(made, Made):
                    made.convert_errors(BaseException, lambda e: PackedException(e, members))
                    if self._observe:
                        model, batches = function.args[0], self._args[0]
                        reply.observations += seen_in(made, model, batches, members)
        except BaseException as error:
            reply.error = PackedException(error, members)
        reply.alerts = alerts or None
        return reply

    def _watch(self) -> Watch:
        """Time spent in a queue counts, though the two clocks may differ by any amount.

        That amount is at most the least apparent delay of any block of the run. Whatever a block
        shows beyond it is a real delay, so no block stops before the deadline.
        """
        delay, least = time.monotonic() - self._sent, _least_delay(self._run)
        least[0] = min(least[0], delay)
        return Watch(self._budget, self._seconds - (delay - least[0]))

    def _stop_signal(self) -> Callable[[], bool]:
        if self.stop_file is not None:
            return functools.partial(os.path.exists, self.stop_file)
        try:
            worker = sys.modules["distributed"].get_worker()
            task = worker.state.tasks[worker.get_current_task()]
        except (KeyError, ValueError, AttributeError):
            return bool
        return lambda: task.state == "cancelled"


@functools.lru_cache(maxsize=4)
def _settings_in(settings: bytes) -> AlertSettings:
    return pickle.loads(settings)  # type: ignore[no-any-return]


@functools.lru_cache(maxsize=64)
def _least_delay(run: str) -> list[float]:
    return [math.inf]


class _Lookout:
    """Frees the worker after Ctrl-C, an error or the end of the run at home.

    One thread serves all the blocks of a process, and ends when there are none.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._looks: list[Callable[[], None]] = []
        self._thread: threading.Thread | None = None

    @contextlib.contextmanager
    def over(self, watch: Watch, is_unwanted: Callable[[], bool], reply: Reply) -> Iterator[None]:
        def look() -> None:
            if is_unwanted():
                reply.given_up = True
                watch.cancel()

        look()
        with self._lock:
            self._looks.append(look)
            if self._thread is None or not self._thread.is_alive():  # as after a fork
                self._thread = threading.Thread(target=self._run, name="stocsim", daemon=True)
                self._thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._looks.remove(look)

    def _run(self) -> None:
        while True:
            time.sleep(_LOOK)
            with self._lock:
                if not self._looks:
                    self._thread = None
                    return
                for look in self._looks:
                    look()


_LOOKOUT = _Lookout()
