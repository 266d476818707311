"""`Checkpoint`, and its file: a header line, a line of JSON, array data, and their SHA-256.

In format 3 the records of a `Ledger` follow, and the JSON gives the length of the array data. A
file that needs nothing of format 3 is written in format 2.
"""

import contextlib
import hashlib
import json
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from stocsim import _checks
from stocsim._formats import check_format
from stocsim._version import __version__

_MAGIC = b"stocsim checkpoint\n"
_FORMAT = 3
_DIGEST_SIZE = 32
_LENGTH = re.compile(rb'\{"format": \d+, "bytes": (\d{1,18}),')


@dataclass(frozen=True)
class Checkpoint:
    """Where and how often a run saves its progress. A path alone stands for ``Checkpoint(path)``.

    Calling the same function again with the same checkpoint resumes the run, and gives the bits
    that an uninterrupted one would have. If the algorithm or its block sizes have changed since,
    the finished work is kept and joined to the new, and ``details["resumed"]`` says so.

    Parameters
    ----------
    path : str or path-like
        The file. Its directory must exist.
    interval : float
        Seconds between saves, which happen as blocks finish. A run also saves when it ends,
        whether by finishing, at a cap, on an exception or on Ctrl-C. Each call of a
        `pointwise` model is saved as it finishes.
    """

    __module__ = "stocsim"

    path: "str | os.PathLike[str]"
    interval: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or an ss.Checkpoint, got {self.path!r}")
        if _checks.real(self.interval, "interval", finite=False) < 0:
            raise ValueError(f"interval must not be negative, got {self.interval!r}")


CheckpointLike: TypeAlias = "str | os.PathLike[str] | Checkpoint | None"


def read_file(path: Path) -> tuple[dict[str, Any], bytes, bytes] | None:
    """The contents, the array data and the records, or None if there is no file yet."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the directory of checkpoint {path} does not exist")
    try:
        with path.open("rb") as file:
            magic = file.read(len(_MAGIC))
            data = magic + file.read() if magic == _MAGIC else magic
    except FileNotFoundError:
        return None
    if not _MAGIC.startswith(magic):
        raise ValueError(f"checkpoint {path} is not a checkpoint of stocsim; choose another path")
    end, stop = data.find(b"\n", len(_MAGIC)), len(data) - _DIGEST_SIZE
    if length := _LENGTH.match(data, len(_MAGIC)):
        stop = end + 1 + int(length[1])
    if hashlib.sha256(memoryview(data)[:stop]).digest() != data[stop : stop + _DIGEST_SIZE]:
        raise ValueError(f"checkpoint {path} is truncated or damaged; restore it, or delete it")
    try:
        contents = json.loads(data[len(_MAGIC) : end])
    except RecursionError:
        raise ValueError(f"checkpoint {path} is nested too deeply to be one of stocsim's") from None
    check_format(contents, "checkpoint", _FORMAT)
    return contents, data[end + 1 : stop], data[stop + _DIGEST_SIZE :]


def write_file(
    path: Path, contents: dict[str, Any], blobs: list[bytes], records: bytes | None
) -> None:
    """Replace the file in one step, or else leave it as it was."""
    layout = {"format": 2} if records is None else {"format": 3, "bytes": sum(map(len, blobs))}
    header = json.dumps({**layout, "stocsim": __version__, **contents}, allow_nan=False)
    handle, temporary = tempfile.mkstemp(".partial", f"{path.name}.", path.parent)
    try:
        with open(handle, "wb") as file:
            digest = hashlib.sha256()
            for part in (_MAGIC, header.encode(), b"\n", *blobs):
                digest.update(part)
                file.write(part)
            file.write(digest.digest() + (records or b""))
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise
