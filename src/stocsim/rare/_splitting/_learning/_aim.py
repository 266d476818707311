"""Where the target lies, from asking it about states that are stretched out from typical ones.

Paths that spread blindly in several dimensions can lose one part of the target while they find
another. A plane that touches each part gives them a direction to follow. The target may well
refuse such states, which costs no more than that guide.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stocsim._core.linalg import product
from stocsim._core.splitting.first_passage import segments
from stocsim._typing import Floats
from stocsim.generator import Generator
from stocsim.rare._splitting._learning._score import Direction, Inputs, whiten
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem
from stocsim.runtime._runner import Block

_MOST_PLANES = 4
_FARTHEST = 200  # deviations, at which a region is sought
_CLOUD, _LONGEST = 256, 1024  # paths, and their steps


def entrances(
    cloud: Floats, is_inside: Callable[[Floats], Any], rng: Generator, is_slow: bool
) -> Floats:
    """States at which a normal law like the cloud's would enter the target.

    Rays are stretched until they meet it. Crank-Nicolson moves, with the cloud for noise, then
    slide the points inside it to where it is likeliest.
    """
    centre, is_whole = cloud.mean(axis=0), (cloud == cloud.round()).all(axis=0)
    least = np.where(is_whole & (cloud.min(axis=0) >= 0), 0, -math.inf)  # these are counts

    def holds(points: Floats) -> Any:
        states = centre + points
        with np.errstate(all="ignore"):
            return is_inside(np.maximum(np.where(is_whole, states.round(), states), least))

    offsets = cloud - centre
    rays, found, stretch = np.r_[offsets, -offsets], offsets[:0], 1.0
    try:
        while len(found) < 64 and stretch < _FARTHEST and len(rays):
            inside = holds(stretch * rays)
            found, rays = np.r_[found, stretch * rays[inside]], rays[~inside]
            stretch *= 1.15
        if not len(found):
            return found
        points = found[np.arange(64) * len(found) // 64]
        for step in np.repeat([0.4, 0.25, 0.15], 10 if is_slow else 40).tolist():
            noise = offsets[rng.integers(len(offsets), size=64)]
            moved = math.sqrt(1 - step * step) * points + step * noise
            points = np.where(holds(moved)[:, None], moved, points)
    except Exception:
        return offsets[:0]
    return np.asarray(centre + points)


def planes_through(z: Floats) -> Floats:
    """A row p for each group of whitened entrances, nearest first, with p . z about 1 there."""
    lengths, width = np.sqrt((z * z).sum(axis=1)), z.shape[1]
    planes: list[Floats] = []
    while len(z) and lengths.min() > 1 and len(planes) < _MOST_PLANES:
        k = lengths.argmin()
        alike = (z * z[k]).sum(axis=1) > 0.3 * lengths * lengths[k]
        middle = z[alike].mean(axis=0)
        planes.append(middle / (middle * middle).sum())
        z, lengths = z[~alike], lengths[~alike]
    return np.reshape(planes, (len(planes), width))


def aimed(problem: HittingProblem, block: Block) -> Inputs:
    """The problem's inputs, with a hint for each part of the target if they may need one."""
    inputs = Inputs.of(problem)
    assert problem.regions is not None
    if inputs.coordinates < 2 or len(cloud := _typical_states(problem, block)) < 8:
        return inputs
    region, dynamics = problem.regions.target, problem.dynamics
    test = region.bind(2 * _CLOUD, block.watch)
    found = entrances(
        cloud, lambda states: test(states) >= 0.5 * region.is_indicator, block.rng,
        dynamics.is_slow(region.function.function if region.function else None),
    )  # fmt: skip
    _, centre, matrix = whiten(np.ascontiguousarray(cloud.T))
    if not (len(found) and len(matrix)):
        return inputs
    planes = planes_through(product(matrix, np.ascontiguousarray((found - centre).T)).T)
    if len(planes) <= bool(inputs.hints):
        return inputs
    directions = map(Direction, product(planes, matrix))
    return dataclasses.replace(inputs, hints=(*inputs.hints, *directions))


def _typical_states(problem: HittingProblem, block: Block) -> Floats:
    """Of plain paths, as late as a quarter of them last."""
    stepper = problem.stepper(block)
    records = problem.roots(stepper, block, _CLOUD)
    cloud, lag = records[:, :SCORE], 1
    while lag < _LONGEST and (is_live := problem.goes_on(records)).sum() >= _CLOUD // 4:
        records = segments(
            stepper, records[is_live], problem.floor, problem.target, problem.horizon, lag, math.inf
        )
        lasted = problem.goes_on(records) | (records[:, CLOCK] >= problem.horizon)
        cloud = records[lasted, :SCORE] if lasted.sum() >= _CLOUD // 8 else cloud
        lag *= 2
    return cloud
