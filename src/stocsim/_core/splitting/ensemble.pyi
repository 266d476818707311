from stocsim._core.paths.stepper import Stepper
from stocsim._typing import Floats, Ints

def advance(stepper: Stepper, states: Floats, steps: int, target: float) -> tuple[Floats, Ints]: ...
def locate(features: Floats, nodes: Ints, cuts: Floats) -> Ints: ...
def resample(
    states: Floats, weights: Floats, cells: Ints, owners: Ints, counts: Ints, uniforms: Floats
) -> tuple[Floats, Floats, Ints, Ints]: ...
def add_flows(
    tables: Floats,
    owners: Ints,
    cells: Ints,
    arrivals: Ints,
    weights: Floats,
    gains: Floats,
    times: Floats,
) -> None: ...
