"""Process pools and Dask give the bits of one thread."""

import multiprocessing
import os
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import stocsim as ss
from resumable import RESUMABLE, STATIC, bits

distributed = pytest.importorskip("distributed")
# Keeps these tests in one process, so that the cluster starts once.
pytestmark = pytest.mark.xdist_group("remote")

RUNS = RESUMABLE | STATIC


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("name", RUNS)
def test_every_kind_of_run(name, client, pool):
    expected = bits(RUNS[name](rng=1))
    assert bits(RUNS[name](rng=1, workers=pool)) == expected
    assert bits(RUNS[name](rng=1, workers=client)) == expected


def test_compiled_lambda_compiles_once_in_each_worker(client):
    def count_compilations():
        from stocsim.runtime import _jit

        original, _jit.compilations = _jit._loop_source, []
        _jit._loop_source = lambda *args: _jit.compilations.append(1) or original(*args)

    client.run(count_compilations)
    f = ss.compiled(lambda x: x * x)
    for workers in client, client.get_executor():
        remote = ss.integrate(f, 0, 1, n=500, rng=1, workers=workers)
        assert bits(remote) == bits(ss.integrate(np.square, 0, 1, n=500, rng=1))
    counts = client.run(lambda: len(ss.runtime._jit.compilations))
    assert max(counts.values()) == 1


def test_errors_come_back(client, pool):
    for workers in client, pool:
        with pytest.raises(ZeroDivisionError):
            ss.integrate(ss.pointwise(lambda x: x / 0), 0, 1, n=100, workers=workers)
        lock = threading.Lock()
        with pytest.raises(TypeError, match="cannot be pickled"):
            ss.integrate(lambda x, lock=lock: x, 0, 1, n=100, workers=workers)


def test_dask_worker_dies_in_the_middle(client, tmp_path):
    marker = tmp_path / "died"

    def f(x):
        if len(x) > 600 and not marker.exists():
            marker.touch()
            os._exit(1)
        return x * x

    est = ss.integrate(f, 0, 1, n=20_000, rng=1, workers=client)
    assert marker.exists()
    assert bits(est) == bits(ss.integrate(np.square, 0, 1, n=20_000, rng=1))


def test_tasks_in_flight_are_bounded_and_blocks_can_be_kept_small():
    class Counting(Executor):
        _max_workers, submitted = 3, 0

        def submit(self, *args):
            self.submitted += 1
            return threads.submit(*args)

    executor, ahead = Counting(), []
    f = ss.pointwise(abs, block_size=10)
    with ThreadPoolExecutor(3) as threads:
        ss.integrate(
            f, 0, 1, n=3000, workers=executor,
            progress=lambda est: ahead.append(executor.submitted - est.n / 10),
        )  # fmt: skip
    assert executor.submitted >= 300
    assert max(ahead) < 15
