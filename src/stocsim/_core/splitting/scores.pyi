from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocsim._core.callback import Callback
from stocsim._core.watch import Watch
from stocsim._typing import Floats

class LevelDistance(Callback):
    def __init__(
        self,
        score: Callback | None,
        level: float,
        sign: float,
        role: Any,
        capacity: int,
        watch: Watch,
    ) -> None: ...

class Indicator(Callback):
    def __init__(self, inner: Callback) -> None: ...

class RadialScore(Callback):
    def __init__(
        self,
        hints: Sequence[Callback | None],
        horizon: float,
        centre: Floats,
        projection: Floats,
        terms: NDArray[np.float32],
        constant: float,
        role: Any,
        capacity: int,
        watch: Watch,
    ) -> None: ...
