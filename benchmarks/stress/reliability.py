"""Failure probabilities of systems, of pass/fail and curved scores, and of models that fail."""

import math
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import stocsim as ss
from static_problems import NORMAL, curved
from stress import Family, Problem
from stress._calls import between, log_uniform


def _system(rng, hostility, most=50):
    """Margins in mixed units, their cut sets, the number of inputs and the exact probability.

    The margins are independent given one common load, which leaves one integral. They are mixed
    by a rotation half the time, and some are monotone but curved functions of their normal.
    """
    modes = round(between(1.5, most, hostility * rng.random() ** 0.5))
    sizes = rng.choice([1, 1, 1, 2, 2, 3] if modes < 20 else [1, 1, 1, 1, 2], modes)
    count = int(sizes.sum())
    cut_sets = [part.tolist() for part in np.split(np.arange(count), np.cumsum(sizes)[:-1])]
    chances = log_uniform(rng, 1e-8, 1e-3) / modes * log_uniform(rng, 0.1, 1, modes)
    levels = -special.ndtri(np.repeat(chances ** (1 / sizes), sizes))
    common, width = rng.choice([0, 0.5]) * rng.random(), count + 1 + int(rng.integers(4))
    axes = np.eye(width, count) * math.sqrt(1 - common**2)
    axes[-1] = common
    if rng.random() < 0.5:
        axes = np.linalg.qr(rng.standard_normal((width, width)))[0] @ axes
    units = 10 ** (4 * hostility * rng.uniform(-1, 1, count))
    bends = 0.3 * hostility * rng.uniform(0.01, 1, count) * (rng.random(count) < 0.3) + 1e-9

    def margins(x):
        return units * np.expm1(bends * (x @ axes - levels)) / bends

    load = np.linspace(-10, 10, 2001)
    each = special.ndtr((common * load[:, None] - levels) / math.sqrt(1 - common**2))
    safe = sum(np.log1p(-each[:, members].prod(axis=1)) for members in cut_sets)
    return margins, cut_sets, width, np.trapezoid(-np.expm1(safe) * NORMAL.pdf(load), load)


def _as_score(margins, cut_sets):
    starts = [members[0] for members in cut_sets]
    return lambda x: np.minimum.reduceat(margins(x), starts, axis=1).max(axis=1)


def _problem(score, width, threshold, exact, label, **options):
    """The cap only ends a run that cannot converge; the pilots do not plan for one so high."""
    options = options if "n" in options else options | {"max_n": 2e6}
    solve = partial(ss.rare.probability, score, [NORMAL] * width, threshold, **options)
    return Problem(solve, exact, f"{label}, d={width}")


def with_cut_sets(rng, hostility, **options):
    margins, cut_sets, width, exact = _system(rng, hostility)
    return _problem(
        margins, width, 0, exact, f"{len(cut_sets)} modes", cut_sets=cut_sets, **options
    )


def as_one_score(rng, hostility):
    margins, cut_sets, width, exact = _system(rng, hostility)
    return _problem(_as_score(margins, cut_sets), width, 0, exact, f"{len(cut_sets)} modes")


def pass_or_fail(rng, hostility):
    margins, cut_sets, width, exact = _system(rng, hostility, 20)
    score = _as_score(margins, cut_sets)
    return _problem(lambda x: 1.0 * (score(x) >= 0), width, 1, exact, f"{len(cut_sets)} modes")


def curved_surfaces(rng, hostility):
    """The curvature moves a typical line's entry by up to several standard deviations."""
    width = round(between(2, 1000, hostility * rng.random() ** 0.5))
    curvature = rng.uniform(-1, 1) * between(0.05, 0.3, hostility) / math.sqrt(width)
    target = math.log(log_uniform(rng, 1e-8, 1e-3))
    squares = stats.chi2.ppf(special.ndtr(grid := np.linspace(-8, 8, 801)), width - 1)

    def chance(level):
        return np.trapezoid(special.ndtr(curvature * squares - level) * NORMAL.pdf(grid), grid)

    middle = curvature * (width - 1)
    level = optimize.brentq(lambda t: math.log(chance(t)) - target, middle - 5, middle + 20)
    score = curved(2, curvature)[0]
    return _problem(score, width, level, chance(level), f"curvature {curvature:.3g}")


def undefined_regions(rng, hostility):
    """A system's score that is NaN beyond a level of an input that it otherwise ignores."""
    margins, cut_sets, width, exact = _system(rng, hostility, 6)
    score, edge = _as_score(margins, cut_sets), between(9, 3, hostility)
    undefined = special.ndtr(-edge)
    reading = str(rng.choice(["safe", "fail"])) if undefined > 1e-4 * exact else None
    exact = exact * (1 - undefined) + undefined * (reading == "fail")
    return _problem(
        lambda x: np.where(x[:, -1] > edge, np.nan, score(x[:, :-1])), width + 1, 0, exact,
        f"{len(cut_sets)} modes, undefined beyond {edge:.2f}, {reading}", on_error=reading,
    )  # fmt: skip


FAMILIES = [
    Family("Systems with cut sets", with_cut_sets, runs=200, tested=1),
    Family(
        "Systems with cut sets, 2,000 calls", partial(with_cut_sets, n=2000), runs=200, tested=2
    ),
    Family("Systems as one score", as_one_score, runs=200, tested=1),
    Family("Systems as pass or fail", pass_or_fail, runs=200, tested=1),
    Family("Curved surfaces", curved_surfaces, runs=200, tested=1),
    Family("Systems with undefined regions", undefined_regions, runs=200, tested=1),
]
