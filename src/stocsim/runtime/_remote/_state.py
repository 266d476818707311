"""The data that a function can reach, to compare two copies of it without calling either."""

import contextlib
import functools
import hashlib
import sys
from collections import deque
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_ITEMS = 2000
_MOST_VALUES = 2**20  # of an array
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "stocsim", "distributed"}
_SCALARS = (bool, int, float, complex, str, bytes, np.generic, type(None))


def state_of(function: Any) -> dict[str, str]:
    """A digest of each value, by the path of attributes, variables and keys that leads to it."""
    found: dict[str, str] = {}
    seen: dict[Any, Any] = {}
    left: deque[tuple[str, Any, frozenset[str]]] = deque([("", function, frozenset())])
    while left and len(found) < _MOST_ITEMS:
        path, item, names = left.popleft()
        found[path] = hashlib.sha256(_summary(item).encode(errors="replace")).hexdigest()[:16]
        if isinstance(item, _SCALARS) or (key := (id(item), names)) in seen:
            continue
        seen[key] = item
        if isinstance(item, FunctionType):
            names = frozenset(_names_in(item.__code__))
        with contextlib.suppress(Exception):
            left += [(f"{path}.{name}", part, names) for name, part in _parts(item, names)]
    return found


def _summary(item: Any) -> str:
    """A list stands as one value, so that a log which the function keeps is one that changes."""
    if isinstance(item, _SCALARS):
        return repr(item)
    if isinstance(item, np.ndarray) and item.dtype.kind in "biufc" and item.size <= _MOST_VALUES:
        return hashlib.sha256(item.tobytes()).hexdigest()
    if isinstance(item, list | tuple):
        return repr([len(item), *(x for x in item[:_MOST_ITEMS] if isinstance(x, _SCALARS))])
    if isinstance(item, FunctionType):
        code = item.__code__
        return repr([code.co_code, code.co_names, _summary(code.co_consts)])
    return type(item).__name__


def _parts(item: Any, names: frozenset[str]) -> Iterator[tuple[Any, Any]]:
    """``names`` are those in the code through which the item was reached."""
    if isinstance(item, FunctionType):
        if not _is_library(item.__module__):
            yield from ((n, item.__globals__[n]) for n in sorted(names) if n in item.__globals__)
            yield "defaults", (item.__defaults__, item.__kwdefaults__)
        for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            yield name, cell.cell_contents
    elif isinstance(item, MethodType):
        yield from (("function", item.__func__), ("self", item.__self__))
    elif isinstance(item, functools.partial):
        yield from (("function", item.func), ("args", item.args), ("keywords", item.keywords))
    elif isinstance(item, ModuleType):
        if not _is_library(item.__name__):
            yield from ((name, vars(item)[name]) for name in sorted(names & set(vars(item))))
    elif isinstance(item, tuple):
        yield from ((i, x) for i, x in enumerate(item[:100]) if not isinstance(x, _SCALARS))
    elif isinstance(item, dict):
        yield from [(key, x) for key, x in item.items() if isinstance(key, str)][:_MOST_ITEMS]
    elif isinstance(item, type):
        for base in (base for base in item.__mro__ if not _is_library(base.__module__)):
            own = vars(base).items()
            yield from sorted((n, x) for n, x in own if n[0] != "_" or n == "__call__")
    elif type(item).__module__.partition(".")[0] not in sys.stdlib_module_names - {"types"}:
        yield "class", type(item)
        yield from sorted((n, x) for n, x in vars(item).items() if not n.startswith("__"))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
