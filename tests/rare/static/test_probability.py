"""`probability` against exact values, and on events and inputs that are out of the ordinary."""

import math
import pickle
import runpy
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from static_problems import NORMAL, PROBLEMS, linear, misleading, simplex_share, total
from stocsim import rare
from stocsim.distributions._as_law import as_law
from stocsim.distributions._normal_map import NormalMap
from stocsim.rare import probability
from support import (
    ROOT,
    assert_agrees,
    assert_mean,
    interrupted_after,
    output_on_each_instruction_set,
)

# A small run may rightly say that its replicates are few.
short_runs = pytest.mark.filterwarnings("ignore:a few of the:stocsim.ReliabilityWarning")
SCHEMES = ["branching", "two-stage", "aldous-vazirani", "fixed-effort", "fixed-successes"]


def check(score, law, threshold, exact, method="auto", **options):
    options = options if "n" in options else {"rtol": 0.3} | options
    estimate = probability(score, law, threshold, method, rng=1, **options)
    assert estimate.converged
    assert estimate.stderr < 0.4 * exact
    assert_agrees(estimate, exact)
    return estimate


def identity(x):
    return x


@pytest.mark.parametrize("method", ["auto", "subset", "cross-entropy"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_known_values(name, method):
    with warnings.catch_warnings():
        if method == "cross-entropy" and np.size(PROBLEMS[name][1]) >= 50:
            # A mixture alone covers so wide a region only in part, and may say so.
            warnings.filterwarnings("ignore", "the search met failures outside the known regions")
        check(*PROBLEMS[name], method)


@pytest.mark.parametrize("method", SCHEMES)
def test_schemes_of_the_process_engine(method):
    estimate = check(*linear(3, 3.5), method)
    assert estimate.method == method
    assert 0 < estimate.details["levels"][0] < estimate.details["levels"][-1] < 3.5


@short_runs
@pytest.mark.parametrize(
    "method",
    [
        rare.Subset(levels=[1, 2, 3], moves=2),
        rare.Subset(levels=3),
        rare.Branching(levels=[1, 2, 3], splits=[7, 15, 6]),
        rare.FixedSuccesses(levels=[1, 2, 3], successes=10),
    ],
)
def test_given_levels_and_work_is_evaluations(method):
    seen = []

    def score(x):
        seen.append(len(x))
        return x

    method = pickle.loads(pickle.dumps(method))
    estimate = check(score, NORMAL, 3.5, special.ndtr(-3.5), method, n=40_000)
    assert len(estimate.details["levels"]) == 3
    assert 0.99 * estimate.n < sum(seen) <= estimate.n  # a block that meets the cap is rounded up
    assert 30_000 < estimate.n <= 40_000


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_small_runs_are_unbiased_and_so_is_their_variance():
    runs = [probability(identity, NORMAL, 3.2, "subset", n=1200, rng=seed) for seed in range(120)]
    errors = np.array([run.value for run in runs]) / special.ndtr(-3.2) - 1
    assert_mean(errors, 0)
    assert_mean(errors**2 - [(run.stderr / special.ndtr(-3.2)) ** 2 for run in runs], 0)


@short_runs
def test_a_thousand_dimensions():
    estimate = check(*linear(1000, 4.5), "subset", n=25_000)
    assert estimate.details["moves"].max() <= 2


def test_far_beyond_eight_deviations_in_both_tails():
    check(identity, stats.logistic(), 45, special.expit(-45))
    check(np.negative, stats.logistic(), 45, special.expit(-45))
    check(identity, NORMAL, 20, special.ndtr(-20), "cross-entropy")


@pytest.mark.parametrize(
    "law",
    [
        *[stats.norm(1, 2), stats.expon(0, 3), stats.lognorm(0.5), stats.gamma(2)],
        *[stats.weibull_min(1.5), stats.weibull_max(2), stats.gumbel_r(), stats.gumbel_l()],
    ],
)
def test_maps_keep_both_tails(law):
    z = np.linspace(-12, 12, 49)
    x = NormalMap.of(as_law(law))(z[:, None])[:, 0]
    tails = np.where(z < 0, law.cdf(x), law.sf(x))
    np.testing.assert_allclose(tails, special.ndtr(-np.abs(z)), rtol=1e-10)


def test_discrete_map_keeps_the_far_tail():
    z = np.linspace(-3, 20, 47)
    k = NormalMap.of(as_law(stats.poisson(4)))(z[:, None])[:, 0]
    assert np.all(stats.poisson.sf(k, 4) <= special.ndtr(-z))
    assert np.all(stats.poisson.sf(k - 1, 4) > special.ndtr(-z))


def test_dependent_inputs():
    correlation = [[1, 0.5], [0.5, 1]]
    exact = special.ndtr(-9 / math.sqrt(3))
    check(total, stats.multivariate_normal([0, 0], correlation), 9, exact)
    joint = ss.distributions.Joint(ss.distributions.Clayton(2.0, dim=2), [stats.uniform()] * 2)
    check(lambda x: -x.max(axis=1), joint, -1e-5, (2e10 - 1) ** -0.5)


@pytest.mark.parametrize("method", ["auto", "subset", "fixed-successes"])
def test_discrete_inputs(method):
    check(total, [stats.bernoulli(0.3)] * 20, 15, stats.binom.sf(14, 20, 0.3), method)


def test_plateaus():
    check(np.floor, NORMAL, 4, special.ndtr(-4), "subset")
    check(lambda x: np.maximum(x, 3), NORMAL, 4, special.ndtr(-4), "subset")
    check(lambda x: np.clip(x, 0, 4), NORMAL, 4, special.ndtr(-4), "subset")


def test_a_score_that_is_only_an_indicator():
    check(lambda x: 1.0 * (x[:, 0] + x[:, 1] > 8), [NORMAL] * 3, 1, special.ndtr(-8 / 2**0.5))


@pytest.mark.parametrize("dim", [2, 30])
def test_a_region_that_the_levels_lead_away_from(dim):
    score, law, threshold, exact = misleading(dim)
    check(score, law, threshold, exact)
    check(score, law, threshold, exact, "cross-entropy")
    # Now and then a chain strays into the region, and the doubt is then about its weight.
    for options in ({"max_n": 60_000}, {"n": 8000}):
        with pytest.warns(ss.ReliabilityWarning) as caught:
            runs = [
                probability(score, law, threshold, "subset", rng=i, **options) for i in range(3)
            ]
        assert all(run.warnings for run in runs)
        assert any("search" in str(warning.message) for warning in caught)


def test_the_search_outlasts_a_model_that_fails_far_out():
    def score(x):
        return np.where(x[:, 1] < -5.5, np.nan, x[:, 0])

    assert check(score, [NORMAL] * 2, 4.5, special.ndtr(-4.5), "subset").details["searched"]


@pytest.mark.parametrize("method", ["auto", "subset", "cross-entropy", "crude", "branching"])
def test_common_certain_and_impossible_events(method):
    assert check(identity, NORMAL, 0, 0.5, method).n < 5000
    certain = probability(identity, NORMAL, -5000, method, rng=1)
    assert (certain.value, certain.converged) == (1, True)
    assert certain.n < 5000
    with pytest.warns(ss.ReliabilityWarning, match="bound"):
        impossible = probability(identity, stats.uniform(), 2, method, rng=1)
    assert impossible.value == 0
    assert 0 < impossible.interval()[1] < 1e-5
    assert impossible.n < 2e6


def test_bounds_hold_when_the_work_runs_out():
    for options in ({"n": 300}, {"max_n": 500}):
        with pytest.warns(ss.ReliabilityWarning):
            estimate = probability(identity, NORMAL, 6, "subset", rng=1, **options)
        assert not estimate.converged
        assert estimate.interval()[0] <= special.ndtr(-6) <= estimate.interval()[1]


@pytest.mark.parametrize("method", ["auto", "subset", "cross-entropy", "branching"])
def test_failure_samples_follow_the_law_given_the_event(method):
    law = [stats.expon(), NORMAL]
    details = check(
        lambda x: x[:, 0], law, 6, math.exp(-6), method, rtol=0.1, keep_samples=400
    ).details
    samples, weights = details["samples"], details["sample_weights"]
    assert samples.shape[1] == 2
    assert 100 < len(samples) <= 400
    assert samples[:, 0].min() >= 6
    # Both coordinates have a variance of 1, and the points are worth at least 40 independent ones.
    np.testing.assert_allclose(weights @ samples, [7, 0], atol=4.5 / math.sqrt(40))


class Shuffles:
    def sample(self, size, *, rng):
        return rng.permuted(np.tile(np.arange(8.0), (size, 1)), axis=1)


def swap(x, u):
    i, j = (8 * u).astype(int).T
    rows = np.arange(len(x))
    x[rows, i], x[rows, j] = x[rows, j], x[rows, i]
    return x


def fixed_points(x):
    return total(x == np.arange(8))


@pytest.mark.parametrize("method", ["auto", "two-stage"])
def test_permutations_with_the_users_move(method):
    check(fixed_points, Shuffles(), 6, 29 / math.factorial(8), method, move=swap, noise_dim=2)


def test_a_law_without_a_map_needs_a_move():
    with pytest.raises(TypeError, match="move="):
        probability(fixed_points, Shuffles(), 8, "subset")
    with pytest.warns(ss.ReliabilityWarning) as caught:
        probability(fixed_points, Shuffles(), 8, max_n=2000, rng=1)
    assert any("move=" in str(warning.message) for warning in caught)


def test_a_move_that_breaks_the_law_is_noticed():
    with pytest.warns(ss.ReliabilityWarning) as caught:
        probability(identity, NORMAL, 3, move=lambda x, u: x + u - 0.2, n=20_000, rng=1)
    assert any("not reversible" in str(warning.message) for warning in caught)


def test_a_law_with_coarse_tails_is_noticed():
    class Coarse:
        def sample(self, size, *, rng):
            return rng.standard_exponential(size)

        def icdf(self, u):
            return -np.log1p(-u)

    with pytest.warns(ss.ReliabilityWarning, match="lose their accuracy"):
        probability(identity, Coarse(), 33, rtol=0.3, rng=1)


def test_counting_and_volume_examples():
    example = runpy.run_path(str(ROOT / "examples/counting_and_volumes.py"))
    options = {"rtol": 0.3, "rng": 2}
    assert example["count_knapsacks_exactly"]([1, 2, 3, 4], 3) == 5
    count = example["count_knapsacks_exactly"](example["WEIGHTS"], 200)
    assert_agrees(example["count_knapsacks"](example["WEIGHTS"], 200, **options), count / 2**40)
    assert simplex_share(example["COSTS"], 0.271) == pytest.approx(0.0204, abs=2e-4)
    share = example["simplex_share"](example["COSTS"], 0.05, **options)
    assert_agrees(share, simplex_share(example["COSTS"], 0.05))
    assert_agrees(example["reach_depth"](16, **options), example["reach_depth_exactly"](16))


def test_one_answer_for_any_workers_and_model_form():
    def answer(score, method="auto", **options):
        return probability(score, [NORMAL] * 2, 4, method, rtol=0.3, rng=5, **options).value

    def one(x):
        return x[0] + x[1]

    assert answer(total) == answer(ss.pointwise(one)) == answer(ss.compiled(one))
    assert answer(total) == answer(total, keep_samples=5)
    for method in ("auto", "subset", "branching"):
        with ThreadPoolExecutor(2) as pool:
            assert answer(total, method) == answer(total, method, workers=pool)


def test_one_answer_on_each_instruction_set():
    code = """
        import stocsim as ss
        law = ss.distributions.MultivariateNormal([0, 0], [[1, 0.2], [0.2, 1]])
        print(ss.rare.probability(lambda x: x[:, 0] * x[:, 1], law, 9, rtol=0.3, rng=1).value)
    """
    assert len(set(output_on_each_instruction_set(code).values())) == 1


def test_interrupt():
    with interrupted_after(0.2):
        probability(*linear(20)[:3], "subset", n=1e12, rng=1)


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"threshold": math.nan}, ValueError, "threshold"),
        ({"method": "form"}, ValueError, "method"),
        ({"method": rare.Restart()}, ValueError, "method"),
        ({"method": rare.Subset(levels=[1, 7])}, ValueError, "levels"),
        ({"method": "cross-entropy", "move": lambda x, u: x}, TypeError, "cross-entropy"),
        ({"noise_dim": 2}, ValueError, "noise_dim"),
        ({"keep_samples": -1}, ValueError, "keep_samples"),
        ({"law": [NORMAL] * 5001}, ValueError, "law"),
        ({"score": lambda x: x * np.nan}, ValueError, "score"),
        ({"move": 3}, TypeError, "move"),
    ],
)
def test_bad_input(options, error, name):
    with pytest.raises(error, match=name):
        probability(**{"score": identity, "law": NORMAL, "threshold": 4} | options)


def test_static_methods_are_refused_for_processes():
    with pytest.raises(ValueError, match="Subset"):
        rare.hitting_probability(ss.processes.MM1(0.4, 1), 5, 0, method=rare.Subset())
