"""Every method on one problem: the mean shortest path through a bridge network.

Five edges have independent uniform lengths, and four paths lead across. The mean is 1339/1440.
"""

from functools import partial

import numpy as np
from scipy import stats

import stocsim as ss

SIDES = [1, 2, 3, 1, 2]
EDGES = stats.uniform(0, SIDES)


def shortest(x):
    a, b, c, d, e = x.T
    return np.minimum.reduce([a + d, b + e, a + c + e, b + c + d])


def without_the_bridge(x):
    """A control: nearly the same as the shortest path, and its mean is 15/16."""
    a, b, _, d, e = x.T
    return np.minimum(a + d, b + e)


def given_the_last_three(x):
    """The mean of min(a + first, b + second) over the first two edges, in closed form."""
    c, d, e = x.T
    first, second = np.minimum(d, c + e), np.minimum(e, c + d)
    cubes = [np.maximum(shift + first - second, 0) ** 3 for shift in (1, 0, -1)]
    return first + 0.5 - (cubes[0] - cubes[1] - cubes[2]) / 12


plain = partial(ss.expectation, shortest, EDGES)
conditioned = partial(ss.expectation, given_the_last_three, stats.uniform(0, SIDES[2:]))
longer_edges = stats.powerlaw([1.3, 1.1, 1, 1.3, 1.1], scale=SIDES)
control = (without_the_bridge, 15 / 16)

methods = {
    "plain": plain,
    "antithetic": partial(plain, design="antithetic"),
    "stratified": partial(plain, design="stratified"),
    "stratified, Neyman": partial(plain, design=ss.estimators.Stratified(allocation="neyman")),
    "Latin hypercube": partial(plain, design="lhs"),
    "Sobol'": partial(plain, design="sobol"),
    "Halton": partial(plain, design="halton"),
    "Faure": partial(plain, design="faure"),
    "Niederreiter": partial(plain, design="niederreiter"),
    "importance sampling": partial(plain, proposal=longer_edges),
    "control variate": partial(plain, control=control),
    "conditioning": conditioned,
    "Sobol' and control": partial(plain, design="sobol", control=control),
    "Sobol' and conditioning": partial(conditioned, design="sobol"),
}
print(f"exact value: {1339 / 1440:.7f}")
print(ss.compare(methods, n=2**17, rng=1))
