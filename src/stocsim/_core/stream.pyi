from typing import Any

import numpy as np

PICKLE_FORMAT: int

class Engine(np.random.BitGenerator):
    def __init__(self, seed: Any = None) -> None: ...

class Stream:
    bit_generator: np.random.BitGenerator
    lock: Any
    def __init__(self, bit_generator: np.random.BitGenerator) -> None: ...
