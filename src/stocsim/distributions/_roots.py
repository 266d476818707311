"""Many monotone equations solved at once."""

from collections.abc import Callable

import numpy as np

from stocsim._typing import Floats, Ints

LARGEST = float(np.finfo(np.float64).max)


def _rank(bits: Ints) -> Ints:
    """From the bits of doubles to integers in the same order, and back."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def first_reaching(
    function: Callable[[Floats], Floats], level: Floats, low: Floats | float, high: Floats | float
) -> Floats:
    """The least double in ``[low, high]`` where a non-decreasing function reaches each level.

    It is ``high`` if there is none. Halving the number of doubles in the bracket, not its
    length, takes at most 64 steps at any scale and lands exactly on a jump.
    """
    below, above = (_rank(np.full(level.shape, x, np.float64).view(np.int64)) for x in (low, high))
    below -= 1
    found, index = above.copy(), np.arange(len(level))
    while True:
        if not (open_ := below + 1 < above).all():
            found[index] = above
            index, below, above, level = index[open_], below[open_], above[open_], level[open_]
        if not len(index):
            return _rank(found).view(np.float64)
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        reached = function(_rank(middle).view(np.float64)) >= level
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)


def increasing_root(
    function: Callable[[Floats, Ints], Floats], low: Floats, high: Floats, tolerance: float = 4e-16
) -> Floats:
    """The zeros of smooth increasing functions, or the nearer end where a bracket holds none.

    ``function(x, index)`` evaluates the functions numbered ``index``. The tolerance is relative
    to ``max(1, abs(x))``. Chandrupatla (1997), Adv. Eng. Softw. 28.
    """
    index = np.arange(len(low))
    with np.errstate(all="ignore"):
        fa, fb = function(low, index), function(high, index)
        root, keep = np.where(fa >= 0, low, high), (fa < 0) & (fb > 0)
        a, b, share = low, high, np.where(np.isfinite(fa - fb), fa / (fa - fb), 0.5)
        share = np.clip(share, 1e-3, 1 - 1e-3)
        for _ in range(100):
            index = index[keep]
            a, b, fa, fb, share = (v[keep] for v in (a, b, fa, fb, share))
            if not len(index):
                break
            x = a + share * (b - a)
            fx = function(x, index)
            same = (fx < 0) == (fa < 0)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
            root[index] = np.where(np.abs(fb) < np.abs(fa), b, a)
            least = tolerance * np.maximum(1, np.abs(a)) / np.abs(b - a)
            keep = (least < 0.5) & (fa != 0)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            parabola = fa / (fb - fa) * fc / (fb - fc)
            parabola += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), parabola, 0.5)
            share = np.clip(share, least, 1 - least)
    return root
