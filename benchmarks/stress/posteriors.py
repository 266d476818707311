"""Posteriors with known means, for `smc`, tempering and the plain kernels, in awkward units."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special, stats

import stocsim as ss
from stocsim import mcmc
from stress import Family, Problem


@dataclasses.dataclass
class Target:
    """A density and its gradient, a function with its exact mean, and a typical point.

    ``prior`` covers it, and the density over the prior's is the likelihood for `smc`.
    """

    log_density: Callable
    gradient: Callable
    f: Callable
    exact: float
    start: np.ndarray
    prior: list
    label: str
    bounds: list | None = None


def in_units(rng, dim):
    """A map from the user's coordinates to standard ones, its slopes, and its inverse."""
    unit = 10 ** rng.uniform(-3, 3, dim)
    origin = unit * rng.normal(0, 20, dim)
    return (lambda x: (x - origin) / unit), unit, (lambda z: origin + unit * z)


def mixture(rng, hostility, bend=0.7):
    """Two or three normals. Hostility parts them, and makes their widths and weights differ.

    With a ``bend`` of 2 the benign ones overlap, as they must for a kernel that makes local steps.
    """
    dim, count = 1 + rng.integers(2 + round(8 * hostility)), rng.integers(2, 4)
    directions = rng.standard_normal((count, dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centres = directions * rng.uniform(0.5, 1, (count, 1)) * (1 + 11 * hostility**bend)
    widths = np.exp(-1.2 * hostility * rng.random(count))
    weights = special.softmax(rng.uniform(0, 0.5 + 2.5 * hostility, count))
    standard, unit, given = in_units(rng, dim)
    offsets = np.log(weights) - dim * np.log(widths)

    def terms(x):
        gaps = (standard(x)[:, None] - centres) / widths[:, None]
        return gaps, offsets - (gaps * gaps).sum(axis=2) / 2

    def gradient(x):
        gaps, logs = terms(x)
        shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        return -((shares / widths)[:, :, None] * gaps).sum(axis=1) / unit

    along, spread = directions[0], max(2.0, np.abs(centres).max())
    return Target(
        lambda x: np.logaddexp.reduce(terms(x)[1], axis=1),
        gradient,
        lambda x: standard(x) @ along,
        weights @ centres @ along,
        given(centres[rng.integers(count)] if rng.random() < 0.5 else np.zeros(dim)),
        [stats.norm(*pair) for pair in zip(given(0), spread * unit, strict=True)],
        f"{dim}-D mixture, weights {weights.round(2)}, widths {widths.round(2)}",
    )


def funnel(rng, hostility):
    """v is normal, and each other coordinate has the variance exp(v)."""
    dim, spread = 2 + rng.integers(1 + round(7 * hostility)), 0.2 + 2.8 * hostility**2
    standard, unit, given = in_units(rng, dim)

    def log_density(x):
        z = standard(x)
        v, squares = z[:, 0], (z[:, 1:] ** 2).sum(axis=1)
        return -((v / spread) ** 2 + (dim - 1) * v + squares * np.exp(np.minimum(-v, 300))) / 2

    def gradient(x):
        z = standard(x)
        slopes = -z * np.exp(np.minimum(-z[:, :1], 300))
        slopes[:, 0] = -z[:, 0] / spread**2 - (dim - 1 + (slopes * z)[:, 1:].sum(axis=1)) / 2
        return slopes / unit

    prior = [stats.norm(given(0)[0], 2 * spread * unit[0])]
    prior += [stats.cauchy(*pair) for pair in zip(given(0)[1:], unit[1:], strict=True)]
    label = f"{dim}-D funnel, spread {spread:.2f}"
    return Target(log_density, gradient, lambda x: standard(x)[:, 0], 0.0, given(0.1), prior, label)


def bounded(rng, hostility):
    """Independent beta laws and a gamma law. Hostility piles their mass against the bounds."""
    dim = 2 + rng.integers(1 + round(4 * hostility))
    a, b = np.exp(rng.uniform(0.5 - 1.7 * hostility, 2.5 - hostility, (2, dim)))
    unit = 10 ** rng.uniform(-3, 3, dim)

    def log_density(x):
        z = x / unit
        with np.errstate(all="ignore"):
            logs = ((a - 1) * np.log(z)).sum(axis=1) - z[:, 0]
            logs += ((b[1:] - 1) * np.log1p(-z[:, 1:])).sum(axis=1)
        return np.where((z > 0).all(axis=1) & (z[:, 1:] < 1).all(axis=1), logs, -np.inf)

    def gradient(x):
        z = x / unit
        slopes = (a - 1) / z
        slopes[:, 0] -= 1
        slopes[:, 1:] -= (b[1:] - 1) / (1 - z[:, 1:])
        return slopes / unit

    return Target(
        log_density,
        gradient,
        lambda x: x[:, 0] * x[:, 1] / unit[0] / unit[1],
        a[0] * a[1] / (a[1] + b[1]),
        unit / 2,
        [stats.expon(0, 10 * unit[0]), *(stats.uniform(0, top) for top in unit[1:])],
        f"gamma and betas, shapes {a.round(2)} and {b[1:].round(2)}",
        [(0, None), *((0, top) for top in unit[1:])],
    )


def heavy(rng, hostility):
    """A multivariate t law, down to one degree of freedom, and the chance of one of its tails."""
    dim, dof = 1 + rng.integers(2 + round(3 * hostility)), 20 ** (1 - hostility)
    standard, unit, given = in_units(rng, dim)
    chance = rng.uniform(0.05, 0.4)
    level = stats.t.isf(chance, dof)

    def gradient(x):
        z = standard(x)
        return -(dof + dim) * z / (dof + (z * z).sum(axis=1, keepdims=True)) / unit

    return Target(
        lambda x: -(dof + dim) / 2 * np.log1p((standard(x) ** 2).sum(axis=1) / dof),
        gradient,
        lambda x: standard(x)[:, 0] > level,
        chance,
        given(rng.standard_normal(dim)),
        [stats.cauchy(*pair) for pair in zip(given(0), 3 * unit, strict=True)],
        f"{dim}-D t({dof:.2f})",
    )


def binary(rng, hostility):
    """Coupled bits. Hostility strengthens the couplings, or else removes them all."""
    dim = 2 + rng.integers(2 + round(8 * hostility))
    strength = 0.0 if rng.random() < hostility - 0.6 else 0.3 + 2.5 * hostility
    couplings = np.triu(rng.normal(0.5, 1, (dim, dim)), 1) * strength / dim
    fields = rng.normal(0, 0.3, dim) * (strength > 0)

    def log_density(x):
        spins = 2 * x - 1
        return ((spins @ couplings) * spins).sum(axis=1) + spins @ fields

    def f(x):
        return x[:, 0] * x[:, 1]

    states = np.array(list(np.ndindex((2,) * dim)), float)
    exact = special.softmax(log_density(states)) @ f(states)
    prior, label = [stats.bernoulli(0.5)] * dim, f"{dim} bits, strength {strength:.2f}"
    return Target(log_density, None, f, exact, np.zeros(dim), prior, label)


def flip(x, rng):
    x[np.arange(len(x)), rng.integers(x.shape[1], size=len(x))] -= 1
    return np.abs(x)


def kernel_for(target, kind):
    if target.gradient is None:
        return mcmc.MetropolisHastings(target.log_density, flip)
    if kind is mcmc.NUTS:
        return kind(target.log_density, target.gradient, bounds=target.bounds)
    return kind(target.log_density, bounds=target.bounds)


DRAWS = {mcmc.RandomWalk: 4000, mcmc.Slice: 500, mcmc.NUTS: 400}


def by_chains(kernel, target, draws, warmup, rng):
    return mcmc.sample(kernel, target.start, draws, warmup, rng=rng).estimate(target.f)


def plain(makers, rng, hostility):
    target = makers[rng.integers(len(makers))](rng, hostility)
    kind = list(DRAWS)[rng.integers(3) if target.gradient else 0]
    warmup = None if kind is mcmc.RandomWalk else 200
    solve = partial(by_chains, kernel_for(target, kind), target, DRAWS[kind], warmup)
    return Problem(solve, target.exact, f"{kind.__name__} on {target.label}")


def tempered(makers, rng, hostility):
    make = makers[rng.integers(len(makers))]
    target = make(rng, hostility)
    options = {}
    if make is heavy and rng.random() < 1.5 - 2 * hostility:
        options["max_temperature"] = 2  # as the manual advises under polynomial tails
    kernel = mcmc.ParallelTempering(kernel_for(target, mcmc.RandomWalk), **options)
    return Problem(partial(by_chains, kernel, target, 2500, None), target.exact, target.label)


def by_smc(target, rng):
    prior = ss.distributions.Independent(target.prior)

    def log_likelihood(x):
        with np.errstate(invalid="ignore"):
            return np.fmax(target.log_density(x) - prior.logpdf(x), -np.inf)

    return mcmc.smc(log_likelihood, target.prior, rng=rng).estimate(target.f)


def sequential(makers, rng, hostility):
    target = makers[rng.integers(len(makers))](rng, hostility)
    return Problem(partial(by_smc, target), target.exact, target.label)


ONE_MODE, OTHERS = [funnel, bounded, heavy, binary], "funnels, bounds, heavy tails and bits"
FAMILIES = [
    Family("smc: mixtures", partial(sequential, [mixture]), runs=200, tested=2),
    Family(f"smc: {OTHERS}", partial(sequential, ONE_MODE), runs=200, tested=3),
    Family("tempering: mixtures", partial(tempered, [mixture]), runs=200, tested=2),
    Family(f"tempering: {OTHERS}", partial(tempered, ONE_MODE), runs=200, tested=2),
    Family(f"other kernels: {OTHERS}", partial(plain, ONE_MODE), runs=200, tested=4),
    Family(
        "other kernels: mixtures",
        partial(plain, [partial(mixture, bend=2)]),
        leaves_trace=False,
        runs=200,
        tested=2,
    ),
]
