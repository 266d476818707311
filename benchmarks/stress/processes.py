"""Rare events of processes in several coordinates, given as regions or through a poor score."""

from functools import partial

import numpy as np
from scipy import special

import stocsim as ss
from process_problems import disc, potential_committor, queue_overflow, walk_maximum
from stress import Family, Problem

hit = partial(ss.rare.hitting_probability, rtol=0.3)


def linear_system(rng, hostility):
    """One mode is a random walk; the others decay. The state mixes them, in any units.

    The event is that the walk passes a level on one side, or on either.
    """
    dim, steps = 2 + int(6 * hostility * rng.random()), int(rng.integers(5, 25))
    level = (3.2 + 2 * hostility * rng.random()) * steps**0.5
    decay = np.r_[1, rng.uniform(-0.9, 0.9, dim - 1)]
    mixing = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 10 ** (hostility * rng.normal(size=dim))
    unmixing = np.linalg.inv(mixing)
    matrix, sides = unmixing * decay @ mixing, 1 + (rng.random() < hostility)
    is_indicator = rng.random() < hostility

    def target(x):
        walk = x @ unmixing[:, 0]
        distance = (np.abs(walk) if sides == 2 else walk) - level
        return distance >= 0 if is_indicator else distance

    system = ss.processes.Recurrence(
        lambda x, w: x @ matrix + w @ mixing, np.zeros(dim), noise_dim=dim
    )
    label = f"{dim} modes, {steps} steps, {sides} side(s), {is_indicator=}"
    exact = sides * walk_maximum(level, steps, mesh=0.05)
    return Problem(partial(hit, system, target, horizon=steps), exact, label)


def network(rng, hostility):
    """Two queues with feedback: one of them, or both together, fill before all are empty."""
    feedback = 0.3 * hostility * rng.random()
    routing, arrivals = [[0, 1], [feedback, 0]], [1, hostility * rng.random() / 2]
    flows = np.linalg.solve(np.eye(2) - np.transpose(routing), arrivals)
    services, room = flows / rng.uniform(0.2, 0.5, 2), 6 + int(8 * hostility)
    counted = np.array([[1, 1], [0, 1], [1, 0]][rng.integers(3)])

    def is_full(q):
        return q @ counted >= room

    def is_empty(q):
        return q[:, 0] + q[:, 1] == 0

    event = is_full, is_empty
    if as_levels := rng.random() < 0.3:
        event = room, -1, None, lambda q: np.where(is_empty(q), -1, q @ counted)
    queues = ss.processes.JacksonNetwork(arrivals, services, routing, (1, 0))
    exact = queue_overflow(arrivals, services, routing, (1, 0), is_full, (50, 50))
    label = f"services {services.round(2)}, {counted} reach {room}, {as_levels=}"
    return Problem(partial(hit, queues, *event), exact, label)


def potential(rng, hostility):
    """Two wells, with a hill between them that leaves a channel on each side."""
    beta, hill, offset = 4 + 4 * hostility, 1.5 * hostility * rng.random(), rng.uniform(-0.2, 0.2)

    def bump(x, y):
        return hill * special.exp2(-4 * (x * x + (y - offset) ** 2))

    def energy(p):
        x, y = p.T
        return (x * x - 1) ** 2 + y * y / 2 + bump(x, y)

    def drift(p):
        x, y = p.T
        push = 8 * np.log(2) * bump(x, y)
        return np.column_stack([x * (4 - 4 * x * x + push), push * (y - offset) - y])

    regions, start = (disc(1, 0, 0.4), disc(-1, 0, 0.3)), (-0.6, 0)
    exact = potential_committor(energy, beta, *regions, start, [(-1.8, 1.8), (-2.5, 2.5)], 0.05)
    particle = ss.processes.Diffusion(drift, (2 / beta) ** 0.5, start, 0.02)
    return Problem(partial(hit, particle, *regions), exact, f"{beta=:.1f}, {hill=:.2f}")


FAMILIES = [
    Family("hitting: linear systems", linear_system, runs=200, tested=2),
    Family("hitting: queueing networks", network, runs=200, tested=2),
    Family("hitting: potentials in the plane", potential, runs=200, tested=1),
]
