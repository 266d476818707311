"""Repairable systems, steady states with one mode or several, and mean hitting times.

A diffusion's exact value is that of the continuous process, by quadrature.
"""

import decimal
import functools
import itertools
import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, sparse, special
from scipy.sparse import linalg

import stocsim as ss
from stocsim.processes import MM1, Diffusion, JacksonNetwork, MarkovChain, Recurrence
from stress import Family, Problem

RTOL, CAP = 0.25, 2e8  # a run that meets the cap counts as warned
GRID = np.linspace(-4, 4, 32001)


def share(process, target, exact, label, **settings):
    solve = functools.partial(
        ss.rare.steady_state_probability, process, target, rtol=RTOL, max_n=CAP, **settings
    )
    return Problem(solve, exact, label)


def mean_time(process, target, exact, label, **settings):
    solve = functools.partial(
        ss.rare.mean_hitting_time, process, target, rtol=RTOL, max_n=CAP, **settings
    )
    return Problem(solve, exact, label)


def solved(matrix, right):
    """Gaussian elimination, for arrays of Decimal."""
    table = np.c_[matrix, right]
    for k in range(len(table)):
        table[k] = table[k] / table[k, k]
        for i in set(range(len(table))) - {k}:
            table[i] = table[i] - table[i, k] * table[k]
    return table[:, -1]


def repairable_system(rng, hostility):
    """Two kinds of units, one repairer, and shocks that fail several units at once. The system
    is down once either kind is. The exact values are worked out to 150 digits."""
    units = rng.integers(2, 4, size=2)
    failures = 10 ** -(2 + 7 * hostility * rng.uniform(0.6, 1, size=2))
    shock = failures.min() * 10 ** -rng.uniform(0, 6)
    states = list(itertools.product(*(range(count + 1) for count in units)))
    rates = np.zeros((len(states),) * 2)
    for i, (a, b) in enumerate(states):
        moves = [
            ((a + 1, b), (units[0] - a) * failures[0]),
            ((a, b + 1), (units[1] - b) * failures[1]),
        ]
        moves += [((a - 1, b) if a else (a, b - 1), 1), ((units[0], b), shock)]
        for state, rate in moves:
            if state in states and state != (a, b):
                rates[i, states.index(state)] += rate / 2
    chain = MarkovChain(rates + np.diag(1 - rates.sum(axis=1)))
    down = np.array([(np.array(state) == units).any() for state in states])
    label = f"units {units}, failures {failures}, shocks {shock:.2g}"
    with decimal.localcontext(prec=150):
        moves = np.vectorize(decimal.Decimal, otypes=[object])(rates)
        system = np.diag(moves.sum(axis=1)) - moves
        if (kind := rng.integers(4)) == 0:
            exact = solved(system[np.ix_(~down, ~down)], np.ones((~down).sum(), object))[0]
            return mean_time(chain, down, float(exact), f"mean time, {label}")
        if kind == 1:
            law = np.r_[1, solved(system[1:, 1:].T, moves[0, 1:])]
            return share(chain, down, float(law[down].sum() / law.sum()), f"share, {label}")
        if kind == 2:
            live = ~down & (np.arange(len(states)) > 0)
            exact = solved(system[np.ix_(live, live)], moves[np.ix_(live, down)].sum(axis=1))[0]
            settings = {"floor": lambda x: x == 0, "start": 1}
        else:
            doublings, power = int(rng.integers(3, 30)), np.eye(len(states), dtype=object)
            power = power - system * ~down[:, None]
            for _ in range(doublings):
                power = power @ power
            exact, settings = power[0, down].sum(), {"horizon": 2**doublings}
    solve = functools.partial(ss.rare.hitting_probability, chain, down, **settings)
    return Problem(solve, float(exact), f"{settings}, {label}")


def horner(coefficients, x):
    """Several times as fast as NumPy's own, on small arrays."""
    result = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        if coefficient:
            result += coefficient
        result *= x
    return result + coefficients[0]


