"""Runs that have seen too little of what matters either allow for it, go on, or say so."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from support import LEVEL, assert_agrees

N = stats.norm()
DESIGNS = ["iid", "antithetic", "stratified", "lhs", "sobol"]


def assert_seldom_silently_wrong(run, exact, seeds, confidence=0.99):
    with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
        quiet = [est for seed in range(seeds) if not (est := run(rng=seed)).warnings]
    wrong = sum(not low <= exact <= high for low, high in (e.interval(confidence) for e in quiet))
    assert stats.binom.sf(wrong - 1, seeds, 1.5 * (1 - confidence)) > 100 * LEVEL, wrong
    return len(quiet) / seeds


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("offset", [0, 1e-300])
def test_range_that_is_far_too_wide_warns(design, offset):
    with pytest.warns(ss.ReliabilityWarning, match="bring the limits closer") as caught:
        ss.integrate(lambda x: offset + np.exp(-x), 0, 1e6, 10_000, design=design, rng=1)
    assert "ss.rare" not in str(caught[0].message)


@pytest.mark.parametrize("n", [200, 50_000])
@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_ten_values_that_differ_are_the_least_evidence(n, signs):
    values = np.full(n, 7.0)
    values[-9:] += np.resize(signs, 9)
    with pytest.warns(ss.ReliabilityWarning, match="about 9 of"):
        ss.estimators.sample_mean(values)
    values[-10] += 1
    assert not ss.estimators.sample_mean(values).warnings


def test_rounding_is_not_taken_for_rare_values():
    est = ss.integrate(lambda x: np.where(x < 1e-3, 0.1 + 0.2, 0.3), 0, 1, n=3000, rng=1)
    assert est.value == pytest.approx(0.3)


def test_tolerance_waits_for_the_evidence():
    est = ss.expectation(lambda x: 1.0 * (x > 3) - (x < -3), N, atol=0.01, min_n=2000, rng=1)
    assert est.n * 2 * N.sf(3) > 4
    assert_agrees(est, 0)


@pytest.mark.parametrize("power", [0.3, 0.4])
def test_singularity_under_sobol(power):
    run = partial(ss.integrate, lambda x: x**-power, 0, 1, rtol=0.01, design="sobol")
    assert assert_seldom_silently_wrong(run, 1 / (1 - power), 60, 0.95) > 0.9


def test_singularity_of_infinite_variance_under_sobol():
    run = partial(ss.integrate, lambda x: x**-0.5, 0, 1, rtol=0.02, design="sobol")
    assert_seldom_silently_wrong(run, 2, 60, 0.95)


@pytest.mark.parametrize("design", ["sobol", "antithetic"])
def test_design_does_not_stop_before_it_could_meet_a_narrow_peak(design):
    def f(x):
        return 2 * x.mean(axis=1) + 1e6 / np.pi**2 * np.exp(-1000 * ((x - 0.4) ** 2).sum(axis=1))

    run = partial(ss.integrate, f, 0, [1] * 4, design=design, max_n=20_000)
    assert_seldom_silently_wrong(run, 2, 30)


@pytest.mark.parametrize("design", ["sobol", "halton", "lhs"])
def test_jump_that_every_replicate_may_miss(design):
    edge = 81.05 / 256  # just inside a cell, so that most runs have all their points beyond it
    run = partial(ss.integrate, lambda x: x + (x > edge), 0, 1, 4096, design=design)
    assert assert_seldom_silently_wrong(run, 1.5 - edge, 40) == 1


@pytest.mark.parametrize("edge", [81.05 / 256, 0.2503])
def test_jump_between_values_that_overlap(edge):
    run = partial(ss.integrate, lambda x: x * (x < edge), 0, 1, 4096, design="sobol")
    assert assert_seldom_silently_wrong(run, edge**2 / 2, 40) == 1


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_jump_in_one_term_of_a_sum(design):
    def f(x):
        return x.sum(axis=1) + 1.5 * (x[:, 1] > 0.5003)

    run = partial(ss.integrate, f, 0, [1] * 3, 4096, design=design)
    assert assert_seldom_silently_wrong(run, 1.5 + 1.5 * 0.4997, 40) == 1


def test_one_far_value_of_a_long_tail_does_not_hold_a_run_back():
    run = partial(ss.expectation, np.exp, stats.norm(), design="sobol", rtol=0.005)
    assert max(run(rng=seed).n for seed in (116, 194, 364)) <= 2**18  # these meet such a value


def test_min_n_is_a_floor_under_a_tolerance():
    run = partial(ss.integrate, np.exp, 0, 1, rtol=0.1, rng=1)
    assert run().n < 1000
    for design in DESIGNS:
        assert 20_000 <= run(design=design, min_n=2e4).n <= 50_000
    with pytest.raises(ValueError, match="min_n must not exceed max_n"):
        run(min_n=1000, max_n=999)
    with pytest.raises(ValueError, match="min_n"):
        ss.integrate(np.exp, 0, 1, n=1000, min_n=10)


@pytest.mark.parametrize(
    ("options", "advice", "not_advised"),
    [
        ({"n": 8192}, "raise n, or use proposal='adaptive'", "min_n"),
        ({"rtol": 1e-4, "max_n": 8192}, "raise max_n", "raise n"),
        ({"n": 8192, "proposal": stats.pareto(1.4)}, "use a proposal with heavier", "adaptive"),
    ],
)
def test_advice_suits_the_call(options, advice, not_advised):
    with pytest.warns(ss.ReliabilityWarning) as caught:
        ss.expectation(np.positive, stats.pareto(1.2), rng=1, **options)
    assert advice in str(caught[0].message)
    assert not_advised not in str(caught[0].message)


def test_estimate_formats_as_its_value():
    est = ss.integrate(lambda x: (x, 100 * x), 0, 1, n=4096, design="sobol", rng=1)
    assert (f"{est:.2f}", f"{est}") == ("[0.50, 50.00]", repr(est))
    assert f"{ss.estimators.sample_mean([1, 2]):>7.3f}" == "  1.500"


def test_complex_integrand_with_a_part_that_is_zero_compares_quietly():
    run = partial(ss.integrate, lambda x: 1j * x, 0, 1, n=4000)
    table = ss.compare({"plain": run, "lhs": partial(run, design="lhs")}, rng=1)
    assert abs(table["plain"].value - 0.5j) < 4.5 * abs(table["plain"].stderr)
    assert table.variance_ratio["lhs"] > 100 and "lhs" in repr(table)
    with pytest.warns(ss.ReliabilityWarning, match="disagree"):
        ss.compare({"a": run, "b": partial(ss.integrate, lambda x: 2j * x, 0, 1, n=4000)}, rng=1)


def test_singularity_that_the_learnt_proposal_tames_raises_no_alarm():
    run = partial(ss.integrate, lambda x: x**-0.5, 0, 1, n=3000, proposal="adaptive")
    assert assert_seldom_silently_wrong(run, 2, 15) > 0.85
