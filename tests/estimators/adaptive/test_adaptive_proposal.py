"""proposal="adaptive": what it finds, what it combines with, and when it speaks up."""

import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim.estimators import Antithetic, Strata, Stratified, Target
from support import assert_agrees, assert_mean, output_on_each_instruction_set

U, N = stats.uniform(), stats.norm()


def integrate(f, lower, upper, n=20_000, rng=1, **options):
    return ss.integrate(f, lower, upper, n, proposal="adaptive", rng=rng, **options)


def expectation(f, law, n=20_000, rng=1, **options):
    return ss.expectation(f, law, n, proposal="adaptive", rng=rng, **options)


def assert_close(est, exact, rtol):
    assert_agrees(est, exact)
    assert np.all(est.stderr < rtol * np.abs(exact))


def bump(x, centre=0.3, width=0.05):
    """With integral 1 over the unit cube."""
    inside = special.ndtr((1 - centre) / width) - special.ndtr(-centre / width)
    t = (x - centre) / width
    return (np.exp(-t * t / 2) / (width * math.sqrt(2 * math.pi) * inside)).prod(axis=1)


@pytest.mark.parametrize("d", [4, 8])
@pytest.mark.parametrize(
    "masses", [{0.5: 1}, {1 / 3: 1, 2 / 3: 1}, {0.25: 1, 0.5: 0.02, 0.75: 0.3}], ids=len
)
def test_peaks_along_the_diagonal(d, masses):
    for seed in range(3):
        est = integrate(
            lambda x: sum(m * bump(x, c, 0.0707) for c, m in masses.items()), 0, [1] * d, rng=seed
        )
        assert_close(est, sum(masses.values()), 5e-3)


def test_a_peak_beside_a_wider_one_or_on_a_slope():
    est = integrate(lambda x: bump(x, 0.3, 0.1) + bump(x, 0.7, 0.055), 0, [1] * 8, 50_000)
    assert_close(est, 2, 2e-3)
    est = integrate(lambda x: 2 * x.mean(axis=1) + bump(x, 0.4, 0.025), 0, [1] * 4, 200_000)
    assert_close(est, 2, 1e-3)


def test_integrands_that_are_not_products():
    law = stats.multivariate_normal([3, -2, 1, 0], 0.01 * np.eye(4) + 0.3)
    assert_close(integrate(law.pdf, -9, [9] * 4, 50_000), 1, 3e-3)
    assert_close(integrate(lambda x: (x**-0.9).sum(axis=1), 0, [1] * 3, 50_000), 30, 5e-3)
    ring = integrate(lambda x: stats.norm.pdf(np.hypot(*x.T), 0.6, 0.02), -1, [1, 1], 50_000)
    assert_close(ring, 1.2 * math.pi, 5e-3)


@pytest.mark.parametrize("design", ["iid", "sobol"])
@pytest.mark.parametrize(
    ("f", "lower", "upper", "exact"),
    [
        (lambda x: x**-0.5, 0, 1, 2),
        (lambda x: x**-0.9, 0, 1, 10),
        (lambda x: (1 - x) ** -0.9, 0, 1, 10),
        (lambda x: (x - 7) ** -0.9, 8, 7, -10),
        (lambda x: (-x) ** -0.9, -1, 0, 10),
        (lambda x: (1 - x * x) ** -0.5, -1, 1, math.pi),
        (lambda x: np.log(x) / np.sqrt(x), 0, 1, -4),
        (lambda x: (x[:, 0] * (1 - x[:, 1])) ** -0.9 * x[:, 2] ** -0.5, 0, [1] * 3, 200),
        (lambda x: (x - 1) ** -0.8 * np.exp(1 - x), 1, np.inf, math.gamma(0.2)),
        (lambda x: x**-1.2, 1, np.inf, 5),
        (lambda x: np.exp(-x), 0, 1e6, 1),
    ],
)
def test_singularities_and_long_tails(f, lower, upper, exact, design):
    assert_close(integrate(f, lower, upper, design=design), exact, 3e-3)


