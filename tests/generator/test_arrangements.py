"""Shuffles, samples without replacement and array bounds give NumPy's values, and its position."""

import numpy as np
import pandas as pd
import pytest

import stocsim as ss

SIZES = [0, 1, 2, 3, 7, 33, 64, 65, 66, 1000, 1025, 70_000]
CUBE = np.arange(5 * 67 * 3).reshape(5, 67, 3)
ARRAYS = [
    *(CUBE.astype(kind) for kind in ("i1", "i2", "f4", "f8", "c16", "S7", "O", "i8,O")),
    *(np.asfortranarray(CUBE), CUBE.transpose(1, 0, 2), CUBE[::-2, ::3], CUBE[:, :1], CUBE[:0]),
    *(CUBE[0], CUBE[0, :, 0], CUBE.ravel().astype("O"), np.ma.masked_less(CUBE[0], 9)),
]


def assert_as_numpy(*calls, engine=ss.engines.Xoshiro256x16):
    ours, numpys = ss.Generator(engine(3)), np.random.Generator(engine(3))
    for call in calls:
        x, expected = call(ours), call(numpys)
        assert type(x) is type(expected)
        np.testing.assert_array_equal(x, expected, strict=True)
        assert ours.integers(2**32) == numpys.integers(2**32)


def shuffled(rng, x, *axis):
    assert rng.shuffle(x, *axis) is None
    return x


