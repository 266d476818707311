import numpy as np
from numpy.typing import NDArray

from stocsim._typing import Floats

def follow_panels(
    chance: Floats, upper: bool, first: NDArray[np.int32], rows: Floats, out: Floats
) -> int: ...
def follow_steps(u: Floats, cuts: Floats, guide: NDArray[np.int32], out: Floats) -> int: ...
