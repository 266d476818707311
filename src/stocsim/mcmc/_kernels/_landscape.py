"""A log density in free coordinates, for searches that may stray where it is not defined."""

import math
import sys
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stocsim._core.mcmc.chart import from_free
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._roles import Role

# From points of shape (m, k) to m log densities, each finite or -inf.
Heights: TypeAlias = Callable[[Floats], Floats]


def forgiving(function: Function, dim: int, watch: Watch) -> Heights:
    """Of whole states. A point at which the function fails counts as outside the support."""
    role = Role("log_density", ((dim,),), (), -math.inf, math.inf, may_fail=True)
    size = batch_size(dim)
    callback = Model(function, role).bind(size, watch)

    def heights(x: Floats) -> Floats:
        found = np.empty(len(x))
        for start in range(0, len(x), size):
            watch.spend(len(part := x[start : start + size]))
            with np.errstate(all="ignore"):
                found[start : start + size] = callback(part)
        return np.where(found < sys.float_info.max, found, -math.inf)

    return heights


def of_block(heights: Heights, state: Floats, block: Ints) -> Heights:
    """With the other coordinates as in ``state``."""

    def conditional(x: Floats) -> Floats:
        states = np.tile(state, (len(x), 1))
        states[:, block] = x
        return heights(states)

    return conditional


def in_free_coordinates(heights: Heights, limits: Floats) -> Heights:
    is_bounded = np.isfinite(limits).any()

    def free(u: Floats) -> Floats:
        x, found = u, np.where(np.isfinite(u).all(axis=1), 0.0, -math.inf)
        if is_bounded:
            x, log_slopes = from_free(u, limits)
            found = log_slopes.sum(axis=1)
        if (inside := found > -math.inf).all():
            return found + heights(x)
        found[inside] += heights(x[inside])
        return found

    return free
