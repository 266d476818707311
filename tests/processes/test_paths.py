import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import stocsim as ss
from stocsim.processes import (
    MM1,
    Diffusion,
    JacksonNetwork,
    MarkovChain,
    OrnsteinUhlenbeck,
    Recurrence,
)
from support import assert_agrees, assert_count, assert_follows, assert_mean, interrupted_after

P = np.array([[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0.9, 0, 0.1]])
PROCESSES = [
    Recurrence(np.add, 0.0),
    Recurrence(np.multiply, [1, 2], "uniform", 2),
    OrnsteinUhlenbeck(0.1, 0.3, 0.1, 0.1, mean=1),
    Diffusion(np.negative, [[1], [2]], [1, 2], 0.1, "euler"),
    MM1(0.4, 1),
    JacksonNetwork.tandem(1, [2, 3]),
    MarkovChain(P, x0=2),
]


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_shapes_workers_and_pickling(process):
    shape = np.shape(process.x0)
    assert process.simulate(0).shape == (1, *shape)
    assert process.simulate(5, paths=1).shape == (1, 6, *shape)
    times, paths = process.simulate(300, paths=600, rng=1, return_times=True)
    assert paths.shape == (600, 301, *shape)
    assert np.all(paths[:, 0] == process.x0)
    assert np.all(np.diff(times) > 0)
    twin = pickle.loads(pickle.dumps(process))
    np.testing.assert_array_equal(
        twin.simulate(300, paths=600, rng=1, workers=2), paths, strict=True
    )


@pytest.mark.parametrize("rate", [0.7, 0, -0.2, 1e-12, 1e6])
def test_ornstein_uhlenbeck_steps_are_exact(rate):
    ends = OrnsteinUhlenbeck(rate, 0.5, 2, dt=1, mean=1).simulate(3, paths=50_000, rng=1)[:, -1]
    variance = 0.25 * (-np.expm1(-6 * rate) / (2 * rate) if rate else 3)
    assert_follows(ends, stats.norm(1 + np.exp(-3 * rate), variance**0.5).cdf)


def test_recurrence_gives_the_same_bits_in_every_form():
    def step(x, w):
        return x[0] + x[1] * w, x[1] / 2 + w

    forms = [lambda x, w: step(x.T, w), ss.pointwise(step), ss.compiled(step)]
    first, *others = (Recurrence(f, [0, 1], "uniform").simulate(20, paths=2, rng=1) for f in forms)
    for paths in others:
        np.testing.assert_array_equal(paths, first)


def test_noise_is_fresh_across_steps_paths_and_coordinates():
    noise = Recurrence(lambda x, w: w, [0, 0], noise_dim=2).simulate(400, paths=600, rng=1)[:, 1:]
    assert len(np.unique(noise)) == noise.size
    assert_follows(noise, stats.norm.cdf)


@pytest.mark.parametrize(("scheme", "factor"), [("euler", 0.9), ("heun", 0.905)])
def test_schemes_without_noise(scheme, factor):
    path = Diffusion(np.negative, 0, 1, 0.1, scheme).simulate(10)
    np.testing.assert_allclose(path, factor ** np.arange(11))


MATRIX = np.array([[1.0, 2, 0], [0, 1, -1]])


@pytest.mark.parametrize(
    ("sigma", "covariance"),
    [
        (2, 4 * np.eye(2)),
        ([1, 2], np.diag([1, 4])),
        (MATRIX, MATRIX @ MATRIX.T),
        (lambda x: np.ones(len(x)), np.eye(2)),
        (lambda x: np.broadcast_to(MATRIX, (len(x), 2, 3)), MATRIX @ MATRIX.T),
        (ss.pointwise(lambda x: np.asfortranarray(MATRIX)), MATRIX @ MATRIX.T),
        (ss.compiled(lambda x: MATRIX), MATRIX @ MATRIX.T),
        (ss.compiled(lambda x: ((1.0, 2.0), (0.0, 1.0))), [[5, 2], [2, 1]]),
    ],
)
def test_forms_of_sigma(sigma, covariance):
    ends = Diffusion([1, -1], sigma, [0, 0], 0.5).simulate(2, paths=4000, rng=1)[:, -1] - [1, -1]
    assert_mean(ends, 0)
    assert_mean(ends[:, :, None] * ends[:, None, :], covariance)


def test_varying_sigma_skews_a_step():
    """Euler's steps are symmetric, and the skewness is what decides a far tail."""
    process = Diffusion(0, lambda x: 0.3 * x, 1, 0.1)
    moves = process.simulate(1, paths=400_000, rng=1)[:, 1] - 1
    grown = np.expm1(0.3**2 * 0.1)
    assert_mean(moves[:, None] ** [1, 2, 3], [0, grown, grown**2 * (grown + 3)])


def test_geometric_brownian_motion_follows_ito():
    process = Diffusion(lambda x: 0.1 * x, lambda x: 0.4 * x, 1, 0.01)
    assert_mean(np.log(process.simulate(100, paths=20_000, rng=1)[:, -1]), 0.1 - 0.08)


def test_explosion_is_an_error():
    with np.errstate(all="ignore"), pytest.raises((OverflowError, ValueError), match=r"finite|dt"):
        Diffusion(np.square, 0.1, 1, dt=0.01).simulate(1000, rng=1)
    with pytest.raises(OverflowError, match="explodes"):
        OrnsteinUhlenbeck(-1, 1, 1, dt=1).simulate(1000)


