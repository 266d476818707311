"""Integrals and expectations under proposal="adaptive", with independent and Sobol' points."""

import functools
import math

import numpy as np
from scipy import special, stats

import stocsim as ss
from stress import Family, Problem


def settings(rng, hostility):
    """A design, and a budget that is shorter for a hostile problem, or a tolerance."""
    chosen = {"proposal": "adaptive", "design": str(rng.choice(["iid", "sobol"]))}
    if rng.random() < 0.25:
        return chosen | {"rtol": 10 ** rng.uniform(-2.5, -1.5), "max_n": 300_000}
    return chosen | {"n": int(10 ** rng.uniform(4.2 - hostility, 4.7))}


def over_a_box(rng, hostility, f, d, exact, label):
    """``f`` on the unit cube, moved to a box of any size and place, and rescaled."""
    sides, height = 10 ** rng.uniform(-2, 2, d), 10 ** rng.uniform(-20, 20)
    lower, options = sides * rng.normal(0, 3, d), settings(rng, hostility)
    upper = lower + sides
    sides = upper - lower
    solve = functools.partial(
        ss.integrate, lambda x: height * f((x - lower) / sides), lower, upper, **options
    )
    return Problem(solve, exact * height * sides.prod(), f"{label}, d={d}, {options}")


# The profile of a peak along one axis, and its integral from 0.
PROFILES = {
    "normal": (
        lambda t: np.exp(-t * t / 2),
        lambda t: (2 * np.pi) ** 0.5 * (special.ndtr(t) - 0.5),
    ),
    "Cauchy": (lambda t: 1 / (1 + t * t), np.arctan),
    "cusp": (lambda t: np.exp(-np.abs(t)), lambda t: -np.expm1(-t)),
}


def peaks(rng, hostility, count, background=0.0):
    d, shape = int(rng.integers(1, 4 + 6 * hostility)), str(rng.choice(list(PROFILES)))
    profile, integral = PROFILES[shape]
    width = 0.2 * 10 ** (-hostility * rng.uniform(0, 0.5 + 2 / d))
    widths = width * 2 ** (hostility * rng.uniform(-0.5, 0.5, (count, 1)))
    widths = widths * rng.uniform(0.7, 1.4, (count, d))
    centres, masses = rng.random((count, d)), 10 ** (-2 * hostility * rng.random(count))
    areas = (widths * (integral(centres / widths) + integral((1 - centres) / widths))).prod(axis=1)

    def f(u):
        parts = zip(masses / areas, centres, widths, strict=True)
        total = sum(height * profile((u - c) / w).prod(axis=1) for height, c, w in parts)
        return total + background * 2 * u.mean(axis=1)

    label = f"{count} {shape} peaks of width {width:.2g}"
    return over_a_box(rng, hostility, f, d, masses.sum() + background, label)


def one_peak(rng, hostility):
    return peaks(rng, hostility, 1)


def several_peaks(rng, hostility):
    return peaks(rng, hostility, int(rng.integers(2, 4 + 5 * hostility)))


def peak_on_a_slope(rng, hostility):
    return peaks(rng, hostility, 1, background=10 ** rng.uniform(-1, 1))


def ridge(rng, hostility):
    """A normal density in all of space, turned at random, and bent in half of the problems."""
    d = int(rng.integers(2, 4 + 5 * hostility))
    spreads = 10 ** (-hostility * rng.uniform(0, 2, d))
    turn, centre = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.normal(0, 1 + hostility, d)
    bend, options = hostility * rng.integers(2), settings(rng, hostility)

    def f(x):
        y = (x - centre) @ turn
        y[:, 1] -= bend * y[:, 0] ** 2
        return np.exp(-((y / spreads) ** 2).sum(axis=1) / 2)

    solve = functools.partial(ss.integrate, f, -np.inf, [np.inf] * d, **options)
    label = f"spreads {spreads.round(3)}, bend {bend:.2f}, {options}"
    return Problem(solve, (2 * np.pi) ** (d / 2) * spreads.prod(), label)


