"""Before `NUTS` starts: the scale of each coordinate, and a check of the user's gradient."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from stocsim._core import elementary
from stocsim._core.mcmc.chart import from_free
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator
from stocsim.mcmc._kernels._landscape import Heights

_ROUNDS = 40  # of the search for a scale, which moves by a factor of about 10 in each
_MOST_VALUES = 2**20  # in a batch of points
_POINTS = 3  # at which the gradient is checked
_STEPS = 3e-2, 3e-3, 3e-5  # of the differences, in scales; the longest suits single precision
_TOLERANCE = 0.01


def _either_side(heights: Heights, centre: Floats, axes: Ints, steps: Floats) -> Floats:
    """Shape (2, len(axes)): a step up each of these axes, and a step down."""
    found, size = [], max(1, _MOST_VALUES // (2 * len(centre)))
    for start in range(0, len(axes), size):
        some = slice(start, start + size)
        points = np.tile(centre, (2, len(axes[some]), 1))
        points[:, np.arange(points.shape[1]), axes[some]] += [steps[some], -steps[some]]
        found.append(heights(points.reshape(-1, len(centre))).reshape(2, -1))
    return np.concatenate(found, axis=1)


def local_scales(heights: Heights, centre: Floats) -> Floats:
    """Along each axis, about the distance over which the log density bends by 1."""
    k, middle = len(centre), float(heights(centre[None])[0])
    aim = max(1.0, 1e-6 * abs(middle))  # well above rounding
    steps, scales = np.maximum(1, 1e-6 * np.abs(centre)), np.ones(k)
    was_short, was_long, left = np.zeros(k, bool), np.zeros(k, bool), np.arange(k)
    for _ in range(_ROUNDS):
        bend = np.abs((_either_side(heights, centre, left, steps[left]) - middle).sum(axis=0))
        is_short, is_long = bend < aim / 10, bend > 10 * aim
        fits = ~is_short & ~is_long
        scales[left[fits]] = steps[left[fits]] / np.sqrt(bend[fits])
        scales[left[is_short]] = steps[left[is_short]]
        was_short[left] |= is_short
        was_long[left] |= is_long
        steps[left] *= np.clip(np.sqrt(aim / np.maximum(bend, 1e-9)), 1 / 16, 8)
        left = left[~fits & ~(was_short & was_long)[left]]
        if not len(left):
            break
    return scales


def check_gradient(
    heights: Heights,
    gradient: Callable[[Floats], Floats],
    centre: Floats,
    scales: Floats,
    limits: Floats,
    labels: Sequence[str],
    rng: Generator,
) -> None:
    """The two functions take the user's coordinates; ``centre`` and ``scales`` are in free ones.

    The points lie a little off the start, where a gradient is often 0 whatever its faults. A
    coordinate must disagree at two of them, since one may be at a kink.
    """
    scales = np.where(np.isfinite(limits).any(axis=1), np.minimum(scales, 1), scales)
    faults: dict[int, str] = {}
    shrink, checked = 1.0, 0
    for _ in range(4 * _POINTS):
        offset = shrink * scales * rng.uniform(-0.7, 0.7, len(centre))
        (x,), (log_slopes,) = from_free((centre + offset)[None], limits)
        if not (np.isfinite(log_slopes).all() and heights(x[None])[0] > -math.inf):
            shrink /= 3
            continue
        given, lengths = gradient(x), scales * elementary.exp(log_slopes)
        for j, slope in _disagreements(heights, x, given, lengths).items():
            if j in faults:
                raise ValueError(
                    f"gradient disagrees with log_density in {labels[j]}: {faults[j]}. It must be "
                    "the gradient of log_density itself, priors included, in your own coordinates"
                )
            faults[j] = (
                f"where that is {x[j]:.6g}, it gives {given[j]:.6g} and finite differences give "
                f"{slope:.6g}"
            )
        if (checked := checked + 1) == _POINTS:
            return


def _disagreements(heights: Heights, x: Floats, given: Floats, lengths: Floats) -> dict[int, float]:
    """The slopes on which two lengths of step agree, while none agrees with the gradient."""

    def are_close(a: Floats, b: Floats, share: float) -> NDArray[np.bool_]:
        slack = share * _TOLERANCE * (np.abs(a) + 0.1 / lengths[left])
        return np.abs(a - b) <= slack

    left, slopes = np.arange(len(x)), np.full((len(_STEPS), len(x)), math.nan)
    for row, step in zip(slopes, _STEPS, strict=True):
        steps = (x[left] + step * lengths[left]) - x[left]
        with np.errstate(all="ignore"):
            up, down = _either_side(heights, x, left, steps)
            row[left] = np.where(np.isfinite(up - down), (up - down) / (2 * steps), math.nan)
        if not len(left := left[~are_close(row[left], given[left], 1)]):
            return {}
    coarse, middle, fine = slopes[:, left]
    # Rounded differences can agree by chance, so the coarser pair proves only a gross fault.
    is_sure = are_close(middle, fine, 0.5) & ~are_close(middle, given[left], 3)
    is_sure |= are_close(middle, coarse, 0.5) & ~are_close(middle, given[left], 40)
    is_sure &= (middle != 0) | (coarse == 0)  # a short step may be lost in rounding
    return dict(zip(left[is_sure].tolist(), middle[is_sure].tolist(), strict=True))
