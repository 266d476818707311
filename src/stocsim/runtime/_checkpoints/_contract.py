"""What a driver tells a checkpoint, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stocsim._identity import Description


@dataclass
class PhaseTotal:
    """A phase after its first ``blocks`` blocks."""

    blocks: int = 0
    items: int = 0
    work: int = 0
    summary: Any = None
    receipt: Any = None  # of the streams
    settings: str = ""  # the digest of the task, once stored
    notes: Any = None
    promised: int | None = None  # items that the phase has undertaken to draw


@dataclass(frozen=True, kw_only=True)
class Resumption:
    """How one call goes on from a checkpoint that it cannot simply replay.

    Attributes
    ----------
    kind
        The public function. It is part of the format.
    describe
        Gives all that defines the answer, and nothing that only steers the work. Functions and
        laws that the user supplies to a method count too, since a wrong one biases the result.
    salvage
        From the stored phases, makes what the driver will find in `Run.earlier`, or None if
        nothing is worth keeping. Estimators need it only for files of format 1, since later ones
        hold their running estimate.
    in_sequence
        Whether the phases are segments of the same paths, each going on from the one before.
    redrawn
        Whether a seed gives this call other draws than in 0.1.0, whose files do not describe
        their problem. While the draws are the same, a replay that fails shows another problem.
    """

    kind: str
    describe: Callable[[], Description]
    salvage: Callable[[list[PhaseTotal]], Any]
    in_sequence: bool = False
    redrawn: bool = False
