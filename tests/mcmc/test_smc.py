import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim.mcmc import RandomWalk, sample, smc
from support import FIXTURES, assert_agrees, assert_mean

quiet = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


def bump(x):
    return -((x - 2) ** 2) / 2


BUMP_EVIDENCE = -1 - np.log(2) / 2  # under a standard normal prior, and the mean is then 1


def test_regression_in_awkward_units():
    rng, unit = np.random.default_rng(0), np.geomspace(1e-6, 1e6, 20)
    design = rng.standard_normal((60, 20)) + rng.standard_normal((60, 1))
    y = design @ rng.standard_normal(20) + rng.standard_normal(60)

    def log_likelihood(b):
        return -((y - (b / unit) @ design.T) ** 2).sum(axis=1) / 2 - 30 * np.log(2 * np.pi)

    fit = smc(log_likelihood, stats.norm(0, unit), atol=0.2, rng=1)
    marginal = stats.multivariate_normal(cov=design @ design.T + np.eye(60))
    assert_agrees(fit.log_evidence, marginal.logpdf(y))
    assert np.ptp(fit.log_evidence.interval()) <= 0.4
    assert_agrees(
        fit.estimate(), unit * np.linalg.solve(design.T @ design + np.eye(20), y @ design)
    )


def test_a_narrow_mode_keeps_its_weight():
    def log_likelihood(x):
        wide, narrow = ((x + 3) ** 2).sum(axis=1) / 2, ((x - 3) ** 2).sum(axis=1) / 0.18
        return np.logaddexp(-wide, -narrow - 10 * np.log(0.3)) - 5 * np.log(2 * np.pi)

    fit = smc(log_likelihood, [stats.uniform(-10, 20)] * 10, rng=1)
    assert_agrees(fit.log_evidence, np.log(2 / 20**10))
    assert_agrees(fit.estimate(lambda x: x[:, 0] > 1.5), 0.5)


def test_names_constants_and_a_discrete_prior():
    prior = {"count": stats.poisson(20), "seen": 7, "p": stats.beta(2, 3)}

    def log_likelihood(count, seen, p):
        return stats.binom.logpmf(seen, count, p)

    fit, counts = smc(log_likelihood, prior, rng=1), np.arange(7, 100)
    joint = stats.poisson.pmf(counts, 20) * stats.betabinom.pmf(7, counts, 2, 3)
    assert_agrees(fit.log_evidence, np.log(joint.sum()))
    assert_agrees(fit.estimate("count"), joint @ counts / joint.sum())
    assert_agrees(
        fit.estimate(lambda count, seen, p: count - seen), joint @ counts / joint.sum() - 7
    )
    assert fit.estimate().details["names"] == fit.names == ("count", "seen", "p")
    assert fit.weights @ fit["p"] == pytest.approx(pd.DataFrame(fit.summary())["mean"][2])
    assert "<table>" in fit._repr_html_()


def test_a_prior_with_only_a_density():
    class Laplace:
        def sample(self, size, rng):
            return rng.laplace(1e6, 1, size)

        def logpdf(self, x):
            return -np.abs(x - 1e6) - np.log(2)

    fit = smc(lambda x: np.where(x > 1e6 + 4, 0, -np.inf), Laplace(), rng=1)
    assert_agrees(fit.log_evidence, -4 - np.log(2))
    assert_agrees(fit.estimate(), 1e6 + 5)


def test_a_posterior_far_in_the_tail_of_the_prior():
    fit = smc(lambda x: -(((x - 10) / 0.01) ** 2) / 2, stats.norm(), 3e5, rng=1)
    exact = stats.norm.logpdf(10, 0, np.hypot(1, 0.01)) + np.log(0.01 * np.sqrt(2 * np.pi))
    assert_agrees(fit.log_evidence, exact)


