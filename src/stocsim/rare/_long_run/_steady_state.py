"""`steady_state_probability`."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.processes import Process
from stocsim.processes._base import dynamics_of
from stocsim.rare._long_run._outcomes import HURRIED, shown, troubles, unreached, without_estimate
from stocsim.rare._long_run._segments import NAME, by_ensemble
from stocsim.rare._long_run._survey import Survey
from stocsim.rare._long_run._surveyor import CLOUD, Surveying, WarmUpAndSurvey
from stocsim.rare._long_run._walk import LongRun
from stocsim.rare._replicates import DEFAULT_RTOL, Caps, Outcome, attempt, salvage_replicates
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._splitting._matrix import has_matrix, matrix_doubts, named_region, solve_by_matrix
from stocsim.rare._splitting._methods._branching import Restart
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._splitting._posing import pose
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.rare._splitting._steady_state import (
    WarmStates,
    WarmUp,
    is_common,
    restart_scheme,
)
from stocsim.rare._splitting._time_step import checks_step, without_step_bias
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike


def steady_state_probability(
    process: Process,
    target: float | Function | ArrayLike,
    score: Function | ArrayLike | None = None,
    method: str | Restart | Crude = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    start: ArrayLike | LawLike | None = None,
    warmup: float | None = None,
    check_step: bool | None = None,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The long-run share of time in the target: a region, or where ``score >= target``.

    Parameters
    ----------
    process, target, score, start
        As for `hitting_probability`. The process must have a steady state.
    method : "auto", "restart", "crude", "weighted-ensemble", `Restart` or `Crude`
        "auto" solves a `MarkovChain` by its matrix. For other processes it looks for modes, by
        pushing paths far out and letting them go. It runs RESTART if there is one mode and the
        score leads to the target, and otherwise a weighted ensemble. "restart" and "crude" warn
        if there are modes between which their paths do not mix.
    warmup : float, optional
        The time, or for a `Recurrence` or `MarkovChain` the steps, after which the start is
        forgotten. By default a pilot takes several times what the process needs to decorrelate
        and to climb to the target.
    n, rtol, atol, confidence, check_step, rng, workers, max_n, max_time, progress, checkpoint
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
    name, chosen = _choose(method)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    dynamics = dynamics_of(process)
    caps = Caps.of(goal, max_n, dynamics.is_slow(score, target))
    dynamics.check_steady_state()
    time = None if warmup is None else _checks.positive(warmup, "warmup")
    region = named_region(dynamics, target)
    event = pose(dynamics, region, None, score, start, caps.longest_path, on_grid=True)
    refines, uses_matrix = (
        checks_step(dynamics, check_step),
        name == "auto" and has_matrix(dynamics),
    )
    has_one_mode = dynamics.has_one_mode
    sampler = _Sampler(name, chosen, time, has_one_mode, refines, caps)

    def solve(run: Run, goal: Goal) -> Estimate:
        if uses_matrix and (solved := solve_by_matrix(event, 0, run, goal, "share")) is not None:
            return solved
        sample = functools.partial(sampler.sample, run)
        found, _ = without_step_bias(sample, event, run, goal, check_step)
        doubts = found.doubts + matrix_doubts(event, found.estimate, uses_matrix, "share")
        return conclude(found.estimate, run, goal, converged=found.converged, doubts=doubts)

    def describe() -> dict[str, Any]:
        found = {key: item for key, item in event.describe().items() if key != "floor"}
        return found | {"warmup": warmup} | ({} if event.regions else {"target": target})

    resumption = Resumption(
        kind="steady_state_probability",
        describe=describe,
        salvage=lambda phases: salvage_replicates(phases, name.replace("auto", "restart")),
        redrawn=refines or not has_one_mode or (name == "auto" and dynamics.dim > 1),
    )
    return run_estimator(
        solve, goal, options, resumption, cap=caps.total, has_extras=not has_one_mode
    )


def _choose(method: Any) -> tuple[str, Restart | Crude]:
    """The name, and the method to use wherever the ensemble is not."""
    if isinstance(method, Restart | Crude):
        return "crude" if isinstance(method, Crude) else "restart", method
    if isinstance(method, str) and method in ("auto", "restart", "crude", NAME):
        return method, Crude() if method == "crude" else Restart()
    raise ValueError(
        f"method must be 'auto', 'restart', 'crude', {NAME!r} or a Restart, got {method!r}"
    )


@dataclass
class _Sampler:
    """``warmup`` is the user's, as a time."""

    name: str
    method: Restart | Crude
    warmup: float | None
    has_one_mode: bool
    refines: bool
    caps: Caps
    has_ensemble: bool = False  # then the runs at other time steps have one too

    def sample(self, run: Run, event: HittingProblem, goal: Goal, is_check: bool) -> Outcome:
        problem, survey = LongRun(event, absorbs=False), None
        steps = None if self.warmup is None else self.warmup / event.dynamics.step_time
        allowance = (goal.n - run.work) / 4 if goal.n else math.inf
        self.has_ensemble |= self.name == NAME or (self.name == "auto" and bool(event.regions))
        if not self.has_ensemble:
            settled: WarmStates | None = None
            if self.has_one_mode:
                settled = run.once(WarmUp(event, steps), CLOUD)
            elif found := run.once(WarmUpAndSurvey(WarmUp(event, steps), allowance), CLOUD):
                settled, survey = found.settled, found.survey
            if outcome := self._by_restart(problem, settled, survey, steps, run, goal, is_check):
                return outcome
        survey = survey or run.once(Surveying(problem, allowance), 1)
        if survey is None or (cause := _obstacle(problem, survey)):
            return without_estimate(problem, NAME, cause if survey else "", run, goal)
        self.has_ensemble = True
        outcome = by_ensemble(problem, survey, run, goal, steps or 0)
        outcome.doubts += troubles(survey)
        return outcome

    def _by_restart(
        self,
        problem: LongRun,
        settled: WarmStates | None,
        survey: Survey | None,
        steps: float | None,
        run: Run,
        goal: Goal,
        is_check: bool,
    ) -> Outcome | None:
        """None if "auto" had better turn to the ensemble."""
        event, is_free = problem.event, self.name == "auto" and settled is not None
        if survey and settled:
            is_smooth = survey.has_inertia and not is_common(event, settled)
            if is_free and (len(survey.modes) > 1 or is_smooth):
                return None
            if survey.lag > (steps or 4 * settled.lag):  # something is slower than the score shows
                if is_free:
                    return None
                steps = 4 * survey.lag
        is_wary = is_free and event.dynamics.dim > 1 and not goal.n

        def prepare() -> Scheme:
            if settled is None:
                raise GaveUp
            scheme = restart_scheme(self.method, event, settled, steps, run, goal, is_wary)
            if self.refines and not goal.n and not len(scheme.levels):
                return dataclasses.replace(scheme, first=32)  # lone paths fill only their own lanes
            return scheme

        name = self.name.replace("auto", "restart")
        outcome = attempt(name, prepare, run, goal, self.caps, is_check=is_check)
        can_go_on = run.limit in (None, "lopsided") and run.work < (goal.n or math.inf) / 2
        if is_free and can_go_on and not outcome.converged:
            run.limit = None
            return None
        return _judged(outcome, problem, survey, is_free)


