"""Paths of a compiled diffusion, against the loop that one would write in Numba."""

import math

import numba
import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table

DT = 1e-3
MODELS = {
    "Double well": (lambda x: x - x**3, 0.5, 1.0),
    "Geometric": (lambda x: 0.05 * x, lambda x: 0.3 * x, 100.0),
}
SIZES = [(4096, 1000, 2.5), (16, 250_000, 2), (1, 2_000_000, 1)]  # paths, steps, target


def euler_loop(drift, sigma):
    constant = sigma
    drift, sigma = numba.njit(drift), numba.njit(sigma if callable(sigma) else lambda x: constant)

    @numba.njit
    def loop(rng, x0, paths, steps):
        out, root = np.empty((paths, steps + 1)), math.sqrt(DT)
        for i in range(paths):
            x = out[i, 0] = x0
            for t in range(steps):
                x += drift(x) * DT + sigma(x) * root * rng.standard_normal()
                out[i, t + 1] = x
        return out

    return loop


def row(name, paths, steps, target, process, loop):
    rng = np.random.default_rng(0)
    times = race(
        {
            "ours": lambda: process.simulate(steps, paths=paths, rng=1),
            "peer": lambda: loop(rng, process.x0, paths, steps),
        },
        rounds=7,
    )
    each = duration(times["ours"] / paths / steps)
    return [name, paths, f"{steps:,}", each, speedup(times["peer"], times["ours"], target)]


def rows():
    for name, (drift, sigma, x0) in MODELS.items():
        own = ss.compiled(sigma) if callable(sigma) else sigma
        process = ss.processes.Diffusion(ss.compiled(drift), own, x0, DT, "euler")
        loop = euler_loop(drift, sigma)
        for size in SIZES:
            yield row(name, *size, process, loop)


if __name__ == "__main__":
    heading(
        "Paths of diffusions",
        """`Diffusion.simulate` with compiled coefficients and Euler steps, on one thread, against a
        Numba loop over NumPy's Generator. Both store every state. Compilation is excluded.""",
    )
    table(["Process", "Paths", "Steps", "Per step", "Against Numba"], rows())
