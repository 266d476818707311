import functools
import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from static_problems import NORMAL, linear, total
from stocsim.rare import expected_shortfall, quantile
from support import assert_agrees

HEIGHT, NORMALS = linear(5)[:2]


def identity(x):
    return x


def assert_covers(estimate, exact):
    low, high = estimate.interval(0.99999)
    assert np.all((low <= exact) & (exact <= high)), (estimate, exact)


@pytest.mark.parametrize(
    ("score", "law", "chance", "exact"),
    [
        (HEIGHT, NORMALS, 1e-9, -special.ndtri(1e-9)),
        (identity, stats.pareto(3), 1e-6, 100),
        (np.negative, stats.expon(), 1e-4, math.log1p(-1e-4)),
        (identity, NORMAL, 0.2, -special.ndtri(0.2)),
    ],
)
def test_continuous_scores(score, law, chance, exact):
    estimate = quantile(score, law, chance, rtol=0.15, rng=1)
    assert_agrees(estimate, exact)
    low, high = estimate.interval()
    assert low < estimate.value < high <= low + 0.3 * abs(estimate.value)
    assert estimate.interval(0.5)[1] < high < estimate.interval(0.999)[1]
    assert pickle.loads(pickle.dumps(estimate)).interval(0.9) == estimate.interval(0.9)
    assert ss.Estimate.from_json(estimate.to_json()).interval() == pytest.approx((low, high))


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_any_probabilities_in_any_order(tail, sign):
    chances = [0.999999, 1e-9, 0.5, 1e-3, 1e-9]
    estimate = quantile(HEIGHT, NORMALS, chances, tail=tail, n=6000, rng=1)
    assert_agrees(estimate, -sign * special.ndtri(chances))
    assert estimate.n <= 6000
    assert estimate.stderr.max() < 0.15
    again = ss.Estimate.from_json(estimate.to_json())
    np.testing.assert_array_equal(again.interval(0.9), estimate.interval(0.9))


def test_a_median_of_zero_needs_no_atol():
    estimate = quantile(identity, NORMAL, 0.5, rng=1)
    assert_agrees(estimate, 0)
    assert estimate.converged


def test_a_discrete_score_gives_its_atom():
    chance = math.sqrt(stats.binom.sf(16, 20, 0.5) * stats.binom.sf(17, 20, 0.5))
    estimate = quantile(total, [stats.bernoulli(0.5)] * 20, chance, rng=1)
    assert estimate.interval() == (estimate.value, estimate.value) == (17, 17)
    claims = quantile(lambda x: np.maximum(x - 1, 0), NORMAL, [0.5, 0.1], n=20_000, rng=1)
    assert np.array(claims.interval())[:, 0].tolist() == [0, 0]
    assert_covers(claims, [0, -special.ndtri(0.1) - 1])


def test_the_limits_on_a_fine_lattice_are_values_of_the_score():
    law = stats.poisson(40_000)
    estimate = quantile(identity, law, 0.1, n=200_000, rng=1)
    assert_covers(estimate, law.isf(0.1))
    assert not np.any(np.array(estimate.interval()) % 1)


@pytest.mark.parametrize("n", [100, 300, 2000, 30_000])
def test_small_budgets(n):
    calls = []

    def score(x):
        calls.append(len(x))
        return HEIGHT(x)

    level = -special.ndtri(1e-7)
    for figure, exact in (quantile, level), (expected_shortfall, NORMAL.pdf(level) / 1e-7):
        calls.clear()
        with warnings.catch_warnings(action="ignore" if n < 300 else "error"):
            estimate = figure(score, NORMALS, 1e-7, n=n, rng=1)
        assert_covers(estimate, exact)
        assert 0.9 * n < sum(calls) == estimate.n <= n
        assert estimate.stderr < 0.3


def test_workers_and_checkpoints_change_nothing(tmp_path):
    first = quantile(identity, NORMAL, [1e-4, 1e-6], n=4000, rng=1)
    for more in {"workers": 2}, *[{"checkpoint": tmp_path / "run"}] * 2:
        again = quantile(identity, NORMAL, [1e-4, 1e-6], n=4000, rng=1, **more)
        np.testing.assert_array_equal(again.interval(), first.interval())
    with pytest.raises(ValueError, match="probability"):
        quantile(identity, NORMAL, [1e-4, 1e-5], n=4000, rng=1, checkpoint=tmp_path / "run")


