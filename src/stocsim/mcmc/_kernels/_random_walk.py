"""`RandomWalk`, and how it learns its steps."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _labels
from stocsim._core import elementary
from stocsim._core.mcmc.linalg import cholesky, product
from stocsim._core.mcmc.moves import WalkMove
from stocsim._core.mcmc.walkers import Move
from stocsim._typing import Floats, Ints
from stocsim.mcmc._kernels._base import (
    LARGEST_STEP,
    LEAST_WARMUP,
    SMALLEST_STEP,
    Arrays,
    Group,
    Stage,
    check_flag,
    per_coordinate,
    pooled_multipliers,
)
from stocsim.mcmc._kernels._bounds import BoundsLike, read_bounds
from stocsim.mcmc._kernels._metropolis import Metropolis
from stocsim.mcmc._posterior import DensityLike
from stocsim.runtime._models import Function

_MOST_CORRELATED = 128  # coordinates; beyond, only their scales are learnt
_MOST_GIVEN = 1024  # coordinates of a covariance that the user gives
# On a standard normal: the best step in one dimension, which is accepted 44% of the time, and
# the best in k dimensions times sqrt(k).
_AXIS_STEP = {"normal": 2.42, "uniform": 3.47}
_FULL_STEP = {"normal": 2.38, "uniform": 2.38 * math.sqrt(3)}
_AXIS_AIM, _FULL_AIM = 0.44, 0.234
_SETTLED = 1.7  # a scale that changes by more than this factor is still being learnt
WALLED = 0.05  # the share of proposals outside the support, from which walls shape the steps
_SWEEPS_PER_DRAW = 8  # near a wall, for one that is effectively independent


class RandomWalk(Metropolis):
    """Random-walk Metropolis that tunes itself.

    Warm-up learns the scale and the covariance of the steps from all chains together. They are
    then frozen, so the draws come from an ordinary, reversible Markov chain.

    Parameters
    ----------
    log_density : callable, Target or Posterior
        The log of the target, up to a constant: ``(m, d)`` to ``(m,)``, or a function of one
        point in `stocsim.pointwise` or `stocsim.compiled`. It is ``-inf`` outside the support.
        A `stocsim.estimators.Target` or `stocsim.distributions.Posterior` brings its prior.
    scale : float or 1-D array_like, optional
        A step is ``scale * (L @ z)``, where ``L @ L.T`` is ``cov``. By default it is 1 if ``cov``
        is given, and otherwise what suits a standard normal target.
    cov : 2-D array_like, optional
        Symmetric and positive definite, of at most 1024 rows; the identity by default.
    steps : "normal" or "uniform"
        The coordinates of ``z`` are standard normal, or uniform on (-1, 1).
    adapt : bool
        If True, ``scale`` and ``cov`` only start the warm-up. Correlations are learnt for up to
        128 coordinates, or if ``cov`` is given; otherwise one scale for each coordinate.
    acceptance : "metropolis", "barker" or callable
        As for `MetropolisHastings`.
    bounds : optional
        A pair ``(lower, upper)`` for each coordinate, with None for an open side; one pair for
        all; or a dict of pairs by name. Steps are then made on a free scale, which is a logarithm
        or a logit, and ``scale`` and ``cov`` refer to that. The Jacobian is allowed for. The
        density, ``x0`` and the draws keep your coordinates, strictly within the bounds.

    References
    ----------
    Roberts, Gelman and Gilks, Annals of Applied Probability 7 (1997).
    Haario, Saksman and Tamminen, Bernoulli 7 (2001).
    """

    _cov: Floats | None = None  # kept if it may have to be reordered

    def __init__(
        self,
        log_density: DensityLike,
        scale: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        *,
        steps: str = "normal",
        adapt: bool = True,
        acceptance: str | Function = "metropolis",
        bounds: BoundsLike = None,
    ) -> None:
        super().__init__(log_density, acceptance)
        self._bounds = read_bounds(bounds)
        if not isinstance(steps, str) or steps not in _AXIS_STEP:
            raise ValueError(f"steps must be 'normal' or 'uniform', got {steps!r}")
        self._steps, self._adapt = steps, check_flag(adapt, "adapt")
        self._scale = None if scale is None else check_lengths(scale, "scale")
        cov = _labels.aligned_square(cov, _labels.labels_of(scale), "cov", "scale", strict=False)
        self._root = None if cov is None else _root_of(cov)
        if order := _labels.labels_of(scale) or _labels.square_labels(cov):
            self._order = order
            self._cov = None if cov is None else _checks.real_array(cov, "cov", max_ndim=2)

    def _reorder(self, places: list[int]) -> None:
        if self._scale is not None and self._scale.shape == (len(places),):
            self._scale = self._scale[places]
        if self._cov is not None and len(self._cov) == len(places):
            self._cov = self._cov[np.ix_(places, places)]
            self._root = _root_of(self._cov)

    def _warmup(self, k: int) -> int:
        # A step is worth about 1/k of an independent draw, and a covariance needs many draws
        # for each coordinate.
        learning = 300 * k + 10 * k * k if k <= _MOST_CORRELATED else 400 * k
        return max(LEAST_WARMUP, learning if self._adapt else 100 * k)

    def _first_tuning(self, k: int, rungs: int) -> Arrays:
        """``factor`` is a guess at the target's Cholesky factor; a step is ``scale`` times it."""
        usual = _FULL_STEP[self._steps] / math.sqrt(k)
        lengths = np.full(k, usual if self._root is None else 1.0)
        if self._scale is not None:
            lengths = per_coordinate(self._scale, k, "scale")
        if self._root is not None:
            if len(self._root) != k:
                raise ValueError(f"cov has {len(self._root)} rows, for {k} coordinate(s)")
            factor = lengths[:, None] * self._root
        else:
            factor = np.diag(lengths) if self._adapt and k <= _MOST_CORRELATED else lengths[None]
        scale = usual if self._adapt else 1.0
        return {"factor": np.tile(factor / scale, (rungs, 1, 1)), "scale": np.full(rungs, scale)}

    def _move(self, group: Group, block: Ints, tuning: Arrays, stage: Stage) -> Move:
        scale, aim = tuning["scale"], 0.0
        by_axis = self._adapt and stage in (Stage.COVARIANCE, Stage.AXES)
        if by_axis:
            scale, aim = np.full_like(scale, _AXIS_STEP[self._steps]), _AXIS_AIM
        elif self._adapt and stage is Stage.SCALE:
            aim = _FULL_AIM + (_AXIS_AIM - _FULL_AIM) / len(block)
        return WalkMove(
            group.walkers, block, *self._judge(group), tuning["factor"], scale,
            self._steps == "uniform", aim, by_axis, self._chart(group, block),
        )  # fmt: skip

    def _retune(self, tuning: Arrays, lessons: Arrays, stage: Stage, chains: int) -> Arrays:
        if not self._adapt:
            return tuning
        multipliers = pooled_multipliers(lessons, chains)
        if stage is Stage.SCALE:
            return tuning | {"scale": tuning["scale"] * multipliers[:, 0]}
        factors = tuning["factor"].copy()
        is_walled = factors.shape[1] > 1 and lessons.get("walls", 0) > WALLED * lessons.get(
            "tried", 0
        )
        for rung, old in enumerate(factors):
            # Each axis now has the length over which the target varies along it.
            stretched = old * (_evened(multipliers[rung], old) if is_walled else multipliers[rung])
            candidates: list[Floats | None] = [stretched]
            if stage is Stage.COVARIANCE:
                scatter, degrees = lessons["scatter"][rung], float(lessons["degrees"])
                blend = _blend(stretched, scatter, degrees)
                if is_walled and blend is not None and _is_usable(blend):
                    blend = _without_chance_correlations(blend, degrees)
                candidates.insert(0, blend)
            factors[rung] = next((new for new in candidates if _is_usable(new)), old)
        return tuning | {"factor": factors}

    def _has_settled(self, before: Arrays, after: Arrays) -> bool:
        if not self._adapt:
            return True
        ratios = _spreads(after["factor"][0]) / _spreads(before["factor"][0])
        return bool(np.all((ratios > 1 / _SETTLED) & (ratios < _SETTLED)))

    def _spread(self, tuning: Arrays) -> Floats:
        return tuning["factor"][0]  # type: ignore[no-any-return]

    def _describe(self, tuning: Arrays) -> dict[str, Any]:
        step = tuning["scale"][0] * tuning["factor"][0]
        return {"scale": step[0]} if len(step) == 1 else {"cov": step @ step.T}


