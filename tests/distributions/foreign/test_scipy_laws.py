"""Every design samples one law, and its far tails are those of its density."""

import copy
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import stocsim as ss
from stocsim import distributions as d
from stocsim.distributions._as_law import as_law
from support import assert_agrees, assert_count, assert_follows, assert_mean, run_python

new_style = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def identity(x):
    return x


def assert_close(estimate, exact):
    assert not estimate.warnings
    assert_agrees(estimate, exact)


class Rated(stats.rv_continuous):
    def __init__(self, rate=1.0, **settings):
        super().__init__(**{"a": 0.0} | settings)
        self.rate = rate

    def _pdf(self, x):
        return self.rate * np.exp(-self.rate * x)

    def _cdf(self, x):
        return -np.expm1(-self.rate * x)

    def _ppf(self, u):
        return -np.log1p(-u) / self.rate


class Counted(stats.rv_discrete):
    """Geometric from 0, with nothing but masses."""

    def _pmf(self, k):
        return (1 - self.ratio) * self.ratio**k


@pytest.mark.parametrize("design", ["iid", "sobol"])
def test_an_unfrozen_subclass_keeps_its_state(design):
    assert_agrees(ss.expectation(identity, Rated(rate=5), n=8192, design=design, rng=1), 0.2)
    law = Counted()
    law.ratio = 0.75
    assert_agrees(ss.expectation(identity, law, n=8192, design=design, rng=1), 3)


def test_a_subclass_that_fails_far_out_is_still_drawn():
    class Short(stats.rv_discrete):
        def _pmf(self, k):
            return np.r_[0.25, 0.75, np.zeros(120)][k.astype(int)]

    assert_mean(as_law(Short()).sample(100, rng=1), 0.75)


def test_a_subclass_without_tail_formulas_has_far_tails():
    assert_close(ss.rare.probability(identity, Rated(rate=5), 8, rtol=0.4, rng=1), np.exp(-40))
    law = Counted()
    law.ratio = 0.5
    assert_close(ss.rare.probability(identity, law, 60, rtol=0.4, rng=1), 2.0**-60)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.vonmises(4, loc=3), 3),
        (stats.vonmises_line(2, loc=-5, scale=3), -5),
        (stats.wrapcauchy(0.5, loc=3), 3 + np.pi),
        (stats.wrapcauchy(0.2, scale=2), 2 * np.pi),
        (stats.betabinom(10, 2, 3, loc=0.5), 4.5),
        (stats.skellam(3, 5, loc=-0.1), -2.1),
        (stats.rv_discrete(values=([1, 2.5], [0.5, 0.5]))(loc=0.1), 1.85),
    ],
)
def test_loc_and_scale_move_the_draws_as_they_move_the_quantiles(law, mean):
    assert_agrees(ss.expectation(identity, law, n=5000, rng=1), mean)
    adapted = as_law(law)
    x, cuts = adapted.sample(5000, rng=1), adapted.icdf(np.array([0.1, 0.45, 0.9]))
    for cut, chance in zip(cuts, adapted.cdf(cuts), strict=True):
        assert_count((x <= cut).sum(), len(x), chance)


def test_a_stable_law_of_index_one_has_the_quantiles_of_its_cdf():
    law = stats.levy_stable(1, 0.8, loc=1, scale=5)
    assert law.cdf(as_law(law).icdf(np.array([0.4]))) == pytest.approx(0.4)
    assert_count((as_law(law).sample(5000, rng=1) <= 3).sum(), 5000, law.cdf(3))


def test_conditional_steps_are_moved_in_the_same_way():
    steps = [stats.uniform(2, 2), lambda x: stats.vonmises(4, loc=x[:, 0])]
    steps.append(lambda x: stats.poisson(x[:, 0], loc=0.5))
    assert_mean(d.Conditionals(steps).sample(5000, rng=1), [3, 3, 3.5])


def test_atoms_survive_the_rounding_of_a_fractional_loc():
    law, k = as_law(stats.poisson(4, loc=0.1)), np.arange(12.0)
    np.testing.assert_allclose(law.logpdf(k + 0.1), stats.poisson.logpmf(k, 4))
    np.testing.assert_allclose(law.cdf(k + 0.1), stats.poisson.cdf(k, 4))
    np.testing.assert_allclose(law.sf(np.nextafter(k + 0.1, 0)), stats.poisson.sf(k - 1, 4))
    assert ss.quality.goodness_of_fit(law.sample(2000, 1), stats.poisson(4, loc=0.1)).pvalue > 1e-5
    assert d.Truncated(stats.poisson(4, loc=0.1), 400).icdf(0.5) == 400.1
    weighted = ss.expectation(
        identity, stats.poisson(4, loc=0.1), n=5000, proposal=stats.poisson(5, loc=0.1), rng=1
    )
    assert_close(weighted, 4.1)


