"""`design_points`, and its result."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stocsim import _checks, _html
from stocsim._core import linalg
from stocsim._formats import Stored
from stocsim._typing import Floats, Ints, RngLike
from stocsim._version import __version__
from stocsim.distributions._base import LawLike
from stocsim.rare._static._cut_sets import CutSetsLike
from stocsim.rare._static._form._descent import STEP, Corner
from stocsim.rare._static._form._first_order import curvature_factor
from stocsim.rare._static._form._multistart import Multistart, SafeSide, Survey
from stocsim.rare._static._probing import Calls, full_search
from stocsim.rare._static._problem import StaticProblem
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._execute import execute
from stocsim.runtime._models import Function
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._warnings import raise_doubts
from stocsim.runtime._workers import WorkersLike

_MOST_CURVED, _MOST_DEPENDENT = 100, 500  # inputs
_TOLERANCE = 1e-3
_SHOWN, _SHOWN_INPUTS = 8, 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignPoints(Stored):
    """The most likely points of each failure region, nearest first. `design_points` makes it.

    Attributes
    ----------
    indices : ndarray
        The distance of each point from the median input, in standard normal space. They are
        negative if the median input fails, and the points are then the nearest safe ones.
    points : ndarray or dict of ndarray
        A row for each point, in the units of the law. Under a dict, an array for each name.
    normal_points : ndarray
        The same in standard normal space, with a column for each random coordinate.
    importance : ndarray or dict of ndarray
        Laid out as ``points``: each input's share of the variance of the linearised score.
    cut_sets : ndarray
        The position of each point's cut set; 0 without ``cut_sets``.
    shares : ndarray
        Of each point, in ``first_order``.
    first_order, second_order : float
        Approximations of the probability, from planes and from paraboloids through the points.
        Their error is not known, and can be a large factor. The second is NaN where it does not
        apply: at a kink or corner, on a surface that bends too sharply, or above 100 inputs.
    n : int
        Calls of the score.
    converged : bool
        False if no point was found, or the search was cut short.
    warnings, seed, version
        As for `stocsim.Estimate`.
    """

    indices: Floats
    points: Floats | dict[str, Floats]
    normal_points: Floats
    importance: Floats | dict[str, Floats]
    cut_sets: Ints
    shares: Floats
    first_order: float
    second_order: float
    n: int
    converged: bool
    warnings: tuple[str, ...]
    seed: int | dict[str, object]
    version: str = __version__

    @property
    def reliability_index(self) -> float:
        """That of the nearest point, or NaN if there is none."""
        return float(self.indices[0]) if len(self) else math.nan

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        lines = [
            f"DesignPoints(reliability_index={self.reliability_index:.4f}, points={len(self)}, "
            f"n={self.n:_}{'' if self.converged else ', converged=False'})"
        ]
        lines += [self._approximations] * bool(len(self))
        for i in range(min(len(self), _SHOWN)):
            lines.append("{}: index {}, share {}, at {}".format(*self._row(i)))
        lines += ["..."] * (len(self) > _SHOWN)
        return "\n  ".join(lines + [f"warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        return _html.table(
            f"Design points: n = {self.n:,}{'' if self.converged else ', not converged'}",
            ["point", "index", "share", "main inputs (importance)"],
            map(self._row, range(len(self))),
            total=len(self),
            notes=[self._approximations] * bool(len(self)),
            warnings=self.warnings,
        )

    @property
    def _approximations(self) -> str:
        second = "none" if math.isnan(self.second_order) else f"{self.second_order:.3g}"
        return (
            f"approximations of the probability, of unknown error: first order "
            f"{self.first_order:.3g}, second order {second}"
        )

    def _row(self, i: int) -> list[str]:
        values, importance = _labelled(self.points, i), _labelled(self.importance, i)
        ranked = sorted(values, key=lambda name: -importance[name])
        ranked = [name for name in ranked if importance[name] >= 5e-4]
        texts = [f"{name}={values[name]:.5g} ({importance[name]:.0%})" for name in ranked]
        texts = texts[:_SHOWN_INPUTS] + ["..."] * (len(texts) > _SHOWN_INPUTS)
        return [str(i), f"{self.indices[i]:.4f}", f"{self.shares[i]:.0%}", ", ".join(texts)]


def _labelled(table: Floats | dict[str, Floats], i: int) -> dict[str, float]:
    return {
        f"{name}[{j}]" if rows.ndim > 1 else name: value
        for name, rows in (table if isinstance(table, dict) else {"x": table}).items()
        for j, value in enumerate(np.ravel(rows[i]).tolist())
    }


def design_points(
    score: Function,
    law: LawLike,
    threshold: float,
    *,
    tail: Literal["upper", "lower"] = "upper",
    cut_sets: CutSetsLike = None,
    on_error: Literal["fail", "safe", "raise"] | None = None,
    starts: int = 4,
    second_order: bool = True,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    checkpoint: CheckpointLike = None,
) -> DesignPoints:
    """The most likely ways for ``score(X)`` to reach ``threshold``, and the inputs that matter.

    Gradients lead from several starts to the nearest points of the event, in standard normal
    space. A search far out then looks for failures that those points do not account for, and
    follows each to its own. For a probability with an interval, use `probability`.

    Parameters
    ----------
    score, law, threshold, tail, cut_sets
        As for `probability`. The score must be smooth near the design points, apart from kinks,
        and the law continuous, with a map from uniforms. Gradients are differences over 0.001
        standard deviations.
    on_error : str, optional
        As for `probability`. By default the search steps around calls that fail, and warns.
    starts : int
        For each cut set, up to 1,000. A step from one costs a call for each input.
    second_order : bool
        Whether to measure the curvatures, at about ``d**2 / 2`` calls a point for ``d`` inputs.
    rng, workers, max_n, max_time, checkpoint
        As for `stocsim.expectation`. The starts and the search are random.

    Returns
    -------
    DesignPoints

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> inputs = {"strength": stats.norm(30, 3), "load": stats.norm(10, 4)}
    >>> found = ss.rare.design_points(lambda strength, load: load - strength, inputs, 0, rng=1)
    >>> print(f"{found.reliability_index:.2f}, {found.importance['load'][0]:.2f}")
    4.00, 0.64
    """
    if isinstance(on_error, str) and on_error == "bound":
        raise ValueError("on_error='bound' needs an interval: use 'fail' or 'safe', or probability")
    problem = StaticProblem.of(
        score, law, _checks.real(threshold, "threshold"), None, 1,
        tail=tail, cut_sets=cut_sets, on_error=on_error,
    )  # fmt: skip
    problem.check_gradients("design_points")
    starts = _checks.count(starts, "starts", most=1000)
    if not isinstance(second_order, bool | np.bool):
        raise TypeError(f"second_order must be True or False, got {second_order!r}")
    is_curved = bool(second_order) and problem.width <= _MOST_CURVED
    options = RunOptions(rng, workers, max_n, max_time, False, checkpoint)
    resumption = Resumption(kind="design_points", describe=problem.describe, salvage=lambda _: None)
    return execute(
        lambda run: _find(problem, starts, is_curved, run), options, resumption, cap=options.cap
    )


@dataclass(frozen=True)
class _Curvatures:
    problem: StaticProblem
    corners: list[Corner]
    origin_fails: bool
    allowance: int

    def __call__(self, block: Block) -> Floats:
        calls = (SafeSide if self.origin_fails else Calls)(self.problem, block, self.allowance)
        return np.array([curvature_factor(calls, corner) for corner in self.corners])


def _find(problem: StaticProblem, starts: int, is_curved: bool, run: Run) -> DesignPoints:
    probes = min(max(full_search(problem.width), 64), 256)
    task = Multistart(problem, run.max_n, starts, probes, _TOLERANCE, is_rough=False)
    survey = run.once(task, 1) or Survey(is_cut_short=True)
    corners, chances = survey.corners, survey.chances
    first = second = math.nan
    shares = np.full(len(corners), 1 / max(len(corners), 1))
    if corners and (first := float(chances.sum())) > 0:
        shares = chances / first
    if corners and is_curved:
        main = np.flatnonzero(shares >= 1e-4)
        bent = _Curvatures(
            problem, [corners[i] for i in main], survey.origin_fails, run.max_n - run.work
        )
        if (factors := run.once(bent, 1)) is not None:
            second = first + float(((factors - 1) * chances[main]).sum())
            second = second if second <= 1 else math.nan
    if survey.origin_fails:
        first, second = 1 - first, 1 - second

    z = np.array([corner.point for corner in corners]).reshape(-1, problem.width)
    points = np.array(problem.points(z))
    importance = np.array([_importance(problem, corner) for corner in corners]).reshape(
        points.shape
    )
    shown: tuple[Any, Any] = points, importance
    if inputs := problem.inputs:
        inert = dataclasses.replace(inputs, fixed=0 * inputs.fixed)
        shown = inputs.present(points), inert.present(importance)
    survey.is_cut_short |= survey.probes < probes and run.max_n - run.work < 3 * probes
    doubts = (*_doubts(problem, survey, run), *run.doubts)
    raise_doubts(doubts)
    return DesignPoints(
        indices=np.array([c.index for c in corners]) * (-1 if survey.origin_fails else 1),
        points=shown[0], normal_points=z, importance=shown[1],
        cut_sets=np.array([c.cut_set for c in corners], np.int64), shares=shares,
        first_order=first, second_order=second, n=run.total_work,
        converged=bool(corners) and not survey.is_cut_short, warnings=doubts, seed=run.seed,
    )  # fmt: skip


def _importance(problem: StaticProblem, corner: Corner) -> Floats:
    """The squares of the gradient in the user's inputs, each scaled by its own local deviation.

    For independent inputs they are the squared direction cosines. For dependent ones those would
    change with the order of the inputs.
    """
    assert problem.from_normals is not None
    direction = corner.normals[0] if len(corner.normals) == 1 else corner.point
    if problem.width <= _MOST_DEPENDENT:
        x = problem.from_normals(corner.point + np.eye(problem.width + 1, problem.width, -1) * STEP)
        moves = x[1:] - x[0]  # of each input (column), with each normal (row)
        if np.count_nonzero(moves) > np.count_nonzero(moves.diagonal()):
            moves /= np.sqrt((moves * moves).sum(axis=0)) + 1e-300
            lower = linalg.cholesky(linalg.product(moves.T, moves) + 1e-9 * np.eye(problem.width))
            assert lower is not None
            pulls = linalg.product(moves.T, direction[:, None])
            direction = linalg.solve_with(lower, pulls)[:, 0]
    return direction * direction / (direction * direction).sum()


def _doubts(problem: StaticProblem, survey: Survey, run: Run) -> list[str]:
    doubts = []
    if run.limit == "max_time":
        doubts.append(f"stopped at max_time={run.max_time:g} s; raise max_time")
    elif survey.is_cut_short and run.max_n - run.work < 3 * problem.width + 768:
        doubts.append(f"max_n={run.cap:_} cut the search short, so points may be missing; raise it")
    elif survey.is_cut_short:
        doubts.append(
            f"the search was still finding points after {len(survey.corners)}, as on a ring of "
            "them, so the approximations are too low; use probability"
        )
    elif survey.strays:
        doubts.append(
            "the search met failures from which gradients lead to no design point, as where the "
            "score is flat, noisy or jumps, so a region may be missing; use probability"
        )
    elif not survey.corners:
        doubts.append("no point of the event was found: check threshold and tail")
    if survey.corners and problem.from_normals is not None:
        beyond = np.abs(survey.corners[0].point) > problem.from_normals.reach
        if beyond.any():
            doubts.append(problem.too_far_out(int(beyond.argmax())))
    if survey.failed_calls and problem.on_error is None:
        doubts.append(
            f"{survey.failed_calls:_} calls of score gave NaN or raised, and were taken as safe; "
            "say what they mean with on_error, or see the first with on_error='raise'"
        )
    return doubts
