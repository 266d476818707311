"""The counting laws and weighted choice, by table, inversion and rejection."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import stocsim as ss
from support import LEVEL, assert_count, assert_follows

INT64_MAX = 2**63 - 1


def urn(good, bad, drawn):
    return "hypergeometric", (good, bad, drawn), stats.hypergeom(good + bad, good, drawn)


ORDINARY = [
    *[("poisson", (m,), stats.poisson(m)) for m in (1e-3, 0.7, 9.99, 10, 14.05, 30.86, 1e3, 1e6)],
    *[
        ("binomial", p, stats.binom(*p))
        for p in [
            (1, 0.3),
            (2, 0.3),
            (19, 0.5),
            (20, 0.5),
            (100, 0.3),
            (100, 0.95),
            (500, 0.9),
            (10**6, 0.4),
        ]
    ],
    ("binomial", (10**18, 3e-18), stats.poisson(3)),
    ("binomial", (INT64_MAX, 2.0**-58), stats.poisson(32)),
    *[
        ("negative_binomial", p, stats.nbinom(*p))
        for p in [(5, 0.3), (1, 0.5), (0.2, 0.02), (1e-3, 0.1), (300.5, 0.9)]
    ],
    ("negative_binomial", (2.0**55, 1 - 2.0**-52), stats.poisson(8)),
    *[("geometric", (p,), stats.geom(p)) for p in (0.999, 0.6, 0.01)],
    *[urn(*p) for p in [(1, 1, 1), (5, 9, 4), (50, 70, 30), (70, 50, 90), (20, 20, 20)]],
    *[urn(*p) for p in [(3, 1000, 600), (1000, 3, 500), (900, 40, 100), (3000, 5000, 2000)]],
    *[urn(*p) for p in [(511, 511, 511), (511, 512, 511), (1020, 2, 500)]],
    ("hypergeometric", (10**9 - 1, 10**9 - 1, 12), stats.binom(12, 0.5)),
    ("hypergeometric", (60, 10**9 - 1, 3 * 10**8), stats.binom(60, 0.3)),
    ("hypergeometric", (10**5, 10**9 - 1, 10**4), stats.binom(10**4, 1 / 10001)),
]


def label(case):
    return f"{case[0]}{case[1]}"


def draw(method, parameters, n, arrays, seed=1):
    given = [np.full(n, value) if arrays else value for value in parameters]
    return getattr(ss.default_rng(seed), method)(*given, size=n)


def assert_frequencies(counts, probabilities):
    """Chi-square test, with the outcomes that are too rare pooled with the rest of the law."""
    expected = probabilities * counts.sum()
    common = expected > 10
    observed, expected = counts[common], expected[common]
    assert_count(
        counts.sum() - observed.sum(), counts.sum(), max(1 - probabilities[common].sum(), 0)
    )
    assert stats.chisquare(observed, expected * observed.sum() / expected.sum()).pvalue > LEVEL


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize("case", ORDINARY, ids=label)
def test_probabilities(case, arrays):
    method, parameters, law = case
    x = draw(method, parameters, 500_000, arrays)
    low, high = max(x.min() - 500, law.support()[0]), min(x.max() + 500, law.support()[1])
    k = np.arange(low, high + 1, dtype=np.int64)
    assert law.support()[0] <= x.min() <= x.max() <= law.support()[1]
    assert_frequencies(np.bincount(x - k[0], minlength=len(k)), law.pmf(k))


@pytest.mark.parametrize(
    ("method", "parameters", "mean", "variance"),
    [
        *[("poisson", (float(m),), m, m) for m in (10**12, 10**16, 2**63 - 2**40)],
        *[("binomial", (n, 0.25), n // 4, n * 3 / 16) for n in (10**12, 2**53 + 1, INT64_MAX)],
        ("binomial", (INT64_MAX, 0.875), INT64_MAX * 7 // 8, INT64_MAX * 7 / 64),
        ("negative_binomial", (1e17, 0.5), 10**17, 2e17),
        ("hypergeometric", (10**9 - 1,) * 3, 10**9 // 2, 1e9 / 8),
    ],
)
def test_huge_means_keep_their_spread_and_their_last_digits(method, parameters, mean, variance):
    x = draw(method, parameters, 300_000, False)
    assert_follows((x - mean) / np.sqrt(float(variance)), special.ndtr, 50)
    assert stats.chisquare(np.bincount(x % 1024, minlength=1024)).pvalue > LEVEL


@pytest.mark.parametrize("p", [1e-9, 1e-11, 1e-17, 2e-19, 1e-20])
def test_geometric_with_a_tiny_chance(p):
    x = ss.default_rng(2).geometric(p, 300_000)
    inside, share = x[x < INT64_MAX], -np.expm1(-p * 2.0**63)
    assert x.min() > 0
    assert_count(len(inside), len(x), share)
    assert_follows(inside, lambda k: -np.expm1(-p * k) / share)
    assert stats.chisquare(np.bincount(inside % 256, minlength=256)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("method", "parameters", "value"),
    [
        *[("poisson", (mean,), 0) for mean in (0, -0.0, 5e-324)],
        *[("binomial", p, 0) for p in [(0, 0.5), (0, 1), (9, 0), (INT64_MAX, 5e-324)]],
        *[("binomial", (n, 1), n) for n in (9, 2**52 - 1, 2**53 + 1, INT64_MAX)],
        *[("negative_binomial", p, 0) for p in [(3, 1), (np.inf, 1), (5e-324, 0.5)]],
        ("geometric", (1,), 1),
        ("geometric", (5e-324,), INT64_MAX),
        *[("hypergeometric", p, 0) for p in [(0, 0, 0), (0, 5, 3), (4, 5, 0)]],
        *[("hypergeometric", p, 4) for p in [(7, 0, 4), (4, 5, 9), (4, 10**9 - 1, 10**9 + 3)]],
    ],
)
def test_degenerate_laws(method, parameters, value):
    for n, arrays in [(5, False), (2000, False), (2000, True)]:
        np.testing.assert_array_equal(draw(method, parameters, n, arrays), value)


def test_each_draw_keeps_its_own_parameters():
    """Blocks mix inversion and rejection. The randomised distribution function is uniform."""
    rng, n = ss.default_rng(3), 100_000
    mean, p, counts = 10 ** rng.uniform(-1, 3, n), rng.uniform(0.01, 1, n), rng.integers(0, 200, n)
    for x, law in [
        (rng.poisson(mean), stats.poisson(mean)),
        (rng.binomial(counts, p), stats.binom(counts, p)),
        (rng.binomial(1, p), stats.bernoulli(p)),
        (rng.negative_binomial(mean, p), stats.nbinom(mean, p)),
        (rng.geometric(p**7), stats.geom(p**7)),
    ]:
        assert_follows(law.cdf(x) - rng.random(n) * law.pmf(x), lambda u: u)
    urns = np.array([(5, 9, 4), (70, 50, 90), (900, 40, 100)])
    for x, parameters in zip(rng.hypergeometric(*urns.T, size=(n, 3)).T, urns, strict=True):
        k = np.arange(101)
        assert_frequencies(np.bincount(x, minlength=101), urn(*parameters)[2].pmf(k))


@given(st.integers(0, 10**9 - 1), st.integers(0, 10**9 - 1), st.floats(0, 1), st.floats(0, 1))
def test_counts_stay_in_their_support(good, bad, share, p):
    rng, drawn = ss.default_rng(4), int(share * (good + bad))
    for size in (20, 1000):
        x, y = rng.hypergeometric(good, bad, drawn, size), rng.binomial(good, p, size)
        assert max(0, drawn - bad) <= x.min() <= x.max() <= min(good, drawn)
        assert 0 <= y.min() <= y.max() <= good


@pytest.mark.parametrize("outcomes", [2, 3, 64, 1000, 20_000])
def test_weighted_choice(outcomes):
    rng = ss.default_rng(5)
    p = rng.pareto(1.5, outcomes) + 0.1
    p[2::3] = 0
    p /= p.sum()
    counts = np.bincount(rng.choice(outcomes, 10**6, p=p), minlength=outcomes)
    assert not counts[p == 0].any()
    assert_frequencies(counts, p)


def test_choice_takes_the_items_along_the_axis():
    p, items = [0.2, 0.5, 0.3], np.array([list("abc"), list("def")])
    places = ss.default_rng(6).choice(3, (20, 10), p=p)
    chosen = ss.default_rng(6).choice(items, (20, 10), p=p, axis=1)
    np.testing.assert_array_equal(chosen, items[:, places], strict=True)
    assert (ss.default_rng(6).choice([7], 200, p=[1]) == 7).all()
