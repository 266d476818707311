"""The less common laws, at ordinary parameters and at extreme ones."""

import itertools

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim._core.replay import as_released
from support import assert_count, assert_follows, assert_mean

INT64_MAX = 2**63 - 1
MOST = np.finfo(float).max
N = 100_000
HEALTHY = {
    "wald": (3, 2),
    "zipf": (2,),
    "logseries": (0.75,),
    "noncentral_chisquare": (0.5, 3),
    "noncentral_f": (3, 5, 2),
    "vonmises": (20, 4),
    "power": (3,),
}
# Beside these in a block, ordinary parameters are drawn by the formulas that hold everywhere.
BEYOND = {
    "wald": (1e17, 2.25),
    "zipf": (1.05,),
    "logseries": (1 - 2**-50,),
    "noncentral_chisquare": (0.5, 1e20),
    "noncentral_f": (1e-3, 1e-3, 1),
    "vonmises": (1e17, 4),
}


def on_numpy(seed=1):
    return np.random.Generator(ss.engines.Xoshiro256x16(seed))


def draw(method, *parameters, n=N):
    return getattr(ss.default_rng(1), method)(*parameters, size=n)


def beside_an_extreme(method, parameters):
    arrays = [[p] * 99 + [q] for p, q in zip(parameters, BEYOND[method], strict=True)]
    return draw(method, *arrays, n=(N // 100, 100))[:, :-1].ravel()


def assert_cdf(x, cdf):
    """At quantiles of half the sample, the other half has the exact counts."""
    assert not np.isnan(x).any()
    pilot, rest = np.sort(x[::2]), x[1::2]
    places = np.array([0.001, 0.01, *np.arange(0.1, 1, 0.2), 0.99, 0.999]) * len(pilot)
    top = MOST if x.dtype == float else INT64_MAX - 1
    with mp.workprec(140):
        for level in np.unique(np.minimum(pilot[places.astype(int)], top)).tolist():
            edge = mp.mpf(level)
            if x.dtype == float and level < MOST:  # the reals up to here round to at most level
                edge = (edge + mp.mpf(np.nextafter(level, np.inf))) / 2
            assert_count(np.sum(rest <= level), len(rest), min(max(float(cdf(edge)), 0), 1))


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        *HEALTHY.items(),
        ("wald", ([1e3, 1e-9], [1, 1e9])),
        ("zipf", ([1.5, 50],)),
        ("logseries", ([0, 1 - 1e-12],)),
        ("noncentral_chisquare", ([1e-300, 2], [1e9, 1e50])),
        ("vonmises", ([-6, 3], [1e12, 0])),
        ("multinomial", (10**10, [0.2, 0.3, 0.1])),
        ("multinomial", ([3, 40.0], [[0.2, 0.8], [1, 0]])),
    ],
)
def test_replay_of_the_release_gives_numpys_values(method, parameters):
    ours, numpys = ss.default_rng(1), on_numpy()
    for size in (None, (300, 2), (0, 2)):
        with as_released():
            x, expected = (getattr(rng, method)(*parameters, size) for rng in (ours, numpys))
        assert type(x) is type(expected)
        np.testing.assert_array_equal(x, expected, strict=True)
    assert ours.bytes(7) == numpys.bytes(7)
    np.testing.assert_array_equal(ours.permutation(9), numpys.permutation(9))


@pytest.mark.parametrize("method", BEYOND)
def test_extreme_parameters_keep_numpys_types_and_shapes(method):
    for shape, size in [(None, None), (None, ()), ((), None), (1, None), ((2, 1), (4, 2, 3))]:
        x, expected = (
            getattr(rng, method)(first if shape is None else np.full(shape, first), *others, size)
            for rng, (first, *others) in [
                (ss.default_rng(1), BEYOND[method]),
                (on_numpy(), HEALTHY[method]),
            ]
        )
        assert (type(x), np.shape(x)) == (type(expected), np.shape(expected))
        assert np.result_type(x) == np.result_type(expected)


@pytest.mark.parametrize(("method", "parameters"), [*HEALTHY.items(), *BEYOND.items()])
def test_any_array_like_is_taken(method, parameters):
    clean = np.full(6, float(parameters[0]))
    expected = draw(method, clean, *parameters[1:], n=None)
    for like in list(clean), np.repeat(clean, 2)[::-2], clean.astype(">f8"), pd.Series(clean):
        np.testing.assert_array_equal(draw(method, like, *parameters[1:], n=None), expected)


