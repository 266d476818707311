"""Finite chains under "auto", and the check of the named methods against the matrix."""

import math

import numpy as np
import pytest
from scipy import sparse, stats

import stocsim as ss
from stocsim.processes import MarkovChain
from stocsim.rare import hitting_probability, mean_hitting_time, steady_state_probability
from stocsim.rare._splitting import _matrix
from support import assert_mean


def uniformised(rates, clock, **settings):
    moves = sparse.csr_array(rates) / clock
    return MarkovChain(moves + sparse.diags_array(1 - moves.sum(axis=1)), **settings)


def units(count, failure, shock, **settings):
    """The state is the number that have failed. One is repaired at a time."""
    rates = np.diag((count - np.arange(count)) * failure, 1) + np.eye(count + 1, k=-1)
    rates[:count, count] += shock
    return uniformised(rates, 2, x0=settings.pop("x0", 1), **settings)


def unlumped(count, failure, shock):
    """The same system, with a bit for each unit; too densely connected to eliminate."""
    states = np.arange(2**count)
    failed = sum(states >> k & 1 for k in range(count))
    rows, columns = np.tile(states, count), (states ^ 2 ** np.arange(count)[:, None]).ravel()
    values = np.where(columns > rows, failure, 1 / np.maximum(failed[rows], 1))
    rates = sparse.lil_array(sparse.csr_array((values, (rows, columns))))
    rates[:-1, -1] = rates[:-1, -1].toarray() + shock
    return uniformised(rates, 2, x0=1), failed


def assert_encloses(est, exact, width=1e-5):
    low, high = est.interval()
    assert (est.method, est.converged, est.warnings) == ("matrix", True, ())
    assert low <= exact <= high <= low + width * exact


@pytest.mark.parametrize(("failure", "shock"), [(1e-3, 1e-8), (1e-6, 1e-8), (1e-9, 1e-30)])
def test_no_route_is_missed(failure, shock):
    chain = units(4, failure, shock)
    est = hitting_probability(chain, 4, 0, rng=1)
    assert_encloses(est, chain.hitting_probabilities(4, 0)[1])
    assert est.value == pytest.approx(6 * failure**3 + shock, rel=0.01)
    assert {"levels", "probabilities", "replicates", "particles", "cost", "pilot_cost"} <= {
        *est.details
    }
    assert_encloses(mean_hitting_time(chain, 4), chain.mean_hitting_times(4)[1])
    assert_encloses(steady_state_probability(chain, 4), chain.stationary()[0, 4])


@pytest.mark.parametrize("horizon", [1, 7, 1000, 10**9, 10**15])
def test_horizon(horizon):
    chain = MarkovChain([[1 - 1e-15, 1e-15], [0, 1]])
    exact = -math.expm1(horizon * math.log1p(-1e-15))
    assert_encloses(hitting_probability(chain, 1, horizon=horizon), exact)


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (hitting_probability, {"floor": 0}),
        (hitting_probability, {"horizon": 10**8}),
        (hitting_probability, {"floor": 0, "horizon": 30}),
        (steady_state_probability, {}),
        (mean_hitting_time, {}),
    ],
)
def test_large_chain_agrees_with_its_lumped_form(function, settings):
    chain, failed = unlumped(12, 1e-4, 1e-40)
    exact = function(units(12, 1e-4, 1e-40), 12, **settings).value
    assert_encloses(function(chain, 12, score=failed, **settings), exact)


def test_large_chain_of_two_halves_that_hardly_meet():
    size, rng = 1500, np.random.default_rng(1)
    half = sum(sparse.eye_array(size, format="csr")[rng.permutation(size)] for _ in range(4))
    rates = sparse.lil_array(sparse.block_diag([half, half]))
    rates[5, size + 1], rates[size + 7, 0] = 1e-18, 3e-18
    assert_encloses(steady_state_probability(uniformised(rates, 5), size), 0.25)


def test_regions_labels_and_laws():
    chain = units(3, 0.1, 0, labels=["up", "one", "two", "down"], x0="one")
    chances = chain.hitting_probabilities("down", "up")
    law = stats.binom(3, 0.2)
    est = hitting_probability(chain, lambda x: x == 3, [True, False, False, False], start=law)
    assert_encloses(est, law.pmf(range(4)) @ chances)
    assert_encloses(mean_hitting_time(chain, "down"), chain.mean_hitting_times("down")[1])
    assert_encloses(
        steady_state_probability(chain, ["up", "two"]), chain.stationary()[0, ::2].sum()
    )
    numbered = units(3, 0.1, 0, labels=[10, 20, 30, 40], x0=20)
    law = ss.distributions.Finite([20, 30], [0.5, 0.5])
    assert_encloses(hitting_probability(numbered, 3, 0, start=law), chances[1:3].mean())
    with pytest.raises(ValueError, match="start"):
        hitting_probability(chain, 3, 0, start=stats.poisson(1))


def test_chain_with_several_ends():
    chain = MarkovChain([[0, 0.25, 0, 0.75], [0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    assert_encloses(steady_state_probability(chain, lambda x: x == 2), 0.25 / 3)
    assert mean_hitting_time(chain, 3).interval() == (math.inf, math.inf)
    assert hitting_probability(chain, 3, horizon=5, start=1).interval() == (0, 0)


def test_score_need_not_work_where_no_path_goes():
    score = ss.pointwise(lambda x: [0, 1, 2, 3][int(x)])
    chain = units(6, 0.1, 0)
    assert_encloses(
        hitting_probability(chain, 3, 0, score=score), chain.hitting_probabilities(3, 0)[1]
    )


@pytest.mark.parametrize("horizon", [None, 6])
def test_kept_paths_follow_the_law_given_the_event(horizon):
    chain = units(4, 1e-3, 1e-8)
    est = hitting_probability(chain, 4, 0, horizon, keep_paths=2000, rng=1)
    paths = est.details["paths"]
    assert all(path[0] == 1 and path[-1] == 4 and path[:-1].min() > 0 for path in paths)
    assert max(map(len, paths)) <= (horizon or math.inf) + 1
    np.testing.assert_allclose(est.details["path_weights"], 1 / 2000)
    assert_mean([len(path) == 2 for path in paths], chain.P[1, 4] / est.value)


def test_checkpoint(tmp_path):
    chain, path = units(4, 1e-3, 1e-8), tmp_path / "run"
    with pytest.warns(ss.ReliabilityWarning, match="matrix gives 1.602e-08; use method='auto'"):
        hitting_probability(chain, 4, 0, method="weight-windows", rtol=0.2, rng=1, checkpoint=path)
    first, again = (hitting_probability(chain, 4, 0, rtol=0.2, checkpoint=path) for _ in range(2))
    assert first.value == again.value == hitting_probability(chain, 4, 0).value


def test_chain_beyond_the_solver_is_simulated(monkeypatch):
    monkeypatch.setattr(_matrix, "_TO_SOLVE", 1e4)
    monkeypatch.setattr(_matrix, "_TO_CHECK", 1e4)
    chain, failed = unlumped(11, 0.05, 1e-9)
    with pytest.warns(ss.ReliabilityWarning, match="too large to solve"):
        assert hitting_probability(chain, 7, 0, score=failed, rtol=0.3, rng=1).n > 0


def test_beyond_the_range_of_a_float():
    with pytest.warns(ss.ReliabilityWarning, match="range of a float"):
        assert hitting_probability(units(50, 1e-9, 0), 50, 0).interval()[1] < 1e-250
