import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats

import stocsim as ss
from stocsim.mcmc import Independence, ParallelTempering, RandomWalk, Trace, sample
from support import FIXTURES, assert_agrees

quiet = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


def normal(x):
    return -(x * x).sum(axis=1) / 2


def autoregression(rho, chains, draws, seed=0):
    noise = np.random.default_rng(seed).standard_normal((chains, draws + 300))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 300:]


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def trace():
    return sample(RandomWalk(normal), [0, 0], 2000, names=["a", "b"], rng=1)


@quiet
@pytest.mark.parametrize("length", [9, 100, 1001])
def test_diagnostics_match_arviz(arviz, length, monkeypatch):
    if hasattr(arviz, "Numba"):
        monkeypatch.setattr(arviz.Numba, "numba_flag", False)
    base = autoregression(0.9, 4, length)
    columns = [
        base,
        autoregression(-0.6, 4, length),
        np.exp(3 * base),
        base + np.arange(4)[:, None],
        base * np.arange(1, 5)[:, None],
        np.round(autoregression(0.3, 4, length)),
    ]
    ours = Trace(np.stack(columns, axis=2))
    data = ours.to_arviz()
    np.testing.assert_allclose(ours.rhat, arviz.rhat(data)["x"], rtol=1e-6)
    np.testing.assert_allclose(ours.ess, arviz.ess(data, method="bulk")["x"], rtol=1e-6)
    tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(ours.ess_tail, tail, rtol=0.01)
    np.testing.assert_allclose(ours.mcse, arviz.mcse(data, method="mean")["x"], rtol=0.01)


def test_to_arviz_has_a_variable_for_each_name(arviz, trace):
    posterior = trace.to_arviz().posterior
    assert posterior["b"].dims == ("chain", "draw")
    np.testing.assert_array_equal(posterior["b"], trace.draws[:, :, 1])


def test_autoregression_has_its_exact_figures():
    found = Trace(autoregression(0.8, 4, 50_000))
    assert found.ess[0] == pytest.approx(200_000 / 9, rel=0.1)
    assert found.mcse[0] == pytest.approx(3 / np.sqrt(200_000), rel=0.05)
    np.testing.assert_allclose(found.autocorrelation(5)[:, 0], 0.8 ** np.arange(6), atol=0.015)
    assert found.mcse <= found.estimate().stderr <= 1.3 * found.mcse


def test_intervals_cover():
    hits = 0
    for seed in range(150):
        low, high = Trace(autoregression(0.7, 4, 800, seed)).estimate().interval(0.8)
        hits += low[0] < 0 < high[0]
    assert stats.binomtest(int(hits), 150, 0.8).pvalue > 1e-5


@quiet
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 3), st.integers(4, 9)),
        elements=st.sampled_from([0, 1, -1, 0.1, 1e300, -1e300, 1e-300]),
    )
)
def test_diagnostics_are_never_nan(draws):
    found = Trace(draws)
    assert not np.isnan(
        [column for name, column in found.summary().items() if name != "name"]
    ).any()
    assert not np.isnan(found.estimate().interval()).any()
    assert not found.converged


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_units_do_not_matter(trace, unit):
    scaled = Trace(trace.draws * unit)
    np.testing.assert_allclose(scaled.mcse, trace.mcse * unit)
    np.testing.assert_allclose(scaled.ess, trace.ess)


def test_summary(trace):
    table = pd.DataFrame(trace.summary()).set_index("name")
    b = trace.draws[:, :, 1]
    expected = [b.mean(), b.std(ddof=1), *np.quantile(b, [0.05, 0.5, 0.95])]
    expected += [trace.mcse[1], trace.ess[1], trace.ess_tail[1], trace.rhat[1]]
    np.testing.assert_allclose(table.loc["b"], expected)
    assert [line.split()[0] for line in repr(trace.summary()).splitlines()] == ["name", "a", "b"]


def test_estimate_takes_any_form(trace):
    batch = trace.estimate(lambda x: x[:, 0] ** 2, confidence=0.9)
    assert_agrees(batch, 1)
    assert (batch.n, batch.method, batch.confidence) == (trace.n, "mcmc", 0.9)
    assert trace.estimate(ss.pointwise(lambda x: x[0] * x[0])).interval(0.9) == batch.interval()
    with pytest.raises(ValueError, match=r"f\(\[.*returned nan"):
        trace.estimate(lambda x: np.where(x[:, 0] > 2, np.nan, 0))


def test_an_event_never_seen_gets_a_bound_and_a_warning(trace):
    with pytest.warns(ss.ReliabilityWarning, match="one value at every draw"):
        low, high = trace.estimate(lambda x: x[:, 0] > 6).interval()
    assert low == 0
    assert high == pytest.approx(3.69 / trace.ess.min(), rel=0.01)


def doubts(make):
    with pytest.warns(ss.ReliabilityWarning) as raised:
        found = make()
    assert found.warnings == tuple(str(warning.message) for warning in raised)
    assert raised[0].filename == __file__
    assert not found.converged
    return found, "\n".join(found.warnings)


def test_constant_draws():
    found, text = doubts(lambda: sample(RandomWalk(normal, 1e9, adapt=False), 0.1, 1000, rng=1))
    assert "x[0] is constant" in text
    assert (found.ess, found.ess_tail, found.rhat, found.mcse) == (1, 1, np.inf, np.inf)
    assert "constant" in doubts(found.estimate)[1]