class Landscape:
    """A potential in units of kT, with the diffusion and a Metropolis walk that sample it."""

    def __init__(self, potential):
        self.potential = potential - potential(GRID).min()
        self.weights = np.exp(-np.minimum(self.potential(GRID), 600))
        self.stiffness = self.potential.deriv(2)(GRID[self.weights > 1e-3]).max()

    def share(self, low, high=GRID[-1]):
        masses = integrate.cumulative_trapezoid(self.weights[::-1], -GRID[::-1], initial=0)[::-1]
        return (np.interp(low, GRID, masses) - np.interp(high, GRID, masses)) / masses[0]

    def passage(self, start, end):
        """The diffusion's mean time from the left."""
        behind = integrate.cumulative_trapezoid(self.weights, GRID, initial=0) / self.weights
        points = np.linspace(start, end, 8001)
        return integrate.trapezoid(np.interp(points, GRID, behind), points)

    def diffusion(self, start, rng, dim=1):
        """Further coordinates are pulled toward the first, and leave its law alone."""
        force = functools.partial(horner, (-self.potential.deriv()).coef.tolist())
        dt, pull = rng.uniform(0.05, 0.2) / self.stiffness, self.stiffness / 2
        if dim == 1:
            return Diffusion(force, math.sqrt(2), start, dt)

        def drift(x):
            result = pull * (x[:, :1] - x)
            result[:, 0] = force(x[:, 0])
            return result

        return Diffusion(drift, math.sqrt(2), np.full(dim, start), dt)

    def walk(self, start):
        energy = functools.partial(horner, self.potential.coef.tolist())
        width = 1.5 / math.sqrt(self.stiffness)

        def step(x, w):
            proposed = x + width * (2 * w[:, 0] - 1)
            return np.where(energy(proposed) - energy(x) < -np.log1p(-w[:, 1]), proposed, x)

        return Recurrence(step, start, "uniform", 2)


def wells(rng, hostility):
    """Two wells near -1 and 1, or those and a third between them, of unequal depths."""
    barrier, x = 2 + 10 * hostility * rng.uniform(0.5, 1), Polynomial([0, 1])
    is_triple = rng.random() < 0.25 * hostility
    shape = 27 / 4 * 0.7 * x**2 * (x**2 - 1) ** 2 if is_triple else (x**2 - 1) ** 2
    tilt = barrier * rng.uniform(-0.25, 0.25)
    label = f"{2 + is_triple} wells, barrier {barrier:.2f}, tilt {tilt:.2f}"
    return Landscape(barrier * shape + tilt * x), label


def one_mode(rng, hostility):
    exact = 10 ** -(1 + 6 * hostility * rng.uniform(0.5, 1))
    level, kind = -special.ndtri(exact), rng.integers(5)
    if kind == 0:
        memory, dim = rng.uniform(0.85, 0.95), int(rng.integers(2, 6))
        noise = math.sqrt(1 - memory**2)
        process = Recurrence(lambda x, w: memory * x + noise * w, np.zeros(dim), noise_dim=dim)
        label = f"a half-space, {dim} autoregressions of memory {memory:.2f}"
        return share(process, lambda x: x.sum(axis=1) >= level * math.sqrt(dim), exact, label)
    if kind == 1:
        load = rng.uniform(0.2, 0.7)
        length = math.ceil(math.log(exact) / math.log(load))
        label = f"exactly {length} in a queue of load {load:.2f}"
        return share(MM1(load, 1), lambda x: x == length, (1 - load) * load**length, label)
    if kind == 2 and hostility > 0.5:
        damping = rng.uniform(0.7, 2)
        process = Diffusion(
            lambda x: np.stack([x[:, 1], -x[:, 0] - damping * x[:, 1]], axis=1),
            [0, math.sqrt(2 * damping)], [0, 0], 0.1,
        )  # fmt: skip
        return share(
            process, level, exact, f"Langevin, damping {damping:.2f}", score=lambda x: x[:, 0]
        )
    quartic = rng.uniform(0, 1)
    land = Landscape(Polynomial([0, 0, 2, 0, quartic]))
    level = GRID[np.searchsorted(-land.share(GRID), -exact)]
    process = land.walk(0.0) if kind == 3 else land.diffusion(0.0, rng)
    return share(
        process, level, land.share(level), f"{type(process).__name__}, x**4 times {quartic:.2f}"
    )


