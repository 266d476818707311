import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from stocsim.quality import goodness_of_fit
from support import LEVEL, assert_count


def only_cdf(law):
    return SimpleNamespace(cdf=law.cdf)


CENSORED = SimpleNamespace(cdf=lambda x: np.where(x < 0, 0, special.ndtr(x)))


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda rng: rng.poisson(4, 1000), stats.poisson(4)),
        (lambda rng: rng.poisson(3000, 1000), stats.poisson(3000)),
        (lambda rng: rng.geometric(0.2, 1000) - 5, only_cdf(stats.geom(0.2, loc=-5))),
        (lambda rng: np.maximum(rng.normal(size=1000), 0), CENSORED),
        (lambda rng: rng.gamma(1e-3, size=1000), stats.gamma(1e-3)),  # half underflow to 0
    ],
    ids=["poisson", "wide", "shifted", "mixed", "underflow"],
)
def test_pvalues_are_uniform_for_laws_with_atoms(draw, law):
    rng = np.random.default_rng(1)
    pvalues = np.array([goodness_of_fit(draw(rng), law).pvalue for _ in range(250)])
    assert stats.kstest(pvalues, "uniform").pvalue > LEVEL
    assert_count(np.sum(pvalues < 0.05), 250, 0.05)


def test_continuous_law_gets_scipys_statistic():
    x = np.random.default_rng(1).normal(1, 2, 500)
    laws = [stats.norm(1, 2), only_cdf(stats.norm(1, 2))]
    laws += [stats.Normal(mu=1, sigma=2)] if hasattr(stats, "Normal") else []
    for law in laws:
        assert tuple(goodness_of_fit(x, law)) == pytest.approx(stats.kstest(x, laws[0].cdf))


def test_discrete_law_gets_pearsons_statistic():
    counts = [18, 47, 35]
    laws = [stats.binom(2, 0.5), only_cdf(stats.binom(2, 0.5))]
    laws += [stats.Binomial(n=2, p=0.5)] if hasattr(stats, "Binomial") else []
    for law in laws:
        result = goodness_of_fit(np.repeat([0, 1, 2], counts), law)
        assert tuple(result) == pytest.approx(stats.chisquare(counts, [25, 50, 25]))


def test_huge_discrete_law_is_not_misjudged():
    x = np.round(np.random.default_rng(1).normal(1e16, 1e8, 1000))
    assert goodness_of_fit(x, stats.poisson(1e16)).pvalue > LEVEL
    assert goodness_of_fit(x + 1e8, stats.poisson(1e16)).pvalue < LEVEL


def test_wrong_laws_are_rejected():
    rng = np.random.default_rng(1)
    for sample, law in [
        (rng.standard_t(5, 20_000), stats.norm()),
        (rng.poisson(4.2, 20_000), stats.poisson(4)),
        (rng.poisson(30, 20_000) // 2 * 2, only_cdf(stats.poisson(30))),
        (np.round(rng.normal(size=20_000)), stats.norm()),
        (np.zeros(100), stats.bernoulli(0.5)),
        (np.ones(100), stats.bernoulli(0.01)),
        (np.r_[np.zeros(90), np.ones(10)], stats.bernoulli(1e-4)),
    ]:
        assert goodness_of_fit(sample, law).pvalue < LEVEL
    assert goodness_of_fit(np.zeros(100), stats.bernoulli(1e-4)).pvalue > 0.9
    assert goodness_of_fit(np.ones(100), stats.bernoulli(1)).pvalue == 1


def test_one_impossible_value_is_enough():
    x = np.random.default_rng(1).poisson(4, 1000)
    assert goodness_of_fit([*x, 2.5], stats.poisson(4)).pvalue == 0
    assert goodness_of_fit([*x, -1], stats.expon()).pvalue == 0
    assert goodness_of_fit([1, -1], density=np.exp, support=(0, 2)).pvalue == 0
    assert goodness_of_fit([0.5, 3], density=lambda x: np.abs(x) < 1).pvalue == 0


@pytest.mark.parametrize(
    ("law", "target"),
    [
        (stats.norm(), {"density": lambda x: 7 * np.exp(-(x**2) / 2)}),
        (stats.norm(1e6, 1e-3), {"log_density": lambda x: -5000 - (x - 1e6) ** 2 / 2e-6}),
        (stats.cauchy(), {"density": lambda x: 1 / (1 + x**2)}),
        (stats.logistic(), {"density": lambda x: np.exp(-x) / (1 + np.exp(-x)) ** 2}),
        (stats.gamma(0.5), {"density": lambda x: np.exp(-x) / x**0.5, "support": (0, np.inf)}),
        (stats.beta(0.5, 0.5), {"density": lambda x: (x - x * x) ** -0.5, "support": (0, 1)}),
        (stats.pareto(0.5), {"density": lambda x: x**-1.5, "support": (1, np.inf)}),
        (stats.uniform(), {"density": lambda x: 1, "support": (0, 1)}),
        (stats.expon(), {"density": lambda x: np.where(x > 0, np.exp(-x), 0)}),
    ],
)
def test_density_gives_what_its_law_does(law, target):
    x = law.rvs(2000, random_state=1)
    exact = goodness_of_fit(x, law).statistic
    assert goodness_of_fit(x, **target).statistic == pytest.approx(exact, abs=1e-5)


def test_a_mode_that_the_sample_missed_is_found():
    x = np.random.default_rng(1).normal(size=1000)
    result = goodness_of_fit(x, density=lambda x: stats.norm.pdf(x) + stats.norm.pdf(x, 300))
    assert result.statistic == pytest.approx(0.5, abs=0.01)
    assert goodness_of_fit(x, log_density=lambda x: -((x - 100) ** 2)).pvalue < LEVEL


X = np.linspace(0.1, 0.9, 30)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({}, ValueError, "exactly one of"),
        ({"law": np.exp}, TypeError, "cdf method"),
        ({"law": stats.norm(0, -1)}, ValueError, "law's parameters"),
        ({"law": SimpleNamespace(cdf=lambda x: 1 - x)}, ValueError, "must not decrease"),
        ({"law": stats.norm(), "support": (0, 1)}, ValueError, "support applies"),
        ({"law": stats.norm(), "sample": [X, X]}, ValueError, "sample must have at most 1"),
        ({"law": stats.norm(), "sample": [np.nan]}, ValueError, "sample must be finite"),
        ({"law": stats.poisson(1), "sample": [1, 2]}, ValueError, "at least 20"),
        ({"density": lambda x: np.ones_like(x)}, ValueError, "no finite integral"),
        ({"density": lambda x: np.exp(-x)}, ValueError, "support"),
        ({"log_density": lambda x: -x}, ValueError, "support"),
        ({"density": lambda x: 1 / x, "support": (0, 1)}, ValueError, "does not converge"),
        ({"density": lambda x: x * (1 - x)}, ValueError, "pass support"),
        ({"density": lambda x: x[:3]}, ValueError, "for each point"),
        ({"density": math.exp}, TypeError, "1-D array"),
        ({"density": np.exp, "support": (1, 0)}, ValueError, "lower < upper"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        goodness_of_fit(**{"sample": X} | arguments)
