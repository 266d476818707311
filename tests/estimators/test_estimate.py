import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stocsim as ss
from stocsim.estimators._moments import Moments
from support import assert_count


def estimate_of(values):
    return Moments.of(np.asarray(values, float)).estimate(n=len(values), method="iid")


@given(
    st.lists(st.lists(st.integers(-1000, 1000), min_size=1, max_size=40), min_size=2, max_size=5),
    st.integers(-900, 900),
)
def test_merged_moments_match_exact_arithmetic(parts, exponent):
    values = [Fraction(x) for part in parts for x in part]
    mean = sum(values) / len(values)
    squares, cubes = (sum((x - mean) ** power for x in values) for power in (2, 3))
    total, *rest = (Moments.of(np.ldexp(np.array(part, float), exponent)) for part in parts)
    for later in rest:
        total.merge(later)
    est = total.estimate(n=0, method="")
    assert math.ldexp(est.value, -exponent) == pytest.approx(float(mean), abs=1e-11)
    assert math.ldexp(total.highest, -exponent) == max(values)
    if squares:
        stderr = math.sqrt(squares / len(values) / (len(values) - 1))
        assert math.ldexp(est.stderr, -exponent) == pytest.approx(stderr, rel=1e-11)
        assert est._error_shape.skewness == pytest.approx(cubes / float(squares) ** 1.5, abs=1e-9)


def test_symmetric_sample_gets_students_interval():
    values = [1, 2, 3, 4, 5]
    expected = stats.t.interval(0.9, 4, loc=3, scale=stats.sem(values))
    assert estimate_of(values).interval(0.9) == pytest.approx(expected)


def test_interval_allows_for_skewness():
    """Student's interval would fall wholly below the mean in 7% of these samples, not 2.5%."""
    samples = np.random.default_rng(1).exponential(size=(30, 4000))
    low, high = estimate_of(samples).interval()
    assert_count((low > 1).sum(), 4000, 0.025)
    assert (high < 1).mean() < 0.05


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=30))
def test_intervals_are_nested_around_the_value(values):
    est = estimate_of(values)
    (a, d), (b, c) = est.interval(0.999), est.interval(0.1)
    assert a <= b <= est.value <= c <= d


def test_repr_shows_meaningful_digits():
    est = ss.Estimate(value=0.92979123, stderr=0.00012345, n=10**7, method="iid")
    assert repr(est) == (
        "Estimate(value=0.92979, stderr=0.00012, 95% interval=(0.92955, 0.93003), "
        "n=10_000_000, method='iid')"
    )
    doubtful = ss.Estimate(
        value=np.arange(9.0), stderr=np.ones(9), n=9, method="m", converged=False, warnings=("why",)
    )
    assert "value=[0, 1, 2, 3, 4, 5, ...]" in repr(doubtful)
    assert repr(doubtful).endswith("converged=False)\n  warning: why")


def test_bad_confidence_is_named():
    with pytest.raises(ValueError, match="confidence"):
        estimate_of([1, 2]).interval(95)
