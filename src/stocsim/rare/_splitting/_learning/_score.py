"""The learnt score, and the inputs that it is a function of."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim._core.callback import Callback
from stocsim._core.linalg import product
from stocsim._core.splitting.regression import inner, whitener
from stocsim._core.splitting.scores import RadialScore
from stocsim._core.watch import Watch
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._splitting._pilot import Importance
from stocsim.rare._splitting._problem import SCORE, HittingProblem
from stocsim.rare._splitting._regions import Region
from stocsim.runtime._models import Model
from stocsim.runtime._roles import Role

_MOST_COORDINATES = 100  # of a state that is learnt from; of a longer one only the hints are
_FEW_COORDINATES = 3  # so few that the shape of the target is learnt without its distance
_COLLINEAR = 1e-11  # the share of its variance that an input must have to itself


@tagged("radial function")
@dataclass
class RadialFunction:
    """The tables of a `RadialScore`."""

    centre: Floats
    projection: Floats
    terms: Floats
    constant: float

    @classmethod
    def flat(cls, inputs: int, constant: float) -> "RadialFunction":
        return cls(np.zeros(inputs), np.zeros((1, inputs)), np.empty((0, 2)), constant)


@dataclass(frozen=True)
class Direction:
    """A linear hint, which only ever steers sweeps."""

    slopes: Floats

    def bind(self, capacity: int, watch: Watch) -> Any:
        return lambda states: (states * self.slopes).sum(axis=1)


@dataclass(frozen=True)
class Inputs:
    """The state, then ``hints``, and under a horizon the root of the share of it that is left.

    Hints should grow toward the target: they are the user's score, the target's signed
    distance, and directions. All steer the sweeps, but only the first ``fitted`` are worth a call
    at every step.
    """

    dim: int
    hints: tuple[Model | Region | Direction, ...]
    fitted: int

    @classmethod
    def of(cls, problem: HittingProblem) -> "Inputs":
        assert problem.regions is not None
        target, dim = problem.regions.target, problem.dynamics.dim
        scores = (problem.score,) if problem.score else ()
        is_news = not target.is_indicator and not (target.sign and scores)
        hints = (*scores, target) if is_news else scores
        return cls(dim, hints, len(scores) if dim <= _FEW_COORDINATES else len(hints))

    @property
    def coordinates(self) -> int:
        """Of the state, that are learnt from."""
        return self.dim if self.dim <= _MOST_COORDINATES else 0

    def hinted(self, problem: HittingProblem, records: Floats, hints: list[Callback]) -> Floats:
        """A row for each of the coordinates, and for each of the hints once they are bound."""
        states = records[:, :SCORE]
        values = [hint(states.reshape(-1, *problem.dynamics.shape)) for hint in hints]
        return np.vstack([states.T[: self.coordinates], *values])

    def for_fit(self, hinted: Floats, clocks: Floats, horizon: float) -> Floats:
        rows = hinted[: self.coordinates + self.fitted]
        if horizon == math.inf:
            return rows
        return np.vstack([rows, np.sqrt(np.maximum(1 - clocks / horizon, 0))])


@dataclass(frozen=True)
class LearntScore:
    """The log of the chance of the event. With ``importance``, it needs no further pilot.

    One that ``ignores_time`` was learnt under a shorter horizon, and always has all of that left.
    """

    inputs: Inputs
    function: RadialFunction
    importance: Importance | None = None
    ignores_time: bool = False

    def bind(self, capacity: int, watch: Watch, horizon: float) -> Callback:
        inputs, function = self.inputs, self.function
        unused = inputs.dim - inputs.coordinates
        centre = np.r_[np.zeros(unused), function.centre]
        projection = np.hstack([np.zeros((len(function.projection), unused)), function.projection])
        hints = [
            hint.bind(capacity, watch) if projection[:, inputs.dim + k].any() else None
            for k, hint in enumerate(inputs.hints[: inputs.fitted])
        ]
        role = Role("the learnt score", ((inputs.dim + 2,),), (), lowest=-np.inf, highest=np.inf)
        return RadialScore(
            hints, 1e300 if self.ignores_time else horizon, centre,
            np.ascontiguousarray(projection),
            np.ascontiguousarray(function.terms, np.float32), function.constant, role, capacity,
            watch,
        )  # fmt: skip


def whiten(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The points made uncorrelated with unit variance, and the centre and matrix that do it.

    Whatever follows is then free of the units, offsets and correlations of the inputs. An input
    that is constant, or collinear with those before it, gets no row, and a column of zeros.
    """
    gaps = points - points[:, :1]
    centre, spread = points[:, 0] + gaps.mean(axis=1), np.abs(gaps).max(axis=1)
    units = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-300)
    scaled = (points - centre[:, None]) * units[:, None]
    matrix = whitener(inner(scaled) / points.shape[1], _COLLINEAR)
    return product(matrix, scaled), centre, matrix * units
