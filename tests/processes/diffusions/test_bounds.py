import pickle

import numpy as np
import pytest
from scipy import special, stats

from stocsim.processes import Diffusion
from stocsim.rare import hitting_probability
from support import assert_agrees, assert_count, assert_follows, assert_mean


def square_root(sigma, root=np.sqrt, dt=0.02, **options):
    """Feller's condition holds up to a sigma of 0.4."""
    return Diffusion(lambda v: 2 * (0.04 - v), lambda v: sigma * root(v), 0.04, dt, **options)


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("sigma", [0.3, 1.0])
def test_square_root_process_has_its_law(sigma, bounds):
    ends = square_root(sigma, bounds=bounds).simulate(25, paths=10_000, rng=1)[:, -1]
    scale = sigma**2 * -np.expm1(-1) / 8
    assert_follows(ends, stats.ncx2(0.32 / sigma**2, 0.04 / np.e / scale, scale=scale).cdf, 50)


@pytest.mark.parametrize("root", [np.sqrt, lambda v: np.sqrt(np.maximum(v, 0))])
@pytest.mark.parametrize("event", [{"floor": 0}, {"floor": lambda v: v <= 0, "score": np.positive}])
def test_bound_out_of_reach_is_not_hit(root, event):
    est = hitting_probability(square_root(0.4, root), 0.12, **event, method="crude", rng=1)
    assert est.value == 1


def test_bound_within_reach_is_hit():
    process = square_root(0.8, bounds=(0, None))
    est = hitting_probability(process, 0.4, 0, method="crude", rng=1)
    assert_agrees(est, process.exact_hitting_probability(0.4, 0))


def test_branching_diffusion_dies_out():
    ends = Diffusion(np.negative, np.sqrt, 1, 0.02).simulate_until(
        lambda x: x <= 0, 50, paths=5000, keep_paths=False, rng=1
    )
    assert_count(np.sum(~ends.truncated), 5000, np.exp(-2 / np.expm1(1)))


def test_wright_fisher_fixation():
    def sigma(x):
        return np.sqrt(x * (1 - x))

    process = Diffusion(lambda x: 2 * x * (1 - x), sigma, 0.1, 0.01, bounds=(0, 1))
    ends = process.simulate_until(lambda x: x * (1 - x) <= 0, 10**4, paths=3000, rng=1).last
    assert_count(np.sum(ends == 1), 3000, np.expm1(-0.4) / np.expm1(-4))
    assert np.isin(ends, [0, 1]).all()


def test_noise_at_a_bound_reflects():
    process = Diffusion(-1, 1, 0, 0.5, bounds=(0, None))
    ends = process.simulate(40, paths=5000, rng=1)[:, -1]
    assert_follows(ends, stats.expon(scale=0.5).cdf, 50)


def test_singular_drift():
    bessel = Diffusion(lambda x: 1 / x, 1, 0.01, 0.05, bounds=(0, None))
    assert_follows(bessel.simulate(20, paths=5000, rng=1)[:, -1], stats.maxwell.cdf, 50)


def test_bounded_coordinate_keeps_its_correlation():
    def sigma(x):
        return np.sqrt(x[:, 1, None, None]) * np.array([[0.6, -0.8], [0, 0.3]])

    def drift(x):
        return np.c_[0 * x[:, 0], 2 * (0.04 - x[:, 1])]

    heston = Diffusion(drift, sigma, [0, 0.04], 0.01, bounds=[(None, None), (0, None)])
    price, variance = heston.simulate(50, paths=5000, rng=1)[:, -1].T
    assert_mean(np.c_[variance, price * variance], [0.04, -0.24 * 0.02 * -np.expm1(-1)])
    with (
        np.errstate(invalid="ignore"),
        pytest.raises(ValueError, match="give Diffusion its bounds"),
    ):
        Diffusion(drift, sigma, [0, 0.04], 0.1).simulate(50, paths=500, rng=1)


def forcing(t, x):
    return (np.cos(t) + 0 * x.T).T


@pytest.mark.parametrize("x0", [0.0, [0.0, 0.0]])
def test_time_dependent_paths(x0):
    process = Diffusion(forcing, 0, x0, 0.01, bounds=(-2, None), time_dependent=True)
    times, path = pickle.loads(pickle.dumps(process)).simulate(700, return_times=True)
    np.testing.assert_allclose(path.T, np.broadcast_to(np.sin(times), path.T.shape), atol=1e-4)


def test_time_dependent_hitting():
    """Brownian motion on the clock t + t^2."""
    process = Diffusion(0, lambda t, x: np.sqrt(1 + 2 * t), 0, 0.05, time_dependent=True)
    est = hitting_probability(process, 4, horizon=1, rtol=0.1, rng=1)
    assert_agrees(est, 2 * special.ndtr(-4 / 2**0.5))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Diffusion(0, 1, 0, 0.1, bounds=(1, 0)), "bounds"),
        (lambda: Diffusion(0, 1, 0, 0.1, bounds=0), "bounds"),
        (lambda: Diffusion(0, 1, 0, 0.1, bounds=(np.nan, 1)), "bounds"),
        (lambda: Diffusion(0, 1, [0, 0], 0.1, bounds=[(0, 1)] * 3), "bounds"),
        (lambda: Diffusion(0, 1, [0, 0], 0.1, bounds=[(0, 1), None]), "bounds"),
        (lambda: Diffusion(0, 1, -1, 0.1, bounds=(0, None)), "x0"),
        (lambda: Diffusion(0, 1, 1, 0.1, bounds=(0, None)).simulate(1, start=-1), "start"),
        (lambda: Diffusion(0, 1, 1, 0.1, bounds=(0, 2)).mean_exit_time(3, 0), "target"),
        (lambda: Diffusion(0, 1, 0, 0.1, time_dependent="yes"), "time_dependent"),
        (lambda: Diffusion(np.subtract, 1, 0, 0.1, time_dependent=True).average(), "steady"),
    ],
)
def test_bad_input_is_named(make, name):
    with pytest.raises((TypeError, ValueError), match=name):
        make()
