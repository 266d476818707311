"""Whether two calls pose the same problem, whatever algorithm solves it.

A `Description` names all that defines the answer. Plain values are hashed. A function cannot be
read, so some of its arguments are stored with its results, and it must give those results again.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocsim._typing import Floats

MOST_POINTS = 256
_MOST_VALUES = 2**12  # in the arguments of one call
_ROUNDING = 1e-8  # of a result, between machines and releases


@dataclass(frozen=True)
class Probe:
    """A function of batches, and where to try it. ``arguments`` is called only for a new file.

    If the function stands for a ``slow_model``, no call is made for a new file, which keeps some
    of the run's own.
    """

    function: Callable[..., Any]
    arguments: Callable[[], Sequence[Floats]] | None = None
    most_points: int = MOST_POINTS
    slow_model: Any = None

    def record(self, arguments: Callable[[], Sequence[Floats]]) -> list[Any] | None:
        """The arguments and the result. The run itself may never meet a point that fails here."""
        if self.slow_model:
            return None
        try:
            with np.errstate(all="ignore"):
                given = arguments()
                width = sum(x[:1].size for x in given) or 1
                rows = min(self.most_points, max(_MOST_VALUES // width, 4))
                kept = [np.array(x[:rows], np.float64) for x in given]
                return [kept, self._call(kept)]
        except Exception:
            return None

    def repeats(self, arguments: list[Floats], result: Floats) -> bool:
        expected = result[: self.most_points]
        try:
            with np.errstate(all="ignore"):
                found = self._call([x[: self.most_points] for x in arguments])
        except (ValueError, TypeError, IndexError):  # as for points of another shape
            return False
        return not differences(found, expected, _ROUNDING).any()

    def _call(self, arguments: list[Floats]) -> Floats:
        return np.array(self.function(*(x.copy() for x in arguments)), np.float64)


def differences(found: Floats, expected: Floats, rounding: float) -> NDArray[np.bool_]:
    """Where results differ by more than that share of their own size and of the typical one."""
    if found.shape != expected.shape:
        return np.ones(max(len(expected), 1), bool)
    sizes = np.abs(expected[np.isfinite(expected)])
    slack = rounding * float(np.median(sizes)) if sizes.size else 0.0
    return ~np.isclose(found, expected, rounding, slack, equal_nan=True)


# The names are part of the checkpoint format, and appear in errors. Leave out a value of None,
# so that an argument added later does not disown older files. Probes named "law/icdf" and
# "law/logpdf" are views of one thing, which may gain another.
Description: TypeAlias = dict[str, Any]
# For each name: a digest, or the records of a probe by their occasion.
Fingerprint: TypeAlias = dict[str, str | dict[str, list[Any] | None]]


def fingerprint(description: Description) -> Fingerprint:
    found: Fingerprint = {}
    for name, value in description.items():
        if isinstance(value, Probe):
            found[name] = {"start": value.record(value.arguments)} if value.arguments else {}
        elif value is not None:
            found[name] = _digest(value)
    return found


def first_difference(stored: Fingerprint, description: Description) -> str | None:
    """The name of something that differs. Functions are called last, since that may be costly."""
    things = {name.partition("/")[0] for name in stored}
    for name, value in description.items():
        if value is not None and name.partition("/")[0] not in things:
            return name
    for name, expected in sorted(stored.items(), key=lambda item: isinstance(item[1], dict)):
        value = description.get(name)
        if not isinstance(value, Probe):
            if value is None or _digest(value) != expected:
                return name
        elif isinstance(expected, str) or not all(
            value.repeats(*record) for record in expected.values() if record
        ):
            return name
    return None


def _digest(value: Any) -> str:
    """Of a string, or of numbers: the same for 2 and 2.0, and for a list and an array."""
    if isinstance(value, str):
        data = value.encode()
    else:
        numbers = np.asarray(value, np.float64) + 0.0  # no negative zero
        data = repr(numbers.shape).encode() + numbers.astype("<f8").tobytes()
    return hashlib.sha256(data).hexdigest()[:32]
