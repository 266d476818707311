"""Whether the models and laws in a worker are those at home.

Pickling can drop an attribute, and a worker imports its own copy of a module, without what the
caller has since changed in it. So a worker reports a few of its calls, which are repeated at home.
A call of a `pointwise` model is repeated only if the data that it can reach differ there.
"""

import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stocsim._core.callback import Callback, TappedCallback
from stocsim._core.watch import Watch
from stocsim._identity import differences
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, supports
from stocsim.runtime._failures import point_at
from stocsim.runtime._models import TAP, Made, Model, compiled, pointwise
from stocsim.runtime._remote._state import state_of
from stocsim.runtime._roles import Role

_LONGEST_CALL = 0.1  # seconds; slower ones are not repeated
_MOST_SECONDS = 3.0  # at home, in a run
_MOST_VALUES = 2**16  # in the arguments of a call
_CALLS = 4  # of a model
_DRAWS = 16  # of a law
_MOST_LAWS = 32  # in a run
_ROUNDING = 1e-5  # between machines, for a model that may work in single precision


class Observation(NamedTuple):
    """Of the member of a `Parcel` at ``position``. A law has neither role nor arguments.

    ``state`` is that of a `pointwise` model, with None for what changed while it was called.
    """

    position: int
    role: Role | None
    arguments: list[Floats]
    result: Floats
    state: dict[str, str | None] | None = None


@contextlib.contextmanager
def observing(members: Sequence[Any], wanted: Sequence[int]) -> Iterator[list[Observation]]:
    """In a worker. The models' calls are those that the block makes anyway."""
    found: list[Observation] = []
    positions = {id(members[i]): i for i in wanted}
    before = {i: state_of(members[i]) for i in wanted if isinstance(members[i], pointwise)}

    def keep(model: Model, arguments: list[Floats], result: Floats, seconds: float) -> bool:
        position, m = positions[id(model.function)], len(result)
        if (kept := sum(seen.position == position for seen in found)) >= _CALLS:
            return False
        rows = m if seconds <= _LONGEST_CALL else 0
        if isinstance(model.function, pointwise | compiled):
            most = 1 if model.is_slow else 256
            rows = min(m, most, int(m * _LONGEST_CALL / max(seconds, 1e-9)))
        if rows and sum(x[:rows].size for x in [*arguments, result]) <= _MOST_VALUES:
            part = [x[:rows] for x in arguments]
            role = dataclasses.replace(model.role, show=None)  # which holds the user's function
            found.append(Observation(position, role, part, result[:rows]))
        return kept + 1 < _CALLS

    def tap(model: Model, callback: Callback) -> Callback:
        if id(model.function) not in positions:
            return callback
        return TappedCallback(callback, functools.partial(keep, model))

    token = TAP.set(tap)
    try:
        yield found
    finally:
        TAP.reset(token)
    for i, seen in enumerate(found):
        if (first := before.get(seen.position)) is not None:
            last = state_of(members[seen.position])
            state = {
                key: last.get(key) if first.get(key) == last.get(key) else None
                for key in first | last
            }
            found[i] = seen._replace(state=state)
    end = time.monotonic() + _LONGEST_CALL
    for position in wanted:
        if isinstance(law := members[position], BaseLaw) and time.monotonic() < end:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                found.append(Observation(position, None, [], _trace_of(law)))


def seen_in(
    made: Made, model: Model, batches: list[Floats], members: Sequence[Any]
) -> list[Observation]:
    """The first of these calls, unless it failed."""
    if not made.results or not isinstance(made.results[0], float | np.ndarray):
        return []
    position = next(i for i, member in enumerate(members) if member is model.function)
    role = dataclasses.replace(model.role, show=None)
    return [Observation(position, role, [x[:1] for x in batches], np.array(made.results[:1]))]


def _trace_of(law: Any) -> Floats:
    draws = law.sample(_DRAWS, rng=0)
    densities = law.logpdf(draws) if supports(law, "logpdf") else []
    return np.concatenate([np.ravel(draws), densities])


class SpotCheck:
    """At home, for one run. Each model and law is checked once."""

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self._checked: dict[int, Any] = {}
        self._seconds, self._laws, self._lock = 0.0, 0, threading.Lock()
        self.calls = 0  # of `pointwise` models

    def wanted(self, members: Sequence[Any]) -> list[int]:
        """The positions of the members that a worker should observe."""
        if self.doubts or self._seconds > _MOST_SECONDS:
            return []
        new = [i for i, member in enumerate(members) if id(member) not in self._checked]
        laws = [i for i in new if isinstance(members[i], BaseLaw)]
        functions = [i for i in new if not isinstance(members[i], BaseLaw | type)]
        return functions + laws[: max(0, _MOST_LAWS - self._laws)]

    def compare(self, members: Sequence[Any], found: list[Observation], deadline: float) -> None:
        with self._lock:
            found = [seen for seen in found if id(members[seen.position]) not in self._checked]
            self._checked |= {id(members[s.position]): members[s.position] for s in found}
        for seen in found:
            began, member = time.monotonic(), members[seen.position]
            if self.doubts or self._seconds > _MOST_SECONDS or began > deadline:
                return
            self._laws += seen.role is None
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                self._compare(member, seen)  # it may need what only the workers have
            self._seconds += time.monotonic() - began

    def _compare(self, member: Any, seen: Observation) -> None:
        if (there := seen.state) is not None and all(
            there.get(key, "") in (value, None) for key, value in state_of(member).items()
        ):
            return

        def repeat() -> Floats:
            if seen.role is None:
                return _trace_of(member)
            self.calls += isinstance(member, pointwise)
            return Model(member, seen.role).bind(len(seen.result), Watch())(*seen.arguments)

        here = repeat()
        differs = differences(seen.result, here, _ROUNDING)
        # A function that does not repeat its own results proves nothing about the worker.
        if not differs.any() or not np.array_equal(here, repeat(), equal_nan=True):
            return
        what = "a law draws other points, or has another density, in a worker than here"
        if seen.role is not None:
            i = int(np.argwhere(differs)[0, 0])
            call = Model(member, seen.role).role.call(point_at(seen.arguments, i))
            what = (
                f"{call} is {seen.result[i].tolist()!s:.100} in a worker but "
                f"{here[i].tolist()!s:.100} here"
            )
        self.doubts.append(
            f"{what}, so the result may answer another problem. Workers lack what pickling "
            "drops, and changes made to a module after its import; pass such values through "
            "functools.partial or a closure, or use threads"
        )
