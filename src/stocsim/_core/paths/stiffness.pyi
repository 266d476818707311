from stocsim._core.paths.coefficients import Coefficient, Sigma

class Stiffness:
    def __init__(
        self, drift: Coefficient, sigma: Sigma, stages: int, duration: float, capacity: int
    ) -> None: ...