def _judged(outcome: Outcome, problem: LongRun, survey: Survey | None, is_free: bool) -> Outcome:
    """RESTART's outcome, with advice that applies to a steady state."""
    other = "'weighted-ensemble'" if is_free else "'auto'"
    doubts = [
        doubt.replace("'fixed-effort'", f"method={other}").replace("'auto'", other)
        for doubt in outcome.doubts
    ]
    if survey is not None and len(survey.modes) > 1:
        doubts.append(
            f"the process has modes near {shown(problem, survey.modes)}, between which these paths "
            "do not mix, so the estimate depends on the start; use method='auto', or a longer "
            "warmup"
        )
    if survey is not None and (survey.trouble != "hurried" or not doubts):
        doubts += troubles(survey)
    return dataclasses.replace(outcome, doubts=doubts)


def _obstacle(problem: LongRun, survey: Survey) -> str:
    if survey.trouble == "hurried":
        return HURRIED
    if survey.trouble == "unsettled":
        return (
            f"the process did not settle to a steady state within {2 * survey.lag:_} steps: it may "
            "have none; if it is only slow, raise max_n"
        )
    if not survey.meets_target:
        return unreached(problem)
    if len(traps := survey.dead_ends(0)) and survey.trouble != "many":
        return (
            f"paths can get to {shown(problem, survey.modes[traps])}, but none was seen to come "
            f"back to {shown(problem, survey.modes[:1])}, even when pushed, so these modes could "
            f"not be weighed; start in the mode that is meant"
        )
    return ""