def test_queue_at_a_fixed_time():
    times, paths = MM1(0.8, 1, x0=2).simulate(40, paths=20_000, return_times=True, rng=1)
    lengths = paths[np.arange(20_000), (times <= 3).sum(axis=1) - 1]
    generator = np.diag([0.8] * 40, 1) + np.diag([1.0] * 40, -1)
    law = linalg.expm(3 * (generator - np.diag(generator.sum(axis=1))))[2]
    for length in range(6):
        assert_count((lengths == length).sum(), 20_000, law[length])


def test_jackson_network_reaches_its_product_form():
    network = JacksonNetwork([1, 0.5], [4, 5], [[0, 0.5], [0.25, 0.25]])
    inflow = np.linalg.solve(np.eye(2) - network.routing.T, network.arrival)
    loads = inflow / network.service
    ends = network.simulate(300, paths=10_000, rng=1)[:, -1]
    assert_mean(ends, loads / (1 - loads))
    assert_count((ends.sum(axis=1) == 0).sum(), 10_000, np.prod(1 - loads))


def test_chain_follows_its_matrix_dense_or_sparse():
    path = MarkovChain(P).simulate(50_000, start=1, rng=1)
    counts = np.zeros((3, 3))
    np.add.at(counts, (path[:-1], path[1:]), 1)
    for (i, _), hits, chance in zip(np.ndindex(3, 3), counts.flat, P.flat, strict=True):
        assert_count(hits, counts[i].sum(), chance)
    for same in (sparse.coo_array(P), P.tolist(), pd.DataFrame(P)):
        np.testing.assert_array_equal(MarkovChain(same).simulate(50_000, start=1, rng=1), path)


def test_one_start_for_each_path():
    paths = Recurrence(lambda x, w: x + 1, 0).simulate(2, start=np.arange(700), paths=700)
    np.testing.assert_array_equal(paths, np.arange(700)[:, None] + np.arange(3))


def test_cap_cuts_paths_short():
    with pytest.warns(ss.ReliabilityWarning, match="max_n"):
        assert MM1(1, 2).simulate(1000, paths=10, max_n=3005).shape == (10, 301)
    with pytest.warns(ss.ReliabilityWarning, match="max_time"):
        assert len(Recurrence(np.add, 0).simulate(10**8, max_time=0.02)) < 10**8


def test_interrupt():
    with interrupted_after(0.05):
        OrnsteinUhlenbeck(1, 1, 0, 0.1).simulate(10**9)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Recurrence(1, 0), "step"),
        (lambda: Recurrence(np.add, [[0]]), "x0"),
        (lambda: Recurrence(np.add, np.nan), "x0"),
        (lambda: Recurrence(np.add, np.zeros(10_001)), "x0"),
        (lambda: Recurrence(np.add, 0, "cauchy"), "noise"),
        (lambda: Recurrence(np.add, 0, noise_dim=0), "noise_dim"),
        (lambda: Recurrence(lambda x, w: w, [0, 0]).simulate(1), "step returned shape"),
        (lambda: Recurrence(lambda x, w: max(x + w, 0), 0).simulate(1, paths=5), "ss.pointwise"),
        (lambda: OrnsteinUhlenbeck(1, 0, 0, 0.1), "sigma"),
        (lambda: OrnsteinUhlenbeck(1, 1, 0, -0.1), "dt"),
        (lambda: Diffusion([1, 2, 3], 1, [0, 0], 0.1), "drift"),
        (lambda: Diffusion(0, np.ones((3, 2)), [0, 0], 0.1), "sigma"),
        (lambda: Diffusion(0, 1, 0, 0.1, "milstein"), "scheme"),
        (lambda: MM1(-1, 1), "arrival"),
        (lambda: MM1(1, 1, x0=0.5), "x0"),
        (lambda: JacksonNetwork([1], [1, 1], np.zeros((2, 2))), "arrival"),
        (lambda: JacksonNetwork([1, 0], [1, 1], [[0, 0], [0.7, 0.7]]), "row 1 of routing"),
        (lambda: JacksonNetwork.tandem(1, [1, 0]), "service"),
        (lambda: MarkovChain([[1, 0], [0.5, 0.49999]]), "row 1"),
        (lambda: MarkovChain(P).simulate(1, start=3), "start"),
        (lambda: MM1(1, 2).simulate(1, start=[1, 2], paths=3), "start"),
        (lambda: MM1(1, 2).simulate(-1), "steps"),
        (lambda: MM1(1, 2).simulate(10**6, paths=10**6), "steps and paths"),
    ],
)
def test_bad_input_is_named(make, name):
    with pytest.raises((TypeError, ValueError), match=name):
        make()


def test_sigma_may_give_its_number_as_a_column():
    flat, column = (
        ss.processes.Diffusion(np.negative, sigma, [1, 2], 0.1).simulate(5, paths=3, rng=1)
        for sigma in (lambda x: 1 + x[:, 0] ** 2, lambda x: 1 + x[:, :1] ** 2)
    )
    np.testing.assert_array_equal(flat, column)


def test_start_may_be_a_law(tmp_path):
    walk, law = Recurrence(lambda x, w: x + 1, [0, 0]), [stats.norm(3), 5]
    paths = walk.simulate(1, law, paths=3000, rng=1, checkpoint=tmp_path / "run")
    ends = walk.simulate_until(lambda x: x[:, 1] > 5, 9, law, paths=3000, rng=1).last
    for states in paths[:, 1], ends:
        assert_follows(states[:, 0], stats.norm(4).cdf, 30)
        assert np.all(states[:, 1] == 6)
    assert_agrees(MM1(1, 2).average(start=stats.poisson(3), rtol=0.05, rng=1), 1)
    with pytest.raises(ValueError, match="start"):
        MM1(1, 2).simulate(1, stats.norm(), paths=50)
    with pytest.raises(ValueError, match="start"):
        walk.simulate(1, stats.norm())
