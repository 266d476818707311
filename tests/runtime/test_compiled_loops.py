"""Models stay vectorised through loops, helpers and arrays, and still do what Python does."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from compiled_models import asian, asian_of_arrays, barrier, credit, network
from machine_code import evaluate, llvm_of

pytest.importorskip("numba", "0.62")


def agrees_with_python(function, d):
    points, model = 3 * ss.default_rng(1).standard_normal((43, d)), ss.compiled(function)
    expected = np.array([function(point.copy()) for point in points]).reshape(len(points), -1)
    np.testing.assert_allclose(evaluate(model, points).T, expected, rtol=1e-12, atol=1e-11)
    return llvm_of(model)


@pytest.mark.parametrize(
    ("function", "d"),
    [(asian, 260), (asian_of_arrays, 12), (barrier, 30), (credit, 10), (network, 6)],
)
def test_is_vectorised(function, d, capfd):
    code = agrees_with_python(function, d)
    assert re.search(r"store <\d x double>", code)
    assert "NRT_MemInfo_alloc" not in code
    assert capfd.readouterr() == ("", "")  # LLVM reports the hints that it cannot follow


def swaps_arrays(z):
    """Each array is still needed when the same line makes the next."""
    older, newer = z, -z
    for _ in range(2 + int(abs(z[0]))):
        older, newer = newer, np.sin(newer[::-1]) + older
    return newer - older


def sums_in_order(z):
    return np.cumsum(z[::-2])[-1], math.atan(z.sum())


@pytest.mark.parametrize(("function", "d"), [(swaps_arrays, 3), (sums_in_order, 1100)])
def test_what_cannot_be_flattened_is_left_alone(function, d, capfd):
    agrees_with_python(function, d)
    assert capfd.readouterr() == ("", "")


def test_first_failure_is_the_one_reported():
    table = np.arange(3.0)

    def lookup(x):
        if x < -3:
            raise ArithmeticError(x)
        return math.exp(x) * table[int(min(abs(x), 2))]

    seen = []
    ss.expectation(lambda x: seen.extend(x) or x, stats.norm(), n=20_000, rng=1)
    with pytest.raises(ArithmeticError) as caught:
        ss.expectation(ss.compiled(lookup), stats.norm(), n=20_000, rng=1)
    assert caught.value.args == (next(x for x in seen if x < -3),)


def test_long_and_nested_loops_are_not_unrolled_without_end():
    def f(x):
        total = 0.0
        for i in range(400):
            for j in range(400):
                total += math.sqrt(x[0] * x[0] + i + j)
        return total

    assert evaluate(ss.compiled(f), [0.5]).item() == pytest.approx(f([0.5]), rel=1e-12)
