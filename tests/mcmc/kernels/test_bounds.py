import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stocsim as ss
from stocsim.mcmc import NUTS, Gibbs, ParallelTempering, RandomWalk, Slice, sample
from support import assert_agrees, assert_follows

quiet = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")

BOUNDS = [(2, None), (None, -1), (-3, 5), (None, None)]
LAWS = [stats.gamma(0.7, 2), stats.weibull_max(1, -1), stats.beta(2, 0.8, -3, 8), stats.norm()]


def log_density(x):
    a, b, c, d = x.T
    assert ((a > 2) & (b < -1) & (c > -3) & (c < 5)).all()
    return -0.3 * np.log(a - 2) - a + b + np.log(c + 3) - 0.2 * np.log(5 - c) - d * d / 2


def gradient(x):
    a, b, c, d = x.T
    return -0.3 / (a - 2) - 1, np.ones_like(b), 1 / (c + 3) + 0.2 / (5 - c), -d


KERNELS = {
    "walk": RandomWalk(log_density, bounds=BOUNDS),
    "slice": Slice(log_density, bounds=BOUNDS),
    "NUTS": NUTS(log_density, gradient, bounds=BOUNDS),
    "Gibbs": Gibbs(
        [
            ([2, 0], NUTS(log_density, gradient, bounds=[(-3, 5), (2, None)])),
            ([1, 3], RandomWalk(log_density, bounds=BOUNDS)),
        ]
    ),
}


@quiet
@pytest.mark.parametrize("name", KERNELS)
def test_target_is_invariant(name):
    rng = np.random.default_rng(1)
    start = np.transpose([law.rvs(6000, random_state=rng) for law in LAWS])
    end = sample(KERNELS[name], start, 1, 0, thin=6, group_size=2000, rng=2).draws[:, 0]
    assert (end != start).mean() > 0.7
    for law, x in zip(LAWS, end.T, strict=True):
        assert_follows(x, law.cdf, bins=15)


@pytest.mark.parametrize("name", ["walk", "NUTS"])
def test_the_jacobian_is_not_tempered(name):
    kernel = ParallelTempering(KERNELS[name], [1, 2])
    trace = sample(kernel, [3, -2, 0, 0], 1500 if name == "walk" else 80, 100, 32, rng=1)
    assert_agrees(trace.estimate(), [law.mean() for law in LAWS])
    np.testing.assert_allclose(trace.log_density[0], log_density(trace.draws[0]))


@quiet
def test_every_form_of_bounds_gives_the_same_draws():
    def run(bounds):
        kernel = RandomWalk(lambda s, v: -s - v.sum(axis=1), bounds=bounds)
        return sample(kernel, {"s": 1, "v": [1, 1]}, 10, 0, rng=1).draws

    for bounds in (
        [(0, math.inf)] * 3,
        np.array([[0, np.inf]] * 3, "f4"),
        {"v": (0, None), "s": [0, None]},
        {"v[1]": (0, None), "v[0]": (0, None), "s": (0, None)},
        pd.DataFrame({"low": 0, "high": np.inf}, index=["v", "s"]),
        optimize.Bounds(0, np.inf),
    ):
        np.testing.assert_array_equal(run(bounds), run((0, None)))


@pytest.mark.parametrize(("bounds", "unit"), [((0, None), 1e-12), ((-1e20, 1e20), 1.0)])
def test_awkward_units(bounds, unit):
    kernel = RandomWalk(lambda x: -np.abs(x[:, 0]) / unit, bounds=bounds)
    assert_agrees(sample(kernel, unit, 2000, rng=1).estimate(np.abs), unit)


def test_mass_that_floats_cannot_reach_is_reported():
    kernel = RandomWalk(lambda x: -0.95 * np.log1p(-x[:, 0]), bounds=(0, 1))
    with pytest.warns(ss.ReliabilityWarning, match="within rounding of its bound 1"):
        sample(kernel, 0.5, 3000, rng=1)


def test_walls_treat_exchangeable_coordinates_alike():
    def orthant(x):
        return np.where((x > 0).all(axis=1), -x.sum(axis=1), -np.inf)

    with pytest.warns(ss.ReliabilityWarning, match="give RandomWalk bounds"):
        trace = sample(RandomWalk(orthant), np.ones(20), 200, 10_000, rng=1)
    steps = np.sqrt(np.diag(trace.details["updates"][0]["cov"]))
    assert steps.max() < 3 * steps.min()


def test_a_wall_does_not_hide_a_strong_correlation():
    def ridge(x):
        a, b, c = x.T
        return np.where(c > 0, -(a * a + ((b - a) / 1e-3) ** 2) / 2 - c, -np.inf)

    assert_agrees(sample(RandomWalk(ridge), [0, 0, 1], 4000, rng=1).estimate(), [0, 0, 1])


@pytest.mark.parametrize(
    "density",
    [
        lambda x: np.where(x[:, 0] > 0, -x[:, 0], np.nan),
        ss.pointwise(lambda x: math.log(x[0]) - x[0]),
    ],
)
def test_a_negative_scale_gets_advice(density):
    with pytest.raises(ValueError, match="return -inf there, or give bounds"):
        sample(RandomWalk(density), 0.1, rng=1)


def flat(x):
    return 0 * x[:, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Slice(flat, bounds=(1, 1)), "lower < upper"),
        (lambda: Slice(flat, bounds=(0, np.nan)), "bounds"),
        (lambda: Slice(flat, bounds=0), "pair"),
        (lambda: Slice(flat, bounds=[(0, 1), (0, 1, 2)]), r"bounds\[1\]"),
        (lambda: sample(Slice(flat, bounds=[(0, 1)] * 3), [0.5, 0.5]), "3 pair"),
        (lambda: sample(Slice(flat, bounds={"a": (0, 1)}), 0.5), "give x0 as a dict"),
        (lambda: sample(Slice(flat, bounds={"a": (0, 1)}), {"b": 0.5}), "'a', which is not"),
        (lambda: sample(Slice(flat, bounds=(0, 1)), [0.5, 1]), r"x\[1\] starts at 1"),
        (
            lambda: sample(Gibbs([(0, Slice(flat, bounds=(0, 1))), (0, lambda x, r: x + 2)]), 0.5),
            "another update moved",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
