"""Figures of whole traces and fits."""

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from stocsim import plot

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def no_open_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def chains():
    noise = ss.default_rng(1).standard_normal((3, 400, 3))
    return ss.mcmc.Trace(noise + np.array([0, 10, 20]), names=["a", "v[0]", "v[1]"])


def test_trace_shows_every_coordinate_and_chain(chains):
    panels = [axes for axes in plot.trace(chains).figure.axes if axes.lines]
    assert [axes.get_ylabel() for axes in panels] == list(chains.names)
    shown = [[line.get_ydata() for line in axes.lines] for axes in panels]
    np.testing.assert_array_equal(shown, chains.draws.transpose(2, 0, 1))
    assert plot.trace(chains, ax=plt.figure().add_subplot()).get_ylabel() == "a"


def test_pairs(chains):
    grid = plot.pairs(chains, "v")
    assert [axes.get_visible() for axes in grid.flat] == [True, False, True, True]
    np.testing.assert_array_equal(grid[1, 0].lines[0].get_xydata(), chains["v"].reshape(-1, 2))
    assert (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == ("v[0]", "v[1]")
    with pytest.raises(ValueError, match="coordinates"):
        plot.pairs(chains, ["a", "b"])


def test_histogram_of_a_trace_and_of_a_fit(chains):
    fit = ss.mcmc.smc(lambda x: -((x - 2) ** 2) / 2, stats.norm(), rng=1)
    for axes, mean in (plot.histogram(chains, coordinate=2), 20), (plot.histogram(fit), 1):
        heights, edges, _ = axes.patches[0].get_data()
        assert heights @ np.diff(edges**2) / 2 == pytest.approx(mean, abs=0.15)
