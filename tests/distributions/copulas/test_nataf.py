import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from stocsim import distributions as d
from support import assert_mean

N = stats.norm()


def normal_correlation(corr, *marginals):
    return d.Gaussian.from_pearson(corr, marginals).corr[0, 1]


@pytest.mark.parametrize("r", [-0.95, -0.3, 0.1, 0.8, 0.99])
def test_closed_forms(r):
    for s, t in (0.1, 0.3), (1, 0.5), (2, 2):
        corr = math.expm1(r * s * t) / math.sqrt(math.expm1(s * s) * math.expm1(t * t))
        found = normal_correlation(corr, stats.lognorm(s, 1e6, 3), stats.lognorm(t, scale=1e-9))
        assert found == pytest.approx(r, abs=1e-4)
    cases = [
        (r, N, stats.norm(3, 5)),
        (6 / math.pi * math.asin(r / 2), stats.uniform(), stats.uniform(2, 3)),
        (2 / math.pi * math.asin(r), stats.bernoulli(0.5), d.Finite([3, 7])),
        (r * N.pdf(special.ndtri(0.01)) / math.sqrt(0.0099), N, stats.bernoulli(0.01)),
    ]
    for case in cases:
        assert normal_correlation(*case) == pytest.approx(r, abs=3e-5)


def test_samples_have_the_correlations():
    marginals = [stats.gumbel_r(), stats.poisson(1.5), d.Mixture([0, stats.expon()]), stats.t(9)]
    corr = np.array([[1, 0.6, -0.4, 0], [0.6, 1, 0, 0.2], [-0.4, 0, 1, 0.3], [0, 0.2, 0.3, 1]])
    x = d.Joint(d.Gaussian.from_pearson(corr, marginals), marginals).sample(200_000, rng=1)
    pairs = np.triu_indices(4, 1)
    assert_mean([np.corrcoef(part.T)[pairs] for part in np.split(x, 40)], corr[pairs])


def test_the_ends_of_the_range():
    twins = [stats.expon(), stats.expon(2, 3)]
    assert normal_correlation(1, *twins) == 1
    assert normal_correlation(1 - math.pi**2 / 6, *twins) == -1
    assert normal_correlation(0, stats.cauchy(), 2.0) == 0
    with pytest.raises(ValueError, match=r"marginals\['b'\].*between -0.6449 and 1"):
        d.Gaussian.from_pearson(-0.7, dict(zip("ab", twins, strict=True)))
    with pytest.raises(ValueError, match=r"between -0.3333 and 0.3333"):
        normal_correlation(0.4, stats.bernoulli(0.1), stats.bernoulli(0.5))


def test_labels_are_matched():
    marginals = {"a": stats.lognorm(1), "b": N, "c": stats.uniform()}
    corr = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    frame = pd.DataFrame(corr, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    copula = d.Gaussian.from_pearson(frame, marginals)
    np.testing.assert_array_equal(copula.corr, d.Gaussian.from_pearson(corr, marginals).corr)
    backwards = d.Joint(copula, dict(reversed(marginals.items())))
    np.testing.assert_array_equal(backwards.copula.corr, copula.corr[::-1, ::-1])


@pytest.mark.parametrize(
    ("corr", "marginals", "message"),
    [
        (0.3, [N, stats.cauchy()], "no finite variance"),
        (0.3, [N, stats.t(2)], "no finite variance"),
        (0.3, [N, 2.0], "between 0 and 0"),
        (0.3, [N], "at least 2"),
        (0.3, [N, [N, N]], "law of numbers"),
        (np.eye(3), [N, N], "2 rows"),
        (-0.45, [stats.expon()] * 3, "no Gaussian copula"),
    ],
)
def test_refusals(corr, marginals, message):
    with pytest.raises(ValueError, match=message):
        d.Gaussian.from_pearson(corr, marginals)
