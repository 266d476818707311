"""`expectation` and `integrate`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._core.moments import tabulate_model
from stocsim._typing import RngLike
from stocsim.distributions._adapters import Standard, as_law
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._independent import Product
from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._moments import Moments
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._roles import Role
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal, growing_sizes
from stocsim.runtime._workers import WorkersLike

_DEFAULT_RTOL = 1e-3
_DEFAULT_CAP, _DEFAULT_POINTWISE_CAP = 10**9, 10**7
_FEWEST_POINTS = 256  # before a tolerance may stop a run


def expectation(
    f: Function,
    law: Any,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    design: Any = "iid",
    *,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
) -> Estimate:
    """Estimate ``E[f(X)]``, where ``X`` follows ``law``.

    Parameters
    ----------
    f : callable
        Takes a float64 batch, ``(m,)`` under a scalar law and ``(m, d)`` otherwise, and returns
        ``(m,)`` or ``(m, k)``. Or a function of one point, in `pointwise` or `compiled`.
    law : SciPy distribution, list of laws, or `stocsim.distributions.Law`
        A list stands for independent coordinates.
    n : int, optional
        The number of points. Not together with a tolerance.
    rtol, atol : float, optional
        Stop when each output's interval has half-width at most ``max(atol, rtol * |value|)``.
        Without these or ``n``, ``rtol`` is 1e-3.
    confidence : float
        The level of that interval.
    design : "iid"
        How points are placed.
    rng : None, seed, BitGenerator or Generator
        A Generator or BitGenerator is advanced, so two calls differ.
    workers : int or concurrent.futures.Executor
        A number of threads, or -1 for all cores. It never changes the result.
    max_n : int, optional
        A cap on the points. Under a tolerance it defaults to 1e9, or 1e7 for a `pointwise` model.
    max_time : float, optional
        A cap in seconds. A run that meets a cap returns what it has, with ``converged=False``
        and a `ReliabilityWarning`.
    progress : bool or callable
        True shows a bar (extra ``progress``). A callable receives the running `Estimate`.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> est = ss.expectation(lambda x: x**2, stats.norm(), rtol=0.01, rng=1)
    >>> round(est.value, 1)
    1.0
    """
    return _average(
        f, as_law(law), 1.0, Goal.of(n, rtol, atol, confidence, default_rtol=_DEFAULT_RTOL), design,
        rng=rng, workers=workers, max_n=max_n, max_time=max_time, progress=progress,
    )  # fmt: skip


def integrate(
    f: Function,
    lower: ArrayLike,
    upper: ArrayLike,
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    design: Any = "iid",
    *,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
) -> Estimate:
    """Estimate the integral of ``f`` over a box.

    Parameters
    ----------
    f : callable
        As for `expectation`. Points are numbers if both limits are, and vectors otherwise.
    lower, upper : float or 1-D array_like
        Finite limits, which broadcast. Each reversed pair changes the sign of the result.

    The other parameters are those of `expectation`.

    Examples
    --------
    >>> import stocsim as ss
    >>> est = ss.integrate(lambda x: x[:, 0] * x[:, 1], [0, 0], [1, 2], rtol=0.01, rng=1)
    >>> round(est.value, 1)
    1.0
    """
    law, volume = _box(lower, upper)
    return _average(
        f, law, volume, Goal.of(n, rtol, atol, confidence, default_rtol=_DEFAULT_RTOL), design,
        rng=rng, workers=workers, max_n=max_n, max_time=max_time, progress=progress,
    )  # fmt: skip


def _box(lower: ArrayLike, upper: ArrayLike) -> tuple[BaseLaw, float]:
    """The uniform law on a box, and its signed volume."""
    low, high = _checks.real_array(lower, "lower"), _checks.real_array(upper, "upper")
    if low.size != high.size and 1 not in (low.size, high.size):
        raise ValueError(f"lower and upper differ in length: {low.size} and {high.size}")
    limits = np.broadcast(low, high)
    sides = [Standard("uniform", float(a), float(b) - float(a)) for a, b in limits]
    volume = math.prod(side.scale for side in sides)
    if not math.isfinite(volume) or (volume == 0 and all(side.scale for side in sides)):
        raise ValueError("the volume between lower and upper is outside the range of a float")
    return Product(sides, "lower and upper") if limits.ndim else sides[0], volume


@dataclass(frozen=True)
class _IndependentPoints:
    model: Model
    law: BaseLaw

    def __call__(self, block: Block) -> Moments:
        f = self.model.bind(min(block.size, batch_size(self.law._width)), block.watch)
        table = tabulate_model(f, self.law._sampler, block.rng, block.watch, block.size)
        return Moments(table, f.shape or ())


def _average(
    f: Function,
    law: BaseLaw,
    scale: float,
    goal: Goal,
    design: Any,
    *,
    max_n: float | None,
    **controls: Any,
) -> Estimate:
    if design != "iid":
        raise ValueError(f"design must be 'iid', got {design!r}")
    model = Model(f, Role("f", (law.shape,)))
    cap = goal.cap(max_n, _DEFAULT_POINTWISE_CAP if model.is_slow else _DEFAULT_CAP)

    def assess(total: Moments) -> Estimate:
        return total.estimate(
            scale=scale, n=total.count, method="iid", confidence=goal.confidence, converged=False
        )

    def is_done(total: Moments) -> bool:
        if goal.n is not None:
            return total.count == goal.n
        return total.count >= _FEWEST_POINTS and meets_tolerance(assess(total), goal)

    with Run(max_n=cap, planned=goal.n, **controls) as run:
        total = run.fold(
            _IndependentPoints(model, law),
            growing_sizes(min(goal.n or cap, cap)),
            until=is_done,
            provisional=assess,
            finish_first=True,
        )
        assert total is not None
        doubts = []
        if scale and np.any((total.lowest == 0) & (total.highest == 0)):
            doubts.append(
                f"f{' has an output that' if total.shape else ''} was 0 at all {total.count:_} "
                "points, so the interval is only a bound, valid if f is an indicator; for small "
                "probabilities use ss.rare"
            )
        return conclude(assess(total), run, goal, converged=is_done(total), doubts=doubts)
