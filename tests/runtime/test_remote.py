"""Process pools and Dask give the bits of one thread."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import resumable
import stocsim as ss
from precious import COUNTED, Logged
from resumable import RESUMABLE, STATIC, bits
from stocsim._core.watch import Watch
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._models import Model
from stocsim.runtime._options import RunOptions
from stocsim.runtime._remote._request import Request
from stocsim.runtime._roles import Role
from support import assert_agrees, interrupted_after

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


@pytest.fixture(params=["pool", "client"])
def workers(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("name", RUNS)
def test_every_kind_of_run(name, client, pool):
    expected = bits(RUNS[name](rng=1))
    assert bits(RUNS[name](rng=1, workers=pool)) == expected
    assert bits(RUNS[name](rng=1, workers=client)) == expected


def test_compiled_lambda_compiles_once_in_each_worker(client):
    def count_compilations():
        from stocsim.runtime._compiled import _jit

        original, _jit.compilations = _jit._loop_source, []
        _jit._loop_source = lambda *args: _jit.compilations.append(1) or original(*args)

    client.run(count_compilations)
    f = ss.compiled(lambda x: x * x)
    for workers in client, client.get_executor():
        remote = ss.integrate(f, 0, 1, n=500, rng=1, workers=workers)
        assert bits(remote) == bits(ss.integrate(np.square, 0, 1, n=500, rng=1))
    counts = client.run(lambda: len(ss.runtime._compiled._jit.compilations))
    assert max(counts.values()) == 1


def test_errors_come_back(client, pool):
    for workers in client, pool:
        with pytest.raises(ZeroDivisionError):
            ss.integrate(ss.pointwise(lambda x: x / 0), 0, 1, n=100, workers=workers)
        lock = threading.Lock()
        with pytest.raises(TypeError, match="cannot be pickled"):
            ss.integrate(lambda x, lock=lock: x, 0, 1, n=100, workers=workers)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy's new laws")
def test_new_style_laws_keep_their_parameters_wherever_they_hide(workers):
    normal = stats.Normal(mu=10.0, sigma=2.0)
    assert_agrees(ss.integrate(normal.pdf, 8, 12, n=999, rng=1, workers=workers), 0.682689492)
    hidden = {
        "laws": [
            stats.truncate(normal, 9, 11),
            2 * normal - 9,
            stats.Mixture([normal, stats.Normal(mu=9.0)]),
            stats.make_distribution(stats.gamma)(a=9.0),
        ]
    }

    def f(x):
        return tuple(law.pdf(x) for law in hidden["laws"])

    remote = ss.integrate(f, 8, 12, n=999, rng=1, workers=workers)
    assert bits(remote) == bits(ss.integrate(f, 8, 12, n=999, rng=1))


def forgetful():
    class Forgetful:
        rate = 1.0

        def __getstate__(self):
            return {}

        def __call__(self, x):
            return self.rate * x

        def sample(self, size, *, rng):
            return self.rate * rng.random(size)

    made = Forgetful()
    made.rate = 5.0
    return made


CHANGED = {
    "batch": lambda **k: ss.integrate(forgetful(), 0, 1, n=999, **k),
    "pointwise": lambda **k: ss.integrate(ss.pointwise(forgetful()), 0, 1, n=999, **k),
    "by name": lambda **k: ss.expectation(forgetful(), {"x": stats.uniform()}, n=999, **k),
    "law": lambda **k: ss.expectation(np.sqrt, forgetful(), n=999, **k),
    "drift": lambda **k: ss.processes.Diffusion(forgetful(), 1, 0, 0.01).simulate(1, **k),
}


@pytest.mark.parametrize("name", CHANGED)
def test_what_pickling_changes_is_noticed(name, workers):
    with pytest.warns(ss.ReliabilityWarning, match="in a worker"):
        CHANGED[name](rng=1, workers=workers)


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_every_call_of_a_pointwise_model_counts_and_is_saved(workers, tmp_path):
    run, path = COUNTED["lhs"], tmp_path / "run.ckpt"
    whole, f = Logged(tmp_path / "whole"), Logged(tmp_path / "log", last=141)
    est = run(ss.pointwise(whole), rng=1, workers=workers)
    assert (len(whole.calls), bits(est)) == (est.n, bits(run(lambda x: x.sum(1), rng=1)))
    with pytest.raises(ArithmeticError):
        run(ss.pointwise(f), rng=1, workers=workers, checkpoint=path)
    resumed = run(ss.pointwise(Logged(f.log)), workers=workers, checkpoint=path)
    assert (resumed.value, resumed.n + resumed.details["checks"]) == (est.value, len(f.calls))


def test_pointwise_model_is_called_at_home_only_if_its_data_differ(pool, monkeypatch):
    def f(x):
        calls.append(x)
        return x + resumable.is_empty(np.array(x))

    def run():
        return ss.integrate(ss.pointwise(f), 0, 1, n=20, rng=1, workers=pool)

    calls = []
    assert "checks" not in run().details
    assert not calls
    monkeypatch.setattr(resumable, "is_empty", lambda x: x < 2)
    with pytest.warns(ss.ReliabilityWarning, match="in a worker"):
        assert run().details["checks"] == len(calls) == 2


def test_failed_calls_come_home(workers):
    def driver(run):
        return run.once(task, 1)

    def f(x):
        return 1 / x

    task = FailingTask(Model(ss.pointwise(f), Role("f", ((),), (), may_fail=True)))
    options = RunOptions(1, workers, None, None, False, None)
    values, error = execute(driver, options, Resumption(kind="", describe=dict, salvage=len), cap=9)
    np.testing.assert_array_equal(values, [0.5, np.nan, 1])
    assert isinstance(error, ZeroDivisionError)


class FailingTask:
    def __init__(self, model):
        self.model = model

    def __call__(self, block):
        f = self.model.bind(3, block.watch)
        return f([2.0, 0.0, 1.0]), f.error_at(1)


def test_change_to_a_module_is_noticed(pool, monkeypatch):
    monkeypatch.setattr(resumable, "is_empty", lambda x: x < 0.5)
    with pytest.warns(ss.ReliabilityWarning, match=r"is 0\.\d+ in a worker but 1\.\d+ here"):
        est = ss.integrate(lambda x: x + resumable.is_empty(x), 0, 1, n=999, rng=1, workers=pool)
    assert any("in a worker" in message for message in est.warnings)


def test_models_that_cannot_be_repeated_at_home_pass_quietly(pool):
    home = os.getpid()
    for f in (
        lambda x: x + np.random.default_rng().normal(0, 0.1, len(x)),
        lambda x: x + 0 // (os.getpid() - home),
    ):
        assert_agrees(ss.integrate(f, 0, 1, n=999, rng=1, workers=pool), 0.5)


def test_awkward_exceptions_keep_their_class_and_message(workers):
    class Diverged(ArithmeticError):
        def __init__(self, step, *, solver=None):
            super().__init__(f"at step {step}")
            self.step, self.solver = step, solver

    def raising(make):
        def model(x):
            raise make()

        return ss.integrate(model, 0, 1, n=99, workers=workers)

    for make in (lambda: Diverged(3), lambda: Diverged(3, solver=threading.Lock())):
        with pytest.raises(Diverged, match=r"^at step 3$") as caught:
            raising(make)
        assert caught.value.step == 3
        assert "in model" in str(caught.value.__cause__)
    with pytest.raises(KeyError, match="Locked"):
        raising(lambda: type("Locked", (KeyError,), {"lock": threading.Lock()})("mine"))
    for kind in SystemExit, StopIteration, TimeoutError:
        with pytest.raises(kind, match="mine"):
            raising(lambda kind=kind: kind("mine"))


SCRIPT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import stocsim as ss

class Mine(Exception):
    pass

def f(x):
    raise Mine("mine")

def g(x):
    import __main__
    raise __main__.Mine("mine")

if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for model in f, g:
            try:
                ss.integrate(model, 0, 1, n=99, workers=pool)
            except Mine as error:
                print(error)
"""


