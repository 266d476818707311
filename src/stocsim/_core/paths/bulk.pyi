from stocsim._core.paths.coefficients import Coefficient, Sigma

class BulkSteps:
    def __init__(self, drift: Coefficient, sigma: Sigma, m: int) -> None: ...
