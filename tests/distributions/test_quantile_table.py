import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim import distributions as d
from stocsim.distributions._as_law import as_law
from stocsim.distributions._base import uses_table
from stocsim.distributions._quantile_table import ACCURACY, QuantileTable
from support import assert_follows

RNG = np.random.default_rng(1)
U = RNG.random(2000)
CHANCES = np.r_[U[:500], 10 ** RNG.uniform(-12, -1, 500), 10 ** RNG.uniform(-280, -275, 50)]


class Counted:
    def __init__(self, function):
        self.function, self.points = function, 0

    def __call__(self, chance, sign):
        self.points += len(chance)
        return self.function(chance, sign)


def assert_within_the_bound(x, exact, chances, sign):
    """Between the exact quantiles of chances that are off by ACCURACY, give or take roundings."""
    tails, signs = np.minimum(chances, 1 - chances), np.where(chances < 0.5, sign, -sign)
    ends = np.empty((2, len(x)))
    for side in (-1, 1):
        rows = signs == side
        ends[:, rows] = [exact(tails[rows] * (1 + e), side) for e in (-ACCURACY, ACCURACY)]
    slack = 10 * np.spacing(np.abs(x))
    assert np.all((ends.min(axis=0) - slack <= x) & (x <= ends.max(axis=0) + slack))


@pytest.mark.parametrize(
    "law",
    [
        *[stats.gamma(a) for a in (0.02, 2.5, 1e6)],
        *[stats.beta(*ab) for ab in ((2, 5), (0.05, 0.3))],
        *[stats.t(df) for df in (1.5, 30)],
        stats.genextreme(0.3),
        stats.truncnorm(-1, 2),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_the_stated_bound_holds_in_both_tails(law):
    exact = Counted(as_law(law).tails.quantile)
    table = QuantileTable(exact)
    for sign in (-1, 1):
        assert_within_the_bound(table(CHANCES, sign), exact, CHANCES, sign)
    low, high = law.support()
    assert table(CHANCES, -1).min() >= min(low, exact(CHANCES, -1).min())
    assert table(CHANCES, 1).max() <= max(high, exact(CHANCES, 1).max())
    assert table(np.array([0.0, 1.0]), -1).tolist() == [low, high]
    table(U, -1)
    exact.points = 0
    table(U, -1)
    assert exact.points < 10


MIXTURES = {
    "modes": d.Mixture([stats.norm(), stats.norm(12, 0.1)], [0.7, 0.3]),
    "gap": d.Mixture([stats.uniform(), stats.uniform(5, 1)], [3, 1]),
    "atom": d.Mixture([0, stats.expon()], [0.9, 0.1]),
    "speck": d.Mixture([stats.norm(), stats.uniform(0.3, 1e-9)], [1, 1e-7]),
    "counts": d.Mixture([0, stats.poisson(30)]),
    "halves": d.Mixture([d.Finite([0.5, 1.5]), d.Finite([0, 1, 2], [5, 3, 1])]),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_mixtures_keep_their_gaps_and_atoms(name):
    law, chances = MIXTURES[name], np.r_[U[:300], 0.75 + 1e-8, 0.9 - 1e-9]
    chances = chances[np.minimum(chances, 1 - chances) > 1e-3]
    for sign, quantile in (-1, law.icdf), (1, law.isf):
        assert_within_the_bound(quantile(chances), law._bisect, chances, sign)
    if law.discrete:
        np.testing.assert_array_equal(law.icdf(chances), law._bisect(chances, -1))


def test_the_far_tail_of_a_mixture():
    law, chances = MIXTURES["atom"], np.array([1e-20, 3e-21])
    np.testing.assert_allclose(law.isf(chances), -np.log(10 * chances), rtol=0, atol=ACCURACY)


def test_round_chances_are_exact():
    assert MIXTURES["gap"].icdf([0.375, 0.75]).tolist() == pytest.approx([0.5, 1], abs=3e-16)
    assert as_law(stats.t(3)).icdf(np.array([0.5])) == stats.t(3).ppf(0.5)


def test_scipys_mixture_is_tabulated():
    law = stats.Mixture([stats.Normal(), stats.Normal(mu=3.0, sigma=0.5)], weights=[0.8, 0.2])
    np.testing.assert_allclose(law.cdf(as_law(law).icdf(U)), U, rtol=1e-9)


@pytest.mark.parametrize(
    "law", [stats.poisson(0.01), stats.poisson(4e4, 2), stats.binom(3, 0.3), stats.nbinom(2, 0.1)]
)
def test_counts_are_scipys(law):
    u = np.r_[U, 1e-7, 1 - 1e-7]
    np.testing.assert_array_equal(as_law(law).icdf(u), law.ppf(u))
    np.testing.assert_array_equal(as_law(law).isf(u), law.isf(u))


def test_the_order_of_building_changes_nothing():
    def exact(chance, sign):
        return -sign * special.ndtri(chance)

    table = QuantileTable(exact)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda part: table(part, 1), np.array_split(CHANCES[::-1], 30)))
    np.testing.assert_array_equal(np.concatenate(parts)[::-1], QuantileTable(exact)(CHANCES, 1))


def test_a_noisy_function_is_left_to_itself():
    def noisy(chance, sign):
        return -sign * special.ndtri(chance) + 1e-6 * np.sin(1e12 * chance)

    table = QuantileTable(noisy)
    assert not table.covers()
    np.testing.assert_array_equal(table(U, -1), noisy(U, -1))


@pytest.mark.parametrize("law", [stats.truncnorm(1, 3, 5, 2), stats.chi(3)])
def test_sampling_through_a_table(law):
    adapted = as_law(law)
    assert_follows(x := adapted.sample(20_000, rng=1), law.cdf)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(adapted)).sample(20_000, rng=1), x)


def test_which_laws_use_one():
    assert uses_table(as_law([stats.norm(), d.Truncated(stats.gamma(2), 1, 2)]))
    assert not uses_table(d.Joint(d.Gaussian(0.5), [stats.norm(), stats.lognorm(1)]))
    estimate = ss.expectation(np.positive, stats.gamma(3), design="sobol", rtol=1e-4, rng=1)
    assert abs(estimate.value - 3) < 5 * estimate.stderr
