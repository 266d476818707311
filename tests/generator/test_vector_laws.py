"""The Dirichlet and multivariate normal laws."""

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from support import assert_count, assert_follows, assert_mean


@pytest.mark.parametrize(
    "alpha",
    [[1, 2, 3], [2, 0.5], [1] * 5, [0.4] * 4, [0.3, 40, 1, 2], [2] * 299 + [0.5], [0.7, 3] * 300],
    ids=lambda alpha: str(alpha[:4]),
)
def test_dirichlet_sums_are_beta(alpha):
    alpha = np.array(alpha)
    x = ss.default_rng(1).dirichlet(alpha, 600_000 // len(alpha))
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-14)
    for part in (slice(1), slice(-1, None), slice(0, None, 2)):
        law = stats.beta(alpha[part].sum(), alpha.sum() - alpha[part].sum())
        assert_follows(x[:, part].sum(axis=1), law.cdf, 30)


@pytest.mark.parametrize("unit", [1e-4, 1e-100, 5e-324])
def test_dirichlet_with_tiny_concentrations_picks_a_corner(unit):
    x = ss.default_rng(2).dirichlet(unit * np.array([1, 0, 2, 5, -0.0]), 200_000)
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-15)
    assert not x[:, [1, 4]].any()
    for j, share in [(0, 1), (2, 2), (3, 5)]:
        for level in (1e-200, 0.5):
            exact = special.betaincc(share * unit, (8 - share) * unit, level)
            assert_count((x[:, j] > level).sum(), len(x), exact if unit == 1e-4 else share / 8)


def test_dirichlet_with_huge_concentrations():
    np.testing.assert_allclose(ss.default_rng(3).dirichlet([1e308] * 4, 9), 0.25, rtol=1e-15)
    x = ss.default_rng(3).dirichlet([1e24, 1e24, 0.5], 50_000)
    assert_follows((x[:, 0] - 0.5) * np.sqrt(8e24), special.ndtr)
    assert_follows(x[:, 2] * 2e24, stats.gamma(0.5).cdf)


@pytest.mark.parametrize(("d", "rank"), [(1, 1), (3, 3), (5, 2), (40, 40), (40, 25), (140, 130)])
def test_normal_vectors(d, rank):
    """Whitened, the draws are independent standard normals; and they span only the range."""
    rng = ss.default_rng(4)
    root, mean = rng.standard_normal((d, rank)), rng.standard_normal(d)
    x = rng.multivariate_normal(mean, root @ root.T, 400_003 // d, check_valid="raise") - mean
    z = x @ np.linalg.pinv(root).T
    np.testing.assert_allclose(z @ root.T, x, atol=1e-9)
    assert_follows(z, special.ndtr)
    assert_follows((z**2).sum(axis=1), stats.chi2(rank).cdf, 30)
    assert_mean(z[:, :3] ** 2, 1)


@pytest.mark.parametrize("method", ["svd", "eigh"])
@pytest.mark.parametrize("unit", [1, 0.3, 7e-200])
def test_perfectly_correlated_coordinates_are_equal(method, unit):
    cov = unit * np.array([[1, 1, 0.8], [1, 1, 0.8], [0.8, 0.8, 1]])
    x = ss.default_rng(5).multivariate_normal([0, 0, 0], cov, 50_000, method=method)
    np.testing.assert_array_equal(x[:, 0], x[:, 1])
    assert_mean(x[:, 0] * x[:, 2] / unit, 0.8)


def test_coordinates_of_any_scale_keep_their_correlation():
    spread = np.array([1e-100, 0, 1, 1e100])
    cov = np.outer(spread, spread) * (0.5 + 0.5 * np.eye(4))
    x = ss.default_rng(6).multivariate_normal([0, 3, 0, 0], cov, 100_000)
    assert (x[:, 1] == 3).all()
    z = x[:, [0, 2, 3]] / spread[[0, 2, 3]]
    assert_mean(z**2, 1)
    assert_mean(z * np.roll(z, 1, axis=1), 0.5)


@pytest.mark.parametrize(
    "cov", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 0]]]
)
def test_invalid_covariance_is_treated_as_check_valid_asks(cov):
    rng = ss.default_rng(7)
    with pytest.warns(RuntimeWarning, match="positive-semidefinite"):
        rng.multivariate_normal([0, 0], cov)
    with pytest.raises(ValueError, match="positive-semidefinite"):
        rng.multivariate_normal([0, 0], cov, check_valid="raise")
    assert rng.multivariate_normal([0, 0], cov, check_valid="ignore").shape == (2,)
