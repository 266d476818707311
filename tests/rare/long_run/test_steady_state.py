import numpy as np
import pytest
from scipy import integrate, special, stats

import stocsim as ss
from stocsim.processes import (
    MM1,
    Diffusion,
    JacksonNetwork,
    MarkovChain,
    OrnsteinUhlenbeck,
    Recurrence,
)
from stocsim.rare import Restart, steady_state_probability
from support import assert_agrees


@pytest.mark.parametrize(
    ("process", "target", "settings", "exact"),
    [
        (MM1(0.4, 1), 30, {}, 0.4**30),
        (MM1(0.01, 1), 4, {}, 0.01**4),
        (MM1(0.5, 1), 8, {"start": 200}, 0.5**8),
        (MM1(0.5, 1), 12, {"method": Restart(np.arange(2, 12), 2), "warmup": 100}, 0.5**12),
        (MM1(0.5, 1), 5, {"method": "crude"}, 0.5**5),
        (MM1(0.5, 1), 1, {}, 0.5),
        (OrnsteinUhlenbeck(1, 2**0.5, 0, 0.1), 5, {}, special.ndtr(-5)),
        (Recurrence(lambda x, w: 0.8 * x + 0.6 * w, 0), 4, {}, special.ndtr(-4)),
        (JacksonNetwork.tandem(1, [4, 2]), 12, {"score": lambda x: x[:, 1]}, 0.5**12),
        (MarkovChain([[0, 1], [1, 0]]), 1, {}, 0.5),
    ],
)
def test_share_of_time(process, target, settings, exact):
    est = steady_state_probability(process, target, rtol=0.1, rng=1, **settings)
    assert est.converged
    assert_agrees(est, exact)


def test_certain_event():
    assert steady_state_probability(MM1(0.5, 1), -5000, rng=1).value == 1


def test_workers_do_not_change_the_bits():
    runs = [steady_state_probability(MM1(0.5, 1), 15, rng=1, workers=count) for count in (1, 3)]
    assert len({(est.value, est.stderr, est.n) for est in runs}) == 1


def test_process_without_a_steady_state():
    with pytest.raises(ValueError, match="no steady state"):
        steady_state_probability(JacksonNetwork.tandem(1, [2, 1]), 10)
    with pytest.warns(ss.ReliabilityWarning) as caught:
        est = steady_state_probability(OrnsteinUhlenbeck(0, 1, 0, 1), 10, max_n=1e6, rng=1)
    assert "max_n" in str(caught[-1].message)
    assert est.interval() == (0, 1)


@pytest.mark.parametrize("bad", [{"method": "fixed-effort"}, {"warmup": -1}, {"target": None}])
def test_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        steady_state_probability(**{"process": MM1(1, 2), "target": 5} | bad)


def double_well(barrier, start=-1.0, tilt=0.0):
    """A Metropolis walk, whose law is exactly Gibbs's."""

    def energy(x):
        return barrier * (x * x - 1) ** 2 + tilt * x

    def step(x, w):
        proposed = x + 0.5 * (w[:, 0] - 0.5)
        return np.where(energy(proposed) - energy(x) < -np.log1p(-w[:, 1]), proposed, x)

    def mass(low, high):
        return integrate.quad(lambda x: np.exp(-energy(x)), low, high, points=[-1, 1])[0]

    return Recurrence(step, start, "uniform", 2), lambda *ends: mass(*ends) / mass(-3, 3)


def test_double_well_diffusion():
    process = Diffusion(lambda x: -4 * x * (x * x - 1), 0.4**0.5, -1, 0.01)
    est = steady_state_probability(process, 0.5, rtol=0.3, rng=1)
    assert_agrees(est, 0.4889246)
    np.testing.assert_allclose(est.details["modes"], [-1, 1], atol=0.2)


def test_heavier_mode_that_lies_away_from_the_target():
    process, share = double_well(7, start=1.0, tilt=1.5)
    assert_agrees(steady_state_probability(process, 1.2, rtol=0.3, rng=1), share(1.2, 3))


@pytest.mark.parametrize("method", ["restart", "crude"])
def test_named_methods_warn_of_modes(method):
    with pytest.warns(ss.ReliabilityWarning, match="modes near .* use method='auto'"):
        steady_state_probability(double_well(12)[0], -1, method=method, rtol=0.3, rng=1)


def test_underdamped_particle():
    def drift(x):
        return np.stack([x[:, 1], -x[:, 0] - x[:, 1]], axis=1)

    process = Diffusion(drift, [0, 2**0.5], [0, 0], 0.2)
    est = steady_state_probability(process, 3, lambda x: x[:, 0], rtol=0.3, check_step=False, rng=1)
    assert_agrees(est, special.ndtr(-3))


@pytest.mark.parametrize(
    ("target", "score", "exact"),
    [
        (lambda x: x.sum(axis=1) > 6, None, special.ndtr(-3)),
        (lambda x: np.abs(x[:, 0]) - 3, lambda x: x[:, 1], 2 * special.ndtr(-3)),
    ],
)
def test_regions(target, score, exact):
    process = Recurrence(lambda x, w: 0.8 * x + 0.6 * w, np.zeros(4), noise_dim=4)
    assert_agrees(steady_state_probability(process, target, score, rtol=0.3, rng=1), exact)


def test_periodic_walk_is_seen_in_both_phases():
    urn = Recurrence(lambda x, w: x + np.where(400 * w < x, -1, 1), 200, "uniform")
    est = steady_state_probability(urn, lambda x: x == 211, rtol=0.3, rng=1)
    assert_agrees(est, stats.binom(400, 0.5).pmf(211))


def test_coordinate_that_never_settles_is_ignored():
    process = Recurrence(lambda x, w: np.stack([0.8 * x[:, 0] + 0.6 * w, x[:, 1] + 1], 1), [0, 0])
    est = steady_state_probability(process, 2.5, lambda x: x[:, 0], rtol=0.2, rng=1)
    assert_agrees(est, special.ndtr(-2.5))


@pytest.mark.parametrize(
    ("step", "target", "message"),
    [
        (lambda x, w: np.where(x < -4.5, x, 0.8 * x + 0.6 * w), 2, "none was seen to come back"),
        (lambda x, w: np.where(x < -4.5, x - 1, 0.8 * x + 0.6 * w), 2, "no steady state"),
    ],
)
def test_trouble_is_named(step, target, message):
    with pytest.warns(ss.ReliabilityWarning, match=message) as caught:
        steady_state_probability(Recurrence(step, 0.0), target, rtol=0.3, rng=1)
    assert not any(word in str(w.message) for w in caught for word in ("floor", "horizon"))
