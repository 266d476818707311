"""`expectation` of compiled models, against the loop that one would write in Numba."""

import time
from functools import partial

import numba
import numpy as np
from scipy import stats

import stocsim as ss
from compiled_models import MODELS
from harness import duration, heading, race, speedup, table
from on_avx2 import serve, with_avx2

NORMALS = 10**7  # in a run


def numba_loop(function, d):
    model = numba.njit(function)

    @numba.njit
    def loop(rng, n):
        z, total, squares = np.empty(d), 0.0, 0.0
        for _ in range(n):
            for j in range(d):
                z[j] = rng.standard_normal()
            y = model(z)
            total += y
            squares += y * y
        return total / n, squares / n

    return partial(loop, np.random.default_rng(1))


def rows():
    ss.expectation(ss.compiled(np.sum), [stats.norm()] * 2, n=100, rng=1)  # starts Numba
    for label, (function, d) in MODELS.items():
        n = max(NORMALS // d, 50_000)
        ours = partial(ss.expectation, ss.compiled(function), stats.norm(np.zeros(d)), rng=1)
        began = time.perf_counter()
        ours(n=2000)
        compiling = time.perf_counter() - began
        calls = {"ours": partial(ours, n=n), "numba": partial(numba_loop(function, d), n)}
        times = race(calls, rounds=3)
        gain = speedup(times["numba"], times["ours"], 2.5)
        yield [label, f"{compiling:.1f} s", duration(times["ours"] / n), gain]


if __name__ == "__main__":
    serve(rows)
    heading(
        "Compiled models",
        """A mean and its error from 1e7 normal variates, or from 50,000 points if that is more, on
        one thread. The Numba loop calls the same function, and draws from NumPy's PCG64.""",
    )
    table(["Model", "Compiling", "Per point", "Against Numba", "With AVX2"], with_avx2(rows, 3))
