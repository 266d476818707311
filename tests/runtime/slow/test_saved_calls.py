"""A checkpoint loses no finished call of a `pointwise` model, and counts each once."""

import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from precious import COUNTED, PLANE, Logged
from resumable import bits
from stocsim.runtime import _ledger
from support import ROOT, interrupted_after, python_command

pytestmark = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def f(tmp_path):
    return Logged(tmp_path / "log")


def assert_goes_on(name, f, path, lost=0, checks=0, **options):
    """Beside the checks of the model, the calls in all are those of an unbroken run."""
    whole = Logged(f.log.with_name("whole"))
    expected = COUNTED[name](ss.pointwise(whole), rng=1)
    est = COUNTED[name](ss.pointwise(Logged(f.log)), rng=1, checkpoint=path, **options)
    assert (est.value, est.stderr, est.n) == (expected.value, expected.stderr, expected.n)
    assert 1 <= est.details["checks"] <= 2
    assert set(f.calls) == set(whole.calls)
    assert 0 <= len(f.calls) - est.n - est.details["checks"] - checks <= lost


@pytest.mark.parametrize("name", COUNTED)
@pytest.mark.parametrize(("workers", "error"), [(1, KeyboardInterrupt), (4, ArithmeticError)])
def test_exception_in_the_middle_of_a_batch(name, workers, error, f, path):
    f.last, f.error = 141, error
    with pytest.raises(error):
        COUNTED[name](ss.pointwise(f), rng=1, checkpoint=path, workers=workers)
    assert_goes_on(name, f, path, workers=5 - workers)


def test_deadline(f, path):
    f.seconds = 0.004
    assert not COUNTED["lhs"](
        ss.pointwise(f), rng=1, checkpoint=path, workers=3, max_time=0.1
    ).converged
    assert_goes_on("lhs", f, path)


