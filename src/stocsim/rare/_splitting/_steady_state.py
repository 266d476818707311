"""`steady_state_probability`."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim._typing import Floats, RngLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.processes import Process
from stocsim.processes._base import dynamics_of
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, attempt, salvage_replicates
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._splitting._levels import learn
from stocsim.rare._splitting._methods._branching import Restart
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._splitting._problem import SCORE, HittingProblem, start_record
from stocsim.rare._splitting._trees import Trees
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_COMMON = 0.1  # an event this likely needs no splitting


def steady_state_probability(
    process: Process,
    target: float,
    score: Function | ArrayLike | None = None,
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
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    chosen, dynamics = method, dynamics_of(process)
    caps = Caps.of(goal, max_n, dynamics.is_slow(score))
    dynamics.check_steady_state()
    steps = None if warmup is None else _checks.positive(warmup, "warmup") / dynamics.step_time
    model, starts = dynamics.score(score), dynamics.starts(start, None)
    problem = HittingProblem(
        dynamics, model, start_record(dynamics, model, starts), -math.inf,
        _checks.real(target, "target"), math.inf, caps.longest_path, on_grid=True,
    )  # fmt: skip

    def solve(run: Run, goal: Goal) -> Estimate:
        scheme = functools.partial(_prepare, chosen, problem, steps, run, goal)
        found = attempt(chosen._name, scheme, run, goal, caps)
        return conclude(found.estimate, run, goal, converged=found.converged, doubts=found.doubts)

    resumption = Resumption(
        kind="steady_state_probability",
        describe=lambda: dynamics.describe(starts, model) | {"target": target, "warmup": warmup},
        salvage=lambda phases: salvage_replicates(phases, chosen._name),
    )
    return run_estimator(solve, goal, options, resumption, cap=caps.total)


def _prepare(
    method: Restart | Crude, problem: HittingProblem, warmup: float | None, run: Run, goal: Goal
) -> Scheme:
    settled = run.once(_WarmUp(problem, warmup), 256)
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
    scheme = trees.scheme(warmup=warmup * problem.dynamics.step_time)
    return dataclasses.replace(scheme, first=4, small=32, largest=2**12)


@tagged("warm states")
@dataclass
class _WarmStates:
    records: Floats
    lag: int


@dataclass(frozen=True)
class _WarmUp:
    """Doubles a lag until scores that far apart have the same law and are nearly uncorrelated."""

    problem: HittingProblem
    warmup: float | None

    def __call__(self, block: Block) -> _WarmStates:
        stepper = self.problem.stepper(block)
        lag = 4 if self.warmup is None else math.ceil(self.warmup)
        records = stepper.move(np.tile(self.problem.start, (block.size, 1)), lag)
        while self.warmup is None:
            before, records = records, stepper.move(records, lag)
            if _are_unrelated(before[:, SCORE], records[:, SCORE]):
                break
            if (lag := 2 * lag) > self.problem.longest_path / 4:
                raise Stopped("unsettled")
        return _WarmStates(records, lag)


def _are_unrelated(before: Floats, after: Floats) -> bool:
    pooled = np.sort(np.r_[before, after])
    a, b = (
        np.searchsorted(pooled, x) + np.searchsorted(pooled, x, "right") for x in (before, after)
    )
    shifted = abs(np.mean(a - b)) > 3 * np.std(a - b) / math.sqrt(len(a))
    correlated = abs(np.mean((a - a.mean()) * (b - b.mean()))) > 0.15 * a.std() * b.std()
    return not (shifted or correlated)
