"""The time loop of one scalar path, compiled together with its drift and sigma.

Each step of a lone path waits for the one before, so even bare calls would cost most of its time.
This is ``advance`` of ``_core/paths/simd/bulk.c`` for one lane, with the same arithmetic.
"""

import functools
import math
import sys
from typing import Any

import numba
from numba import types

from stocsim.runtime._compiled._jit import JitCode
from stocsim.runtime._compiled._pipeline import ModelCompiler

_VALUES, _REAL = types.CPointer(types.float64), types.float64
_SIGNATURE = types.intc(_VALUES, _VALUES, types.intc, _REAL, _REAL, _REAL, _REAL)
_LARGEST = sys.float_info.max


@numba.extending.register_jitable
def _no_call(arguments: tuple[float]) -> tuple[bool, float]:
    return False, 0.0


@functools.lru_cache(maxsize=32)
def path_loop(drift: JitCode | None, sigma: JitCode | None, is_heun: bool) -> Any:
    """A C function. A coefficient without code is the constant that it is called with."""
    f, g = (code.attempt if code else _no_call for code in (drift, sigma))
    has_drift, has_sigma = drift is not None, sigma is not None
    averages, follows_sigma = is_heun and has_drift, is_heun and has_sigma

    def loop(
        states: Any, noise: Any, steps: int, dt: float, limit: float, a: float, b: float
    ) -> int:
        x, root, lack = states[0], math.sqrt(dt), 0.0
        for step in range(steps):
            (first, pull), (second, spread), z = f((x,)), g((x,)), noise[step]
            a, b = float(pull) if has_drift else a, float(spread) if has_sigma else b
            failed, y = first | second, (x + root * b * z) + dt * a
            if follows_sigma:
                above, below = x + dt * a + root * b, x + dt * a + -root * b
                (first, high), (second, low) = g((above,)), g((below,))
                up = b - low if above == x else high - b
                down = b - high if below == x else low - b
                lack = 0.25 * root * ((up + down) * z + (up - down) * (z * z - 1))
                failed |= first | second
            if failed or not (abs(a) <= limit and abs(y) <= _LARGEST):
                return step
            if averages:
                failed, later = f((y,))
                y = (y + dt / 2 * later) + -dt / 2 * a
            y = y + lack if follows_sigma else y
            if failed or not abs(y) <= _LARGEST:
                return step
            states[step + 1] = x = y
        return steps

    return numba.cfunc(_SIGNATURE, error_model="numpy", pipeline_class=ModelCompiler)(loop)
