"""`NUTS`, and how it learns its step size and mass matrix."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._core.callback import Callback
from stocsim._core.mcmc.chart import to_free
from stocsim._core.mcmc.nuts import NutsMove
from stocsim._core.mcmc.walkers import Move
from stocsim._typing import Floats, Ints
from stocsim.mcmc._kernels import _mass_matrix
from stocsim.mcmc._kernels._base import (
    LARGEST_STEP,
    SMALLEST_STEP,
    Arrays,
    Group,
    Stage,
    Update,
    check_density,
    pooled_multipliers,
)
from stocsim.mcmc._kernels._bounds import BoundsLike, no_limits, read_bounds
from stocsim.mcmc._kernels._gradient_check import check_gradient, local_scales
from stocsim.mcmc._kernels._landscape import forgiving, in_free_coordinates, of_block
from stocsim.mcmc._kernels._roles import GradientRole
from stocsim.mcmc._posterior import DensityLike
from stocsim.runtime._models import Function, check_model

_MOST_DENSE = {"auto": 200, "diagonal": 1, "dense": 1024}  # coordinates
_MOST_DEPTH = 20
_RETREATS = 1.0, 0.9, 0.8, 0.7  # of the step, by the divergences in the trial that ends warm-up
# A target this far from normal curves more sharply in places than warm-up has seen, so its step
# is shortened.
_NEARLY_NORMAL, _CAUTION = 0.3, 0.86
_SETTLED = 3.0  # a scale that changes by more than this factor is still being learnt


class NUTS(Update):
    """The No-U-Turn sampler: Hamiltonian Monte Carlo that tunes itself. It needs the gradient.

    Warm-up learns the step size and the mass matrix from all chains together, and then freezes
    them. Divergent trajectories, and those cut at ``max_depth``, raise warnings.

    Parameters
    ----------
    log_density, bounds
        As for `RandomWalk`.
    gradient : callable
        Of ``log_density``, in your own coordinates: ``(m, d)`` to ``(m, d)``, or a function of one
        point in `stocsim.pointwise` or `stocsim.compiled`. Inside `Gibbs` it may return only the
        columns of its block. If it takes inputs by name it returns a dict, or a tuple in their
        order. It is checked against finite differences before the chains start.
    mass : "auto", "diagonal" or "dense"
        A dense matrix undoes correlations. "auto" takes one where they matter, for up to 200
        coordinates; "dense" allows 1024. Either needs more draws in warm-up than coordinates.
    target_acceptance : float
        The mean acceptance statistic that the step size is tuned to. A higher one gives shorter
        steps, and fewer divergences. Steps are shortened further on a target far from normal.
    max_depth : int
        A trajectory has fewer than ``2**max_depth`` steps. At most 20.

    Notes
    -----
    The next state is drawn from the whole trajectory, with multinomial weights. A NaN along a
    trajectory is a divergence. Each step counts once in `Trace.n`.
    """

    _adapt = True

    def __init__(
        self,
        log_density: DensityLike,
        gradient: Function,
        *,
        bounds: BoundsLike = None,
        mass: str = "auto",
        target_acceptance: float = 0.8,
        max_depth: int = 10,
    ) -> None:
        self._log_density = check_density(log_density)
        self._gradient = check_model(gradient, "gradient")
        if not isinstance(mass, str) or mass not in _MOST_DENSE:
            raise ValueError(f"mass must be 'auto', 'diagonal' or 'dense', got {mass!r}")
        self._mass, self._bounds = mass, read_bounds(bounds)
        self._aim = _checks.fraction(target_acceptance, "target_acceptance")
        self._max_depth = _checks.count(max_depth, "max_depth", most=_MOST_DEPTH)

    def _functions(self) -> tuple[Any, ...]:
        return self._log_density, self._gradient

    def _first_tuning(self, k: int, rungs: int) -> Arrays:
        """``factor`` is the Cholesky factor of the inverse mass matrix, or its diagonal.
        ``caution`` multiplies the step once that is tuned."""
        if self._mass == "dense" and k > _MOST_DENSE["dense"]:
            raise ValueError(
                f"mass='dense' allows {_MOST_DENSE['dense']} coordinates, and there are {k:,}"
            )
        factor = np.eye(k) if k <= _MOST_DENSE[self._mass] else np.ones((1, k))
        return {
            "factor": np.tile(factor, (rungs, 1, 1)),
            "step": np.full(rungs, _usual_step(k)),
            "caution": np.ones(rungs),
        }

    def _survey(self, group: Group, block: Ints, tuning: Arrays, labels: Sequence[str]) -> Arrays:
        group.density(self._log_density)  # which checks the start
        state, dim = group.walkers.points[0, 0], group.walkers.dim
        callback = self._bind_gradient(group, len(block))

        def gradient(x: Floats) -> Floats:
            moved = state.copy()
            moved[block] = x
            found = callback(moved[None]).ravel()
            return found[block] if len(found) == dim else found

        limits = no_limits(len(block)) if self._limits is None else self._limits
        heights = of_block(forgiving(self._log_density, dim, group.watch), state, block)
        (centre,) = to_free(state[None, block], limits)
        scales = local_scales(in_free_coordinates(heights, limits), centre)
        names = [labels[j] for j in block]
        check_gradient(heights, gradient, centre, scales, limits, names, group.rng)
        return tuning | {"factor": tuning["factor"] * np.clip(scales, SMALLEST_STEP, LARGEST_STEP)}

    def _bind_gradient(self, group: Group, k: int) -> Callback:
        role = GradientRole("gradient", (group.state,), widths=(group.walkers.dim, k))
        return group.bind(self._gradient, role)

    def _move(self, group: Group, block: Ints, tuning: Arrays, stage: Stage) -> Move:
        factor, depth, rows = tuning["factor"], self._max_depth, 0
        if stage is Stage.COVARIANCE:  # long trajectories are wasted while the masses are poor
            depth, rows = min(depth, 4 + group.iteration // 40), factor.shape[1]
        if _is_diagonal(factor):
            factor = _diagonals(factor)[:, None]
        return NutsMove(
            group.walkers, block, group.density(self._log_density),
            self._bind_gradient(group, len(block)), self._chart(group, block), factor,
            tuning["step"], depth, self._aim if stage in (Stage.COVARIANCE, Stage.AXES) else 0.0,
            rows,
        )  # fmt: skip

    def _retune(self, tuning: Arrays, lessons: Arrays, stage: Stage, chains: int) -> Arrays:
        step = tuning["step"].copy()
        if stage is Stage.SCALE:
            step[0] *= _RETREATS[min(int(lessons["divergences"] - lessons["walls"]), 3)]
            return tuning | {"step": step}
        step = np.clip(step * pooled_multipliers(lessons, chains)[:, 0], 1e-30, 1e30)
        if stage is Stage.AXES:
            return tuning | {"step": step * tuning["caution"]}
        if not (degrees := float(lessons["degrees"])):
            return tuning | {"step": step}
        factors, caution = tuning["factor"].copy(), tuning["caution"].copy()
        # A brief window may have seen little of a wide direction, and a long one most of it.
        floor = 0.5 * min(1.0, degrees / chains / 100) * min(1.0, degrees / chains / 100)
        for rung, (draws, gradients) in enumerate(lessons["scatter"] / degrees):
            if (new := self._fit(draws, gradients, degrees, floor)) is not None:
                factors[rung] = new
                is_normal = _mass_matrix.divergence(new, gradients) < _NEARLY_NORMAL
                caution[rung] = 1 if is_normal else _CAUTION
                usual = _usual_step(new.shape[1])
                step[rung] = min(max(step[rung], usual / 3), 2 * usual)
        return {"factor": factors, "step": step, "caution": caution}

    def _fit(self, draws: Floats, gradients: Floats, degrees: float, floor: float) -> Floats | None:
        scales = _mass_matrix.scales(_diagonals(draws), _diagonals(gradients), floor)
        if not SMALLEST_STEP < scales.min() <= scales.max() < LARGEST_STEP:
            return None
        if len(draws) == 1:
            return scales[None]
        is_optional = self._mass == "auto"
        with np.errstate(all="ignore"):
            dense = _mass_matrix.dense_factor(draws, gradients, degrees, floor, is_optional)
        return np.diag(scales) if dense is None else dense

    def _has_settled(self, before: Arrays, after: Arrays) -> bool:
        old, new = (np.abs(t["factor"][0]).max(axis=int(len(t["factor"][0]) > 1))
                    for t in (before, after))  # fmt: skip
        return bool(np.all((new < _SETTLED * old) & (old < _SETTLED * new)))

    def _spread(self, tuning: Arrays) -> Floats:
        return tuning["factor"][0]  # type: ignore[no-any-return]

    def _describe(self, tuning: Arrays) -> dict[str, Any]:
        factor = tuning["factor"][0]
        inverse = _diagonals(factor) ** 2 if _is_diagonal(factor) else factor @ factor.T
        return {
            "step_size": float(tuning["step"][0]),
            "inverse_mass": inverse,
            "max_depth": self._max_depth,
        }


def _usual_step(k: int) -> float:
    """Somewhat short of the best on a standard normal."""
    return 1 / math.sqrt(math.sqrt(k))


def _diagonals(matrices: Floats) -> Floats:
    """Of square matrices, or of rows that stand for diagonal ones."""
    return matrices[..., 0, :] if matrices.shape[-2] == 1 else matrices.diagonal(0, -2, -1)


def _is_diagonal(matrices: Floats) -> bool:
    return np.count_nonzero(matrices) == np.count_nonzero(_diagonals(matrices))
