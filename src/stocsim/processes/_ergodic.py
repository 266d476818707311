"""Long-run averages of a process.

Independent copies run side by side, one segment of time after another. Each copy's average, past
the burn-in, is one replicate, so their scatter holds all the effect of autocorrelation. What it
cannot show is the bias from the common start, which two checks look for, and a mode that no copy
has reached, which `_other_modes` does.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from stocsim import _checks
from stocsim._core.paths.stepper import MAX_LANES
from stocsim._core.watch import Watch
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.distributions._base import uses_table
from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.estimators._moments import Moments
from stocsim.processes._diffusions._grid import GridDynamics
from stocsim.processes._diffusions._time_step import LONG_PATH, Refinement, instability, refines
from stocsim.processes._dynamics import Dynamics
from stocsim.processes._other_modes import doubts_about_modes
from stocsim.processes._starts import read_starts, starting_states
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._models import Model, batch_size
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal, TooLittleWork

DEFAULT_RTOL = 1e-3
_DEFAULT_CAP, _DEFAULT_POINTWISE_CAP = 10**9, 10**7
_ROOM_TO_REFINE = 4  # times those caps, for a diffusion
_LONG_COPY = 10**5  # steps, over which an oscillation must not grow by itself
_TIGHT, _WIDE = 2e-3, 4  # an rtol, and the factor by which it may have more copies
_LEAST_WORK = 64
_FIRST_SEGMENT, _FEWEST_STEPS = 2, 128  # of each copy; the second before a tolerance may stop
_BURNT = 1 / 8  # of each copy, at least, by default
# In autocorrelation times, which are about two relaxation times. An eighth of it is burn-in.
_LEAST_LENGTH = 30
_DRIFT_LEVEL = 1e-5
_CHUNK_VALUES = 2**16


@tagged("average segment")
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
    dynamics: Dynamics
    model: Model | None
    states: Floats
    steps: int

    def __call__(self, block: Block) -> _Segment:
        dynamics, m = self.dynamics, block.size
        stepper = dynamics.stepper(m, block.rng, block.watch)
        f = self.model.bind(batch_size(dynamics.dim), block.watch) if self.model else None
        states, means, moments = self.states[block.start : block.start + m], 0.0, None
        done, width = 0, dynamics.dim
        while done < self.steps:
            # The first chunk is short, since f may turn out to have many outputs.
            length = min(max(_CHUNK_VALUES // (m * width), 1) if done else 2, self.steps - done)
            paths = stepper.trace(states, length).astype(np.float64, copy=False)
            states, values = paths[:, -1].copy(), paths.reshape(-1, *dynamics.shape)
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
        shape = ErrorShape(len(means) - 1, shaped(error_shape(estimate).skewness * (scatter > 0)))
        if not varies.all():
            # The bound on what a constant output has not shown, counting every step as a trial.
            share, unseen = len(means) / values.count, error_shape(pooled)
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
        estimate = with_error_shape(pooled, shape, stderr=shaped(stderr), details=details)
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


@dataclass
class _Outcome:
    estimate: Estimate
    converged: bool
    doubts: list[str]
    states: Floats | None = None  # the last of the copies


def average(
    dynamics: Dynamics,
    f: Any,
    goal: Goal,
    start: Any,
    burn_in: int | None,
    check_step: bool | None,
    options: RunOptions,
) -> Estimate:
    if dynamics.time_dependent:
        dynamics.check_steady_state()
    model = dynamics.observed(f, "f", scalar=False)
    is_slow = dynamics.is_slow(model.function if model else None)
    grid = dynamics if isinstance(dynamics, GridDynamics) and not dynamics.has_exact_steps else None
    is_refined = refines(dynamics, check_step) and grid is not None
    default = _DEFAULT_POINTWISE_CAP if is_slow else _DEFAULT_CAP
    cap = goal.cap(options.max_n, default * (_ROOM_TO_REFINE if is_refined else 1))
    if burn_in is not None:
        burn_in = _checks.count(burn_in, "burn_in", least=0, most=MAX_WORK)
    origin = read_starts(dynamics, start, None)
    _count_copies(min(goal.n or cap, cap), burn_in, is_slow)

    def simulate(run: Run) -> Estimate:
        starts = starting_states(dynamics, origin, MAX_LANES, run)
        duration, stepped = _LONG_COPY * dynamics.step_time, dynamics
        if grid is None or not is_refined:
            outcome = _sample(dynamics, model, starts, burn_in, is_slow, run, goal)
            if grid is not None and grid.guarded(starts, duration).is_unstable_at_start():
                outcome.doubts.append(f"{instability(grid.step_time)}, or leave out check_step")
        else:
            guarded = grid.guarded(starts, duration).for_refinement()

            def at_step(dt: float, goal: Goal) -> _Outcome:
                burnt = burn_in and math.ceil(burn_in * (grid.step_time / dt))
                # A tight tolerance at a shortened step is a long run, which fills more lanes.
                is_wide = dt < grid.step_time and 0 < goal.rtol <= _TIGHT and not is_slow
                twin = guarded.with_step(dt)
                return _sample(twin, model, starts, burnt, is_slow, run, goal, is_wide=is_wide)

            refinement = Refinement(at_step, run, goal, order=guarded.order(), as_log=False)
            outcome, dt = refinement.solve(guarded)
            stepped = guarded.with_step(dt).for_paths(starts, LONG_PATH)
        if outcome.converged and outcome.states is not None and not dynamics.has_one_mode:
            watch = Watch(run.max_n - run.work, run.seconds_left)
            outcome.doubts += doubts_about_modes(
                stepped, model, outcome.states, outcome.estimate, watch
            )
        return conclude(
            outcome.estimate, run, goal, converged=outcome.converged, doubts=outcome.doubts
        )

    resumption = Resumption(
        kind="average",
        describe=lambda: (
            dynamics.describe_from(origin, model) | ({"check_step": 1} if is_refined else {})
        ),
        # The segments of several steps cannot be told apart.
        salvage=(lambda _: None) if is_refined else _whole_segments,
        in_sequence=True,
        redrawn=is_refined or uses_table(origin),
    )
    return execute(simulate, options, resumption, cap=cap, planned=goal.n)


def _sample(
    dynamics: Dynamics,
    model: Model | None,
    starts: Floats,
    burn_in: int | None,
    is_slow: bool,
    run: Run,
    goal: Goal,
    *,
    is_wide: bool = False,
) -> _Outcome:
    """``goal.n`` includes the run's work so far."""
    history = _History(burn_in, goal.confidence)
    budget = min(goal.n or run.cap, run.earlier_work + run.max_n) - run.work
    width = _WIDE if is_wide and budget > _LONG_COPY * MAX_LANES and burn_in is None else 1
    try:
        copies = width * _count_copies(budget, burn_in, is_slow)
    except TooLittleWork as error:
        if not run.work:
            raise
        return _Outcome(_no_estimate(goal), False, [str(error)])
    states = np.resize(starts, (copies, dynamics.dim))
    for segment in (segment for kept in run.earlier for segment in kept):
        states = np.concatenate(segment.states)
        history.add(segment.moments.count // len(states), segment)
    if run.earlier_work > budget:
        raise run.refusal("it was made with another n")
    copies, group = len(states), 2 if is_slow else min(128 * width, dynamics.lanes)
    sizes = [min(group, copies - first) for first in range(0, copies, group)]
    longest = history.steps + (budget - run.earlier_work) // copies

    def is_precise() -> bool:
        if goal.n is not None or history.steps < max(_FEWEST_STEPS, 2 * (burn_in or 0)):
            return False
        estimate, doubts = history.assess()
        return not doubts and meets_tolerance(estimate, goal)

    while not (finished := is_precise()):
        if not (length := min(history.next_length(), longest - history.steps)):
            break
        # The first segment is one block that no deadline stops, so there is always a result.
        task, is_first = _Advance(dynamics, model, states, length), not history.steps
        segment = run.fold(task, [copies] if is_first else sizes, finish_first=is_first)
        if segment is None or run.limit:
            break
        states = np.concatenate(segment.states)
        history.add(length, segment)
        if run.progress.is_due:
            run.progress.report(run.total_work, history.assess()[0])
    finished |= goal.n is not None and goal.n <= run.cap and not run.limit
    if not finished:
        run.limit = run.limit or "max_n"
    if not history.steps:
        return _Outcome(_no_estimate(goal), False, [])
    estimate, doubts = history.assess()
    if np.any(error_shape(estimate).unseen_below + error_shape(estimate).unseen_above):
        doubts.append(
            "f had one value at every step past the burn-in, so its interval is only a rough "
            "bound, meant for an indicator; for small probabilities use ss.rare"
        )
    return _Outcome(estimate, finished, doubts, states)


def _no_estimate(goal: Goal) -> Estimate:
    return Estimate(value=0.0, stderr=math.inf, n=0, method="ergodic", confidence=goal.confidence)


def _count_copies(budget: int, burn_in: int | None, is_slow: bool) -> int:
    """More copies give a steadier error, and longer ones a smaller bias."""
    if budget < _LEAST_WORK:
        raise TooLittleWork(f"n and max_n must be at least {_LEAST_WORK}")
    copies = min(max(math.isqrt(budget) // 16, 16), 64 if is_slow else MAX_LANES)
    if burn_in is not None and burn_in >= budget // copies:
        raise TooLittleWork(
            f"burn_in must be below the {budget // copies:_} steps that n or max_n leaves to each "
            f"of {copies} copies"
        )
    return copies


def _whole_segments(phases: list[PhaseTotal]) -> list[_Segment] | None:
    """Those that every copy has finished. The run goes on with as many copies as they have."""
    if not all(isinstance(phase.summary, _Segment) for phase in phases):
        return None
    whole = [phase.summary for phase in phases if phase.items == phases[0].items]
    return whole if len(whole) > 1 else None  # a lone phase may be unfinished
