import ctypes
import importlib.util
import math
import os
import pickle
import re
import shutil
import subprocess
import sys
import threading
import tomllib
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from stocsim import _capi
from support import assert_agrees, assert_count, interrupted_after

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "embedding"
WORDS, INTEGERS, RANDOM, NORMAL, EXPONENTIAL, GAMMA = range(6)


@pytest.fixture(scope="module")
def walks(tmp_path_factory):
    """The example, built as its setup.py says."""
    pytest.importorskip("Cython")
    pytest.importorskip("setuptools")
    folder = tmp_path_factory.mktemp("embedding")
    shutil.copy(EXAMPLE / "setup.py", folder)
    parts = [EXAMPLE / "walks.pyx", Path(__file__).with_name("probe.pxi")]
    texts = ["# cython: auto_pickle=False, binding=False", *(part.read_text() for part in parts)]
    (folder / "walks.pyx").write_text("\n\n".join(texts))  # the directives shorten the build
    done = subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"],
        cwd=folder,
        env=os.environ | {"CFLAGS": "-O0 -g0", "PYTHONPATH": str(Path(ss.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    (binary,) = (path for path in folder.glob("walks.*") if path.suffix in (".so", ".pyd"))
    assert b"stocsim._core" not in binary.read_bytes()
    spec = importlib.util.spec_from_file_location("walks", binary)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def draw(walks, rng, kind, n, **parameters):
    out = np.empty(n, {WORDS: np.uint64, INTEGERS: np.int64}.get(kind, float))
    walks.fill(rng, kind, out.ctypes.data, n, **parameters)
    return out


def is_unlocked(rng):
    def attempt():
        if taken := rng.bit_generator.lock.acquire(blocking=False):
            rng.bit_generator.lock.release()
        return taken

    with ThreadPoolExecutor(1) as pool:  # the lock may be reentrant
        return pool.submit(attempt).result()


@pytest.mark.parametrize(
    "engine", [ss.engines.Xoshiro256x16, ss.engines.minstd, ss.engines.MT19937, np.random.PCG64]
)
def test_draws_are_those_of_the_generator(walks, engine):
    ours, twin = ss.Generator(engine(1)), ss.Generator(engine(1))
    for n in 0, 1, 3001:
        for kind, parameters, expected in [
            (WORDS, {}, twin.integers(2**64, size=n, dtype=np.uint64)),
            (INTEGERS, {"low": -3, "high": 9}, twin.integers(-3, 9, n)),
            (INTEGERS, {"low": -(2**63), "high": 2**62}, twin.integers(-(2**63), 2**62, n)),
            (RANDOM, {}, twin.random(n)),
            (NORMAL, {}, twin.standard_normal(n)),
            (EXPONENTIAL, {}, twin.standard_exponential(n)),
            *[(GAMMA, {"shape": a}, twin.standard_gamma(a, n)) for a in (0, 0.3, 2.5, np.inf)],
        ]:
            np.testing.assert_array_equal(draw(walks, ours, kind, n, **parameters), expected)
    assert ours.random() == twin.random()


def test_long_draw_from_a_numpy_generator(walks):
    n = 2**21 + 700
    expected = ss.default_rng(np.random.SFC64(1)).standard_gamma(2.5, n)
    got = draw(walks, np.random.Generator(np.random.SFC64(1)), GAMMA, n, shape=2.5)
    np.testing.assert_array_equal(got, expected)


def test_draws_go_on_while_another_thread_holds_the_gil(walks):
    with ThreadPoolExecutor(1) as pool:
        drawing = pool.submit(walks.draw_on_cue, ss.Generator(ss.engines.minstd(1)))
        assert walks.cue_and_keep_the_gil()
        drawing.result()


def test_threads_that_share_a_generator_take_unbroken_runs(walks):
    rng = ss.default_rng(1)
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: draw(walks, rng, RANDOM, 50_000).tobytes(), range(8)))
    assert sorted(runs) == sorted(run.tobytes() for run in ss.default_rng(1).random((8, 50_000)))


def test_example_walk_follows_the_arcsine_law(walks):
    """Sparre Andersen: k of n positions are positive with chance C(2k, k) C(2n-2k, n-k) / 4^n."""
    rng = ss.default_rng(1)
    counts = np.bincount([walks.time_above_zero(rng, 5) for _ in range(5000)])
    for k in range(6):
        assert_count(counts[k], 5000, math.comb(2 * k, k) * math.comb(10 - 2 * k, 5 - k) / 4**5)


def test_example_model(walks):
    model, law = ss.compiled(walks.stays_below(0.0)), [stats.norm()] * 10
    est = ss.expectation(model, law, n=50_000, rng=1, workers=2)
    assert_agrees(est, math.comb(20, 10) / 4**10)
    higher = ss.expectation(ss.compiled(walks.stays_below(1.5)), law, n=5000, rng=1)
    plain = ss.expectation(lambda x: x.cumsum(axis=1).max(axis=1) < 1.5, law, n=5000, rng=1)
    assert higher.value == plain.value


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_model_runs_without_the_gil_and_can_stop_the_run(walks):
    est = ss.integrate(ss.compiled(walks.reporter(), outputs=2), 0, 1, n=10**5, rng=1)
    assert est.value[1] < 0.01  # a probe of the output's shape may hold it
    with pytest.raises(RuntimeError, match="status 7"):
        ss.integrate(ss.compiled(walks.reporter(7), outputs=2), 0, 1, n=100)


def test_model_keeps_its_owner_alive_and_stays_in_its_process(walks):
    owner = threading.Event()
    watched, model = weakref.ref(owner), ss.compiled(ss.compiled(walks.reporter(0, owner)))
    del owner
    assert watched() is not None
    with pytest.raises(TypeError, match="use threads"):
        pickle.dumps(model)
    del model
    assert watched() is None


@pytest.mark.parametrize(
    ("kind", "n", "parameters", "message"),
    [
        (RANDOM, -1, {}, "n must"),
        (NORMAL, 1, {}, "out must"),
        (INTEGERS, 0, {"low": 3, "high": 3}, "low must"),
        (GAMMA, 0, {"shape": -1}, "shape must"),
        (GAMMA, 0, {"shape": np.nan}, "shape must"),
    ],
)
def test_bad_arguments_raise_and_leave_the_generator_as_it_was(walks, kind, n, parameters, message):
    rng = ss.default_rng(1)
    with pytest.raises(ValueError, match=message):
        walks.fill(rng, kind, 0, n, **parameters)
    assert is_unlocked(rng)
    assert rng.random() == ss.default_rng(1).random()


def test_seed_is_not_a_generator(walks):
    with pytest.raises(TypeError, match="default_rng"):
        walks.time_above_zero(1, 10)


def test_degenerate_engine_raises(walks):
    rng = ss.Generator(ss.engines.LCG(a=1, c=0, m=2**32, x0=2**31))
    with pytest.raises(RuntimeError, match="too far from random"):
        draw(walks, rng, INTEGERS, 10, low=0, high=3 * 2**30)


def test_ctrl_c_stops_a_loop_of_small_draws(walks):
    rng = ss.default_rng(1)
    with interrupted_after(0.05):
        walks.time_above_zero(rng, 2**62)
    assert is_unlocked(rng)


def test_older_library_is_refused(walks, monkeypatch):
    older, name = ctypes.c_int(walks.VERSION - 1), b"stocsim._capi.TABLE"
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    capsule = new(("PyCapsule_New", ctypes.pythonapi))(ctypes.addressof(older), name, None)
    monkeypatch.setattr(_capi, "TABLE", capsule)
    with pytest.raises(ImportError, match="upgrade stocsim"):
        walks.time_above_zero(ss.default_rng(1), 10)


def test_released_table_is_only_appended_to():
    def members(text):
        return re.search(r"typedef struct \{(.*?)\} stocsim_api;", text, re.DOTALL)[1].split()

    released = members((ROOT / "tests" / "fixtures" / "stocsim-1.h").read_text())
    current = members(Path(ss.get_include(), "stocsim.h").read_text())
    assert current[: len(released)] == released


def test_declarations_are_shipped():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    package = Path(ss.__file__).parent
    shipped = {path for glob in settings["package-data"]["stocsim"] for path in package.glob(glob)}
    assert {package / "capi.pxd", Path(ss.get_include(), "stocsim.h")} <= shipped


def test_manual_quotes_the_example():
    blocks = re.findall(r"```cython\n(.*?)```", (ROOT / "docs/embedding.md").read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        assert block in (EXAMPLE / "walks.pyx").read_text()
