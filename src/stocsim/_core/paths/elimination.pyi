from typing import Any

from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints

class Dissection:
    order: Any
    def __init__(self, starts: Ints, neighbours: Any, vertices: Any) -> None: ...

class Elimination:
    is_feasible: bool
    def __init__(
        self, starts: Ints, neighbours: Any, most_entries: float, most_products: float
    ) -> None: ...
    def factor(
        self,
        starts: Ints,
        columns: Any,
        values: Floats,
        exits: Floats,
        rewards: Floats | None,
        least_pivot: float,
        watch: Watch | None = None,
    ) -> int: ...
    def totals(self, rewards: Floats) -> None: ...
    def stationary(self) -> Floats: ...

def tree_products(parents: Ints, ratios: Floats, shifts: Ints) -> tuple[Floats, Ints]: ...
def dense_stationary(flows: Floats) -> Floats: ...
def sweep(starts: Ints, sources: Any, chances: Floats, visits: Floats, least: float) -> None: ...
def heaviest_tree(sources: Any, sinks: Any, order: Ints, visits: Floats) -> tuple[Ints, Floats]: ...
def subtree_surpluses(
    sources: Any, sinks: Any, flows: Floats, order: Any, parents: Any
) -> Floats: ...
