"""The calls that one block makes of `pointwise` models."""

import functools
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from stocsim._core.callback import PointCallback
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw
from stocsim.runtime._failures import Results
from stocsim.runtime._models import ROUTE, Model, call_each, pointwise
from stocsim.runtime._phase import Outcome, Phase

_PLAIN = {int, float, str, bool, type(None)}


def slow_functions(task: Any) -> set[int]:
    """The identities of the `pointwise` functions that a task holds.

    One that it makes as it runs is not among them, since it may close over the block's generator.
    """
    found, seen, left = set(), set(), [task]
    while left:
        if (kind := type(item := left.pop())) in _PLAIN or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, pointwise):
            found.add(id(item))
        elif isinstance(item, tuple | list | dict):
            left += item.values() if isinstance(item, dict) else item
        elif kind is functools.partial:
            left += [item.func, item.args, item.keywords]
        elif hasattr(kind, "__self__"):  # a bound method
            left.append(item.__self__)
        elif isinstance(item, Model):  # other forms of function are not looked into
            left += [item.function] * item.is_slow
        elif item is task or (
            kind.__module__.startswith("stocsim") and not isinstance(item, BaseLaw)
        ):
            left += getattr(item, "__dict__", {}).values()
    return found


class Calls:
    """Makes them where the block runs, once it has used up the results that are ``known``."""

    def __init__(self, functions: set[int], watch: Watch, known: Iterable[Results] = ()) -> None:
        self.functions, self.watch, self._known = functions, watch, deque(known)
        self.served: Counter[int] = Counter()  # by function: points that no callback here called
        self._callbacks: list[tuple[int, PointCallback]] = []

    def run(self, phase: Phase, index: int, start: int, size: int) -> Outcome:
        token = ROUTE.set(self._route)
        try:
            outcome = phase(index, start, size, self.watch)
        finally:
            ROUTE.reset(token)
        if outcome.stopped_by is None:
            return outcome
        # A batch is charged before its calls, which may not all have been made.
        counts = self.served.copy()
        for function, callback in self._callbacks:
            counts[function] += callback.made
        return outcome._replace(work=min(outcome.work, max(counts.values(), default=0)))

    def _route(
        self, model: Model, callback: PointCallback, watch: Watch
    ) -> Callable[..., Results] | None:
        if watch is not self.watch:  # of a run within the user's function
            return None
        self._callbacks.append((id(model.function), callback))
        return self.source(model, callback)

    def source(self, model: Model, callback: PointCallback) -> Callable[..., Results] | None:
        """What gives the results of the model's batches, if not the callback itself."""

        def results_of(batches: list[Floats], most_failures: float) -> Results:
            if self._known:
                self.served[id(model.function)] += len(batches[0])
                return self._known.popleft()
            return call_each(callback, batches, most_failures)

        return results_of if self._known and id(model.function) in self.functions else None


def run_whole(
    phase: Phase, index: int, start: int, size: int, known: list[Results], watch: Watch
) -> Outcome:
    functions = slow_functions(phase.task) if known else set()
    return Calls(functions, watch, known).run(phase, index, start, size)
