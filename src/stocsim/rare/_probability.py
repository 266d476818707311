"""`probability`."""

import dataclasses
import itertools
import math
from typing import Any, get_args

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._typing import RngLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.rare._ascent import Ascent, climb
from stocsim.rare._cross_entropy import (
    FEWEST_EFFECTIVE,
    CrossEntropy,
    Survey,
    Trial,
    backed_scheme,
    cross_check,
    importance_scheme,
    learn,
    survey,
)
from stocsim.rare._sampling import DEFAULT_RTOL, Caps, Outcome, attempt
from stocsim.rare._scheme import GaveUp, Method, Scheme
from stocsim.rare._staged import Staged, staged_scheme
from stocsim.rare._static import DEFAULT_CAPS, MOST_VALUES, Static
from stocsim.rare._subset import Catch, Chains, Subset
from stocsim.rare._windows import Crude
from stocsim.runtime._checkpoint import CheckpointLike
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_KINDS: tuple[type[Method], ...] = (Subset, CrossEntropy, Crude, *get_args(Staged))
_METHODS = {kind._name: kind for kind in _KINDS}
MAX_KEPT_SAMPLES = 100_000
_COMMON = 3.5  # an event of less rarity, a chance above 3%, is best left to crude sampling
_TOO_LITTLE = 1000  # work, to learn anything from


