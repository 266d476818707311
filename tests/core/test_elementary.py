import mpmath
import numpy as np
import pytest

from stocsim._core import elementary

RNG = np.random.default_rng(1)


def worst_ulps(values, function, arguments):
    with mpmath.workprec(120):
        exact = [function(mpmath.mpf(x)) for x in arguments.tolist()]
        return max(
            float(abs(value - truth) / np.spacing(abs(float(truth))))
            for value, truth in zip(values.tolist(), exact, strict=True)
        )


def around(points, spread, count=2000):
    return RNG.choice(points, count) * (1 + spread * RNG.uniform(-1, 1, count))


def test_log_is_within_two_ulp():
    x = np.concatenate(
        [
            RNG.uniform(0.3, 3, 6000),
            10 ** RNG.uniform(-323, 308, 3000),
            around([1.0], 10 ** RNG.uniform(-15, -1, 2000)),
            around([2**-0.5, 2**0.5], 0.01),
            [5e-324, 2.0**-1022, np.finfo(float).max, 1.0],
        ]
    )
    assert worst_ulps(elementary.log(x), mpmath.log, x) <= 2


def test_exp_is_within_two_ulp():
    x = np.concatenate(
        [
            RNG.uniform(-2, 2, 5000),
            RNG.uniform(-745, 709.7, 4000),
            around([1e-17, -1e-9, 0.3466, -0.3466], 0.01),
            [709.782712893384, -745.13, -708.4],
        ]
    )
    assert worst_ulps(elementary.exp(x), mpmath.exp, x) <= 2


@pytest.mark.parametrize(("index", "function"), [(0, mpmath.sinpi), (1, mpmath.cospi)])
def test_sine_and_cosine_are_within_two_ulp(index, function):
    x = np.concatenate(
        [
            RNG.uniform(-2, 2, 6000),
            RNG.uniform(-1e9, 1e9, 1000),
            around([0.25, 0.5, 1, -1.5, 2, 1e-200], 10 ** RNG.uniform(-15, -1, 2000)),
            np.arange(-8, 9) / 4,
        ]
    )
    assert worst_ulps(elementary.sincospi(x)[index], function, x) <= 2


def test_special_values():
    inf, nan = np.inf, np.nan
    np.testing.assert_array_equal(
        elementary.log([0.0, -0.0, inf, -1, -inf, nan]), [-inf, -inf, inf, nan, nan, nan]
    )
    np.testing.assert_array_equal(
        elementary.exp([0, -inf, inf, -800, 710, nan]), [1, 0, inf, 0, inf, nan]
    )
