"""Calls of the score that return NaN or raise: what a task makes of them, and its log of them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocsim._core.watch import Watch
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.runtime._models import Model
from stocsim.runtime._notes import note, was_noted

OnError: TypeAlias = Literal["fail", "safe", "bound", "raise"] | None

_READINGS = ("fail", "safe", "bound", "raise")
_MOST_STATES, _MOST_VALUES = 32, 2**15  # in a log
# Failures at ordinary points, without a success, that show the model to be broken: by default,
# and where the user expects some.
_BROKEN, _SURELY_BROKEN = 8, 256
_RETRIES = 4
ADVICE = "To go on, say what such a call means with on_error='fail', 'safe' or 'bound'."
NEVER_WORKED = "No call of score has succeeded, so on_error does not apply."


def check_on_error(on_error: Any) -> str | None:
    if on_error is None or (isinstance(on_error, str) and on_error in _READINGS):
        return on_error
    raise ValueError(f"on_error must be 'fail', 'safe', 'bound', 'raise' or None, got {on_error!r}")


class Kept:
    """An exception that copies share, and that stays in its process."""

    def __init__(self, error: Exception | None = None) -> None:
        self.error = error

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> Any:
        return Kept, ()


@tagged("failed calls")
@dataclass
class FailedCalls:
    """The first was at ``point``, and gave ``message``. ``barren`` is the work of batches in
    which every call failed. Of the ``states``, half are the nearest and half as if at random."""

    count: int
    barren: int
    point: Floats
    message: str
    states: Floats
    first = Kept()  # no field, so a checkpoint leaves it out

    def __post_init__(self) -> None:
        most = max(min(_MOST_STATES, _MOST_VALUES // self.states.shape[1]), 4) // 2
        if len(self.states) > 2 * most:
            with np.errstate(all="ignore"):
                squares = (self.states * self.states).sum(axis=1)
                ranks = [np.argsort(keys, kind="stable") for keys in (squares, squares * 1e6 % 1)]
            self.states = self.states[np.union1d(ranks[0][:most], ranks[1][:most])]

    def merge(self, later: Self) -> None:
        self.count, self.barren = self.count + later.count, self.barren + later.barren
        self.states = np.r_[self.states, later.states]
        self.__post_init__()


class GuardedScore:
    """The score, bound to one block. It charges every call, and notes those that fail."""

    def __init__(
        self,
        model: Model,
        on_error: str | None,
        capacity: int,
        watch: Watch,
        *,
        is_normal: bool = True,
        is_routine: bool = False,
    ) -> None:
        """``is_normal`` says that states are standard normals, rather than the law's own points.

        ``is_routine`` says that an earlier block has drawn points like these.
        """
        role = dataclasses.replace(model.role, may_fail=on_error != "raise")
        self._callback: Any = dataclasses.replace(model, role=role).bind(capacity, watch)
        self._on_error, self._watch, self._is_normal = on_error, watch, is_normal
        self._is_batched, self._is_wary = not model.is_slow, was_noted()
        self._is_on_trial = role.may_fail and not was_noted()
        self._calls = self._raised = self._strikes = self._streak = 0
        self._good: Floats | None = None  # a point at which the model has worked
        self._patience, self._is_routine = _BROKEN, is_routine
        # Workers interleave the calls of a slow model, so its end need not show as a streak.
        self._checks_first_failure = on_error is None and model.is_slow and not was_noted()

    def __call__(
        self, states: Floats, points: Floats, sign: float
    ) -> tuple[Floats, NDArray[np.bool]]:
        """The results times ``sign``, as a matrix, and the rows whose call failed."""
        parts, done = [], 0
        while done < len(points):
            rows = slice(done, done + self._batch(len(points)))
            parts.append(self._attempt(states[rows], points[rows]))
            done = rows.stop
        if len(parts) != 1:  # until a call succeeds, the number of margins is not known
            width = max((part.shape[1] for part in parts), default=1)
            parts = [np.broadcast_to(part, (len(part), width)) for part in parts]
            parts = [np.concatenate([np.empty((0, width)), *parts])]
        values = parts[0] if sign > 0 else -parts[0]
        if not (unknown := np.isnan(values)).any():
            return values, np.zeros(len(values), bool)
        reading = np.inf if self._on_error == "fail" else -np.inf
        return np.where(unknown, reading, values), np.asarray(unknown.any(axis=1))

    def _batch(self, wanted: int) -> int:
        """A batch that raises costs twice its size again, so they are kept small where one may."""
        if not (self._is_batched and (self._is_wary or self._raised)):
            return wanted
        return 1 + (self._calls // self._raised if self._raised else self._calls + 56) // 8

    def _attempt(self, states: Floats, points: Floats) -> Floats:
        m, callback, before = len(points), self._callback, self._watch.work
        self._watch.spend(m)
        ordinary = self._count_ordinary(states) if self._is_on_trial else 0
        is_strict = self._on_error is None and ordinary > 0.8 * m
        if self._on_error != "raise":
            callback.most_failures = max(_BROKEN, m // 16) if is_strict else math.inf
        values = callback(points).reshape(m, -1)
        self._calls += m
        if not (is_unknown := np.isnan(values)).any():
            self._is_on_trial, self._good, self._streak = False, points[-1:].copy(), 0
            return values

        failed, work = np.flatnonzero(is_unknown.any(axis=1)), self._watch.work - before
        error, is_barren = callback.error_at(int(failed[0])), bool(is_unknown.all())
        self._is_on_trial &= is_barren
        self._strikes += (m if self._is_routine and self._is_on_trial else ordinary) * is_barren
        if self._on_error is None:
            if self._strikes >= _BROKEN or (is_strict and len(failed) > callback.most_failures):
                error.add_note(ADVICE)
                raise error
        elif self._strikes >= _SURELY_BROKEN or (
            self._is_on_trial and 2 * self._watch.work > self._watch.budget
        ):
            error.add_note(NEVER_WORKED)
            raise error
        if work > m or self._raised:
            self._raised += len(failed)
        message = f"{type(error).__name__}: {error!s:.500}"
        point = np.array(points[failed[:1]])
        log = FailedCalls(len(failed), work * is_barren, point, message, states[failed])
        log.first = Kept(error)
        note(log)
        self._check_still_works(points, failed)
        return values

    def _check_still_works(self, points: Floats, failed: Ints) -> None:
        """A streak of failures may be no region but a lost licence or a full disk. The block must
        then end at once, or a checkpoint would keep them."""
        if len(worked := np.setdiff1d(np.arange(len(points)), failed)):
            self._good, self._streak = points[worked[-1:]], len(points) - 1 - int(worked[-1])
        else:
            self._streak += len(points)
        is_first = self._checks_first_failure and self._watch.work < self._watch.budget
        if self._good is None or (self._streak < self._patience and not is_first):
            return
        self._checks_first_failure = False
        self._patience, self._streak, self._callback.most_failures = 2 * self._patience, 0, math.inf
        for _ in range(_RETRIES):  # a model may also crash at random
            self._watch.spend(1)
            if not np.isnan(self._callback(self._good)).any():
                return
        error = self._callback.error_at(0)
        error.add_note("score now fails where it worked before, so on_error does not apply.")
        raise error

    def _count_ordinary(self, states: Floats) -> int:
        """Those that could be plain draws. A search for design points may meet 0 / 0 on an axis."""
        if not self._is_normal:
            return len(states)
        width = states.shape[1]
        is_near = (states * states).sum(axis=1) < width + 2 * math.sqrt(2 * width) + 1
        return int(np.count_nonzero(is_near & states.all(axis=1)))
