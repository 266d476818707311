"""`Survey`: a process's modes, and the routes between them and to the target."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._long_run._features import Features
from stocsim.rare._long_run._ladders import Ladder
from stocsim.rare._long_run._settling import Settled, ranks_of

TARGET = -1  # as the end of a route
_DETOUR = 8.0  # a route is kept if its rarity is within this of the best to the same place
_GRID_POINTS = 160
_PASSING = 30.0  # the rarity given to states on the way from the start


@tagged("long-run survey")
@dataclass
class Survey:
    """What was found. Times are in steps.

    Attributes
    ----------
    lag
        After which a path has forgotten where in its mode it was.
    modes
        A typical state of each, beginning with the one that the start leads to.
    links
        ``links[i, j]``: whether a route leads from mode i to mode j or, in the last column, to
        the target.
    states, rarities
        A sample of the modes and routes, with minus the log of a rough weight for each state.
    depth
        The same figure for the rarest route that is needed.
    beads, grid
        Points along the routes and, in a few dimensions, all over what is not rarer than they
        are, since ladders can miss the best route. Each is a column of features.
    stride, climb
        The time in which a path on a route may well get e times rarer, and that of a whole route.
    mean_time
        A rough figure if settled paths were absorbed unaided, 0 if they were before they could
        settle, and otherwise infinite.
    unmet
        The time for which no path from the start met the target.
    trouble
        "unsettled" if the paths from the start never settle, "wanders" if some coordinates do
        not, "escapes" if paths run off for good, "fails" if the model raises an error on the
        way, "many" if there are more modes than were followed, or "hurried" if the work ran
        out on the way to the target.
    has_inertia
        Whether the first guide moves smoothly, as a position does, and so says little alone.
    """

    features: Features
    lag: int
    modes: Floats
    links: Any
    states: Floats
    rarities: Floats
    depth: float
    beads: Floats
    grid: Floats
    stride: int
    climb: int
    mean_time: float
    unmet: int
    trouble: str = ""
    has_inertia: bool = False

    @property
    def meets_target(self) -> bool:
        return bool(self.links[:, -1].any())

    @property
    def memory(self) -> int:
        """For how long an ensemble remembers its past. In one dimension the cells leave nothing
        hidden, but otherwise what they do hide is carried along the routes."""
        return max(self.lag, self.climb * (self.modes.shape[1] > 1))

    def dead_ends(self, end: int) -> Ints:
        """The modes from which no route was found to this one or, for -1, to the target."""
        graph = np.r_[self.links, np.zeros((1, len(self.modes) + 1))]
        steps = csgraph.shortest_path(np.ascontiguousarray(graph.T), indices=end % len(graph))
        return np.flatnonzero(np.isinf(steps[:-1]))


@dataclass
class Mode:
    """``cloud`` is a sample of it, and ``ladders`` are the latest that climbed out of it."""

    cloud: Floats
    lag: int
    is_settled: bool
    ladders: list[Ladder] = field(default_factory=list)
    effort: int = 0  # how many times it has been climbed out of
    routes: list[tuple[int, Ladder, int]] = field(default_factory=list)  # end, ladder, last rung


def summarise(
    modes: list[Mode],
    first: Settled,
    features: Features,
    measure: Callable[[Floats], Floats],
    absorbs: bool,
) -> Survey:
    """``first`` is how the paths from the start settled, and ``measure`` gives the features."""
    links = np.zeros((len(modes), len(modes) + 1), bool)
    links[0, TARGET] = first.hits > 0
    samples = [(mode.cloud, 0.0) for mode in modes]
    beads = [np.median(measure(mode.cloud), axis=1) for mode in modes]
    times, depth, climb = [], 0.0, 0.0
    for k, mode in enumerate(modes):
        for end, ladder, last in mode.routes:
            best = min(x.rarities[rung] for to, x, rung in mode.routes if to == end)
            if ladder.rarities[last] > best + _DETOUR:
                continue
            steps = slice(1, last + 1)
            links[k, end], depth = True, max(depth, best)
            samples += zip(ladder.rungs[steps], ladder.rarities[steps], strict=True)
            times += ladder.times[steps]
            climb = max(climb, sum(ladder.times[steps]))
            points = [measure(rung).mean(axis=1) for rung in ladder.rungs[steps]]
            beads += _strung([beads[k], *points, *[beads[end]] * (end != TARGET)])
    if absorbs:
        samples += [(states, _PASSING) for states in first.descent]
        beads += _strung([measure(states).mean(axis=1) for states in first.descent])
    grids = [np.empty((len(beads[0]), 0))]
    # In more dimensions a grid is too coarse to follow a route that runs across it.
    is_whole = bool((first.cloud == first.cloud.round()).all())
    for mode in modes if 1 < len(features.centre) <= 2 + is_whole else ():
        grids.append(_grid(mode, features, len(beads[0]), depth, _GRID_POINTS // len(modes)))
        for ladder in mode.ladders:
            rungs = zip(ladder.rungs[1:], ladder.rarities[1:], strict=True)
            samples += [(states, rarity) for states, rarity in rungs if rarity <= depth]
    lag = max(mode.lag for mode in modes)
    ranks = [ranks_of(measure(mode.cloud)[: features.radius]) for mode in modes]
    middles = [np.abs(rank - rank.shape[1]).sum(axis=0).argmin() for rank in ranks]
    return Survey(
        features=features,
        lag=lag,
        modes=np.array([mode.cloud[k] for mode, k in zip(modes, middles, strict=True)]),
        links=links,
        states=np.concatenate([states for states, _ in samples]),
        rarities=np.concatenate([np.full(len(states), rarity) for states, rarity in samples]),
        depth=depth,
        beads=np.array(beads).T.copy(),
        grid=np.concatenate(grids, axis=1),
        stride=max(round(float(np.quantile(times or [lag / 4], 0.4)) / 6), 1),
        climb=round(climb),
        mean_time=first.mean_time,
        unmet=first.unmet,
    )


def _strung(points: list[Floats]) -> list[Floats]:
    """With two more between each and the next."""
    pairs = itertools.pairwise(points)
    return points[:1] + [a + (b - a) * share for a, b in pairs for share in (1 / 3, 2 / 3, 1)]


def _grid(mode: Mode, features: Features, size: int, depth: float, most: int) -> Floats:
    """The product of the rungs along the coordinates, thinned as far as need be."""
    spacing = 1
    while mode.ladders:
        points, rarities = np.zeros((size, 1)), np.zeros(1)
        for place in range(features.guides, features.guides + len(features.coordinates)):
            marks = {
                x.sign * height: rarity
                for x in mode.ladders
                if x.feature == place
                for height, rarity in zip(x.heights[::spacing], x.rarities[::spacing], strict=True)
            }
            rarities = (rarities[:, None] + list(marks.values())).ravel()
            points = np.repeat(points, len(marks), axis=1)
            points[place] = np.resize(list(marks), len(rarities))
            points, rarities = points[:, rarities <= depth], rarities[rarities <= depth]
        if len(rarities) <= most:
            return points
        spacing += 1
    return np.empty((size, 0))
