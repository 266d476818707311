"""The Generator's less common laws, across their parameters, against NumPy."""

from functools import partial

import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table
from on_avx2 import serve, with_avx2

N = 50_000
OURS, NUMPY = ss.default_rng(1), np.random.default_rng(1)
UNIVARIATE = {
    "vonmises": [(0.5, 0.1), (0.5, 4), (0.5, 1000)],
    "wald": [(3, 2), (1, 100)],
    "zipf": [(1.2,), (2,), (6,)],
    "power": [(0.3,), (5,)],
    "logseries": [(0.1,), (0.6,), (0.99,)],
    "noncentral_chisquare": [(0.5, 0.5), (0.5, 30), (1.5, 3), (4, 3)],
    "noncentral_f": [(0.5, 7, 3), (5, 7, 3)],
}


def cases():
    """A label, the method, its parameters and the number of draws."""
    for method, choices in UNIVARIATE.items():
        for values in choices:
            yield f"`{method}({', '.join(map(str, values))})`", method, values, N
    for n, k in (1, 6), (20, 6), (100, 6), (10**6, 3), (50, 1000), (10**5, 100):
        weights = 1 + np.arange(k) % 3
        values = n, weights / weights.sum()
        yield f"`multinomial`, {n:_} trials, {k} outcomes", "multinomial", values, 2 * N // k
    values = np.full(N // 5, 10), OURS.dirichlet(np.ones(5), N // 5)
    yield "`multinomial`, 10 trials, 5 chances for each row", "multinomial", values, N // 5
    for n, each, k in (5, 13, 4), (100, 100, 4), (5, 10**6, 4), (10**4, 10**4, 50):
        label = f"`multivariate_hypergeometric`, {n:_} from {k} x {each:_}"
        yield label, "multivariate_hypergeometric", (np.full(k, each), n), N // k


def rows():
    for label, method, values, n in cases():
        calls = {rng: partial(getattr(rng, method), *values) for rng in (OURS, NUMPY)}
        times = race({rng: partial(call, n) for rng, call in calls.items()}, rounds=5)
        row = [label, duration(times[OURS] / n), speedup(times[NUMPY], times[OURS], 2), ""]
        if np.size(values[0]) < n:
            times = race(calls, rounds=5, calls=50)
            row[-1] = f"{times[OURS] / times[NUMPY]:.2f}"
        yield row


if __name__ == "__main__":
    serve(rows)
    heading(
        "Less common laws",
        """One call for some 50,000 numbers on one thread; NumPy runs its default PCG64. For one
        draw the time is given as a share of NumPy's (target: at most 1.5).""",
    )
    columns = ["Law", "Per draw", "Against NumPy", "size=None", "AVX2, against NumPy"]
    table(columns, with_avx2(rows, 2))