def test_workers_and_checkpoints_do_not_change_the_bits(tmp_path):
    whole = smc(bump, stats.norm(), atol=0.01, rng=1)
    with pytest.warns(ss.ReliabilityWarning, match="max_n"):
        smc(bump, stats.norm(), atol=0.01, rng=1, max_n=40_000, checkpoint=tmp_path / "run")
    again = smc(bump, stats.norm(), atol=0.01, rng=1, workers=2, checkpoint=tmp_path / "run")
    np.testing.assert_equal(
        [again.draws, again.weights, again.n], [whole.draws, whole.weights, whole.n]
    )
    with pytest.raises(ValueError, match="another problem"):
        smc(np.negative, stats.norm(), rng=1, checkpoint=tmp_path / "run")


def test_caps_and_a_fixed_amount_of_work():
    assert 45_000 < smc(bump, stats.norm(), 50_000, rng=1).n <= 50_000
    with pytest.warns(ss.ReliabilityWarning, match="no estimate"):
        fit = smc(bump, stats.norm(), max_n=100)
    assert not fit.converged and not fit.log_evidence.converged
    with pytest.raises(ValueError, match="no draws"):
        fit.estimate()


def test_an_event_never_seen_gets_a_bound_and_a_warning():
    with pytest.warns(ss.ReliabilityWarning, match="one value at every draw"):
        low, high = smc(bump, stats.norm(), rng=1).estimate(lambda x: x > 9).interval()
    assert low == 0 < special.ndtr(-8 * np.sqrt(2)) < high < 0.01


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("kind", ["Target", "Posterior"])
def test_one_object_serves_every_method(kind, is_named):
    def wrap(law):
        return {"centre": 2, "x": law} if is_named else law

    def f(x, centre=None):
        return np.ravel(x)

    def log_likelihood(x, centre=2):
        return -((x - centre) ** 2) / 2

    posterior = ss.estimators.Target(log_likelihood, wrap(stats.norm()))
    law = ss.distributions.Posterior(posterior, log_bound=0)
    posterior = law if kind == "Posterior" else posterior
    assert_mean(law.sample(2000, rng=1).reshape(2000, -1)[:, -1], 1)
    rejection = ss.distributions.Rejection(posterior, wrap(stats.norm(1)), log_bound=0)
    assert_mean(rejection.sample(2000, rng=1).reshape(2000, -1)[:, -1], 1)
    weighted = ss.expectation(f, posterior, 5000, proposal=wrap(stats.norm(1)), rng=1)
    assert_agrees(weighted.details["log_constant"], BUMP_EVIDENCE)
    assert_agrees(smc(posterior, rng=1).log_evidence, BUMP_EVIDENCE)
    trace = sample(RandomWalk(posterior), wrap(stats.norm()), 200, 100, 32, rng=1)
    assert_agrees(trace.estimate(), 1)


def test_the_constant_of_a_run_that_warns_does_too():
    with pytest.warns(ss.ReliabilityWarning):
        found = ss.expectation(np.positive, ss.estimators.Target(bump, stats.norm()), max_n=50)
    for name in "constant", "log_constant":
        assert (found.details[name].warnings, found.details[name].converged) == (
            found.warnings,
            False,
        )


def test_pickle_format_1():
    fit = pickle.loads((FIXTURES / "fit-1.pickle").read_bytes())
    assert_agrees(fit.log_evidence, BUMP_EVIDENCE)
    assert_agrees(fit.estimate(lambda x: x), 1)
    with pytest.raises(ValueError, match="upgrade stocsim"):
        fit.__setstate__(fit.__getstate__() | {"format": 99})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smc(bump), "give one"),
        (lambda: smc(stats.norm(), bump), "prior"),
        (lambda: smc(ss.estimators.Target(bump, stats.norm()), stats.norm()), "its own prior"),
        (lambda: smc(bump, [stats.norm()] * 300), "at most 256"),
        (lambda: smc(bump, stats.norm(), 100), "n=100 is too little"),
        (lambda: smc(bump, stats.norm(), atol=-1), "atol"),
        (lambda: smc(lambda x: x * np.nan, stats.norm()), "log_likelihood.*nan"),
        (lambda: smc(lambda x: x - np.inf, stats.norm()), "-inf at all but 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
