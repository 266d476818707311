"""`mean_hitting_time`."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stocsim._core.splitting.first_passage import first_passage
from stocsim._typing import RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._estimate import Estimate, error_shape
from stocsim.estimators._moments import Moments
from stocsim.estimators._resuming import run_estimator
from stocsim.processes import Process
from stocsim.processes._base import dynamics_of
from stocsim.rare._long_run._outcomes import HURRIED, shown, troubles, unreached, without_estimate
from stocsim.rare._long_run._segments import NAME, by_ensemble
from stocsim.rare._long_run._survey import TARGET, Survey
from stocsim.rare._long_run._surveyor import Surveying
from stocsim.rare._long_run._walk import LongRun
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, Outcome
from stocsim.rare._splitting._matrix import has_matrix, matrix_doubts, named_region, solve_by_matrix
from stocsim.rare._splitting._posing import pose
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem
from stocsim.rare._splitting._time_step import checks_step, without_step_bias
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import MAX_WORK, Goal, growing_sizes
from stocsim.runtime._workers import WorkersLike

_SHORT, _FEW_LAGS = 500, 8  # in steps and in lags: a mean time that plain paths measure best
_OVERDUE = 40  # mean times
_FEWEST = 64  # plain paths, before a tolerance may stop them
_TOO_SKEWED = 0.5
_NEVER = "the target may never be reached, and the mean time is then infinite"


def mean_hitting_time(
    process: Process,
    target: float | Function | ArrayLike,
    score: Function | ArrayLike | None = None,
    method: Literal["auto", "crude", "weighted-ensemble"] = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    start: ArrayLike | LawLike | None = None,
    check_step: bool | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The mean time from the start to the target: to failure, say, or to the next transition.

    It is in units of time for diffusions and queues, and otherwise in steps.

    Parameters
    ----------
    process, target, score, start
        As for `hitting_probability`. A start in the target gives exactly 0.
    method : "auto", "crude" or "weighted-ensemble"
        "auto" solves a `MarkovChain` by its matrix. For other processes it looks for modes in
        which paths may linger, and then averages plain paths if the event is common, as "crude"
        does. Otherwise it runs a weighted ensemble whose paths start again at each hit.
    n, rtol, atol, confidence, check_step, rng, workers, max_n, max_time, progress, checkpoint
        As for `hitting_probability`.

    Returns
    -------
    Estimate
        Its ``details`` hold ``replicates``, ``cost`` and ``pilot_cost``, and for an ensemble a
        typical state of each of the ``modes``. If the target may never be reached the value is
        infinite, with a warning unless a matrix proves it.

    Examples
    --------
    >>> import stocsim as ss
    >>> queue = ss.processes.MM1(arrival=0.5, service=1.0, x0=0)
    >>> est = ss.rare.mean_hitting_time(queue, target=20, rng=1)
    >>> print(f"{est.value:.0e}")
    4e+06
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    if not isinstance(method, str) or method not in ("auto", "crude", NAME):
        raise ValueError(f"method must be 'auto', 'crude' or {NAME!r}, got {method!r}")
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    dynamics = dynamics_of(process)
    if dynamics.time_dependent and method == NAME:
        raise ValueError(f"method {NAME!r} needs a process that does not depend on the time")
    caps = Caps.of(goal, max_n, dynamics.is_slow(score, target))
    event = pose(dynamics, named_region(dynamics, target), None, score, start, caps.longest_path)
    checks_step(dynamics, check_step)
    uses_matrix = method == "auto" and has_matrix(dynamics)

    def solve(run: Run, goal: Goal) -> Estimate:
        if event.law is None and event.start[SCORE] >= event.target:
            exact = Estimate(value=0.0, stderr=0.0, n=0, method="exact", confidence=goal.confidence)
            return conclude(exact, run, goal, converged=True)
        if uses_matrix and (solved := solve_by_matrix(event, 0, run, goal, "time")) is not None:
            return solved

        def sample(event: HittingProblem, goal: Goal, is_check: bool) -> Outcome:
            return _sample(LongRun(event, absorbs=True), method, run, goal)

        found, _ = without_step_bias(sample, event, run, goal, check_step, is_time=True)
        doubts = found.doubts + matrix_doubts(event, found.estimate, uses_matrix, "time")
        if found.estimate.value == math.inf:
            goal = dataclasses.replace(goal, earlier=())
        return conclude(found.estimate, run, goal, converged=found.converged, doubts=doubts)

    resumption = Resumption(
        kind="mean_hitting_time", describe=event.describe, salvage=lambda _: None
    )
    return run_estimator(solve, goal, options, resumption, cap=caps.total, has_extras=uses_matrix)


def _sample(problem: LongRun, method: str, run: Run, goal: Goal) -> Outcome:
    if problem.dynamics.time_dependent:
        return _by_plain_paths(problem, run, goal, problem.event.longest_path)
    allowance = (goal.n - run.work) / 4 if goal.n else math.inf
    if (survey := run.once(Surveying(problem, allowance), 1)) is None:
        return without_estimate(problem, NAME if method == "auto" else method, "", run, goal)
    is_common = len(survey.modes) == 1 and survey.mean_time <= max(_SHORT, _FEW_LAGS * survey.lag)
    name = method if method != "auto" else "crude" if is_common else NAME
    if cause := _obstacle(problem, survey):
        low = 0.9 * survey.unmet * problem.dynamics.step_time
        return without_estimate(problem, name, cause, run, goal, low)
    if name == "crude":
        # A path far longer than the survey foretold shows that the event is not common after all.
        longest = problem.event.longest_path
        if method == "auto" and survey.mean_time:
            longest = min(longest, round(_OVERDUE * max(survey.mean_time, survey.lag)))
        outcome = _by_plain_paths(problem, run, goal, longest)
        if longest < problem.event.longest_path and outcome.estimate.value == math.inf:
            name = NAME
        elif len(survey.modes) > 1:
            outcome.doubts.append(
                f"paths may linger near {shown(problem, survey.modes[1:])}, and plain paths "
                "can miss that; use method='auto'"
            )
    if name == NAME:
        outcome = by_ensemble(problem, survey, run, goal)
    outcome.doubts += troubles(survey)
    return outcome


def _obstacle(problem: LongRun, survey: Survey) -> str:
    if survey.trouble == "hurried":
        return HURRIED
    if survey.trouble == "unsettled":
        return (
            f"after {2 * survey.lag:_} steps, paths have neither settled nor mostly reached the "
            f"target: {_NEVER}; if the process is only slow, raise max_n"
        )
    if survey.trouble == "escapes":
        return f"some paths run off and do not come back: {_NEVER}"
    if not survey.meets_target:
        return unreached(problem)
    if len(traps := survey.dead_ends(TARGET)) and survey.trouble != "many":
        return (
            f"paths can get to {shown(problem, survey.modes[traps])}, from where none was seen to "
            f"go on, even when pushed: {_NEVER}"
        )
    return ""


@dataclass(frozen=True)
class _PlainPaths:
    problem: LongRun

    def __call__(self, block: Block) -> Moments:
        event, stepper = self.problem.event, self.problem.stepper(block)
        starts = event.roots(stepper, block, block.size)
        _, ends = first_passage(
            stepper, starts, -math.inf, event.target, math.inf, event.longest_path, timed=True
        )
        return Moments.of(self.problem.passage(ends[:, CLOCK]))


def _by_plain_paths(problem: LongRun, run: Run, goal: Goal, longest: int) -> Outcome:
    event = dataclasses.replace(problem.event, longest_path=longest)
    pilot_cost, task = run.work, _PlainPaths(LongRun(event, absorbs=True))

    def assess(moments: Moments) -> Estimate:
        return moments.estimate(
            scale=problem.dynamics.step_time, limits=(0, math.inf), n=run.work, method="crude",
            confidence=goal.confidence,
        )  # fmt: skip

    def is_done(moments: Moments) -> bool:
        if goal.n:
            return run.work - pilot_cost >= (goal.n - pilot_cost) / 4
        return moments.count >= _FEWEST and meets_tolerance(assess(moments), goal)

    sizes = growing_sizes(MAX_WORK, first=16 if goal.n else 256, small=512, largest=2**14)
    moments = run.fold(task, sizes, until=is_done, provisional=assess)
    if moments is not None and goal.n:  # the first quarter has measured the cost of a path
        more = round((goal.n - run.work) * moments.count / max(run.work - pilot_cost, 1))
        sizes = growing_sizes(more, first=max(moments.count // 4, 16), largest=2**14)
        if (rest := run.fold(task, sizes, provisional=assess)) is not None:
            moments.merge(rest)
    if run.limit == "endless":
        run.limit = None
        cause = (
            f"a path lasted {longest:_} steps without reaching the target: the "
            "mean time may be infinite; if it is only long, raise max_n"
        )
        return without_estimate(problem, "crude", cause, run, goal)
    if moments is None:
        return without_estimate(problem, "crude", "", run, goal)
    details = {"replicates": moments.count, "cost": run.work - pilot_cost, "pilot_cost": pilot_cost}
    estimate, doubts = dataclasses.replace(assess(moments), details=details), []
    if np.any(error_shape(estimate).skewness > _TOO_SKEWED):
        doubts.append(
            f"a few of the {moments.count:_} paths carry the estimate, so the interval may be too "
            "low, or the mean time infinite; allow more work"
        )
    return Outcome(estimate, run.limit is None, doubts)
