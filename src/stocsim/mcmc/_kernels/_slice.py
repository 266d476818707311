"""`Slice`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _labels
from stocsim._core.mcmc.slice_sampler import SliceMove
from stocsim._core.mcmc.walkers import Move
from stocsim._typing import Floats, Ints
from stocsim.mcmc._kernels._base import (
    LARGEST_STEP,
    SMALLEST_STEP,
    Arrays,
    Group,
    Stage,
    Update,
    check_density,
    check_flag,
    per_coordinate,
    pooled_multipliers,
)
from stocsim.mcmc._kernels._bounds import BoundsLike, read_bounds
from stocsim.mcmc._kernels._random_walk import check_lengths
from stocsim.mcmc._posterior import DensityLike

_DEVIATIONS = 4.0  # of a normal target, in a tuned width


class Slice(Update):
    """Slice sampling of one coordinate after another, for conditionals of no known form.

    Each update steps out over at most 64 widths and then shrinks the interval, for about five
    evaluations of the density. It never rejects.

    Parameters
    ----------
    log_density : callable, Target or Posterior
        As for `RandomWalk`. Inside `Gibbs` it needs only the terms that involve its block.
    width : float or 1-D array_like
        Of the first interval. Any value is correct; a poor one is slow.
    adapt : bool
        If True, warm-up tunes the width of each coordinate, which is then frozen.
    bounds : optional
        As for `RandomWalk`. The width of a bounded coordinate is on its free scale.

    References
    ----------
    Neal, Annals of Statistics 31 (2003).
    """

    def __init__(
        self,
        log_density: DensityLike,
        width: ArrayLike = 1.0,
        *,
        adapt: bool = True,
        bounds: BoundsLike = None,
    ) -> None:
        self._log_density, self._bounds = check_density(log_density), read_bounds(bounds)
        self._width, self._adapt = check_lengths(width, "width"), check_flag(adapt, "adapt")
        if order := _labels.labels_of(width):
            self._order = order

    def _reorder(self, places: list[int]) -> None:
        self._width = self._width[places]

    def _first_tuning(self, k: int, rungs: int) -> Arrays:
        return {"widths": np.tile(per_coordinate(self._width, k, "width"), (rungs, 1))}

    def _move(self, group: Group, block: Ints, tuning: Arrays, stage: Stage) -> Move:
        adapt = self._adapt and stage is not Stage.NOTHING
        density, chart = group.density(self._log_density), self._chart(group, block)
        return SliceMove(group.walkers, block, density, tuning["widths"], adapt, chart)

    def _retune(self, tuning: Arrays, lessons: Arrays, stage: Stage, chains: int) -> Arrays:
        if not self._adapt:
            return tuning
        widths = tuning["widths"] * pooled_multipliers(lessons, chains)
        return {"widths": np.clip(widths, SMALLEST_STEP, LARGEST_STEP)}

    def _spread(self, tuning: Arrays) -> Floats:
        return tuning["widths"][:1] / _DEVIATIONS

    def _describe(self, tuning: Arrays) -> dict[str, Any]:
        return {"width": tuning["widths"][0].copy()}
