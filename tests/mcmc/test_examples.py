"""Whole problems with known answers. Any warning fails them."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

import stocsim as ss
from stocsim.mcmc import (
    Conditional,
    Gibbs,
    Independence,
    MetropolisHastings,
    ParallelTempering,
    RandomWalk,
    Slice,
    sample,
)
from support import assert_agrees, assert_mean


@pytest.mark.parametrize("acceptance", ["metropolis", "barker"])
def test_walk_on_the_integers(acceptance):
    kernel = MetropolisHastings(
        lambda x: -np.sqrt(np.abs(x[:, 0])),
        lambda x, w: x[:, 0] + np.where(w < 0.5, -1, 1),
        noise="uniform",
        acceptance=acceptance,
    )
    trace = sample(kernel, 0, draws=1500, thin=20, chains=64, rng=1)
    assert np.all(trace.draws == trace.draws.round())
    states = np.arange(-5000, 5001)
    law = special.softmax(-np.sqrt(np.abs(states)))
    events = trace.estimate(lambda x: (x[:, 0] == 0, np.abs(x[:, 0]) <= 5))
    assert_agrees(events, [law[states == 0].sum(), law[np.abs(states) <= 5].sum()])


def test_cauchy_gauss_posterior_by_every_method():
    def likelihood(theta):
        return np.exp(-5 * (theta - 1.5) ** 2)  # ten observations of mean 1.5

    def log_posterior(x):
        return -5 * (x[:, 0] - 1.5) ** 2 - np.log1p(x[:, 0] ** 2)

    top, bottom = (
        integrate.quad(lambda t, k=k: t**k * likelihood(t) / (1 + t * t), -5, 8)[0] for k in (1, 0)
    )
    exact = top / bottom
    assert exact == pytest.approx(1.40706716)
    for kernel in RandomWalk(log_posterior), Independence(log_posterior, stats.cauchy()):
        estimate = sample(kernel, 0.0, draws=3000, chains=32, rng=1).estimate()
        assert_agrees(estimate, exact)
        assert estimate.stderr < 0.01

    rng = ss.default_rng(2)
    prior = rng.standard_cauchy(200_000)
    weights = likelihood(prior)
    assert_mean(prior[rng.random(len(prior)) < weights], exact)
    weights /= weights.sum()
    ratio = weights @ prior
    assert abs(ratio - exact) < 4.5 * np.sqrt(weights**2 @ (prior - ratio) ** 2) < 0.02


@pytest.mark.parametrize("scan", ["sequential", "random"])
def test_auto_exponential(scan):
    updates = [
        Conditional(lambda x, w, j=j: w / (1 + x[:, 1 - j]), noise=stats.expon()) for j in (0, 1)
    ]
    estimate = sample(Gibbs(updates, scan=scan), [1, 1], 2000, chains=32, rng=1).estimate()
    assert_agrees(estimate, 1 / (np.e * special.exp1(1)) - 1)
    assert np.all(estimate.stderr < 0.006)


def test_normal_gamma():
    # precision ~ Gamma(2, 1), mean ~ N(0, 1 / precision), data ~ N(mean, 1 / precision)
    data = np.array([2.1, 0.4, 3.3, 1.9, 2.6, 1.2, 2.2])
    n = len(data)
    centre = data.sum() / (n + 1)

    def mean(x, rng):
        return rng.normal(centre, 1 / np.sqrt((n + 1) * x[:, 1]))

    def precision(x, rng):
        squares = ((data - x[:, :1]) ** 2).sum(axis=1) + x[:, 0] ** 2
        return rng.gamma(2 + (n + 1) / 2, size=len(x)) / (1 + squares / 2)

    trace = sample(Gibbs([mean, precision]), [0, 1], 1500, 50, 32, rng=1)
    shape, rate = 2 + n / 2, 1 + (data @ data - (n + 1) * centre**2) / 2
    estimate = trace.estimate(lambda x: (x[:, 0], (x[:, 0] - centre) ** 2, x[:, 1]))
    assert_agrees(estimate, [centre, rate / (shape - 1) / (n + 1), shape / rate])


def test_ising_model_against_enumeration():
    sites = np.arange(12).reshape(3, 4)
    bonds = np.zeros((12, 12))
    bonds[sites[:-1], sites[1:]] = bonds[sites[:, :-1], sites[:, 1:]] = 0.4
    bonds += bonds.T

    def log_weight(s):
        return ((s @ bonds) * s).sum(axis=1) / 2 + 0.1 * s.sum(axis=1)

    def observed(s):
        return np.transpose([log_weight(s), s.mean(axis=1), s[:, 0] * s[:, -1]])

    def heat_bath(block):
        def spins(s, w):
            return np.where(w < special.expit(2 * (s @ bonds[:, block] + 0.1)), 1, -1)

        return block, Conditional(spins, noise="uniform")

    def flip(s, rng):
        s[np.arange(len(s)), rng.integers(12, size=len(s))] *= -1
        return s

    states = np.array(list(itertools.product([-1, 1], repeat=12)))
    exact = special.softmax(log_weight(states)) @ observed(states)
    colour = np.add.outer(range(3), range(4)) % 2
    for kernel, thin in [
        (Gibbs([heat_bath(sites[colour == c]) for c in (0, 1)]), 1),
        (MetropolisHastings(log_weight, flip), 10),
    ]:
        trace = sample(kernel, np.ones(12), 1000, chains=32, thin=thin, rng=1)
        assert_agrees(trace.estimate(observed), exact)


def test_correlated_badly_scaled_regression_needs_no_tuning():
    rng = np.random.default_rng(0)
    year, dose = np.linspace(1990, 2020, 40), rng.uniform(1, 2, 40) * 1e-6
    design = np.transpose([np.ones(40), year, year**2, dose])
    y = design @ [50, -0.3, 2e-4, 3e6] + rng.standard_normal(40)
    q, r = np.linalg.qr(design)
    mean, root = np.linalg.solve(r, q.T @ y), np.linalg.inv(r)
    spread = np.sqrt((root**2).sum(axis=1))
    assert spread.max() / spread.min() > 1e8
    assert abs(root[0] @ root[1]) / (spread[0] * spread[1]) > 0.99999

    kernel = RandomWalk(lambda b: -((y - b @ design.T) ** 2).sum(axis=1) / 2)
    trace = sample(kernel, np.zeros(4), rng=1)
    assert_agrees(trace.estimate(), mean)
    assert_agrees(trace.estimate(lambda b: ((b - mean) @ r.T) ** 2), 1)
    assert trace.ess.min() > 1500


def test_tempering_weighs_distant_modes():
    def two_modes(x):
        left = np.log(0.3) - ((x + 10) ** 2).sum(axis=1) / 2
        return np.logaddexp(left, np.log(0.7 * 4) - 2 * ((x - 10) ** 2).sum(axis=1))

    trace = sample(ParallelTempering(RandomWalk(two_modes)), [-10, -10], 3000, chains=16, rng=1)
    estimate = trace.estimate(lambda x: x[:, 0] > 0)
    assert_agrees(estimate, 0.7)
    assert estimate.stderr < 0.03
    assert np.ptp(trace.details["swap_rates"]) < 0.25
    assert trace.details["temperatures"][[0, -1]] == pytest.approx([1, 1000])


@pytest.mark.parametrize("size", [1e-12, 1e12])
@pytest.mark.parametrize("kind", [RandomWalk, Slice])
def test_any_scale_is_found(kind, size):
    trace = sample(kind(lambda x: -np.abs(x[:, 0]) / size), 0, 2000, rng=1)
    assert_agrees(trace.estimate(lambda x: np.abs(x[:, 0])), size)
    assert trace.ess[0] > 500


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_many_coordinates_learn_a_scale_each():
    spread = np.geomspace(1e-2, 1e2, 130)
    kernel = RandomWalk(lambda x: -((x / spread) ** 2).sum(axis=1) / 2)
    trace = sample(kernel, np.zeros(130), 3, 20_000, rng=1)
    ratios = trace.details["updates"][0]["scale"] / spread * np.sqrt(130) / 2.38
    assert 0.4 < ratios.min() < ratios.max() < 2.5
