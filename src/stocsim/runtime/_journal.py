"""What a checkpoint knows of a run: the merged summary of each phase so far.

The code between phases is a pure function of their summaries, so a resumed run goes through the
same calls of `Run.fold`, and finds each phase's finished blocks here.

Two checks tell whether the file belongs to the problem at hand. The settings that a task holds
are hashed. Functions and laws cannot be read, so one cheap block of each kind of task is
computed again and must give the same bits.
"""

import dataclasses
import hashlib
import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stocsim._plain import from_plain, to_plain
from stocsim.runtime._checkpoint import Checkpoint, CheckpointLike, read_file, write_file

_CHEAP = 0.5  # seconds for a block, up to which a later, larger one makes the better witness


@dataclass
class Tip:
    """A phase after its first ``blocks`` blocks."""

    blocks: int = 0
    items: int = 0
    work: int = 0
    total: Any = None
    receipt: Any = None  # of the streams


@dataclass
class _Phase:
    settings: str
    # The latest tip and, if its block was cut short to fit a total, the one before.
    tips: list[Any]
    blob: bytes
    witness: list[Any] | None = None  # a block's index, start and size, and its outcome's digest


class Journal:
    """``seed`` is that of the file, or None while there is none."""

    def __init__(self, checkpoint: CheckpointLike) -> None:
        settings = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)  # type: ignore[arg-type]
        self._path, self._interval = Path(settings.path).resolve(), settings.interval
        self._phases: list[_Phase] = []
        self.seed: Any = None
        self._origin = ""
        if (found := read_file(self._path)) is not None:
            contents, blob = found
            self.seed, self._origin = from_plain(contents["seed"]), contents["origin"]
            end = 0
            for settings_digest, tips, size, witness in contents["phases"]:
                self._phases.append(_Phase(settings_digest, tips, blob[end : end + size], witness))
                end += size
        self._due = time.monotonic() + self._interval
        self._unsaved = False
        self._witnessed: set[type] = set()
        self._takes_witness, self._witness_seconds = False, math.inf
        self._earlier: Tip | None = None
        self.failure: str | None = None

    def begin(self, seed: Any, state: Any) -> None:
        """``state`` is that of the engine before the run."""
        origin = digest(state)
        if self._origin not in ("", origin):
            shown = f"rng={self.seed}" if isinstance(self.seed, int) else "another state of rng"
            raise ValueError(
                f"checkpoint {self._path} was made from another seed ({shown}); pass that seed, "
                "or rng=None to adopt it, or choose another path"
            )
        self.seed, self._origin = seed, origin

    def open_phase(self, number: int, task: Any) -> tuple[list[Tip], list[Any] | None]:
        """The stored tips of a phase, latest first, and its witness."""
        settings = digest(_settings(task))
        if number == len(self._phases):
            self._phases.append(_Phase(settings, [], b""))
        phase = self._phases[number]
        if phase.settings != settings:
            raise self.mismatch("its method or settings differ")
        self._number, self._earlier = number, None
        self._takes_witness = type(task) not in self._witnessed
        self._witness_seconds = math.inf if phase.witness is None else 0.0
        self._witnessed.add(type(task))
        return [Tip(*from_plain(tip, phase.blob)) for tip in phase.tips], phase.witness

    def mismatch(self, cause: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._path} belongs to another problem: {cause}; choose another path, "
            "or delete it"
        )

    def note_block(self, block: tuple[int, int, int], outcome: Any, seconds: float) -> None:
        """A new block has arrived, and is not yet merged. Later phases no longer follow."""
        del self._phases[self._number + 1 :]
        if self._takes_witness and seconds < max(_CHEAP, self._witness_seconds):
            self._phases[self._number].witness = [*block, digest(outcome)]
            self._witness_seconds = seconds

    def keep_also(self, tip: Tip) -> None:
        """Remember a tip from which the phase could go on with other block sizes."""
        blob = bytearray()
        self._earlier = Tip(*from_plain(to_plain(list(vars(tip).values()), blob), bytes(blob)))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def record(self, tip: Tip) -> None:
        """Take a snapshot of the current phase, and save the file if it is due."""
        phase, blob = self._phases[self._number], bytearray()
        tips = [to_plain(list(vars(t).values()), blob) for t in (tip, self._earlier) if t]
        self._phases[self._number] = dataclasses.replace(phase, tips=tips, blob=bytes(blob))
        self._unsaved = True
        if self.is_due:
            self.save()

    def save(self) -> None:
        """A failure, such as a full disk, does not end the run; it is kept in `failure`."""
        if not self._unsaved:
            return
        contents = {
            "seed": to_plain(self.seed),
            "origin": self._origin,
            "phases": [[p.settings, p.tips, len(p.blob), p.witness] for p in self._phases],
        }
        try:
            write_file(self._path, contents, [phase.blob for phase in self._phases])
            self._unsaved, self.failure = False, None
        except OSError as error:
            self.failure = (
                f"checkpoint {self._path} could not be saved ({error.strerror or error}); the run "
                "goes on, and any earlier checkpoint there is intact"
            )
        self._due = time.monotonic() + self._interval


def digest(value: Any) -> str:
    blob = bytearray()
    text = json.dumps(to_plain(value, blob))
    return hashlib.sha256(text.encode() + blob).hexdigest()[:32]


def _settings(value: Any) -> Any:
    """The plain data within a task. Fields that only limit work are marked ``compare=False``."""
    if isinstance(value, bool | int | float | str | np.generic):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.ascontiguousarray(value)
    if isinstance(value, list | tuple):
        return [_settings(item) for item in value]
    if isinstance(value, dict):
        return [_settings(item) for item in value.items()]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("stocsim"):
        return [_settings(getattr(value, f.name)) for f in dataclasses.fields(value) if f.compare]
    return None
