import math

import numpy as np
import pytest
from scipy import integrate, stats

import stocsim as ss
from stocsim.processes import MM1, Diffusion, JacksonNetwork, MarkovChain, Recurrence
from stocsim.rare import mean_hitting_time
from stress.long_run import tandem_time
from support import assert_agrees

QUEUE = MM1(0.5, 1, 0)


def filling_time(length):
    return 2 * (2 ** (length + 1) - 2 - length)


@pytest.mark.parametrize(("barrier", "start"), [(5, -1), (20, -1), (6, 0.5)])
def test_double_well(barrier, start):
    """From 0.5 nearly all paths get there at once, and the few that go back make the mean."""
    x = np.linspace(-2, 1, 30001)
    weights = np.exp(-barrier * (x * x - 1) ** 2)
    behind = barrier * integrate.cumulative_trapezoid(weights, x, initial=0) / weights
    process = Diffusion(lambda x: -4 * x * (x * x - 1), math.sqrt(2 / barrier), start, 0.01)
    est = mean_hitting_time(process, 1, rtol=0.3, check_step=None if barrier == 5 else False, rng=1)
    assert est.converged
    assert_agrees(est, integrate.trapezoid(behind[x >= start], x[x >= start]))


@pytest.mark.parametrize(
    ("process", "target", "settings", "exact", "method"),
    [
        (QUEUE, 3, {}, filling_time(3), "crude"),
        (QUEUE, 3, {"method": "weighted-ensemble"}, filling_time(3), "weighted-ensemble"),
        (QUEUE, 3, {"start": stats.randint(2, 4)}, (22 - 8) / 2, "crude"),
        (QUEUE, lambda x: x >= 40, {}, filling_time(40), "weighted-ensemble"),
        (MM1(0.8, 1, 1), lambda x: x == 0, {}, 5, "crude"),
        (Diffusion(1.0, 1.0, 0, 0.1), 2, {}, 2, "crude"),
        (
            JacksonNetwork.tandem(1, [2, 3], [0, 0]),
            12,
            {},
            tandem_time([1, 2, 3], 12),
            "weighted-ensemble",
        ),
        (MarkovChain([[0.9, 0.1], [0, 1]]), 1, {"method": "crude"}, 10, "crude"),
    ],
)
def test_against_exact_times(process, target, settings, exact, method):
    est = mean_hitting_time(process, target, rtol=0.2, rng=1, **settings)
    assert (est.converged, est.method) == (True, method)
    assert_agrees(est, exact)


@pytest.mark.parametrize("length", [3, 12])
def test_budget(length):
    est = mean_hitting_time(QUEUE, length, n=500_000, rng=1)
    assert est.n == pytest.approx(500_000, rel=0.1)
    assert_agrees(est, filling_time(length))


def test_start_in_the_target():
    assert mean_hitting_time(QUEUE, 0).interval() == (0, 0)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, w: np.tanh(x + w), "unreachable"),
        (lambda x, w: np.where(x < -4, x, 0.8 * x + 0.6 * w), "may never be reached"),
        (lambda x, w: np.where(x < -4, x - 1, 0.8 * x + 0.6 * w), "run off"),
    ],
)
def test_target_that_may_never_be_reached(step, message):
    with pytest.warns(ss.ReliabilityWarning, match=message):
        est = mean_hitting_time(Recurrence(step, 0.0), 2, rng=1)
    assert (est.value, est.interval()[1], est.converged) == (math.inf, math.inf, False)
    assert ss.Estimate.from_json(est.to_json()).interval() == est.interval()


def test_one_answer_on_any_workers_and_through_a_checkpoint(tmp_path):
    def run(**settings):
        return mean_hitting_time(QUEUE, 9, rtol=0.2, rng=1, **settings)

    whole = run()
    with pytest.warns(ss.ReliabilityWarning):
        assert not run(max_n=whole.n * 2 // 3, checkpoint=tmp_path / "run").converged
    for est in run(workers=3), run(checkpoint=tmp_path / "run"):
        assert (est.value, est.stderr, est.n) == (whole.value, whole.stderr, whole.n)


@pytest.mark.parametrize(
    "bad", [{"method": "restart"}, {"target": None}, {"check_step": True}, {"start": -1}]
)
def test_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        mean_hitting_time(**{"process": QUEUE, "target": 5} | bad)
