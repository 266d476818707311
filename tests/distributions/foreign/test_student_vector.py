import math

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from stocsim.distributions._as_law import as_law
from support import assert_agrees, assert_follows

SHAPE = np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])


@pytest.mark.parametrize("df", [0.5, 4, 1e7])
@pytest.mark.parametrize("shape", [SHAPE, np.ones((3, 3))])
def test_projections_are_student(df, shape):
    law = as_law(stats.multivariate_t([1, 2, 3], shape, df, allow_singular=True))
    x = law.icdf(np.random.default_rng(1).random((20_000, 3)))
    for a in np.array([[1.0, 1, 1], [0, 0, 1]]):
        assert_follows(x @ a, stats.t(df, a @ [1, 2, 3], math.sqrt(a @ shape @ a)).cdf)


def test_far_out_and_in_one_dimension():
    law, z = as_law(stats.multivariate_t(1, 4, df=3)), np.array([-20.0, -9, 0, 1e-3, 2, 9, 20])
    x = law._from_normals(z)
    np.testing.assert_allclose(stats.t.sf(np.abs(x - 1) / 2, 3), special.ndtr(-np.abs(z)), 1e-9)
    assert np.all(np.diff(x) > 0)


def test_a_rare_event():
    law, exact = stats.multivariate_t(np.zeros(3), SHAPE, 4), 1e-7
    threshold = stats.t.isf(exact, 4) * math.sqrt(SHAPE.sum())
    estimate = ss.rare.probability(lambda x: x.sum(axis=1), law, threshold, rtol=0.2, rng=1)
    assert_agrees(estimate, exact)
    assert estimate.n < 100_000
