"""What every simulation runs on: the forms of a model, and the block runner."""

from stocsim.runtime._checkpoint import Checkpoint
from stocsim.runtime._doubts import ReliabilityWarning
from stocsim.runtime._models import compiled, pointwise

__all__ = ["Checkpoint", "ReliabilityWarning", "compiled", "pointwise"]
