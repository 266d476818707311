"""The laws of the uniform, integer, normal and exponential samplers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import stocsim as ss
from support import LEVEL, assert_count, assert_follows, assert_mean

ENGINES = [ss.engines.Xoshiro256x16, np.random.PCG64, np.random.MT19937]


def exponential_cdf(x):
    return -np.expm1(-x)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_standard_laws(engine, dtype):
    rng = ss.Generator(engine(1))
    assert_follows(rng.standard_normal(300_000, dtype), special.ndtr)
    assert_follows(rng.standard_exponential(300_000, dtype), exponential_cdf)
    assert_follows(rng.standard_exponential(300_000, dtype, "inv"), exponential_cdf)


@pytest.mark.parametrize(
    ("method", "law", "tail", "levels"),
    [
        ("standard_normal", stats.norm, 3.5, [3.5, 4, 4.5, 5, 5.5]),
        ("standard_exponential", stats.expon, 8, [8, 10, 12, 14, 16, 18]),
    ],
)
def test_far_tails(method, law, tail, levels):
    draw, buffer, kept = getattr(ss.default_rng(2), method), np.empty(10**5), []
    for _ in range(2000):
        draw(out=buffer)
        kept.append(buffer[np.abs(buffer) > tail])
    x = np.concatenate(kept)
    for level in levels:
        assert_count((x > level).sum(), 2e8, law.sf(level))
        assert_count((x < -level).sum(), 2e8, law.cdf(-level))
    assert_follows(np.abs(x), lambda x: 1 - law.sf(x) / law.sf(tail))


@pytest.mark.parametrize(
    ("method", "cdf"),
    [("standard_normal", special.ndtr), ("standard_exponential", exponential_cdf)],
)
def test_fine_structure(method, cdf):
    """With bins finer than the ziggurat's layers."""
    assert_follows(getattr(ss.default_rng(3), method)(10**7), cdf, bins=20_000)


def test_neighbours_and_lanes_are_uncorrelated():
    z = ss.default_rng(4).standard_normal(10**6)
    for lag in (1, 2, 8, 16, 128):
        assert_mean(z[lag:] * z[:-lag], 0)
        assert_mean((z[lag:] ** 2 - 1) * (z[:-lag] ** 2 - 1), 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_uniforms_equal_numpys_from_the_same_engine(engine):
    ours, numpys = ss.Generator(engine(5)), np.random.Generator(engine(5))
    for size in (None, 1, 5, 127, 1000, 5001):
        for dtype in (np.float32, np.float64):
            np.testing.assert_array_equal(ours.random(size, dtype), numpys.random(size, dtype))
        # NumPy may fuse the multiplication and the addition.
        np.testing.assert_allclose(ours.uniform(1, 4, size), numpys.uniform(1, 4, size), rtol=3e-16)


@given(st.data(), st.sampled_from(["i4", "u4", "i8", "u8"]), st.sampled_from([None, 3, 1500]))
def test_integers_equal_numpys_from_the_same_engine(data, dtype, size):
    info = np.iinfo(dtype)
    bound = st.integers(info.min, info.max) | st.sampled_from([info.min, info.max, 0])
    low, high = sorted(data.draw(st.tuples(bound, bound)))
    ours = ss.default_rng(6)
    numpys = np.random.Generator(ss.engines.Xoshiro256x16(6))
    np.testing.assert_array_equal(
        *(rng.integers(low, high, size, dtype, endpoint=True) for rng in (ours, numpys)),
        strict=True,
    )
    assert ours.bit_generator.state == numpys.bit_generator.state


@pytest.mark.parametrize(
    ("low", "high", "dtype"), [(0, 2, bool), (-128, 128, "i1"), (3, 250, "u1"), (-300, 7, "i2")]
)
def test_small_integers_are_uniform(low, high, dtype):
    x = ss.default_rng(7).integers(low, high, 200_000, dtype)
    counts = np.bincount(x.astype(int) - low)
    assert x.dtype == dtype
    assert len(counts) == high - low
    assert stats.chisquare(counts).pvalue > LEVEL


@given(
    st.lists(st.integers(0, 3000), min_size=1, max_size=6),
    st.sampled_from(["random", "standard_normal", "standard_exponential"]),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(ENGINES),
)
def test_splitting_a_call_changes_nothing(sizes, method, dtype, engine):
    draw, whole = (getattr(ss.Generator(engine(8)), method) for _ in range(2))
    parts = [*(draw(size, dtype) for size in sizes), [draw(None, dtype)]]
    np.testing.assert_array_equal(np.concatenate(parts), whole(sum(sizes) + 1, dtype))


def test_location_and_scale_apply_to_the_standard_variates():
    z, e = ss.default_rng(9).standard_normal((4, 3)), ss.default_rng(9).standard_exponential((4, 3))
    for loc, scale in [(0.1, 0.3), (np.array([1.0, 2, 3]), np.array([[0.1], [0], [2], [3]]))]:
        np.testing.assert_array_equal(ss.default_rng(9).normal(loc, scale, (4, 3)), loc + scale * z)
        np.testing.assert_array_equal(ss.default_rng(9).exponential(scale, (4, 3)), scale * e)


def test_inversion_uses_the_uniforms():
    u = ss.default_rng(1).random(1000)
    e = ss.default_rng(1).standard_exponential(1000, method="inv")
    np.testing.assert_allclose(e, -np.log1p(-u), rtol=1e-15)
