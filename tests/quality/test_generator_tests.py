import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stocsim as ss
from stocsim import engines, quality
from stocsim.engines._polynomials import berlekamp_massey
from support import LEVEL, assert_count, assert_mean

SMALL = {
    "mean": (quality.mean_test, 100),
    "chi-square": (quality.chi_square_test, 2000),
    "ks": (quality.ks_test, 10_001),
    "runs": (quality.runs_test, 10_000),
    "serial": (partial(quality.serial_test, dim=3), 6000),
    "gap": (quality.gap_test, 5000),
    "narrow gap": (partial(quality.gap_test, low=0.5, high=0.51), 20_000),
    "birthday": (quality.birthday_test, 40_000),
    "rank": (partial(quality.rank_test, size=4), 800),
    "linear": (quality.linear_complexity_test, 2000),
}
each_test = pytest.mark.parametrize(("test", "n"), SMALL.values(), ids=SMALL)


@each_test
def test_pvalues_are_uniform_under_a_good_source(test, n):
    engine = engines.Xoshiro256x16(1)
    pvalues = np.array([test(engine, n).pvalue for _ in range(300)])
    assert stats.kstest(pvalues, "uniform").pvalue > LEVEL
    assert_count(np.sum(pvalues < 0.05), 300, 0.05)


@each_test
def test_every_kind_of_source_gives_the_same_result(test, n):
    u = ss.default_rng(1).random(n + 5)
    expected = test(u[:n])
    strided = np.repeat(u, 2)[::2]
    strided.flags.writeable = False
    for source in (engines.Xoshiro256x16(1), ss.default_rng(1), list(u), pd.Series(u), strided):
        assert test(source, n) == expected
    assert test(np.random.PCG64(1), n) == test(np.random.default_rng(1), n)
    assert tuple(expected) == (expected[0], expected[1]) == (expected.statistic, expected.pvalue)


@each_test
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_constant_fails(test, n, value):
    assert test(np.full(n, value)).pvalue < 1e-10


def test_statistics_have_their_textbook_values():
    assert quality.mean_test([0.25, 0.5, 1.0]).statistic == pytest.approx(0.5)
    counts, p = [180, 195, 225, 170, 230, 190, 220, 190], np.arange(11, 19) / 116
    assert tuple(quality.chi_square_test(counts=counts)) == pytest.approx(stats.chisquare(counts))
    weighted = quality.chi_square_test(counts=counts, probabilities=p)
    assert tuple(weighted) == pytest.approx(stats.chisquare(counts, 1600 * p))
    u = np.repeat((np.arange(8) + 0.5) / 8, counts)
    assert (quality.chi_square_test(u, bins=8).statistic, weighted.df) == (17.25, 7)
    assert quality.serial_test([0.1, 0.9] * 4, bins=2).statistic == 12
    x = [604, 91, 297, 59, 776, 120, 480, 5, 75, 306, 392, 608, 382, 783, 717, 355, 815, 829, 493]
    z = (16 - 49 / 3) / np.sqrt(371 / 90)
    assert quality.runs_test([*x, 61, 743, 358, 275, 149, 237]).statistic == pytest.approx(z)
    for n in (50, 20_000):
        u = ss.default_rng(n).random(n)
        assert tuple(quality.ks_test(u)) == pytest.approx(stats.kstest(u, "uniform"), rel=1e-3)


def test_runs_statistic_is_exactly_standardised():
    z = [quality.runs_test(order).statistic for order in itertools.permutations(range(6))]
    assert (np.mean(z), np.var(z)) == pytest.approx((0, 1))


def test_rank_probabilities_are_exact():
    every_matrix = np.array(list(itertools.product(range(8), repeat=3))) / 8
    assert quality.rank_test(every_matrix.ravel(), size=3).statistic == pytest.approx(0)


@pytest.mark.parametrize("n", [12, 13])
def test_moments_of_the_complexity_jumps(n):
    jumps = [berlekamp_massey(bits, n)[1] for bits in range(2**n)]
    assert np.mean(jumps) == pytest.approx(n / 4 + (4 + n % 2) / 12, abs=1e-3)
    assert np.var(jumps) == pytest.approx(n / 8 - (2 - n % 2) / (9 - n % 2), abs=2e-3)


