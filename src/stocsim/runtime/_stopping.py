"""When a run has done enough: the user's goal, and the block sizes at which it is checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats

MAX_WORK = 2**53  # counts are exact in double precision up to here
_FEWEST_TO_FORECAST = 32  # replicates


class TooLittleWork(ValueError):
    """``n`` or ``max_n`` leaves no room for an estimate."""


@dataclass(frozen=True)
class Goal:
    """Either an amount of work ``n``, or a bound on the half-width of the interval.

    The bound applies to the run's estimate once it is pooled with the ``earlier`` ones, which
    other algorithms left in the checkpoint.
    """

    n: int | None
    rtol: float
    atol: float
    confidence: float
    earlier: tuple[Any, ...] = ()
    min_n: int = 0  # the work before which a tolerance may not stop the run

    @classmethod
    def of(
        cls,
        n: float | None,
        rtol: float | None,
        atol: float | None,
        confidence: float,
        *,
        default_rtol: float,
        min_n: float | None = None,
    ) -> Self:
        confidence = _checks.fraction(confidence, "confidence")
        least = 0 if min_n is None else _checks.count(min_n, "min_n", least=0, most=MAX_WORK)
        if n is not None:
            if min_n is not None:
                raise ValueError("min_n is a floor under a tolerance; with n, leave it out")
            if rtol is not None or atol is not None:
                raise ValueError(
                    "give n or a tolerance (rtol, atol), not both; to limit the work spent on "
                    "a tolerance, use max_n"
                )
            return cls(_checks.count(n, "n", least=2, most=MAX_WORK), 0.0, 0.0, confidence)
        if rtol is None and atol is None:
            return cls(None, default_rtol, 0.0, confidence, min_n=least)
        rtol, atol = _tolerance(rtol, "rtol"), _tolerance(atol, "atol")
        if rtol == atol == 0:
            raise ValueError("rtol or atol must be positive")
        return cls(None, rtol, atol, confidence, min_n=least)

    def cap(self, max_n: float | None, default: int) -> int:
        """The limit on work. The default one applies only where ``n`` sets none."""
        if max_n is None:
            return max(default, min(4 * self.min_n, MAX_WORK)) if self.n is None else MAX_WORK
        if (cap := read_cap(max_n, least=2)) < self.min_n:
            raise ValueError(f"min_n must not exceed max_n, got {self.min_n:_} and {cap:_}")
        return cap

    def allowed(self, value: ArrayLike) -> Floats:
        """The largest half-width that meets the tolerance."""
        return np.maximum(self.atol, self.rtol * np.abs(value))

    def surely_needed(self, count: int, value: ArrayLike, stderr: ArrayLike, spent: float) -> float:
        """For ``ahead`` in `Run.fold`: replicates that a phase will need, with room for error.

        ``count`` of them gave this estimate. Under ``n``, they cost the share ``spent`` of what
        the phase is to spend.
        """
        if self.n is not None:
            growth = 0.5 / max(spent, 1e-9)
        elif self.earlier or not np.all(allowed := self.allowed(value)):
            return 0
        else:
            quantile = NormalDist().inv_cdf((1 + self.confidence) / 2)
            growth = min(float(np.max(quantile * np.asarray(stderr) / allowed)), 10) ** 2 / 3
        return count * min(growth, 4) if count >= _FEWEST_TO_FORECAST else 0


def read_cap(max_n: float, *, least: int = 1) -> int:
    """Infinity stands for no cap."""
    if isinstance(max_n, float | np.floating) and max_n == math.inf:
        return MAX_WORK
    return _checks.count(max_n, "max_n", least=least, most=MAX_WORK)


def _tolerance(value: float | None, name: str) -> float:
    tolerance = 0.0 if value is None else _checks.real(value, name)
    if tolerance < 0:
        raise ValueError(f"{name} must not be negative, got {value!r}")
    return tolerance


def growing_sizes(
    total: int, *, first: int = 2, small: int = 16, largest: int = 2**19
) -> Iterator[int]:
    """Block sizes that add up to ``total``.

    They double from ``first`` to ``small``, then stay at an eighth of what came before, so a run
    overshoots its tolerance, or loses to a deadline, about that share at most. Only the last
    size depends on ``total``.
    """
    done = 0
    while done < total:
        size = min(max(first, min(done, small), done // 8), largest, total - done)
        yield size
        done += size