@pytest.mark.parametrize(
    "f", [lambda x: (1 - x) ** -0.9 * np.log(1 - x), lambda x: 1 / (1 - x), lambda x: 1 / x]
)
def test_what_floats_cannot_reach_is_named(f):
    with pytest.warns(ss.ReliabilityWarning) as caught:
        integrate(f, 0, 1)
    assert any("than floats can resolve" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
@pytest.mark.parametrize("seed", range(3))
def test_f_is_not_called_at_the_end_of_a_law(seed):
    est = ss.expectation(
        lambda x: (1 - x) ** -0.25, stats.beta(2, 0.5), n=25_000, proposal="adaptive", rng=seed
    )
    assert_close(est, 2.4, 3e-3)


def test_a_peak_found_by_luck_is_named():
    """Each run finds all three, or warns, or sees no trace of any."""

    def f(x):
        return sum(np.maximum(0, 1 - ((x - c) ** 2).sum(axis=1) / 1e-4) for c in (0.2, 0.5, 0.7))

    for seed in range(10):
        with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
            est = integrate(f, 0, [1, 1], 10_000, seed)
        if not est.warnings:
            assert_agrees(est, 1.5e-4 * math.pi)


def test_more_peaks_than_can_be_followed_are_named():
    centres = np.random.default_rng(1).uniform(0.2, 0.8, (60, 6))
    with pytest.warns(ss.ReliabilityWarning) as caught:
        integrate(lambda x: sum(bump(x, c, 0.03) for c in centres), 0, [1] * 6, 10_000)
    assert any("every peak" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "design",
    ["iid", "antithetic", "stratified", "lhs", "sobol", "halton", Stratified([8, 2, 1], "neyman")],
    ids=str,
)
def test_designs_controls_and_vector_outputs(design):
    est = integrate(
        lambda x: (1e-9 * bump(x) * x[:, 0], -bump(x, 0.7)), 0, [1] * 3, 30_000,
        design=design, control=(bump, 1),
    )  # fmt: skip
    assert_close(est, np.array([0.3e-9, -1]), 5e-3)


def test_a_fixed_control_leaves_the_proposal_to_the_difference():
    est = integrate(
        lambda x: 1e3 * x[:, 0] + bump(x), 0, [1] * 4, control=(lambda x: x[:, 0], 0.5, 1e3)
    )
    assert_close(est, 501, 1e-5)


def test_tails_of_laws():
    assert_close(expectation(lambda x: x > 9, N), N.sf(9), 0.02)
    assert_close(expectation(lambda x: x > 25, stats.gamma(2)), 26 * math.exp(-25), 0.02)
    assert_close(expectation(lambda x: 2.0**x, stats.poisson(3)), math.exp(3), 0.01)
    law = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    assert_close(expectation(lambda x: np.exp(1.5 * x.sum(axis=1)), law), math.exp(3.375), 0.01)


def test_laws_by_name():
    est = expectation(lambda load, limit: load > limit, {"load": N, "limit": 5.0})
    assert_close(est, N.sf(5), 0.02)


def test_a_posterior_and_its_evidence():
    seen = np.array([2.0, -1.0, 0.5])
    target = Target(lambda x: stats.norm.logpdf(seen, x, 0.01).sum(axis=1) - 5000, [N] * 3)
    est = expectation(lambda x: x, target)
    assert_close(est, seen / 1.0001, 1e-3)
    assert_agrees(est.details["log_constant"], stats.norm.logpdf(seen, 0, 1.0001**0.5).sum() - 5000)


def test_a_target_that_is_mostly_zero():
    target = Target(lambda x: np.where(x > 4, 0, -np.inf), N)
    est = expectation(lambda x: (x, np.sqrt(x - 4) ** 2), target)
    assert_close(est, N.pdf(4) / N.sf(4) - np.array([0, 4]), 0.02)


@pytest.mark.parametrize("design", ["iid", "sobol"])
def test_little_harm_where_none_is_needed(design):
    for f in (lambda x: 10 + x.sum(axis=1), lambda x: np.cos(9 * x.sum(axis=1))):
        est = integrate(f, 0, [1] * 4, 40_000, design=design)
        assert est.method == design
        plain = ss.integrate(f, 0, [1] * 4, 40_000, design=design, rng=1)
        assert est.stderr < (1.15 if design == "iid" else 3) * plain.stderr
    assert integrate(lambda x: 0 * x + 3, 0, 1, design=design).value == 3


@pytest.mark.parametrize("design", ["iid", "sobol", "lhs"])
@pytest.mark.parametrize("n", [2, 30, 255, 256, 300, 700, 3000])
def test_n_is_never_exceeded(n, design):
    calls = []

    def f(x):
        calls.append(len(x))
        return np.maximum(0, bump(x, 0.3, 0.1) + bump(x, 0.8, 0.05) - 1)

    with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
        est = integrate(f, 0, [1] * 3, n, design=design)
    assert sum(calls) == est.n <= n


def test_the_pilot_adds_no_bias():
    with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
        values = [integrate(bump, 0, [1, 1], 1000, seed).value for seed in range(30)]
    assert_mean(values, 1)


@pytest.mark.parametrize("design", ["iid", "sobol"])
def test_tolerances(design):
    est = integrate(bump, 0, [1] * 6, None, rtol=2e-3, design=design)
    assert_close(est, 1, 1.1e-3)
    assert est.converged
    assert est.n < 100_000


def test_a_peak_that_only_the_main_run_meets_brings_a_larger_pilot():
    def f(x):
        return 2 * x.mean(axis=1) + bump(x, 0.4, 0.012)

    est = integrate(f, 0, [1] * 4, None, rtol=1e-3, min_n=20_000, max_n=3e7)
    assert_close(est, 2, 6e-4)


def test_caps():
    with pytest.warns(ss.ReliabilityWarning, match="max_n=5_000"):
        est = integrate(bump, 0, [1] * 3, None, rtol=1e-6, max_n=5000)
    assert_close(est, 1, 0.01)
    assert est.n <= 5000

    def slow(x):
        time.sleep(0.02)
        return x

    with pytest.warns(ss.ReliabilityWarning, match="max_time"):
        assert not integrate(slow, 0, 1, max_time=0.01).converged


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_forms_and_workers_give_the_same_bits():
    def f(x):
        return 1 / (1 + 400 * x * x)

    forms = [f, ss.pointwise(f), ss.compiled(f)]
    assert len({integrate(f, 0, 1, 3000, workers=w).value for f in forms for w in (1, 3)}) == 1
    with ProcessPoolExecutor(1) as pool:
        there = integrate(np.log, 0, 1, 3000, workers=pool)
    assert there.value == integrate(np.log, 0, 1, 3000).value


def test_instruction_sets_do_not_change_the_bits():
    code = """
        import numpy as np, stocsim as ss
        def f(x):
            t = 1 + 900 * (x[:, 0] - x[:, 1]) ** 2 + 50 * (x[:, 0] - 0.4) ** 2
            return 1 / (t * t * t * np.sqrt(1 - x[:, 2]))
        print(ss.integrate(f, 0, [1] * 3, 10_000, proposal="adaptive", rng=1).value)
    """
    assert len(set(output_on_each_instruction_set(code).values())) == 1


@pytest.mark.parametrize("calls", [4, 19])
def test_an_interrupted_run_goes_on_from_its_checkpoint(calls, tmp_path):
    seen, limit = [], [calls]

    def f(x):
        seen.append(len(x))
        if len(seen) > limit[0]:
            raise KeyboardInterrupt
        return bump(x)

    with pytest.raises(KeyboardInterrupt):
        integrate(f, 0, [1] * 3, 100_000, checkpoint=tmp_path / "run")
    seen.clear()
    limit[0] = math.inf
    est = integrate(f, 0, [1] * 3, 100_000, checkpoint=tmp_path / "run")
    assert est.value == integrate(bump, 0, [1] * 3, 100_000).value
    assert sum(seen) < est.n


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (U, {"proposal": "vegas"}, "^proposal must be a law or 'adaptive'"),
        (Target(np.negative), {}, "has none"),
        (stats.dirichlet([1, 2, 3]), {}, "no icdf.*give a law as the proposal"),
        (N, {"design": Antithetic(np.negative)}, "mirror"),
        (U, {"design": Strata([1], [U])}, "Strata"),
    ],
)
def test_impossible_calls_are_refused_with_the_reason(law, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ss.expectation(np.negative, law, 1000, **{"proposal": "adaptive"} | options)


def test_a_box_of_too_many_dimensions_is_refused_before_its_sides_are_made(monkeypatch):
    monkeypatch.delattr("stocsim.estimators._expectation._box._side")
    with pytest.raises(ValueError, match=r"^lower and upper must have 1 to 100,000"):
        ss.integrate(np.sum, 0, np.ones(10**6))