def singularities(rng, hostility):
    """Powers of the distance to either end of some axes, multiplied or added."""
    d = int(rng.integers(1, 3 + 4 * hostility))
    powers = rng.uniform(0, 0.4 + 0.55 * hostility, d) * (rng.random(d) < 0.8)
    ends, is_sum, has_log = rng.integers(2, size=d), rng.random() < 0.3, rng.random() < 0.2
    lower, options = float(rng.choice([0, 0, -1, 5])), settings(rng, hostility)

    def f(x):
        distances = np.abs(x - (lower + ends))
        terms = distances**-powers * ((1 - np.log(distances)) if has_log else 1)
        return terms.sum(axis=1) if is_sum else terms.prod(axis=1)

    each = 1 / (1 - powers) + has_log / (1 - powers) ** 2
    solve = functools.partial(ss.integrate, f, lower, [lower + 1] * d, **options)
    label = f"powers {powers.round(2)} at {lower + ends}, sum {is_sum}, log {has_log}, {options}"
    return Problem(solve, each.sum() if is_sum else each.prod(), label)


def genz(rng, hostility):
    """The oscillatory, corner-peak and discontinuous families; the others are among the peaks."""
    d, kind = int(rng.integers(1, 5 + 4 * hostility)), rng.integers(3)
    a, cuts = rng.uniform(0.3, 1, d), rng.uniform(0.5 - 0.48 * hostility, 1, d)
    a *= (2 + 30 * hostility * rng.random()) / a.sum()
    if kind == 0:
        exact = 0.3 + (np.expm1(1j * a) / (1j * a)).prod().real
        return over_a_box(rng, hostility, lambda u: 0.3 + np.cos(u @ a), d, exact, "oscillatory")
    if kind == 1:
        corners = np.indices([2] * d).reshape(d, -1).T
        exact = ((-1) ** corners.sum(axis=1) / (1 + corners @ a)).sum() / math.factorial(d)
        return over_a_box(
            rng, hostility, lambda u: (1 + u @ a) ** (-d - 1), d, exact / a.prod(), "corner peak"
        )
    cuts[2:] = 1
    exact = (np.expm1(a * cuts) / a).prod()
    return over_a_box(
        rng, hostility, lambda u: np.exp(u @ a) * (u <= cuts).all(axis=1), d, exact, "step"
    )


def tails(rng, hostility):
    """Expectations whose mass lies in the tails of a normal law, and posterior means."""
    d, kind = int(rng.integers(1, 3 + 6 * hostility)), rng.integers(4)
    far, options = 1 + 4.5 * hostility * rng.random(), settings(rng, hostility)
    law = [stats.norm()] * d
    direction = rng.normal(size=d)
    direction /= np.linalg.norm(direction)
    if kind == 0:
        f, exact = lambda x: np.exp(far * x @ direction), np.exp(far * far / 2)
    elif kind == 1:
        f, exact = lambda x: x @ direction > far, special.ndtr(-far)
    elif kind == 2:
        f, exact = lambda x: x.max(axis=1) > far, -np.expm1(d * special.log_ndtr(far))
    else:
        noise, seen = 10 ** (-2 * hostility * rng.random()), far * direction
        law = ss.estimators.Target(lambda x: -(((x - seen) / noise) ** 2).sum(axis=1) / 2, law)
        f, exact = lambda x: x @ direction, far / (1 + noise * noise)
    label = f"{['exponential', 'half-space', 'maximum', 'posterior'][kind]} at {far:.2f}, d={d}"
    return Problem(
        functools.partial(ss.expectation, f, law, **options), exact, f"{label}, {options}"
    )


FAMILIES = [
    Family(f"Adaptive proposal: {name}", make, leaves_trace, runs=800, tested=5)
    for name, make, leaves_trace in [
        ("one peak", one_peak, True),
        ("several peaks", several_peaks, True),
        ("a peak on a slope", peak_on_a_slope, False),
        ("ridges", ridge, True),
        ("singularities at the edges", singularities, True),
        ("Genz integrands", genz, True),
        ("tails and posteriors", tails, True),
    ]
]
