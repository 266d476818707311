"""Tables that stand in for a slow quantile function."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from stocsim._core import elementary
from stocsim._core.variates import quantiles
from stocsim._typing import Floats

# ``quantile(chance, sign)``: of the upper tail or, if ``sign`` is negative, of the lower.
Quantile = Callable[[Floats, int], Floats]

ACCURACY = 1e-10  # of the chance of the nearer tail, relative to itself
_PARTS, _TERMS = 8, 8  # of a panel that is split, and of a polynomial: the kernel's constants
_DEPTH = 7  # splits of an octave
_MOST_SPLITS = 256  # in one round; more mean that the function is noisy
_OCTAVES = np.r_[0, 10, 21:1000:32, 1016]  # those between two of these are built together
_MOST_STEPS, _LEAST_STEP = 2**17, 1e-5

# Chebyshev and Lobatto's nodes hold the ends of a panel, so no step can hide from them. They give
# two more terms than are kept, which measure the error.
_COSINES = elementary.sincospi(np.outer(*[np.arange(_TERMS + 2.0)] * 2) / (_TERMS + 1))[1][:, ::-1]
_HALVED = np.r_[0.5, np.ones(_TERMS), 0.5]
_NODES, _TO_SERIES = _COSINES[1], _COSINES * np.outer(_HALVED, _HALVED) * 2 / (_TERMS + 1)
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _TERMS - 1 - k)) for k in range(_TERMS)]
).T


class QuantileTable:
    """Polynomials in the chance of the nearer tail, on eight panels for each of its octaves.

    A panel's width is in proportion to its chance, so far tails are as accurate as the middle.
    A result is the exact quantile of a chance within ACCURACY of the one given, but for ten
    roundings. A panel that falls short is split, and what is left around a jump or a kink goes
    to the exact function. Octaves are built when first needed, which changes no result.
    """

    def __init__(self, exact: Quantile) -> None:
        self._exact, self._lock = exact, threading.Lock()
        self._panels = np.full((2, _OCTAVES[-1]), -1, np.int32), np.empty((0, _TERMS))

    def __reduce__(self) -> Any:
        return type(self), (self._exact,)

    def __call__(self, chance: Floats, sign: int) -> Floats:
        chance, x = np.ascontiguousarray(chance, np.float64), np.empty(len(chance))
        if not quantiles.follow_panels(chance, sign > 0, *self._panels, x):
            return x
        self._extend(chance[np.isnan(x)], sign)
        if quantiles.follow_panels(chance, sign > 0, *self._panels, x):
            rest = np.isnan(x)
            x[rest] = self._exact(chance[rest], sign)
        return x

    def covers(self) -> bool:
        """Whether it spares the exact function nearly all the calls of a sample."""
        u = (np.arange(1024) + 1 / 3) / 1024
        self._extend(u, -1)
        return quantiles.follow_panels(u, False, *self._panels, np.empty(len(u))) < 8

    def _extend(self, chance: Floats, sign: int) -> None:
        tail, sides = np.minimum(chance, 1 - chance), (chance > 0.5) ^ (sign > 0)
        octaves = -1 - np.frexp(tail)[1]
        is_covered = (tail > 0) & (octaves >= 0) & (octaves < _OCTAVES[-1])
        groups = np.searchsorted(_OCTAVES, octaves, "right") - 1
        with self._lock:
            for key in np.unique((2 * groups + sides)[is_covered]).tolist():
                (first, rows), side = self._panels, key % 2
                span = np.arange(*_OCTAVES[key // 2 : key // 2 + 2])
                if first[side, span[0]] < 0:
                    first = first.copy()  # other threads may be reading it
                    first[side, span] = len(rows) + _PARTS * np.arange(len(span))
                    added = self._build(np.ldexp(0.25, -span), 2 * side - 1, len(rows))
                    self._panels = first, np.concatenate([rows, added])

    def _build(self, starts: Floats, sign: int, count: int) -> Floats:
        """Rows to follow ``count`` others. One without a polynomial is NaN, and then the number
        of the first of its parts, or -1."""
        widths, levels = starts, []
        for depth in range(_DEPTH):
            widths = np.repeat(widths / _PARTS, _PARTS)
            starts = np.repeat(starts, _PARTS) + widths * (np.arange(len(widths)) % _PARTS)
            with np.errstate(all="ignore"):
                rows, is_sound, is_finite = self._fit(starts, widths, sign)
            split = np.flatnonzero(~is_sound & is_finite)
            if depth == _DEPTH - 1 or len(split) > _MOST_SPLITS:
                split = split[:0]
            count += len(rows)
            rows[~is_sound, :2] = np.nan, -1
            rows[split, 1] = count + _PARTS * np.arange(len(split))
            levels.append(rows)
            if not len(split):
                break
            starts, widths = starts[split], widths[split]
        return np.concatenate(levels)

    def _fit(self, starts: Floats, widths: Floats, sign: int) -> tuple[Floats, Any, Any]:
        chances = starts + widths * (1 + _NODES[:, None]) / 2
        x = self._exact(chances.ravel(), sign).reshape(chances.shape)
        series = (_TO_SERIES[:, :, None] * (x - x[0])).sum(axis=1)
        powers = (_TO_POWERS[:, :, None] * series[:_TERMS]).sum(axis=1)
        powers[0] += x[0]
        slope = (np.abs(np.diff(x, axis=0)) / (np.diff(_NODES)[:, None] / 2)).min(axis=0) / widths
        # Divided in this order, a steep slope far out does not overflow.
        slope = np.where(np.isfinite(slope), slope * starts, np.abs(x[-1] - x[0]))
        allowed = ACCURACY / 8 * slope + 2 * np.spacing(np.abs(x).max(axis=0))
        is_finite = np.isfinite(powers).all(axis=0)
        is_sound = is_finite & (np.abs(series[_TERMS:]).sum(axis=0) <= allowed)
        # The ends of the support are never passed: near one, floats are too coarse to follow.
        is_coarse = (x[0] != x[-1]) & (np.abs(x[-1] - x[0]) < 8 * allowed)
        powers[0], powers[1:] = np.where(is_coarse, x[4], powers[0]), powers[1:] * ~is_coarse
        return np.ascontiguousarray(powers.T), is_sound, is_finite


class StepTable:
    """The quantiles of a law on the integers, by a guided search of its distribution function.

    It leaves the far tails to the exact function, since there ``1 - chance`` loses digits.
    """

    def __init__(self, exact: Quantile, before: float, cdf: Floats) -> None:
        self._exact, self._before = exact, before
        self._cuts = np.clip(np.maximum.accumulate(cdf), _LEAST_STEP, 1 - _LEAST_STEP)
        slots = 2 ** min(len(cdf).bit_length() + 5, 18)
        self._guide = np.searchsorted(self._cuts, np.arange(slots) / slots).astype(np.int32)

    @classmethod
    def of(
        cls, exact: Quantile, cdf: Callable[[Floats], Floats], rest: Quantile | None = None
    ) -> Quantile:
        """``rest`` serves the far tails in place of ``exact``. It is returned as it is if the law
        has too many values, or any between the integers."""
        rest = rest or exact
        low, high = exact(np.array([_LEAST_STEP, 1 - _LEAST_STEP]), -1)
        if not (high - low < _MOST_STEPS and max(abs(low), abs(high)) < 2**52):
            return rest
        k = np.arange(np.floor(low) - 1, high + 1)
        cuts = cdf(k)
        is_whole = np.array_equal(cdf(np.nextafter(k[1:], -np.inf)), cuts[:-1])
        return cls(rest, k[0], cuts) if is_whole else rest

    def __call__(self, chance: Floats, sign: int) -> Floats:
        u = np.ascontiguousarray(1 - chance if sign > 0 else chance, np.float64)
        missing = quantiles.follow_steps(u, self._cuts, self._guide, k := np.empty(len(u)))
        k += self._before
        if missing:
            rest = np.isnan(k)
            k[rest] = self._exact(chance[rest], sign)
        return k
