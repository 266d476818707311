import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import stocsim as ss
from static_problems import NORMAL
from stocsim.rare import probability
from support import assert_agrees

PLANE = [NORMAL] * 2
P, UNDEFINED = special.ndtr(-3.5), special.ndtr(-3.2)
SAFE, FAIL = P * (1 - UNDEFINED), P * (1 - UNDEFINED) + UNDEFINED


class Diverged(Exception):
    def __init__(self, *, residual):
        super().__init__(f"residual {residual}")


def gives_nan(x):
    return np.where(x[:, 1] > 3.2, np.nan, x[:, 0])


def of_one_point(x):
    if x[1] > 3.2:
        raise ArithmeticError("diverged")
    return x[0]


class Solver:
    """Of batches. It raises if any point is beyond the limit."""

    def __init__(self, limit):
        self.limit, self.calls = limit, 0

    def __call__(self, x):
        self.calls += len(x)
        if (x[:, 1] > self.limit).any():
            raise Diverged(residual=1)
        return x[:, 0]


def assert_covers(estimate, *values):
    low, high = estimate.interval(0.99999)
    assert all(low <= value <= high for value in values), estimate
    assert not estimate.warnings


@pytest.mark.parametrize(
    "make", [lambda: gives_nan, lambda: Solver(3.2), lambda: ss.pointwise(of_one_point)]
)
def test_each_reading(make):
    for on_error, exact in ("fail", FAIL), ("safe", SAFE):
        estimate = probability(
            score := make(), PLANE, 3.5, "cross-entropy", on_error=on_error, n=4000, rng=1
        )
        assert_agrees(estimate, exact)
        assert 0.99 * estimate.n <= getattr(score, "calls", estimate.n) <= estimate.n
        assert f"{estimate.details['failed']['calls']:_} of the calls" in repr(estimate)
    estimate = probability(
        score := make(), PLANE, 3.5, "cross-entropy", on_error="bound", n=4000, rng=1
    )
    assert_covers(estimate, SAFE, FAIL)
    assert estimate.interval()[1] < 2.5 * FAIL
    assert 0.99 * estimate.n <= getattr(score, "calls", estimate.n) <= estimate.n
    for on_error in None, "raise":
        with pytest.raises((ValueError, Diverged, ArithmeticError), match=r"nan|residual|diverged"):
            probability(make(), PLANE, 3.5, "cross-entropy", on_error=on_error, n=4000, rng=1)


def test_a_compiled_model_that_raises():
    pytest.importorskip("numba")
    estimate = probability(ss.compiled(of_one_point), PLANE, 3.5, on_error="fail", n=4000, rng=1)
    assert_agrees(estimate, FAIL)


@pytest.mark.parametrize("method", ["crude", "subset", "cross-entropy", "fixed-effort"])
def test_every_method_bounds(method):
    estimate = probability(gives_nan, PLANE, 3.5, method, on_error="bound", rtol=0.25, rng=1)
    assert_covers(estimate, SAFE, FAIL)
    assert estimate.interval()[1] < 2 * FAIL


def test_a_root_of_an_input_that_is_hardly_ever_negative():
    def score(x):
        with np.errstate(invalid="ignore"):
            return x[:, 0] - np.sqrt(x[:, 1]) / 10

    law = stats.norm(1, 0.15)
    exact = integrate.quad(lambda y: special.ndtr(-4 - math.sqrt(y) / 10) * law.pdf(y), 0, 3)[0]
    assert_covers(probability(score, [NORMAL, law], 4, rtol=0.2, rng=1), exact)
    assert_covers(probability(Solver(6), PLANE, 4, rtol=0.2, rng=1), special.ndtr(-4))


def test_a_failed_call_does_not_end_the_search():
    def score(x):
        with np.errstate(invalid="ignore"):
            return np.maximum(x[:, 0] - 4, 1000 * (x[:, 1] - 4)) + 0 * np.sqrt(x[:, 2])

    law = [NORMAL, NORMAL, stats.norm(1, 0.18), *[NORMAL] * 9]
    assert_covers(probability(score, law, 0, rtol=0.1, rng=1), 6.334e-5)