@given(st.integers(0, 2**10 - 1))
def test_berlekamp_massey_finds_a_shortest_recurrence(bits):
    def generates(p):
        return all((bits >> i & p).bit_count() % 2 == 0 for i in range(11 - p.bit_length()))

    found = berlekamp_massey(bits, 10)[0]
    assert generates(found)
    assert found.bit_length() == next(filter(generates, itertools.count(1))).bit_length()


@pytest.mark.parametrize("dim", [2, 7])
def test_birthday_mean_is_right(dim):
    engine = engines.Xoshiro256x16(2)
    assert_mean(
        [quality.birthday_test(engine, 2000 * dim, dim=dim).pvalue for _ in range(800)], 0.5
    )


def test_battery_passes_the_default_engine_and_prints(capsys):
    result = quality.battery(engines.Xoshiro256x16(1), alpha=LEVEL)
    assert result.passed
    lines = capsys.readouterr().out.splitlines()
    assert (len(lines), lines[-1][:6]) == (len(result.results) + 2, "PASSED")
    assert result.pvalue == min(1, 13 * min(r.pvalue for r in result.results))


@pytest.mark.parametrize(
    ("engine", "culprit"),
    [(engines.randu(x0=1), "serial"), (engines.LCG(1, 1, 2**10, x0=0), "runs")],
    ids=["randu", "counter"],
)
def test_battery_fails_bad_engines(engine, culprit, capsys):
    result = quality.battery(engine, verbose=False)
    assert not result.passed
    assert any(culprit in failure.name for failure in result.failures)
    assert "FAILED" in str(result)
    assert not capsys.readouterr().out


def test_structural_tests_expose_their_targets():
    assert quality.linear_complexity_test(engines.MT19937(1)).pvalue < 1e-100
    assert quality.birthday_test(engines.minstd(1), 2**19).pvalue < 1e-100
    xorshift = engines.GF2(*engines.xorshift_matrices(13, 7, 17, width=64), 1)
    assert quality.rank_test(xorshift, 40_000, size=80).pvalue < 1e-50
    assert quality.linear_complexity_test(engines.drand48(1), 2000, bit=44).pvalue < 1e-100


def test_battery_holds_its_level_on_short_arrays():
    rng = ss.default_rng(1)
    results = [quality.battery(rng.random(300), alpha=0.1, verbose=False) for _ in range(300)]
    failed = sum(not result for result in results)
    assert stats.binomtest(failed, 300, 0.1, alternative="greater").pvalue > LEVEL
    assert failed > 5
    assert "linear complexity" in results[0].skipped


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: quality.mean_test([0.5, 2]), ValueError, r"uniforms in \[0, 1\]"),
        (lambda: quality.mean_test([0.5, np.nan]), ValueError, "source must be finite"),
        (lambda: quality.mean_test([]), ValueError, "source must not be empty"),
        (lambda: quality.mean_test(42), TypeError, "source must be an engine"),
        (lambda: quality.mean_test(engines.minstd), TypeError, "source must be an engine"),
        (lambda: quality.mean_test([0.5] * 3, 4), ValueError, "has 3 values"),
        (lambda: quality.mean_test(engines.minstd(), 1e12), ValueError, "n must be at most"),
        (lambda: quality.chi_square_test(), ValueError, "source or counts"),
        (lambda: quality.chi_square_test(counts=[1, -1]), ValueError, "counts"),
        (lambda: quality.chi_square_test(counts=[1, 2], probabilities=[1, 1]), ValueError, "add"),
        (lambda: quality.serial_test(engines.minstd(), dim=3, bins=257), ValueError, "bins"),
        (lambda: quality.gap_test(engines.minstd(), low=0.5, high=0.2), ValueError, "low, high"),
        (lambda: quality.rank_test([0.5] * 100), ValueError, "needs 4,800"),
        (lambda: quality.battery([0.5] * 19), ValueError, "needs 20"),
        (lambda: quality.battery(engines.minstd(), alpha=5), ValueError, "alpha"),
    ],
)
def test_bad_arguments(call, error, words):
    with pytest.raises(error, match=words):
        call()