@pytest.mark.parametrize("design", ["iid", "stratified"])
@pytest.mark.parametrize(
    ("law", "first", "beyond"),
    [
        (stats.zipf(1.05), 1 / special.zeta(1.05), special.zeta(1.05, 1e25) / special.zeta(1.05)),
        (stats.yulesimon(0.05), 0.05 / 1.05, special.gamma(1.05) * 1e25**-0.05),
    ],
)
def test_counts_may_outgrow_an_int64(law, first, beyond, design):
    estimate = ss.expectation(lambda x: (x == 1, x > 1e25), law, n=20_000, design=design, rng=1)
    assert np.all(np.abs(estimate.value - [first, beyond]) < 4.5 * estimate.stderr + 1e-4)


@new_style
def test_the_poisson_binomial_law():
    p = [0.1, 0.6, 0.7, 0.8]
    assert_agrees(ss.expectation(identity, stats.poisson_binom(p), n=5000, rng=1), 2.2)
    rows = stats.poisson_binom([p, [0.5, 0.5, 1, 0]], loc=0.5)
    assert_mean(as_law(rows).sample(5000, rng=1), [2.7, 2.5])
    many = stats.poisson_binom(np.full(2000, 0.01))
    assert_close(
        ss.rare.probability(identity, many, 70, rtol=0.2, rng=1), stats.binom.sf(69, 2000, 0.01)
    )


def tail_of_masses(law, k, count):
    return law.pmf(np.arange(k, k + count)).sum()


FAR_COUNTS = [
    (stats.yulesimon(11), 20),
    (stats.yulesimon(11), 500),
    (stats.skellam(15, 8), 70),
    (stats.dlaplace(0.8), 100),
    (stats.logser(0.6), 120),
    (stats.betanbinom(5, 9.3, 1), 1000),
    (stats.zipf(6.6), 700),
    (stats.nhypergeom(2000, 300, 40), 45),
]


@pytest.mark.parametrize(("law", "k"), FAR_COUNTS)
def test_far_tails_of_counts(law, k):
    exact = tail_of_masses(law, k, 40 * k)
    if k in (20, 1000):
        assert_close(ss.rare.probability(identity, law, k, rtol=0.2, rng=1), exact)
    adapted = as_law(law)
    assert adapted.sf(np.array([k - 0.5])) == pytest.approx(exact, rel=1e-7)
    assert adapted.isf(exact * np.array([0.9999, 1.0001])).tolist() == [k, k - 1]


def test_a_wide_law_has_the_far_tail_that_its_formula_loses():
    k = 10**8 + 60_000
    exact = tail_of_masses(stats.poisson(1e8), k + 1, 50_000)
    assert as_law(stats.poisson(1e8)).sf(np.array([k])) == pytest.approx(exact, rel=1e-5)


@new_style
def test_far_tails_of_new_style_counts():
    law = stats.make_distribution(stats.poisson)(mu=4.0)
    assert_close(ss.rare.probability(identity, law, 19, rtol=0.2, rng=1), stats.poisson.sf(18, 4))
    assert_close(ss.rare.sum_tail(law, 5, 70, rtol=0.05, rng=1), stats.poisson.sf(69, 20))
    level = ss.rare.quantile(
        identity, law, np.sqrt(stats.poisson.sf([29, 30], 4).prod()), n=30_000, rng=1
    )
    assert level.value == 30
    pair = stats.Normal(mu=[0.0, 3.0], sigma=1.0)
    assert_close(
        ss.rare.probability(lambda x: x[:, 1], pair, 12, rtol=0.2, rng=1), special.ndtr(-9)
    )
    binomial = stats.Binomial(n=100, p=0.1)
    assert_close(ss.rare.sum_tail(binomial, 3, 90, rtol=0.05, rng=1), stats.binom.sf(89, 300, 0.1))


def test_a_sum_of_counts_beyond_an_int64():
    one = special.zeta(1.05, 1e100) / special.zeta(1.05)
    estimate = ss.rare.sum_tail(stats.zipf(1.05), 2, 1e100, n=5000, rng=1)
    assert estimate.value == pytest.approx(2 * one, rel=1e-4)


def test_sums_of_counts_without_a_tail_formula():
    masses = stats.betanbinom(5, 9.3, 1).pmf(np.arange(20_000))
    exact = (masses[:300] * masses[::-1].cumsum()[::-1][300:0:-1]).sum() + masses[300:].sum()
    assert_close(ss.rare.sum_tail(stats.betanbinom(5, 9.3, 1), 2, 300, rng=1), exact)


