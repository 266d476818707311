"""The mergeable summary of independent replicates, and the estimate it gives."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stocsim._core import moments
from stocsim._typing import Floats, Shape
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._interval import ErrorShape


@dataclass
class Moments:
    """Count, mean, centred sums and range of each output; ``shape`` is that of one replicate."""

    table: Floats  # one ss_moments (_core/simd/moments.h) per row
    shape: Shape

    @classmethod
    def of(cls, values: Floats) -> Self:
        """From finite replicates of shape ``(m,)`` or ``(m, k)``."""
        rows = np.ascontiguousarray(np.atleast_2d(values.T), np.float64)
        return cls(moments.tabulate(rows), values.shape[1:])

    def merge(self, later: Self) -> None:
        if later.shape != self.shape:
            raise ValueError(
                f"the model's results changed from shape {self.shape} to {later.shape} "
                "between calls"
            )
        moments.merge(self.table, later.table)

    @property
    def count(self) -> int:
        return int(self.table[0, 0])

    @property
    def lowest(self) -> Any:
        return self._shaped(self.table[:, 5])

    @property
    def highest(self) -> Any:
        return self._shaped(self.table[:, 6])

    def estimate(
        self,
        *,
        scale: float = 1.0,
        limits: tuple[float, float] = (-math.inf, math.inf),
        **fields: Any,
    ) -> Estimate:
        """The mean times ``scale``. ``fields`` are the other attributes of the Estimate."""
        count = self.count
        _, unit, mean, squares, cubes, lowest, highest = self.table.T
        with np.errstate(all="ignore"):
            value = mean * unit * scale
            stderr = np.sqrt(squares / max(count - 1, 1) / count) * unit * abs(scale)
            skewness = np.where(squares > 0, cubes / squares / np.sqrt(squares), 0.0)
        if not np.isfinite(value).all():
            raise OverflowError("the estimate is too large for a float; rescale the model")
        down: Any = 0.0
        up: Any = 0.0
        if (constant := lowest == highest).any():
            # Equal values say nothing of their spread. Zeros and ones are read as an indicator,
            # and any other constant as one that might rarely be 0 or twice as large.
            down = np.abs(lowest) * constant * abs(scale)
            up = np.where(lowest == 1, 0.0, np.abs(lowest) + (lowest == 0)) * constant * abs(scale)
            stderr = np.where(constant & (lowest == 0), abs(scale) / count, stderr)
            down, up = self._shaped(down), self._shaped(up)
        if scale < 0:
            down, up, skewness = up, down, -skewness
        return Estimate(
            value=self._shaped(value),
            stderr=self._shaped(stderr),
            _error_shape=ErrorShape(count - 1, self._shaped(skewness), down, up, *limits),
            **fields,
        )

    def _shaped(self, column: Floats) -> Any:
        return column.copy() if self.shape else float(column[0])
