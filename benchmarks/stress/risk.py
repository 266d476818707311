"""Risk figures of static models, and models that fail."""

import dataclasses
from functools import partial

import numpy as np
from scipy import special, stats

import stocsim as ss
from stocsim.estimators._inverted_test import limits_of, with_limits
from stress import Family, Problem
from stress._calls import between, log_uniform

NORMAL = stats.norm()


def direction(rng, d):
    """Along an axis, or anywhere."""
    a = rng.standard_normal(d) if rng.random() < 0.6 else np.eye(d)[rng.integers(d)]
    return a / np.linalg.norm(a)


def budget(rng, hostility, d, rtol):
    if rng.random() < 0.5:
        return {"rtol": rtol}
    n = int(log_uniform(rng, between(3000, 150, hostility), 30_000)) + 5 * d
    return {"n": n} if rng.random() < 0.7 else {"rtol": rtol, "max_n": 4 * n}


def undefined_region(rng, d, chance, a):
    """Where calls fail, in directions across ``a``, so that it is independent of the event."""
    kind = rng.choice(["half-space", "limits", "band", "ball"])
    b = direction(rng, d)
    b = b - (b @ a) * a if abs(b @ a) < 0.99 else np.roll(a, 1) - (np.roll(a, 1) @ a) * a
    b /= np.linalg.norm(b)
    if kind == "half-space":
        return kind, lambda x: x @ b > -special.ndtri(chance)
    if kind == "limits":
        return kind, lambda x: np.abs(x @ b) > -special.ndtri(chance / 2)
    if kind == "band":
        low, high = -special.ndtri([1.1 * chance, 0.1 * chance])
        return kind, lambda x: (low < x @ b) & (x @ b < high)
    return kind, lambda x: (x * x).sum(axis=1) - (x @ a) ** 2 > stats.chi2.isf(chance, d - 1)


def failing_model(rng, hostility):
    """Under "bound", either reading must be covered. By default, a refusal is in order."""
    d, p = int(log_uniform(rng, 2, between(6, 60, hostility))), log_uniform(rng, 1e-8, 1e-2)
    a, on_error = direction(rng, d), rng.choice(["fail", "safe", "bound", None])
    most = 1e-3 if on_error is None and hostility < 0.4 else 30
    chance = min(p * log_uniform(rng, 1e-5, most), 0.2)
    kind, is_undefined = undefined_region(rng, d, chance, a)
    options = budget(rng, hostility, d, 0.15) | {"on_error": on_error}
    raises = rng.random() < 0.6 and options.get("n", np.inf) < 8000

    def one(x):
        if is_undefined(x[None])[0]:
            raise ArithmeticError("the solver diverged")
        return x @ a

    score = ss.pointwise(one) if raises else lambda x: np.where(is_undefined(x), np.nan, x @ a)
    is_failure = on_error == "fail" or (on_error != "safe" and rng.random() < 0.8)

    def solve(rng):
        try:
            return ss.rare.probability(score, [NORMAL] * d, -special.ndtri(p), rng=rng, **options)
        except ArithmeticError as error:
            raise ValueError("the solver returned nan") from error

    label = f"d={d}, p={p:.2g}, {kind} of {chance:.2g}, raises={raises}, {options}"
    refusal = "returned nan" if on_error is None and chance > p / 500 else None
    return Problem(solve, p * (1 - chance) + chance * is_failure, label, refusal)


def tail_problem(rng, hostility):
    """A score, its law, a label, and its level as a function of the chance of reaching it.

    A second mode may be hidden: it shows only where it takes over, or is in other units.
    """
    d = int(log_uniform(rng, 2, between(5, 80, hostility)))
    kinds = ["linear", "lognormal", "sum", "two-sided", "series"]
    kind = rng.choice(kinds + ["ball", "hidden", "counts", "ridge"] * (hostility > 0.25))
    a, law = direction(rng, d), [NORMAL] * d
    match kind:
        case "linear":
            return lambda x: x @ a, law, f"{kind} in {d}", NORMAL.isf
        case "lognormal":
            s = rng.uniform(0.1, between(0.5, 1.3, hostility))
            return lambda x: np.exp(s * x @ a), law, f"{kind} {s:.2f} in {d}", stats.lognorm(s).isf
        case "sum":
            return lambda x: x.sum(axis=1), [stats.expon()] * d, f"sum of {d}", stats.gamma(d).isf
        case "two-sided":
            return lambda x: np.abs(x @ a), law, f"{kind} in {d}", lambda p: NORMAL.isf(p / 2)
        case "ball":
            return lambda x: (x * x).sum(axis=1), law, f"{kind} in {d}", stats.chi2(d).isf
        case "counts":
            total = stats.poisson(d * (mean := log_uniform(rng, 0.3, 30)))
            law = [stats.poisson(mean)] * d
            return lambda x: x.sum(axis=1), law, f"{d} counts of {mean:.2g}", total.isf
        case "ridge":
            level = lambda p: NORMAL.isf(np.sqrt(p))  # noqa: E731
            return lambda x: x[:, :2].min(axis=1), law, f"{kind} in {d}", level
    k = min(d, int(rng.integers(2, 6)))

    def level(p):
        return NORMAL.isf(-np.expm1(np.log1p(-p) / k))

    if kind == "series":
        return lambda x: x[:, :k].max(axis=1), law, f"{k} modes in {d}", level

    def hidden(x):
        return np.maximum(x[:, 0], np.where(x[:, 1:k] > 1.5, x[:, 1:k], -9).max(axis=1))

    return hidden, law, f"{k} modes, hidden below 1.5, in {d}", level


