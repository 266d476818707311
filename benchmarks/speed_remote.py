"""Dask and a process pool: the cost of a task, and two workers on a slow model."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import distributed
import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table
from stocsim.runtime._stopping import growing_sizes

POINTS = 10**5
TASKS = len(list(growing_sizes(POINTS)))


def slow(x):
    for _ in range(60_000):
        x = 3.9 * x * (1 - x)
    return x


def row(name, workers):
    tiny = partial(ss.integrate, np.abs, 0, 1, n=POINTS, rng=1)
    heavy = partial(ss.integrate, ss.pointwise(slow), 0, 1, n=1500, rng=1)
    per_task = race({"tiny": partial(tiny, workers=workers)}, rounds=2)["tiny"] / TASKS
    times = race({"one": heavy, "two": partial(heavy, workers=workers)}, rounds=3)
    return [name, duration(per_task), speedup(times["one"], times["two"], 1.7)]


def rows():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield row("`ProcessPoolExecutor`", pool)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
        yield row("Dask", client)


if __name__ == "__main__":
    heading(
        "Remote workers",
        """Two single-thread worker processes on two cores, which they share with the caller and
        Dask's scheduler. The cost of a task is the time per block of a trivial vectorised
        model. The slow one is a pure-Python `ss.pointwise` function, at 1500 points, against the
        calling thread alone.""",
    )
    table(["Workers", "Cost of a task", "Two workers against one"], rows())
