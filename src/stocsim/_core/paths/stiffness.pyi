from stocsim._core.paths.coefficients import Coefficient, Sigma

class Stiffness:
    def __init__(
        self, drift: Coefficient, sigma: Sigma, heun: bool, duration: float, capacity: int
    ) -> None: ...
