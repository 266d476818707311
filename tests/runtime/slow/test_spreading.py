"""The calls of a `pointwise` model use all the workers, and none is wasted."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from precious import COUNTED, PLANE, Logged
from resumable import bits
from stocsim._plain import tagged
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._models import Model
from stocsim.runtime._options import RunOptions
from stocsim.runtime._roles import Role
from stocsim.runtime._slow import _flight

pytestmark = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


@tagged("values in a test")
@dataclass
class Values:
    values: list

    def merge(self, later):
        self.values += later.values


@dataclass(frozen=True)
class Steps:
    """Each item is a number, called in batches of ``batch``."""

    model: Model
    batch: int

    def __call__(self, block):
        f, values = self.model.bind(self.batch, block.watch), []
        for start in range(block.start, block.start + block.size, self.batch):
            block.watch.spend(self.batch)
            values += f(np.arange(start, start + self.batch)).tolist()
        return Values(values)


def fold(function, sizes, batch, workers, cap=2**53, may_fail=False, checkpoint=None, **options):
    task = Steps(Model(ss.pointwise(function), Role("f", ((),), (), may_fail=may_fail)), batch)

    def driver(run):
        total = run.fold(task, sizes, **options)
        return total and total.values, run.work, run.limit

    resumption = Resumption(kind="test", describe=dict, salvage=lambda phases: None)
    return execute(
        driver, RunOptions(1, workers, None, None, False, checkpoint), resumption, cap=cap
    )


@pytest.mark.parametrize("name", COUNTED)
def test_n_is_the_number_of_calls_on_any_threads(name, tmp_path):
    results = set()
    with ThreadPoolExecutor(3) as pool:
        for i, workers in enumerate([1, 8, pool]):
            f = Logged(tmp_path / str(i))
            est = COUNTED[name](ss.pointwise(f), rng=1, workers=workers)
            assert len(f.calls) == est.n <= 2200
            results.add(repr(bits(est)))
    assert len(results) == 1


@pytest.mark.parametrize(("sizes", "batch"), [([16], 8), ([2] * 8, 1)])
def test_all_workers_are_busy_at_once_and_no_more(sizes, batch):
    """With the points of one batch, or with blocks that are sure to count."""
    together, running, most = threading.Barrier(8, timeout=20), [], []

    def f(x):
        running.append(x)
        most.append(len(running))
        together.wait()
        time.sleep(0.002)
        running.remove(x)
        return x

    assert fold(f, sizes, batch, 8) == (list(range(16)), 16, None)
    assert max(most) == 8


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize(("ahead", "items"), [(None, 12), (lambda total: 21, 20)])
def test_blocks_start_early_only_as_far_as_promised(workers, ahead, items):
    calls = []
    found = fold(
        lambda x: calls.append(x) or x, [4] * 99, 2, workers,
        until=lambda total: len(total.values) > 10, ahead=ahead,
    )  # fmt: skip
    assert found == (sorted(calls), items, None)


@pytest.mark.parametrize("workers", [1, 8])
def test_a_cap_is_not_passed_and_only_real_calls_count(workers):
    calls = []
    found = fold(lambda x: calls.append(x) or x, [6] * 999, 3, workers, cap=200)
    assert found == (list(range(198)), 198, "max_n")
    assert len(calls) == 198


@pytest.mark.parametrize("workers", [1, 4])
def test_calls_before_a_deadline_all_count(workers, tmp_path):
    f = Logged(tmp_path / "log", 0.002)
    est = ss.expectation(ss.pointwise(f), PLANE, n=1e6, max_time=0.1, workers=workers)
    assert est.n == len(f.calls)


@pytest.mark.parametrize("bad", [lambda: 1 / 0, lambda: math.nan])
@pytest.mark.parametrize("workers", [1, 4])
def test_the_first_bad_point_ends_the_batch(workers, bad):
    calls = []

    def f(x):
        calls.append(x)
        time.sleep(0.002)
        return bad() if x >= 5 else x

    with pytest.raises((ZeroDivisionError, ValueError), match=r"by zero|f\(5.0\) returned nan"):
        fold(f, [500], 500, workers)
    assert len(calls) < 10


def test_failed_calls_are_spread_too():
    values, *_ = fold(lambda x: 1 / (x % 3), [6], 6, 4, may_fail=True)
    np.testing.assert_array_equal(values, [math.nan, 1, 0.5] * 2)


@pytest.mark.parametrize("is_saved", [False, True])
def test_quick_calls_are_handed_over_with_their_block(is_saved, monkeypatch, tmp_path):
    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            sent.append(None)
            return super().submit(*args)

    monkeypatch.setattr(_flight, "_PATIENCE", 1e-3)
    calls, sent, path = [], [], tmp_path / "run.ckpt" if is_saved else None
    with Counting(2) as pool:
        for _ in range(1 + is_saved):
            calls.clear()
            found = fold(lambda x: calls.append(x) or x, [500] * 3, 1, pool, checkpoint=path)
            assert found == (list(range(1500)), 1500, None)
            assert len(calls) == len(set(calls))
    assert len(sent) < 750


def test_function_that_draws_from_the_blocks_generator_stays_with_its_block(tmp_path):
    def run(**options):
        propose = ss.pointwise(lambda x, rng: x + rng.normal())
        kernel = ss.mcmc.MetropolisHastings(ss.pointwise(lambda x: -x @ x / 2), propose)
        return bits(ss.mcmc.sample(kernel, [0.0], draws=50, warmup=20, rng=1, **options))

    with ThreadPoolExecutor(2) as pool:
        assert run() == run(workers=4) == run(workers=pool)
    assert run() == run(checkpoint=tmp_path / "run") == run(checkpoint=tmp_path / "run")


def test_model_may_run_a_simulation_of_its_own():
    def f(x):
        return ss.expectation(ss.pointwise(lambda y: x + y), stats.norm(), n=4, rng=1).value

    assert (
        len({ss.integrate(ss.pointwise(f), 0, 1, n=8, rng=1, workers=w).value for w in (1, 3)}) == 1
    )
