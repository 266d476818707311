"""Checkpoints of 0.1.0 whose models or laws now give other bits."""

import math
import platform
import shutil
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import stocsim as ss
from support import FIXTURES, assert_agrees


def growth(rate):
    """The second term is only rounding, made large enough to show in a sum."""
    return ss.compiled(
        lambda x: math.exp(rate * x) + 1e4 * (math.tanh(x) * math.cosh(x) - math.sinh(x))
    )


# The stored runs are these with 0.5 and 5, rng=1 and max_n=30_000.
RUNS = {
    "compiled": lambda rate=0.5: partial(ss.expectation, growth(rate), stats.norm(), rtol=4e-3),
    "zipf": lambda a=5: partial(ss.expectation, np.positive, stats.zipf(a), rtol=1e-3),
}
EXACT = {"compiled": math.exp(0.125), "zipf": special.zeta(4) / special.zeta(5)}


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the files hold the bits of glibc")
@pytest.mark.parametrize("name", RUNS)
def test_is_recognised_and_its_work_is_kept(name, tmp_path):
    path = shutil.copy(FIXTURES / f"checkpoint-{name}-1.ckpt", tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        RUNS[name](4.5 if name == "zipf" else 0.5001)(checkpoint=path)
    est = RUNS[name]()(checkpoint=path)
    assert est.converged and not est.warnings
    assert est.details["resumed"]["n"] > 20_000
    assert_agrees(est, EXACT[name])
