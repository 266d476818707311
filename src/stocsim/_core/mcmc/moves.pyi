from stocsim._core.callback import Callback
from stocsim._core.mcmc.chart import Chart
from stocsim._core.mcmc.walkers import Density, Move, Walkers
from stocsim._core.variates.sampler import Sampler
from stocsim._typing import Floats, Ints

class Supply:
    def __init__(
        self, walkers: Walkers, sampler: Sampler, size: int, logpdf: Callback | None = ...
    ) -> None: ...

class Draw:
    def __init__(
        self, walkers: Walkers, callback: Callback, noise: Supply | None, k: int
    ) -> None: ...

class ConditionalMove(Move):
    def __init__(self, walkers: Walkers, block: Ints, draw: Draw) -> None: ...

class WalkMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        rule: str | Callback,
        factor: Floats,
        scale: Floats,
        uniform: bool,
        aim: float,
        by_axis: bool,
        chart: Chart | None = ...,
    ) -> None: ...

class IndependentMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        rule: str | Callback,
        supply: Supply,
        logpdf: Callback,
    ) -> None: ...

class HastingsMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        rule: str | Callback,
        draw: Draw,
        log_proposal: Callback | None,
    ) -> None: ...

class JumpMove(Move):
    def __init__(
        self,
        walkers: Walkers,
        block: Ints,
        density: Density,
        chart: Chart | None,
        centres: Floats,
        roots: Floats,
        inverses: Floats,
        volumes: Floats,
    ) -> None: ...
