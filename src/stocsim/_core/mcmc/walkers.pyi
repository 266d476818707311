from collections.abc import Iterable

from stocsim._core.callback import Callback
from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.generator import Generator

class Walkers:
    dim: int
    chains: int
    rungs: int
    lanes: int
    points: Floats
    def __init__(self, points: Floats, coldness: Floats, rng: Generator, watch: Watch) -> None: ...
    def advance(
        self, move: Move, iterations: int, out: Floats, notes: Floats, density: Density | None
    ) -> None: ...

class Density:
    def __init__(self, walkers: Walkers, callback: Callback) -> None: ...

class Move:
    calls: int
    accepted: Floats
    def lessons(self) -> dict[str, Floats]: ...
    def counts(self) -> dict[str, float]: ...

class Composite(Move):
    def __init__(
        self,
        walkers: Walkers,
        moves: Iterable[Move],
        cumulative: Floats | None = ...,
        picks: int = ...,
    ) -> None: ...

class Exchange(Move):
    def __init__(
        self, walkers: Walkers, inner: Move, density: Density, iteration: int, held: Floats
    ) -> None: ...
