"""Diffusions with steps from fine to unstable, judged against the continuous process."""

from functools import partial

import numpy as np
from scipy import integrate, special

import stocsim as ss
from stocsim.processes import Diffusion
from stress import Family, Problem
from stress._calls import between, log_uniform

# Increasing functions, which change a score's shape but not its event.
SHAPES = {
    "x": np.positive,
    "exp": np.exp,
    "cube": lambda x: x * x * x,
    "1e6 x": lambda x: 1e6 * x,
    "tanh": np.tanh,
}


def _event(rng, target, floor, unit):
    """The same event in one of the ways that it can be put."""
    name = str(rng.choice(list(SHAPES)))

    def score(x):
        return SHAPES[name](x / unit)

    way = rng.choice(["levels", "levels", "score", "score", "distances", "indicators"])
    if way == "score":
        levels = {"target": score(target), "floor": None if floor is None else score(floor)}
        return {"score": score, **levels}, f"score {name}"
    if way == "levels":
        return {"target": target, "floor": floor}, way
    compare = np.subtract if way == "distances" else np.greater_equal
    regions = {"target": lambda x: compare(score(x), score(target)), "score": np.positive}
    if floor is not None:
        regions["floor"] = lambda x: compare(score(floor), score(x))
    return regions, f"{way} {name}"


def _scheme(rng):
    return str(rng.choice(["heun", "heun", "heun", "euler"]))


def _landscape(rng):
    """A drift and a sigma in units in which the fastest rate is about 1."""
    wave = rng.uniform(2, 5)
    return [
        ("linear", np.negative, 2**0.5),
        ("cubic", lambda x: -(x + x * x * x / 3) / 4, 1.0),
        ("wavy", lambda x: -x / 2 + np.sin(wave * x) / wave / 2, 1.0),
        ("jumping", lambda x: -np.where(x > 1, 1.0, np.where(x < -1, -1.0, 0.5 * x)), 1.0),
        ("varying sigma", np.negative, lambda x: np.sqrt(1 + x * x / 10)),
    ][rng.integers(5)]


def _in_units(drift, sigma, rate, unit):
    def scaled_sigma(x):
        return unit * rate**0.5 * sigma(x / unit)

    noise = scaled_sigma if callable(sigma) else unit * rate**0.5 * sigma
    return lambda x: unit * rate * drift(x / unit), noise


def corridors(rng, hostility):
    name, drift, sigma = _landscape(rng)
    rate, unit = log_uniform(rng, 0.1, 100), log_uniform(rng, 0.1, 10)
    step, scheme = between(0.04, 3, hostility), _scheme(rng)
    start, target = rng.uniform(0.2, 1), rng.uniform(2, 3.2)
    coefficients = _in_units(drift, sigma, rate, unit)
    process = Diffusion(*coefficients, unit * start, step / rate, scheme)
    event, way = _event(rng, unit * target, 0.0, 2 * unit)
    return Problem(
        partial(ss.rare.hitting_probability, process, **event, rtol=rng.uniform(0.12, 0.25)),
        process.exact_hitting_probability(unit * target, 0),
        f"{name}, {scheme}, step {step:.3f}, from {start:.2f} to {target:.2f}, {way}",
    )


def barriers(rng, hostility):
    growth, volatility = rng.uniform(-0.05, 0.1), rng.uniform(0.1, 0.6)
    steps, scheme = round(between(50, 1, hostility)), _scheme(rng)
    height, slope = volatility * rng.uniform(1.5, 3.5), growth - volatility**2 / 2
    exact = special.ndtr((slope - height) / volatility)
    exact += np.exp(2 * slope * height / volatility**2) * special.ndtr(
        -(slope + height) / volatility
    )
    process = Diffusion(lambda x: growth * x, lambda x: volatility * x, 100, 1 / steps, scheme)
    target = 100 * np.exp(height)
    event, way = _event(rng, target, None, target)
    return Problem(
        partial(
            ss.rare.hitting_probability, process, **event, horizon=1, rtol=rng.uniform(0.12, 0.25)
        ),
        exact,
        f"volatility {volatility:.2f}, {scheme}, {steps} steps, to {target:.0f}, {way}",
    )


def averages(rng, hostility):
    rate, step, scheme = log_uniform(rng, 0.1, 100), between(0.04, 3, hostility), _scheme(rng)
    if rng.random() < 0.3:  # a square-root process, whose law is gamma; below shape 1 it meets 0
        shape = log_uniform(rng, 0.4, 4)
        name, exact = f"square root, shape {shape:.2f}", shape * (shape + 1)
        coefficients = _in_units(lambda x: shape - x, lambda x: np.sqrt(2 * x), rate, 1)
        process = Diffusion(*coefficients, shape, step / rate, scheme, bounds=(0, None))
    else:
        name, drift, sigma = _landscape(rng)
        x = np.linspace(-30, 30, 60_001)
        variance = np.square(sigma(x) if callable(sigma) else sigma)
        log_density = integrate.cumulative_trapezoid(2 * drift(x) / variance, x, initial=0)
        exact = np.average(x * x, weights=np.exp(log_density - log_density.max()) / variance)
        process = Diffusion(*_in_units(drift, sigma, rate, 1), 0, step / rate, scheme)
    return Problem(
        partial(process.average, np.square, rtol=rng.uniform(0.03, 0.06)),
        exact,
        f"{name}, {scheme}, step {step:.3f}",
    )


FAMILIES = [
    Family("diffusions: between two levels", corridors, runs=200, tested=2),
    Family("diffusions: barriers of geometric Brownian motion", barriers, runs=200, tested=2),
    Family("diffusions: long-run averages", averages, runs=200, tested=2),
]
