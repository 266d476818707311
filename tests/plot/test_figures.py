"""Each figure is checked through the data of its artists."""

import io
import sys

import numpy as np
import pytest
from scipy import signal, stats

import stocsim as ss
from stocsim import plot
from stocsim.estimators import Comparison, running_mean
from support import run_python

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def no_open_figures():
    plt.switch_backend("agg")
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return plt.Figure().add_subplot()


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)


def line(ax, label):
    (found,) = (item for item in ax.lines if item.get_label() == label)
    return np.asarray(found.get_xdata()), np.asarray(found.get_ydata())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def estimate(value, stderr, n=100, **fields):
    return ss.Estimate(value=value, stderr=stderr, n=n, method="m", **fields)


def compared(**estimates):
    return Comparison(estimates=estimates, seconds=dict.fromkeys(estimates, 2.0), disagreements=())


@pytest.fixture(scope="module")
def chains():
    """Autoregressions, with correlation 0.8 ** lag, and independent draws."""
    noise = ss.default_rng(1).standard_normal((2, 20_000, 2))
    noise[:, :, 1] = signal.lfilter([1], [1, -0.8], noise[:, :, 1])
    return ss.mcmc.Trace(noise, names=["white", "red"])


def test_matplotlib_is_imported_on_first_use_and_named_if_missing(monkeypatch):
    code = "import sys, stocsim.plot; print({'matplotlib', 'scipy.stats'} & set(sys.modules))"
    assert run_python(code) == "set()\n"
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"stocsim\[plot\]"):
        plot.histogram([1.0, 2.0])


def test_convergence_of_values():
    x = ss.default_rng(1).random((1000, 2))
    ax = plot.convergence(x, output=1, exact=0.5, confidence=0.8)
    n, value = line(ax, "estimate")
    assert (n[0], n[-1]) == (10, 1000)
    np.testing.assert_allclose(value, x[:, 1].cumsum()[n - 1] / n)
    band = ax.collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == 1000, 1])
    np.testing.assert_allclose(ends, ss.estimators.sample_mean(x[:, 1]).interval(0.8))
    assert set(line(ax, "exact")[1]) == {0.5}
    assert plot.convergence(running_mean(x), exact=0.5, label="other", ax=ax) is ax
    assert legend(ax) == ["estimate", "exact", "other"]
    render(ax)


