"""One run of each kind, for the tests of checkpoints and of remote workers.

The models use only arithmetic, so their bits are the same on every machine.
"""

from functools import partial

import numpy as np
from scipy import stats

import stocsim as ss


def product(x):
    return x[:, 0] * x[:, 1]


def first(x):
    return x[:, 0]


def log_density(x):
    return -0.5 * (x[:, 0] * x[:, 0] + x[:, 1] * x[:, 1])


PLANE = [stats.uniform(), stats.expon()]
RESUMABLE = {
    "iid": partial(ss.expectation, product, PLANE, rtol=0.01),
    "control": partial(
        ss.expectation, product, PLANE, rtol=0.005, design="antithetic", control=(first, 0.5)
    ),
    "sobol": partial(ss.integrate, product, 0, [1, 1], rtol=1e-5, design="sobol"),
    "splitting": partial(ss.rare.hitting_probability, ss.processes.MM1(0.4, 1), 12, 0, rtol=0.1),
    "mcmc": partial(ss.mcmc.sample, ss.mcmc.RandomWalk(log_density), [0, 0], draws=1500),
}
STATIC = {
    "static": partial(ss.rare.probability, product, PLANE, 8, rtol=0.2),
    "quantile": partial(ss.rare.quantile, product, PLANE, 1e-4, rtol=0.05),
    "sum": partial(ss.rare.sum_tail, stats.expon(), 20, 50, rtol=0.03),
}


def bits(result):
    numbers = result.draws if isinstance(result, ss.mcmc.Trace) else [result.value, result.stderr]
    return np.asarray(numbers).tobytes(), result.n
