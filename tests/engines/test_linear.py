import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import stocsim as ss
from stocsim.engines import GF2, MT19937, MT19937_64, lfsr_matrices, xorshift_matrices
from stocsim.engines import _polynomials as poly
from stocsim.engines._primes import _HARD_FACTORS, is_prime, mersenne_factors, without
from support import interrupted_after


@st.composite
def systems(draw, sizes):
    k, width = draw(sizes), draw(st.integers(1, 64))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    A = (rng.random((k, k)) < draw(st.sampled_from([0.5, 0.5, 0.1, 1 / k, 0]))).astype(int)
    if draw(st.booleans()):
        A ^= np.eye(k, k, draw(st.integers(-1, 1)), int)
    x = rng.integers(2, size=k)
    x[rng.integers(k)] = 1
    return A, (rng.random((width, k)) < draw(st.sampled_from([0.5, 1 / k]))).astype(int), x


def number(bits):
    return int("".join(map(str, bits)), 2)


def naive_outputs(A, B, x, n):
    return [number(B @ (x := A @ x % 2) % 2) for _ in range(n)]


def naive_jump(A, x, steps):
    power = A.astype(float)
    for bit in reversed(f"{steps:b}"):
        x = power @ x % 2 if bit == "1" else x
        power = power @ power % 2
    return x.astype(int)


def naive_rank(rows):
    rows, rank = [number(row) for row in rows], 0
    while rows := sorted(filter(None, rows)):
        top, rank = rows.pop(), rank + 1
        rows = [min(row, row ^ top) for row in rows]
    return rank


def naive_characteristic(A):
    """Berkowitz's division-free recurrence."""
    p = np.array([1])
    for i in range(len(A)):
        column, v = [1, A[i, i]], A[:i, i]
        for _ in range(i):
            column.append(A[i, :i] @ v % 2)
            v = A[:i, :i] @ v % 2
        p = np.convolve(column, p)[: i + 2] % 2
    return number(p)


@given(systems(st.integers(1, 300) | st.sampled_from([64, 128, 192, 256, 320, 520])))
def test_outputs_equal_the_matrix_product(system):
    A, B, x = system
    exact = naive_outputs(A, B, x, 10)
    assert GF2(A, B, x0=x).random_raw(10).tolist() == exact
    engine = GF2(sparse.csc_matrix(A), sparse.coo_array(B), x0=number(x[::-1]))
    assert engine.state == GF2(A.astype(bool), B.astype("f4").tolist(), x0=x).state
    assert engine.uniforms(10).tolist() == [(y << 53 >> len(B)) / 2**53 for y in exact]


def test_large_dense_matrix_steps_and_can_be_interrupted():
    rng = np.random.default_rng(1)
    A, B, x = (rng.integers(2, size=size, dtype="u1") for size in [(4200, 4200), (1, 4200), 4200])
    engine = GF2(A, B, x0=x)
    for _ in range(3):
        x = A @ x % 2
    engine.random_raw(3)
    assert int(engine.state["state"]["x"], 16) == number(x[::-1])
    for draw in (engine.random_raw, ss.Generator(engine).standard_normal):
        with interrupted_after(0.05):
            draw(10**5)
    x = [int(bit) for bit in f"{int(engine.state['state']['x'], 16):04200b}"[::-1]]
    assert engine.random_raw(2).tolist() == naive_outputs(A, B, np.array(x, "u1"), 2)


@given(systems(st.integers(1, 80)), st.integers(0, 200) | st.integers(0, 2**100))
def test_advance_equals_the_matrix_power(system, steps):
    A, B, x = system
    engine = GF2(A, B, x0=x).advance(steps)
    assert int(engine.state["state"]["x"], 16) == number(naive_jump(A, x, steps)[::-1])
    if naive_rank(A) == len(A):
        assert engine.advance(-steps).state == GF2(A, B, x0=x).state
    else:
        with pytest.raises(ValueError, match="singular"):
            engine.advance(-1)


@given(systems(st.integers(1, 70)))
def test_characteristic_polynomial(system):
    A, B, x = system
    assert GF2(A, B, x0=x).characteristic_polynomial() == naive_characteristic(A)


