"""SciPy's laws as the estimators see them."""

import numpy as np
import pytest
from scipy import stats

from stocsim.distributions._adapters import Standard, as_law

U = np.array([1e-300, 1e-20, 0.1, 0.5, 0.99])
new_style = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")


def assert_same_functions(law, frozen):
    x = np.concatenate([frozen.ppf(U[2:]), frozen.isf(U[1:]), [-50.0, 50.0]])
    pairs = [("logpdf", "logpdf", x), ("cdf", "cdf", x), ("sf", "sf", x)]
    for ours, theirs, at in [*pairs, ("icdf", "ppf", U), ("isf", "isf", U)]:
        assert law._supports(ours)
        np.testing.assert_allclose(getattr(law, ours)(at), getattr(frozen, theirs)(at), rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "scipys"),
    [("uniform", stats.uniform), ("normal", stats.norm), ("exponential", stats.expon)],
)
def test_standard_laws_have_scipys_functions(family, scipys):
    assert_same_functions(Standard(family, 1.0, 2.0), scipys(1, 2))


def test_frozen_laws_keep_their_functions():
    assert_same_functions(as_law(stats.gamma(2.5, 1, 3)), stats.gamma(2.5, 1, 3))


@new_style
def test_new_style_laws_keep_their_functions():
    assert_same_functions(as_law(stats.Normal(mu=1, sigma=2)), stats.norm(1, 2))


def test_missing_functions_are_reported():
    law = as_law(stats.dirichlet([1, 2]))
    assert [name for name in ("logpdf", "cdf", "sf", "icdf", "isf") if law._supports(name)] == [
        "logpdf"
    ]
