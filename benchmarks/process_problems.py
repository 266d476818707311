"""Exact answers to first-passage problems, for the calibrations and the tests."""

import itertools

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu, spsolve

PIECEWISE_RATES = np.array([0.064, 0.061, 0.071, 0.081, 0.091, 0.101])  # on steps of 0.5


def piecewise_drift(x):
    """Of the modified Ornstein-Uhlenbeck process, at one point."""
    return -PIECEWISE_RATES[min(max(int(2 * x), 0), 5)] * x


def mm1_overflow(load, target):
    """From 1, before 0: the gambler's ruin."""
    return (1 / load - 1) / (load**-target - 1)


def tandem_overflow(arrival, service, target):
    """From (1, 0), the total reaches the target before 0, by a linear solve."""
    states = [s for s in itertools.product(range(target), repeat=2) if 0 < sum(s) < target]
    index = {state: i for i, state in enumerate(states)}
    matrix, overflow = sparse.lil_array((len(states), len(states))), np.zeros(len(states))
    for (a, b), i in index.items():
        moves = {(a + 1, b): arrival, (a - 1, b + 1): service[0], (a, b - 1): service[1]}
        for state, rate in moves.items():
            if min(state) >= 0:
                matrix[i, i] += rate
                overflow[i] += rate * (sum(state) == target)
                if state in index:
                    matrix[i, index[state]] -= rate
    return spsolve(matrix.tocsr(), overflow)[index[1, 0]]


def walk_maximum(target, steps, mesh=0.01):
    """A standard Gaussian walk from 0 reaches the target within so many steps, by quadrature."""
    x = target - mesh * (0.5 + np.arange(int((target + 8 * steps**0.5) / mesh)))
    offsets = mesh * np.arange(-int(9 / mesh), int(9 / mesh) + 1)
    chance = np.zeros_like(x)
    for _ in range(steps - 1):
        chance = special.ndtr(x - target) + np.convolve(chance, _density(offsets) * mesh, "same")
    return special.ndtr(-target) + np.sum(_density(x) * chance) * mesh


def _density(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def committor(sources, sinks, rates, in_target, in_floor):
    """The chance of the target before the floor from each state of a chain, by a sparse solve."""
    size, free = len(in_target), ~(in_target | in_floor)
    moves = sparse.csr_array((rates, (sources, sinks)), shape=(size, size))
    moves = sparse.diags_array(1 / np.maximum(moves.sum(axis=1), 1e-300)) @ moves
    system = sparse.eye_array(free.sum()) - moves[free][:, free]
    chances = in_target * 1.0
    # Without pivoting the factors keep their signs, so tiny chances keep their digits.
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    chances[free] = factors.solve(moves[free] @ chances)
    return chances


def queue_overflow(arrivals, services, routing, start, is_full, room):
    """A Jackson network meets ``is_full`` before it empties. Queue k stays below ``room[k]``."""
    states = np.indices(room).reshape(len(room), -1).T
    units, leaving = np.eye(len(room), dtype=int), 1 - np.sum(routing, axis=1)
    events = [(units[k], rate) for k, rate in enumerate(arrivals)]
    for j, service in enumerate(services):
        events.append((-units[j], service * leaving[j]))
        events += [(units[k] - units[j], service * share) for k, share in enumerate(routing[j])]
    moves = []
    for change, rate in events:
        can = np.flatnonzero(np.all((states + change >= 0) & (states + change < room), axis=1))
        if rate > 0:
            sinks = np.ravel_multi_index((states[can] + change).T, room)
            moves.append((can, sinks, np.full(len(can), rate)))
    chances = committor(
        *np.hstack(moves)[:2].astype(int), np.hstack(moves)[2], is_full(states), ~states.any(axis=1)
    )
    return chances[np.ravel_multi_index(start, room)]


def potential_committor(potential, beta, target, floor, start, box, mesh):
    """For dX = -grad(potential) dt + sqrt(2 / beta) dB in the plane, with signed distances as
    regions and walls at ``box``. Edges that enter a region are cut short, so the error of a mesh
    is of second order; two meshes extrapolate it away."""

    def solve(mesh):
        axes = [
            s + mesh * np.arange((a - s) // mesh, (b - s) // mesh + 1)
            for s, (a, b) in zip(start, box, strict=True)
        ]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        index, points = (
            np.arange(points[..., 0].size).reshape(points.shape[:2]),
            points.reshape(-1, 2),
        )
        low, high = (
            np.r_[index[:-1].ravel(), index[:, :-1].ravel()],
            np.r_[index[1:].ravel(), index[:, 1:].ravel()],
        )
        sources, sinks = np.r_[low, high], np.r_[high, low]
        depth = np.maximum(target(points), floor(points))
        sources, sinks = sources[depth[sources] < 0], sinks[depth[sources] < 0]
        share = np.ones(len(sources))
        cut = depth[sinks] > 0
        share[cut] = depth[sources[cut]] / (depth[sources[cut]] - depth[sinks[cut]])
        middle = points[sources] + share[:, None] / 2 * (points[sinks] - points[sources])
        rates = np.exp(-beta * (potential(middle) - potential(points)[sources])) / share
        chances = committor(sources, sinks, rates, target(points) >= 0, floor(points) >= 0)
        return chances[np.argmin(np.square(points - start).sum(axis=1))]

    coarse, fine = solve(2 * mesh), solve(mesh)
    return fine * (fine / coarse) ** (1 / 3)


HOLES = np.array([[0, 1 / 3, 3], [0, 5 / 3, -3], [1, 0, -5], [-1, 0, -5]])  # centres and heights


def three_holes(p):
    """Two deep wells at (-1, 0) and (1, 0), joined by a lower channel with one high saddle and an
    upper one through a shallow well. The first wins when it is hot, the second when it is cold."""
    x, y = p.T
    bumps = sum(height * np.exp(-((x - a) ** 2) - (y - b) ** 2) for a, b, height in HOLES)
    return bumps + 0.2 * x**4 + 0.2 * (y - 1 / 3) ** 4


def three_holes_drift(p):
    x, y = p.T
    pull_x, pull_y = -0.8 * x * x * x, -0.8 * (y - 1 / 3) * (y - 1 / 3) * (y - 1 / 3)
    for a, b, height in HOLES:
        slope = 2 * height * np.exp(-((x - a) ** 2) - (y - b) ** 2)
        pull_x, pull_y = pull_x + slope * (x - a), pull_y + slope * (y - b)
    return pull_x, pull_y


def disc(x, y, radius):
    """A signed distance."""
    return lambda p: radius - np.hypot(p[:, 0] - x, p[:, 1] - y)
