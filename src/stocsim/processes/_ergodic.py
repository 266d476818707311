"""Long-run averages of a process.

Independent copies run side by side, one segment of time after another. Each copy's average, past
the burn-in, is one replicate, so their scatter holds all the effect of autocorrelation. What it
cannot show is the bias from the common start, which two checks look for.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim._core.stepper import MAX_LANES
from stocsim._typing import Floats
from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._interval import ErrorShape
from stocsim.estimators._moments import Moments
from stocsim.runtime._models import Model, batch_size
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal

if TYPE_CHECKING:
    from stocsim.processes._base import Process

DEFAULT_RTOL = 1e-3
_DEFAULT_CAP, _DEFAULT_POINTWISE_CAP = 10**9, 10**7
_LEAST_WORK = 64
_FIRST_SEGMENT, _FEWEST_STEPS = 2, 128  # of each copy; the second before a tolerance may stop
_BURNT = 1 / 8  # of each copy, at least, by default
# In autocorrelation times, which are about two relaxation times. An eighth of it is burn-in.
_LEAST_LENGTH = 30
_DRIFT_LEVEL = 1e-5
_CHUNK_VALUES = 2**16


@dataclass
class _Segment:
    """By group of copies, their last states and means of f; and the moments of all values."""

    states: list[Floats]
    means: list[Floats]
    moments: Moments

    def merge(self, later: Self) -> None:
        self.moments.merge(later.moments)
        self.states += later.states
        self.means += later.means


@dataclass(frozen=True)
class _Advance:
    process: "Process"
    model: Model | None
    states: Floats
    steps: int

    def __call__(self, block: Block) -> _Segment:
        process, m = self.process, block.size
        stepper = process._stepper(m, block.rng, block.watch)
        f = self.model.bind(batch_size(process._dim), block.watch) if self.model else None
        states, means, moments = self.states[block.start : block.start + m], 0.0, None
        done, width = 0, process._dim
        while done < self.steps:
            # The first chunk is short, since f may turn out to have many outputs.
            length = min(max(_CHUNK_VALUES // (m * width), 1) if done else 2, self.steps - done)
            paths = stepper.trace(states, length).astype(np.float64, copy=False)
            states, values = paths[:, -1].copy(), paths.reshape(-1, *process._shape)
            if f is not None:
                values = f(values)
            elif not np.isfinite(values).all():
                raise OverflowError("the process left the range of a float")
            means += (values / self.steps).reshape(m, length, *values.shape[1:]).sum(axis=1)
            if moments is None:
                moments = Moments.of(values)
            else:
                moments.merge(Moments.of(values))
            done, width = done + length, max(width, values[0].size)
        assert moments is not None
        return _Segment([states], [np.asarray(means)], moments)


class _History:
    """The segments so far, without those that have become burn-in."""

    def __init__(self, burn_in: int | None, confidence: float) -> None:
        self.fixed_burn_in, self.confidence = burn_in, confidence
        self.kept: list[tuple[int, Floats, Moments]] = []
        self.steps = self.burnt = 0

    def next_length(self) -> int:
        length = max(_FIRST_SEGMENT, self.steps // 4)
        burning = (self.fixed_burn_in or 0) - self.steps
        return min(length, burning) if burning > 0 else length

    def add(self, length: int, segment: _Segment) -> None:
        self.steps += length
        self.kept.append((length, np.concatenate(segment.means), segment.moments))
        wanted = self.steps * _BURNT if self.fixed_burn_in is None else self.fixed_burn_in
        while self.burnt < wanted and len(self.kept) > 1:
            self.burnt += self.kept.pop(0)[0]

    def assess(self) -> tuple[Estimate, list[str]]:
        """The estimate, and the reasons to think that the start is not forgotten."""
        length = self.steps - self.burnt
        means = _weighted(self.kept)
        values = copy.deepcopy(self.kept[0][2])
        for *_, moments in self.kept[1:]:
            values.merge(moments)
        fields: dict[str, Any] = {
            "n": self.steps * len(means),
            "method": "ergodic",
            "confidence": self.confidence,
        }
        estimate, pooled = Moments.of(means).estimate(**fields), values.estimate(**fields)
        varies = np.asarray(values.lowest != values.highest)
        spread = np.where(varies, pooled.stderr * math.sqrt(values.count), 0)
        scatter = np.where(np.ptp(means, axis=0) > 0, estimate.stderr, 0)
        time = np.divide(scatter, pooled.stderr, np.ones(varies.shape), where=varies) ** 2

        def shaped(figures: Any) -> Any:
            return figures if varies.ndim else float(figures)

        # Copies of a periodic process stay in phase, and share an error of about this floor.
        stderr = np.where(varies, np.hypot(scatter, spread / length), pooled.stderr)
        shape = ErrorShape(len(means) - 1, shaped(estimate._error_shape.skewness * (scatter > 0)))
        if not varies.all():
            # The bound on what a constant output has not shown, counting every step as a trial.
            share, unseen = len(means) / values.count, pooled._error_shape
            shape = dataclasses.replace(
                shape,
                unseen_below=unseen.unseen_below * share,
                unseen_above=unseen.unseen_above * share,
            )
        details = {
            "copies": len(means),
            "burn_in": self.burnt,
            "autocorrelation_time": shaped(time),
        }
        estimate = dataclasses.replace(
            pooled, stderr=shaped(stderr), details=details, _error_shape=shape
        )
        doubts = []
        if self.fixed_burn_in is not None and self.burnt < self.fixed_burn_in:
            doubts.append(f"only {self.burnt:_} steps of the burn-in were made; allow more work")
        elif self.steps < _LEAST_LENGTH * time.max():
            doubts.append(
                f"copies of {self.steps:_} steps are too short to forget the start, for an "
                f"autocorrelation time of {time.max():.3g} or more; allow more work, and check "
                "that the process has one stationary law"
            )
        elif self._drifts(spread):
            doubts.append(
                "the average still drifts after the burn-in; allow more work, start from a "
                "typical state, and check that the process has a stationary law"
            )
        return estimate, doubts

    def _drifts(self, spread: Floats) -> bool:
        """A paired t test of the earlier half of the segments against the later, longer ones."""
        if (half := len(self.kept) // 2) == 0:
            return False
        changes = _weighted(self.kept[:half]) - _weighted(self.kept[half:])
        changes = changes / np.where(spread > 0, spread, np.inf)
        error = changes.std(axis=0, ddof=1) / math.sqrt(len(changes))
        t = -special.stdtrit(len(changes) - 1, _DRIFT_LEVEL / spread.size)
        phase = 4 / sum(length for length, *_ in self.kept[:half])
        return bool(np.any(np.abs(changes.mean(axis=0)) > t * error + phase))


def _weighted(segments: list[tuple[int, Floats, Moments]]) -> Floats:
    total = sum(length for length, *_ in segments)
    return np.sum([means * (length / total) for length, means, _ in segments], axis=0)


def average(
    process: "Process",
    f: Any,
    goal: Goal,
    start: Any,
    burn_in: int | None,
    max_n: float | None,
    **controls: Any,
) -> Estimate:
    model = process._observed(f, "f", scalar=False)
    is_slow = process._is_slow(model.function if model else None)
    cap = goal.cap(max_n, _DEFAULT_POINTWISE_CAP if is_slow else _DEFAULT_CAP)
    budget = min(goal.n or cap, cap)
    if budget < _LEAST_WORK:
        raise ValueError(f"n and max_n must be at least {_LEAST_WORK}")
    # More copies give a steadier error, and longer ones a smaller bias.
    copies = min(max(math.isqrt(budget) // 16, 16), 64 if is_slow else MAX_LANES)
    longest = budget // copies
    if burn_in is not None:
        burn_in = _checks.count(burn_in, "burn_in", least=0, most=MAX_WORK)
        if burn_in >= longest:
            raise ValueError(
                f"burn_in must be below the {longest:_} steps that n or max_n leaves to each of "
                f"{copies} copies"
            )
    group = 2 if is_slow else min(128, process._lanes)
    sizes = [min(group, copies - first) for first in range(0, copies, group)]
    states = np.repeat(process._starts(start, None), copies, axis=0)

    history, finished = _History(burn_in, goal.confidence), False
    with Run(max_n=cap, planned=goal.n, **controls) as run:
        while not finished and (length := min(history.next_length(), longest - history.steps)):
            # The first segment is one block that no deadline stops, so there is always a result.
            task, is_first = _Advance(process, model, states, length), not history.steps
            segment = run.fold(task, [copies] if is_first else sizes, finish_first=is_first)
            if segment is None or run.limit:
                break
            states = np.concatenate(segment.states)
            history.add(length, segment)
            if run.progress.is_due:
                run.progress.report(run.work, history.assess()[0])
            if goal.n is None and history.steps >= max(_FEWEST_STEPS, 2 * (burn_in or 0)):
                estimate, doubts = history.assess()
                finished = not doubts and meets_tolerance(estimate, goal)
        finished |= goal.n is not None and goal.n <= cap and not run.limit
        if not finished:
            run.limit = run.limit or "max_n"
        estimate, doubts = history.assess()
        if np.any(estimate._error_shape.unseen_below + estimate._error_shape.unseen_above):
            doubts.append(
                "f had one value at every step past the burn-in, so its interval is only a rough "
                "bound, meant for an indicator; for small probabilities use ss.rare"
            )
        return conclude(estimate, run, goal, converged=finished, doubts=doubts)
