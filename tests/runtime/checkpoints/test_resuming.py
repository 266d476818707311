import errno
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from resumable import PLANE, RESUMABLE, STATIC, bits, product
from stocsim.runtime import _runner
from stocsim.runtime._checkpoints import _contents
from support import ROOT, python_command

RUNS = RESUMABLE | STATIC
RUNS |= {
    "fixed n": partial(ss.expectation, product, PLANE, n=30_000, design="lhs"),
    "proposal": partial(ss.expectation, np.square, stats.norm(), rtol=0.01, proposal=stats.t(5)),
    "systems": partial(RESUMABLE["splitting"], method="adaptive-multilevel", keep_paths=3),
    "learning": partial(RESUMABLE["splitting"], method="two-stage", rtol=None, n=2e5),
    "subset": partial(ss.rare.probability, product, PLANE, 8, "subset", rtol=0.3, keep_samples=5),
    "average": partial(ss.processes.MM1(0.4, 1).average, n=1e5),
    "steady": partial(ss.rare.steady_state_probability, ss.processes.MM1(0.4, 1), 8, rtol=0.1),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def blocks(monkeypatch):
    """Counts the blocks that run, and raises Ctrl-C's exception in place of number ``stop``."""
    original = _runner.Phase.__call__

    def counted(self, *args):
        counted.count += 1
        if counted.count == counted.stop:
            raise KeyboardInterrupt
        return original(self, *args)

    counted.count, counted.stop = 0, None
    monkeypatch.setattr(_runner.Phase, "__call__", counted)
    return counted


@pytest.mark.parametrize("name", RUNS)
def test_interrupted_run_resumes_to_the_same_bits(name, path, blocks):
    expected, total = bits(RUNS[name](rng=1)), blocks.count
    for done in (total // 3 + 1, 2 * total // 3 + 1):
        blocks.count, blocks.stop = 0, done
        path.unlink(missing_ok=True)
        with pytest.raises(KeyboardInterrupt):
            RUNS[name](rng=1, checkpoint=path)
        blocks.count, blocks.stop = 0, None
        assert bits(RUNS[name](rng=1, checkpoint=path)) == expected
        assert blocks.count <= total - done + 8  # a few blocks are run again, as witnesses
    assert bits(RUNS[name](checkpoint=str(path), workers=2)) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killed_at_any_moment(tmp_path):
    """A child saves after every block, so most kills land in the middle of a save."""
    names = ["iid", "splitting", "mcmc"]
    code = f"""
        import os, signal, sys, time, warnings
        sys.path.insert(0, {str(ROOT / "tests")!r})
        import stocsim as ss
        from resumable import RESUMABLE
        warnings.simplefilter("ignore", DeprecationWarning)  # of fork
        for name in {names}:
            path = os.path.join({str(tmp_path)!r}, name)
            for attempt in range(6):
                if (child := os.fork()) == 0:
                    RESUMABLE[name](rng=1, checkpoint=ss.Checkpoint(path, interval=0))
                    os._exit(0)
                while not os.path.exists(path):
                    time.sleep(0.001)
                time.sleep(0.003 * attempt)
                os.kill(child, signal.SIGKILL)
                print(name, os.waitpid(child, 0)[1])
    """
    done = subprocess.run(python_command(code), capture_output=True, text=True, timeout=300)
    assert done.stderr == ""
    for name in names:
        assert f"{name} 9" in done.stdout
        assert bits(RESUMABLE[name](checkpoint=tmp_path / name)) == bits(RESUMABLE[name](rng=1))


def test_interrupt_within_a_merge_saves_nothing_of_it(path, monkeypatch):
    original = _runner._extend

    def broken(tip, size, outcome):
        if tip.blocks == 9:
            tip.summary.merge(outcome.summary)
            raise KeyboardInterrupt
        original(tip, size, outcome)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_runner, "_extend", broken)
        RUNS["iid"](rng=1, checkpoint=path)
    assert bits(RUNS["iid"](rng=1, checkpoint=path)) == bits(RUNS["iid"](rng=1))


@pytest.mark.parametrize("name", ["iid", "control", "sobol", "splitting"])
def test_finished_run_extends_to_a_tighter_tolerance(name, path):
    RUNS[name](rng=1, checkpoint=path, rtol=4 * RUNS[name].keywords["rtol"])
    assert bits(RUNS[name](rng=1, checkpoint=path)) == bits(RUNS[name](rng=1))


@pytest.mark.parametrize("name", ["iid", "splitting", "mcmc"])
@pytest.mark.parametrize("cap", [{"max_n": 8001}, {"max_time": 0.003}])
@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_capped_run_goes_on(name, cap, path):
    RUNS[name](rng=1, checkpoint=path, **cap)
    assert bits(RUNS[name](rng=1, checkpoint=path)) == bits(RUNS[name](rng=1))


@pytest.mark.parametrize("engine", [ss.engines.MRG32k3a, ss.engines.drand48, np.random.PCG64])
def test_engine_ends_where_it_would_have(engine, path, blocks):
    whole, resumed = engine(seed=1), engine(seed=1)
    expected = bits(RUNS["iid"](rng=whole))
    blocks.count, blocks.stop = 0, 8
    with pytest.raises(KeyboardInterrupt):
        RUNS["iid"](rng=engine(seed=1), checkpoint=path)
    assert bits(RUNS["iid"](rng=resumed, checkpoint=path)) == expected
    assert whole.random_raw() == resumed.random_raw()


def test_unseeded_run_resumes_with_its_own_seed(path):
    loose = RUNS["iid"](checkpoint=path, rtol=0.05)
    assert bits(RUNS["iid"](checkpoint=path)) == bits(RUNS["iid"](rng=loose.seed))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (partial(RUNS["iid"], rng=2), r"another seed \(rng=1\)"),
        (partial(ss.expectation, lambda x: x[:, 0], PLANE, rtol=0.01), "model or law"),
        (partial(ss.expectation, product, [stats.uniform(), stats.expon(0, 2)]), "model or law"),
        (partial(RUNS["iid"], rtol=None, n=1000), "another n"),
        (RUNS["splitting"], "method or settings"),
        (RUNS["mcmc"], "method or settings"),
    ],
)
def test_checkpoint_of_another_run_is_refused_untouched(other, cause, path):
    RUNS["iid"](rng=1, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        other(checkpoint=path)
    assert path.read_bytes() == saved


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "truncated"),
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:-40] + bytes([data[-40] ^ 1]) + data[-39:], "damaged"),
        (lambda data: b"my notes\n", "not a checkpoint"),
    ],
)
def test_damaged_file_is_refused_untouched(damage, cause, path):
    RUNS["iid"](rng=1, checkpoint=path)
    path.write_bytes(data := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=cause):
        RUNS["iid"](rng=1, checkpoint=path)
    assert path.read_bytes() == data


def test_full_disk_keeps_the_previous_checkpoint_and_the_result(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    RUNS["iid"](rng=1, checkpoint=path, rtol=0.05)
    saved = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="could not be saved .No space") as caught:
        est = RUNS["iid"](rng=1, checkpoint=ss.Checkpoint(path, 0))
    assert (len(caught), est.converged) == (1, True)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == saved


def test_interval_sets_how_often_it_saves(path, monkeypatch, blocks):
    saves = []
    monkeypatch.setattr(_contents, "write_file", lambda *args: saves.append(time.monotonic()))
    RUNS["iid"](rng=1, checkpoint=ss.Checkpoint(path, interval=0))
    assert len(saves) >= blocks.count
    saves.clear()
    RUNS["iid"](rng=1, checkpoint=ss.Checkpoint(path, interval=np.inf))
    assert len(saves) == 1


def test_bad_checkpoint_is_named(tmp_path):
    with pytest.raises(TypeError, match="checkpoint"):
        RUNS["iid"](checkpoint=True)
    with pytest.raises(OSError, match="directory of checkpoint"):
        RUNS["iid"](checkpoint=tmp_path / "missing" / "run")
    with pytest.raises(ValueError, match="interval"):
        ss.Checkpoint("run", -1)
