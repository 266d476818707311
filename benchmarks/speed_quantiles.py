"""Quantile tables against SciPy's ppf, and the laws that are drawn through them against its rvs."""

from functools import partial

import numpy as np
from scipy import stats

import stocsim as ss
from harness import duration, heading, race, speedup, table
from stocsim.distributions._as_law import as_law

N = 2**17
MAPPED = {
    "gamma": [(0.3,), (2.5,), (400,)],
    "beta": [(0.5, 0.7), (2, 5)],
    "t": [(3,), (30,)],
    "poisson": [(3,), (1000,)],
}
DRAWN = {
    "truncnorm": [(-1, 2)],
    "genextreme": [(0.1,)],
    "genpareto": [(0.2,)],
    "invgamma": [(4,)],
    "johnsonsu": [(1, 2)],
}


def rows(families, ours, scipys, target):
    for name, choices in families.items():
        for shapes in choices:
            law = getattr(stats, name)(*shapes)
            calls = {"ours": partial(ours, as_law(law)), "scipy": partial(scipys, law)}
            times = race(calls, rounds=3)
            label = f"`{name}({', '.join(f'{shape:g}' for shape in shapes)})`"
            yield [
                label,
                duration(times["ours"] / N),
                speedup(times["scipy"], times["ours"], target),
            ]


if __name__ == "__main__":
    heading(
        "Quantile tables",
        """Time for each value, once the table is built: the map from Sobol' points to a law,
        against SciPy's `ppf`, and independent draws of laws without a compiled sampler, against
        its `rvs`.""",
    )
    u = stats.qmc.Sobol(1, seed=1).random(N).ravel()
    table(
        ["Quantiles of", "stocsim", "Against `ppf`"],
        rows(MAPPED, lambda law: law.icdf(u), lambda law: law.ppf(u), 20),
    )
    print()
    rng, numpys = ss.default_rng(1), np.random.default_rng(1)
    drawn = rows(
        DRAWN, lambda law: law.sample(N, rng), lambda law: law.rvs(N, random_state=numpys), 5
    )
    table(["Draws of", "stocsim", "Against `rvs`"], drawn)