def test_systems():
    def chance(level):
        return 1 - special.ndtr(level) * (1 - special.ndtr(-level) ** 2)

    levels = np.array([4, -2.0])
    options = {"cut_sets": [[0], [1, 2]], "n": 6000, "rng": 1}
    assert_covers(quantile(identity, [NORMAL] * 3, chance(levels), **options), levels)


def test_a_region_that_the_levels_lead_away_from():
    def score(x):
        return np.maximum(x[:, 0], np.where(x[:, 1] > 3, 2 * x[:, 1] - 3, -9))

    chance = special.ndtr(-5) + special.ndtr(-4)
    for options in {"n": 2000}, {"rtol": 0.05}:
        assert_agrees(quantile(score, [NORMAL] * 3, chance, rng=1, **options), 5)


def test_the_top_of_a_bounded_score():
    with pytest.warns(ss.ReliabilityWarning, match="no point had a score above 5"):
        estimate = quantile(identity, stats.binom(5, 0.5), 1e-9, rng=1)
    assert (estimate.value, *estimate.interval()) == (5, 5, math.inf)
    assert expected_shortfall(identity, stats.binom(5, 0.5), 0.01, rng=1).interval() == (5, 5)


@pytest.mark.parametrize(
    ("options", "message"), [({"n": 30}, "more work"), ({"max_n": 300, "rtol": 1e-3}, "max_n")]
)
def test_too_little_work(options, message):
    with pytest.warns(ss.ReliabilityWarning) as caught:
        estimate = quantile(HEIGHT, NORMALS, 1e-9, rng=1, **options)
    assert any(message in str(warning.message) for warning in caught)
    assert not estimate.converged
    assert_covers(estimate, -special.ndtri(1e-9))


def test_calls_that_fail():
    def score(x):
        return np.where(x[:, 1] > 3.3, np.nan, x[:, 0])

    chance, undefined = 1e-3, special.ndtr(-3.3)
    safe, fail = -special.ndtri(np.array([chance, chance - undefined]) / (1 - undefined))
    run = functools.partial(quantile, score, [NORMAL] * 2, n=20_000, rng=1)
    assert_agrees(run(chance, on_error="safe"), safe)
    assert_agrees(run(chance, on_error="fail"), fail)
    assert_covers(run(chance, on_error="bound"), np.array([safe, fail]))
    assert_agrees(run(1 - chance, on_error="safe"), -fail)
    with pytest.raises(ValueError, match="nan"):
        run(chance)
    with pytest.warns(ss.ReliabilityWarning, match="nothing bounds"):
        worst = expected_shortfall(score, [NORMAL] * 2, chance, on_error="bound", n=20_000, rng=1)
    assert worst.interval()[1] == math.inf


@pytest.mark.parametrize("figure", [quantile, expected_shortfall])
@pytest.mark.parametrize("chance", [0, 1, 1e-300, math.nan, [], [[0.1]], [0.1, 2], "0.1"])
def test_bad_probability(figure, chance):
    with pytest.raises((TypeError, ValueError), match="probability"):
        figure(identity, NORMAL, chance)


@pytest.mark.parametrize(
    ("law", "chance", "exact"),
    [
        (stats.expon(), [1e-8, 0.3], 1 - np.log([1e-8, 0.3])),
        (stats.pareto(4), 1e-4, 40 / 3),
        (stats.poisson(3), 1e-3, 10 + stats.poisson.sf(np.arange(10, 60), 3).sum() / 1e-3),
    ],
)
def test_shortfall(law, chance, exact):
    estimate = expected_shortfall(identity, law, chance, n=30_000, rng=1)
    assert_agrees(estimate, exact)
    assert np.all(estimate.stderr < 0.02 * exact)
    lower = expected_shortfall(np.negative, law, chance, tail="lower", n=30_000, rng=1)
    np.testing.assert_array_equal(lower.interval(), np.negative(estimate.interval())[::-1])


@pytest.mark.parametrize(("index", "exact"), [(1.6, 1.6 / 0.6 * 1e3 ** (1 / 1.6)), (0.9, math.inf)])
def test_a_heavy_tail_is_named(index, exact):
    with pytest.warns(ss.ReliabilityWarning, match="may be infinite"):
        estimate = expected_shortfall(identity, stats.pareto(index), 1e-3, n=5000, rng=1)
    assert_covers(estimate, exact)
    assert estimate.details["shape"] == pytest.approx(1 / index, rel=0.2)
