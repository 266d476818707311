import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stocsim as ss
from static_problems import NORMAL, linear
from stocsim.rare import probability
from support import assert_agrees

HEIGHT, NORMALS = linear(5)[:2]


@pytest.mark.parametrize(
    "options",
    [{"rtol": 0.15}, {"n": 1500}, {"method": "subset", "n": 40_000}, {"max_n": 9000, "rtol": 0.3}],
)
def test_every_threshold_from_one_run(options):
    thresholds = pd.Series([5, 0, 3.5, 2, 5])
    estimate = probability(HEIGHT, NORMALS, thresholds, rng=1, **options)
    assert_agrees(estimate, special.ndtr(-thresholds.to_numpy()))
    assert estimate.converged
    assert estimate.n <= options.get("n", options.get("max_n", math.inf))
    assert np.all(
        np.diff(estimate.interval(), axis=0) / 2 <= options.get("rtol", 1) * estimate.value
    )


def test_a_mode_that_matters_only_at_the_lower_threshold():
    def score(x):
        return np.maximum(x[:, 0], np.where(x[:, 1] > 3, 4, -9))

    exact = [special.ndtr(-3.5) + special.ndtr(-3), special.ndtr(-5.5)]
    assert_agrees(probability(score, [NORMAL] * 3, [3.5, 5.5], rtol=0.1, rng=1), exact)


def test_the_lower_tail_of_a_system():
    levels = np.array([-2.0, -4])
    options = {"tail": "lower", "cut_sets": "series", "n": 3000, "rng": 1}
    estimate = probability(np.positive, [NORMAL] * 3, levels, **options)
    assert_agrees(estimate, 1 - special.ndtr(-levels) ** 3)


def test_an_impossible_threshold_gets_a_bound_and_spares_the_others():
    with pytest.warns(ss.ReliabilityWarning, match="reached the threshold 6"):
        estimate = probability(np.positive, stats.binom(5, 0.5), [5, 6], rtol=0.1, rng=1)
    assert abs(estimate.value[0] - 1 / 32) < 4.5 * estimate.stderr[0]
    assert estimate.value[1] == 0 < estimate.interval()[1][1] < 1e-3


def test_failed_calls_widen_each_interval():
    def score(x):
        return np.where(x[:, 1] > 3.2, np.nan, x[:, 0])

    estimate = probability(score, [NORMAL] * 2, [3, 4], on_error="bound", n=5000, rng=1)
    (low, high), exact = estimate.interval(0.99999), special.ndtr([-3, -4])
    assert np.all((low < exact) & (exact + special.ndtr(-3.2) < high) & (high < 0.004))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        *[({"threshold": bad}, "threshold") for bad in ([], [[1]], [1, math.inf], range(2000))],
        ({"method": "branching"}, "method"),
        ({"keep_samples": 5}, "keep_samples"),
    ],
)
def test_bad_input(options, name):
    with pytest.raises(ValueError, match=name):
        probability(np.positive, NORMAL, **{"threshold": [1, 2]} | options)


def test_the_plot():
    plt = pytest.importorskip("matplotlib.pyplot")
    curve = probability(np.positive, NORMAL, [4, 2, 3], n=1000, rng=1)
    axes = ss.plot.exceedance(curve)
    levels = ss.rare.quantile(np.positive, NORMAL, [1e-2, 1e-4], n=1000, rng=1)
    first, second = ss.plot.exceedance(levels, ax=axes).get_lines()
    np.testing.assert_array_equal(first.get_xydata(), np.c_[[2, 3, 4], curve.value[[1, 2, 0]]])
    np.testing.assert_array_equal(second.get_xydata(), np.c_[levels.value[::-1], [1e-4, 1e-2]])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (curve.interval()[0][0], curve.interval()[1][1])
    assert axes.get_yscale() == "log"
    plt.close("all")
    with pytest.raises(TypeError, match="list of thresholds"):
        ss.plot.exceedance(probability(np.positive, NORMAL, 0, rng=1))
