"""What a log density and a gradient must return, and the advice when they do not."""

import math
from dataclasses import dataclass

import numpy as np

from stocsim._core.mcmc.nuts import NotFinite
from stocsim._typing import Floats, Shape
from stocsim.runtime._roles import Point, Role

OUTSIDE_THE_SUPPORT = (
    "If that point is outside the support, as a negative scale is, return -inf there, or give "
    "bounds to RandomWalk, Slice or NUTS, as in bounds=[(None, None), (0, None)]"
)


@dataclass(frozen=True)
class DensityRole(Role):
    advice: str = OUTSIDE_THE_SUPPORT

    def bad_value(self, result: float | Floats, point: Point) -> ValueError:
        message = str(super().bad_value(result, point))
        return NotFinite(f"{message}. {self.advice}" if np.isnan(result).any() else message)


def density_role(dim: int) -> Role:
    return DensityRole("log_density", ((dim,),), (), lowest=-math.inf)


@dataclass(frozen=True)
class GradientRole(Role):
    widths: tuple[int, int] = (1, 1)  # of the state and of the block, either of which will do

    def bad_value(self, result: float | Floats, point: Point) -> ValueError:
        return NotFinite(*super().bad_value(result, point).args)

    def check_shape(self, shape: Shape, expected: Shape | None, point: Point) -> None:
        if len(shape) > 1 or math.prod(shape) not in self.widths:
            wanted = " or ".join(map(str, dict.fromkeys(self.widths)))
            raise ValueError(
                f"{self.call(point)} returned shape {shape} for one point; it must return "
                f"{wanted} value(s), one for each coordinate"
            )
        super().check_shape(shape, expected, point)