@pytest.mark.parametrize(
    ("method", "parameters", "law"),
    [
        ("wald", (3, 2), stats.invgauss(1.5, scale=2)),
        ("wald", (1, 100), stats.invgauss(0.01, scale=100)),
        ("zipf", (1.7,), None),
        ("zipf", (6,), None),
        *[("logseries", (p,), stats.logser(p)) for p in (0.003, 0.3, 0.9, 0.999)],
        *[
            ("noncentral_chisquare", p, stats.ncx2(*p))
            for p in [(0.5, 3), (0.9, 300), (1, 2), (1.2, 0.1), (3, 1), (7, 100), (2, 0)]
        ],
        *[("noncentral_f", p, stats.ncf(*p)) for p in [(0.5, 3, 2), (4, 0.7, 30), (1, 9, 1)]],
        *[("vonmises", (0, k), stats.vonmises(k)) for k in (1e-3, 0.4, 2, 30, 1e4)],
    ],
)
def test_ordinary_parameters(method, parameters, law):
    cdf = zipf_cdf(*parameters) if law is None else lambda edge: law.cdf(float(edge))
    assert_cdf(draw(method, *parameters), cdf)
    assert_cdf(draw(method, *(np.full(N, p) for p in parameters)), cdf)
    assert_cdf(beside_an_extreme(method, parameters), cdf)


@pytest.mark.parametrize(
    ("mean", "scale"),
    [
        *[(1e17, 2.25), (1e7, 1), (2e7, 1), (1, 1e-14), (1e300, 1e-300), (np.inf, 3)],
        *[(1e200, 1e200), (1e-200, 1e-200), (1e308, 1e308), (1e-322, 1e-322), (1e200, 1e228)],
        (1, 1e24),
    ],
)
def test_wald(mean, scale):
    def cdf(x):
        root, ratio = mp.sqrt(scale / x), x / mean
        mirrored = mp.exp(2 * mp.mpf(scale) / mean) * mp.ncdf(-root * (ratio + 1))
        return mp.ncdf(root * (ratio - 1)) + mirrored

    assert_cdf(draw("wald", mean, scale), cdf)


def zipf_cdf(a):
    return lambda k: 1 - mp.zeta(a, k + 1) / mp.zeta(a)


@pytest.mark.parametrize("a", [1 + 2**-52, 1 + 1e-9, 1.001, 1.05, 1.2, 1.499, 1.5, 2000])
def test_zipf(a):
    x = draw("zipf", a, n=4 * N)
    assert_cdf(x, zipf_cdf(a))
    assert_count(np.sum(x == 1), len(x), 1 / special.zeta(a))
    assert_count(np.sum(x == INT64_MAX), len(x), float(1 - zipf_cdf(a)(mp.mpf(INT64_MAX - 1))))


def test_huge_counts_have_all_their_digits():
    zipf, logseries = draw("zipf", 1.02), draw("logseries", 1 - 2**-53, n=4 * N)
    for x in zipf[(zipf > 2**53) & (zipf < INT64_MAX)], logseries[logseries > 2**53]:
        for bit in (0, 1, 9, 20):
            assert_count(np.sum(x >> bit & 1), len(x), 0.5)


@pytest.mark.parametrize("gap", [2.0**-20, 2.0**-21, 2.0**-44, 2.0**-53])
def test_logseries(gap):
    def cdf(k):
        tail = mp.e1(-mp.log1p(-gap) * (k + 0.5)) if k > 300 else None
        head = sum((1 - mp.mpf(gap)) ** j / j for j in range(1, int(min(k, 300)) + 1))
        return head / -mp.log(gap) if tail is None else 1 + tail / mp.log(gap)

    assert_cdf(draw("logseries", 1 - gap, n=4 * N), cdf)


@pytest.mark.parametrize(
    ("df", "nonc"),
    [(0.5, 1e9), (0.5, 1e16), (1, 9e18), (1, 1e20), (1e-300, 1e26), (3, 1e22), (1e26, 1e26)],
)
def test_noncentral_chisquare_is_nearly_normal(df, nonc):
    x = draw("noncentral_chisquare", df, nonc)
    assert_cdf(x, lambda edge: mp.ncdf((edge - df - nonc) / mp.sqrt(2 * df + 4 * nonc)))


def poisson_mixture(nonc, cdf):
    weights = stats.poisson.pmf(np.arange(10), nonc / 2)
    return lambda x: sum(weight * cdf(x, j) for j, weight in enumerate(weights))


@pytest.mark.parametrize("df", [5e-324, 1e-3])
def test_noncentral_chisquare_with_hardly_any_freedom(df):
    def cdf(x, j):
        return mp.gammainc(mp.mpf(df) / 2 + j, 0, x / 2, regularized=True)

    assert_cdf(draw("noncentral_chisquare", df, 2), poisson_mixture(2, cdf))


