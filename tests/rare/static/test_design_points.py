"""`design_points`, and the methods that start from them."""

import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from static_problems import NORMAL, PROBLEMS, linear, paraboloid
from stocsim.rare import design_points, probability
from support import assert_agrees

PLANE = [NORMAL] * 2


def test_names_units_and_storage():
    inputs = {"strength": stats.norm(30, 3), "load": stats.norm(5, 2), "factor": 2.0}
    found = design_points(
        lambda strength, load, factor: strength - factor * load, inputs, 0, tail="lower", rng=1
    )
    assert found.reliability_index == pytest.approx(4, abs=1e-4)
    assert found.points["strength"] == pytest.approx([22.8], abs=1e-3)
    assert [found.importance[name][0] for name in inputs] == pytest.approx([0.36, 0.64, 0])
    assert found.first_order == pytest.approx(special.ndtr(-4), rel=1e-3)
    assert "approximations" in repr(found)
    assert "load=11.4 (64%)" in found._repr_html_()
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert found.__getstate__()["format"] == 1


def test_every_branch_is_found():
    found = design_points(*PROBLEMS["Four branches"][:3], rng=1)
    assert found.indices == pytest.approx([3, 3, 3.5, 3.5], abs=1e-3)
    assert found.second_order == pytest.approx(PROBLEMS["Four branches"][3], rel=0.03)


def test_a_mode_in_other_units_is_found():
    def score(x):
        return np.maximum(x[:, 0] - 4, 1000 * (x[:, 1] - 4.2))

    assert design_points(score, [NORMAL] * 6, 0, rng=1).indices == pytest.approx([4, 4.2], abs=1e-3)


def test_curvature_in_rotated_directions():
    *event, exact = paraboloid(6, 3, -0.2, 4)
    found = design_points(*event, rng=1)
    assert found.indices == pytest.approx([4], abs=1e-3)
    assert found.second_order == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("cut_sets", [None, "parallel"])
def test_a_corner(cut_sets):
    def score(x):
        return x - [2, 3] if cut_sets else (x - [2, 3]).min(axis=1)

    found = design_points(score, PLANE, 0, cut_sets=cut_sets, rng=1)
    np.testing.assert_allclose(found.points, [[2, 3]], atol=1e-2)
    assert found.first_order == pytest.approx(special.ndtr(-2) * special.ndtr(-3), rel=0.02)
    assert math.isnan(found.second_order)


def test_a_median_that_fails():
    found = design_points(lambda x: x, NORMAL, -1, rng=1)
    assert found.reliability_index == pytest.approx(-1)
    assert found.first_order == pytest.approx(special.ndtr(1))


def test_importance_ignores_the_order_of_dependent_inputs():
    law = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    found = design_points(lambda x: x[:, 0] + 2 * x[:, 1], law, 9, rng=1)
    np.testing.assert_allclose(found.importance, [[0.2, 0.8]], atol=1e-3)


@pytest.mark.parametrize(
    ("event", "options", "text"),
    [
        ((lambda x: 1.0 * (x[:, 0] > 3), PLANE, 1), {}, "flat"),
        ((lambda x: x, stats.uniform(), 2), {}, "no point"),
        (linear(20)[:3], {"max_n": 30}, "max_n=30"),
    ],
)
def test_finding_nothing_is_said(event, options, text):
    with pytest.warns(ss.ReliabilityWarning, match=text):
        found = design_points(*event, rng=1, **options)
    assert (len(found), found.converged) == (0, False)
    assert text in repr(found)


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"starts": 0}, ValueError, "starts"),
        ({"second_order": "no"}, TypeError, "second_order"),
        ({"law": stats.poisson(3)}, TypeError, "discrete"),
        ({"on_error": "bound"}, ValueError, "on_error"),
    ],
)
def test_bad_input(options, error, name):
    with pytest.raises(error, match=name):
        design_points(**{"score": lambda x: x, "law": NORMAL, "threshold": 4} | options)


@pytest.mark.parametrize("method", [ss.rare.LineSampling(), ss.rare.DesignPointSampling()])
@pytest.mark.parametrize("problem", [linear(20), PROBLEMS["Four branches"]])
def test_sampling_from_design_points(problem, method):
    *event, exact = problem
    estimate = probability(*event, pickle.loads(pickle.dumps(method)), n=2000, rng=1)
    assert estimate.n <= 2000
    assert estimate.stderr < 0.12 * exact
    assert_agrees(estimate, exact)


def test_lines_that_leave_the_event_again():
    def slab(x):
        return np.where(x[:, 0] < 3.3, x[:, 0], 0)

    estimate = probability(slab, PLANE, 3, "line-sampling", n=3000, rng=1)
    assert_agrees(estimate, special.ndtr(-3) - special.ndtr(-3.3))
