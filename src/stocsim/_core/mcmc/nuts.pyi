from stocsim._core.callback import Callback
from stocsim._core.mcmc.chart import Chart
from stocsim._core.mcmc.walkers import Density, Move, Walkers
from stocsim._typing import Floats, Ints

class NotFinite(ValueError): ...

class NutsMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        gradient: Callback,
        chart: Chart | None,
        factor: Floats,
        steps: Floats,
        max_depth: int,
        aim: float,
        scatter_rows: int,
    ) -> None: ...