@pytest.mark.parametrize(
    ("top", "bottom"), [(1e-3, 2e-3), (1e-3, 5), (5, 1e-3), (0.1, 0.1), (1e-308, 4), (1e-200, 1e-3)]
)
def test_noncentral_f_with_hardly_any_freedom(top, bottom):
    def cdf(x, j):
        a, b, odds = mp.mpf(top) / 2 + j, mp.mpf(bottom) / 2, x * top / bottom
        if odds > 1:
            return 1 - mp.betainc(b, a, 0, 1 / (1 + odds), regularized=True)
        return mp.betainc(a, b, 0, odds / (1 + odds), regularized=True)

    assert_cdf(draw("noncentral_f", top, bottom, 2), poisson_mixture(2, cdf))


@pytest.mark.parametrize(
    ("method", "parameters", "law"),
    [
        ("noncentral_f", (3, np.inf, 2), stats.ncx2(3, 2, scale=1 / 3)),
        ("noncentral_f", (3, 1e308, 2), stats.ncx2(3, 2, scale=1 / 3)),
        ("noncentral_f", (np.inf, 4, 2), stats.invgamma(2, scale=2)),
        ("noncentral_f", (1e308, 4, 1e308), stats.invgamma(2, scale=4)),
        ("noncentral_f", (0.5, 4, 1e30), stats.invgamma(2, scale=4e30)),
        *[("power", (a,), stats.powerlaw(a)) for a in (0.02, 1, 3, 1e11)],
    ],
)
def test_limits(method, parameters, law):
    assert_follows(draw(method, *parameters), law.cdf)


@pytest.mark.parametrize(
    ("mu", "kappa"),
    [(1e17, 4), (9e14, 1e6), (-1e300, 0.5), (100, 1e7), (-10, 1e20), (1e6, 1e6), (1, 1e-300)],
)
def test_vonmises(mu, kappa):
    x = draw("vonmises", mu, kappa)
    with mp.workprec(1200):
        centre = float(mp.fmod(mu, 2 * mp.pi))
    assert np.abs(x).max() <= np.pi
    offset = (x - centre + 3 * np.pi) % (2 * np.pi) - np.pi
    assert_follows(offset, (stats.vonmises(kappa) if kappa < 1e9 else stats.norm(0, 1e-10)).cdf)


def test_vonmises_at_its_limits():
    assert_follows(draw("vonmises", 3, 0), stats.uniform(-np.pi, 2 * np.pi).cdf)
    for kappa in 1e40, MOST:
        assert_follows(draw("vonmises", 0, kappa) * np.sqrt(kappa), special.ndtr)
    assert set(draw("vonmises", -3, np.inf)) == {-3}


@pytest.mark.parametrize("n", [10**10 + 1, 10**16, INT64_MAX])
def test_multinomial_of_many_trials(n):
    for pvals in [0.2, 0, 0.5, 0.3, 0], [0.2, 0, 0.5, 0.3, 0][::-1]:
        x, p = draw("multinomial", n, pvals, n=20_000), np.array(pvals)
        assert (x.sum(axis=1) == n).all() and not x[:, p == 0].any()
        for j in np.flatnonzero(p):
            deviation = (x[:, j] - int(n * p[j])) / np.sqrt(n * p[j] * (1 - p[j]))
            assert_follows(deviation, special.ndtr, bins=50)
            assert_count(np.sum(x[:, j] & 1), len(x), 0.5)


def test_multinomial_keeps_tiny_probabilities_and_broadcasts():
    n = np.array([[10**18], [2 * 10**18], [0]])
    pvals = [[1, 1e-17, 2e-17], [3e-18, 1, 0]]
    x = draw("multinomial", n, pvals, n=(20_000, 3, 2))
    assert (x.sum(axis=-1) == n).all()
    tiny = np.less(pvals, 1)
    assert_mean(x[:, :, tiny], n * np.array(pvals)[tiny])
    assert draw("multinomial", 10**18, [1], n=None).tolist() == [10**18]
    assert draw("multinomial", 10**18, [0.5, 0.5], n=0).shape == (0, 2)
    assert draw("multinomial", 10**18, [0.25, 0], n=None)[1] == pytest.approx(0.75e18)


def test_multivariate_hypergeometric_at_its_limit():
    x = draw("multivariate_hypergeometric", [60, 4 * 10**8, 6 * 10**8 - 61], 3 * 10**8)
    assert_cdf(x[:, 0], lambda k: stats.binom.cdf(int(k), 60, 0.3))
    spread = np.sqrt(3e8 * 0.4 * 0.6 * 0.7)
    assert_follows((x[:, 1] - 1.2e8) / spread, special.ndtr, bins=50)


@pytest.mark.parametrize("method", ["normal", "gumbel", "laplace", "logistic"])
def test_a_location_undoes_the_overflow_of_a_scale(method):
    unit = 2.0**1023
    with np.errstate(over="ignore"):
        expected = draw(method, -1.5, 1, n=1000) * unit
    for scale in unit, np.full(1000, unit):
        np.testing.assert_array_equal(draw(method, -1.5 * unit, scale, n=1000), expected)


def test_scipy_draws_the_right_laws():
    rng = ss.default_rng(1)
    assert_follows(stats.invgauss(1e17).rvs(N, rng), stats.levy.cdf)
    assert_count(np.sum(stats.zipf(1.05).rvs(N, rng) == 1), N, 1 / special.zeta(1.05))


ARGUMENTS = {
    **{"wald": "mean scale", "zipf": "a", "logseries": "p", "power": "a", "vonmises": "mu kappa"},
    **{"noncentral_chisquare": "df nonc", "noncentral_f": "dfnum dfden nonc"},
    **dict.fromkeys(["normal", "gumbel", "laplace", "logistic"], "loc scale"),
    **{"uniform": "low high", "integers": "low high", "lognormal": "mean sigma"},
    **{"exponential": "scale", "rayleigh": "scale", "pareto": "a", "weibull": "a", "beta": "a b"},
    **{"standard_gamma": "shape", "gamma": "shape scale", "chisquare": "df", "standard_t": "df"},
    **{"f": "dfnum dfden", "triangular": "left mode right", "poisson": "lam", "geometric": "p"},
    **{"binomial": "n p", "negative_binomial": "n p", "hypergeometric": "ngood nbad nsample"},
}
EDGES = [np.nan, -np.inf, -MOST, -1, 0, 5e-324, 1e-200, 0.5, 1, 1 + 2**-52, 1e18, MOST, np.inf]


@pytest.mark.parametrize("method", ARGUMENTS)
def test_every_edge_gives_numbers_or_an_error_that_names_an_argument(method):
    names, rng = ARGUMENTS[method].split(), ss.default_rng(1)
    for parameters in itertools.product(EDGES, repeat=len(names)):
        for given in parameters, [np.full(2, value, float) for value in parameters]:
            try:
                x = getattr(rng, method)(*given, size=(20, 2))
            except (ValueError, OverflowError) as error:
                assert set(names) & set(str(error).replace(",", "").split()), parameters
            else:
                assert not np.isnan(parameters).any() and not np.isnan(x).any(), parameters
                assert x.dtype == float or method == "integers" or x.min() >= 0, parameters


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ("multinomial(nan, [0.5, 0.5])", ValueError, "n must not be NaN"),
        ("multinomial([3, inf], [0.5, 0.5])", OverflowError, "n must"),
        ("multinomial(10**18, [0.5, nan])", ValueError, "pvals"),
        ("multinomial([10**18, 1], [0.5, 0.5], 3)", ValueError, "size|shape"),
        ("multivariate_hypergeometric([nan, 1], 1)", ValueError, "colors"),
        ("multivariate_hypergeometric([2**55, 2**55], 1)", ValueError, "colors"),
        ("multivariate_normal([0], [[1]], tol=nan)", ValueError, "tol"),
        ("integers(0, np.array([nan, 3]), dtype='u1')", ValueError, "high"),
        ("choice(2**64)", ValueError, "a is too large"),
        ("choice(2**63, 3, False)", OverflowError, "a is too large"),
        ("choice(2, p=[inf, 0])", ValueError, "sum to 1"),
        ("permutation(2**63 - 1)", ValueError, "x is too large"),
        ("permutation(nan)", ValueError, "x must"),
        ("bytes(-1)", ValueError, "length"),
        ("bytes(nan)", ValueError, "length"),
        ("spawn(nan)", ValueError, "n_children"),
        ("wald(10**400, 1)", OverflowError, "mean"),
        ("wald(1, [10**400])", OverflowError, "scale"),
    ],
)
def test_refusals_name_the_argument_and_draw_nothing(call, error, message):
    rng = ss.default_rng(1)
    with pytest.raises(error, match=message):
        eval(f"rng.{call}", {"rng": rng, "np": np, "inf": np.inf, "nan": np.nan})
    assert rng.random() == ss.default_rng(1).random()


def test_doubtful_arguments_warn():
    with pytest.warns(RuntimeWarning, match="n is not a whole number"):
        assert ss.default_rng(1).multinomial(5.5, [0.5, 0.5]).sum() == 5
    for cov in [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]]:
        with pytest.warns(RuntimeWarning, match="cov is far from"):
            ss.default_rng(1).multivariate_normal([0, 0], 1e-12 * np.array(cov))
    ss.default_rng(1).multivariate_normal([0, 0], 1e-12 * (np.ones((2, 2)) - 1e-6 * np.eye(2)))
