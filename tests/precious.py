"""A `pointwise` model that logs its calls, in whatever process, and runs that use it."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import stocsim as ss

PLANE = [stats.norm()] * 2


@dataclass
class Logged:
    """The sum of a point. Once the log has ``last`` calls, it raises ``error`` instead."""

    log: Path
    seconds: float = 0.0
    last: float = np.inf
    error: type = ArithmeticError
    scale: float = 1.0

    def __call__(self, x):
        with self.log.open("ab", buffering=0) as file:
            if file.tell() >= 17 * self.last:
                raise self.error
            time.sleep(self.seconds)
            file.write(np.resize(x, 2).tobytes() + b"\n")
        return self.scale * float(np.sum(x))

    @property
    def calls(self):
        data = self.log.read_bytes() if os.path.exists(self.log) else b""
        return [data[i : i + 16] for i in range(0, len(data), 17)]


COUNTED = {
    "tolerance": lambda f, **k: ss.expectation(f, PLANE, **{"atol": 0.15} | k),
    "lhs": lambda f, **k: ss.expectation(f, PLANE, n=300, design="lhs", **k),
    "sobol": lambda f, **k: ss.integrate(f, [0, 0], [1, 1], n=256, design="sobol", **k),
    "static": lambda f, **k: ss.rare.probability(f, PLANE, 4.0, **{"n": 2000, "max_n": 2200} | k),
}
