"""What the diffusions share: exact results in one dimension."""

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.processes._base import Process
from stocsim.processes._diffusions._scale_function import ScaleFunction


class DiffusionBase(Process):
    """A process with continuous paths, which is stepped on a grid of times."""

    _dt: float

    @property
    def dt(self) -> float:
        """The time step."""
        return self._dt

    def exact_hitting_probability(self, target: float, floor: float) -> float:
        """The chance of reaching ``target`` before ``floor``, from the scale function.

        For one dimension. It is found by quadrature, to about eight digits, and ignores ``dt``.
        """
        scale = self._scale_function(target, floor)
        return scale.probability() if scale else float(np.ravel(self.x0)[0] >= target)

    def mean_exit_time(self, target: float, floor: float) -> float:
        """The exact mean time to reach ``target`` or ``floor``. For one dimension."""
        scale = self._scale_function(target, floor)
        return scale.mean_exit_time() if scale else 0.0

    def equal_probability_levels(self, target: float, floor: float, count: int) -> Floats:
        """``count`` levels below ``target``, each as likely to be reached from the one before.

        So is the first from ``x0``, and the target from the last. For one dimension.
        """
        count = _checks.count(count, "count", least=0, most=10**6)
        if (scale := self._scale_function(target, floor)) is None:
            raise ValueError(f"x0={self.x0} must lie between floor and target")
        return scale.levels(count)

    def _scale_function(self, target: float, floor: float) -> ScaleFunction | None:
        """None if the start is not strictly between the barriers."""
        if (dim := np.size(self.x0)) > 1:
            raise ValueError(f"exact results need one dimension, and x0 has {dim}")
        target, floor = _checks.real(target, "target"), _checks.real(floor, "floor")
        if floor >= target:
            raise ValueError(f"floor must be below target, got {floor} and {target}")
        start = float(np.ravel(self.x0)[0])
        inside = floor < start < target
        self._check_barriers(target, floor)
        return ScaleFunction(self._drift_and_variance, floor, start, target) if inside else None

    def _check_barriers(self, target: float, floor: float) -> None:
        """Refuse a problem that the scale function does not solve."""
        return None

    def _drift_and_variance(self, x: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError
