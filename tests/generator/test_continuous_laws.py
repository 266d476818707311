"""The continuous laws against their distribution functions, over the whole parameter range."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from support import LEVEL, assert_count, assert_follows, assert_mean

ORDINARY = [
    *[("gamma", (a, 3.0), stats.gamma(a, scale=3)) for a in (0.3, 1, 1.0001, 2.5, 40, 2000, 1e7)],
    ("standard_gamma", (0.999,), stats.gamma(0.999)),
    *[("beta", ab, stats.beta(*ab)) for ab in [(2, 3), (0.5, 0.5), (1, 1), (0.4, 7), (1e5, 0.9)]],
    *[("chisquare", (df,), stats.chi2(df)) for df in (1, 2, 7.5)],
    *[("standard_t", (df,), stats.t(df)) for df in (0.3, 1, 2, 5, 1e6)],
    *[("f", df, stats.f(*df)) for df in [(5, 7), (1, 30), (9, 0.7), (0.6, 1.5), (2, 2)]],
    ("standard_t", (np.inf,), stats.norm()),
    ("f", (3, np.inf), stats.chi2(3, scale=1 / 3)),
    ("f", (np.inf, 1), stats.invgamma(0.5, scale=0.5)),
    ("lognormal", (0.5, 2), stats.lognorm(2, scale=np.exp(0.5))),
    ("standard_cauchy", (), stats.cauchy()),
    ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
    ("laplace", (1, 2), stats.laplace(1, 2)),
    ("logistic", (1, 2), stats.logistic(1, 2)),
    *[("pareto", (a,), stats.lomax(a)) for a in (0.1, 3, 1e30)],
    *[("weibull", (a,), stats.weibull_min(a)) for a in (0.1, 1, 1.5, 1e6)],
    ("rayleigh", (2,), stats.rayleigh(scale=2)),
    *[("triangular", (1, 1 + 4 * c, 5), stats.triang(c, 1, 4)) for c in (0, 0.25, 1)],
    *[("triangular", (0, w / 4, w), stats.triang(0.25, 0, w)) for w in (1e-300, 1e300)],
]


def gamma_cdf(a, x):
    return mp.gammainc(a, 0, x, regularized=True) if x < 1e4 else 1


def beta_cdf(a, b, odds):
    """In terms of x / (1 - x), which keeps its digits at both ends."""
    if odds > 1:
        return 1 - beta_cdf(b, a, 1 / odds)
    return mp.betainc(a, b, 0, odds / (1 + odds), regularized=True)


def weibull_cdf(x, a):
    return -mp.expm1(-(x**a))


EXACT = {
    "gamma": lambda x, a, scale: gamma_cdf(a, x / scale) if a < 1 else mp.ncdf((x - a) / a**0.5),
    "beta": lambda x, a, b: beta_cdf(a, b, x / (1 - x)) if x < 1 else 1,
    "chisquare": lambda x, df: gamma_cdf(df / 2, x / 2),
    "standard_t": lambda x, df: (1 + mp.sign(x) * beta_cdf(0.5, df / 2, x * x / df)) / 2,
    "f": lambda x, top, bottom: beta_cdf(top / 2, bottom / 2, top * x / bottom),
    "lognormal": lambda x, mean, sigma: mp.ncdf((mp.log(x) - mean) / sigma),
    "pareto": lambda x, a: -mp.expm1(-a * mp.log1p(x)),
    "weibull": weibull_cdf,
}
EXTREME = [
    *[("gamma", p) for p in [(1e-3, 1), (1e-3, 1e300), (1e-6, 1), (1e16, 1), (1e29, 1)]],
    *[("beta", p) for p in [(1e-49, 1e-40), (1e-49, 3e-49), (5e-324, 1e-323), (1e-3, 2e-3)]],
    *[("beta", p) for p in [(1e-3, 5), (5, 0.01), (0.02, 0.02)]],
    ("chisquare", (2e-3,)),
    *[("standard_t", (df,)) for df in (1e-3, 0.02, 5e-324)],
    *[("f", p) for p in [(1e-3, 3e-3), (2e-3, 5), (5, 2e-3), (5e-324, 1e-323), (1e-200, 1e-3)]],
    ("lognormal", (0, 500)),
    *[("pareto", (a,)) for a in (1e-3, 1e300)],
    *[("weibull", (a,)) for a in (1e-3, 1e13)],
]


def label(case):
    return f"{case[0]}{case[1]}"


def draw(method, parameters, n, arrays, seed=1):
    given = [np.full(n, value) if arrays else value for value in parameters]
    return getattr(ss.default_rng(seed), method)(*given, size=n)


@pytest.mark.parametrize("case", ORDINARY, ids=label)
def test_ordinary_parameters(case):
    method, parameters, law = case
    edges = law.ppf([1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999, 0.99999])
    expected = np.diff([0, *law.cdf(edges), 1])
    for arrays in (False, True):
        x = np.sort(draw(method, parameters, 500_000, arrays, seed=int(arrays)))
        counts = np.diff([0, *np.searchsorted(x, edges, "right"), len(x)])
        assert law.support()[0] <= x[0] <= x[-1] <= law.support()[1]
        assert stats.chisquare(counts, expected * len(x)).pvalue > LEVEL


def rounding_boundary(x):
    """The real numbers up to this one round to at most x."""
    above = np.nextafter(x, np.inf) if x < np.finfo(float).max else np.inf
    return mp.mpf(x) if np.isinf(above) else (mp.mpf(x) + mp.mpf(above)) / 2


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize("case", EXTREME, ids=label)
def test_extreme_parameters(case, arrays):
    """The law is the exact one rounded to doubles, with its atoms at 0, 1 and infinity."""
    method, parameters = case
    x, most = draw(method, parameters, 200_000, arrays), np.finfo(float).max
    assert not np.isnan(x).any()
    pilot = np.sort(draw(method, parameters, 2000, arrays, seed=2))[50::100]
    levels = np.unique([*np.clip(pilot, -most, most), *([1 - 2**-53] * (method == "beta"))])
    with mp.workprec(120):
        for level in levels.tolist():
            exact = EXACT[method](rounding_boundary(level), *map(mp.mpf, parameters))
            assert_count((x <= level).sum(), len(x), float(exact))


def test_huge_beta():
    x = ss.default_rng(3).beta(1e20, 3e20, 100_000)
    assert_follows((x - 0.25) / np.sqrt(0.25 * 0.75 / 4e20), special.ndtr)
    assert_follows(ss.default_rng(3).beta(2, 1e300, 100_000) * 1e300, stats.gamma(2).cdf)


@pytest.mark.parametrize(
    ("method", "parameters", "value"),
    [
        ("gamma", (0, 1), 0),
        ("gamma", (5e-324, 1), 0),
        ("gamma", (2, 0), 0),
        ("gamma", (1e300, 1), 1e300),
        ("gamma", (np.inf, 1), np.inf),
        ("gamma", (1e-5, np.inf), np.inf),
        ("beta", (1.7e308, 1.7e308), 0.5),
        ("beta", (np.inf, 1e-9), 1),
        ("beta", (2, np.inf), 0),
        ("chisquare", (5e-324,), 0),
        ("chisquare", (np.inf,), np.inf),
        ("f", (np.inf, np.inf), 1),
        ("lognormal", (0, 0), 1),
        ("lognormal", (-np.inf, 1), 0),
        *[(method, (3, 0), 3) for method in ("gumbel", "laplace", "logistic")],
        ("pareto", (np.inf,), 0),
        ("pareto", (5e-324,), np.inf),
        ("weibull", (0,), 0),
        ("weibull", (np.inf,), 1),
        ("rayleigh", (0,), 0),
    ],
)
def test_degenerate_laws(method, parameters, value):
    for arrays in (False, True):
        np.testing.assert_array_equal(draw(method, parameters, 200_000, arrays), value)


def test_each_draw_keeps_its_own_parameters():
    """Retries are packed into shorter blocks, and must land back in their places."""
    rng = ss.default_rng(4)
    a, b = 10 ** rng.uniform(-0.7, 2, (2, 200_000))
    assert_follows(special.gammainc(a, rng.gamma(a, b) / b), lambda u: u)
    assert_follows(special.betainc(a, b, rng.beta(a, b)), lambda u: u)
    assert_follows(special.stdtr(a, rng.standard_t(a)), lambda u: u)
    assert_follows(special.fdtr(a, b, rng.f(a, b)), lambda u: u)


@pytest.mark.parametrize("total", range(2, 11))
def test_beta_of_whole_numbers(total):
    """Up to a total of 9 they are order statistics, with one loop for each rank."""
    rng = ss.default_rng(total)
    for a in range(1, total):
        x = rng.beta(a, total - a, 100_003)
        assert_follows(x, stats.beta(a, total - a).cdf)
        assert 0 < x.min() < x.max() < 1


def test_gamma_where_the_squeeze_fails():
    """Near shape 1, the lower tail comes almost wholly from the full test."""
    x = ss.default_rng(5).standard_gamma(1.01, 10**7)
    for level in (1e-5, 1e-4, 1e-3, 0.01, 0.1, 5, 10, 13):
        assert_count((x < level).sum(), len(x), special.gammainc(1.01, level))


def test_single_draws_and_other_engines():
    rng = ss.Generator(np.random.MT19937(6))
    assert_follows(np.array([rng.gamma(1.2) for _ in range(20_000)]), stats.gamma(1.2).cdf, 50)
    x = rng.beta(0.5, 2, 100_000)
    assert_mean((x[1:] - 0.2) * (x[:-1] - 0.2), 0)


def test_float32_and_out():
    shape = np.array([0.5, 2.5, 9])
    wide = ss.default_rng(7).standard_gamma(shape, (700, 3))
    narrow = ss.default_rng(7).standard_gamma(shape, (700, 3), np.float32)
    np.testing.assert_array_equal(narrow, wide.astype(np.float32), strict=True)
    out = np.tile(shape, (700, 1))
    assert ss.default_rng(7).standard_gamma(out, out=out) is out
    np.testing.assert_array_equal(out, wide)


def test_transforms_are_accurate_to_rounding():
    e = ss.default_rng(8).standard_exponential(20_000)
    for a in (2.0**-6, 1, 2.0**60):
        np.testing.assert_allclose(draw("pareto", (a,), len(e), False, 8), np.expm1(e / a), 1e-15)
    np.testing.assert_allclose(draw("weibull", (2,), len(e), False, 8), np.sqrt(e), 3e-15)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (2.5, 3.5),
        (0.5, 0.5),
        (0.01, 1e4),
        (1e4, 1e4),
        (1, 9),
        (1.01, 1.3),
        (1, 1e4),
        (0.3, 4),
        (0.02, 40.5),
    ],
)
def test_beta_from_a_staircase(a, b):
    """Its tails, and the corners of its steps, hold too little to show in equal bins."""
    rng, law = ss.default_rng(1), stats.beta(a, b)
    tail = np.array([1e-5, 1e-4, 3e-4, 1e-3, 3e-3])
    edges = law.ppf([*tail, *np.linspace(0.01, 0.99, 1500), *(1 - tail[::-1])])
    edges = np.concatenate([[0], edges[(edges > 1e-300) & (edges < 1 - 1e-14)], [1]])
    for x in rng.beta(a, b, 10**6), 1 - rng.beta(b, a, 10**6):
        counts = np.histogram(x, edges)[0]
        assert stats.chisquare(counts, len(x) * np.diff(law.cdf(edges))).pvalue > LEVEL
        if a < 0.5:  # its mirror image rounds to 1
            break
