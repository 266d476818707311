"""Uniform, normal, exponential and integer draws against NumPy and mkl_random."""

from functools import partial

import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table
from mkl_peer import fastest_mkl
from on_avx2 import serve, with_avx2

N = 10**6
OURS, NUMPY = ss.default_rng(1), np.random.default_rng(1)


def bulk():
    for method, target, draw, variants in [
        ("random", 3, lambda state: state.random_sample(N), [None]),
        (
            "standard_normal",
            5,
            lambda state, how: state.standard_normal(N, method=how),
            ["ICDF", "BoxMuller", "BoxMuller2"],
        ),
        ("standard_exponential", 3, lambda state: state.standard_exponential(N), [None]),
    ]:
        label, mkl = fastest_mkl(draw, variants)
        calls = {rng: partial(getattr(rng, method), N) for rng in (OURS, NUMPY)}
        times = race(calls | ({"mkl": mkl} if mkl else {}), rounds=60)
        yield [
            f"`{method}`",
            duration(times[OURS] / N),
            speedup(times[NUMPY], times[OURS], target),
            f"{speedup(times['mkl'], times[OURS], 1.5)}: {label}" if mkl else "not installed",
        ]


def small():
    for method, args in [
        ("random", ()),
        ("uniform", (1.0, 2.0)),
        ("integers", (0, 100)),
        ("standard_normal", ()),
        ("normal", (1.0, 2.0)),
        ("standard_exponential", ()),
        ("exponential", (2.0,)),
    ]:
        row = [f"`{method}`"]
        for size in (None, 10, 1000):
            calls = {rng: partial(getattr(rng, method), *args, size) for rng in (OURS, NUMPY)}
            times = race(calls, calls=500)
            row.append(f"{times[OURS] / times[NUMPY]:.2f}")
        yield row


if __name__ == "__main__":
    serve(bulk)
    heading(
        "Basic variates",
        """One call for 1e6 doubles, allocation included, on one thread. NumPy runs its default
        PCG64; mkl_random runs the fastest of its engines and methods for each law.""",
    )
    columns = ["Method", "Per value", "Against NumPy", "Against mkl_random", "AVX2, against NumPy"]
    table(columns, with_avx2(bulk, 2))
    print("Time of a small call as a share of NumPy's (target: at most 1.5).\n")
    table(["Method", "size=None", "size=10", "size=1000"], small())