def probability(
    score: Any,
    law: Any,
    threshold: float,
    method: str | Method = "auto",
    *,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    move: Any = None,
    noise_dim: int = 1,
    keep_samples: int = 0,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The chance that ``score(X) >= threshold``, down to 1e-290.

    Parameters
    ----------
    score : callable
        A number for each point, in any of the three model forms. For a limit state that fails at
        ``g(x) <= 0``, pass ``-g`` and a threshold of 0. Ties and plateaus are allowed.
    law : law
        Of X, with at most 5,000 coordinates. All methods but "crude" need a map from uniforms,
        which SciPy's marginals, lists of them and copulas have, or else ``move``.
    threshold : float
    method : str or method object
        "subset" (`Subset`), "cross-entropy" (`CrossEntropy`), "crude", "branching", "two-stage",
        "aldous-vazirani", "fixed-effort", "fixed-successes", or an instance of the matching class.
        "auto" samples a common event directly. For a rare one it uses importance sampling where
        the learnt proposal has small weights, and subset simulation everywhere else.
    n : int, optional
        About this many evaluations of the score, pilots included.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.05.
    move : callable, optional
        ``move(x, u)``: a random neighbour of ``x``, from ``noise_dim`` uniforms ``u``, in any of
        the three model forms. It must be reversible under the law, as is redrawing a coordinate
        chosen at random, or any Metropolis step. It replaces the built-in moves.
    noise_dim : int
        With 1, ``u`` is a number for each point, and otherwise a vector.
    keep_samples : int
        Keep up to this many points of the event in ``details["samples"]``. They are not
        independent, but under ``details["sample_weights"]`` they follow the law given the event.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `stocsim.expectation`. Under a tolerance ``max_n`` defaults to 1e8 evaluations, or
        1e7 with a `stocsim.pointwise` function.

    Returns
    -------
    Estimate
        Unbiased, with an interval from uncorrelated replicates. If no estimate can be made, as
        for an impossible event, the interval is an upper bound and a warning names the cause.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> est = ss.rare.probability(lambda x: x.sum(axis=1), [stats.norm()] * 4, 11.0, rng=1)
    >>> print(f"{est.value:.0e}")
    2e-08
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=DEFAULT_RTOL)
    problem = Static.of(score, law, _checks.real(threshold, "threshold"), move, noise_dim)
    chosen = _choose(method, problem)
    most = min(MAX_KEPT_SAMPLES, MOST_VALUES // problem.width)
    keep = _checks.count(keep_samples, "keep_samples", least=0, most=most)
    caps = Caps.of(goal, max_n, problem.is_slow, DEFAULT_CAPS)
    with Run(
        rng=rng, workers=workers, max_n=caps.total, max_time=max_time, progress=progress,
        checkpoint=checkpoint,
        planned=goal.n,
    ) as run:  # fmt: skip
        solver = _Solver(problem, chosen, run, goal, keep)
        outcome = attempt(solver.name, solver.prepare, run, goal, caps)
        doubts = outcome.doubts + solver.doubts(outcome)
        estimate = dataclasses.replace(outcome.estimate, method=solver.name)
        if solver.survey is not None:
            estimate.details["searched"] = solver.survey.completed
        if keep:
            estimate.details.update(solver.samples(outcome))
        return conclude(estimate, run, goal, converged=outcome.converged, doubts=doubts)


def _choose(method: Any, problem: Static) -> Method | None:
    """None stands for "auto"."""
    if isinstance(method, str) and method == "auto":
        return None
    if isinstance(method, str) and method in _METHODS:
        method = _METHODS[method]()
    if not isinstance(method, _KINDS):
        raise ValueError(
            f"method must be one of 'auto', {', '.join(map(repr, _METHODS))}, or an object of the "
            f"matching class such as ss.rare.Subset(...); got {method!r}"
        )
    if isinstance(method, CrossEntropy) and problem.from_normals is None:
        raise TypeError("method 'cross-entropy' needs a law with a map from uniforms, and no move")
    if not isinstance(method, Crude):
        problem.check_moves(f"method {method._name!r}")
    levels = getattr(method, "levels", None)
    if isinstance(levels, np.ndarray) and np.any(levels >= problem.threshold):
        raise ValueError(f"levels must lie below threshold={problem.threshold:g}, got {levels}")
    return method


class _Solver:
    """The learning phases of one call, and what they saw."""

    def __init__(
        self, problem: Static, method: Method | None, run: Run, goal: Goal, keep: int
    ) -> None:
        self.problem, self.method, self.run, self.goal, self.keep = problem, method, run, goal, keep
        self.name = method._name if method else "auto"
        self.is_stuck = method is None and not problem.can_move
        self.ascent: Ascent | None = None
        self.survey: Survey | None = None
        self.trial: Trial | None = None

    def prepare(self) -> Scheme:
        problem, method, run, goal = self.problem, self.method, self.run, self.goal
        is_poor = method is None and (goal.n or math.inf) < _TOO_LITTLE
        if isinstance(method, Crude) or self.is_stuck or is_poor:
            return self._crude()
        ascent = self.ascent = climb(problem, run, goal)
        adapts = method is None or isinstance(method, CrossEntropy)
        if not ascent.obstacle and ascent.rarity < (_COMMON if method is None else 2):
            if adapts or getattr(method, "levels", None) is None:
                return self._crude()
        elif problem.from_normals is not None and ascent.obstacle != "allowance":
            self._look_around(ascent, adapts)

        trial = self.trial
        usable = trial is not None and trial.effective >= FEWEST_EFFECTIVE
        if trial and len(trial.states) and adapts and (ascent.obstacle or method is not None):
            self.name = CrossEntropy._name
            return importance_scheme(problem, trial, run, goal, self.keep)
        if ascent.obstacle and self.survey and self.survey.found:
            raise GaveUp(
                f"the levels stop at a score of {ascent.marks[-1]:.6g}, yet the event is possible: "
                "use method='auto', or a score that grows steadily toward the event"
            )
        if ascent.obstacle:
            raise ascent.failure(problem, goal)
        if isinstance(method, CrossEntropy):
            raise GaveUp("no draw from the proposal fell in the event: use method='subset'")
        if not adapts and not goal.n and self._elsewhere() > 30 * elementary.exp(-ascent.rarity):
            raise GaveUp(self._overlooked())  # no tolerance could be met
        if isinstance(method, Staged):
            return staged_scheme(method, problem, ascent, run, goal)

        chains = (method if isinstance(method, Subset) else Subset())._chains(problem, ascent)
        if method is None and trial and usable:
            overlooked = elementary.log(trial.estimate().value) > 1.5 - ascent.rarity
            if overlooked or 3 * trial.variance < chains.cost * chains.variance:
                self.name = "cross-entropy + subset"
                return backed_scheme(chains, trial, run, goal, self.keep)
        self.name = Subset._name
        return chains.scheme(run, goal, self.keep)

    def _crude(self) -> Scheme:
        self.name = Crude._name
        plain = dataclasses.replace(self.problem, from_normals=None)
        self.problem = plain
        scheme = Chains.crude(plain).scheme(self.run, self.goal, self.keep)
        small = min(1024, scheme.largest)
        first = min(scheme.first, 32) if plain.is_slow else scheme.first
        return dataclasses.replace(scheme, first=first, small=max(first, small), details={})

    def _look_around(self, ascent: Ascent, adapts: bool) -> None:
        """Search for other regions. The methods that follow levels use the result as a check."""
        problem, run, n = self.problem, self.run, self.goal.n or math.inf
        if adapts:
            found = self.survey = survey(problem, ascent, run, n / 4)
            most = (self.method or CrossEntropy()).components  # type: ignore[attr-defined]
            if found.groups:
                self.trial = learn(problem, found, run, n / 6, most)
        else:
            self.survey, self.trial = cross_check(problem, ascent, run, n)

    def _elsewhere(self) -> float:
        return self.survey.lower_limit(self.trial) if self.survey else 0.0

    def _overlooked(self) -> str:
        remedy = "" if self.method is None else "method='auto', or "
        return (
            "a search found a part of the event that the levels lead away from, which puts the "
            f"chance at {self._elsewhere():.2g} or more, above what they give; use {remedy}a score "
            "that grows steadily toward every failure region"
        )

    def doubts(self, outcome: Outcome) -> list[str]:
        doubts = self.ascent.doubts(self.problem) if self.ascent else []
        if self.is_stuck and (outcome.doubts or not outcome.converged):
            doubts.append(
                "law has no map from uniforms (icdf), so only crude sampling was possible; give "
                "move=, a reversible move that preserves it"
            )
        if self.survey is None or outcome.tally is None:
            return doubts
        if self._elsewhere() > outcome.estimate.interval(0.99)[1]:
            doubts.append(self._overlooked())
        elif self.name == CrossEntropy._name and not self.survey.exhausted:
            doubts.append(
                "every search found another failure region, so the proposal may still miss some "
                "and the estimate be too low; spend more work, or use method='subset'"
            )
        return doubts

    def samples(self, outcome: Outcome) -> dict[str, Any]:
        catch: Any = outcome.tally
        if catch is not None and not isinstance(catch, Catch) and self.ascent:
            # The process engine keeps no states, so these come from further subset trees.
            chains, end = Subset()._chains(self.problem, self.ascent), 1.25 * self.run.work
            scheme = chains.scheme(self.run, Goal(None, 0.5, 0, 0.95), self.keep)
            sizes = itertools.repeat(scheme.first)
            catch = self.run.fold(scheme.task, sizes, until=lambda _: self.run.work > end)
        states, weights = np.empty((0, self.problem.width)), np.empty(0)
        if catch is not None:
            states, weights = catch.failures.states, catch.failures.weights
        points = np.array(self.problem.points(states))
        return {"samples": points, "sample_weights": weights / (weights.sum() or 1)}