def _blend(factor: Floats, scatter: Floats, degrees: float) -> Floats | None:
    """The factor of the sample covariance, shrunk towards ``factor factor'``.

    Sweeps are correlated, and a covariance from few of them is nearly singular. The old factor
    counts as 10 sweeps for each coordinate.
    """
    rows, k = factor.shape
    prior = 10.0 * (k if rows > 1 else 1)
    with np.errstate(all="ignore"):
        if rows == 1:
            return np.sqrt((scatter + prior * factor * factor) / (degrees + prior))
        return cholesky(scatter / (degrees + prior), factor * math.sqrt(prior / (degrees + prior)))


def _without_chance_correlations(factor: Floats, degrees: float) -> Floats | None:
    """Keeps the correlations only within groups of coordinates that clear ones connect.

    The first column of a full factor moves every coordinate, so it meets far more walls than the
    last. It would be shortened, explore less, and be shortened again.
    """
    cov = product(factor, factor.T)
    deviations = np.sqrt(cov.diagonal())
    # Four standard errors in Fisher's transform of a correlation.
    growth = float(elementary.exp(-8 * math.sqrt(_SWEEPS_PER_DRAW / max(degrees, 1))))
    least = min((1 - growth) / (1 + growth), 0.9)
    groups = _groups(np.abs(cov) > least * np.outer(deviations, deviations))
    return cholesky(cov * (groups[:, None] == groups), np.empty((len(cov), 0)))


