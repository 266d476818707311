"""`smc`, and its driver."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._identity import Description
from stocsim._typing import Floats, RngLike
from stocsim.distributions._base import LawLike, width_of
from stocsim.distributions._constructions._rejection import target_parts
from stocsim.distributions._describe import describe_law, typical_points
from stocsim.distributions._named import Inputs
from stocsim.estimators._convergence import half_width, meets_tolerance
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.estimators._moments import Moments
from stocsim.mcmc._modes import MOST_COORDINATES
from stocsim.mcmc._named import labels_for
from stocsim.mcmc._posterior import DensityLike, likelihood_model
from stocsim.mcmc._smc._fit import Fit, fit_of
from stocsim.mcmc._smc._particles import Space
from stocsim.mcmc._smc._pilot import Pilot, Plan
from stocsim.mcmc._smc._replicates import Outcomes, Replicates
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._execute import execute
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal, TooLittleWork
from stocsim.runtime._warnings import raise_doubts
from stocsim.runtime._workers import WorkersLike

_DEFAULT_ATOL = 0.1
_DEFAULT_CAP, _DEFAULT_POINTWISE_CAP = 10**8, 10**7
_FEWEST_REPLICATES, _FEWEST_EFFECTIVE = 32, 12
_FEWEST_PARTICLES = 16
_BLOCK_PARTICLES = 1024  # in the replicates that run side by side
_MOST_SKEWNESS = 0.5  # of the evidence, after a fixed n


def smc(
    log_likelihood: DensityLike,
    prior: LawLike | None = None,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    *,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Fit:
    """Sample a posterior and estimate its evidence, by tempered sequential Monte Carlo.

    Particles from the prior are reweighted, resampled and moved while the power of the likelihood
    rises to 1. A pilot chooses the powers and the moves, and searches for separate modes.
    Independent replicates then repeat its plan, and their spread gives every interval.

    Parameters
    ----------
    log_likelihood : callable, Target or Posterior
        Takes points of the prior, in any form of model, and may return ``-inf``. The evidence is
        that of this function, so keep its constant terms to compare models. A
        `stocsim.estimators.Target` or `stocsim.distributions.Posterior` brings its own prior.
    prior : law, or list or dict of laws
        Continuous or discrete, with at most 256 random coordinates. A dict gives the
        log-likelihood keyword arguments.
    n : int, optional
        About how many points to give the likelihood, the pilot's included.
    rtol, atol : float, optional
        Instead of ``n``, the half-width of the interval: relative to the evidence, or for its log,
        which is nearly the same. The default is ``atol=0.1``. At least 32 replicates are run.
    confidence, rng, workers, max_time, checkpoint
        As for `stocsim.expectation`.
    max_n : int, optional
        A cap on those points: by default 1e8, or 1e7 for a `stocsim.pointwise` likelihood.
    progress : bool or callable
        True shows a bar. A callable receives the `Fit` so far.

    Returns
    -------
    Fit

    Warns
    -----
    ReliabilityWarning
        If a few replicates carry the evidence, or at a cap.

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> fit = ss.mcmc.smc(lambda x: -0.5 * (x - 2) ** 2, stats.norm(), rng=1)
    >>> round(fit.estimate().value, 1), round(fit.log_evidence.value, 1)
    (1.0, -1.3)
    """
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    function, own_prior = target_parts(log_likelihood)
    if (own_prior is None) == (prior is None):
        raise TypeError(
            "smc starts from a prior: give one"
            if prior is None
            else "log_likelihood brings its own prior, so leave prior out"
        )
    model, law, inputs = likelihood_model(function, own_prior if prior is None else prior)
    if width_of(law) > MOST_COORDINATES:
        raise ValueError(
            f"prior has {width_of(law):,} random coordinates, and smc takes at most "
            f"{MOST_COORDINATES}; use ss.mcmc.NUTS"
        )
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=math.expm1(_DEFAULT_ATOL))
    goal = dataclasses.replace(goal, rtol=0.0, atol=max(goal.atol, math.log1p(goal.rtol)))
    cap = goal.cap(options.max_n, _DEFAULT_POINTWISE_CAP if model.is_slow else _DEFAULT_CAP)
    driver = _Driver(Space.of(model, law), inputs, goal)
    resumption = Resumption(kind="mcmc.smc", describe=driver.describe, salvage=lambda _: None)
    fit = execute(driver, options, resumption, cap=cap, planned=goal.n)
    raise_doubts(fit.warnings)
    return fit


@dataclass(frozen=True)
class _Driver:
    space: Space
    inputs: Inputs | None
    goal: Goal

    def describe(self) -> Description:
        prior = self.space.prior
        found = {"log_likelihood": self.space.likelihood.probe(lambda: [typical_points(prior)])}
        return (
            found | describe_law(prior, "prior") | (self.inputs.describe() if self.inputs else {})
        )

    def __call__(self, run: Run) -> Fit:
        task = outcomes = None
        if (plan := run.once(Pilot(self.space), 1)) is not None:
            task, sizes = self._schedule(plan, run)
            outcomes = run.fold(
                task,
                sizes,
                until=None if self.goal.n else self._is_enough,
                provisional=lambda so_far: self._fit(run, task, so_far, None),
            )
        if outcomes is not None:
            run.probe("log_likelihood", lambda: [outcomes.draws[0]])
        fit = self._fit(run, task, outcomes, [*self._doubts(run, outcomes), *run.doubts])
        run.progress.report(run.total_work, fit)
        return fit

    def _schedule(self, plan: Plan, run: Run) -> tuple[Replicates, Iterable[int]]:
        """Each stage adds about 0.4 / particles to the variance of a replicate's log evidence."""
        task = Replicates(self.space, plan, 16 * max(8, math.ceil(len(plan.stages) / 4)))
        if self.goal.n is None:
            return task, itertools.repeat(self._side_by_side(task))
        left = self.goal.n - run.work
        size = min(task.size, task.size * left // (task.cost * _FEWEST_REPLICATES))
        task = dataclasses.replace(task, size=max(size, _FEWEST_PARTICLES))
        if (count := left // task.cost) < 4:
            raise TooLittleWork(
                f"n={self.goal.n:_} is too little: the pilot took {run.work:_}, and "
                f"{run.work + _FEWEST_REPLICATES * task.cost:_} would allow enough replicates"
            )
        each = self._side_by_side(task)
        return task, (min(each, count - done) for done in range(0, count, each))

    def _side_by_side(self, task: Replicates) -> int:
        return 1 if self.space.likelihood.is_slow else min(max(_BLOCK_PARTICLES // task.size, 1), 8)

    def _is_enough(self, outcomes: Outcomes) -> bool:
        if len(outcomes.log_evidences) < _FEWEST_REPLICATES:
            return False
        evidence = self._evidence(outcomes)
        is_spread = evidence.details["effective_replicates"] >= 2 * _FEWEST_EFFECTIVE
        return is_spread and meets_tolerance(evidence, self.goal)

    def _evidence(self, outcomes: Outcomes | None) -> Estimate:
        blank = Estimate(
            value=math.nan, stderr=math.inf, n=0, method="smc", confidence=self.goal.confidence,
            details={"effective_replicates": 0.0},
        )  # fmt: skip
        if outcomes is None or (top := max(outcomes.log_evidences)) == -math.inf:
            return blank
        ratios = _relative_evidences(outcomes)
        mean = Moments.of(ratios).estimate(n=0, method="")
        log = top + float(elementary.log(mean.value))
        stderr = max(mean.stderr / mean.value, 1e-15 * max(1, abs(log)))
        skewness = float(error_shape(mean).skewness)
        return with_error_shape(
            blank,
            ErrorShape(max(len(ratios) - 1, 1), skewness),
            value=log,
            stderr=stderr if len(ratios) > 1 else math.inf,
            details={"effective_replicates": float(ratios.sum() ** 2 / (ratios * ratios).sum())},
        )

    def _doubts(self, run: Run, outcomes: Outcomes | None) -> Iterable[str]:
        evidence, more = self._evidence(outcomes), run.limit or "n"
        effective = evidence.details["effective_replicates"]
        if run.limit:
            cap = f"{run.max_time:g} s" if run.limit == "max_time" else f"{run.cap:_}"
            state = "before any replicate was finished, so there is no estimate"
            if effective:
                state = f"with the log evidence known to +-{half_width(evidence):.2g}"
            yield f"stopped at {run.limit}={cap} {state}; raise {run.limit}"
        if outcomes is None:
            return
        if effective < _FEWEST_EFFECTIVE or error_shape(evidence).skewness > _MOST_SKEWNESS:
            yield (
                f"effectively {effective:.1f} of {len(outcomes.log_evidences)} replicates carry "
                f"the evidence, too few to trust any interval; raise {more}"
            )
        if self.space.normals and (beyond := outcomes.farthest > self.space.normals.reach).any():
            labels = self.inputs.held_labels if self.inputs else labels_for(None, self.space.dim)
            yield (
                f"the posterior of {labels[beyond.argmax()]} lies further in the tail of its prior "
                "than can be resolved, so it is cut off there; give a wider prior"
            )

    def _fit(
        self, run: Run, task: Replicates | None, outcomes: Outcomes | None, doubts: list[str] | None
    ) -> Fit:
        """It gets no ``doubts`` while the run lasts."""
        parts, shares = [np.empty((0, *self.space.prior.shape))], np.empty(0)
        if outcomes is not None and max(outcomes.log_evidences) > -math.inf:
            shares = _relative_evidences(outcomes)
            parts = [x for x, share in zip(outcomes.draws, shares, strict=True) if share > 0]
            shares = shares[shares > 0] / shares.sum()
        sizes = np.array([len(x) for x in parts[: len(shares)]], np.int64)
        details = dict(self.inputs.details) if self.inputs else {}
        if task is not None:
            details["powers"] = np.array([stage.power for stage in task.plan.stages])
            details["steps"] = np.array([stage.kept * stage.thin for stage in task.plan.stages])
            details["particles"] = task.size
            details["replicates"] = len(outcomes.log_evidences) if outcomes else 0
            if task.plan.modes.size:
                details["modes"] = self._whole(self.space.seen(task.plan.modes))
        if run.resumed:
            details["resumed"] = run.resumed
        shared: dict[str, Any] = {"n": run.total_work, "converged": doubts == [], "seed": run.seed}
        shared["warnings"] = tuple(doubts or ())
        return fit_of(
            log_evidence=dataclasses.replace(self._evidence(outcomes), **shared),
            draws=self._whole(np.concatenate(parts)),
            weights=np.repeat(shares / sizes, sizes),
            names=tuple(self.inputs.labels) if self.inputs and self.inputs.names else None,
            details=details,
            _firsts=np.cumsum(sizes) - sizes,
            **shared,
        )

    def _whole(self, points: Floats) -> Floats:
        """With the constants of the prior."""
        return self.inputs.whole(points) if self.inputs else points


def _relative_evidences(outcomes: Outcomes) -> Floats:
    return elementary.exp(np.array(outcomes.log_evidences) - max(outcomes.log_evidences))