def test_ctrl_c(f, path):
    f.seconds = 0.02
    with interrupted_after(0.7):
        COUNTED["lhs"](ss.pointwise(f), rng=1, checkpoint=path, workers=3)
    assert_goes_on("lhs", f, path, lost=3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_kill_with_a_torn_record(f, path):
    code = f"""
        import os, pathlib, sys
        sys.path.insert(0, {str(ROOT / "tests")!r})
        from precious import COUNTED, Logged, ss
        class Killed(Exception):
            def __init__(self):
                os.kill(os.getpid(), 9)
        f = Logged(pathlib.Path({str(f.log)!r}), last=141, error=Killed)
        COUNTED["static"](ss.pointwise(f), rng=1, checkpoint={str(path)!r})
    """
    assert subprocess.run(python_command(code), timeout=300).returncode == -9
    path.write_bytes(path.read_bytes() + b"\x01\x02\x03\x04\x40\x00\x00\x00 torn")
    assert_goes_on("static", f, path)


def test_kill_several_phases_after_the_last_save(f, path):
    def solver(x):
        if len(seen) == 1500:
            shutil.copy(path, path.with_name("killed"))
        seen.append(x.tobytes())
        return x.sum()

    seen = []
    whole = COUNTED["static"](ss.pointwise(solver), rng=1, checkpoint=path)
    est = COUNTED["static"](ss.pointwise(f), checkpoint=path.with_name("killed"))
    assert (est.value, est.n) == (whole.value, whole.n)
    assert f.calls[est.details["checks"] :] == seen[1500:]


def test_new_file_costs_no_call_and_a_finished_one_only_its_checks(f, path):
    est = COUNTED["sobol"](ss.pointwise(f), rng=1, checkpoint=path)
    assert (len(f.calls), "checks" in est.details) == (est.n, False)
    saved = path.read_bytes()
    assert_goes_on("sobol", f, path)
    assert path.read_bytes() == saved


@pytest.mark.parametrize(
    ("run", "caps"),
    [
        (lambda f, **k: COUNTED["tolerance"](f, atol=1e-3, **k), (101, 333, 500)),
        (lambda f, **k: COUNTED["tolerance"](f, atol=1e-3, design="sobol", **k), (100, 700)),
        (lambda f, **k: COUNTED["static"](f, n=None, rtol=0.01, **k), (300, 900, 2500)),
        (lambda f, **k: COUNTED["static"](f, n=None, method="subset", **k), (700, 1500, 3000)),
    ],
)
def test_higher_cap_goes_on_and_counts_all_that_was_paid(run, caps, f, path):
    checks = 0
    for cap in caps:
        est = run(ss.pointwise(f), max_n=cap, rng=1, checkpoint=path, workers=2)
        checks += est.details.get("checks", 0)
        assert len(f.calls) - checks == est.n <= cap
    assert len(f.calls) - len(set(f.calls)) == checks


def test_block_cut_by_a_cap_is_drawn_again_only_if_its_points_come_again(f, path):
    def run(law, **options):
        return ss.expectation(ss.pointwise(f), law, atol=0.15, rng=1, **options)

    for law, same_bits in (stats.norm(), True), (PLANE, False):
        path.unlink(missing_ok=True)
        run(law, checkpoint=path, max_n=101)
        est = run(law, checkpoint=path)
        assert (est.value == run(law).value) == same_bits == ("resumed" not in est.details)


def test_point_that_comes_twice_is_called_twice(f, path):
    def run(f):
        return ss.expectation(ss.pointwise(f), stats.bernoulli(0.5), n=200, rng=1, checkpoint=path)

    f.last = 77
    with pytest.raises(ArithmeticError):
        run(f)
    est = run(Logged(f.log))
    assert len(f.calls) - est.details["checks"] == est.n == 200
    assert len(Counter(f.calls)) == 2


@pytest.mark.parametrize("other", [lambda f: ss.pointwise(f), lambda f: lambda x: 2 * x.sum(1)])
def test_another_model_is_refused_even_within_the_first_block(other, f, path):
    f.last = 1
    with pytest.raises(ArithmeticError):
        COUNTED["lhs"](ss.pointwise(f), rng=1, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="model or law gave other results"):
        COUNTED["lhs"](other(Logged(f.log, scale=2.0)), rng=1, checkpoint=path)
    assert path.read_bytes() == saved


def test_form_of_the_model_may_change(f, path):
    def run(f, **options):
        return bits(COUNTED["tolerance"](f, rng=1, **options))

    run(ss.pointwise(f), checkpoint=path, max_n=100)
    run(lambda x: x.sum(1), checkpoint=path, max_n=300)
    est = COUNTED["tolerance"](ss.pointwise(f), checkpoint=path)
    del est.details["checks"]
    assert bits(est) == run(lambda x: x.sum(1))


def test_chains_go_on_from_their_last_call(f, path):
    def run(f, **options):
        kernel = ss.mcmc.RandomWalk(ss.pointwise(lambda x: -(f(x) ** 2)))
        return bits(ss.mcmc.sample(kernel, [0.0], draws=60, warmup=60, rng=1, **options))

    whole, f.last, f.error = Logged(f.log.with_name("whole")), 333, KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        run(f, checkpoint=path, workers=4)
    assert run(Logged(f.log), checkpoint=path) == run(whole)
    assert len(f.calls) <= len(whole.calls) + 2


def test_vectors_are_kept_and_the_file_stays_small(path, monkeypatch):
    def run(n, **options):
        f = ss.pointwise(lambda x: (x, x * x))
        return ss.expectation(f, stats.norm(), n=n, rng=1, **options).value

    monkeypatch.setattr(_ledger, "_MOST_CALLS", 100)
    run(1000, checkpoint=path)
    assert path.stat().st_size < 1000 * 70
    np.testing.assert_array_equal(run(1200, checkpoint=path), run(1200))


def test_checkpoint_format_3(f, path):
    """The run raised at its 142nd call."""
    shutil.copy(ROOT / "tests/fixtures/checkpoint-calls-3.ckpt", path)
    est = COUNTED["lhs"](ss.pointwise(f), checkpoint=path)
    assert est.value == COUNTED["lhs"](lambda x: x.sum(1), rng=1).value
    assert len(f.calls) == est.n - 141 + 2
