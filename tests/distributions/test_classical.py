"""Each transform against the one-at-a-time program it must reproduce, digit for digit."""

import math

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim import distributions as d
from support import assert_follows, assert_mean


def box_muller(draw):
    r, angle = math.sqrt(-2 * math.log(draw())), 2 * math.pi * draw()
    return [r * math.cos(angle), r * math.sin(angle)]


def polar(draw):
    while True:
        a, b = 2 * draw() - 1, 2 * draw() - 1
        if 0 < (s := a * a + b * b) < 1:
            return [v * math.sqrt(-2 * math.log(s) / s) for v in (a, b)]


def sum_of_twelve(draw):
    total = 0.0
    for _ in range(12):
        total += draw()
    return [total - 6]


def erlang_sum(draw, k, rate):
    total = 0.0
    for _ in range(k):
        total -= math.log(draw()) / rate
    return [total]


def poisson_arrivals(draw, mean):
    time, n = 0.0, -1
    while time <= 1:
        time, n = time - math.log(draw()) / mean, n + 1
    return [n]


def geometric_floor(draw, p):
    return [1 + math.floor(math.log(draw()) / math.log(1 - p))]


def sequential_inversion(draw, probabilities):
    u, k, total = draw(), 0, probabilities[0]
    while u > total:
        k += 1
        total += probabilities[k]
    return [k]


PROGRAMS = [
    (box_muller, ()),
    (polar, ()),
    (sum_of_twelve, ()),
    (erlang_sum, (11, 0.7)),
    (poisson_arrivals, (4.5,)),
    (geometric_floor, (0.2,)),
    (sequential_inversion, ([0.1, 0, 0.6, 0.3],)),
]
ENGINES = {"xoshiro": lambda: ss.engines.Xoshiro256x16(1), "numpy": lambda: np.random.MT19937(1)}


@pytest.mark.parametrize(("program", "arguments"), PROGRAMS)
@pytest.mark.parametrize("engine", ENGINES)
def test_same_digits_and_same_uniforms_used(program, arguments, engine):
    ours, theirs = ENGINES[engine](), ENGINES[engine]()
    draw, expected = np.random.Generator(theirs).random, []
    if hasattr(theirs, "uniforms"):

        def draw():
            return theirs.uniforms(1).item()

    while len(expected) < 500:
        expected += program(draw, *arguments)
    transform = getattr(d, program.__name__)
    parts = transform(ours, 100, *arguments), transform(ss.Generator(ours), 400, *arguments)
    assert np.concatenate(parts).tolist() == expected
    assert ours.random_raw() == theirs.random_raw()
    assert transform(ours, 0, *arguments).shape == (0,)


def test_laws():
    rng, n = ss.default_rng(1), 70_001
    assert_follows(d.box_muller(rng, n), special.ndtr)
    assert_follows(d.polar(lambda m: 1 - rng.random(m), n), special.ndtr)
    assert_follows(d.erlang_sum(rng, n, 3, 2), stats.gamma(3, scale=0.5).cdf)
    assert_mean(d.sum_of_twelve(rng, n) ** 4, 2.9)
    assert_mean(d.poisson_arrivals(rng, 30, 800), 800)
    assert_mean(d.geometric_floor(rng, 1000, 1e-16), 1e16)


def test_boundaries():
    assert d.geometric_floor([1e-300, 1], 2, 1).tolist() == [1, 1]
    assert d.poisson_arrivals([0.5, 1], 2, 0).tolist() == [0, 0]
    assert d.poisson_arrivals([0.9, 0], 1, 3).tolist() == [1]
    picked = d.sequential_inversion([0, 0.5, 1], 3, [0, 0.5, 0.4999999, 0], list("abcd"))
    assert picked.tolist() == ["b", "b", "c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.box_muller(1, 2), "for a seed"),
        (lambda: d.box_muller([0.5], 1), "holds 1 uniforms, but at least 2"),
        (lambda: d.box_muller([0, 0.5], 1), "exactly 0"),
        (lambda: d.box_muller([3, 7], 1), r"in \[0, 1\]"),
        (lambda: d.polar(np.ones, 1), "degenerate"),
        (lambda: d.poisson_arrivals(np.ones, 1, 2), "degenerate"),
        (lambda: d.poisson_arrivals(np.ones, 1, 1e16), "mean must lie"),
        (lambda: d.geometric_floor(np.ones, 1, 1e-20), "p must lie"),
        (lambda: d.erlang_sum(np.ones, 1, 2.5), "k must be a whole number"),
        (lambda: d.sequential_inversion(np.ones, 1, [0.5, 0.4]), "sum to 1"),
        (lambda: d.sequential_inversion(np.ones, 1, [1], [1, 2]), "values"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
