"""Targets on which chains can agree with each other, and all be wrong."""

import math

import numpy as np
import pytest

import stocsim as ss
from stocsim.mcmc import (
    Gibbs,
    MetropolisHastings,
    Mixture,
    ParallelTempering,
    RandomWalk,
    Slice,
    Trace,
    sample,
)
from support import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


def squares(x):
    return (x * x).sum(axis=1)


def two_modes(x):
    return np.logaddexp(np.log(0.3) - squares(x - 96) / 2, np.log(0.7) - squares(x - 104) / 2)


@pytest.mark.parametrize("start", [96, 100, 104])
@pytest.mark.parametrize(("kind", "chains"), [(RandomWalk, 4), (Slice, 4), (RandomWalk, 1)])
def test_chains_from_one_start_do_not_hide_a_mode(kind, chains, start):
    trace = sample(kind(two_modes), [start] * 2, 100, 200, chains, rng=start)
    np.testing.assert_allclose(trace.details["modes"], [[104, 104], [96, 96]], atol=0.1)
    assert any("mode" in text and "ss.mcmc.smc" in text for text in trace.warnings)


def test_a_mode_of_no_weight_traps_no_chain():
    def density(x):
        return np.logaddexp(-squares(x) / 2, -30 - squares(x - 8) / 2)

    assert sample(RandomWalk(density), [0, 0], 2000, rng=1).converged


def test_a_density_may_fail_far_from_the_chains():
    density = ss.pointwise(lambda x: -x[0] * x[0] / 2 + 0 * math.sqrt(625 - x[0] * x[0]))
    assert sample(RandomWalk(density), 0, 2000, rng=1).converged


@pytest.mark.parametrize("start", [-3, 3])
def test_tempering_weighs_a_narrow_mode(start):
    def density(x):
        return np.logaddexp(-squares(x + 3) / 2, -squares(x - 3) / 0.18 - 10 * np.log(0.3))

    trace = sample(ParallelTempering(RandomWalk(density)), [start] * 10, 1500, 2000, rng=1)
    estimate = trace.estimate("x[0]")
    assert_agrees(estimate, 0)
    assert estimate.stderr < 0.3


def test_jumps_within_bounds_keep_the_target():
    def density(x):  # log x is a mixture of three normals
        u = np.log(x)
        terms = np.log([0.2, 0.5, 0.3] / widths) - ((u - [-6, 0, 9]) / widths) ** 2 / 2
        return np.logaddexp.reduce(terms, axis=1) - u[:, 0]

    widths = np.array([0.1, 1, 0.5])
    kernel = ParallelTempering(RandomWalk(density, bounds=(1e-9, 1e9)), [1, 1.1])
    trace = sample(kernel, 1, 2000, rng=1)
    assert len(trace.details["modes"]) == 3
    assert_agrees(trace.estimate(lambda x: (x[:, 0] < 0.004, x[:, 0] > 400)), [0.2, 0.3])


def test_too_few_round_trips():
    fixed = RandomWalk(lambda x: -squares(x) / 2, adapt=False)
    trace = sample(ParallelTempering(fixed), np.zeros(10), 300, 0, rng=1)
    assert any("round trips" in text for text in trace.warnings)
    assert trace.extend(300, rng=1).details["round_trips"] >= trace.details["round_trips"]


@pytest.mark.parametrize(("dof", "dim"), [(3, 1), (1, 1), (8, 3)])
def test_improper_hot_rungs(dof, dim):
    walk = RandomWalk(lambda x: -(dof + dim) / 2 * np.log1p(squares(x) / dof))
    text = "\n".join(sample(ParallelTempering(walk), np.zeros(dim), 500, rng=1).warnings)
    assert "hot rungs are improper" in text and "more temperatures" not in text


def flips(**options):
    return [
        MetropolisHastings(lambda x: 0 * x[:, 0], lambda x, rng, j=j: 1 - x[:, j], **options)
        for j in range(2)
    ]


@pytest.mark.parametrize("scan", ["sequential", "random"])
@pytest.mark.parametrize(
    "options", [{}, {"chains": 1}, {"group_size": 1}, {"x0": [[0, 0], [1, 1], [0, 0]]}]
)
def test_coins_that_always_flip(scan, options):
    trace = sample(
        Gibbs(flips(), scan=scan), **{"x0": [0, 0]} | options, draws=400, warmup=0, rng=1
    )
    assert any("barker" in text for text in trace.warnings)


def test_the_advice_about_coins_works():
    trace = sample(Gibbs(flips(acceptance="barker")), [0, 0], 500, 10, rng=1)
    assert trace.converged
    assert_agrees(trace.estimate(lambda x: x[:, 0] * x[:, 1]), 0.25)
    fresh = MetropolisHastings(lambda x: 0 * x[:, 0], lambda x, rng: rng.integers(2, size=x.shape))
    assert sample(fresh, [0, 0], 500, 10, rng=1).converged


def test_chains_that_share_their_choices_count_as_one():
    turns = [
        MetropolisHastings(lambda x: 0 * x[:, 0], lambda x, rng, k=k: (x + k) % 5) for k in range(5)
    ]
    one, many = (sample(Mixture(turns), 0, 2000, 0, chains, rng=1) for chains in (1, 16))
    assert "lockstep" in many.warnings[0]
    assert many.estimate().stderr == pytest.approx(one.estimate().stderr, rel=0.3)
    assert many.ess == pytest.approx(one.ess, rel=0.3)


def test_a_cycle_and_a_repeated_chain():
    assert "every 7 draws" in Trace([np.arange(2100) % 7]).warnings[0]
    noise = np.random.default_rng(1).standard_normal((3, 500))
    assert Trace(noise).converged
    assert "lockstep" in Trace(noise[[0, 1, 2, 0]]).warnings[0]


def test_a_slow_walk_is_told_of_nuts():
    trace = sample(RandomWalk(lambda x: -squares(x) / 2), np.zeros(30), 300, 300, rng=1)
    assert "use NUTS" in trace.warnings[0]
