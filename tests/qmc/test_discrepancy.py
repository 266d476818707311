import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stocsim.qmc import Halton, VanDerCorput, star_discrepancy, star_discrepancy_bounds


def by_definition(x):
    corners = np.array(list(itertools.product(*(np.union1d(column, [1]) for column in x.T))))
    x, n = x[(x < 1).all(axis=1)], len(x)
    opened, closed = (
        less(x, corners[:, None]).all(axis=2).sum(axis=1) / n for less in (np.less, np.less_equal)
    )
    return max((corners.prod(axis=1) - opened).max(), (closed - corners.prod(axis=1)).max())


def point_sets(most_axes):
    shapes = st.tuples(st.integers(1, 9), st.integers(1, most_axes))
    return arrays(float, shapes, elements=st.sampled_from([0, 0.25, 0.5, 1]) | st.floats(0, 1))


@given(point_sets(2))
def test_exact_value_with_ties_and_points_on_the_faces(x):
    assert star_discrepancy(x) == pytest.approx(by_definition(x), abs=1e-14)


@given(point_sets(4), st.sampled_from([1, 16, 300, 10**4]))
def test_bounds_hold_and_meet_on_a_fine_grid(x, cells):
    lower, upper = star_discrepancy_bounds(x, cells=cells)
    assert lower - 1e-14 <= by_definition(x) <= upper + 1e-14
    assert lower == upper or cells < (len(x) + 1) ** x.shape[1]


def test_known_values():
    assert star_discrepancy(VanDerCorput(scramble=False).random(64)) == 1 / 64
    centres = (np.indices((20, 20)).reshape(2, -1).T + 0.5) / 20
    assert star_discrepancy(centres) == pytest.approx(1 - (1 - 1 / 40) ** 2)
    # The Hammersley set of 2^m points (Halton and Zaremba, 1969).
    m, n = 8, 256
    hammersley = np.column_stack([np.arange(n) / n, VanDerCorput(scramble=False).random(n)])
    assert n * star_discrepancy(hammersley) == pytest.approx(m / 3 + 13 / 9 - 4 / 9 / n)


def test_coarse_bounds_are_informative():
    x = Halton(3, rng=1).random(150)
    exact = star_discrepancy_bounds(x)[0]
    lower, upper = star_discrepancy_bounds(x, cells=8**3)
    assert 0.7 * exact < lower <= exact + 1e-14 < upper < exact + 3 / 8
    assert star_discrepancy_bounds(np.full((5, 100), 0.5)) == (1, 1)


@pytest.mark.parametrize(
    "points", [[], [1.5], [np.nan], np.zeros((4, 3)), np.zeros((2**16 + 1, 2)), np.zeros((2, 2, 2))]
)
def test_bad_points_are_named(points):
    with pytest.raises(ValueError, match=r"^points"):
        star_discrepancy(points)