@pytest.mark.parametrize("engine", [ss.engines.Xoshiro256x16, np.random.MT19937])
def test_permutations_of_any_length(engine):
    for n in SIZES:
        assert_as_numpy(
            lambda rng, n=n: rng.permutation(n),
            lambda rng, n=n: rng.permutation(np.int32(n)),
            lambda rng, n=n: shuffled(rng, list(range(n))),
            lambda rng, n=n: shuffled(rng, np.arange(2.0 * n)[::-2]),
            lambda rng, n=n: rng.permuted(np.tile(np.arange(n), (1 + 3000 // (n + 1), 1)), axis=1),
            engine=engine,
        )


def test_shuffle_goes_on_across_checks_for_signals():
    assert_as_numpy(
        lambda rng: rng.permuted(np.tile(np.arange(999, dtype="i2"), (2200, 1)), axis=1)
    )


@pytest.mark.parametrize("x", ARRAYS, ids=range(len(ARRAYS)))
def test_any_layout_type_and_axis(x):
    def permuted_in_place(rng, axis):
        y = np.array(x)
        assert rng.permuted(y, axis=axis, out=y) is y
        return y

    for axis in range(-1, x.ndim):
        assert_as_numpy(
            lambda rng, a=axis: shuffled(rng, x.copy(order="K"), a),
            lambda rng, a=axis: shuffled(rng, np.repeat(x, 2, -1)[..., ::-2], a),
            lambda rng, a=axis: rng.permutation(x, a),
            lambda rng, a=axis: rng.permuted(x, axis=a),
            lambda rng, a=axis: rng.permuted(x, axis=a, out=np.empty(x.shape, x.dtype, "F")),
            lambda rng, a=axis: permuted_in_place(rng, a),
        )
    assert_as_numpy(lambda rng: rng.permuted(x))


@pytest.mark.parametrize("shuffle", [True, False])
def test_choice_without_replacement(shuffle):
    cases = [(1, 1), (5, 5), (5, 0), (9, (2, 3)), (9, ()), (9, None), (10_000, 9000), (2**62, 700)]
    cases += [(10_001, n) for n in (1, 200, 201, 500, 501, 10_000, 10_001)]
    cases += [
        (10**7, 9000),
        (10**6, 3800),
        (6000, 5),
        (10**9, 9000),
        (2**32 + 300, 600),
        (2**32 - 5, 600),
        (np.int16(40), np.int8(7)),
    ]
    cases += [(list("abcdef"), 3), (CUBE, [2, 2]), (pd.Series([3.0, 1, 2]), 2)]
    for a, size in cases:
        assert_as_numpy(lambda rng, a=a, n=size: rng.choice(a, n, False, shuffle=shuffle))
    assert_as_numpy(lambda rng: rng.choice(CUBE, (4, 5), False, axis=-2, shuffle=shuffle))


def test_weighted_choice_without_replacement():
    for weights in np.ones(1), np.arange(1000.0), 0.5 ** np.arange(70), np.tile([0, 0, 1.0], 43):
        p, most = weights / weights.sum(), np.count_nonzero(weights)
        for n in 1, (most + 1) // 2, most:
            assert_as_numpy(lambda rng, n=n, p=p: rng.choice(len(p), n, False, p))


@pytest.mark.parametrize("dtype", [bool, *"bBhHiIqQ"])
def test_integers_with_array_bounds(dtype):
    least, most = (0, 1) if dtype is bool else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    source = np.random.default_rng(1)
    top = min(most, 2**63 - 1)
    low, high = np.sort(source.integers(least, top, (2, 1500), endpoint=True), axis=0)
    any_size = source.integers(top, size=1500, endpoint=True) >> source.integers(64, size=1500)
    assert_as_numpy(
        lambda rng: rng.integers(low, high, None, dtype, True),
        lambda rng: rng.integers(any_size, dtype=dtype, endpoint=True),
        lambda rng: rng.integers(1 + any_size % min(top, 1000), dtype=dtype),
        lambda rng: rng.integers(least, np.full(700, most), dtype=dtype, endpoint=True),
        lambda rng: rng.integers(low[:9, None], [top, top], (3, 9, 2), dtype, True),
        lambda rng: rng.integers([0], np.uint8([1, 2])[:, None], (2, 4), dtype),
        lambda rng: rng.integers([0, 0], 2, (0, 2), dtype),
    )


@pytest.mark.parametrize(
    "call",
    [
        "shuffle(np.broadcast_to(1, 3))",
        "shuffle(np.ones(3), 1)",
        "shuffle([1, 2], 1)",
        "shuffle(np.array(1))",
        "shuffle(3)",
        "permutation(np.ones((2, 2)), 2)",
        "permuted(np.ones(3), axis=1)",
        "permuted(np.ones(3), axis=0, out=np.ones(4))",
        "permuted(np.ones(3), axis=0, out=np.ones(3, int))",
        "permuted(np.ones(3), axis=0, out=[1, 2, 3])",
        "choice(3, 4, False)",
        "choice(3.0, 2, False)",
        "choice([1, 2], 1, False, axis=1)",
        "choice(3, 2, False, [1, 0, 0])",
        "choice(3, 2, False, [0.5, 0.4, 0.2])",
        "integers([1, 5], [2, 5])",
        "integers([1, 5], [2, 4], endpoint=True)",
        "integers([-1, 5], 9, dtype='u8')",
        "integers([1, 5], 129, dtype='i1')",
        "integers([1, 5], [7, 8, 9])",
        "integers([1, 5], 9, 3)",
        "integers([1, 5], 9, dtype=float)",
        "multinomial(3, [0.7, 0.7, 0])",
        "multinomial(3, [0.7, -0.1])",
        "multinomial(3, [])",
        "multinomial(3, 1.0)",
        "multinomial(3, [[0.5, 0.5]] * 2, 3)",
        "multinomial(3, [0.5, 0.5], -1)",
        "multivariate_hypergeometric([3, -1], 1)",
        "multivariate_hypergeometric([3, 1], 5)",
        "multivariate_hypergeometric([3, 1], 1.0)",
        "multivariate_hypergeometric([[3, 1]], 1)",
        "multivariate_hypergeometric([3, 1], 1, method='other')",
    ],
)
def test_errors_have_numpys_type_and_draw_nothing(call):
    with pytest.raises(Exception) as numpys:
        eval(f"rng.{call}", {"rng": np.random.default_rng(1), "np": np})
    rng = ss.default_rng(1)
    with pytest.raises(numpys.type):
        eval(f"rng.{call}", {"rng": rng, "np": np})
    assert rng.random() == ss.default_rng(1).random()
