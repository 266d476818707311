"""Shuffles, samples without replacement and array bounds, against NumPy and randompack."""

from functools import partial

import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table
from on_avx2 import serve, with_avx2

try:
    import randompack
except ImportError:
    randompack = None

OURS, NUMPY = ss.default_rng(1), np.random.default_rng(1)


def cases():
    """A label, the number of items, the call, and that of randompack if it has one."""
    for n in 100, 10**4, 10**6:
        yield f"`permutation({n:_})`", n, lambda rng, n=n: rng.permutation(n), ("perm", n)
    for label, x in [
        ("1e5 floats", np.arange(1e5)),
        ("1e4 rows of 10", np.ones((10**4, 10))),
        ("a list of 1e4", list(range(10**4))),
    ]:
        yield f"`shuffle`, {label}", len(x), lambda rng, x=x: rng.shuffle(x), None
    for shape in (10**4, 10), (100, 1000):
        x = np.ones(shape)
        yield f"`permuted`, rows of {shape[1]}", x.size, lambda r, x=x: r.permuted(x, axis=1), None
    for n, k in (100, 10), (10**4, 5000), (10**6, 10**4), (10**6, 10**5), (10**9, 10**4):
        label = f"`choice({n:_}, {k:_}, False)`"
        yield label, k, lambda rng, n=n, k=k: rng.choice(n, k, False), ("sample", n, k)
    p = np.arange(1, 10**4 + 1) / 50_005_000
    for k in 100, 5000:
        label = f"`choice(10_000, {k:_}, False, p)`"
        yield label, k, lambda rng, k=k: rng.choice(10**4, k, False, p), None
    for n, top in (100, 100), (10**5, 1000), (10**5, 10**9), (10**5, 10**15):
        high = OURS.integers(1, top, n)
        label = f"`integers`, {n:_} bounds below {top:.0e}"
        yield label, n, lambda rng, high=high: rng.integers(high), None


def rows():
    for label, n, call, theirs in cases():
        calls = {"ours": partial(call, OURS), "numpy": partial(call, NUMPY)}
        if randompack and theirs:
            calls["pack"] = partial(getattr(randompack.Rng(), theirs[0]), *theirs[1:])
        times = race(calls, rounds=7, calls=1 + 5000 // n)
        level = speedup(times["pack"], times["ours"], 1) if "pack" in times else ""
        yield [label, duration(times["ours"] / n), speedup(times["numpy"], times["ours"], 2), level]


if __name__ == "__main__":
    serve(rows)
    heading(
        "Shuffles and samples",
        """One call on one thread, allocation included. NumPy runs its default PCG64, and randompack
        its default engine; randompack returns 32-bit indices, and does not shuffle a sample.""",
    )
    columns = ["Call", "Per item", "Against NumPy", "Against randompack", "AVX2, against NumPy"]
    table(columns, with_avx2(rows, 2))