@pytest.mark.parametrize(
    ("law", "x", "exact"),
    [
        (stats.rice(0), 12.0, np.exp(-72)),
        (stats.fisk(3), 1e8, 1e-24),
        (stats.mielke(2, 4), 1e6, 0.5e-24),
        (stats.f(2, 10, loc=1, scale=2), 1 + 2e5, (1 + 2e4) ** -5),
        (stats.kappa4(0, 0), 60.0, np.exp(-60)),
        (stats.skewcauchy(0), 1e30, 1e-30 / np.pi),
        (stats.pearson3(2), 59.0, np.exp(-60)),
        (stats.weibull_max(2), -1e-12, 1e-24),
    ],
)
def test_far_tails_that_scipy_takes_as_complements(law, x, exact):
    adapted = as_law(law)
    assert adapted.sf(np.array([x])) == pytest.approx(exact, rel=1e-8, abs=0)
    assert adapted.isf(np.array([exact])) == pytest.approx(x, rel=1e-8, abs=0)


def test_rare_events_in_a_repaired_tail():
    assert_close(ss.rare.probability(identity, stats.fisk(3), 1e6, rtol=0.2, rng=1), 1e-18)


def test_a_far_lower_tail_and_a_far_sum():
    law = stats.skewnorm(4)
    exact = integrate.quad(law.pdf, -4, -3, epsabs=0)[0]
    assert as_law(law).icdf(np.array([exact])) == pytest.approx(-3)
    estimate = ss.rare.sum_tail(stats.fisk(3), 4, 1e12, rng=1)
    assert_close(estimate, 4e-36)


def test_the_middle_of_a_repaired_law_is_its_own():
    u = np.linspace(1e-6, 1 - 1e-6, 50)
    for law in stats.rice(1, 2, 3), stats.poisson(30), stats.betabinom(10, 2, 3):
        np.testing.assert_allclose(as_law(law).icdf(u), law.ppf(u), rtol=1e-11)


def test_a_tail_that_cannot_be_repaired_is_not_trusted():
    class Cut(Rated):
        def _pdf(self, x):
            return np.where(x < 40, super()._pdf(x), np.nan)

    with pytest.warns(ss.ReliabilityWarning):
        ss.rare.probability(identity, Cut(), 60, max_n=20_000, rng=1)


def fragile_laws():
    normal = stats.Normal(mu=10.0, sigma=2.0)
    mixed = stats.Mixture([normal, stats.Uniform(a=0.0, b=1.0)])
    counts = stats.poisson_binom([0.1, 0.6, 0.7])
    return [normal, stats.truncate(normal, 9, 20), 2 * normal + 1, abs(normal), mixed, counts]


@new_style
@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_holders_of_fragile_laws_survive_pickling(duplicate):
    for law in fragile_laws():
        for holder in d.Independent([law]), d.Mixture([law]):
            np.testing.assert_array_equal(duplicate(holder).sample(5, 1), holder.sample(5, 1))
        strata = duplicate(ss.estimators.Strata([1], [law]))
        assert strata.laws[0].cdf(1.5) == law.cdf(1.5)


@new_style
def test_the_first_pickle_of_a_process_is_right_too():
    code = """
        import pickle, stocsim as ss
        from scipy import stats
        kernel = ss.mcmc.RandomWalk(stats.Normal(mu=10.0, sigma=2.0).logpdf)
        print(pickle.loads(pickle.dumps(kernel))._log_density.__self__.mean())
    """
    assert float(run_python(code)) == 10


def test_a_kernel_density_of_numbers():
    rng = ss.default_rng(1)
    data, weights = np.r_[rng.standard_normal(60), 400 + rng.random(3)], rng.random(63)
    kde = stats.gaussian_kde(data, 0.01, weights)
    mixture = d.Mixture([stats.norm(x, kde.covariance.item() ** 0.5) for x in data], weights)
    law = as_law(kde)
    assert_follows(law.sample(5000, rng=1), mixture.cdf, 50)
    u = np.r_[1e-100, 1e-9, np.linspace(0.001, 0.999, 200)]
    np.testing.assert_allclose(mixture.cdf(law.icdf(u)), u, 1e-6)
    np.testing.assert_allclose(mixture.sf(law.isf(u)), u, 1e-6)
    np.testing.assert_allclose(law.sf(data + 3), mixture.sf(data + 3), 1e-10)
    np.testing.assert_allclose(law.logpdf(data), mixture.logpdf(data))
    assert_close(ss.rare.probability(identity, kde, 406, rtol=0.2, rng=1), mixture.sf(406))
    assert ss.quality.goodness_of_fit(law.sample(200, rng=2), kde).pvalue > 1e-5


def test_a_kernel_density_of_vectors():
    data = ss.default_rng(1).multivariate_normal([1, 5], [[1, 0.8], [0.8, 2]], 30).T
    kde = stats.gaussian_kde(data)
    exact = (data[0] * data[1]).mean() + kde.covariance[0, 1]
    assert_agrees(ss.expectation(lambda x: x.prod(axis=1), kde, n=200_000, rng=1), exact)
    wide = stats.multivariate_normal([1, 5], 6)
    assert_agrees(ss.expectation(lambda x: x.prod(axis=1), kde, 5000, proposal=wide, rng=1), exact)
