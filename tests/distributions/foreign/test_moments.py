import pytest
from scipy import stats

from stocsim.distributions import from_moments

SHIFTED = [
    "normal",
    "uniform",
    "gumbel",
    "gumbel_l",
    "exponential",
    "rayleigh",
    "logistic",
    "laplace",
]
POSITIVE = ["lognormal", "Weibull", "frechet", "gamma", "invgamma", stats.invgauss]


@pytest.mark.parametrize("family", SHIFTED + POSITIVE)
def test_the_moments_are_those_given(family):
    for mean, cv in (2e11, 0.005), (40, 0.2), (1e-6, 3):
        for law in from_moments(family, mean, cv), from_moments(family, mean, std=mean * cv):
            assert (law.mean(), law.std()) == pytest.approx((mean, mean * cv), rel=1e-9)
            assert family in SHIFTED or law.support()[0] == 0


def test_edges():
    assert from_moments("gumbel", -10, 0.1).std() == pytest.approx(1)
    assert from_moments(stats.norm, 0, std=2).std() == 2
    # A narrow Weibull law is a Gumbel law of minima.
    narrow = from_moments("weibull", 1, 1e-7).ppf([0.1, 0.9]) - 1
    assert narrow == pytest.approx(from_moments("gumbel_l", 0, std=1e-7).ppf([0.1, 0.9]), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cauchy", 1, 0.1), "family"),
        ((stats.norm(), 1, 0.1), "family"),
        (("lognormal", -1, 0.1), "mean"),
        (("normal", 0, 0.1), "give std"),
        (("normal", 1), "cv or std"),
        (("normal", 1, -0.1), "cv"),
        (("weibull", 1, 1e9), "cv"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_moments(*arguments)