def several_modes(rng, hostility):
    """The target may be the other well, its far wall, or the wall of the well of the start."""
    land, label = wells(rng, hostility)
    level, start, kind = rng.choice([0, 0.5, 1.3]), rng.choice([-1.0, 1.0]), rng.integers(6)
    level = level if land.share(level) > 1e-12 else 0.5
    label += f", from {start} to {level}, kind {kind}"
    if kind == 0:
        process = land.diffusion(start, rng, dim=2)
        return share(process, lambda x: x[:, 0] - level, land.share(level), label)
    process = land.diffusion(start, rng) if kind == 1 else land.walk(start)
    return share(process, (lambda x: x >= level) if kind == 2 else level, land.share(level), label)


def tandem_time(rates, total):
    """From empty queues until they hold so many customers, by a sparse solve."""
    states = [(a, b) for a in range(total) for b in range(total - a)]
    places, system = (
        {state: k for k, state in enumerate(states)},
        sparse.lil_array((len(states),) * 2),
    )
    for k, (a, b) in enumerate(states):
        for state, rate in zip([(a + 1, b), (a - 1, b + 1), (a, b - 1)], rates, strict=True):
            if min(state) >= 0:
                system[k, k] += rate
                if state in places:
                    system[k, places[state]] -= rate
    return linalg.spsolve(system.tocsc(), np.ones(len(states)))[0]


def hitting_time(rng, hostility):
    rarity, kind = 2 + 14 * hostility * rng.uniform(0.5, 1), rng.integers(6)
    if kind < 2:
        load = rng.uniform(0.2, 0.7)
        length = math.ceil(-rarity / math.log(load))
        exact = sum((load**-k - 1) / (1 - load) for k in range(1, length + 1))
        if kind == 0:
            return mean_time(
                MM1(load, 1, 0), length, exact, f"{length} in a queue of load {load:.2f}"
            )
        walk = Recurrence(
            lambda x, w: np.maximum(x + np.where(w * (1 + load) < load, 1, -1), 0), 0, "uniform"
        )
        return mean_time(
            walk, lambda x: x >= length, exact * (1 + load), f"a walk to {length}, odds {load:.2f}"
        )
    if kind == 2:
        rates = [1, *rng.uniform(1.8, 4, size=2).round(2).tolist()]
        total = math.ceil(rarity / math.log(min(rates[1:])))
        network = JacksonNetwork.tandem(1, rates[1:], [0, 0])
        return mean_time(network, total, tandem_time(rates, total), f"{total} in tandem {rates}")
    land, label = wells(rng, hostility)
    start = -1.0 if rng.random() > hostility / 2 else rng.uniform(-1.5, 0.3)
    label, exact = f"{label}, from {start:.2f}", land.passage(start, 0.9)
    if rng.random() < hostility / 3:
        return mean_time(
            land.diffusion(start, rng, dim=2), lambda x: x[:, 0] - 0.9, exact, f"2-D, {label}"
        )
    return mean_time(land.diffusion(start, rng), 0.9, exact, label)


FAMILIES = [
    Family("repairable systems", repairable_system, runs=1000, tested=20),
    Family("steady states, one mode", one_mode, runs=100, tested=1),
    Family("steady states, several modes", several_modes, runs=100, tested=1),
    Family("mean hitting times", hitting_time, runs=100, tested=1),
]
