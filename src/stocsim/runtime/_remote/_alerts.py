"""The caller's ``np.errstate`` and warning filters in a worker, and what they catch there."""

import contextlib
import inspect
import os
import re
import secrets
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stocsim.runtime._remote._exceptions import PackedException
from stocsim.runtime._remote._parcel import dumps, loads

_MOST_KEPT = 100  # of each kind, in a block
_INTERPRETER = secrets.token_hex(8)
_ANYTHING = re.compile("")
_LOCK = threading.Lock()
_current = threading.local()


class Alerts:
    """What a block raised short of an exception, to be raised again at home."""

    def __init__(self, members: Sequence[Any]) -> None:
        self._members = members
        self._warnings: dict[Any, tuple[PackedException, str, int, str]] = {}
        self._float_errors: list[tuple[Any, ...]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_members": ()}

    def __bool__(self) -> bool:
        return bool(self._warnings or self._float_errors)

    def __call__(self, *event: Any) -> None:
        """As the ``call`` of ``np.errstate``."""
        if len(self._float_errors) < _MOST_KEPT:
            self._float_errors.append(event)

    def write(self, line: str) -> None:
        self(line)

    def note(self, warning: Warning, filename: str, line: int) -> None:
        key = type(warning).__qualname__, str(warning), filename, line
        if key not in self._warnings and len(self._warnings) < _MOST_KEPT:
            packed = PackedException(warning, self._members)
            self._warnings[key] = packed, filename, line, _module_running(filename)

    def repeat(self, members: Sequence[Any]) -> None:
        handler: Any = np.geterrcall()
        for event in self._float_errors if handler is not None else ():
            (handler.write if len(event) == 1 else handler)(*event)
        for packed, filename, line, module in self._warnings.values():
            warning: Any = packed.unpack(members)
            scope = getattr(sys.modules.get(module), "__dict__", {})
            if filename == "<dynamic-code>":  # cloudpickle's name for code sent by value
                filename = scope.get("__file__", filename)
            registry = scope.setdefault("__warningregistry__", {})
            warnings.warn_explicit(warning, type(warning), filename, line, module, registry)


class AlertSettings:
    """Those of the thread that makes it."""

    _loaded: tuple[Sequence[Any] | None, list[Any]] = None, []  # the filters, for these members

    def __init__(self, members: Sequence[Any]) -> None:
        self._process, self._errstate = (_INTERPRETER, os.getpid()), np.geterr()
        # The worker needs only to know which warnings are errors. The rest are filtered at home.
        filters = list(warnings.filters)
        while filters and filters[-1][0] != "error":
            filters.pop()
        self._filters = []
        for entry in filters:
            with contextlib.suppress(Exception):
                self._filters.append(dumps(entry, members))

    @contextlib.contextmanager
    def applied(self, alerts: Alerts, members: Sequence[Any]) -> Iterator[None]:
        with np.errstate(call=alerts, **self._errstate):
            if self._process == (_INTERPRETER, os.getpid()):
                yield
                return
            loaded_for, filters = self._loaded
            if loaded_for is not members:
                filters = []
                for data in self._filters:
                    with contextlib.suppress(Exception):  # a category that the worker lacks
                        filters.append(loads(data, members))
                self._loaded = members, filters
            with _filtering_this_thread(filters, alerts):
                yield


class _ThreadPattern(threading.local):
    """In place of a filter's regular expression: it matches nothing, but in the one thread that
    sets ``match``. It runs no Python code, so other threads cannot cut in on the filtering."""

    match: Any = frozenset().__contains__


@contextlib.contextmanager
def _filtering_this_thread(filters: list[Any], alerts: Alerts) -> Iterator[None]:
    """``catch_warnings`` would also act on the worker's other threads, and race with them."""
    entries: list[tuple[Any, ...]] = []
    for action, message, *rest in [*filters, ("always", None, Warning, None, 0)]:
        pattern = _ThreadPattern()
        pattern.match = (message or _ANYTHING).match
        entries.append((action if action in ("error", "ignore") else "always", pattern, *rest))
    module: Any = warnings
    with _LOCK:
        if not isinstance(module.showwarning, _Show):
            module.showwarning = _Show(module.showwarning)
        active = module.filters
        active[:0] = entries
        module._filters_mutated()
    _current.alerts = alerts
    try:
        yield
    finally:
        _current.alerts = None
        with _LOCK:
            for entry in entries:
                del entry[1].match
                with contextlib.suppress(ValueError):
                    active.remove(entry)


class _Show:
    def __init__(self, otherwise: Any) -> None:
        self._otherwise = otherwise

    def __call__(self, warning: Any, category: Any, filename: str, line: int, *rest: Any) -> None:
        if (alerts := getattr(_current, "alerts", None)) is None:
            self._otherwise(warning, category, filename, line, *rest)
        else:
            alerts.note(warning, filename, line)


def _module_running(filename: str) -> str:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename != filename:
        frame = frame.f_back
    name = frame.f_globals.get("__name__", filename) if frame else filename
    return "__main__" if name == "__mp_main__" else name
