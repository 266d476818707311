"""Many workers on a model that sleeps, and so needs no core of its own."""

import time
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats

import stocsim as ss
from harness import duration, heading, table

NORMALS = [stats.norm()] * 6


@dataclass(frozen=True)
class Sleeping:
    seconds: float

    def __call__(self, x, noise=None):
        if self.seconds:
            time.sleep(self.seconds)
        return float(np.sum(x)) if noise is None else x - 0.5 + noise


def expectation(f, **options):
    return ss.expectation(f, NORMALS, **options)


def probability(f, **options):
    return ss.rare.probability(f, NORMALS, 11.0, **options)


def hitting_probability(f, **options):
    walk = ss.processes.Recurrence(f, 1.0, noise="normal")
    return ss.rare.hitting_probability(walk, 12, 0, score=lambda x: x, **options)


# The function, its goal, the seconds of a call, the workers, and the efficiency to reach.
THREADS = [
    (probability, {"n": 2000, "max_n": 2200}, 0.01, 8, 0.75),
    (expectation, {"atol": 0.03}, 0.02, 64, 0.7),
    (probability, {"rtol": 0.04}, 0.02, 64, 0.7),
    (hitting_probability, {"rtol": 0.2}, 0.01, 64, 0.7),
]
COLUMNS = ["Run", "Workers", "Calls", "Time", "Efficiency"]


def row(function, goal, seconds, count, target, client=None):
    alone = function(ss.pointwise(Sleeping(0)), rng=1, **goal)
    began = time.perf_counter()
    est = function(ss.pointwise(Sleeping(seconds)), rng=1, workers=client or count, **goal)
    elapsed = time.perf_counter() - began
    assert (est.value, est.stderr, est.n) == (alone.value, alone.stderr, alone.n)
    efficiency = est.n * seconds / (count * elapsed)
    return [
        f"`{function.__name__}`, {', '.join(f'`{k}={v}`' for k, v in goal.items())}",
        f"{count} {'on Dask' if client else 'threads'}",
        f"{est.n:,} of {duration(seconds)}",
        duration(elapsed),
        f"{efficiency:.0%} (target {target:.0%}{'' if efficiency >= target else ', **missed**'})",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.ReliabilityWarning)
    heading(
        "Many workers",
        """An `ss.pointwise` model that sleeps. Efficiency is the time of its calls, one after
        another, over the workers times the time taken, pilots included. Each result has the bits
        and the `n` of one thread.""",
    )
    table(COLUMNS, (row(*case) for case in THREADS))
