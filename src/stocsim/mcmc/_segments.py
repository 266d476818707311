"""A segment of iterations: one phase of a run, with a block for each group of chains."""

import contextlib
import itertools
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, draw_from
from stocsim.mcmc._kernels._base import (
    Arrays,
    Group,
    Kernel,
    Part,
    Stage,
    common_density,
    lessons_of,
)
from stocsim.mcmc._kernels._bounds import no_limits
from stocsim.mcmc._kernels._roles import OUTSIDE_THE_SUPPORT
from stocsim.mcmc._kernels._tempering import ParallelTempering
from stocsim.runtime._runner import Block

# What is recorded beside each draw, under ArviZ's names, in the order of Note in walkers.pxd.
NOTES = "lp", "diverging", "tree_depth", "n_steps", "energy", "acceptance_rate"

Counts = dict[str, float]


@dataclass(frozen=True)
class Position:
    """Where a run stands between segments, in plain arrays: all that is needed to go on.

    Attributes
    ----------
    points
        Shape (rungs, chains, dim).
    coldness
        The reciprocal temperature of each rung.
    tunings
        One for each part of the kernel.
    windows
        What is left of warm-up, as pairs (name of a Stage, iterations).
    reserve
        Lists of windows to put first, one each time that the covariance has not settled.
    accepted, proposed, swaps
        Counts since warm-up, of shapes (parts, chains) twice and (2, rungs - 1).
    counts
        From `Move.counts` since warm-up, for each part and lastly for the swaps.
    held
        As for `Exchange`.
    origin, modes
        Where the first chain started, and what the scouts found.
    """

    points: Floats
    coldness: Floats
    tunings: list[Arrays]
    windows: list[tuple[str, int]]
    reserve: list[list[tuple[str, int]]]
    accepted: Floats
    proposed: Floats
    swaps: Floats
    layout: list[tuple[str, list[int]]]  # the kind and the coordinates of each part
    group_size: int
    warmup: int
    iterations: int = 0
    phases: int = 0
    counts: list[Counts] | None = field(default=None, compare=False)
    held: Floats | None = field(default=None, compare=False)
    origin: Floats | None = field(default=None, compare=False)
    modes: Arrays | None = field(default=None, compare=False)


@tagged("chain segment")
@dataclass
class SegmentResult:
    """The lists have one entry for each group, or else for each part and lastly for the swaps."""

    points: list[Floats]
    draws: list[Floats] = field(default_factory=list)
    accepted: list[Floats] = field(default_factory=list)
    proposed: list[Floats] = field(default_factory=list)
    lessons: list[Arrays] = field(default_factory=list)  # by part
    counts: list[Counts] = field(default_factory=list, compare=False)  # by part
    notes: list[Floats] = field(default_factory=list, compare=False)
    held: list[Floats] = field(default_factory=list, compare=False)
    modes: Arrays = field(default_factory=dict, compare=False)  # from the first group

    def merge(self, later: Self) -> None:
        self.points += later.points
        self.draws += later.draws
        self.accepted += later.accepted
        self.proposed += later.proposed
        for ours, theirs in zip(self.lessons, later.lessons, strict=True):
            for name in ours:
                ours[name] = ours[name] + theirs[name]
        self.counts = added(self.counts, later.counts)
        self.notes += later.notes
        self.held += later.held


def added(first: list[Counts] | None, second: list[Counts]) -> list[Counts]:
    nothing: Counts = {}
    return [
        ours | {name: ours.get(name, 0) + count for name, count in theirs.items()}
        for ours, theirs in itertools.zip_longest(first or [], second, fillvalue=nothing)
    ]


def notes_width(parts: list[Part]) -> int:
    if any(part.update._gradient is not None for part in parts):
        return len(NOTES)
    return int(common_density(parts) is not None)


def limits_of_state(parts: list[Part], dim: int) -> Floats:
    limits = no_limits(dim)
    for part in parts:
        if (own := part.update._limits) is not None:
            limits[part.block, 0] = np.maximum(limits[part.block, 0], own[:, 0])
            limits[part.block, 1] = np.minimum(limits[part.block, 1], own[:, 1])
    return limits


@dataclass(frozen=True)
class Start:
    """Draws the first point of each chain."""

    law: BaseLaw

    def __call__(self, block: Block) -> SegmentResult:
        return SegmentResult([draw_from(self.law, block.size, block.rng).reshape(block.size, -1)])


