"""`sample`, and the driver that takes chains from stretch to stretch."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats, RngLike
from stocsim.distributions._adapters import as_law
from stocsim.distributions._base import BaseLaw
from stocsim.mcmc._kernel import Kernel, Part, Stage, check_kernel
from stocsim.mcmc._stretch import Outcome, Position, Start, Stretch, warmup_windows
from stocsim.mcmc._tempering import ParallelTempering
from stocsim.mcmc._trace import Trace, check_names
from stocsim.runtime._checkpoint import CheckpointLike
from stocsim.runtime._doubts import raise_doubts
from stocsim.runtime._models import pointwise
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._roles import MAX_OUTPUTS
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import MAX_WORK
from stocsim.runtime._workers import WorkersLike

_MOST_VALUES = 2**31  # in a trace
_MOST_STATE = 2**26  # values in the states of all chains at all temperatures
_MOST_CHAINS = 2**20
_REPEATS = 5  # of the default warm-up's windows of covariance
# These decide which stream serves which step, so they are part of what a seed means.
_GROUP_SIZE = 64
_STRETCH_VALUES = 2**19  # that one group records in a stretch
_SHORTEST_STRETCH = 32  # iterations


def sample(
    kernel: Kernel,
    x0: Any,
    draws: float = 10_000,
    warmup: float | None = None,
    chains: int | None = None,
    *,
    thin: int = 1,
    names: Iterable[str] | None = None,
    group_size: int | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Trace:
    """Run Markov chains, and check that they have mixed.

    Parameters
    ----------
    kernel : Kernel
        Such as ``RandomWalk(log_density)``.
    x0 : float, array_like or law
        One start for every chain, of shape ``(dim,)``; a start for each, ``(chains, dim)``; or a
        law to draw them from. Only scattered starts can reveal separate modes. A state has at
        most 10,000 coordinates.
    draws : int
        Kept from each chain, after warm-up. A trace holds at most ``2**31`` values.
    warmup : int, optional
        Iterations that tune the kernel and are then discarded. The default is 1000, or
        ``300 k + 10 k**2`` if more, for a `RandomWalk` that learns the covariance of k
        coordinates; `ParallelTempering` doubles it. While that covariance keeps changing,
        the default grows, up to fivefold.
    chains : int, optional
        The rows of a 2-D ``x0``, and otherwise 4 by default.
    thin : int
        Iterations for each draw kept.
    names : list of str, optional
        Of the coordinates, for summaries, warnings and ArviZ.
    group_size : int, optional
        Chains that advance side by side, in one batch and on one worker: by default up to 64, or
        1 for a `stocsim.pointwise` model. Lower it to spread a few costly chains over workers.
        Unlike ``workers``, it changes the draws that a seed gives.
    rng, workers, max_time, checkpoint
        As for `stocsim.expectation`.
    max_n : int, optional
        A cap on the points given to densities and conditional samplers, warm-up included. A run
        that meets a cap returns the draws it has, which `Trace.extend` can continue.
    progress : bool or callable
        True shows a bar of iterations. A callable receives the `Trace` so far.

    Returns
    -------
    Trace

    Warns
    -----
    ReliabilityWarning
        If chains are stuck, disagree or have too few effective draws, or at a cap.

    Examples
    --------
    >>> import stocsim as ss
    >>> kernel = ss.mcmc.RandomWalk(lambda x: -0.5 * ((x - [1, 50]) ** 2).sum(axis=1))
    >>> trace = ss.mcmc.sample(kernel, [0, 0], draws=2000, rng=1)
    >>> trace.draws.shape
    (4, 2000, 2)
    >>> trace.estimate().value.round()
    array([ 1., 50.])
    """
    starts = _starts(x0, chains)
    chains = starts[1]
    dim = starts[0]._width if isinstance(starts[0], BaseLaw) else starts[0].shape[1]
    driver = _Driver(kernel, dim, chains, draws, thin, check_names(names, dim))
    position = driver.first_position(warmup, group_size)
    with driver.open(
        position,
        rng=rng,
        workers=workers,
        max_n=max_n,
        max_time=max_time,
        progress=progress,
        checkpoint=checkpoint,
    ) as run:
        points = starts[0]
        if isinstance(points, BaseLaw):
            drawn = run.fold(Start(points), [chains], finish_first=True)
            assert drawn is not None
            points = _checks.real_array(drawn.points[0], "the draws of x0", max_ndim=2)
            position = dataclasses.replace(position, phases=1)
        position.points[...] = points
        return driver.finish(run, position)


def extend(trace: Trace, kernel: Kernel, draws: float, **controls: Any) -> Trace:
    position = trace._position
    assert position is not None
    chains, _, dim = trace.draws.shape
    driver = _Driver(kernel, dim, chains, draws, trace._thin, trace.names, trace)
    driver.check_fits(position)
    with driver.open(position, **controls) as run:
        # Phases are numbered on from the earlier ones, so the same seed gives new streams.
        for _ in range(position.phases):
            run.fold(Start, [])  # type: ignore[arg-type, type-var]
        return driver.finish(run, position)


def _starts(x0: Any, chains: int | None) -> tuple[Floats | BaseLaw, int]:
    count = 4 if chains is None else _checks.count(chains, "chains", most=_MOST_CHAINS)
    first = x0[0] if isinstance(x0, list | tuple) and x0 else x0
    if isinstance(x0, Trace):
        raise TypeError("x0 is a Trace; to continue it, call its extend method")
    if not hasattr(first, "__array__") and (hasattr(first, "rvs") or hasattr(first, "sample")):
        return as_law(x0, "x0"), count
    points = _checks.real_array(x0, "x0", max_ndim=2)
    if points.ndim < 2:
        return points.reshape(1, -1), count
    if chains is not None and count != len(points):
        raise ValueError(f"x0 has {len(points)} row(s), one for each chain, but chains={count}")
    return points, _checks.count(len(points), "the rows of x0", most=_MOST_CHAINS)


class _Driver:
    """Everything between phases, which is a pure function of their outcomes."""

    def __init__(
        self,
        kernel: Kernel,
        dim: int,
        chains: int,
        draws: float,
        thin: int,
        names: tuple[str, ...] | None,
        earlier: Trace | None = None,
    ) -> None:
        if dim > MAX_OUTPUTS:
            raise ValueError(f"x0 must have at most {MAX_OUTPUTS:,} coordinates, got {dim:,}")
        self.kernel, self.dim, self.chains = check_kernel(kernel, "kernel"), dim, chains
        self.tempering = kernel if isinstance(kernel, ParallelTempering) else None
        self.parts: list[Part] = list(kernel._parts(np.arange(dim, dtype=np.int64)))
        self.layout = [(type(p.update).__name__, p.block.tolist()) for p in self.parts]
        if idle := set(range(dim)).difference(*(block for _, block in self.layout)):
            raise ValueError(f"kernel never updates coordinate {min(idle)} of the {dim} in x0")
        functions = [f for part in self.parts for f in part.update._functions()]
        self.is_slow = any(isinstance(f, pointwise) for f in functions)
        self.names, self.thin = names, _checks.count(thin, "thin", most=2**31)
        self.filled: int = 0 if earlier is None else earlier.draws.shape[1]
        self.spent = 0 if earlier is None else earlier.n
        length = self.filled + _checks.count(draws, "draws")
        if chains * length * dim > _MOST_VALUES:
            raise ValueError(
                f"{chains:,} chains of {length:,} draws of {dim:,} coordinate(s) exceed the "
                f"{_MOST_VALUES:,} values that a trace can hold; lower draws and raise thin"
            )
        self.draws = np.empty((chains, length, dim))
        if earlier is not None:
            self.draws[:, : self.filled] = earlier.draws

    def first_position(self, warmup: float | None, group_size: int | None) -> Position:
        """With its points still to be filled in."""
        coldness = self.tempering._first_ladder(self.dim) if self.tempering else np.ones(1)
        rungs = len(coldness)
        if rungs * self.chains * self.dim > _MOST_STATE:
            raise ValueError(
                f"chains times coordinates times temperatures must be at most {_MOST_STATE:,}"
            )
        repeats = _REPEATS if warmup is None else 0
        if warmup is None:
            warmup = max(p.update._warmup(len(p.block)) for p in self.parts) * min(rungs, 2)
        warmup = _checks.count(warmup, "warmup", least=0, most=MAX_WORK)
        if group_size is None:
            group_size = 1 if self.is_slow else _GROUP_SIZE
        widest = max((len(p.block) for p in self.parts if p.update._adapt), default=1)
        windows = warmup_windows(warmup, widest)
        return Position(
            points=np.empty((rungs, self.chains, self.dim)),
            coldness=coldness,
            tunings=[p.update._first_tuning(len(p.block), rungs) for p in self.parts],
            windows=windows,
            reserve=[windows[:-2]] * repeats,
            accepted=np.zeros((len(self.parts), self.chains)),
            proposed=np.zeros((len(self.parts), self.chains)),
            swaps=np.zeros((2, rungs - 1)),
            layout=self.layout,
            group_size=min(_checks.count(group_size, "group_size"), self.chains),
            warmup=warmup,
        )

    def check_fits(self, position: Position) -> None:
        rungs = len(position.coldness)
        if self.layout == position.layout and (rungs > 1) == (self.tempering is not None):
            expected = [p.update._first_tuning(len(p.block), rungs) for p in self.parts]
            if all(
                {name: a.shape for name, a in ours.items()}
                == {name: a.shape for name, a in theirs.items()}
                for ours, theirs in zip(expected, position.tunings, strict=True)
            ):
                return
        raise ValueError("kernel is not built like the one that made this trace")

    def open(self, position: Position, *, max_n: float | None, **controls: Any) -> Run:
        cap = MAX_WORK if max_n is None else _checks.count(max_n, "max_n", most=MAX_WORK)
        planned = sum(length for _, length in position.windows)
        planned += (self.draws.shape[1] - self.filled) * self.thin
        return Run(max_n=cap, planned=planned, **controls)

    def finish(self, run: Run, position: Position) -> Trace:
        """Go on until the draws are all there, or to the last whole stretch before a cap."""
        size, began = position.group_size, position.iterations
        sizes = [min(size, self.chains - start) for start in range(0, self.chains, size)]
        while self.filled < self.draws.shape[1]:
            task = self._next_stretch(position)
            outcome = run.fold(task, sizes)
            if outcome is None or run.limit:
                break
            position = self._absorb(task, outcome)
            if run.progress.is_due:
                run.progress.report(position.iterations - began, self._trace(run, position))
        doubts = []
        if run.limit:
            cap = f"{run.max_time:g} s" if run.limit == "max_time" else f"{run.max_n:_}"
            place = "in warm-up, with" if position.windows else "after"
            doubts.append(
                f"stopped at {run.limit}={cap} {place} {self.filled:_} of "
                f"{self.draws.shape[1]:_} draws; raise {run.limit}, or extend the trace"
            )
            self.draws = self.draws[:, : self.filled].copy()
        trace = self._trace(run, position)
        trace._check(doubts)
        run.progress.report(position.iterations - began, trace)
        raise_doubts(trace.warnings)
        return trace

    def _next_stretch(self, position: Position) -> Stretch:
        if position.windows:
            stage, length = position.windows[0]
            return Stretch(self.kernel, self.parts, position, Stage[stage], 1, length)
        # Growing by a quarter bounds what a cap discards, at the cost of few phases.
        draws = min(
            math.ceil(max(_SHORTEST_STRETCH, position.iterations // 4) / self.thin),
            math.ceil(_STRETCH_VALUES / (position.group_size * self.dim)),
            self.draws.shape[1] - self.filled,
        )
        room = self.draws[:, self.filled : self.filled + draws]
        return Stretch(self.kernel, self.parts, position, Stage.NOTHING, draws, self.thin, room)

    def _absorb(self, task: Stretch, outcome: Outcome) -> Position:
        at = task.position
        *lessons, exchange = outcome.lessons
        changes: dict[str, Any] = {
            "points": np.concatenate(outcome.points, axis=1),
            "iterations": at.iterations + task.draws * task.thin,
            "phases": at.phases + 1,
        }
        if task.room is not None:
            for first, draws in zip(
                range(0, self.chains, at.group_size), outcome.draws, strict=True
            ):
                if draws.base is not self.draws:  # from another process, or from a checkpoint
                    task.room[first : first + len(draws)] = draws
            self.filled += task.draws
            changes["accepted"] = at.accepted + np.concatenate(outcome.accepted, axis=1)
            changes["proposed"] = at.proposed + np.concatenate(outcome.proposed, axis=1)
            changes["swaps"] = at.swaps + exchange.get("swaps", 0)
        else:
            changes["windows"] = at.windows[1:]
            changes["tunings"] = [
                part.update._retune(tuning, lesson, task.stage, self.chains)
                for part, tuning, lesson in zip(self.parts, at.tunings, lessons, strict=True)
            ]
            if self.tempering and task.stage is Stage.COVARIANCE:
                changes["coldness"] = self.tempering._next_ladder(at.coldness, exchange["swaps"])
            if (
                at.reserve
                and len(at.windows) == 3
                and not all(
                    part.update._has_settled(before, after)
                    for part, before, after in zip(
                        self.parts, at.tunings, changes["tunings"], strict=True
                    )
                )
            ):
                changes["windows"] = at.reserve[0] + at.windows[1:]
                changes["reserve"] = at.reserve[1:]
                changes["warmup"] = at.warmup + sum(length for _, length in at.reserve[0])
        return dataclasses.replace(at, **changes)

    def _trace(self, run: Run, at: Position) -> Trace:
        with np.errstate(invalid="ignore"):
            updates = [
                {
                    "kernel": kind,
                    "coordinates": block,
                    "acceptance_rate": at.accepted[i] / at.proposed[i],
                    **self.parts[i].update._describe(at.tunings[i]),
                }
                for i, (kind, block) in enumerate(self.layout)
            ]
            details: dict[str, Any] = {"warmup": at.warmup, "updates": updates}
            if self.tempering:
                details["temperatures"] = 1 / at.coldness
                details["swap_rates"] = at.swaps[0] / at.swaps[1]
            rate = at.accepted.sum(axis=0) / at.proposed.sum(axis=0)
        return Trace._of(
            draws=self.draws[:, : self.filled],
            names=self.names,
            acceptance_rate=rate,
            n=self.spent + run.work,
            details=details,
            seed=run.seed,
            _thin=self.thin,
            _position=at,
            _kernel=self.kernel,
        )
