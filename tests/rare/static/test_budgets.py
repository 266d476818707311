"""Small budgets, systems, and the search for other failure regions."""

import warnings

import numpy as np
import pytest
from scipy import special

import stocsim as ss
from static_problems import NORMAL, PROBLEMS, SMOOTH, linear, oscillator_problem, rotated
from stocsim.rare import probability
from stocsim.rare._static._probing import corners
from support import assert_agrees, output_on_each_instruction_set


def counted(score):
    def wrapper(x):
        wrapper.calls += len(x)
        return score(x)

    wrapper.calls = 0
    return wrapper


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        (linear(2), 100),
        (PROBLEMS["Four branches"], 200),
        (oscillator_problem(), 200),
        (linear(20), 500),
        (SMOOTH["Product of 10 lognormals"], 500),
        (SMOOTH["20 exponentials above 55"], 500),
        (linear(400), 1500),
    ],
)
def test_hundreds_of_calls_are_enough(problem, n):
    score, law, threshold, exact = problem
    estimate = probability(score := counted(score), law, threshold, n=n, rng=1)
    assert estimate.converged
    assert estimate.n == score.calls <= n
    assert estimate.stderr < 0.12 * exact
    assert_agrees(estimate, exact)


@pytest.mark.parametrize("method", ["auto", "subset", "cross-entropy", "line-sampling", "crude"])
@pytest.mark.parametrize("option", ["n", "max_n"])
@pytest.mark.parametrize("calls", [100, 1111])
def test_the_budget_is_never_exceeded(method, option, calls):
    score, law, threshold, _ = linear(3, 4)
    with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
        estimate = probability(
            score := counted(score), law, threshold, method, rng=1, **{option: calls}
        )
    assert score.calls <= estimate.n <= calls
    assert estimate.converged or estimate.warnings


def test_replicates_that_cannot_fit_are_announced():
    method = ss.rare.FixedSuccesses([1, 2], 1000)
    with pytest.warns(ss.ReliabilityWarning) as caught:
        probability(lambda x: x, NORMAL, 3, method, n=10_000, rng=1)
    assert any("more than n=10_000" in str(warning.message) for warning in caught)


def test_a_short_search_is_printed():
    short = probability(*linear(20)[:3], n=300, rng=1)
    assert not short.details["searched"]
    assert "search" in repr(short)
    assert probability(*linear(2)[:3], max_n=5000, rng=1).details["searched"]


@pytest.mark.parametrize(("method", "caps"), [("auto", (150, 1400)), ("subset", (5000, 10**6))])
def test_a_capped_run_goes_on(method, caps, tmp_path):
    *event, exact = linear(2, 4)
    options = {"rtol": 0.1, "rng": 1, "checkpoint": tmp_path / "run"}
    with pytest.warns(ss.ReliabilityWarning):
        first = probability(*event, method, max_n=caps[0], **options)
    later = probability(*event, method, max_n=caps[1], **options)
    assert (first.converged, later.converged) == (False, True)
    assert_agrees(later, exact)


@pytest.mark.parametrize(("method", "n"), [("auto", 1000), ("subset", 60_000)])
def test_cut_sets_in_mixed_units_and_their_shares(method, n):
    def margins(x):
        return (x - [3.5, 2, 2.2]) * [1e-3, 1, 1e4]

    parts = np.array([special.ndtr(-3.5), special.ndtr(-2) * special.ndtr(-2.2)])
    estimate = probability(margins, [NORMAL] * 3, 0, method, cut_sets=[[0], [1, 2]], n=n, rng=1)
    assert_agrees(estimate, parts.sum() - parts.prod())
    np.testing.assert_allclose(estimate.details["cut_set_shares"], parts / parts.sum(), atol=0.15)


def test_a_small_budget_finds_a_mode_in_other_units():
    def score(x):
        return np.maximum(x[:, 0] - 4, 1000 * (x[:, 1] - 4))

    estimate = probability(score, [NORMAL] * 12, 0, n=600, rng=1)
    assert estimate.stderr < 0.1 * 6.334e-5
    assert_agrees(estimate, 6.334e-5)


@pytest.mark.parametrize(
    ("score", "width", "exact"),
    [
        (lambda x: np.maximum(x[:, 0] - 4.5, 1000 * (x[:, 1:].min(axis=1) - 0.8)), 9, 7.456e-6),
        (lambda x: (x.max(axis=1) > 5) - 1.0, 20, 5.733e-6),
        (lambda x: ((x - 5) * np.logspace(-3, 3, 30)).max(axis=1), 30, 30 * special.ndtr(-5)),
    ],
)
def test_the_search_finds_cones_and_many_modes(score, width, exact):
    assert_agrees(probability(score, [NORMAL] * width, 0, rtol=0.1, rng=1), exact)


def test_the_surrogate_gives_one_answer_on_each_instruction_set():
    code = """
        import stocsim as ss
        law = ss.distributions.MultivariateNormal([0, 0], [[1, 0.2], [0.2, 1]])
        print(ss.rare.probability(lambda x: abs(x[:, 0]) - x[:, 1], law, 5, n=150, rng=1).value)
    """
    assert len(set(output_on_each_instruction_set(code).values())) == 1


def test_a_hidden_cone_is_traced_from_inside():
    turn = rotated(6)

    def score(x):
        y = x @ turn
        return np.maximum(y[:, 0] - 4.2, 1e3 * (y[:, 1:5].min(axis=1) - 1.5))

    estimate = probability(score, [NORMAL] * 6, 0, n=2000, rng=1)
    assert_agrees(estimate, special.ndtr(-4.2) + special.ndtr(-1.5) ** 4)


def test_more_regions_than_the_budget_can_follow():
    with pytest.warns(ss.ReliabilityWarning, match="could not follow them all"):
        probability(lambda x: x.max(axis=1), [NORMAL] * 20, 5, n=500, rng=1)


@pytest.mark.parametrize("width", [1, 5, 12])
def test_no_corner_comes_twice(width):
    assert len(np.unique(corners(7, 2**width, width, 12345), axis=0)) == 2**width
