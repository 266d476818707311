"""Hopeless problems end, with the cause and an interval that is still true."""

import numpy as np
import pytest

import stocsim as ss
from process_problems import mm1_overflow
from stocsim import rare
from stocsim.processes import MM1, MarkovChain, OrnsteinUhlenbeck, Recurrence
from stocsim.rare import hitting_probability
from support import assert_agrees, interrupted_after

QUEUE, EXACT = MM1(0.4, 1), mm1_overflow(0.4, 20)
STUCK = MarkovChain([[1, 0, 0], [0, 1, 0], [0, 0, 1]], x0=1)
CAPPED = MarkovChain([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1]], x0=1)


def failed(cause, *args, **keywords):
    with pytest.warns(ss.ReliabilityWarning) as caught:
        est = hitting_probability(*args, **keywords, rng=1)
    assert est.warnings == tuple(str(warning.message) for warning in caught)
    assert cause in " ".join(est.warnings)
    assert est.stderr > 0
    return est


@pytest.mark.parametrize(
    "method", ["crude", rare.Branching([5, 10, 15], 2), rare.FixedEffort([19], particles=10)]
)
def test_extinction(method):
    est = failed("died out", QUEUE, 20, 0, method=method, n=2e4)
    assert est.value == 0
    assert est.interval()[1] > EXACT


def test_relative_tolerance_gives_up_without_a_success():
    assert not failed("died out", QUEUE, 20, 0, method="crude", max_n=1e5).converged


@pytest.mark.parametrize(
    "method", ["weight-windows", "adaptive-multilevel", rare.FixedSuccesses([2], 2)]
)
def test_unreachable_target(method):
    assert not failed("unreachable", CAPPED, 3, 0, method=method).converged


def test_target_beyond_a_bounded_score():
    bounded = Recurrence(lambda x, w: x / 2 + w, 1, "uniform")
    assert failed("unreachable", bounded, 2.5, horizon=3).interval()[1] < 0.1


def dead_ends(live):
    """All roots rise to 1. Then most end, and the share ``live`` goes on to 2 and 3."""

    def step(x, u):
        return np.where(x == 0, 1 + (u < live) / 2, np.where(x == 1, -1, np.floor(x) + 1))

    return Recurrence(step, 0, "uniform")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("live", [1e-3, 1e-4])
def test_a_pilot_among_dead_ends_goes_back_to_fresh_roots(live, seed):
    est = hitting_probability(dead_ends(live), 3, -1, score=np.floor, rtol=0.5, rng=seed)
    assert_agrees(est, live)


def test_the_bound_of_a_pilot_that_met_only_dead_ends_is_true():
    est = failed("unreachable", dead_ends(1e-9), 3, -1, score=np.floor)
    assert 7 / 2**18 <= est.interval()[1] < 1e-3


def test_no_cap_still_ends_an_endless_path():
    assert not failed("never seem to end", STUCK, 2, 0, method="crude", max_n=np.inf).converged


def test_probability_too_small_for_a_float():
    assert failed("too rare", MM1(0.1, 1), 400, 0).interval()[1] < 1e-250


@pytest.mark.parametrize(
    ("cause", "settings"),
    [
        ("never seem to end", {"method": "crude"}),
        ("too small for paths this long", {"n": 1e5, "method": "weight-windows"}),
    ],
)
def test_paths_that_never_end(cause, settings):
    est = failed(cause, STUCK, 2, 0, **settings)
    assert (est.interval(), est.converged) == ((0, 1), False)


def test_exploding_population():
    est = failed("exploded", QUEUE, 20, 0, method=rare.Branching(np.arange(2, 20), 50))
    assert not est.converged
    assert est.n < 1e8


def test_poor_score():
    """The score stays flat while a hidden coordinate does the climbing."""
    hidden = Recurrence(lambda x, w: (x[:, 0] + w, x[:, 1] + 1), [0, 0])

    def score(x):
        return np.where(x[:, 1] < 9, 0.1 * np.tanh(x[:, 0] % 1), x[:, 0])

    failed("carry the estimate", hidden, 14, None, 10, score, "weight-windows", n=1e6)


def test_n_too_small_for_the_pilot():
    assert failed("raise n", QUEUE, 20, 0, n=500).interval()[1] > EXACT


@pytest.mark.parametrize("cap", [100, 200_000])
def test_work_cap_is_strict_on_any_number_of_workers(cap):
    one, two = (failed("max_n", QUEUE, 20, 0, max_n=cap, workers=workers) for workers in (1, 2))
    assert (one.n, one.converged, one.value) == (cap, False, two.value)
    low, high = one.interval(0.9999)
    assert low <= EXACT <= high


def test_time_cap():
    assert not failed("max_time", QUEUE, 20, 0, rtol=1e-4, max_time=0.05).converged


@pytest.mark.parametrize("workers", [1, 2])
def test_interrupt(workers):
    with interrupted_after(0.2):
        hitting_probability(OrnsteinUhlenbeck(0.1, 0.3, 0.1, 0.1), 4, 0, n=1e14, workers=workers)


def test_model_errors_come_through():
    with pytest.raises(ValueError, match=r"step\(\d.*returned nan"):
        hitting_probability(Recurrence(lambda x, w: np.where(x > 3, np.nan, x + w), 1), 9, 0)
    with pytest.raises(ZeroDivisionError):
        hitting_probability(QUEUE, 9, 0, score=ss.pointwise(lambda x: x + 0 / (x - 5)), workers=2)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"process": np.add}, "process"),
        ({"process": Recurrence(np.add, [1, 1], noise_dim=2)}, "score"),
        ({"target": np.nan}, "target"),
        ({"floor": 30}, "floor"),
        ({"floor": None}, "floor or a horizon"),
        ({"horizon": -1}, "horizon"),
        ({"process": STUCK, "horizon": 2.5}, "horizon"),
        ({"score": 3}, "score"),
        ({"start": -1}, "start"),
        ({"method": "best"}, "method"),
        ({"method": rare.Branching([5, 25], 2)}, "levels"),
        ({"method": "swapped-rates", "score": np.square}, "swapped-rates"),
        ({"method": rare.SequentialImportance(np.add, np.add)}, "proposal"),
        ({"method": rare.SequentialImportance(MM1(1, 1), np.add)}, "proposal"),
        ({"keep_paths": -1}, "keep_paths"),
        ({"check_step": True}, "check_step"),
    ],
)
def test_bad_argument_is_named(change, name):
    with pytest.raises((TypeError, ValueError), match=name):
        hitting_probability(**{"process": QUEUE, "target": 20, "floor": 0} | change)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: rare.Branching([2, 1]), "levels"),
        (lambda: rare.Branching([1, 2], [2, 2, 2]), "splits"),
        (lambda: rare.Branching(splits=0.5), "splits"),
        (lambda: rare.Branching(fractional="floor"), "fractional"),
        (lambda: rare.FixedEffort(particles=1e9), "particles"),
        (lambda: rare.FixedSuccesses(successes=1), "successes"),
        (lambda: rare.AdaptiveMultilevel(drop=1), "drop"),
        (lambda: rare.WeightWindows(1), "ratio"),
        (lambda: rare.SequentialImportance(np.add, np.add, resample=2), "resample"),
    ],
)
def test_bad_setting_is_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()