@settings(max_examples=120)
@given(systems(st.integers(1, 9)))
def test_period_tail_and_full_period_equal_enumeration(system):
    A, B, x = system
    engine, seen = GF2(A, B, x0=x), {}
    while (key := x.tobytes()) not in seen:
        seen[key] = len(seen)
        x = A @ x % 2
    tail, period = seen[key], len(seen) - seen[key]
    assert (engine.tail_length(), engine.period()) == (tail, period)
    assert engine.has_full_period is (period == 2 ** len(A) - 1 and x.any().item())


@given(systems(st.integers(1, 40)))
def test_equidistribution_equals_the_rank_definition(system):
    A, B, x = system
    k, most = len(A), min(len(B), 6)
    orbit = x[None]
    while len(orbit) < 2 * k + 2:
        orbit = np.vstack([orbit, A @ orbit[-1] % 2])
    outputs = B @ orbit[1:].T % 2
    result = GF2(A, B, x0=orbit[0]).equidistribution(most)
    for v, t in result.dimensions.items():
        rows = [outputs[j, i : i + k] for i in range(t + 1) for j in range(v)]
        assert naive_rank(rows[:-v]) == t * v
        assert naive_rank(rows) < (t + 1) * v
    assert result.defect == sum(k // v - t for v, t in result.dimensions.items())


@given(st.integers(1, 2**300), st.integers(0, 700))
def test_powers_of_z(modulus, n):
    assert poly.power_of_z(n, modulus) == poly.divide(1 << n, modulus)[1]
    product = poly.power_of_z(-n, 2 * modulus + 1) << n
    assert poly.divide(product, 2 * modulus + 1)[1] == 1


def test_the_stated_mersenne_numbers_factor_completely():
    assert all(map(is_prime, _HARD_FACTORS))
    for k in [*range(1, 129), 256, 512, 1024, 2048, 19937]:
        assert without(2**k - 1, mersenne_factors(k)) == 1, k


def test_period_check_explains_itself():
    def engine(*taps):
        return GF2(*lfsr_matrices(taps), x0=1)

    assert "is reducible" in engine(4, 2).check_period().reason
    assert "not primitive" in engine(4, 3, 2, 1).check_period().reason
    assert engine(4, 3, 2, 1).period() == 5
    assert engine(2281, 715).has_full_period
    hard = engine(137, 21)
    assert hard.has_full_period is None
    assert "factors of 2**137 - 1 are unknown" in hard.check_period().reason
    with pytest.raises(ValueError, match="are unknown"):
        hard.period()
    assert hard.check_period([32032215596496435569]).full is True
    with pytest.raises(ValueError, match="not a prime factor"):
        hard.check_period([2**137 - 1])


def test_lfsr_matrices():
    bits = [0xACE1 >> i & 1 for i in range(16)]
    for _ in range(300):
        bits.append(bits[-16] ^ bits[-14] ^ bits[-13] ^ bits[-11])
    engine = GF2(*lfsr_matrices([16, 14, 13, 11], bits=8, steps=19), x0=0xACE1)
    assert engine.random_raw(10).tolist() == [number(bits[19 * i :][:8]) for i in range(1, 11)]
    assert GF2(*lfsr_matrices([7, 6])).characteristic_polynomial() == 0b10000011


def test_xorshift_matrices_give_marsaglias_generators():
    wide = GF2(*xorshift_matrices(13, 7, 17, width=64), x0=88172645463325252)
    assert wide.random_raw(2).tolist() == [8748534153485358512, 3040900993826735515]
    x0 = 123456789 | 362436069 << 32 | 521288629 << 64 | 88675123 << 96
    long = GF2(*xorshift_matrices(11, 8, 19, words=4), x0=x0)
    assert long.random_raw(3).tolist() == [3701687786, 458299110, 2500872618]
    assert (wide.period(), long.period()) == (2**64 - 1, 2**128 - 1)
    assert GF2(*xorshift_matrices(-12, -25, -27, width=64)).has_full_period
    assert not GF2(*xorshift_matrices(13, 17, 6)).has_full_period


def test_twisters_give_the_reference_outputs():
    first = [1067595299, 955945823, 477289528, 4107218783, 4228976476]
    assert MT19937(key=[0x123, 0x234, 0x345, 0x456]).random_raw(5).tolist() == first
    first = [7266447313870364031, 4946485549665804864, 16945909448695747420]
    assert MT19937_64(key=[0x12345, 0x23456, 0x34567, 0x45678]).random_raw(3).tolist() == first
    # The C++ standard requires these 10,000th outputs.
    assert MT19937(key=5489).random_raw(10_000)[-1] == 4123659995
    assert MT19937_64(key=5489).random_raw(10_000)[-1] == 9981545732273789042
    assert MT19937_64(key=5489).advance(9999).random_raw() == 9981545732273789042


@pytest.mark.parametrize("key", [7, [7, 8], list(range(700))], ids=["one", "two", "long"])
def test_mt19937_matches_numpy_and_python(key):
    np.testing.assert_array_equal(
        MT19937(key=key).uniforms(700), np.random.RandomState(key).rand(700)
    )
    assert MT19937(key=[42]).uniforms() == random.Random(42).random()
    ours, theirs = MT19937(key), np.random.MT19937(key)
    for method, args in ("random", (99,)), ("integers", (0, 9, 99)), ("normal", (0, 1, 500)):
        np.testing.assert_array_equal(
            *(getattr(np.random.Generator(engine), method)(*args) for engine in (ours, theirs))
        )
    ours_again, theirs_again = MT19937(), np.random.MT19937()
    ours_again.state, theirs_again.state = theirs.state, ours.state
    assert ours_again.state == ours.state
    np.testing.assert_array_equal(theirs_again.random_raw(700), theirs.random_raw(700))


@pytest.mark.parametrize("kind", [MT19937, MT19937_64])
def test_generic_engine_reproduces_the_twister(kind):
    twister = kind(3)
    twister.random_raw(5)
    A, B, x = twister.matrices()
    generic = GF2(A, B, x0=x)
    np.testing.assert_array_equal(generic.random_raw(2000), twister.random_raw(2000))
    assert generic.characteristic_polynomial() == twister.characteristic_polynomial()
    for steps in (2**128 + 1, -(10**20)):
        assert generic.advance(steps).random_raw() == twister.advance(steps).random_raw()
    assert twister.advance(50_000).random_raw() == generic.random_raw(50_001)[-1]


def test_mt19937_has_its_published_structure():
    engine = MT19937(1)
    assert engine.characteristic_polynomial().bit_count() == 135
    assert (engine.period(), engine.has_full_period) == (2**19937 - 1, True)
    result = engine.equidistribution()
    assert [result.dimensions[v] for v in (1, 2, 3, 4, 32)] == [19937, 9968, 6240, 4984, 623]
    assert result.defect == 6750


EYE = np.eye(3, dtype=int)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: GF2(EYE[:2], EYE), ValueError, "A must be square"),
        (lambda: GF2(EYE, EYE[:, :2]), ValueError, "3 columns as A has"),
        (lambda: GF2(EYE, np.ones((65, 3))), ValueError, "1 to 64 rows"),
        (lambda: GF2(EYE, [1, 0, 0]), ValueError, "B must be a non-empty matrix"),
        (lambda: GF2(2 * EYE, EYE), ValueError, "A must hold only 0 and 1, found 2"),
        (lambda: GF2(EYE, EYE * np.nan), ValueError, "B must hold only 0 and 1"),
        (lambda: GF2(sparse.coo_array(([1, 1], ([0, 0], [0, 0]))), [[1]]), ValueError, "found 2"),
        (lambda: GF2([[1, 0], [1]], EYE), TypeError, "A must be a rectangular"),
        (lambda: GF2("A", EYE), TypeError, "A must be an array"),
        (lambda: GF2(sparse.eye(40_000), EYE), ValueError, "limit is 32,768"),
        (lambda: GF2(EYE, EYE, x0=[0, 0, 0]), ValueError, "x0 must not be all zero"),
        (lambda: GF2(EYE, EYE, x0=[1, 0]), ValueError, "vector of 3 bits"),
        (lambda: GF2(EYE, EYE, x0=8), ValueError, "x0 must lie in"),
        (lambda: MT19937(key=[]), ValueError, "key must be"),
        (lambda: MT19937(key=2**32), ValueError, "key must be"),
        (lambda: MT19937(1, key=1), ValueError, "seed or key"),
        (lambda: MT19937(x0=[2**31 - 1] + [0] * 623), ValueError, "all zero"),
        (lambda: lfsr_matrices([3, 3]), ValueError, "taps"),
        (lambda: lfsr_matrices([3, 1], bits=4), ValueError, "bits"),
        (lambda: xorshift_matrices(1, 32, 1), ValueError, "b must be a shift"),
    ],
)
def test_bad_arguments(make, error, words):
    with pytest.raises(error, match=words):
        make()
