"""A long-run average whose copies all stay in one mode."""

import numpy as np
import pytest

import stocsim as ss
from stocsim.processes import Diffusion, MarkovChain, Recurrence
from support import assert_agrees

LEAK = 1e-7


def well(x):
    return -4 * x * (x * x - 1)


def with_inertia(p):
    return np.c_[p[:, 1], well(p[:, 0]) - p[:, 1]]


@pytest.mark.parametrize(
    "process",
    [
        Diffusion(well, (2 / 14) ** 0.5, -1, 0.01),
        Diffusion(well, (2 / 50) ** 0.5, -1, 0.01),
        Diffusion(with_inertia, [0, (2 / 15) ** 0.5], [-1, 0], 0.02),
        Recurrence(lambda x, w: x + 0.01 * well(x) + 0.04 * w, -1.0),
    ],
)
def test_a_missed_well_is_named(process):
    with pytest.warns(ss.ReliabilityWarning, match=r"another mode, near \(?(0\.9|1)"):
        process.average(atol=0.02, rng=1)


def test_a_chain_is_checked_by_its_matrix():
    chain = MarkovChain([[0.5, 0.5, 0], [0.5, 0.5 - LEAK, LEAK], [0, LEAK, 1 - LEAK]], 0)
    with pytest.warns(ss.ReliabilityWarning, match="the long-run average is 1:"):
        chain.average(n=1e5, rng=1)


@pytest.mark.parametrize(
    ("process", "f", "exact"),
    [
        (Diffusion(lambda x: -8 * np.sin(x), 1, 0, 0.01), np.sin, 0),  # wells that are all alike
        (Diffusion(lambda x: -4 * x / (1 + x * x), 2**0.5, 0, 0.05), np.tanh, 0),  # a slow return
        (Recurrence(lambda x, w: 0.05 + x * (0.85 + 0.1 * w * w), 1.0), None, 1),
    ],
)
def test_no_alarm_without_a_mode_that_matters(process, f, exact):
    assert_agrees(process.average(f, n=4e5, rng=1), exact)


def test_the_model_may_fail_where_only_the_search_goes():
    def step(x, w):
        if x.max() > 7:
            raise RuntimeError("out of range")
        return 0.8 * x + 0.6 * w

    assert_agrees(Recurrence(step, 0.0).average(np.square, n=5e4, rng=1), 1)
