"""`probability`."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats, RngLike
from stocsim.distributions._base import LawLike
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._method import Method
from stocsim.rare._replicates import DEFAULT_RTOL
from stocsim.rare._static._cut_sets import CutSetsLike
from stocsim.rare._static._driver import caps_of, choose, resumption_of, solve
from stocsim.rare._static._problem import MOST_VALUES, StaticProblem
from stocsim.rare._static._risk._curve import METHODS, Curve
from stocsim.rare._static._risk._failed_calls import OnError
from stocsim.rare._static._risk._figure import read_targets
from stocsim.rare._static._risk._on_error import Failures, raised_by
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

MAX_KEPT_SAMPLES = 100_000


def probability(
    score: Function,
    law: LawLike,
    threshold: ArrayLike,
    method: str | Method = "auto",
    *,
    tail: Literal["upper", "lower"] = "upper",
    cut_sets: CutSetsLike = None,
    on_error: OnError = None,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    move: Function | None = None,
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
        A number for each point, in any of the three model forms. With ``cut_sets``, a vector
        of margins. Ties and plateaus are allowed.
    law : law
        Of X, with at most 5,000 coordinates. All methods but "crude" need a map from uniforms,
        which SciPy's marginals, lists of them and copulas have, or else ``move``. Under a dict
        of laws and constants, ``score`` takes them as keyword arguments.
    threshold : float or list of floats
        A list gives a curve from one run, with an interval for each threshold. Its methods are
        "auto", "subset", "cross-entropy" and "crude", and the tolerance applies at each.
    method : str or method object
        "surrogate" (`Surrogate`), "line-sampling" (`LineSampling`), "design-points"
        (`DesignPointSampling`), "subset" (`Subset`), "cross-entropy" (`CrossEntropy`), "crude",
        "branching", "two-stage", "aldous-vazirani", "fixed-effort", "fixed-successes", or an
        instance of the matching class. "auto" samples a common event directly. For a rare one it
        learns a surrogate, with ``cut_sets`` or up to 20,000 calls. Otherwise it uses importance
        sampling where the learnt proposal has small weights, and subset simulation elsewhere.
    tail : "upper" or "lower"
        With "lower" the event is ``score(X) <= threshold``, as for a limit state ``g <= 0``.
    cut_sets : "series", "parallel" or lists of positions, optional
        The system fails when every margin of some cut set reaches the threshold.
        ``details["cut_set_shares"]`` has the share of each in the probability.
    on_error : "fail", "safe", "bound" or "raise", optional
        What a NaN or an exception from ``score`` means. Under "bound" it is unknown: the value
        takes it as safe, and the interval covers both readings. By default it is bounded likewise
        if such calls are under 1% as likely as the event, and otherwise raised.
    n : int, optional
        At most this many evaluations of the score, pilots included.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.05.
    move : callable, optional
        ``move(x, u)``: a random neighbour of ``x``, from ``noise_dim`` uniforms ``u``, in any of
        the three model forms. It must be reversible under the law, as is redrawing a coordinate
        chosen at random, or any Metropolis step. It replaces the built-in moves. Under a dict it
        takes the inputs and ``u`` by name, and returns a dict of those that it changes.
    noise_dim : int
        With 1, ``u`` is a number for each point, and otherwise a vector.
    keep_samples : int
        Keep up to this many points of the event in ``details["samples"]``. They are not
        independent, but under ``details["sample_weights"]`` they follow the law given the event.
        Under a dict they are a dict of arrays.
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
    thresholds = read_targets(threshold, "threshold")
    is_lower = isinstance(tail, str) and tail == "lower"
    problem = StaticProblem.of(
        score, law, float(thresholds.min() if is_lower else thresholds.max()), move, noise_dim,
        tail=tail, cut_sets=cut_sets, on_error=on_error,
    )  # fmt: skip
    chosen = choose(method, problem)
    most = min(MAX_KEPT_SAMPLES, MOST_VALUES // problem.width)
    keep = _checks.count(keep_samples, "keep_samples", least=0, most=most)
    caps = caps_of(problem, goal, max_n)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)

    if np.iterable(threshold):
        if not (isinstance(method, str) and method in METHODS):
            raise ValueError(
                f"for several thresholds, method must be one of {', '.join(map(repr, METHODS))}; "
                f"got {method!r}"
            )
        if keep:
            raise ValueError("keep_samples needs a single threshold")
        return _curve(problem, thresholds, method, goal, options, caps.total)

    def drive(run: Run, goal: Goal) -> Estimate:
        failures = Failures(problem, run, goal)
        with failures.reserving(goal) as own:
            found = solve(problem, chosen, run, own, caps, keep, failures.after_pilots)
        estimate = found.estimate
        draws = estimate.details.get("replicates", 0) if estimate.method == "crude" else 0
        estimate = raised_by(estimate, failures.settle(estimate.value, draws=draws))
        doubts = found.doubts + failures.doubts
        return conclude(
            failures.reported(estimate), run, goal, converged=found.converged, doubts=doubts
        )

    resumption = resumption_of(problem, chosen, goal)
    return run_estimator(drive, goal, options, resumption, cap=caps.total, has_extras=keep > 0)


def _curve(
    problem: StaticProblem,
    thresholds: Floats,
    method: str,
    goal: Goal,
    options: RunOptions,
    cap: int,
) -> Estimate:
    def drive(run: Run, goal: Goal) -> Estimate:
        failures = Failures(problem, run, goal)
        found = Curve(problem, thresholds, run, goal).solve(failures, method)
        estimate, doubts = failures.reported(found.estimate), found.doubts + failures.doubts
        return conclude(estimate, run, goal, converged=found.converged, doubts=doubts)

    resumption = Resumption(
        kind="probability",
        describe=lambda: problem.describe() | {"threshold": thresholds},
        salvage=lambda phases: None,
    )
    return run_estimator(drive, goal, options, resumption, cap=cap)
