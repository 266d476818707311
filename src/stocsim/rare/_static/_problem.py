"""A static problem, and the moves that explore it above a level.

A state is a row: standard normals that map to a point of the law or, with the user's move or a
law without such a map, the point itself.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stocsim import _checks
from stocsim._identity import MOST_POINTS, Description
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw, draw_from, width_of
from stocsim.distributions._describe import describe_law, typical_points
from stocsim.distributions._named import Inputs, random_part
from stocsim.distributions._normal_map import NormalMap
from stocsim.generator import default_rng
from stocsim.rare._static._cut_sets import CutSets
from stocsim.rare._static._risk._failed_calls import GuardedScore, check_on_error
from stocsim.runtime._models import Model, batch_size
from stocsim.runtime._named import inputs_of, on_points
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block

MAX_DIM = 5000
DEFAULT_CAPS = 10**8, 10**7  # evaluations; the second with a pointwise function
MOST_VALUES = 2**23  # in the states that a task holds at once


@dataclass(frozen=True)
class StaticProblem:
    """Is ``score(X) >= threshold``, for X of this law?

    Methods see only upper tails: the user's results and threshold are multiplied by ``sign``.
    With ``cut_sets``, the model returns margins, and the score is that of the system.
    """

    score: Model
    law: BaseLaw
    threshold: float
    from_normals: NormalMap | None
    move: Model | None
    sign: float = field(default=1.0, compare=False)
    cut_sets: CutSets | None = field(default=None, compare=False)
    on_error: str | None = field(default=None, compare=False)
    units: Floats | None = field(default=None, compare=False)  # of the margins, from a pilot

    @classmethod
    def of(
        cls,
        score: Any,
        law: Any,
        threshold: float | None,
        move: Any,
        noise_dim: Any,
        *,
        tail: Any = "upper",
        cut_sets: Any = None,
        on_error: Any = None,
    ) -> Self:
        """Without a threshold, the score itself is the answer."""
        if not (isinstance(tail, str) and tail in ("upper", "lower")):
            raise ValueError(f"tail must be 'upper' or 'lower', got {tail!r}")
        sign = 1.0 if tail == "upper" else -1.0
        system = None if cut_sets is None else CutSets.of(cut_sets)
        meaning = sign, system, check_on_error(on_error)
        threshold = math.inf if threshold is None else sign * threshold + 0.0
        law, inputs = random_part(law, "law")
        score = on_points(score, inputs, "score")
        move = on_points(move, inputs, "move", extra=("u",), gives_point=True)
        if width_of(law) > MAX_DIM:
            raise ValueError(f"law may have at most {MAX_DIM:,} coordinates, got {width_of(law):,}")
        noise_dim = _checks.count(noise_dim, "noise_dim", most=MAX_DIM)
        # Heavy tails overflow far out, which does no harm unless the score itself is the answer.
        limit = math.inf if threshold < math.inf else Role.highest
        output = None if system else ()
        model = Model(score, Role("score", (law.shape,), output, lowest=-limit, highest=limit))
        if move is None:
            if noise_dim != 1:
                raise ValueError("noise_dim applies only with a move")
            return cls(model, law, threshold, NormalMap.of(law), None, *meaning)
        noise = () if noise_dim == 1 else (noise_dim,)
        mover = Model(move, Role("move", (law.shape, noise), law.shape))
        return cls(model, law, threshold, None, mover, *meaning)

    @property
    def width(self) -> int:
        return width_of(self.law)

    @property
    def inputs(self) -> Inputs | None:
        return inputs_of(self.score)

    @property
    def details(self) -> dict[str, Any]:
        return self.inputs.details if self.inputs else {}

    def label(self, j: int) -> str:
        """Of a coordinate, in a message."""
        return self.inputs.held_labels[j] if self.inputs else f"coordinate {j}"

    def as_given(self, scores: Any) -> Any:
        """Scores or levels with the user's sign, for messages and results."""
        return self.sign * scores + 0.0

    @property
    def is_slow(self) -> bool:
        return self.score.is_slow or (self.move is not None and self.move.is_slow)

    @property
    def can_move(self) -> bool:
        return self.from_normals is not None or self.move is not None

    @property
    def kinds(self) -> int:
        """Of moves. Small steps of a discrete coordinate mostly change nothing, so then every
        other move draws some coordinates afresh."""
        return 1 + bool(self.from_normals and self.from_normals.has_steps and self.width > 1)

    @property
    def boldness(self) -> tuple[float, float]:
        """The range of a move's size: the noise of a step, or the repeats of the user's move."""
        return (1e-12, 2.0) if self.move is None else (1.0, min(2.0 * self.width, 32.0))

    def points(self, states: Floats) -> Floats:
        if self.from_normals is not None and len(states):
            states = self.from_normals(states)
        return states.reshape(len(states), *self.law.shape)

    def describe(self) -> Description:
        def points() -> list[Floats]:
            return [typical_points(self.law)]

        found = describe_law(self.law, "law") | {"score": self.score.probe(points)}
        if move := self.move:
            noise = default_rng(0).random((MOST_POINTS, *move.role.inputs[1]))
            found["move"] = move.probe(lambda: [(x := points()[0]), noise[: len(x)]])
        found |= self.inputs.describe() if self.inputs else {}
        found["tail"] = "lower" if self.sign < 0 else None
        found["cut_sets"] = repr(self.cut_sets.given) if self.cut_sets else None
        found["on_error"] = None if self.on_error == "raise" else self.on_error
        return found | {"threshold": self.threshold}

    def height(self, score: float) -> str:
        """A score, in a message."""
        if self.units is None:
            return f"a score of {self.as_given(score):.6g}"
        return f"{self.threshold - score:.3g} standard deviations of a margin from failure"

    def too_far_out(self, j: int) -> str:
        assert self.from_normals is not None
        return (
            f"the event lies more than {self.from_normals.reach[j]:g} standard deviations out in "
            f"{self.label(j)}, where the law's quantiles lose their accuracy, so the result may be "
            "biased; give the law an isf method, or write the model in normal inputs"
        )

    def check_map(self, what: str) -> None:
        if self.from_normals is None:
            raise TypeError(f"{what} needs a law with a map from uniforms, and no move")

    def check_gradients(self, what: str) -> None:
        self.check_map(what)
        if self.from_normals and self.from_normals.has_steps:
            raise TypeError(f"{what} needs gradients, so law must have no discrete inputs")

    def check_moves(self, what: str) -> None:
        if not self.can_move:
            raise TypeError(
                f"{what} needs a law with a map from uniforms (icdf), or else move=, a reversible "
                "move that preserves the law"
            )


