import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stocsim as ss
from stocsim.runtime._stopping import growing_sizes
from stocsim.runtime._streams import streams_from
from support import assert_agrees, assert_mean


def bits(est):
    return est.value, est.stderr, est.n, est.interval()


@pytest.mark.parametrize("goal", [{"n": 3_000_001}, {"rtol": 2e-3}])
def test_workers_do_not_change_the_bits(goal):
    def run(workers):
        return bits(ss.expectation(np.square, stats.norm(), rng=1, workers=workers, **goal))

    with ThreadPoolExecutor(3) as pool:
        assert {run(workers) for workers in (2, 5, -1, pool)} == {run(1)}


def test_slow_model_runs_on_several_threads_which_then_end():
    names = set()

    def f(x):
        names.add(threading.current_thread().name)
        time.sleep(0.002)
        return x

    ss.integrate(ss.pointwise(f), 0, 1, n=100, workers=3)
    assert len(names) >= 3
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("stocsim")]


def test_generator_is_advanced_and_seed_is_not():
    def run(rng):
        return ss.integrate(np.square, 0, 1, n=100, rng=rng).value

    ours, numpys, sequence = ss.default_rng(1), np.random.default_rng(1), np.random.SeedSequence(1)
    assert run(1) == run(sequence) == run(sequence) == run(ours) != run(ours)
    assert run(numpys) != run(numpys)
    assert run(None) != run(None)


def test_block_streams_and_their_children_are_unrelated():
    streams = streams_from(1)
    parents = [streams.open(phase, index) for phase in range(2) for index in range(500)]
    children = [child for rng in parents[:50] for child in rng.spawn(2) + rng.spawn(1)]
    z = np.array([rng.standard_normal(20) for rng in parents + children])
    assert len(np.unique(z)) == z.size
    assert_mean((z[1:] * z[:-1]).ravel(), 0)


@given(st.integers(1, 10**8))
def test_block_sizes_add_up_and_do_not_depend_on_the_total(total):
    sizes = list(growing_sizes(total))
    assert sum(sizes) == total
    assert sizes[:-1] == list(growing_sizes(2 * total))[: len(sizes) - 1]


@pytest.mark.parametrize("goal", [{"rtol": 1e-6}, {"n": 10**6}])
def test_work_cap_returns_what_there_is(goal):
    with pytest.warns(ss.ReliabilityWarning, match="max_n=5_000") as caught:
        est = ss.integrate(np.square, 0, 1, max_n=5000, rng=1, **goal)
    assert (est.n, est.converged, est.warnings) == (5000, False, (str(caught[0].message),))
    assert caught[0].filename == __file__
    assert_agrees(est, 1 / 3)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("max_time", [1e-9, 0.05])
def test_time_cap_returns_what_there_is(workers, max_time):
    with pytest.warns(ss.ReliabilityWarning, match="max_time"):
        est = ss.integrate(np.square, 0, 1, n=1e15, max_time=max_time, workers=workers, rng=1)
    assert not est.converged
    low, high = est.interval(1 - 1e-6)
    assert low < 1 / 3 < high


@pytest.mark.parametrize("workers", [1, 2])
def test_memory_does_not_grow_with_n(workers):
    def peak(n):
        tracemalloc.start()
        ss.integrate(np.square, 0, 1, n=n, rng=1, workers=workers)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1e6) + 500_000 > peak(5e7)


def test_progress(capsys):
    seen = []
    est = ss.integrate(np.square, 0, 1, n=1e5, rng=1, progress=seen.append)
    assert seen[0].n < est.n
    assert seen[-1] is est
    assert bits(ss.integrate(np.square, 0, 1, n=1e5, rng=1, progress=True)) == bits(est)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "bad",
    [
        {"n": 1},
        {"n": 10.5},
        {"n": "10"},
        {"n": 1e30},
        {"n": 10, "rtol": 0.1},
        {"rtol": -1},
        {"rtol": 0},
        {"atol": np.nan},
        {"confidence": 95},
        {"workers": 0},
        {"workers": -2},
        {"workers": 10**6},
        {"workers": "all"},
        {"max_n": 0},
        {"max_time": -1},
        {"rng": 0.5},
        {"progress": "yes"},
        {"design": "best"},
    ],
)
def test_bad_control_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=rf"\b{next(iter(bad))}\b"):
        ss.integrate(np.square, 0, 1, **bad)
