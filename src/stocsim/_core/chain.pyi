import numpy as np
from numpy.typing import NDArray

from stocsim._core.stepper import Stepper
from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator

def alias_tables(
    starts: Ints, columns: Ints, probabilities: Floats
) -> tuple[Floats, NDArray[np.uint32]]: ...

class ChainStepper(Stepper):
    def __init__(
        self,
        starts: Ints,
        thresholds: Floats,
        states: NDArray[np.uint32],
        capacity: int,
        rng: Generator,
        watch: Watch,
    ) -> None: ...
