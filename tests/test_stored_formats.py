"""Files written by earlier releases. Never regenerate one: add a file for each new format."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import stocsim as ss

FIXTURES = Path(__file__).parent / "fixtures"


def used_generator():
    rng = ss.default_rng(2026)
    rng.spawn(2)
    rng.random(37, np.float32)
    return rng


def test_engine_state_format_1():
    engine = ss.engines.Xoshiro256x16()
    engine.state = json.loads((FIXTURES / "xoshiro-state-1.json").read_text())
    expected = used_generator().random(200, np.float32)
    np.testing.assert_array_equal(ss.Generator(engine).random(200, np.float32), expected)


def test_generator_and_engine_pickle_format_1():
    rng, expected = pickle.loads((FIXTURES / "generator-1.pickle").read_bytes()), used_generator()
    assert type(rng) is ss.Generator
    np.testing.assert_array_equal(rng.random(200, np.float32), expected.random(200, np.float32))
    assert rng.spawn(1)[0].random() == expected.spawn(1)[0].random()


def test_estimate_pickle_format_1():
    est = pickle.loads((FIXTURES / "estimate-1.pickle").read_bytes())
    assert (est.n, est.method, est.confidence, est.converged) == (100, "iid", 0.9, False)
    assert "max_n=100" in est.warnings[0]
    np.testing.assert_allclose(
        [est.value, est.stderr, *est.interval()],
        [
            [0.5377281467, 0.2245701812],
            [0.02867081, 0.0269991451],
            [0.489283982, 0.1830004198],
            [0.5845344509, 0.2735359164],
        ],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "item",
    [
        ss.default_rng(1),
        ss.engines.Xoshiro256x16(1),
        ss.Estimate(value=1, stderr=1, n=2, method=""),
    ],
    ids=lambda item: type(item).__name__,
)
def test_newer_format_is_refused(item):
    with pytest.raises(ValueError, match="upgrade stocsim"):
        item.__setstate__(item.__getstate__() | {"format": 99})
