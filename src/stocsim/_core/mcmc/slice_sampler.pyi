from stocsim._core.mcmc.chart import Chart
from stocsim._core.mcmc.walkers import Density, Move, Walkers
from stocsim._typing import Floats, Ints

class SliceMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        widths: Floats,
        adapt: bool,
        chart: Chart | None,
    ) -> None: ...
