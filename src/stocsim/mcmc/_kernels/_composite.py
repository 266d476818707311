"""Kernels made of other kernels: `Cycle`, `Mixture` and `Gibbs`."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.mcmc.walkers import Composite, Move
from stocsim._labels import Labels
from stocsim._typing import Floats, Ints
from stocsim.mcmc._kernels._base import Group, Kernel, Part, Update, check_kernel
from stocsim.mcmc._kernels._conditional import Conditional
from stocsim.mcmc._kernels._tempering import ParallelTempering
from stocsim.runtime._models import Function

_Entry: TypeAlias = Kernel | Function | tuple[ArrayLike | slice, Kernel | Function]


class _Combination(Kernel):
    """Applies every member in turn or, if ``picks`` is not 0, that many chosen at random."""

    def __init__(self, members: list[Any], name: str, picks: int, weights: Any) -> None:
        for i, member in enumerate(members):
            if isinstance(check_kernel(member, f"{name}[{i}]"), ParallelTempering):
                raise TypeError(
                    f"{name}[{i}] is a ParallelTempering, which must be the outermost kernel"
                )
        self._members: list[Kernel] = members
        self._picks = picks
        self._shares = _shares(weights, len(members)) if picks else None

    def _parts(self, block: Ints) -> Iterator[Part]:
        for member in self._members:
            yield from member._parts(block)

    def _updates(self) -> list[Update]:
        return [update for member in self._members for update in member._updates()]

    def _aligned(self, order: Labels) -> Kernel:
        twin = copy.copy(self)
        twin._members = [m._aligned(self._share(i, order)) for i, m in enumerate(self._members)]
        return twin

    def _share(self, i: int, order: Labels) -> Labels:
        """The labels of the coordinates that member i moves."""
        return order

    def _assemble(self, group: Group, moves: Iterator[Move]) -> Move:
        members = [member._assemble(group, moves) for member in self._members]
        cumulative = None if self._shares is None else np.cumsum(self._shares)
        return Composite(group.walkers, members, cumulative, self._picks)


class Cycle(_Combination):
    """Apply each of ``kernels`` in turn, as one iteration. They must share a target."""

    def __init__(self, kernels: Iterable[Kernel]) -> None:
        super().__init__(_listed(kernels, "kernels"), "kernels", 0, None)


class Mixture(_Combination):
    """Apply one of ``kernels``, chosen at random, in each iteration. They must share a target.

    The chances are proportional to the positive ``weights``, and equal by default. Chains that
    run side by side make the same choices. That leaves them uncorrelated unless the kernels are
    all but deterministic, which the trace checks.
    """

    def __init__(self, kernels: Iterable[Kernel], weights: ArrayLike | None = None) -> None:
        super().__init__(_listed(kernels, "kernels"), "kernels", 1, weights)


class Gibbs(_Combination):
    """Update the state block by block, each given all the others.

    Parameters
    ----------
    updates : list of pairs ``(coordinates, update)``
        ``coordinates`` is an index, a list of indices or a slice. ``update`` is a function
        ``sampler(x, rng)`` that draws them from their conditional law (see `Conditional`), or any
        other kernel, which then sees the whole state but moves only this block. An update given
        alone in place i is for coordinate i. Every coordinate must be in some block.
    scan : "sequential" or "random"
        An iteration visits the blocks in order, or makes as many visits to blocks chosen at
        random, as in `Mixture`.
    weights : 1-D array_like, optional
        For a random scan, positive numbers proportional to the chance of each block.

    References
    ----------
    Geman and Geman, IEEE Trans. PAMI 6 (1984). Gelfand and Smith, JASA 85 (1990).

    Examples
    --------
    The density proportional to ``exp(-x - y - xy)`` on the positive quadrant:

    >>> import stocsim as ss
    >>> kernel = ss.mcmc.Gibbs([
    ...     lambda x, rng: rng.exponential(1 / (1 + x[:, 1])),
    ...     lambda x, rng: rng.exponential(1 / (1 + x[:, 0])),
    ... ])
    >>> trace = ss.mcmc.sample(kernel, [1, 1], draws=1000, warmup=50, chains=32, rng=1)
    >>> trace.estimate().value.round(1)
    array([0.7, 0.7])
    """

    def __init__(
        self,
        updates: Iterable[_Entry],
        *,
        scan: str = "sequential",
        weights: ArrayLike | None = None,
    ) -> None:
        if scan not in ("sequential", "random"):
            raise ValueError(f"scan must be 'sequential' or 'random', got {scan!r}")
        if weights is not None and scan != "random":
            raise ValueError("weights applies only to scan='random'")
        pairs = [_pair(entry, i) for i, entry in enumerate(_listed(updates, "updates"))]
        self._blocks = [coordinates for coordinates, _ in pairs]
        picks = len(pairs) if scan == "random" else 0
        super().__init__([update for _, update in pairs], "updates", picks, weights)

    def _parts(self, block: Ints) -> Iterator[Part]:
        for i, member in enumerate(self._members):
            yield from member._parts(self._chosen(i, block))

    def _share(self, i: int, order: Labels) -> Labels:
        return tuple(order[j] for j in self._chosen(i, np.arange(len(order))))

    def _chosen(self, i: int, block: Ints) -> Ints:
        try:
            chosen = np.array(block[self._blocks[i]])
        except IndexError:
            raise ValueError(
                f"updates[{i}] is for coordinates {self._blocks[i]}, but there are {len(block)}"
            ) from None
        if not 0 < len(chosen) == len(np.unique(chosen)):
            raise ValueError(f"updates[{i}] must have distinct coordinates, and at least one")
        return chosen


def _listed(items: Any, name: str) -> list[Any]:
    if not isinstance(items, Iterable) or isinstance(items, str | Mapping):
        raise TypeError(f"{name} must be a list, got {items!r}")
    if not (listed := list(items)):
        raise ValueError(f"{name} must not be empty")
    return listed


def _pair(entry: Any, i: int) -> tuple[Any, Any]:
    is_pair = isinstance(entry, tuple | list) and len(entry) == 2
    coordinates, update = entry if is_pair else (i, entry)
    if not isinstance(coordinates, slice):
        indices = np.array(coordinates, ndmin=1)
        if indices.dtype.kind not in "iu" or indices.ndim > 1:
            raise TypeError(
                f"the coordinates of updates[{i}] must be an index, a list of indices or a "
                f"slice, got {coordinates!r}"
            )
        coordinates = indices
    if not (callable(update) or isinstance(update, Kernel)):
        raise TypeError(f"updates[{i}] must be a function or a kernel, got {update!r}")
    return coordinates, update if isinstance(update, Kernel) else Conditional(update)


def _shares(weights: Any, count: int) -> Floats:
    values = np.ones(count) if weights is None else _checks.real_array(weights, "weights")
    if values.shape != (count,) or (values <= 0).any():
        raise ValueError(f"weights must be {count} positive numbers, got {weights!r}")
    values /= values.max()
    return values / values.sum()
