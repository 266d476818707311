"""The linear algebra that steers simulations, against NumPy's."""

import numpy as np
import pytest

from stocsim._core import linalg


@pytest.mark.parametrize(("n", "m"), [(1, 1), (7, 3), (131, 260)])
def test_against_numpy(n, m):
    rng = np.random.default_rng(n)
    a, b = rng.standard_normal((n, n)), rng.standard_normal((m, n)).T
    matrix = a @ a.T + np.eye(n)
    lower = linalg.cholesky(matrix)
    np.testing.assert_allclose(linalg.product(a, b), a @ b, atol=1e-11)
    np.testing.assert_allclose(lower, np.linalg.cholesky(matrix), atol=1e-11)
    np.testing.assert_allclose(lower @ linalg.solve_lower(lower, b), b, atol=1e-11)
    np.testing.assert_allclose(matrix @ linalg.solve_with(lower, b), b, atol=1e-10)


def test_matrices_that_do_not_fit():
    assert linalg.cholesky([[1, 2], [2, 1]]) is None
    assert linalg.cholesky([[np.nan]]) is None
    assert linalg.product(np.ones((2, 3)), np.ones((3, 0))).shape == (2, 0)
    for function in (linalg.product, linalg.solve_lower):
        with pytest.raises(ValueError, match="shapes"):
            function(np.eye(2), np.ones((3, 1)))
