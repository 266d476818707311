"""`steady_state_probability`."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.watch import Stopped
from stocsim._typing import Floats, RngLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.processes import Process
from stocsim.processes._queues import _Queues
from stocsim.rare._branching import Restart
from stocsim.rare._forest import Trees
from stocsim.rare._problem import SCORE, Problem, check_process, start_record
from stocsim.rare._sampling import DEFAULT_RTOL, Caps, attempt
from stocsim.rare._scheme import GaveUp, Scheme, learn
from stocsim.rare._windows import Crude
from stocsim.runtime._checkpoint import CheckpointLike
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_COMMON = 0.1  # an event this likely needs no splitting


def steady_state_probability(
    process: Process,
    target: float,
    score: Any = None,
    method: str | Restart | Crude = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    start: ArrayLike | None = None,
    warmup: float | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The long-run share of time with ``score >= target``, by RESTART.

    Each replicate is one path with its retrials, observed for four warm-ups after the first.

    Parameters
    ----------
    process, target, score, start
        As for `hitting_probability`. The process must have a steady state.
    method : "auto", "restart", "crude", `Restart` or `Crude`
    warmup : float, optional
        The time, or for a `Recurrence` or `MarkovChain` the steps, after which the start is
        forgotten. By default a pilot takes several times what the process needs to decorrelate
        and to climb to the target. It cannot see a mode that its paths never visit.
    n, rtol, atol, confidence, rng, workers, max_n, max_time, progress, checkpoint
        As for `hitting_probability`.

    Examples
    --------
    >>> import stocsim as ss
    >>> queue = ss.processes.MM1(arrival=0.4, service=1.0)
    >>> est = ss.rare.steady_state_probability(queue, target=30, rng=1)
    >>> print(f"{est.value:.0e}")
    1e-12
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    if method in ("auto", "restart", "crude"):
        method = Crude() if method == "crude" else Restart()
    if not isinstance(method, Restart | Crude):
        raise ValueError(f"method must be 'auto', 'restart', 'crude' or a Restart, got {method!r}")
    caps = Caps.of(goal, max_n, check_process(process)._is_slow(score))
    if isinstance(process, _Queues) and np.any((loads := process._loads()) >= 1):
        raise ValueError(f"process has no steady state: its loads {loads} must be below 1")
    steps = None if warmup is None else _checks.positive(warmup, "warmup") / process._step_time
    model = process._score(score)
    record = start_record(process, model, process._starts(start, None))
    problem = Problem(
        process, model, record, -math.inf, _checks.real(target, "target"), math.inf,
        caps.longest_path, on_grid=True,
    )  # fmt: skip

    with Run(
        rng=rng, workers=workers, max_n=caps.total, max_time=max_time, progress=progress,
        checkpoint=checkpoint,
        planned=goal.n,
    ) as run:  # fmt: skip
        outcome = attempt(
            method._name, lambda: _prepare(method, problem, steps, run, goal), run, goal, caps
        )
        return conclude(
            outcome.estimate, run, goal, converged=outcome.converged, doubts=outcome.doubts
        )


def _prepare(
    method: Restart | Crude, problem: Problem, warmup: float | None, run: Run, goal: Goal
) -> Scheme:
    settled = run.fold(_Settle(problem, warmup), [256])
    if settled is None:
        raise GaveUp
    scores = settled.records[:, SCORE]
    levels, splits, climb_time = np.empty(0), np.empty(0), 0.0
    if isinstance(method, Restart) and np.mean(scores >= problem.target) < _COMMON:
        # The pilot climbs from the upper half of the steady state, until it falls back.
        median = float(np.sort(scores)[len(scores) // 2])
        climb = dataclasses.replace(problem, floor=median)
        importance = learn(climb, run, goal, settled.records[scores >= median])
        levels, splits = method._design(problem.target, lambda: importance)
        climb_time = float(importance.time_left.max())

    warmup = math.ceil(warmup or max(8 * settled.lag, 4 * climb_time))
    observed = dataclasses.replace(problem, horizon=5 * warmup)
    trees = Trees(observed, splits, levels, levels, restart=True, warmup=warmup)
    scheme = trees.scheme(warmup=warmup * problem.process._step_time)
    return dataclasses.replace(scheme, first=4, small=32, largest=2**12)


@dataclass
class _Settled:
    records: Floats
    lag: int

    def merge(self, later: Self) -> None:
        raise NotImplementedError("settling is a single block")


@dataclass(frozen=True)
class _Settle:
    """Doubles a lag until scores that far apart have the same law and are nearly uncorrelated."""

    problem: Problem
    warmup: float | None

    def __call__(self, block: Block) -> _Settled:
        stepper = self.problem.stepper(block)
        lag = 4 if self.warmup is None else math.ceil(self.warmup)
        records = stepper.move(np.tile(self.problem.start, (block.size, 1)), lag)
        while self.warmup is None:
            before, records = records, stepper.move(records, lag)
            if _are_unrelated(before[:, SCORE], records[:, SCORE]):
                break
            if (lag := 2 * lag) > self.problem.longest_path / 4:
                raise Stopped("unsettled")
        return _Settled(records, lag)


def _are_unrelated(before: Floats, after: Floats) -> bool:
    pooled = np.sort(np.r_[before, after])
    a, b = (
        np.searchsorted(pooled, x) + np.searchsorted(pooled, x, "right") for x in (before, after)
    )
    shifted = abs(np.mean(a - b)) > 3 * np.std(a - b) / math.sqrt(len(a))
    correlated = abs(np.mean((a - a.mean()) * (b - b.mean()))) > 0.15 * a.std() * b.std()
    return not (shifted or correlated)
