import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stocsim as ss
from stocsim.engines import Xoshiro256x16

MASK = 2**64 - 1
# The jump polynomials published with xoshiro256++, for 2^128 and 2^192 steps.
JUMP = (0x180EC6D33CFD0ABA, 0xD5A61266F0C9392C, 0xA9582618E03FC9AA, 0x39ABDC4529B1661C)
LONG_JUMP = (0x76E15D3EFEFDCBBF, 0xC5004E441C522FB3, 0x77710069854EE241, 0x39109BB02ACBE635)


def rotate(x, k):
    return (x << k | x >> (64 - k)) & MASK


def step(state):
    a, b, c, d = state
    word = (rotate((a + d) & MASK, 23) + a) & MASK
    return word, (a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17) & MASK, rotate(b ^ d, 45))


def jump(state, polynomial):
    total = (0, 0, 0, 0)
    for bit in range(256):
        if polynomial[bit // 64] >> bit % 64 & 1:
            total = tuple(x ^ y for x, y in zip(total, state, strict=True))
        state = step(state)[1]
    return total


def test_first_lane_gives_the_reference_outputs():
    assert Xoshiro256x16(x0=[1, 2, 3, 4]).random_raw(80)[::16].tolist() == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
    ]


def test_stream_interleaves_jumped_lanes():
    lanes = [tuple(np.random.SeedSequence(5).generate_state(4, np.uint64).tolist())]
    for _ in range(15):
        lanes.append(jump(lanes[-1], JUMP))
    expected = []
    for _ in range(40):
        words, lanes = zip(*map(step, lanes), strict=True)
        expected += words
    assert Xoshiro256x16(5).random_raw(640).tolist() == expected
    assert ss.default_rng(5).integers(2**64, size=640, dtype=np.uint64).tolist() == expected


def test_jumped_is_the_published_long_jump():
    engine = Xoshiro256x16(x0=[1, 2, 3, 4])
    assert tuple(engine.jumped().state["state"]["s"]) == jump((1, 2, 3, 4), LONG_JUMP)
    assert engine.state["state"]["s"] == [1, 2, 3, 4]


@given(st.integers(0, 400), st.integers(0, 400))
def test_advance_equals_drawing_at_any_buffer_position(before, skip):
    drawn, first, second = (Xoshiro256x16(1) for _ in range(3))
    drawn.random_raw(before + skip)
    first.random_raw(before)
    first.advance(skip)
    second.advance(skip).random_raw(before)
    assert drawn.state == first.state == second.state
    assert drawn.random_raw() == first.random_raw() == second.random_raw()


@given(st.integers(-(2**300), 2**300), st.integers(-(2**300), 2**300))
def test_advances_add(a, b):
    assert Xoshiro256x16(1).advance(a).advance(b).state == Xoshiro256x16(1).advance(a + b).state


@given(st.integers(0, 600))
def test_state_pickle_and_copy_resume_exactly(halves):
    engine = Xoshiro256x16(3)
    engine.spawn(2)
    np.random.Generator(engine).random(halves, np.float32)
    restored = Xoshiro256x16()
    restored.state = engine.state
    twins = [pickle.loads(pickle.dumps(engine)), copy.copy(engine), copy.deepcopy(engine)]
    expected = ss.Generator(engine).random(300, np.float32)
    for twin in [restored, *twins]:
        np.testing.assert_array_equal(ss.Generator(twin).random(300, np.float32), expected)
    child = engine.spawn(1)[0].state
    assert all(twin.spawn(1)[0].state == child for twin in twins)


@pytest.mark.parametrize(
    "change",
    [
        {"bit_generator": "PCG64"},
        {"format": 99},
        {"state": {"s": [0, 0, 0, 0], "lane": 0}},
        {"state": {"s": [1, 2, 3], "lane": 0}},
        {"state": {"s": [1, 2, 3, 2**64], "lane": 0}},
        {"state": {"s": [1, 2, 3, 4.0], "lane": 0}},
        {"state": {"s": [1, 2, 3, 4], "lane": 16}},
        {"state": None},
        {"uinteger": -1},
    ],
)
def test_corrupt_state_is_refused_and_changes_nothing(change):
    engine = Xoshiro256x16(1)
    before = engine.state
    with pytest.raises((TypeError, ValueError), match="state"):
        engine.state = before | change
    assert engine.state == before


def test_bad_arguments():
    with pytest.raises(ValueError, match="x0 must not be all zero"):
        Xoshiro256x16(x0=[0] * 4)
    with pytest.raises(ValueError, match="seed or x0"):
        Xoshiro256x16(1, x0=[1] * 4)
    with pytest.raises(TypeError, match="delta"):
        Xoshiro256x16(1).advance(1e3)
