from stocsim._core.paths.stepper import Stepper
from stocsim._typing import Floats

class Forest:
    tallies: Floats
    flux: Floats
    launches: Floats
    def __init__(
        self,
        stepper: Stepper,
        floor: float,
        target: float,
        horizon: float,
        longest_path: int,
        starts: Floats,
        roots: int,
        rises: Floats,
        falls: Floats,
        splits: Floats,
        restart: bool,
        warmup: float = -1,
    ) -> None: ...
    def grow(self) -> None: ...

class RememberingForest(Forest):
    def paths(self) -> list[Floats]: ...
