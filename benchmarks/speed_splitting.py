"""The Ornstein-Uhlenbeck hitting probability, against fixed-effort splitting written in Numba."""

import functools
import math
import time

import numba
import numpy as np

import stocsim as ss
from harness import duration, heading, speedup, table

RATE, SIGMA, X0, DT, TARGET = 0.1, 0.3, 0.1, 0.1, 4.0
FACTOR = math.exp(-RATE * DT)
SPREAD = SIGMA * math.sqrt((1 - FACTOR**2) / (2 * RATE))
VARIANCE = SPREAD**2 / FACTOR
OU = ss.processes.OrnsteinUhlenbeck(RATE, SIGMA, X0, DT)
LEVELS = np.r_[OU.equal_probability_levels(TARGET, 0, 10), TARGET]
RTOL, ROUNDS = 0.02, 5
NOISE, STEP, STEPS = 0.18, 0.01, 500  # of the double well


@numba.njit
def fixed_effort(rng, levels, particles, bridge):
    """One estimate and its steps. Like stocsim, it tests a bridge only close to a barrier."""
    pool, size, value, steps = np.full(particles, X0), particles, 1.0, 0
    for level in levels:
        entrances, found = np.empty(particles), 0
        for i in range(particles):
            x = pool[i % size]
            while 0 < x < level:
                y = FACTOR * x + SPREAD * rng.standard_normal()
                steps += 1
                if bridge:
                    below, above = x * y, (TARGET - x) * (TARGET - y)
                    gap = min(below, above)
                    if gap < 8 * VARIANCE and gap < 0.5 * VARIANCE * rng.standard_exponential():
                        y = 0.0 if below < above else TARGET
                x = y
            if x > 0:
                entrances[found] = x
                found += 1
        value *= found / particles
        if found == 0:
            break
        pool, size = entrances, found
    return value, steps


def pull(x):
    return x - x**3


@numba.njit
def fixed_effort_in_time(rng, levels, particles, drift):
    """Euler steps of the double well, with the same test for crossings as above."""
    pool, size, value = np.zeros((particles, 2)), particles, 1.0
    pool[:, 0], root = -1, NOISE * math.sqrt(STEP)
    for level in levels:
        entrances, found = np.empty((particles, 2)), 0
        for i in range(particles):
            x, t = pool[i % size]
            while x < level and t < STEPS:
                y = x + drift(x) * STEP + root * rng.standard_normal()
                gap = (levels[-1] - x) * (levels[-1] - y)
                if gap < 8 * root**2 and gap < 0.5 * root**2 * rng.standard_exponential():
                    y = levels[-1]
                x, t = y, t + 1
            if x >= level:
                entrances[found, 0], entrances[found, 1] = x, t
                found += 1
        value *= found / particles
        if found == 0:
            break
        pool, size = entrances, found
    return value


