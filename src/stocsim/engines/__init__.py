"""Bit generators. Each is a `numpy.random.BitGenerator` whose raw stream never changes."""

from stocsim.engines._xoshiro import Xoshiro256x16

__all__ = ["Xoshiro256x16"]