def test_one_stuck_chain():
    kernel = Independence(normal, stats.uniform(-4, 8))
    assert "[2] are stuck" in doubts(lambda: sample(kernel, [[0], [0], [5], [0]], 3000, rng=1))[1]


def two_modes(x):
    return -((np.abs(x[:, 0]) - 500) ** 2) / 2


def test_chains_in_different_modes():
    start = [[-500], [500], [-500], [500]]
    _, text = doubts(lambda: sample(RandomWalk(two_modes), start, 2000, names=["mu"], rng=1))
    assert "different modes" in text
    assert "for mu" in text


def test_unconverged_and_short_chains():
    slow = RandomWalk(normal, 0.01, adapt=False)
    assert "not converged" in doubts(lambda: sample(slow, 20, chains=1, rng=1))[1]
    assert "effective sample size" in doubts(lambda: Trace(autoregression(0, 2, 50)))[1]
    assert "too few" in doubts(lambda: sample(slow, 0, 3, rng=1))[1]


def test_improper_target_is_flagged_and_stays_finite():
    found, text = doubts(lambda: sample(RandomWalk(lambda x: 0 * x[:, 0]), [0, 0], 500, rng=1))
    assert "not converged" in text
    assert np.isfinite(found.draws).all()


def test_gap_in_the_ladder():
    kernel = ParallelTempering(RandomWalk(normal), [1, 1e6])
    assert "more temperatures" in doubts(lambda: sample(kernel, [0, 0], 2000, rng=1))[1]


def test_thinning(trace):
    thinned = trace.thin(3)
    np.testing.assert_array_equal(thinned.draws, trace.draws[:, 1::3])
    assert thinned.extend(10, rng=1).n == trace.n + 4 * (1 + 30)
    with pytest.raises(ValueError, match="read-only"):
        thinned.draws[0] = 0


def stored_run():
    return ParallelTempering(RandomWalk(normal), 3, max_temperature=4)


def test_pickle_keeps_all_but_the_kernel(trace):
    copy = pickle.loads(pickle.dumps(trace))
    with pytest.raises(TypeError, match="kernel="):
        copy.extend(10)
    with pytest.raises(ValueError, match="not built like"):
        copy.extend(10, kernel=stored_run())
    again = copy.extend(10, kernel=RandomWalk(normal), rng=5)
    np.testing.assert_array_equal(again.draws, trace.extend(10, rng=5).draws)
    with pytest.raises(ValueError, match="upgrade stocsim"):
        copy.__setstate__(trace.__getstate__() | {"format": 99})


def test_pickle_format_1():
    old = pickle.loads((FIXTURES / "trace-1.pickle").read_bytes())
    assert (old.draws.shape, old.names, old.converged) == ((2, 20, 2), ("a", "b"), False)
    assert old.details["temperatures"][-1] == pytest.approx(4)
    longer = old.extend(3000, kernel=stored_run(), rng=1)
    np.testing.assert_array_equal(longer.draws[:, :20], old.draws)
    assert_agrees(longer.estimate(np.square), 1)


def test_estimate_sees_a_weak_but_long_correlation():
    """White noise, plus a slow component with 0.5% of the variance and most of the error."""
    rng, ratios = np.random.default_rng(1), []
    for _ in range(5):
        slow = np.repeat(rng.standard_normal((4, 32)), 512, axis=1) * 0.07
        found = ss.mcmc.Trace(slow + rng.standard_normal(slow.shape))
        exact = np.sqrt((1 + 512 * 0.07**2) / slow.size)
        ratios.append([found.mcse[0] / exact, found.estimate().stderr[0] / exact])
    plain, scaled = np.mean(ratios, axis=0)
    assert plain < 0.7
    assert scaled == pytest.approx(1, abs=0.2)


def test_names_and_log_densities(trace):
    np.testing.assert_array_equal(trace["b"], trace.draws[:, :, 1])
    assert "b" in trace and "c" not in trace
    with pytest.raises(KeyError, match="'c' is not among"):
        trace["c"]
    assert trace.estimate().details["names"] == ("a", "b")
    assert trace.estimate("b").value == pytest.approx(trace.estimate().value[1])
    for found in trace, trace.thin(3).extend(5, rng=1), pickle.loads(pickle.dumps(trace)):
        np.testing.assert_allclose(found.log_density, -(found.draws**2).sum(axis=2) / 2)


@quiet
def test_summary_shows_the_warnings():
    short = Trace(autoregression(0, 2, 50))
    assert f"warning: {short.warnings[0]}" in repr(short.summary())
    assert "Warning:" in short.summary()._repr_html_()


@quiet
def test_to_arviz_has_the_statistics_of_nuts(arviz):
    found = sample(ss.mcmc.NUTS(normal, np.negative), [0, 0], 100, 50, rng=1)
    data = found.to_arviz()
    assert {"lp", "diverging", "tree_depth", "n_steps", "step_size"} <= set(data.sample_stats)
    assert data.sample_stats["diverging"].dtype == bool
    assert (data.sample_stats["energy"] > -data.sample_stats["lp"]).all()