def under_a_horizon(rtol=0.05, repeats=100, particles=1000):
    """Seconds to the tolerance. The peer gets our levels, and is spared measuring its variance."""
    well = ss.processes.Diffusion(ss.compiled(pull), NOISE, -1, STEP, "euler")
    solve = functools.partial(
        ss.rare.hitting_probability, well, 0, horizon=STEPS * STEP, check_step=False
    )
    levels = np.r_[solve(method="fixed-effort", rtol=0.5, rng=0).details["levels"], 0]
    peer = functools.partial(fixed_effort_in_time, np.random.default_rng(1), levels, particles)
    peer(drift := numba.njit(pull))
    ours, values, theirs = [], [], 0.0
    for seed in range(ROUNDS):
        est, seconds = timed(solve, rtol=rtol, rng=seed)
        ours.append(seconds)
        more, seconds = timed(lambda: [peer(drift) for _ in range(repeats // ROUNDS)])
        values, theirs = values + more, theirs + seconds
    needed = np.var(values, ddof=1) / est.value**2 * (1.96 / rtol) ** 2
    return est.value, np.mean(ours), theirs / repeats * needed


def timed(function, *args, **keywords):
    began = time.thread_time()
    return function(*args, **keywords), time.thread_time() - began


def compare(process, bridge):
    """Seconds and steps to the tolerance: stocsim's and the peer's, each summed over rounds."""
    rng, ours, peer = np.random.default_rng(1), np.zeros(2), np.zeros(2)
    ss.rare.hitting_probability(process, TARGET, 0, n=1e6)
    fixed_effort(rng, LEVELS, 100, bridge)
    # The peer's relative variance is the sum of (1 - P) / P over its stages, per particle. It is
    # spared the cost of finding that out, and a round runs a fraction of the particles it needs.
    transition = OU.exact_hitting_probability(TARGET, 0) ** (1 / len(LEVELS))
    needed = len(LEVELS) * (1 / transition - 1) * (1.96 / RTOL) ** 2
    for seed in range(ROUNDS):
        est, seconds = timed(ss.rare.hitting_probability, process, TARGET, 0, rtol=RTOL, rng=seed)
        ours += seconds, est.n
        (_, steps), seconds = timed(fixed_effort, rng, LEVELS, int(needed / ROUNDS / 2), bridge)
        peer += 2 * seconds, 2 * steps
    return ours / ROUNDS, peer


def same_algorithm():
    """Seconds per step when stocsim runs the peer's own algorithm: ours, and the peer's."""
    rng, particles, ours, peer = np.random.default_rng(1), 10_000, np.zeros(2), np.zeros(2)
    method = ss.rare.FixedEffort(LEVELS[:-1], particles)
    for seed in range(2 * ROUNDS):
        est, seconds = timed(
            ss.rare.hitting_probability, OU, TARGET, 0, method=method, n=5e7, rng=seed
        )
        ours += seconds, est.n
        (_, steps), seconds = timed(fixed_effort, rng, LEVELS, particles, True)
        peer += seconds, steps
    return ours[0] / ours[1], peer[0] / peer[1]


def rows():
    recurrence = ss.processes.Recurrence(ss.compiled(lambda x, w: FACTOR * x + SPREAD * w), X0)
    for name, process, bridge, targets in [
        ("`OrnsteinUhlenbeck`", OU, True, (15, 3)),
        ("`Recurrence`, compiled", recurrence, False, (5, None)),
    ]:
        (seconds, steps), (peer_seconds, peer_steps) = compare(process, bridge)
        yield [
            name,
            f"{duration(seconds)}, {steps:.2g} steps",
            f"{duration(peer_seconds)}, {peer_steps:.2g} steps",
            speedup(peer_seconds, seconds, targets[0]),
            speedup(peer_seconds / peer_steps, seconds / steps, targets[1]),
        ]


if __name__ == "__main__":
    heading(
        "Splitting",
        """dX = -0.1 X dt + 0.3 dB from 0.1 reaches 4 before 0, to +-2% at dt = 0.1, in CPU time on
        one thread. stocsim's time includes its pilot. The peer is a Numba fixed-effort loop on
        NumPy's generator, given the ideal levels; it runs half the particles that its theoretical
        variance calls for, and its time is doubled. Neither side tests bridges in the second row.
        Compilation is excluded.""",
    )
    table(["Process", "stocsim", "Numba", "To the tolerance", "Per step"], rows())
    ours, peer = same_algorithm()
    print(
        f"The default method takes fewer steps but splits or plays roulette at many of them. "
        f"Running the peer's algorithm, `FixedEffort`, a step takes {duration(ours)} against "
        f"{duration(peer)}: {speedup(peer, ours, 3)}."
    )
    chance, ours, peer = under_a_horizon()
    print(
        f"\nUnder a horizon: dX = (X - X^3) dt + {NOISE} dB climbs from -1 to 0 within {STEPS} "
        f"Euler steps of {STEP}, a chance of {chance:.0e}. With a compiled drift, +-5% takes "
        f"{duration(ours)} against {duration(peer)}: {speedup(peer, ours, 5)}."
    )
