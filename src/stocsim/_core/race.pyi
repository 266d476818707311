from stocsim._core.stepper import Stepper
from stocsim._typing import Floats, Ints

def race(
    stepper: Stepper,
    starts: Floats,
    floor: float,
    target: float,
    horizon: float,
    longest_path: int,
    *,
    ladder: bool = False,
    thinned: bool = False,
    timed: bool = False,
) -> tuple[Ints, Floats]: ...
