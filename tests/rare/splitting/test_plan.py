import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stocsim as ss
from stocsim.rare import Branching, plan
from stocsim.rare._splitting._methods import _galton_watson
from support import LEVEL, assert_count, assert_mean

TREATMENTS = ["success", "root", "rounded"]


@pytest.mark.parametrize(
    ("digits", "levels"),
    list(zip([1, 2, 3, 4, 5, 6, 9, 12, 15, 18], [1, 2, 3, 5, 6, 8, 12, 16, 21, 25], strict=True)),
)
def test_optimal_number_of_levels(digits, levels):
    assert plan(10.0**-digits, 1e4).levels == levels


def test_published_plans():
    design = plan(1e-12, budget=1e4)
    assert (design.levels, round(design.transition, 4), design.particles) == (16, 0.1968, 588)
    assert design.splits == pytest.approx(1 / design.transition)
    assert design.cost == pytest.approx(588 * 17)
    rounded = plan(1e-9, 1e4, fractional="rounded")
    assert (rounded.splits, round(rounded.root_extinction, 6)) == (5, 0.963796)
    assert plan(1e-12, 1e4, lambda p: 1 / p).levels + 1 == round(math.log(1e12) / 0.6438)
    assert plan(1e-12, 1e4, lambda p: 1 / p - 8 * p**2 + 12 * p - 5).levels in (26, 27)


@given(
    st.lists(st.floats(0.02, 0.3), min_size=2, max_size=6), st.integers(0, 4), st.floats(0.7, 1.4)
)
def test_no_other_splits_do_better(transitions, k, factor):
    def loss(splits):
        """Variance times cost, leaving out what rounding the splits adds."""
        reach, copies = np.cumprod([1, *transitions]), np.cumprod([1, *splits])
        costs = 2 - np.array(transitions)
        return np.sum(np.diff(1 / reach) / copies) * np.sum(costs * copies * reach[:-1])

    best = plan(transitions, 1e6, lambda p: 2 - p).splits
    other = best * np.where(np.arange(len(best)) == k, factor, 1)
    assert loss(best) <= loss(other) * (1 + 1e-12)


def simulate(design, runs, rng):
    """Each run's estimate over the probability, and its tries."""
    shape = (runs, design.particles)
    alive, tries = rng.binomial(1, design.transition[0], shape), np.full(runs, design.particles)
    weight = np.ones(shape)
    for split, transition in zip(design.splits, design.transition[1:], strict=True):
        if design.fractional == "root":
            split = np.floor(split + rng.random(shape))
        copies = (alive * np.floor(split)).astype(int) + rng.binomial(alive, split % 1)
        alive, weight, tries = (
            rng.binomial(copies, transition),
            weight / split,
            tries + copies.sum(1),
        )
    return (alive * weight).mean(axis=1) / design.probability, tries


@pytest.mark.parametrize("fractional", TREATMENTS)
def test_plan_against_simulation(fractional):
    rng, transitions = np.random.default_rng(1), [0.3, 0.5, 0.4, 0.6, 0.25]
    small = plan(transitions, 20, fractional=fractional)
    ratios, tries = simulate(small, 50_000, rng)
    assert_mean(ratios, 1)
    assert_mean((ratios - 1) ** 2, small.variance / small.probability**2)
    assert_mean(tries, small.cost)
    assert_count((ratios == 0).sum(), len(ratios), small.extinction)

    large = plan(transitions, 600, fractional=fractional)
    misses = int((np.abs(simulate(large, 5000, rng)[0] - 1) >= 0.6).sum())
    bound = large.chernoff_bound(0.6)
    assert stats.binomtest(misses, 5000, bound, alternative="greater").pvalue > LEVEL
    assert bound < 20 * misses / 5000


@pytest.mark.parametrize("fractional", TREATMENTS)
def test_plan_against_the_particle_engine(fractional):
    """On a chain that either climbs or dies, splitting is exactly a Galton-Watson process."""
    design = plan(0.4**6, 1e3, levels=5, splits=2.5, fractional=fractional)
    matrix = np.eye(8, k=1) * 0.4
    matrix[:, 0] = 1 - matrix.sum(axis=1)
    method = Branching(np.arange(2, 7), 2.5, fractional)
    chain = ss.processes.MarkovChain(matrix, x0=1)
    runs = [
        ss.rare.hitting_probability(chain, 7, 0, method=method, n=1e5, rng=s) for s in range(20)
    ]
    roots = np.array([est.details["replicates"] for est in runs])
    assert_mean([est.stderr**2 for est in runs] * roots, design.variance * design.particles)
    assert_mean([est.n for est in runs] / roots, design.cost / design.particles)
    assert_mean([est.details["probabilities"] for est in runs], 0.4)


def test_bound_for_random_environments_is_valid_and_close():
    transitions, splits = np.linspace(0.3, 0.45, 10), np.linspace(2.2, 3.3, 9)
    for u in np.geomspace(1e-3, 0.03, 5) * [[1], [-1]]:
        exact = 0
        for ups in itertools.product([0, 1], repeat=9):
            chance = np.prod(np.where(ups, splits % 1, 1 - splits % 1))
            whole = np.floor(splits) + ups
            exact += chance * np.exp(_galton_watson.log_laplace(transitions, whole, "rounded", u))
        excess = _galton_watson.log_laplace(transitions, splits, "root", u) - u
        assert np.all(excess >= np.log(exact) - u)
        np.testing.assert_allclose(excess, np.log(exact) - u, rtol=0.05)


@pytest.mark.parametrize(
    ("probability", "fractional"),
    [(0.5, "success"), (1e-100, "success"), (1e-100, "rounded"), (1e-6, "root")],
)
def test_bound_approaches_the_gaussian_rate(probability, fractional):
    design = plan(probability, 1e9, fractional=fractional)
    bound = design.chernoff_bound(3 * design.relative_error)
    assert bound == pytest.approx(2 * math.exp(-4.5), rel=0.15)
    assert design.extinction == 0


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"probability": 0}, "probability"),
        ({"probability": [0.5, 1.5]}, "probability"),
        ({"budget": 3}, "budget"),
        ({"cost": 2}, "cost"),
        ({"cost": lambda p: -1}, "cost"),
        ({"cost": lambda p: 1 / p - 1}, "give levels"),
        ({"splits": [2, 2]}, "splits"),
        ({"fractional": "up"}, "fractional"),
    ],
)
def test_bad_argument_is_named(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        plan(**{"probability": 1e-9, "budget": 1e4} | arguments)