def test_a_negligible_region_is_bounded_and_reported():
    estimate = probability(Solver(4.7), PLANE, 3.0, "subset", rtol=0.1, rng=1)
    assert_covers(estimate, special.ndtr(-3))
    assert special.ndtr(-4.7) / 2 < estimate.details["failed"]["probability"] < 1e-5
    assert estimate.details["failed"]["first"] == "Diverged: residual 1"
    assert ss.Estimate.from_json(estimate.to_json()).interval() == estimate.interval()


def test_a_model_that_fails_within_the_whole_event():
    def score(x):
        return np.where(x > 3.2, np.nan, x)

    with pytest.raises(ValueError, match="not negligible"):
        probability(score, NORMAL, 3.5, n=3000, rng=1)
    assert_agrees(probability(score, NORMAL, 3.5, on_error="fail", n=3000, rng=1), UNDEFINED)


def test_crashes_at_random_are_not_taken_for_a_speck():
    def score(x):
        return np.where(x[:, 1] * 1e9 % 1 < 0.004, np.nan, x[:, 0])

    assert_covers(probability(score, PLANE, 3.5, on_error="bound", rtol=0.2, rng=1), P, 0.004)


def test_a_margin_fails_alone():
    def margins(x):
        return np.c_[x[:, 0], np.where(x[:, 1] > 0, np.nan, x[:, 1])]

    for on_error, cut_sets, exact in ("safe", "series", 0.1), ("fail", "parallel", 0.05):
        options = {"on_error": on_error, "cut_sets": cut_sets, "n": 10_000, "rng": 1}
        assert_agrees(probability(margins, PLANE, -special.ndtri(0.1), "crude", **options), exact)


def test_with_the_users_move():
    def redraw(x, u):
        return 0.9 * x + math.sqrt(0.19) * special.ndtri(u)

    def score(x):
        return np.where(x > 3.8, np.nan, x)

    estimate = probability(score, NORMAL, 3.5, move=redraw, on_error="bound", rtol=0.2, rng=1)
    assert_covers(estimate, P - special.ndtr(-3.8), P)
    assert estimate.interval()[1] < 2 * P


@pytest.mark.parametrize("on_error", [None, "fail", "safe", "bound"])
@pytest.mark.parametrize("options", [{}, {"n": 100}])
def test_a_broken_model_raises_soon(on_error, options):
    solver = Solver(-math.inf)
    with pytest.raises(Diverged):
        probability(solver, PLANE, 3.5, on_error=on_error, rng=1, **options)
    assert solver.calls < (3000 if on_error is None else 15_000)


@pytest.mark.parametrize("wrap", [lambda f: f, ss.pointwise])
def test_an_interrupt_is_not_a_failure(wrap):
    def score(x):
        if np.max(x) > 3:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        probability(wrap(score), NORMAL, 3.5, on_error="safe", rng=1)


def test_workers_and_checkpoints_change_nothing(tmp_path):
    options = {"on_error": "bound", "rtol": 0.2, "rng": 1}
    first = probability(gives_nan, PLANE, 3.5, **options)
    for more in {"workers": 3}, *[{"checkpoint": tmp_path / "run"}] * 2:
        again = probability(gives_nan, PLANE, 3.5, **options, **more)
        assert (again.interval(), again.n) == (first.interval(), first.n)
        assert again.details["failed"] == first.details["failed"]


@pytest.mark.parametrize("on_error", [None, "fail", "safe", "bound"])
def test_a_model_that_stops_working_is_no_region(on_error):
    solver = Solver(math.inf)

    def score(x):
        solver.limit = math.inf if solver.calls < 40 else -math.inf
        return solver(x[None])[0]

    with pytest.raises(Diverged):
        probability(ss.pointwise(score), PLANE, 3.5, "subset", on_error=on_error, n=3000, rng=1)
    assert solver.calls < 300
