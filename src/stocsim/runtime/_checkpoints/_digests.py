"""Digests of tasks and of their outcomes, by which a replay knows that it is on course."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from stocsim._core.replay import AS_RELEASED
from stocsim._plain import to_plain


def digest(value: Any, respell: Callable[[Any], Any] | None = None) -> str:
    blob = bytearray()
    plain = to_plain(value, blob, for_digest=True)
    text = json.dumps(respell(plain) if respell else plain)
    return hashlib.sha256(text.encode() + blob).hexdigest()[:32]


def settings_digest(task: Any) -> str:
    """Of the plain data within a task, but for fields marked ``compare=False``."""
    return digest(_settings(task))


def code_digest(task: Any) -> str:
    """Of all else that decides a task's outcome, but for the user's functions and laws."""
    return digest([_installation(), _limits(task), AS_RELEASED.get()])


def _fields(value: Any) -> tuple[dataclasses.Field[Any], ...]:
    is_ours = dataclasses.is_dataclass(value) and type(value).__module__.startswith("stocsim")
    return dataclasses.fields(value) if is_ours else ()


def _settings(value: Any) -> Any:
    if isinstance(value, bool | int | float | str | np.generic):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.ascontiguousarray(value)
    if isinstance(value, list | tuple):
        return [_settings(item) for item in value]
    if isinstance(value, dict):
        return [_settings(item) for item in value.items()]
    if fields := _fields(value):
        return [_settings(getattr(value, item.name)) for item in fields if item.compare]
    return None


def _limits(value: Any) -> list[Any]:
    """The numbers that limit a task's work. A pilot that meets one gives another outcome."""
    found = []
    for item in _fields(value):
        inner = getattr(value, item.name)
        found += _limits(inner) if item.compare else [inner] * isinstance(inner, int)
    return found


@functools.cache
def _installation() -> str:
    """Of the code itself, so that no change of algorithm has to be declared."""
    total = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for path in sorted(Path(__file__).parents[2].rglob("*")):
        if path.suffix in (".py", ".so", ".pyd"):
            total.update(path.read_bytes())
    return total.hexdigest()
