"""`Process`: what every process shares, and the simulation of its paths."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.stepper import MAX_LANES, Stepper
from stocsim._core.watch import Watch
from stocsim._typing import Floats, RngLike, Shape
from stocsim.estimators._estimate import Estimate
from stocsim.generator import Generator
from stocsim.processes import _ergodic, _until
from stocsim.runtime._checkpoint import CheckpointLike
from stocsim.runtime._doubts import raise_doubts
from stocsim.runtime._models import Function, Model, pointwise
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal
from stocsim.runtime._workers import WorkersLike

MAX_DIM = 10_000
MAX_VALUES = 2**31  # in the result of `simulate`


class Process:
    """Base class of the Markov processes. For one of your own, use `Recurrence`.

    Attributes
    ----------
    x0 : number or ndarray
        The start. States are numbers if it is one, and otherwise vectors of its length.
    """

    x0: Any
    _shape: Shape
    _step_time = 1.0  # its mean, if steps take a random time
    _random_times: ClassVar[bool] = False
    _dtype: ClassVar[type] = np.float64

    def simulate(
        self,
        steps: int,
        start: ArrayLike | None = None,
        paths: int | None = None,
        *,
        return_times: bool = False,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> Any:
        """Simulate independent paths.

        Parameters
        ----------
        steps : int
            Steps in each path.
        start : state, or one state per path, optional
            By default ``x0``.
        paths : int, optional
            The number of paths. Without it there is one, and no axis for it.
        return_times : bool
            Return ``(times, states)``. Times have shape ``(steps + 1,)``, or one row per path
            for queues, whose steps take a random time.
        rng, workers, max_n, max_time, progress, checkpoint
            As for `stocsim.expectation`; work is counted in steps over all paths. At a cap the
            paths are cut short, with a warning. A ``progress`` callable receives the work done.

        Returns
        -------
        ndarray
            Shape ``(paths, steps + 1, d)``, starts included, without the last axis if states
            are numbers. At most 2**31 values.
        """
        steps = _checks.count(steps, "steps", least=0)
        count = 1 if paths is None else _checks.count(paths, "paths")
        if count * (steps + 1) * self._dim > MAX_VALUES:
            raise ValueError(f"steps and paths ask for more than {MAX_VALUES:,} values")
        cap = MAX_WORK if max_n is None else _checks.count(max_n, "max_n", most=MAX_WORK)
        states: Any = np.empty((count, steps + 1, self._dim), self._dtype)
        states[:, 0] = self._starts(start, paths)
        timed = return_times and self._random_times
        gaps = np.zeros((count, steps + 1)) if timed else None

        # Each phase takes all the paths through one stretch of time, so a cap leaves them level.
        done, stretch = 0, 256
        with Run(
            rng=rng, workers=workers, max_n=cap, max_time=max_time, progress=progress,
            checkpoint=checkpoint,
            planned=count * steps,
        ) as run:  # fmt: skip
            while (length := min(stretch, steps - done, cap // count - done)) > 0:
                task = _Stretch(self, states[:, done].astype(np.float64), length, timed)
                sizes = [min(self._lanes, count - first) for first in range(0, count, self._lanes)]
                pieces = run.fold(task, sizes)
                if pieces is None or run.limit:
                    break
                np.concatenate(
                    pieces.states, out=states[:, done + 1 : done + length + 1], casting="unsafe"
                )
                if gaps is not None:
                    gaps[:, done + 1 : done + length + 1] = np.concatenate(pieces.gaps)
                done += length
                stretch = max(256, min(4 * stretch, 2**20 // (count * self._dim)))
                if run.progress.is_due or done == steps:
                    run.progress.report(run.work, run.work)
        if done < steps:
            name = run.limit or "max_n"
            raise_doubts([f"stopped at {name} after {done:_} of {steps:_} steps; raise {name}"])

        rows = 0 if paths is None else slice(None)
        states = states[rows, : done + 1] if self._shape else states[rows, : done + 1, 0]
        if not return_times:
            return states
        ticks = np.arange(done + 1) if gaps is None else gaps[rows, : done + 1].cumsum(axis=-1)
        return ticks * self._step_time, states

    def simulate_until(
        self,
        stop: Function,
        max_steps: int,
        start: ArrayLike | None = None,
        paths: int = 1,
        *,
        min_steps: int = 0,
        keep_paths: bool = True,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> _until.StoppedPaths:
        """Simulate independent paths, each up to the first state at which ``stop`` is true.

        Parameters
        ----------
        stop : callable
            Of a batch of states, or of one in `stocsim.pointwise` or `stocsim.compiled`. It is
            asked after each step, so it misses what a diffusion does between two of them.
        max_steps : int
            A path that has not stopped by then is cut short, and flagged as ``truncated``.
        min_steps : int
            ``stop`` is not asked before this step; 1 gives return times.
        keep_paths : bool
            False keeps only the ends. Otherwise paths may hold 2**27 values in all.

        The other parameters are those of `simulate`, but a cap leaves fewer paths, not shorter.
        """
        return _until.simulate_until(
            self, stop, max_steps, start, paths, min_steps, keep_paths, max_n,
            rng=rng, workers=workers, max_time=max_time, progress=progress, checkpoint=checkpoint,
        )  # fmt: skip

    def average(
        self,
        f: Any = None,
        n: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        confidence: float = 0.95,
        *,
        start: ArrayLike | None = None,
        burn_in: int | None = None,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> Estimate:
        """The long-run average of ``f(state)``, with an error that allows for autocorrelation.

        It comes from 16 to 512 independent copies of the process. A `stocsim.ReliabilityWarning`
        says if they are too short for their autocorrelation time, or still drift.

        Parameters
        ----------
        f : callable, optional
            Of a batch of states, or of one in `stocsim.pointwise` or `stocsim.compiled`; it
            returns a number or a vector. By default the state itself.
        start : state, optional
            Of every copy; by default ``x0``. States that it hardly ever leads to are not seen.
        burn_in : int, optional
            Steps discarded from each copy; by default a little over an eighth of them.

        The other parameters are those of `stocsim.expectation`. Work is counted in steps over all
        copies. ``details`` holds "copies", "burn_in" and "autocorrelation_time", in steps.
        """
        goal = Goal.of(n, rtol, atol, confidence, default_rtol=_ergodic.DEFAULT_RTOL)
        return _ergodic.average(
            self, f, goal, start, burn_in, max_n,
            rng=rng, workers=workers, max_time=max_time, progress=progress, checkpoint=checkpoint,
        )  # fmt: skip

    def __reduce__(self) -> Any:
        """Stored as a call of the constructor, whose signature every release keeps."""
        return type(self), self._arguments()

    # What a subclass provides or adjusts.

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _stepper(self, capacity: int, rng: Generator, watch: Watch) -> Stepper:
        raise NotImplementedError

    def _check_states(self, states: Floats, name: str) -> None:
        """Refuse values that are not states of this process."""

    def _functions(self) -> list[Any]:
        """The user's functions that a step calls."""
        return []

    def _score(self, score: Any) -> Model | None:
        """The user's score; None stands for the sum of the coordinates."""
        if score is not None:
            return Model(score, Role("score", (self._shape,), ()))
        if self._dim > 1:
            raise ValueError(f"score is needed, since the states have {self._dim} coordinates")
        return None

    def _observed(self, function: Any, name: str, *, scalar: bool) -> Model | None:
        """A function of the state; None stands for the state itself."""
        role = Role(name, (self._shape,), () if scalar else None)
        return None if function is None else Model(function, role)

    def _fitted(
        self, horizon: float, corridor: tuple[float, float, float] | None
    ) -> tuple[Self, float]:
        """The process to step, and the horizon on its clock.

        ``corridor`` is the floor, start and target, if the score is the state itself.
        """
        if horizon < math.inf and not self._random_times:
            horizon = _checks.count(horizon, "horizon, a number of steps,", least=0)
        return self, horizon / self._step_time

    # What it gets.

    def _set_start(self, x0: ArrayLike) -> None:
        start = _checks.real_array(x0, "x0")
        if start.size > MAX_DIM:
            raise ValueError(f"x0 may have at most {MAX_DIM:,} coordinates, got {start.size:,}")
        self._shape = start.shape
        self._check_states(start, "x0")
        typed: Any = start.astype(self._dtype)
        typed.flags.writeable = False
        self.x0 = typed if start.ndim else typed.item()

    def _starts(self, start: ArrayLike | None, paths: int | None) -> Floats:
        """Checked states, of shape (1, dim) or (paths, dim)."""
        states = _checks.real_array(self.x0 if start is None else start, "start", max_ndim=2)
        if states.shape not in (self._shape, (paths, *self._shape)):
            each = "" if paths is None else f" or {(paths, *self._shape)}"
            raise ValueError(f"start must have shape {self._shape}{each}, got {states.shape}")
        self._check_states(states, "start")
        return states.reshape(-1, self._dim)

    @property
    def _dim(self) -> int:
        return math.prod(self._shape)

    @property
    def _lanes(self) -> int:
        return max(32, min(MAX_LANES, 2**16 // self._dim))

    def _is_slow(self, *others: Function | None) -> bool:
        return any(isinstance(f, pointwise) for f in (*self._functions(), *others))


def check_whole(states: Floats, name: str, end: float, what: str) -> None:
    if np.any((states < 0) | (states >= end) | (states != np.floor(states))):
        raise ValueError(f"{name} must hold {what}, got {states}")


@dataclass
class _Pieces:
    states: list[Floats]
    gaps: list[Floats]

    def merge(self, later: Self) -> None:
        self.states += later.states
        self.gaps += later.gaps


@dataclass(frozen=True)
class _Stretch:
    process: Process
    starts: Floats
    steps: int
    timed: bool

    def __call__(self, block: Block) -> _Pieces:
        stepper = self.process._stepper(block.size, block.rng, block.watch)
        states = stepper.trace(self.starts[block.start : block.start + block.size], self.steps)
        gaps = [block.rng.standard_exponential((block.size, self.steps))] if self.timed else []
        return _Pieces([states], gaps)
