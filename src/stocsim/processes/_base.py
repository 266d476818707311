"""`Process`: what users can do with every process."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._labels import Labels
from stocsim._typing import RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._estimate import Estimate
from stocsim.processes import _ergodic, _paths, _stopping_times
from stocsim.processes._dynamics import MAX_DIM, Dynamics
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike


class Process:
    """Base class of the Markov processes. For one of your own, use `Recurrence`.

    Attributes
    ----------
    x0 : number or ndarray
        The start. States are numbers if it is one, and otherwise vectors of its length.
    """

    x0: Any
    _labels: Labels | None = None  # from pandas arguments: of the coordinates, or a chain's states

    def simulate(
        self,
        steps: int,
        start: ArrayLike | LawLike | None = None,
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
        start : state, one state per path, or law, optional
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
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        return _paths.simulate(dynamics_of(self), steps, start, paths, return_times, options)

    def simulate_until(
        self,
        stop: Function,
        max_steps: int,
        start: ArrayLike | LawLike | None = None,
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
    ) -> _stopping_times.StoppedPaths:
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
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        return _stopping_times.simulate_until(
            dynamics_of(self), stop, max_steps, start, paths, min_steps, keep_paths, options
        )

    def average(
        self,
        f: Function | ArrayLike | None = None,
        n: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        confidence: float = 0.95,
        *,
        start: ArrayLike | LawLike | None = None,
        burn_in: int | None = None,
        check_step: bool | None = None,
        rng: RngLike = None,
        workers: WorkersLike = 1,
        max_n: float | None = None,
        max_time: float | None = None,
        progress: ProgressLike = False,
        checkpoint: CheckpointLike = None,
    ) -> Estimate:
        """The long-run average of ``f(state)``, with an error that allows for autocorrelation.

        It comes from 16 to 2048 independent copies of the process. A `stocsim.ReliabilityWarning`
        says if they are too short for their autocorrelation time, still drift, or have missed a
        mode. The search for one adds up to a fifth to the work, or 200,000 steps, beyond ``n``.

        Parameters
        ----------
        f : callable, optional
            Of a batch of states, or of one in `stocsim.pointwise` or `stocsim.compiled`; it
            returns a number or a vector. By default the state itself.
        start : state or law, optional
            Of every copy; by default ``x0``.
        burn_in : int, optional
            Steps discarded from each copy; by default a little over an eighth of them.
        check_step : bool, optional
            For a diffusion the average is that of the continuous process, with the step
            shortened as needed. False gives that of the steps at ``dt``.

        The other parameters are those of `stocsim.expectation`. Work is counted in steps over all
        copies. ``details`` holds "copies", "burn_in" and "autocorrelation_time", in steps.
        """
        goal = Goal.of(n, rtol, atol, confidence, default_rtol=_ergodic.DEFAULT_RTOL)
        options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
        return _ergodic.average(dynamics_of(self), f, goal, start, burn_in, check_step, options)

    def __reduce__(self) -> Any:
        """Stored as a call of the constructor, whose signature every release keeps."""
        call = type(self), self._arguments()
        return call if self._labels is None else (*call, {"_labels": self._labels})

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _dynamics(self) -> Dynamics:
        raise NotImplementedError


def dynamics_of(process: object) -> Dynamics:
    """Check an argument that should be a process, and give what a method may know of it."""
    if not isinstance(process, Process):
        raise TypeError(
            f"process must come from ss.processes, such as Recurrence(step, x0); got {process!r}"
        )
    dynamics = process._dynamics()
    if dynamics.shape and process._labels is not None:
        dynamics.labels = process._labels
    return dynamics


def read_start(x0: ArrayLike, dtype: type = np.float64) -> Any:
    """A number, or a read-only vector."""
    start = _checks.real_array(x0, "x0")
    if start.size > MAX_DIM:
        raise ValueError(f"x0 may have at most {MAX_DIM:,} coordinates, got {start.size:,}")
    typed: Any = start.astype(dtype)
    typed.flags.writeable = False
    return typed if start.ndim else typed.item()
