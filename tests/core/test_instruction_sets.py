import subprocess

import pytest

import stocsim as ss
from stocsim._core import cpu
from support import output_on_each_instruction_set, python_command, run_python

DIGEST = """
    import hashlib
    import numpy as np
    import stocsim as ss
    from stocsim._core import elementary

    rng = ss.default_rng(2026)
    parts = []
    for n in (1, 7, 129, 100_003):
        for dtype in (np.float64, np.float32):
            parts += [
                rng.random(n, dtype),
                rng.standard_normal(n, dtype),
                rng.standard_exponential(n, dtype),
                rng.standard_exponential(n, dtype, "inv"),
            ]
        parts += [rng.normal(0.1, 0.3, n), rng.uniform(-0.7, 1.9, n), rng.exponential(0.3, n)]
        parts += [rng.integers(high, size=n) for high in (6, 3 * 10**9, 2**62 + 2**61)]
    x = rng.uniform(-700, 700, 10_001)
    parts += [elementary.exp(x), elementary.log(elementary.exp(x)), *elementary.sincospi(x)]
    est = ss.integrate(lambda x: x[:, 0] * x[:, 1], 0, [1, 3], n=100_001, rng=1)
    parts.append(np.array([est.value, est.stderr]))
    data = b"".join(part.astype(part.dtype.newbyteorder("<")).tobytes() for part in parts)
    print(hashlib.sha256(data).hexdigest()[:16])
"""


def test_every_instruction_set_gives_the_released_bits():
    """A change of this digest changes what users' seeds give: it needs a changelog line."""
    digests = output_on_each_instruction_set(DIGEST)
    assert digests == dict.fromkeys(cpu.AVAILABLE, "e203433629337a9f\n")


def test_override_is_reported():
    output = run_python("import stocsim; stocsim.show_config()", STOCSIM_SIMD="portable")
    assert "instruction set: portable" in output
    assert ss.__version__ in output


@pytest.mark.parametrize("name", ["sse9", *sorted(set(cpu.NAMES) - set(cpu.AVAILABLE))])
def test_unusable_override_is_refused_at_import(name, monkeypatch):
    monkeypatch.setenv("STOCSIM_SIMD", name)
    done = subprocess.run(python_command("import stocsim"), capture_output=True, text=True)
    assert f"ImportError: STOCSIM_SIMD={name!r}" in done.stderr
