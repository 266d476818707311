"""Ctrl-C ends loops that would otherwise run for days."""

import sys
import threading

import numpy as np
import pytest

import stocsim as ss
from support import interrupted_after

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")


@ss.compiled
def fast(x):
    return x * x


@ss.compiled
def slow(x):
    for _ in range(1_000_000):
        x = 3.9 * x * (1 - x)
    return x


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("f", [fast, slow, np.square, ss.pointwise(abs)])
def test_expectation(f, workers):
    ss.integrate(f, 0, 1, n=2)
    with interrupted_after(0.2):
        ss.integrate(f, 0, 1, n=1e15, workers=workers)
    for thread in threading.enumerate():
        if thread.name.startswith("stocsim"):
            thread.join(30)
            assert not thread.is_alive()


def test_bulk_draw_stops_early_and_frees_the_generator():
    rng, out = ss.default_rng(1), np.zeros(10**8, np.float32)
    with interrupted_after(0.02):
        rng.standard_normal(out=out, dtype=np.float32)
    assert out[-1] == 0
    other = threading.Thread(target=rng.random)
    other.start()
    other.join(30)
    assert not other.is_alive()
