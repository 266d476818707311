from stocsim._core.paths.stepper import Stepper
from stocsim._typing import Floats, Ints

def first_passage(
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
def segments(
    stepper: Stepper,
    starts: Floats,
    floor: float,
    target: float,
    horizon: float,
    lag: float,
    rise: float,
) -> Floats: ...
