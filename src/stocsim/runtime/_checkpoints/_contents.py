"""What a checkpoint holds, and the migration of format 1."""

import contextlib
import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from stocsim._identity import Fingerprint
from stocsim._plain import from_plain, to_plain
from stocsim._released import TAGS
from stocsim.runtime._checkpoints._contract import PhaseTotal
from stocsim.runtime._checkpoints._file import read_file, write_file

_RELEASED_NAMES = {tag: f"stocsim.{path}".rsplit(".", 1) for path, tag in TAGS.items()}
_EXTRAS = ("notes", "promised")  # of a total, which format 2 lacks


class Witness(NamedTuple):
    """A block to compute again, the digest of its outcome, and that of the code that gave it."""

    number: int
    start: int
    size: int
    outcome: str
    code: str | None = None  # unknown in format 1


@dataclass
class Phase:
    """``totals`` are the latest and, if its block was cut short to fit, the one before."""

    settings: str = ""
    totals: list[Any] = field(default_factory=list)  # in plain form, with their arrays in blob
    blob: bytes = b""
    witness: Witness | None = None
    recut_at: int = 0  # the run's work when other block sizes took over, if they did

    def with_totals(self, totals: list[PhaseTotal]) -> Self:
        blob = bytearray()
        plain = []
        for total in totals:
            row = [total.blocks, total.items, total.work, total.summary, total.receipt]
            extras = {
                name: value for name in _EXTRAS if (value := getattr(total, name)) is not None
            }
            plain.append(to_plain([*row, extras] if extras else row, blob))
        return dataclasses.replace(self, totals=plain, blob=bytes(blob))

    def read(self) -> list[PhaseTotal]:
        """The summary is None where this release no longer has one of that kind."""
        found = []
        for blocks, items, work, summary, receipt, *extras in self.totals:
            total = PhaseTotal(
                blocks, items, work, None, from_plain(receipt, self.blob), self.settings
            )
            with contextlib.suppress(ValueError):
                for name, value in from_plain(extras[0] if extras else {}, self.blob).items():
                    setattr(total, name, value)
                total.summary = from_plain(summary, self.blob)
            found.append(total)
        return found


@dataclass
class Contents:
    """Only ``phases`` depends on the algorithm; the rest must open in every release.

    Attributes
    ----------
    seed, origin
        What repeats the run, and the digest of the engine's state before it.
    kind, problem
        The public function and the fingerprint of its problem; None in format 1.
    estimate
        What an estimator would report from ``phases``.
    earlier, earlier_work, unchecked
        What other algorithms left, its cost, and whether any of it came without a fingerprint.
    deciding_cap
        A cap that kept the driver from a choice that leaves no trace in its tasks, if any did.
    first_stream, receipt
        Where the streams of ``phases`` begin, past those of the earlier algorithms.
    """

    seed: Any = None
    origin: str = ""
    kind: str | None = None
    problem: Fingerprint | None = None
    estimate: Any = None
    earlier: list[Any] = field(default_factory=list)
    earlier_work: int = 0
    unchecked: bool = False
    deciding_cap: int = 0
    first_stream: int = 0
    receipt: Any = None
    phases: list[Phase] = field(default_factory=list)

    @property
    def first_tag(self) -> str | None:
        """That of the first summary."""
        return next((p.totals[0][3]["$summary"][0] for p in self.phases if p.totals), None)

    @classmethod
    def load(cls, path: Path) -> tuple[Self, bytes]:
        """With the records of its ledger. Both are empty if there is no file yet."""
        if (found := read_file(path)) is None:
            return cls(), b""
        header, blob, records = found
        if header["format"] == 1:
            header = _from_format_1(header)
        end = header["run_bytes"]
        contents = cls(**from_plain(header["run"], blob[:end]))
        for settings, totals, size, witness, recut_at in header["phases"]:
            data, end = blob[end : end + size], end + size
            contents.phases.append(
                Phase(settings, totals, data, witness and Witness(*witness), recut_at)
            )
        return contents, records

    def save(self, path: Path, records: bytes | None) -> None:
        if any(len(total) > 5 for phase in self.phases for total in phase.totals):
            records = records or b""  # extras, too, need format 3
        blob = bytearray()
        run = to_plain(
            {name: value for name, value in vars(self).items() if name != "phases"}, blob
        )
        phases = [[p.settings, p.totals, len(p.blob), p.witness, p.recut_at] for p in self.phases]
        header = {"run": run, "run_bytes": len(blob), "phases": phases}
        write_file(path, header, [bytes(blob), *(phase.blob for phase in self.phases)], records)


def _from_format_1(header: dict[str, Any]) -> dict[str, Any]:
    return {
        "run": {"seed": header["seed"], "origin": header["origin"]},
        "run_bytes": 0,
        "phases": [[*_with_tags(phase), 0] for phase in header["phases"]],
    }


def _with_tags(plain: Any) -> Any:
    match plain:
        case {"$object": [module, name, state]}:
            tag = TAGS.get(f"{module.removeprefix('stocsim.')}.{name}")
            return {"$summary": [tag, _with_tags(state)]}
        case dict():
            return {key: _with_tags(item) for key, item in plain.items()}
        case list():
            return [_with_tags(item) for item in plain]
    return plain


def with_released_names(plain: Any) -> Any:
    """As format 1 spelt it, which is what the digests of its witnesses are of."""
    match plain:
        case {"$summary": [tag, state]} if tag in _RELEASED_NAMES:
            return {"$object": [*_RELEASED_NAMES[tag], with_released_names(state)]}
        case dict():
            return {key: with_released_names(item) for key, item in plain.items()}
        case list():
            return [with_released_names(item) for item in plain]
    return plain
