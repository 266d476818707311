import numpy as np
from numpy.typing import NDArray

from stocsim._core.callback import Callback
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import Generator

MAX_LANES: int

class Region:
    def __init__(self, function: Callback, is_indicator: bool) -> None: ...

class Stepper:
    dim: int
    capacity: int
    random_clock: bool
    reads_clock: bool
    is_unstable: bool
    steps_made: float
    def observe(self, scorer: Callback | None, floor: float, target: float) -> None: ...
    def fence(self, target: Region | None, floor: Region | None, on_grid: bool = False) -> None: ...
    def rated(self, records: Floats) -> Floats: ...
    def move(self, records: Floats, steps: int) -> Floats: ...
    def trace(self, starts: Floats, steps: int, into: Floats | None = None) -> Floats: ...

class RecurrenceStepper(Stepper):
    def __init__(
        self, function: Callback, dim: int, normal: bool, rng: Generator, watch: Watch
    ) -> None: ...

class QueueStepper(Stepper):
    def __init__(
        self,
        cumulative: Floats,
        sources: NDArray[np.intc],
        sinks: NDArray[np.intc],
        dim: int,
        capacity: int,
        rng: Generator,
        watch: Watch,
    ) -> None: ...
