from stocsim._core.paths.coefficients import Coefficient, Sigma
from stocsim._typing import Floats

class Bounds:
    def __init__(self, limits: Floats, drift: Coefficient, sigma: Sigma, capacity: int) -> None: ...
