"""How often the intervals of `Trace.estimate` hold the exact value."""

import numpy as np
from scipy import special, stats

import stocsim as ss
from harness import CALIBRATION_COLUMNS, calibration, heading, repeat, table
from stocsim.mcmc import (
    Conditional,
    Gibbs,
    Independence,
    MetropolisHastings,
    ParallelTempering,
    RandomWalk,
    Slice,
    sample,
)

SEEDS = 500


@ss.compiled
def normal(x):
    total = 0.0
    for value in x:
        total += value * value
    return -total / 2


@ss.compiled
def cauchy_gauss(x):
    return -5 * (x[0] - 1.5) ** 2 - np.log1p(x[0] ** 2)


@ss.compiled
def exponential(x):
    return -x[0] if x[0] > 0 else -np.inf


@ss.compiled
def two_modes(x):
    return np.logaddexp(np.log(0.3) - (x[0] + 10) ** 2 / 2, np.log(1.4) - 2 * (x[0] - 10) ** 2)


def first(x):
    return x[:, 0]


def problems():
    yield (
        "`RandomWalk`: E[x^2], 10-D normal",
        RandomWalk(normal),
        [1] * 10,
        {},
        1,
        (lambda x: x[:, 0] ** 2),
    )
    walk, mean = RandomWalk(cauchy_gauss), 1.40706716
    yield "`RandomWalk`: Cauchy-Gauss mean", walk, 0, {"draws": 2000}, mean, first
    yield "The same, one short chain", walk, 0, {"draws": 500, "chains": 1}, mean, first
    kernel = Independence(cauchy_gauss, stats.cauchy())
    yield (
        "`Independence`: Cauchy-Gauss mean",
        kernel,
        0,
        {"draws": 4000, "warmup": 100},
        mean,
        first,
    )
    yield (
        "`RandomWalk`: P(X > 5), exponential",
        RandomWalk(exponential),
        1,
        {},
        np.exp(-5),
        (lambda x: x[:, 0] > 5),
    )
    yield (
        "`Slice`: E[X^2], exponential",
        Slice(exponential),
        1,
        {"draws": 1000},
        2,
        (lambda x: x[:, 0] ** 2),
    )
    kernel = Gibbs(
        [
            Conditional(ss.compiled(lambda x, w: w / (1 + x[1])), noise=stats.expon()),
            Conditional(ss.compiled(lambda x, w: w / (1 + x[0])), noise=stats.expon()),
        ]
    )
    yield "`Gibbs`: auto-exponential mean", kernel, [1, 1], {"draws": 1000}, 0.67687503, first
    kernel = MetropolisHastings(
        ss.compiled(lambda x: -np.sqrt(abs(x[0]))),
        ss.compiled(lambda x, w: x[0] + (1 if w < 0.5 else -1)),
        noise="uniform",
    )
    at_zero = special.softmax(-np.sqrt(np.abs(np.arange(-5000, 5001))))[5000]
    options = {"draws": 5000, "thin": 20}
    yield (
        "`MetropolisHastings`: P(0), walk on the integers",
        kernel,
        0,
        options,
        at_zero,
        (lambda x: x[:, 0] == 0),
    )
    kernel = ParallelTempering(RandomWalk(two_modes))
    yield (
        "`ParallelTempering`: weight of a mode",
        kernel,
        -10,
        {"draws": 4000},
        0.7,
        (lambda x: x[:, 0] > 0),
    )


def row(name, kernel, x0, options, exact, f):
    estimates = repeat(lambda seed: sample(kernel, x0, rng=seed, **options).estimate(f), SEEDS)
    return [name, *calibration(estimates, exact)]


if __name__ == "__main__":
    heading(
        "MCMC",
        f"""95% intervals of `Trace.estimate` over {SEEDS} seeds, from four chains with one
        common start unless stated. The short chain has about 100 effective draws, so it is
        meant to warn.""",
    )
    table(["Problem", *CALIBRATION_COLUMNS], (row(*problem) for problem in problems()))
