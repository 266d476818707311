"""Events given as regions, and starts given as laws."""

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from process_problems import mm1_overflow
from stocsim import rare
from stocsim.processes import MM1, MarkovChain, OrnsteinUhlenbeck, Recurrence
from stocsim.rare import hitting_probability
from support import assert_agrees

QUEUE, OVERFLOW = MM1(0.4, 1), mm1_overflow(0.4, 10)
METHODS = [
    *["auto", "weight-windows", "branching", "two-stage", "aldous-vazirani", "fixed-effort"],
    *["fixed-successes", "adaptive-multilevel", "restart", rare.Branching(fractional="root")],
]


def full(q):
    return q >= 10


def empty(q):
    return q <= 0


@pytest.mark.parametrize(
    ("target", "floor"),
    [
        (full, empty),
        (lambda q: q - 10, lambda q: -q),
        (10, empty),
        (full, 0),
        (lambda q: 1.0 * (q >= 10), lambda q: (q <= 0).astype(int)),
        (ss.compiled(full), ss.compiled(empty)),
    ],
)
def test_every_form_of_a_region_gives_the_same_event(target, floor):
    assert_agrees(hitting_probability(QUEUE, target, floor, rtol=0.1, rng=1), OVERFLOW)


def test_pointwise_regions():
    regions = ss.pointwise(lambda q: q >= 4), ss.pointwise(empty)
    assert_agrees(hitting_probability(QUEUE, *regions, rtol=0.2, rng=1), mm1_overflow(0.4, 4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", [None, lambda q: np.minimum(-100 + q * q, -50)])
def test_a_score_changes_only_the_work(method, score):
    estimate = hitting_probability(QUEUE, full, empty, None, score, method, rtol=0.3, rng=2)
    assert_agrees(estimate, OVERFLOW)


@pytest.mark.parametrize("form", [np.asarray, list, lambda flags: 1 * flags, lambda f: f - 0.5])
def test_a_chain_takes_a_value_for_each_state(form):
    chain = MarkovChain([[1, 0, 0, 0], [0.8, 0, 0.2, 0], [0, 0.8, 0, 0.2], [0, 0, 0, 1]], x0=1)
    states = np.arange(4)
    estimate = hitting_probability(
        chain, form(states == 3), form(states == 0), None, None, "crude", rng=4
    )
    assert_agrees(estimate, mm1_overflow(0.25, 3))
    with pytest.raises(ValueError, match="put every state inside"):
        hitting_probability(chain, [0, 0, 0, 2], 0)


def test_a_function_that_is_never_negative_does_not_give_one():
    with pytest.raises(ValueError, match=r"target\(.*gave only 0 and 1"):
        hitting_probability(QUEUE, lambda q: 2.0 * (q >= 10), 0, rng=5)


def test_a_distance_of_zero_at_the_start_is_inside():
    assert hitting_probability(QUEUE, full, lambda q: -q, start=0).value == 0
    assert hitting_probability(QUEUE, lambda q: q - 10, empty, start=10).value == 1


def test_a_fall_asked_for_with_numbers_gets_advice_that_works():
    motion = OrnsteinUhlenbeck(rate=0, sigma=1, x0=0.5, dt=0.01)
    with pytest.warns(ss.ReliabilityWarning, match="For a fall to -1") as caught:
        assert hitting_probability(motion, target=-1, floor=1).value == 1
    regions = eval(f"dict({str(caught[0].message).partition('give regions: ')[2]})")
    assert_agrees(hitting_probability(motion, **regions, rng=6), 0.25)
    with pytest.warns(ss.ReliabilityWarning, match="in both the target and the floor"):
        hitting_probability(motion, lambda x: x + 1, lambda x: 1 - x)


@pytest.mark.parametrize("method", [*METHODS, "crude"])
@pytest.mark.parametrize(("target", "floor"), [(6, 0), (lambda q: q >= 6, empty)])
def test_a_start_may_be_a_law_with_mass_in_both_regions(method, target, floor):
    law, states = stats.geom(0.7, loc=-1), np.arange(60)
    exact = law.pmf(states) @ np.minimum((2.5**states - 1) / (2.5**6 - 1), 1)
    estimate = hitting_probability(QUEUE, target, floor, method=method, start=law, rtol=0.25, rng=7)
    assert_agrees(estimate, exact)


def test_a_law_as_start_under_a_horizon():
    walk, start = Recurrence(np.add, 0.0), stats.norm()
    estimate = hitting_probability(walk, 1, horizon=0, start=start, keep_paths=3, rng=8)
    assert_agrees(estimate, start.sf(1))
    assert [len(path) for path in estimate.details["paths"]] == [1, 1, 1]
    shifted = rare.SequentialImportance(lambda x, w: x + w + 1, lambda x, y: 0.5 - (y - x))
    exact = 1 - stats.multivariate_normal(cov=[[1, 1], [1, 2]]).cdf([3, 3])
    for method in ("auto", shifted):
        assert_agrees(
            hitting_probability(walk, 3, None, 1, None, method, start=start, rng=9), exact
        )


def test_a_lower_barrier_counts_crossings_between_grid_times():
    motion = OrnsteinUhlenbeck(rate=0, sigma=1, x0=0, dt=0.1)
    estimate = hitting_probability(motion, lambda x: -4 - x, horizon=1, rtol=0.15, rng=3)
    assert_agrees(estimate, 2 * stats.norm.sf(4))
