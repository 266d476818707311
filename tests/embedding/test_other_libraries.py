"""Generators inside Numba, SciPy and scikit-learn."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, sparse, stats
from scipy.stats import qmc, sampling

import stocsim as ss
from support import SIGMAS, assert_follows, assert_mean

ENGINES = {"default": ss.engines.Xoshiro256x16, "lcg": ss.engines.minstd}
WITH_PARAMETERS = {
    "lcg": ss.engines.minstd,
    "combined": ss.engines.lecuyer88,
    "gf2": lambda seed: ss.engines.GF2(np.roll(np.eye(32, dtype=int), 1, 0), np.eye(32), seed),
}


@pytest.fixture(params=ENGINES)
def rng(request):
    return ss.Generator(ENGINES[request.param](1))


def call(function, *args, rng, **options):
    """SciPy's name for the argument depends on its version."""
    names = inspect.signature(function).parameters
    name = next(name for name in ("rng", "random_state", "seed") if name in names)
    return function(*args, **options, **{name: rng})


@pytest.fixture(scope="module")
def in_numba():
    @pytest.importorskip("numba").njit(nogil=True)
    def draw(rng, n):
        out = np.empty((2, n))
        for i in range(n):
            out[0, i], out[1, i] = rng.random(), rng.standard_normal()
        return out, rng

    return draw


def test_numba_draws_from_the_same_stream(rng, in_numba):
    rng.random(3)  # so that the default engine is inside a round of its lanes
    for generator in rng, pickle.loads(pickle.dumps(rng)), rng.spawn(1)[0]:
        twin = np.random.Generator(copy.deepcopy(generator.bit_generator))
        out, returned = in_numba(generator, 5000)
        np.testing.assert_allclose(out, in_numba.py_func(twin, 5000)[0], rtol=1e-13)
        assert returned is generator
        assert generator.random() == twin.random()
    assert_follows(out[1], stats.norm.cdf, bins=20)
    assert len(in_numba.signatures) == 1


def test_numba_sees_a_restored_state(rng, in_numba):
    state = rng.bit_generator.state
    first = in_numba(rng, 10)[0]
    rng.bit_generator.state = state
    np.testing.assert_array_equal(in_numba(rng, 10)[0], first)


def test_scipy_distributions(rng):
    for law in stats.gamma(2.5), stats.t(4), stats.truncnorm(1, 2), stats.vonmises_line(1):
        assert_follows(law.rvs(2000, random_state=rng), law.cdf, bins=10)
    assert_mean(stats.poisson(3).rvs(2000, random_state=rng), 3)
    assert_mean(stats.multivariate_normal([1, 2]).rvs(2000, random_state=rng), [1, 2])
    assert_mean(stats.dirichlet([1, 3]).rvs(2000, random_state=rng), [0.25, 0.75])
    assert_mean(stats.wishart(3, np.eye(2)).rvs(2000, random_state=rng), 3 * np.eye(2))
    urn = sampling.DiscreteAliasUrn([0.25, 0.75], random_state=rng)
    assert_mean(urn.rvs(2000), 0.75)


def test_scipy_utilities(rng):
    x = np.arange(20.0)
    spread = call(stats.bootstrap, (x,), np.mean, n_resamples=2000, rng=rng).standard_error
    assert spread == pytest.approx(x.std() / 20**0.5, rel=SIGMAS / 4000**0.5)
    best = call(optimize.differential_evolution, lambda x: (x[0] - 1) ** 2, [(-5, 5)], rng=rng)
    assert best.x == pytest.approx(1, abs=1e-4)
    assert call(sparse.random, 10, 10, 0.3, rng=rng).nnz == 30


@pytest.mark.parametrize("kind", [qmc.Sobol, qmc.Halton, qmc.LatinHypercube])
def test_scipy_qmc(rng, kind):
    twin = copy.copy(rng)
    first, second = (call(kind, 2, rng=rng).random(64) for _ in range(2))
    np.testing.assert_array_equal(np.sort(first[:, 0] * 64).astype(int), np.arange(64))
    np.testing.assert_array_equal(call(kind, 2, rng=twin).random(64), first)
    assert not np.array_equal(first, second)


def test_scipy_qmc_quad(rng):
    result = integrate.qmc_quad(lambda x: np.exp(x[0]), [0], [1], qrng=call(qmc.Sobol, 1, rng=rng))
    assert result.integral == pytest.approx(np.e - 1, abs=2 / 1024)  # Koksma's bound


@pytest.mark.parametrize("name", WITH_PARAMETERS)
def test_scipy_spawns_what_the_engine_would(name):
    engine, twin = WITH_PARAMETERS[name](1), WITH_PARAMETERS[name](1)
    child = call(qmc.LatinHypercube, 1, rng=ss.Generator(engine)).rng.bit_generator
    assert child.state == twin.spawn(1)[0].state
    assert engine.spawn(1)[0].state == twin.spawn(1)[0].state
    assert type(child.seed_seq) is type(engine.seed_seq) is np.random.SeedSequence
    with pytest.raises(TypeError, match=r"missing|components"):
        type(engine)(np.random.SeedSequence(1))


def test_scikit_learn_shares_the_engine_through_a_random_state(rng):
    pytest.importorskip("sklearn")
    from sklearn.base import clone
    from sklearn.model_selection import train_test_split
    from sklearn.random_projection import GaussianRandomProjection

    twin = np.random.RandomState(copy.deepcopy(rng.bit_generator))
    state = np.random.RandomState(rng.bit_generator)
    test = train_test_split(np.arange(100), test_size=30, random_state=state)[1]
    np.testing.assert_array_equal(test, twin.permutation(100)[:30])
    assert rng.random() == twin.random()

    model = GaussianRandomProjection(25, random_state=state)
    models = [clone(model), pickle.loads(pickle.dumps(model)), model]
    first, *others = (model.fit(np.ones((2, 100))).components_ for model in models)
    assert_follows(5 * first, stats.norm.cdf, bins=10)
    for other in others:
        np.testing.assert_array_equal(other, first)