def with_units(rng, score, level):
    scale, tail = log_uniform(rng, 1e-9, 1e9), str(rng.choice(["upper", "lower"]))
    scale *= 1 if tail == "upper" else -1
    return lambda x: scale * score(x), lambda p: scale * level(p), tail


def one_output(call, j):
    def solve(rng):
        estimate = call(rng=rng)
        return with_limits(
            dataclasses.replace(estimate, value=estimate.value[j]),
            *(end[:, j] for end in limits_of(estimate)),
        )

    return solve


def chances(rng, hostility, count):
    return log_uniform(rng, between(1e-6, 1e-11, hostility), 0.02, count)


def curve(rng, hostility):
    score, law, label, level = tail_problem(rng, hostility)
    p = chances(rng, hostility, int(rng.integers(2, 8)))
    exact = p[j := rng.integers(len(p))]
    if "counts" in label:
        exact = stats.poisson(len(law) * law[0].mean()).sf(level(p[j]) - 1)
    score, level, tail = with_units(rng, score, level)
    options = budget(rng, hostility, len(law), 0.2) | {"tail": tail}
    call = partial(ss.rare.probability, score, law, level(p), **options)
    return Problem(one_output(call, j), exact, f"{label}, {p[j]:.2g} of {p}, {options}")


def quantiles(rng, hostility):
    score, law, label, level = tail_problem(rng, hostility)
    p = chances(rng, hostility, int(rng.choice([1, 1, 3])))
    if "hidden" not in label and rng.random() < 0.3:
        p[0] = rng.choice([rng.uniform(0.05, 0.95), 1 - log_uniform(rng, 1e-4, 0.05)])
    score, level, tail = with_units(rng, score, level)
    options = budget(rng, hostility, len(law), 0.03) | {"tail": tail}
    if p[0] > 0.05:
        options.pop("rtol", None)
    call = partial(ss.rare.quantile, score, law, p, **options)
    return Problem(one_output(call, 0), level(p[0]), f"{label}, {p}, {options}")


def shortfall(rng, hostility):
    score, law, label, level = tail_problem(rng, hostility)
    p = float(chances(rng, hostility, 1)[0])
    # The mean of the quantiles, at chances p exp(-t).
    t, weights = np.polynomial.laguerre.laggauss(40)
    exact = weights @ level(p * np.exp(-t))
    if "counts" in label:
        total, edge = stats.poisson(len(law) * law[0].mean()), level(p)
        exact = edge + total.sf(edge + np.arange(2000)).sum() / p
    if hostility > 0.25 and rng.random() < 0.3:
        index = rng.uniform(1.1, 5)
        score, law, label = lambda x: x[:, 0], [stats.pareto(index), NORMAL], f"Pareto {index:.2f}"
        exact = index / (index - 1) * p ** (-1 / index)
    score, level, tail = with_units(rng, score, lambda _: exact)
    options = budget(rng, hostility, len(law), 0.03) | {"tail": tail}
    call = partial(ss.rare.expected_shortfall, score, law, p, **options)
    return Problem(call, level(p), f"{label}, {p:.2g}, {options}")


FAMILIES = [
    Family("static: calls that fail", failing_model, runs=200, tested=4),
    Family("static: curves", curve, runs=200, tested=4),
    Family("static: quantiles", quantiles, runs=200, tested=4),
    Family("static: shortfall", shortfall, runs=200, tested=4),
]
