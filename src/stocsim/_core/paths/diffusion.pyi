from collections.abc import Callable
from typing import Any

from stocsim._core.paths.bounds import Bounds
from stocsim._core.paths.coefficients import Coefficient, Sigma
from stocsim._core.paths.continuous import ContinuousStepper
from stocsim._core.paths.stiffness import Stiffness
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import Generator

class AutoregressiveStepper(ContinuousStepper):
    def __init__(
        self,
        shift: float,
        factor: float,
        spread: float,
        bridge_variance: float,
        capacity: int,
        rng: Generator,
        watch: Watch,
        is_guarded: bool = False,
    ) -> None: ...

class DiffusionStepper(ContinuousStepper):
    def __init__(
        self,
        drift: Coefficient,
        sigma: Sigma,
        dt: float,
        stages: int,
        capacity: int,
        rng: Generator,
        watch: Watch,
        *,
        domain: Floats | None,
        bounds: Bounds | None,
        stiffness: Stiffness | None,
        most_pieces: int,
        is_guarded: bool,
        make_loop: Callable[[], Any] | None,
    ) -> None: ...