def _evened(multipliers: Floats, factor: Floats) -> Floats:
    """Equal within each correlated group, but for differences too large to be due to walls."""
    logs, groups = elementary.log(multipliers), _groups(factor != 0)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = groups == group
        logs[members] -= np.clip(logs[members] - logs[members].mean(), -1, 1)
    return elementary.exp(logs)


def _groups(links: Any) -> Ints:
    """For each coordinate, the lowest one to which a path of links leads."""
    links, groups = links | links.T, np.arange(len(links))
    while ((lower := np.where(links, groups, groups[:, None]).min(axis=1)) != groups).any():
        groups = lower
    return groups


def _spreads(factor: Floats) -> Floats:
    """The scale of each coordinate given the earlier ones, and then roughly on its own."""
    if len(factor) == 1:
        return factor[0]  # type: ignore[no-any-return]
    return np.append(factor.diagonal(), np.abs(factor).max(axis=1))


def _is_usable(factor: Floats | None) -> bool:
    if factor is None:
        return False
    spreads = _spreads(factor)
    return bool(spreads.min() > SMALLEST_STEP and spreads.max() < LARGEST_STEP)


def check_lengths(value: ArrayLike, name: str) -> Floats:
    lengths = _checks.real_array(value, name)
    if (lengths <= 0).any():
        raise ValueError(f"{name} must be positive, got {value!r}")
    if lengths.max() > LARGEST_STEP:
        raise ValueError(f"{name} must be at most {LARGEST_STEP:g}, got {value!r}")
    return lengths


def _root_of(cov: ArrayLike) -> Floats:
    matrix = np.atleast_2d(_checks.real_array(cov, "cov", max_ndim=2))
    if matrix.shape[0] != matrix.shape[1] or len(matrix) > _MOST_GIVEN:
        raise ValueError(
            f"cov must be square, with at most {_MOST_GIVEN} rows; got shape {np.shape(cov)}"
        )
    root = cholesky(matrix, np.empty((len(matrix), 0)))
    spread = np.sqrt(np.abs(matrix.diagonal()))
    if root is None or (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
        raise ValueError("cov must be symmetric and positive definite")
    return root
