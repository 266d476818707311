"""Coverage and bias of probability, quantile, sum_tail and the extreme-value fits."""

import functools
import math

import numpy as np
from scipy import special, stats

import stocsim as ss
from harness import CALIBRATION_COLUMNS, calibration, heading, repeat, table
from static_problems import NORMAL, PROBLEMS

SEEDS = 300
rare = ss.rare
RUNS = [
    ("auto", "Normal above 6", {"n": 100}),
    ("auto", "Linear, 20 normals", {"n": 300}),
    ("auto", "Knapsack of 4", {"n": 2000}),
    ("auto", "Product of two normals", {"n": 25_000}),
    ("auto", "Curved, 100 normals", {"n": 25_000}),
    ("line-sampling", "Linear, 20 normals", {"n": 500}),
    ("design-points", "Four branches", {"n": 2000}),
    ("auto", "Linear, 20 normals", {"rtol": 0.2}),
    ("subset", "Linear, 20 normals", {"n": 39_000}),
    ("subset", "Product of two normals", {"n": 20_000}),
    ("subset", "Curved, 100 normals", {"n": 20_000}),
]
SUMS = {
    "50 exponentials above 100": (stats.expon(), 50, 100, "upper", special.gammaincc(50, 100)),
    "20 exponentials below 8.951": (stats.expon(), 20, 8.951, "lower", special.gammainc(20, 8.951)),
    "10 Levy above 1e12": (stats.levy(), 10, 1e12, "upper", special.erf(math.sqrt(50e-12))),
}


def row(label, name, call, exact, **options):
    estimates = repeat(lambda seed: call(rng=seed, **options), SEEDS)
    setting = ", ".join(f"{key}={options[key]:g}" for key in ("n", "rtol") if key in options)
    return [label, name, setting, f"{exact:.3g}", *calibration(estimates, exact)]


def return_level(kind, argument, period, law, size, rng):
    return kind(law.rvs(size, random_state=np.random.default_rng(rng)), argument).return_level(
        period
    )


def rows():
    for name, (*event, tail, exact) in SUMS.items():
        yield row(
            "sum_tail", name, functools.partial(rare.sum_tail, *event, tail=tail), exact, rtol=0.1
        )
    for method, name, goal in RUNS:
        *event, exact = PROBLEMS[name]
        yield row(method, name, functools.partial(rare.probability, *event, method), exact, **goal)
    level = functools.partial(rare.quantile, lambda x: x, NORMAL, 1e-6)
    yield row("quantile", "Normal, 1e-6", level, -special.ndtri(1e-6), n=20_000)
    law = stats.genpareto(0.2)
    level = functools.partial(return_level, rare.PeaksOverThreshold, law.isf(0.1), 1e4, law, 1000)
    yield row("return level", "About 100 peaks", level, law.isf(1e-4))
    law = stats.genextreme(-0.1)
    level = functools.partial(return_level, rare.BlockMaxima, 1, 100, law, 60)
    yield row("return level", "60 maxima", level, law.isf(0.01))


if __name__ == "__main__":
    heading(
        "Rare events of static models",
        f"""{SEEDS} seeds. The target is a coverage from 92% to 98%. Return levels are maximum
        likelihood estimates, and like quantiles they are not meant to be unbiased.""",
    )
    table(["Method", "Problem", "Goal", "Exact", *CALIBRATION_COLUMNS], rows())