@dataclass(frozen=True)
class Survey:
    """Lets each update look at the start of the first chain. Its ``lessons`` are their tunings."""

    parts: list[Part]
    position: Position
    labels: list[str] = field(compare=False)

    def __call__(self, block: Block) -> SegmentResult:
        group = Group(block, self.position.points[:1, :1], np.ones(1), 0)
        tunings = [
            part.update._survey(group, part.block, tuning, self.labels)
            for part, tuning in zip(self.parts, self.position.tunings, strict=True)
        ]
        return SegmentResult([], lessons=tunings)


@dataclass(frozen=True)
class Segment:
    """``draws`` times, makes ``thin`` iterations and records the states.

    In the caller's process they go straight to their place in the trace, which is ``room``.
    """

    kernel: Kernel
    parts: list[Part]
    position: Position
    stage: Stage
    draws: int
    thin: int
    room: Floats | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"room": None}

    def __call__(self, block: Block) -> SegmentResult:
        # Early steps on a free scale, or along a gradient, can overflow the user's arithmetic.
        strays = any(
            part.update._limits is not None or part.update._gradient is not None
            for part in self.parts
        )
        try:
            with np.errstate(all="ignore") if strays else contextlib.nullcontext():
                return self._advance(block)
        except ValueError as error:
            if str(error).startswith(
                ("math domain error", "expected a positive", "expected a non")
            ):
                error.add_note(OUTSIDE_THE_SUPPORT)
            raise

    def _advance(self, block: Block) -> SegmentResult:
        at, chains = self.position, slice(block.start, block.start + block.size)
        points = at.points[:, chains]
        group = Group(block, points, at.coldness, at.iterations)
        moves = [
            part.update._move(group, part.block, tuning, self.stage)
            for part, tuning in zip(self.parts, at.tunings, strict=True)
        ]
        whole = self.kernel._assemble(group, iter(moves))
        held = np.zeros(points.shape[:2]) if at.held is None else at.held[:, chains].copy()
        if isinstance(self.kernel, ParallelTempering):
            limits = limits_of_state(self.parts, points.shape[2])
            whole = self.kernel._exchange(group, whole, held, at.modes, limits)
        shape = block.size, self.draws
        draws = np.empty((*shape, points.shape[2])) if self.room is None else self.room[chains]
        notes, density = np.zeros((*shape, notes_width(self.parts))), common_density(self.parts)
        noted = None if density is None else group.density(density)
        group.walkers.advance(whole, self.thin, draws, notes, noted)
        trips = {}
        if len(points) > 1:
            trips = whole.counts() | {"stays": block.size * self.draws * self.thin}
        return SegmentResult(
            points=[group.walkers.points],
            draws=[draws],
            accepted=[np.array([move.accepted for move in moves])],
            proposed=[np.array([[move.calls] * block.size for move in moves], float)],
            lessons=[*map(lessons_of, moves), whole.lessons() if len(points) > 1 else {}],
            counts=[*(move.counts() for move in moves), trips],
            notes=[notes],
            held=[held],
        )


def warmup_windows(iterations: int, widest: int | None) -> list[tuple[str, int]]:
    """Cut warm-up into windows, after each of which the kernel is retuned.

    ``widest`` is the size of the largest block that learns from its draws alone. Many short
    windows come first: each forgets the path so far, and can widen a direction only as far as the
    chains moved along it. Two long ones then measure the covariance, and two more the lengths of
    the steps. Gradients teach faster, so without such a block the short windows grow instead.
    """
    early = 4 * iterations // 10
    if widest is None:
        ends = [(Stage.COVARIANCE, early * share // 40) for share in (1, 2, 4, 7, 12, 22)]
        measured = 40, 80
    else:
        count = min(max(early // max(40, 12 * widest), 1), 40)
        ends = [(Stage.COVARIANCE, early * (i + 1) // count) for i in range(count)]
        measured = 52, 80
    ends += [(Stage.COVARIANCE, iterations * percent // 100) for percent in measured]
    ends += [(Stage.AXES, iterations * 92 // 100), (Stage.SCALE, iterations)]
    lengths = np.diff([0] + [end for _, end in ends]).tolist()
    return [(stage.name, n) for (stage, _), n in zip(ends, lengths, strict=True) if n]
