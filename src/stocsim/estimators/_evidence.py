"""What a sample suggests about the values that it has not shown.

The scatter of replicates measures the error only once the values that matter have been drawn many
times. These functions read, from the points themselves, how far a run is from that.
"""

import dataclasses
import math

import numpy as np

from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._moments import Moments
from stocsim.estimators._tails import Sample

FEWEST_CARRIERS = 10
_FEWEST_FOR_A_TAIL = 64
_BINS = 64  # along a coordinate, in the search for a step
_NEGLIGIBLE = 0.02  # a skewness of the mean that hardly moves its interval
# From the reach of a tail, in standard errors, to a possible skewness. It is calibrated on power,
# Weibull and lognormal tails, and ends where Hall's 95% interval is widest.
_REACHES = np.array([-0.6, -0.3, 0.3, 0.6])
_SKEWNESSES = np.array([-0.5, -0.39, 0.39, 0.5])


def _carriers(moments: Moments, first: Floats) -> Floats:
    """For each row, how many points carry its departure from its median: Kish's effective number.

    For an indicator that is the number of hits. It is infinite for a constant row, and for one
    whose spread is only rounding. ``first`` holds the first values of each row.
    """
    count, unit, mean, squares, _, lowest, highest = moments.table[: len(first)].T
    middle = first.shape[1] // 2
    median = np.partition(first, middle)[:, middle] / unit
    seen = np.abs(first / unit[:, None] - median[:, None])
    squares = squares + count * (mean - median) ** 2
    farthest = np.maximum(highest / unit - median, median - lowest / unit)
    with np.errstate(all="ignore"):
        # The sum of the distances from the median, of which the later ones are not kept.
        total = seen.sum(axis=1)
        is_spread_out = total**2 >= FEWEST_CARRIERS * (seen * seen).sum(axis=1)
        total *= np.where(is_spread_out, count / first.shape[1], 1)
        total = np.maximum(total, np.maximum(count * np.abs(mean - median), squares / farthest))
        return np.where(farthest > 2e-15 * np.abs(median), total * total / squares, np.inf)


def too_few_carry(moments: Moments, sample: Sample, rows: int) -> tuple[int, float] | None:
    """Of so many rows, the one with the fewest carriers and their number, if they are too few."""
    _, unit, _, squares, _, lowest, highest = moments.table[:rows].T
    if (squares >= FEWEST_CARRIERS * (highest / unit - lowest / unit) ** 2).all():
        return None  # the usual case, settled by a lower bound on their number
    first = sample.whole()[:rows]
    found = _carriers(moments, first)
    if found[row := int(found.argmin())] > FEWEST_CARRIERS - 0.5:
        return None
    # In a small sample few points carry any skewed law, so there it takes a majority of ties.
    others = moments.count - np.unique(first[row], return_counts=True)[1].max()
    is_sparse = found[row] < moments.count / 10 or others < FEWEST_CARRIERS <= moments.count / 2
    return (row, float(found[row])) if is_sparse else None


def with_tail(
    estimate: Estimate, ranked: Floats, lowest: Floats, highest: Floats, divisor: float
) -> Estimate:
    """Allow for the tail beyond the extremes seen. The estimate is the sum over ``divisor``.

    A run that has missed the far tail has a low mean, and also a low variance and skewness, so
    its own moments cannot warn of it. The shape of the nearer tail can: it says how far one more
    value would exceed the extreme. In standard errors, that serves as a possible skewness.
    """
    if ranked.shape[1] < _FEWEST_FOR_A_TAIL:
        return estimate
    with np.errstate(all="ignore"):
        k = min(ranked.shape[1] // 8, 2 * math.isqrt(ranked.shape[1]))
        tails = np.array([ranked[:, -k - 1 :], -ranked[:, k::-1]])
        above, below = _mean_excess(tails, np.array([highest, -lowest]))
        reach = (above - below) / divisor / estimate.stderr
        tail = np.where(np.abs(reach) > 0, np.interp(reach, _REACHES, _SKEWNESSES), 0.0)
    shape = estimate._error_shape
    seen = shape.skewness if shape.possible_skewness is None else shape.possible_skewness
    if not (is_more := np.abs(tail) > np.maximum(np.abs(seen), _NEGLIGIBLE)).any():
        return estimate
    possible = np.where(is_more, tail, seen)
    shape = dataclasses.replace(
        shape, possible_skewness=possible if np.ndim(estimate.value) else float(possible[0])
    )
    return dataclasses.replace(estimate, _error_shape=shape)


def _mean_excess(tails: Floats, extremes: Floats) -> Floats:
    """Beyond each extreme, under a generalised Pareto law that is fitted to the sorted values of
    its tail by probability-weighted moments. It fades to 0 for a tail that is lighter than an
    exponential one, and so about to end, and is 0 for one of tied values."""
    k, threshold = tails.shape[-1] - 1, tails[..., 0]
    excess = (tails[..., 1:] - tails[..., :1]) / k
    first = excess.sum(axis=-1)
    second = (excess * (1 - (np.arange(k) + 0.65) / k)).sum(axis=-1)
    shape = np.minimum(2 - first / (first - 2 * second), 0.7)
    mean = first + shape / (1 - shape) * (extremes - threshold)
    fade = np.minimum(shape / 0.15 + 1, 1)
    return np.where((excess[..., k // 2] > 0) & (fade > 0) & (mean > 0), fade * mean, 0.0)


def largest_jump(ranked: Floats) -> Floats:
    """For each row, the widest gap between its values, away from both tails."""
    margin = max(ranked.shape[1] // 50, FEWEST_CARRIERS)
    inner = ranked[:, margin:-margin] / 2
    return 2 * np.diff(inner, axis=1).max(axis=1, initial=0)


def largest_step(values: Floats, places: Floats) -> float:
    """The largest jump in the mean of the values along any one coordinate of their places.

    It finds a jump that leaves no gap among the values, since other terms fill it.
    """
    count, unit = len(values), np.abs(values).max()
    if not unit or count < 8 * _BINS:
        return 0.0
    edges = np.sort(places)[:, np.arange(1, _BINS) * count // _BINS]
    bins = [np.searchsorted(*axis, side="right") for axis in zip(edges, places, strict=True)]
    sizes = np.array([np.bincount(axis, minlength=_BINS) for axis in bins])
    # Backfitting takes the effects of the other coordinates out of each one's bins.
    effects, left = np.zeros(sizes.shape), values / unit
    for j in [*range(len(bins))] * min(len(bins), 2):
        change = np.bincount(bins[j], left, _BINS) / np.maximum(sizes[j], 1)
        effects[j] += change
        left -= change[bins[j]]
    # A jump falls within two successive rises, and a steady slope adds as much to their neighbours.
    rises = np.diff(effects[sizes.all(axis=1), 1:-1])  # ties, as of a discrete law, empty some bins
    before, after = rises[:, :-3], rises[:, 3:]
    steps = np.abs(rises[:, 1:-2] + rises[:, 2:-1] - before - after)
    noise = np.sort(steps)[:, steps.shape[1] // 2, None]
    is_jump = steps > np.maximum(8 * noise, 2 * np.abs(after - before))
    return float(unit * steps[is_jump].max(initial=0))
