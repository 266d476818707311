"""Static rare events with known probabilities: name -> (score, law, threshold, exact)."""

import math
from fractions import Fraction

import numpy as np
from scipy import integrate, special, stats

import stocsim as ss

NORMAL = stats.norm()
SIMPLEX_COSTS = np.array([0.513, 0.944, 0.960, 0.116, 0.032, 0.944, 0.691, 0.489, 0.020, 0.710])


def total(x):
    return x.sum(axis=1)


def linear(dim, distance=6):
    return lambda x: total(x) / math.sqrt(dim), [NORMAL] * dim, distance, special.ndtr(-distance)


def four_branches(x):
    along, across = (x[:, 0] + x[:, 1]) / math.sqrt(2), x[:, 0] - x[:, 1]
    return np.maximum(np.abs(along) - 3 - 0.1 * across**2, np.abs(across) - 7 / math.sqrt(2))


def product_tail(level):
    """The product of two standard normals has the density K0(|x|) / pi."""
    return integrate.quad(special.k0, level, np.inf, epsabs=0)[0] / math.pi


def curved(dim=100, curvature=0.02, level=7):
    """x_0 + curvature * (the sum of the other squares) >= level."""

    def given(squares):
        return special.ndtr(curvature * squares - level) * stats.chi2.pdf(squares, dim - 1)

    exact = integrate.quad(given, 0, 5 * dim, epsabs=0, points=[dim])[0]
    return lambda x: x[:, 0] + curvature * total(x[:, 1:] ** 2), [NORMAL] * dim, level, exact


def misleading(dim=2):
    """The score rises with x_1, which must reach 6, but leaps when x_0 reaches 4."""
    exact = special.ndtr(-4) + special.ndtr(-6) * special.ndtr(4)
    return lambda x: np.maximum(x[:, 1], 20 * (x[:, 0] - 4) + 6), [NORMAL] * dim, 6, exact


def simplex_share(costs, budget):
    """The volume of {costs . x <= budget} over that of the solid simplex: a B-spline's integral.

    Equal costs are set apart by 1e-12, in exact arithmetic.
    """
    knots = [Fraction(0), *(Fraction(c) + Fraction(i, 10**12) for i, c in enumerate(costs))]
    terms = (
        (Fraction(budget) - a) ** len(costs) / math.prod(b - a for b in knots if b != a)
        for a in knots
        if a < budget
    )
    return float(sum(terms))


PROBLEMS = {
    "Normal above 6": (lambda x: x, NORMAL, 6, special.ndtr(-6)),
    "Linear, 20 normals": linear(20),
    "50 exponentials above 100": (total, [stats.expon()] * 50, 100, special.gammaincc(50, 100)),
    "20 exponentials below 8.951": (
        lambda x: -total(x),
        [stats.expon()] * 20,
        -8.951,
        special.gammainc(20, 8.951),
    ),
    "10 Levy above 1e12": (total, [stats.levy()] * 10, 1e12, special.erf(math.sqrt(50e-12))),
    "Four branches": (four_branches, [NORMAL] * 2, 0, 2.2227951e-3),
    "Simplex volume": (
        lambda x: -total(x * SIMPLEX_COSTS),
        ss.distributions.UniformSimplex(10, solid=True),
        -0.271,
        simplex_share(SIMPLEX_COSTS, 0.271),
    ),
    "Knapsack of 4": (lambda x: -total(x * [1, 2, 3, 4]), [stats.bernoulli(0.5)] * 4, -3, 5 / 16),
    "Product of two normals": (lambda x: x[:, 0] * x[:, 1], [NORMAL] * 2, 12, product_tail(12)),
    "Curved, 100 normals": curved(),
}


def two_terms(law, level):
    """P(X + Y >= level), for independent positive terms, by conditioning on the smaller."""
    edges = np.r_[law.support()[0], np.geomspace(law.median(), level / 2, 40)]
    nodes, weights = special.roots_legendre(40)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    smaller = (law.pdf(x) * law.sf(level - x)) @ weights @ np.diff(edges)
    return smaller + law.sf(level / 2) ** 2


def rotated(dim):
    """A fixed orthogonal matrix, so that no input has a special part."""
    return np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, dim)))[0]


def paraboloid(dim, bent, curvature, level):
    """Curved in ``bent`` directions, none of them along an input."""
    axes = rotated(dim)[:, : bent + 1]

    def score(x):
        y = x @ axes
        return y[:, 0] + curvature * total(y[:, 1:] ** 2)

    return score, [NORMAL] * dim, level, curved(bent + 1, curvature, level)[3]


def oscillator(x):
    """An undamped oscillator under a pulse: its peak displacement, less three times the yield."""
    mass, first, second, strength, force, duration = x.T
    stiffness = first + second
    return (
        np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2))
        - 3 * strength
    )


def oscillator_problem(force=(1, 0.2)):
    """The exact value integrates out the yield, and takes the rest by Gauss-Hermite rules."""
    moments = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), force, (1, 0.2)]
    nodes, weights = special.roots_hermitenorm(14)
    grid = np.stack(np.meshgrid(*[np.arange(14)] * 5), -1).reshape(-1, 5)
    means, deviations = np.transpose(moments)
    x = means + deviations * np.insert(nodes[grid], 3, 0, axis=1)
    exact = special.ndtr(oscillator(x) / 0.15) @ (weights / weights.sum())[grid].prod(axis=1)
    return oscillator, [stats.norm(*each) for each in moments], 0, exact


SMOOTH = {
    "Linear, 2 normals": linear(2),
    "Linear, 20 normals": linear(20),
    "Product of 10 lognormals": (
        lambda x: x.prod(axis=1),
        [stats.lognorm(0.3)] * 10,
        math.exp(0.3 * math.sqrt(10) * 5.5),
        special.ndtr(-5.5),
    ),
    "20 exponentials above 55": (total, [stats.expon()] * 20, 55, special.gammaincc(20, 55)),
    "20 exponentials below 4": (
        lambda x: -total(x),
        [stats.expon()] * 20,
        -4,
        special.gammainc(20, 4),
    ),
    "Convex in 9 of 10 directions": paraboloid(10, 9, -0.1, 4.5),
    "Convex in 5 of 20 directions": paraboloid(20, 5, -0.15, 5),
    "Concave in 10 of 20 directions": paraboloid(20, 10, 0.04, 6),
}
