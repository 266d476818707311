import pickle

import numpy as np
import pytest
from scipy import special

import stocsim as ss
from stocsim.mcmc import NUTS, Gibbs, sample
from support import FIXTURES, assert_agrees, assert_follows

quiet = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


def normal(x):
    return -(x * x).sum(axis=1) / 2


def logistic(x):
    return -2 * np.logaddexp(x / 2, -x / 2).sum(axis=1)


@quiet
@pytest.mark.parametrize("depth", [2, 10])
def test_target_is_invariant(depth):
    start = np.random.default_rng(1).logistic(size=(20_000, 2))
    kernel = NUTS(logistic, lambda x: -np.tanh(x / 2), max_depth=depth)
    end = sample(kernel, start, 1, 0, thin=4, group_size=5000, rng=2).draws[:, 0]
    assert (end != start).mean() > 0.99
    assert_follows(end, special.expit, bins=30)


@pytest.mark.parametrize(("mass", "correlation"), [("auto", 0.9999), ("auto", 0), ("dense", 0.5)])
def test_units_and_correlations_are_learnt(mass, correlation):
    unit = np.geomspace(1e-6, 1e6, 20)
    precision = np.linalg.inv(correlation + (1 - correlation) * np.eye(20))

    def gradient(x):
        return -(x / unit - 30) @ precision / unit

    kernel = NUTS(lambda x: (gradient(x) * (x - 30 * unit)).sum(axis=1) / 2, gradient, mass=mass)
    trace = sample(kernel, np.zeros(20), 300, 500, rng=1)
    assert_agrees(trace.estimate(lambda x: (x / unit - 30) ** 2), 1)
    assert trace.details["updates"][0]["inverse_mass"].ndim == 1 + (correlation > 0)
    assert trace.ess.min() > 0.08 * trace.sample_stats["n_steps"].sum()


def test_eight_schools():
    y, sd = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])

    def log_density(mu, tau, z):
        misfit = (y - mu[:, None] - tau[:, None] * z) / sd
        return -mu * mu / 50 - np.log1p(tau * tau / 25) - (z * z + misfit * misfit).sum(axis=1) / 2

    def gradient(x):  # by complex steps
        moved = (x[:, None] + 1e-30j * np.eye(10)).reshape(-1, 10)
        return log_density(moved[:, 0], moved[:, 1], moved[:, 2:]).imag.reshape(-1, 10) * 1e30

    kernel = NUTS(log_density, gradient, bounds={"tau": (0, None)}, target_acceptance=0.9)
    trace = sample(kernel, {"mu": 0, "tau": 1, "z": np.zeros(8)}, 100, 150, 16, rng=1)
    assert_agrees(trace.estimate(lambda mu, tau, z: (mu, tau)), [4.3968, 3.5977])
    assert trace["z"].shape == (16, 100, 8)


def test_a_funnel_diverges():
    def gradient(v, x):
        return -v / 9 - 0.5 + x * x * np.exp(-v) / 2, -x * np.exp(-v)

    kernel = NUTS(lambda v, x: -v * v / 18 - (v + x * x * np.exp(-v)) / 2, gradient, max_depth=5)
    with pytest.warns(ss.ReliabilityWarning) as raised:
        trace = sample(kernel, {"v": 0, "x": 1}, 100, 100, 64, rng=1)
    assert any("divergent" in str(w.message) and "non-centred" in str(w.message) for w in raised)
    assert trace.sample_stats["diverging"].sum() == trace.details["updates"][0]["divergences"]


@quiet
@pytest.mark.parametrize("outside", [-np.inf, np.nan])
@pytest.mark.parametrize("form", [lambda f: f, ss.pointwise])
def test_a_wall_is_a_divergence(outside, form):
    density = form(lambda x: np.where(x > 0, -x * x / 2, outside))
    trace = sample(NUTS(density, form(np.negative)), 1, 200, 50, rng=1)
    assert trace.draws.min() > 0
    assert "give bounds" in trace.warnings[-1]


