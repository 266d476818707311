"""Widening an estimate for what its replicates may all have missed: a tail, or a jump."""

import dataclasses
import math
import sys

import numpy as np

from stocsim._typing import Floats
from stocsim.estimators._designs._layouts import Layout, Scrambled
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._evidence import largest_jump, largest_step, with_tail
from stocsim.estimators._expectation._integrand import Integrand
from stocsim.estimators._expectation._tally import ScrambleMeans, Tally

_SLIGHT = 0.08  # of a standard error: if no point can move the mean more, no tail matters
_MOST_OUTPUTS = 16  # that are searched for a step
_LUCK = 0.6  # an error this share of what shorter scrambles predict is not put down to chance


def allow_for_the_unseen(
    estimate: Estimate, tally: Tally, integrand: Integrand, layout: Layout
) -> Estimate:
    shape, count, k = estimate._error_shape, tally.points.count, tally.outputs
    lowest, highest = tally.points.table[:k, 5:7].T
    if not integrand.scale:
        return estimate
    if layout.size <= 2 and not integrand.is_normalised:
        one_point = (highest / count - lowest / count) * abs(integrand.scale)
        if np.all(one_point <= _SLIGHT * estimate.stderr):
            return estimate
    # Each point's effect on the estimate is its value over count, times scale.
    values, scale = tally.sample.whole(), integrand.scale
    if integrand.is_normalised:
        values = values[:k] - np.reshape(estimate.value, (k, 1)) * values[k]
        scale = 1 / float(tally.points.mean_and_error(1.0)[0][k])
    ranked = np.sort(values[:k])
    if integrand.is_normalised:
        lowest, highest = ranked[:, 0], ranked[:, -1]

    if layout.size > 2:
        stderr, varies = np.ravel(estimate.stderr), shape.unseen_below + shape.unseen_above == 0
        # Where f jumps within a cell, every replicate may have its point on the same side.
        floor = largest_jump(ranked) * (abs(scale) / count)
        if tally.places is not None:
            places = tally.places.whole()[:, : values.shape[1]]
            could_matter = (highest / count - lowest / count) * abs(scale) > stderr
            for j in np.flatnonzero(could_matter)[:_MOST_OUTPUTS]:
                step = largest_step(values[j, : places.shape[1]], places)
                floor[j] = max(floor[j], step * (abs(scale) / count))
        if isinstance(layout, Scrambled) and layout.sequence.base == 2:
            floor = np.maximum(floor, _LUCK * abs(scale) * _predicted_error(tally, estimate))
        if (is_low := varies & (floor > stderr)).any():
            stderr = np.where(is_low, floor, stderr)
            estimate = dataclasses.replace(
                estimate, stderr=stderr if tally.shape else stderr.item()
            )
    return with_tail(estimate, ranked, lowest, highest, count / scale)


def _predicted_error(tally: Tally, estimate: Estimate) -> Floats | float:
    """From the same scrambles when they were shorter. Scrambling gains at most length**-1.5."""
    if not isinstance(tally.replicates, ScrambleMeans):
        return 0.0
    length, k = float(tally.replicates.counts[0]), tally.outputs
    history = {m: means for m, means in tally.replicates.history.items() if m >= max(length / 8, 8)}
    if not history:
        return 0.0
    means, ratios = np.array(list(history.values())), np.array(list(history))[:, None] / length
    if means.shape[1] > k:
        means = means[:, :k] - np.reshape(estimate.value, (k, 1)) * means[:, k:]
    unit = np.abs(means).max(axis=(0, 2)) + sys.float_info.min
    errors = (means / unit[:, None]).std(axis=2, ddof=1) / math.sqrt(means.shape[2])
    return (errors * ratios * np.sqrt(ratios)).max(axis=0) * unit


def one_scramble_stands_out(tally: Tally) -> bool:
    """Whether one of them holds most of the variance. It may have met the edge of a narrow peak."""
    if not isinstance(tally.replicates, ScrambleMeans) or len(tally.replicates.counts) < 12:
        return False
    deviations = tally.replicates.means - tally.replicates.means.mean(axis=1, keepdims=True)
    largest = np.abs(deviations).max(axis=1, keepdims=True)
    matters = largest > 1e-13 * np.abs(tally.replicates.means).max(axis=1, keepdims=True)
    shares = 1 / np.maximum(((deviations / np.where(matters, largest, np.inf)) ** 2).sum(axis=1), 1)
    stands_out = matters[:, 0] & (shares > 0.65)
    if np.mean(stands_out) <= 0.1:
        return False
    for j in np.flatnonzero(stands_out):
        excess = deviations[j, np.abs(deviations[j]).argmax()] * tally.replicates.counts[0]
        stands_out[j] = not _is_end_of_a_long_tail(tally, int(j), excess)
    return bool(np.mean(stands_out) > 0.1)


def _is_end_of_a_long_tail(tally: Tally, row: int, excess: float) -> bool:
    """Whether an excess in one scramble's sum is the most extreme value of a tail that the sample
    shows anyway. The interval allows for that, and more points would take long to dilute it."""
    sign = math.copysign(1, excess)
    ranked = np.sort(sign * tally.sample.row(row))
    extreme = sign * tally.points.table[row, 6 if sign > 0 else 5] - ranked[len(ranked) // 2]
    near, far, farthest = ranked[[-(len(ranked) // share) - 1 for share in (10, 100, 1000)]]
    return bool(farthest - far > far - near > 0 and 0.3 * extreme < abs(excess) < 1.2 * extreme)
