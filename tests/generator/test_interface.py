"""ss.Generator behaves as NumPy's does."""

import copy
import inspect
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stocsim as ss

READ_ONLY = np.broadcast_to(np.zeros(3), 3)


def evaluate(call, rng):
    return eval(f"rng.{call}", {"rng": rng, "np": np, "READ_ONLY": READ_ONLY})


def test_signatures_are_numpys():
    for name, method in inspect.getmembers(np.random.Generator, callable):
        if not name.startswith("_"):
            try:
                expected = inspect.signature(method)
            except ValueError:
                pytest.skip("this NumPy does not publish its signatures")
            assert inspect.signature(getattr(ss.Generator, name)) == expected, name


@pytest.mark.parametrize(
    "call",
    [
        "random()",
        "random(())",
        "random(0)",
        "random([2, 0, 3])",
        "random(np.int32(3), 'f4')",
        "random(dtype=np.float32)",
        "random(dtype=float)",
        "random((2, 3), out=np.empty((2, 3), order='F'))",
        "standard_normal(out=np.empty(4, 'f4'), dtype='f4')",
        "standard_exponential(2, method='inv')",
        "uniform(1, 1)",
        "uniform([0, 1], [[2], [3]])",
        "uniform(np.array(0), np.float32(2))",
        "normal([1], 0)",
        "normal([], 1)",
        "normal([1, 2], size=(3, 2))",
        "normal(True, 2, ())",
        "exponential([[1], [2]], (2, 5))",
        "exponential(np.inf)",
        "integers(5)",
        "integers(5, dtype=int)",
        "integers(2, dtype=bool)",
        "integers(2, dtype=np.bool_)",
        "integers(np.int8(-5), np.uint64(3), (), 'i2')",
        "integers(0, 0, 0)",
        "integers(5.0)",
        "integers([1, 2], [[5], [9]], dtype='u1')",
        "integers(3, 3, 4, endpoint=True)",
    ],
)
def test_results_have_numpys_type_and_shape(call):
    ours, numpys = evaluate(call, ss.default_rng(1)), evaluate(call, np.random.default_rng(1))
    assert type(ours) is type(numpys)
    assert (np.shape(ours), np.result_type(ours)) == (np.shape(numpys), np.result_type(numpys))


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        ("random(-1)", "size"),
        ("random(2.5)", "size"),
        ("random(2**70)", "size"),
        ("random(3, int)", "dtype"),
        ("random(out=np.empty(6)[::2])", "out"),
        ("random(out=READ_ONLY)", "out"),
        ("random(out=np.empty(3, 'f4'))", "out"),
        ("random(out=np.empty(3, np.dtype(float).newbyteorder()))", "out"),
        ("standard_normal(4, out=np.empty(3))", "size"),
        ("uniform(2, 1)", "high - low"),
        ("uniform(0, np.inf)", "high - low"),
        ("uniform([-1e308], 1e308)", "high - low"),
        ("normal(0, -1)", "scale"),
        ("normal(0, [1, -0.0])", "scale"),
        ("normal('a')", "loc"),
        ("normal(np.array([1j]))", "loc"),
        ("normal([1, 2], size=3)", "size"),
        ("normal([[1], [2]], size=2)", "size"),
        ("exponential(-1)", "scale"),
        ("integers(0)", "high"),
        ("integers(5, 2)", "low"),
        ("integers(0, 257, dtype='u1')", "high"),
        ("integers(5, dtype=float)", "dtype"),
    ],
)
def test_errors_have_numpys_type_and_name_the_argument(call, argument):
    with np.errstate(over="ignore"), pytest.raises(Exception) as numpys:
        evaluate(call, np.random.default_rng(1))
    rng = ss.default_rng(1)
    with pytest.raises(numpys.type, match=argument):
        evaluate(call, rng)
    assert rng.random() == ss.default_rng(1).random()


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        ("normal(np.nan)", "loc"),
        ("normal(None)", "loc"),
        ("normal(0, [1, np.nan])", "scale"),
        ("normal(np.inf, np.inf)", "loc and scale"),
        ("exponential(np.nan)", "scale"),
        ("uniform(np.nan)", "low"),
        ("standard_exponential(method='other')", "method"),
    ],
)
def test_what_numpy_lets_pass_is_refused(call, argument):
    with pytest.raises(ValueError, match=argument):
        evaluate(call, ss.default_rng(1))


@pytest.mark.parametrize(
    "scale",
    [
        [1, 2, 3],
        np.float32([1, 2, 3]),
        np.array([1, 0, 2, 0, 3])[::2],
        np.broadcast_to([1.0, 2, 3], 3),
        pd.Series([1, 2, 3], index=[5, 1, 2]),
    ],
)
def test_any_array_like_gives_the_same_draws(scale):
    expected = ss.default_rng(1).normal(0, np.array([1.0, 2, 3]))
    np.testing.assert_array_equal(ss.default_rng(1).normal(0, scale), expected, strict=True)


def test_default_rng_takes_every_kind_of_seed():
    rng, numpys = ss.default_rng(42), np.random.default_rng(1)
    assert ss.default_rng(rng) is rng
    assert ss.default_rng(np.random.SeedSequence(42)).random() == rng.random()
    assert ss.default_rng(numpys).bit_generator is numpys.bit_generator
    assert ss.default_rng(np.random.RandomState(1)).random() == np.random.RandomState(1).rand()
    assert ss.default_rng().random() != ss.default_rng().random()
    for bad in (-1, 1.5, "seed"):
        with pytest.raises((TypeError, ValueError), match="seed must be"):
            ss.default_rng(bad)
    with pytest.raises(TypeError, match="default_rng"):
        ss.Generator(42)


class Labelled(ss.Generator):
    pass


@pytest.mark.parametrize("engine", [ss.engines.Xoshiro256x16, np.random.Philox])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_clones_are_independent_and_keep_the_subclass(engine, clone):
    rng = Labelled(engine(1))
    rng.label = "mine"
    rng.standard_normal(5, np.float32)
    twin = clone(rng)
    assert (type(twin), twin.label) == (Labelled, "mine")
    np.testing.assert_array_equal(twin.normal(size=300), rng.normal(size=300))
    assert twin.chisquare(3) == rng.chisquare(3)


def test_spawn():
    children = Labelled(ss.engines.Xoshiro256x16(1)).spawn(3)
    assert {type(child) for child in children} == {Labelled}
    draws = [child.random() for child in children]
    assert len(set(draws)) == 3
    assert draws == [child.random() for child in ss.default_rng(1).spawn(3)]


def test_scipy_accepts_it():
    np.testing.assert_array_equal(
        stats.norm.rvs(size=5, random_state=ss.default_rng(1)), ss.default_rng(1).standard_normal(5)
    )


def test_threads_sharing_a_generator_split_its_stream():
    rng, sizes = ss.default_rng(1), [1, 7, 3000, 50_000] * 30
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(rng.standard_normal, sizes))
    expected = ss.default_rng(1).standard_normal(sum(sizes))
    np.testing.assert_array_equal(np.sort(np.concatenate(parts)), np.sort(expected))


def test_python_runs_during_a_fill():
    """Another thread sees the array half written, which it could not if the GIL were held."""
    rng, seen = ss.default_rng(1), False
    for _ in range(100):
        out = np.zeros(2_000_000)
        thread = threading.Thread(target=rng.standard_normal, kwargs={"out": out})
        thread.start()
        while thread.is_alive() and not seen:
            seen = out[0] != 0 and out[-1] == 0
            time.sleep(0)
        thread.join()
        if seen:
            break
    assert seen
