"""`ParallelTempering`, and the placing of its temperatures."""

import copy
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core import elementary
from stocsim._core.mcmc.chart import Chart
from stocsim._core.mcmc.linalg import invert_lower
from stocsim._core.mcmc.moves import JumpMove
from stocsim._core.mcmc.walkers import Composite, Exchange, Move
from stocsim._labels import Labels
from stocsim._typing import Floats, Ints
from stocsim.mcmc._kernels._base import (
    Arrays,
    Group,
    Kernel,
    Part,
    Update,
    check_kernel,
    common_density,
)

_MOST_RUNGS, _MOST_DEFAULT_RUNGS = 1000, 64
_DEFAULT_HOTTEST = 1000.0


class ParallelTempering(Kernel):
    """Run a kernel at several temperatures and swap neighbours, to cross between modes.

    At temperature T the target is the density to the power ``1 / T``. Only the chain at T = 1 is
    recorded. Even and odd pairs of neighbours are offered a swap in turn. If the updates are
    all `RandomWalk`, `Slice` or `NUTS`, warm-up also searches for modes, and the chains then jump
    between those it found. That weighs a narrow mode, which high temperatures hardly visit.

    Parameters
    ----------
    kernel : Kernel
        Any kernel whose updates all have the same ``log_density`` object, so no `Conditional`.
        It is tuned for each temperature separately.
    temperatures : int or 1-D array_like, optional
        Their number, in which case warm-up spaces them for equal swap rates; by default it grows
        with the root of the dimension, from 6 up to 64. Or the temperatures themselves, rising
        from 1, which stay fixed.
    max_temperature : float, optional
        The highest of them, 1000 by default. It should be about the depth, in log density, of
        the deepest valley between modes.

    Notes
    -----
    Every power must be integrable. That holds on a bounded support or with exponential tails,
    but not with polynomial ones: bound such a target, or lower ``max_temperature``.

    References
    ----------
    Syed, Bouchard-Cote, Deligiannidis and Doucet, JRSS B 84 (2022).
    """

    def __init__(
        self,
        kernel: Kernel,
        temperatures: int | ArrayLike | None = None,
        *,
        max_temperature: float | None = None,
    ) -> None:
        if isinstance(check_kernel(kernel, "kernel"), ParallelTempering):
            raise TypeError("kernel is a ParallelTempering already")
        self._kernel = kernel
        self._fixed: Floats | None = None
        self._count: int | None = None
        self._hottest = _DEFAULT_HOTTEST
        if max_temperature is not None:
            self._hottest = _checks.real(max_temperature, "max_temperature")
            if self._hottest <= 1:
                raise ValueError(f"max_temperature must exceed 1, got {max_temperature!r}")
        if np.ndim(temperatures):  # type: ignore[arg-type]
            if max_temperature is not None:
                raise ValueError("give max_temperature or a list of temperatures, not both")
            fixed = self._fixed = _checks.real_array(temperatures, "temperatures")
            if not 2 <= len(fixed) <= _MOST_RUNGS or fixed[0] != 1 or (np.diff(fixed) <= 0).any():
                raise ValueError(
                    f"temperatures must be 2 to {_MOST_RUNGS} numbers that rise from 1, got {fixed}"
                )
        elif temperatures is not None:
            self._count = _checks.count(temperatures, "temperatures", least=2, most=_MOST_RUNGS)

    def _parts(self, block: Ints) -> Iterator[Part]:
        parts = list(self._kernel._parts(block))
        if common_density(parts) is None:
            raise TypeError(
                "ParallelTempering needs a kernel whose updates all have the same log_density "
                "object; a conditional sampler cannot be tempered"
            )
        return iter(parts)

    def _updates(self) -> list[Update]:
        return self._kernel._updates()

    def _aligned(self, order: Labels) -> Kernel:
        twin = copy.copy(self)
        twin._kernel = self._kernel._aligned(order)
        return twin

    def _assemble(self, group: Group, moves: Iterator[Move]) -> Move:
        return self._kernel._assemble(group, moves)

    def _exchange(
        self, group: Group, inner: Move, held: Floats, modes: Arrays | None, limits: Floats
    ) -> Move:
        """The whole iteration, around the kernel's move."""
        (density,) = group.densities.values()
        if modes:
            block, roots = np.arange(len(limits), dtype=np.int64), modes["roots"]
            chart = Chart(group.walkers, block, limits) if np.isfinite(limits).any() else None
            jump = JumpMove(
                group.walkers, block, density, chart, modes["centres"], roots,
                np.array([invert_lower(root) for root in roots]),
                elementary.log(roots.diagonal(0, 1, 2)).sum(axis=1),
            )  # fmt: skip
            inner = Composite(group.walkers, [inner, jump])
        return Exchange(group.walkers, inner, density, group.iteration, held)

    def _first_ladder(self, dim: int) -> Floats:
        """The reciprocals of the temperatures."""
        if self._fixed is not None:
            return 1 / self._fixed
        span = float(elementary.log([self._hottest])[0])
        # A normal target rejects 0.4 sqrt(dim) swaps per unit of log T; aim at half of them.
        count = self._count or min(
            max(2, math.ceil(0.8 * math.sqrt(dim) * span)), _MOST_DEFAULT_RUNGS
        )
        return elementary.exp(np.arange(count) * (-span / (count - 1)))

    def _next_ladder(self, coldness: Floats, swaps: Floats) -> Floats:
        """Equal steps of the cumulative rejection rate, taken as linear in log T between rungs."""
        if self._fixed is not None:
            return coldness
        accepted, proposed = swaps
        rejection = 1 - (accepted + 2) / (proposed + 4)
        barrier = np.append(0, np.cumsum(rejection))
        wanted = np.arange(1, len(rejection)) * (barrier[-1] / len(rejection))
        below = np.searchsorted(barrier, wanted) - 1
        logs = elementary.log(coldness)
        inner = logs[below] + (wanted - barrier[below]) / rejection[below] * np.diff(logs)[below]
        return np.concatenate([coldness[:1], elementary.exp(inner), coldness[-1:]])
