"""From the user's arguments to a `HittingProblem`."""

import dataclasses
import math
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._core.watch import Watch
from stocsim.generator import default_rng
from stocsim.processes._dynamics import Dynamics
from stocsim.rare._splitting._problem import SCORE, HittingProblem, start_record
from stocsim.rare._splitting._regions import Region, Regions, is_region, read_region


def pose(
    dynamics: Dynamics,
    target: Any,
    floor: Any,
    score: Any,
    start: Any,
    longest_path: int,
    *,
    on_grid: bool = False,
) -> HittingProblem:
    """The problem without a horizon, on the user's own grid of times."""
    levels = {
        name: _checks.real(value, name, finite=name == "target")
        for name, value in (("target", target), ("floor", floor))
        if not is_region(value) and (value is not None or name == "target")
    }
    if levels.get("floor") == -math.inf:
        floor = None
        del levels["floor"]
    model = dynamics.score(score) if levels or score is not None else None
    law = dynamics.start_law(start)
    if law is None:
        states = dynamics.starts(start, None)
    else:
        states = dynamics.draw_starts(law, 16, default_rng(0))
    problem = HittingProblem(
        dynamics, model, start_record(dynamics, model, states[:1]), levels.get("floor", -math.inf),
        levels.get("target", math.inf), math.inf, longest_path, on_grid, law=law,
    )  # fmt: skip
    if not is_region(target) and not is_region(floor):
        return problem

    def region(value: Any, name: str, sign: float) -> Region:
        if name in levels:
            return Region.beyond(dynamics, model, levels[name], sign)
        return read_region(dynamics, value, name, states)

    regions = Regions(
        region(target, "target", 1), None if floor is None else region(floor, "floor", -1)
    )
    return dataclasses.replace(problem, regions=regions).with_guide(None)


def with_horizon(problem: HittingProblem, horizon: Any) -> HittingProblem:
    """Check that every path ends, and fit the grid of times to the problem."""
    horizon = math.inf if horizon is None else _checks.real(horizon, "horizon", finite=False)
    if horizon < 0:
        raise ValueError(f"horizon must not be negative, got {horizon}")
    floor, begun, target = problem.floor, problem.start[SCORE], problem.target
    if begun >= target and problem.law is None:
        return dataclasses.replace(problem, horizon=horizon)
    if floor >= target:
        raise ValueError(f"floor must be below target, got {floor} and {target}. {_fall(problem)}")
    if floor == -math.inf and horizon == math.inf:
        raise ValueError("give a floor or a horizon: without either, a path need never end")
    is_plain = problem.score is None and problem.regions is None and problem.law is None
    dynamics, steps = problem.dynamics.fitted(horizon, (floor, begun, target) if is_plain else None)
    return dataclasses.replace(problem, dynamics=dynamics, horizon=steps)


def doubts_about_the_start(problem: HittingProblem) -> list[str]:
    """A start in the target gives 1. If it is in the floor too, that is hardly what was meant."""
    if problem.start[SCORE] < problem.target:
        return []
    if problem.regions is None:
        if problem.start[SCORE] > problem.floor:
            return []
        return [
            f"the start, at a score of {problem.start[SCORE]:g}, is both at or above "
            f"target={problem.target:g} and at or below floor={problem.floor:g}, so the answer is "
            f"1. {_fall(problem)}"
        ]
    if (floor := problem.regions.floor) is None:
        return []
    value = floor.bind(1, Watch())(np.reshape(problem.start[:SCORE], (1, *problem.dynamics.shape)))
    if value[0] < (0.5 if floor.is_indicator else 0):
        return []
    return [
        "the start is in both the target and the floor, so the answer is 1. A region is true, or "
        "at least 0, inside; a number as target means score >= target, and as floor score <= floor"
    ]


def _fall(problem: HittingProblem) -> str:
    value = "score(x)" if problem.score else "x" if problem.dynamics.dim == 1 else "x.sum(axis=1)"
    return (
        f"For a fall to {problem.target:g} before a rise to {problem.floor:g}, give regions: "
        f"target=lambda x: {problem.target:g} - {value}, floor=lambda x: {value} - "
        f"{problem.floor:g}"
    ).replace("- -", "+ ")
