"""The Generator's other laws against NumPy and mkl_random."""

from functools import partial
from statistics import geometric_mean

import numpy as np

import stocsim as ss
from harness import duration, heading, race, speedup, table
from mkl_peer import fastest_mkl
from on_avx2 import serve, with_avx2

N = 10**6
OURS, NUMPY = ss.default_rng(1), np.random.default_rng(1)
UNIVARIATE = {
    "gamma": (2.5, 1.0),
    "beta": (2.0, 3.0),
    "chisquare": (5.0,),
    "standard_t": (5.0,),
    "f": (5.0, 7.0),
    "lognormal": (0.0, 1.0),
    "standard_cauchy": (),
    "gumbel": (0.0, 1.0),
    "laplace": (0.0, 1.0),
    "logistic": (0.0, 1.0),
    "pareto": (3.0,),
    "weibull": (1.5,),
    "rayleigh": (1.0,),
    "triangular": (0.0, 1.0, 3.0),
    "poisson": (30.0,),
    "binomial": (100, 0.3),
    "geometric": (0.3,),
    "hypergeometric": (50, 70, 30),
    "negative_binomial": (5.0, 0.3),
}


def calls(rng):
    """Each law's label, and its function of `size`."""
    laws = {
        f"`{method}({', '.join(f'{value:g}' for value in values)})`": partial(
            getattr(rng, method), *values
        )
        for method, values in UNIVARIATE.items()
    }
    return laws | {
        "`dirichlet([1, 2, 3])`": partial(rng.dirichlet, np.array([1.0, 2, 3])),
        "`multivariate_normal`, 3-D": partial(rng.multivariate_normal, np.ones(3), np.eye(3) + 1),
        "`choice`, 100 weights": partial(rng.choice, 100, p=np.arange(1, 101) / 5050),
    }


def against_numpy():
    ratios = []
    for (label, ours), numpys in zip(calls(OURS).items(), calls(NUMPY).values(), strict=True):
        times = race({"ours": partial(ours, N), "numpy": partial(numpys, N)}, rounds=7)
        ratios.append(times["numpy"] / times["ours"])
        yield [label, duration(times["ours"] / N), speedup(times["numpy"], times["ours"], 2)]
    yield ["geometric mean", "", speedup(geometric_mean(ratios), 1, 5)]


def against_mkl():
    for method, parameters, target, variants in [
        ("gamma", (2.5,), 2, [None]),
        ("beta", (2, 3), 2, [None]),
        *[("beta", shapes, 1.5, [None]) for shapes in [(2.5, 3.5), (30, 50), (0.5, 0.5), (0.5, 3)]],
        ("lognormal", (0, 1), 1.5, ["ICDF", "BoxMuller"]),
        ("binomial", (100, 0.3), 2, [None]),
        ("poisson", (30,), 1, ["PTPE"]),
    ]:

        def draw(state, how=None, method=method, parameters=parameters):
            options = {} if how is None else {"method": how}
            return getattr(state, method)(*parameters, size=N, **options)

        name = f"`{method}({', '.join(map(str, parameters))})`"
        label, mkl = fastest_mkl(draw, variants)
        if mkl is None:
            yield [name, "not installed", ""]
            continue
        times = race({"ours": partial(draw, OURS), "mkl": mkl}, rounds=11)
        yield [name, label, speedup(times["mkl"], times["ours"], target)]


if __name__ == "__main__":
    serve(against_numpy)
    heading(
        "Other laws",
        """One call for 1e6 draws with scalar parameters, allocation and any table included, on one
        thread. NumPy runs its default PCG64.""",
    )
    table(["Law", "Per draw", "Against NumPy", "With AVX2"], with_avx2(against_numpy, 2))
    print(
        "Against mkl_random's fastest engine; PTPE is its exact Poisson method. stocsim draws "
        "a beta of small whole numbers as an order statistic, and others from a staircase.\n"
    )
    table(["Law", "Engine", "Against mkl_random"], against_mkl())