@quiet
def test_saturated_depth_and_an_improper_target():
    assert "max_depth=1" in sample(NUTS(normal, np.negative, max_depth=1), [0] * 9, 50).warnings[-1]
    trace = sample(NUTS(lambda x: 0 * x[:, 0], np.zeros_like, max_depth=3), 0, 50, 100, rng=1)
    assert np.isfinite(trace.draws).all() and "proper" in trace.warnings[-1]


@quiet
def test_forms_and_workers_give_the_same_draws():
    def one_point(x):
        return -(x[0] * x[0] + x[1] * x[1]) / 2

    def slopes(x):
        return -x[0], -x[1]

    first, *others = (
        sample(NUTS(*pair), [1, 0], 30, 50, group_size=2, rng=1, workers=workers).draws
        for pair, workers in [
            ((normal, np.negative), 1),
            ((ss.pointwise(one_point), ss.pointwise(slopes)), 1),
            ((ss.compiled(one_point), ss.compiled(slopes)), 2),
        ]
    )
    for draws in others:
        np.testing.assert_array_equal(draws, first)


def test_within_gibbs_by_name():
    def log_density(a, b):
        return -(a * a + (b - a) ** 2) / 2

    nuts = NUTS(log_density, lambda a, b: {"b": a - b})
    kernel = Gibbs([lambda x, rng: rng.normal(x[:, 1] / 2, 0.5**0.5), nuts])
    trace = sample(kernel, {"a": 0, "b": 0}, 200, 60, 16, rng=1)
    assert_agrees(trace.estimate(np.square), [1, 2])
    assert trace.log_density is None


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("fault", [-1, 0, 1.1])
def test_a_wrong_gradient_is_named(unit, fault):
    kernel = NUTS(lambda x: normal(x / unit), lambda x: -x / unit**2 * [1, fault, 1])
    with pytest.raises(ValueError, match="disagrees with log_density in b"):
        sample(kernel, [0, 0, 0], names=["a", "b", "c"], rng=1)


@quiet
@pytest.mark.parametrize(
    ("density", "gradient", "x0"),
    [
        (lambda x: -np.abs(x).sum(axis=1), lambda x: -np.sign(x), 0),
        (lambda x: normal(x.astype("f4")) - np.float32(1e4), np.negative, 0),
        (normal, np.negative, 1e9),
    ],
)
def test_kinks_and_rounding_pass_the_check(density, gradient, x0):
    for seed in range(5):
        trace = sample(NUTS(density, gradient, max_depth=2), [x0] * 30, 1, 0, 1, rng=seed)
        assert np.isfinite(trace.draws).all()


@quiet
def test_a_capped_run_goes_on_from_its_checkpoint(tmp_path):
    def run(**options):
        return sample(NUTS(normal, np.negative), [0, 0], 300, 100, rng=1, **options)

    assert 0 < run(max_n=3500, checkpoint=tmp_path / "run").draws.shape[1] < 300
    resumed, whole = run(checkpoint=tmp_path / "run"), run()
    np.testing.assert_equal(
        [resumed.draws, resumed.sample_stats], [whole.draws, whole.sample_stats]
    )


def test_pickle_format_2():
    kernel, old = pickle.loads((FIXTURES / "trace-2.pickle").read_bytes())
    longer = old.extend(600, kernel=kernel, rng=1)
    np.testing.assert_array_equal(longer.sample_stats["energy"][:, :20], old.sample_stats["energy"])
    assert_agrees(longer.estimate(), -1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NUTS(normal, None), "gradient"),
        (lambda: NUTS(normal, np.negative, mass="full"), "mass"),
        (lambda: NUTS(normal, np.negative, target_acceptance=1), "target_acceptance"),
        (lambda: NUTS(normal, np.negative, max_depth=0), "max_depth"),
        (lambda: sample(NUTS(normal, normal), [0, 0, 0]), "gradient.*3 value"),
        (lambda: sample(NUTS(normal, lambda x: x * np.nan), [0, 0]), "gradient.*nan"),
        (lambda: sample(NUTS(normal, np.negative, mass="dense"), np.zeros(2000)), "1024"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
