"""Multinomial and multivariate hypergeometric counts, by the tree and item by item."""

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from support import LEVEL, assert_mean

N = 40_000
PVALS = np.array([0.1, 0, 0.45, 0.05, 0.4])


def assert_joint_law(x, pmf):
    """Chi-square test over whole rows. The unlikely ones are pooled."""
    rows, counts = np.unique(x, axis=0, return_counts=True)
    expected = len(x) * pmf(rows)
    assert expected.min() > 0
    kept = expected > 20
    counts, expected = counts[kept], expected[kept]
    rest = len(x) - counts.sum(), max(len(x) - expected.sum(), 1e-6)
    statistic = np.sum((counts - expected) ** 2 / expected) + (rest[0] - rest[1]) ** 2 / rest[1]
    assert stats.chi2.sf(statistic, len(counts)) > LEVEL


@pytest.mark.parametrize("n", [1, 4, 30, 31, 60])
def test_multinomial(n):
    rng, law = ss.default_rng(n), stats.multinomial(n, PVALS)
    assert_joint_law(rng.multinomial(n, PVALS, N), law.pmf)
    assert_joint_law(rng.multinomial(np.full(N, n), PVALS), law.pmf)
    assert_joint_law([rng.multinomial(n, PVALS) for _ in range(N // 8)], law.pmf)


def test_multinomial_rows_have_their_own_parameters():
    n, pvals = np.array([[3], [0], [25]]), np.array([PVALS, PVALS[::-1]])
    x = ss.default_rng(1).multinomial(n, pvals, (N // 4, 3, 2))
    assert not x[:, 1].any()
    for i, j in np.ndindex(2, 2):
        assert_joint_law(x[:, 2 * i, j], stats.multinomial(n[2 * i, 0], pvals[j]).pmf)


@pytest.mark.parametrize(("k", "rows"), [(1, 9), (2, 9), (513, 300), (40_001, 5)])
def test_any_number_of_outcomes(k, rows):
    rng, colors = ss.default_rng(k), 50 + np.arange(k) % 97
    p = colors / colors.sum()
    for n in 3 * k, 40 * k:
        for x, spread in [
            (rng.multinomial(n, p, rows), 1),
            (rng.multivariate_hypergeometric(colors, n, rows), 1 - n / colors.sum()),
        ]:
            assert (x.sum(axis=1) == n).all() and x.min() >= 0
            statistic = np.sum((x.sum(axis=0) - rows * n * p) ** 2 / (rows * n * p)) / spread
            assert k == 1 or LEVEL < stats.chi2.sf(statistic, k - 1) < 1 - LEVEL


def test_last_outcome_takes_what_the_others_leave():
    for n in 2, 200:
        assert_mean(ss.default_rng(1).multinomial(n, [0.2, 0.3, 0.1], N) / n, [0.2, 0.3, 0.5])
        assert not ss.default_rng(1).multinomial(n, [0.5, 0.5 + 1e-12, 0.3], N)[:, 2].any()


@pytest.mark.parametrize(
    ("colors", "n"),
    [
        *[([5, 0, 9, 2, 4], n) for n in (1, 6, 17)],
        ([50, 70, 30], 40),
        ([50, 70, 30], 120),
        ([5 * 10**6, 3, 10**6, 2 * 10**6], 9),
    ],
)
def test_multivariate_hypergeometric(colors, n):
    rng, law = ss.default_rng(n), stats.multivariate_hypergeom(colors, n)
    x = rng.multivariate_hypergeometric(colors, n, N)
    assert_joint_law(x, law.pmf)
    assert_mean((x[1:, 0] - law.mean()[0]) * (x[:-1, 0] - law.mean()[0]), 0)
    assert_joint_law([rng.multivariate_hypergeometric(colors, n) for _ in range(N // 8)], law.pmf)


@pytest.mark.parametrize(
    "call",
    [
        "multinomial(0, [0.5, 0.5], (2, 3))",
        "multinomial(4, [1], ())",
        "multinomial(np.array(4), np.float32([0, 1]), [2])",
        "multinomial([], [0.5, 0.5])",
        "multinomial([[4], [2]], np.eye(3)[::-1])",
        "multinomial(4, np.ones((0, 2)) / 2)",
        "multinomial(4, [0, 1], 0)",
        "multivariate_hypergeometric([3, 4], 7, (20, 3), 'count')",
        "multivariate_hypergeometric(np.uint8([200, 200]), 0, ())",
        "multivariate_hypergeometric([0, 0], 0, 2)",
        "multivariate_hypergeometric([9], 4, 30)",
        "multivariate_hypergeometric([], 0, 2)",
        "multivariate_hypergeometric([3, 4], 2, 0)",
    ],
)
def test_certain_results_are_numpys(call):
    ours, numpys = (
        eval(f"rng.{call}", {"rng": rng, "np": np})
        for rng in (ss.default_rng(1), np.random.default_rng(1))
    )
    np.testing.assert_array_equal(ours, numpys, strict=True)