def test_exception_of_a_script(tmp_path):
    (path := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["mine", "mine"]


def test_errstate_and_warnings_are_the_callers(workers):
    def run(f):
        return ss.integrate(f, 0, 1, n=999, rng=1, workers=workers)

    def overflows(x):
        return np.minimum(np.exp(1000 + x), x)

    def careful(x):
        try:
            warnings.warn("mine", stacklevel=1)
        except UserWarning:
            return x + 1
        return x

    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        run(overflows)
    events = []
    with np.errstate(over="call", call=lambda kind, flag: events.append(kind)):
        assert_agrees(run(overflows), 0.5)
    assert set(events) == {"overflow"}
    with pytest.raises(RuntimeWarning, match="overflow"):
        run(overflows)
    assert_agrees(run(careful), 1.5)
    with warnings.catch_warnings(record=True) as shown:
        warnings.filterwarnings("default", "mine")
        assert_agrees(run(careful), 0.5)
    assert [(str(w.message), w.filename) for w in shown] == [("mine", __file__)]


def test_deadline_does_not_wait_for_a_call_in_another_process(workers, tmp_path):
    released = tmp_path / "released"

    def f(x):
        while len(x) > 600 and not released.exists():
            time.sleep(0.01)
        return x

    try:
        with pytest.warns(ss.ReliabilityWarning, match="max_time"):
            est = ss.integrate(f, 0, 1, n=1e9, max_time=0.3, rng=1, workers=workers)
    finally:
        released.touch()
    assert not est.converged
    assert_agrees(est, 0.5)


def test_first_block_outlasts_the_deadline_as_on_a_thread(workers):
    def run(**options):
        with pytest.warns(ss.ReliabilityWarning, match="max_time"):
            return bits(ss.integrate(np.sqrt, 0, 1, n=1e6, max_time=1e-9, rng=1, **options))

    assert run(workers=workers) == run()


def test_time_in_a_queue_counts_whatever_the_clocks_say():
    def allowance(clock_ahead, waited):
        request = Request("clocks", b"", (), Watch(seconds=100), None, [], None)
        request._sent -= clock_ahead + waited
        return request._watch().seconds_left

    assert allowance(-5000, 0) == pytest.approx(100, abs=5)
    assert allowance(-5000, 60) == pytest.approx(40, abs=5)


def test_no_worker_by_the_deadline(client, pool, tmp_path):
    code = "import os, time\nwhile not os.path.exists(path): time.sleep(0.01)"

    nowhere = client.get_executor(resources={"absent": 1})
    with ThreadPoolExecutor(1) as threads:
        for busy in threads, pool:
            busy.submit(exec, code, {"path": str(tmp_path / "released")})
        try:
            for workers in nowhere, threads, pool:
                with pytest.raises(TimeoutError, match=r"max_time=0\.1 passed"):
                    ss.integrate(np.sqrt, 0, 1, max_time=0.1, workers=workers)
                with pytest.warns(ss.ReliabilityWarning, match="max_time"):
                    paths = resumable.QUEUE.simulate_until(
                        resumable.is_empty, 9, max_time=0.1, workers=workers
                    )
                assert len(paths.steps) == 0
        finally:
            (tmp_path / "released").touch()


def test_ctrl_c_frees_the_workers(workers):
    slow = ss.pointwise(lambda x: time.sleep(0.05) or x)
    with interrupted_after(0.5):
        ss.integrate(slow, 0, 1, n=1e9, control=(np.sqrt, 2 / 3), workers=workers)
    assert_agrees(ss.integrate(np.square, 0, 1, n=999, rng=1, max_time=30, workers=workers), 1 / 3)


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
