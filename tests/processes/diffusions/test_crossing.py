"""Brownian steps are exact, so with check_step=False any error is that of the crossing test."""

import numpy as np
import pytest
from scipy import special

from stocsim.processes import Diffusion
from stocsim.rare import hitting_probability
from support import assert_agrees


def crude(process, target, **options):
    return hitting_probability(process, target, method="crude", rng=1, **options)


@pytest.mark.parametrize(
    "shape",
    [
        np.positive,
        lambda d: 1e-9 * d,
        lambda d: d**3,
        np.cbrt,
        lambda d: np.expm1(8 * d),
        lambda d: np.where(d >= 0, 0, d - 50),
        lambda d: np.floor(d),
        lambda d: d >= 0,
    ],
)
def test_any_function_with_the_right_sign(shape):
    """The grid alone would give two thirds of it."""
    motion = Diffusion(0, [[0.6, 0, 0], [0, 0.48, 0.64]], [0, 0], 0.125)
    est = crude(motion, lambda x: shape(x.sum(axis=1) - 1.5), horizon=1, n=4e5, check_step=False)
    assert_agrees(est, 2 * special.ndtr(-1.5))


def test_region_thinner_than_a_step():
    motion = Diffusion(0, 1, 0, 0.05)
    est = crude(motion, lambda x: 0.01 - np.abs(x - 1.51), horizon=1, n=4e5, check_step=False)
    assert_agrees(est, 2 * special.ndtr(-1.5))


def test_curved_regions():
    def radius(x):
        return np.hypot(*x.T)

    motion = Diffusion(0, 1, [1.3, 0], 0.02)
    est = crude(motion, lambda x: radius(x) ** 2 - 9, floor=lambda x: 1 - radius(x), rtol=0.03)
    assert_agrees(est, np.log(1.3) / np.log(3))


def test_score_that_jumps_at_the_floor():
    process = Diffusion(np.negative, 0.2, 0.02, 0.01)
    est = crude(process, 0.2, floor=-10, score=lambda x: np.where(x <= 0, -10, x))
    assert_agrees(est, process.exact_hitting_probability(0.2, 0))


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_score_that_levels_off_below_the_target():
    def score(p):
        return np.minimum(p[:, 0], np.clip(p[:, 1] - 49, 0.999, 1))

    process = Diffusion(np.negative, 0.4, [0.9, 0], 0.01)
    assert crude(process, 1, horizon=0.2, score=score, n=1e5).value == 0


def test_calls_of_the_score_do_not_grow_with_the_dimension():
    points = []

    def score(x):
        points.append(len(x))
        return x.sum(axis=1) / 8

    est = crude(Diffusion(0, 1, np.zeros(64), 0.05), 2, horizon=1, score=score, n=5e4)
    assert_agrees(est, 2 * special.ndtr(-2))
    assert sum(points) < 5 * est.n