class ConditionalSampler:
    """A problem bound to one block. Every evaluation of the score is charged.

    A call that fails reads as inf under ``on_error="fail"``, and otherwise as -inf, so no result
    is NaN. ``failed`` marks those of the latest batch.
    """

    def __init__(self, problem: StaticProblem, block: Block, *, blames: bool = False) -> None:
        """With ``blames``, it remembers what `blame` needs."""
        self.problem, self.rng, self.watch = problem, block.rng, block.watch
        self._blames = blames
        capacity = batch_size(problem.width)
        self._score = GuardedScore(
            problem.score,
            problem.on_error,
            capacity,
            block.watch,
            is_normal=problem.from_normals is not None,
            is_routine=block.index > 0,
        )
        self._move = problem.move.bind(capacity, block.watch) if problem.move else None
        self._turn, self._count = 0, 1
        self._culprits: dict[bytes, NDArray[np.bool]] = {}  # the failed cut sets, by state
        self.failed: NDArray[np.bool] = np.zeros(0, bool)

    def draw(self, m: int) -> Floats:
        if self.problem.from_normals is not None:
            return self.rng.standard_normal((m, self.problem.width))
        return np.array(draw_from(self.problem.law, m, self.rng).reshape(m, -1), order="C")

    def margins(self, states: Floats) -> Floats:
        """Shape (m, margins), with one column for a plain score. Each fails at the threshold."""
        problem = self.problem
        values, self.failed = self._score(states, problem.points(states), problem.sign)
        self._count = max(self._count, values.shape[1])
        if values.shape[1] < self._count and self.failed.all():  # these gave no shape
            values = values[:, :1].repeat(self._count, axis=1)
        return values

    def scores(self, states: Floats) -> Floats:
        margins, problem = self.margins(states), self.problem
        if problem.cut_sets is None or not len(states):
            return margins[:, 0]
        failed = problem.cut_sets.heights(margins) >= problem.threshold
        hits = failed.any(axis=1)
        if self._blames:
            self._culprits |= {states[i].tobytes(): failed[i] for i in np.flatnonzero(hits)}
        if problem.units is None or len(problem.units) != margins.shape[1]:
            return problem.cut_sets.score(margins)
        with np.errstate(over="ignore"):
            scores = problem.cut_sets.score((margins - problem.threshold) / problem.units)
        scores = scores + problem.threshold
        # Rounding must not carry a safe point to the threshold.
        return np.where(hits, scores, np.minimum(scores, np.nextafter(problem.threshold, -np.inf)))

    def blame(self, states: Floats, weights: Floats) -> Floats | None:
        """The weight of states of the event, by cut set. Those that fail together share it."""
        if not self._culprits:
            return None
        count = max(map(len, self._culprits.values()))
        failed = np.zeros((len(states), count))
        for row, state in zip(failed, states, strict=True):
            row[:] = self._culprits[state.tobytes()]
        return np.asarray((failed * (weights / failed.sum(axis=1))[:, None]).sum(axis=0))

    def next_kind(self) -> int:
        self._turn += 1
        return self._turn % self.problem.kinds

    def advance(
        self, states: Floats, scores: Floats, level: Any, kind: int, size: Any
    ) -> NDArray[np.intp]:
        """Move the states in place, and return which did move.

        A proposal is reversible under the law, so refusing those that fall below the level
        preserves the law given ``score >= level``. Level and size may differ by row.
        """
        proposals = self.propose(states, kind, size)
        proposed = self.scores(proposals)
        accepted = np.flatnonzero(proposed >= level)
        states[accepted], scores[accepted] = proposals[accepted], proposed[accepted]
        return accepted

    def propose(self, states: Floats, kind: int, size: Any) -> Floats:
        m, width = states.shape
        if self._move is not None:
            return self._repeat_move(states, (size + self.rng.random(m)).astype(int))
        noise = self.rng.standard_normal((m, width))
        # Sizes vary at random, since no one size suits every part of the region.
        spread = np.minimum(size * (0.75 + self.rng.random(m) / 2), 1)[:, None]
        if kind:
            fresh = self.rng.random((m, width)) < spread
            fresh[np.arange(m), self.rng.integers(width, size=m)] = True
            return np.where(fresh, noise, states)
        # Preconditioned Crank-Nicolson, whose acceptance does not decay with the dimension:
        # Papaioannou et al., Probabilistic Engineering Mechanics 41 (2015).
        noise *= spread
        noise += np.sqrt(1 - spread * spread) * states
        return noise

    def _repeat_move(self, states: Floats, repeats: Any) -> Floats:
        assert self._move is not None
        point, noise = self._move.role.inputs
        proposals = states.copy()
        for done in range(repeats.max(initial=0)):
            self.watch.spend(0)
            rows = np.flatnonzero(repeats > done)
            uniforms = self.rng.random((len(rows), *noise))
            moved = self._move(proposals[rows].reshape(-1, *point), uniforms)
            proposals[rows] = moved.reshape(len(rows), -1)
        return proposals
