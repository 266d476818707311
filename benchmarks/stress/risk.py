"""Risk figures of static models, and models that fail."""

import numpy as np
from scipy import special, stats

import stocsim as ss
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
    raises = rng.random() < 0.3

    def one(x):
        if is_undefined(x[None])[0]:
            raise ArithmeticError("the solver diverged")
        return x @ a

    score = ss.pointwise(one) if raises else lambda x: np.where(is_undefined(x), np.nan, x @ a)
    options = budget(rng, hostility, d, 0.15) | {"on_error": on_error}
    is_failure = on_error == "fail" or (on_error != "safe" and rng.random() < 0.8)

    def solve(rng):
        try:
            return ss.rare.probability(score, [NORMAL] * d, -special.ndtri(p), rng=rng, **options)
        except ArithmeticError as error:
            raise ValueError("the solver returned nan") from error

    label = f"d={d}, p={p:.2g}, {kind} of {chance:.2g}, raises={raises}, {options}"
    refusal = "returned nan" if on_error is None and chance > p / 500 else None
    return Problem(solve, p * (1 - chance) + chance * is_failure, label, refusal)


FAMILIES = [
    Family("static: calls that fail", failing_model, runs=200, tested=5),
]
