"""`Diffusion`."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks, _labels
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Shape
from stocsim.processes._base import read_start
from stocsim.processes._diffusions._base import DiffusionBase
from stocsim.processes._diffusions._bounds import check_within, read_bounds
from stocsim.processes._diffusions._numerical_steps import NumericalSteps, drift_and_variance
from stocsim.processes._dynamics import Dynamics
from stocsim.runtime._models import Function, Model
from stocsim.runtime._roles import Point, Role

Limits: TypeAlias = Sequence[float | None]


class Diffusion(DiffusionBase):
    """The Ito process ``dX = drift(X) dt + sigma(X) dB``, in any dimension.

    Parameters
    ----------
    drift : callable or constant
        A function of the state, in any of the three model forms, with the shape of a state.
        It may be discontinuous.
    sigma : callable or constant
        For each state: a number; a vector, which is a diagonal; or a ``(d, k)`` matrix, for
        ``k`` independent Brownian motions.
    x0 : float or 1-D array_like
        The start. Labelled pandas constants are put in the order of its labels.
    dt : float
        The time step of paths; one that is unstable is made in pieces. Estimates start from it,
        and shorten it until they are those of the continuous process.
    scheme : "heun" or "euler"
        Heun's rule averages the drift at both ends of an Euler step and, in one dimension,
        follows the change of sigma too. For smooth coefficients the bias of its paths is then of
        order ``dt**2``, unless sigma varies in several dimensions. Euler's is of order ``dt``.
    bounds : (low, high), or one such pair for each coordinate, optional
        The limits of the states, with None for no limit. The coefficients need not exist beyond
        them, and decide what a bound does. It reflects where sigma does not vanish. Where it
        does, the drift there makes it absorbing, reflecting or out of reach.
    time_dependent : bool
        Whether functions are called as ``drift(t, x)`` and ``sigma(t, x)``, with a time for each
        state. Paths start at time 0.

    Examples
    --------
    >>> import numpy as np
    >>> import stocsim as ss
    >>> variance = ss.processes.Diffusion(
    ...     lambda v: 2 * (0.04 - v), np.sqrt, x0=0.04, dt=1 / 252, bounds=(0, None)
    ... )
    >>> print(variance.simulate(1000, rng=1).min() >= 0)
    True
    """

    def __init__(
        self,
        drift: Function | ArrayLike,
        sigma: Function | ArrayLike,
        x0: ArrayLike,
        dt: float,
        scheme: Literal["heun", "euler"] = "heun",
        bounds: Limits | Sequence[Limits] | Floats | None = None,
        time_dependent: bool = False,
    ) -> None:
        if not isinstance(time_dependent, bool | np.bool_):
            raise TypeError(f"time_dependent must be True or False, got {time_dependent!r}")
        if scheme not in ("heun", "euler"):
            raise ValueError(f"scheme must be 'heun' or 'euler', got {scheme!r}")
        order = self._labels = _labels.first_labels(x0, drift, sigma)
        against = "x0" if _labels.labels_of(x0) else "drift"
        drift = _labels.aligned(drift, order, "drift", against, strict=False)
        sigma = _labels.aligned(sigma, order, "sigma", against, strict=False)
        self.drift, self.sigma, self.scheme = drift, sigma, scheme
        self.x0 = read_start(x0)
        self._shape, dim = np.shape(self.x0), np.size(self.x0)
        self._dt = _checks.positive(dt, "dt")
        self.bounds = _labels.aligned(bounds, order, "bounds", against, strict=False)
        self.time_dependent, self._bounds = bool(time_dependent), read_bounds(self.bounds, dim)
        check_within(self._bounds, np.asarray(self.x0), "x0")
        self._drift = self._coefficient(drift, "drift", self._shape)
        self._sigma = self._coefficient(sigma, "sigma", None)
        if not isinstance(self._drift, Model):
            if self._drift.shape not in ((), self._shape):
                raise ValueError(f"drift must have shape {self._shape}, got {self._drift.shape}")
            self._drift = np.broadcast_to(self._drift, self._shape)
        self._sigma_shape = self._shape_at_start(self._sigma)
        if self._sigma_shape == (1,) and dim > 1 and callable(sigma):  # a number, as a column
            self._sigma_shape = ()
        if self._sigma_shape[:1] not in ((), (dim,)):
            raise ValueError(
                f"sigma must be a number, a vector of {dim} or a matrix of {dim} "
                f"row(s) at each state, got shape {self._sigma_shape}"
            )
        self._sigma = self._coefficient(sigma, "sigma", self._sigma_shape)

    def _arguments(self) -> tuple[Any, ...]:
        first = self.drift, self.sigma, self.x0, self.dt, self.scheme
        is_plain = self.bounds is None and not self.time_dependent
        return first if is_plain else (*first, self.bounds, self.time_dependent)

    def __repr__(self) -> str:
        more = "" if self.bounds is None else f", bounds={self.bounds!r}"
        more += ", time_dependent=True" * self.time_dependent
        return f"Diffusion({self.drift!r}, {self.sigma!r}, x0={self.x0!r}, dt={self.dt}{more})"

    def _coefficient(self, value: Any, name: str, shape: Shape | None) -> Model | Floats:
        if not callable(value):
            return _checks.real_array(value, name, max_ndim=2)
        inputs = ((), self._shape) if self.time_dependent else (self._shape,)
        kind = _UnboundedRole if self._bounds is None else Role
        return Model(value, kind(name, inputs, shape, max_ndim=2, broadcasts=not self._shape))

    def _shape_at_start(self, coefficient: Model | Floats) -> Shape:
        if not isinstance(coefficient, Model):
            return coefficient.shape
        times = [np.zeros(1)] * self.time_dependent
        return coefficient.bind(1, Watch())(*times, np.array([self.x0])).shape[1:]

    def _check_barriers(self, target: float, floor: float) -> None:
        if self.time_dependent:
            raise ValueError("exact results need a process that is not time_dependent")
        check_within(self._bounds, np.array([floor, target]), "floor and target")

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        return drift_and_variance(self._drift, self._sigma, self._shape, x)

    def _dynamics(self) -> Dynamics:
        return NumericalSteps(
            self.x0, self.dt, self._drift, self._sigma, self._sigma_shape, self.scheme,
            self._bounds, self.time_dependent,
        )  # fmt: skip


class _UnboundedRole(Role):
    """Of a coefficient of a process that was given no bounds."""

    def bad_value(self, result: float | Floats, point: Point) -> ValueError:
        error = super().bad_value(result, point)
        if not np.isnan(result).any():
            return error
        return ValueError(
            f"{error}. If the process should not go there, give Diffusion its bounds, such as "
            "bounds=(0, None), or one such pair for each coordinate"
        )
