"""One independent stream for each block of a run."""

import hashlib
import struct
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from stocsim._typing import RngLike
from stocsim.engines import Xoshiro256x16
from stocsim.generator import Generator, as_generator


class Streams(Protocol):
    def open(self, phase: int, index: int) -> Generator:
        """The generator of one block. It depends on the seed and these two numbers alone."""


class _HashedSeed(ISpawnableSeedSequence):
    """Seeds from SHAKE-128 of a key, at a tenth of the cost of a SeedSequence."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        word = np.dtype(dtype).newbyteorder("<")
        digest = hashlib.shake_128(self._key).digest(n_words * word.itemsize)
        return np.frombuffer(digest, word).astype(dtype)

    def spawn(self, n_children: int) -> list[Self]:
        numbers = range(self._children, self._children + n_children)
        self._children += len(numbers)
        return [type(self)(self._key + struct.pack("<Q", number)) for number in numbers]


@dataclass(frozen=True)
class SeededStreams:
    """Default engines, each seeded by a hash of a 256-bit key and the block's number."""

    key: bytes

    def open(self, phase: int, index: int) -> Generator:
        seed: Any = _HashedSeed(self.key + struct.pack("<QQ", phase, index))
        return Generator(Xoshiro256x16(seed))


def streams_from(rng: RngLike) -> Streams:
    """The streams of a new run. A Generator or engine given as ``rng`` is advanced."""
    words = as_generator(rng).integers(2**64, size=4, dtype=np.uint64)
    return SeededStreams(struct.pack("<4Q", *words))