def test_convergence_of_estimates(ax):
    plot.convergence([estimate(2.0, 0.1, 400), estimate(1.0, 0.2), estimate(0.0, np.inf, 2)], ax=ax)
    np.testing.assert_array_equal(line(ax, "estimate"), [[2, 100, 400], [0, 1, 2]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(2.196, abs=1e-3)


def test_comparison(ax):
    result = compared(
        a=estimate(1.0, 0.1), b=estimate(1.5, 0.01, warnings=("!",)), c=estimate(1, 0)
    )
    assert plot.comparison(result, exact=1, ax=ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]
    bars = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(bars, [result[name].interval() for name in "abc"])
    np.testing.assert_array_equal(line(ax, "in doubt"), [[1.5], [1]])
    for show, texts in ("variance_ratio", ["1", "100"]), ("efficiency", ["50", "5,000"]):
        ax = plot.comparison(result, show)
        assert [text.get_text() for text in ax.texts] == [*texts, "inf"]
    render(ax)


@pytest.mark.parametrize(
    ("law", "given"),
    [
        (stats.gamma(2.5), {"law": stats.gamma(2.5)}),
        (stats.cauchy(), {"density": lambda x: 7 / (1 + x * x)}),
        (stats.gamma(0.5), {"log_density": lambda x: -x - np.log(x) / 2 - 2e3, "support": (0, 99)}),
    ],
)
def test_histogram_and_density_are_on_one_scale(ax, law, given):
    x = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert plot.histogram(x, **given, ax=ax) is ax
    grid, heights = line(ax, "density")
    np.testing.assert_allclose(heights, law.pdf(grid), rtol=1e-5)
    bars, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(bars * np.diff(edges), np.diff(law.cdf(edges)), atol=1e-4)
    assert edges[-1] < 20
    assert ax.get_ylim()[1] < 2.2 * bars.max()
    assert ("not shown" in ax.get_xlabel()) == (x[-1] > edges[-1])


def test_histogram_shows_a_missed_mode(ax):
    both = lambda x: np.exp(-(x**2) / 2) + np.exp(-((x - 30) ** 2) / 2)  # noqa: E731
    grid, heights = line(plot.histogram([-1, 0, 1], density=both, ax=ax), "density")
    np.testing.assert_allclose(heights, stats.norm.pdf(grid) / 2, rtol=1e-5)


def test_histogram_of_discrete_laws(ax):
    plot.histogram([0, 1, 1, 3], stats.poisson(2), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [0.25, 0.5, 0.25]
    np.testing.assert_allclose(line(ax, "probability"), [range(5), stats.poisson(2).pmf(range(5))])
    ax = plot.histogram([0.5, 2.5], ss.distributions.Empirical([0.5, 2.5, 2.5, 2.5]))
    np.testing.assert_allclose(line(ax, "probability")[1], [0.25, 0.75])
    ax = plot.histogram(np.arange(1000), stats.randint(0, 1000), bins=8)
    np.testing.assert_allclose(ax.patches[0].get_data().values, np.full(8, 1e-3))


@pytest.mark.parametrize("sample", [[0.5], [1e300] * 3, [1, 1 + 2e-16], [0] * 99 + [0.5]])
def test_histogram_of_degenerate_samples_holds_them_all(ax, sample):
    bars, edges, _ = plot.histogram(sample, ax=ax).patches[0].get_data()
    assert bars @ np.diff(edges) == pytest.approx(1)


def test_lattice_in_two_dimensions(ax):
    engine = ss.engines.minstd(x0=1)
    u, v = plot.lattice(engine, points=400, window=(1e-3, 1), ax=ax).lines[0].get_data()
    assert engine.random_raw() == 16807
    every = ss.engines.minstd(x0=1).uniforms(600_000)
    first = np.flatnonzero(every <= 1e-3)[:400]
    np.testing.assert_array_equal([u, v], [every[first], every[first + 1]])
    assert ax.get_xlim() == (0, 1e-3)
    assert plot.lattice([0.1, 0.2, 0.3]).lines[0].get_xydata().tolist() == [[0.1, 0.2], [0.2, 0.3]]
    stuck = ss.engines.LCG(1, 0, 16, x0=15)
    assert plot.lattice(stuck, window=0.5, ax=ax).lines[1].get_xydata().size == 0


def test_randu_is_seen_along_its_planes():
    ax = plot.lattice(ss.Generator(ss.engines.randu(x0=1)), 3)
    assert len(np.unique(np.dot([9, -6, 1], ax.lines[0].get_data_3d()))) == 15
    e, a = np.radians([ax.elev, ax.azim])
    sight = [np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)]
    assert np.dot([9, -6, 1], sight) == pytest.approx(0, abs=1e-9)
    render(ax)


def test_paths(ax):
    queue = ss.processes.MM1(arrival=0.4, service=1.0, x0=1)
    est = ss.rare.hitting_probability(queue, 12, 0, rtol=0.3, keep_paths=5, rng=1)
    assert plot.paths(est, max_paths=3, ax=ax) is ax
    *walks, target = ax.lines
    assert [(walk.get_ydata()[0], walk.get_ydata()[-1]) for walk in walks] == [(1, 12)] * 3
    np.testing.assert_array_equal(walks[2].get_xdata(), est.details["path_times"][2])
    assert set(target.get_ydata()) == {12}
    levels = [segment[0, 1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_array_equal(levels, est.details["levels"])
    render(ax)


def test_trace_keeps_the_extremes_of_long_chains(ax, chains):
    assert plot.trace(chains, "red", ax=ax) is ax
    for number, draws in enumerate(chains.draws[:, :, 1]):
        t, y = line(ax, f"chain {number}")
        np.testing.assert_array_equal(y, draws[t])
        assert (t[0], t[-1], y.min(), y.max()) == (0, 19_999, draws.min(), draws.max())
        assert len(t) <= 4002
    assert ax.get_ylabel() == "red"


def test_autocorrelation(ax, chains):
    assert plot.autocorrelation(chains, max_lag=5, ax=ax) is ax
    # By Bartlett's formula the standard errors are below 0.011.
    np.testing.assert_allclose(line(ax, "red")[1], 0.8 ** np.arange(6), atol=0.05)
    np.testing.assert_allclose(line(ax, "white")[1], np.arange(6) == 0, atol=0.05)
    variance = (1 + 2 * np.sum(0.64 ** np.arange(1, 5))) / 40_000
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(1.96 * variance**0.5, rel=0.05)
    assert legend(plot.autocorrelation(chains, 1)) == ["red"]


def test_bad_arguments_are_named_and_leave_no_figure(ax, chains):
    engine, result = ss.engines.minstd(1), compared(a=estimate(1.0, 0.1))
    for message, attempt in [
        ("values", lambda: plot.convergence([1.0, np.nan])),
        ("values", lambda: plot.convergence([estimate(1.0, 0.1), 2.0])),
        ("values", lambda: plot.convergence(estimate(1.0, 0.1))),
        ("output", lambda: plot.convergence([1, 2, 3], output=1)),
        ("confidence", lambda: plot.convergence(running_mean([1, 2, 3]), confidence=0.5)),
        ("ax must", lambda: plot.convergence([1, 2, 3], ax=[ax])),
        ("result", lambda: plot.comparison({})),
        ("show", lambda: plot.comparison(result, "time")),
        ("exact", lambda: plot.comparison(result, "efficiency", exact=1)),
        ("sample", lambda: plot.histogram([])),
        ("density=", lambda: plot.histogram([1, 2], np.exp)),
        ("vectors", lambda: plot.histogram([1, 2], [stats.norm()] * 2)),
        ("at most one", lambda: plot.histogram([1, 2], stats.norm(), density=np.exp)),
        ("support", lambda: plot.histogram([1, 2], density=np.ones_like)),
        ("bins", lambda: plot.histogram([1, 2], bins=[2, 1])),
        ("bins", lambda: plot.histogram([1, 2], bins=10**9)),
        ("dim", lambda: plot.lattice(engine, 4)),
        ("window", lambda: plot.lattice(engine, window=0)),
        ("window", lambda: plot.lattice(engine, window=1e-9)),
        ("source", lambda: plot.lattice([1, 2, 3])),
        ("projection", lambda: plot.lattice(engine, 3, ax=ax)),
        ("keep_paths", lambda: plot.paths(estimate(1.0, 0.1))),
        ("Trace", lambda: plot.trace(chains.draws)),
        ("coordinate", lambda: plot.trace(chains, "blue")),
        ("coordinate", lambda: plot.autocorrelation(chains, 2)),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            attempt()
    assert not plt.get_fignums()
