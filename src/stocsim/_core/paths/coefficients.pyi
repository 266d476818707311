from stocsim._core.callback import Callback
from stocsim._typing import Floats, Shape

class Coefficient:
    def __init__(self, source: Callback | Floats, capacity: int) -> None: ...

class Sigma(Coefficient):
    def __init__(
        self, source: Callback | Floats, capacity: int, shape: Shape, dim: int
    ) -> None: ...
