"""The calls of `pointwise` models that a checkpoint holds.

They follow the rest of the file as records, each appended as its call finishes. A stored call
serves once, so a point that comes twice is called twice, as it is without a checkpoint.

A record is the CRC-32 and the length of its body, and then that: `_HEAD`, the function's name, and
the result, or the class and text of an exception. The first call of a function and each with a
new highest result also hold their point, so that a resumed run can try the function there.
"""

import contextlib
import hashlib
import math
import os
import struct
import threading
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stocsim._identity import Description, Probe
from stocsim._typing import Floats
from stocsim.runtime._failures import Results
from stocsim.runtime._models import Model

_FRAME = struct.Struct("<II")
# The kind, the point's digest, the phase and block, the phase charged, and the length of the name.
_HEAD = struct.Struct("<B16sqqqH")
_NUMBER, _ARRAYS, _ERROR, _SAMPLE = range(4)
_NO_PHASE = 2**62  # after any that a run will reach
_EARLIER = -1  # stands for the work of earlier algorithms
_MOST_CALLS = 2**17  # beyond which those of finished blocks are forgotten
_FLUSH = 1.0  # seconds between flushes to the disk


@dataclass(slots=True, eq=False)
class _Call:
    """``charged`` is the phase whose work includes the call, if no block could use it then."""

    name: str
    key: bytes
    result: Any
    phase: int
    block: int
    charged: int = _NO_PHASE


class Page(NamedTuple):
    """Of a batch: the stored results or None, how many were counted before, and what takes the
    rows that are then called, with their results."""

    results: Results
    prepaid: int
    keep: Callable[[Sequence[int], Results], None]


class Ledger:
    """Phases go by the numbers of their streams. Any thread may use it."""

    def __init__(self, data: bytes, begin: Callable[[], None]) -> None:
        """``begin`` saves the file, to which calls can then be appended."""
        self._calls: list[_Call] = []
        self._samples: dict[str, list[list[Floats]]] = {}  # the arguments, and then the result
        self._names: dict[int, str] = {}
        self._free: dict[bytes, list[_Call]] = {}
        self._unused: Counter[str] = Counter()
        self._begin, self.is_open, self._lock = begin, False, threading.RLock()
        self._file: int | None = None
        self._flushed = -math.inf
        self.is_off_course = False  # if so, later phases will not ask for their stored calls
        self.failure: OSError | None = None
        self._read(data)

    @property
    def is_used(self) -> bool:
        return self.is_open or bool(self._calls or self._samples)

    def name_functions(self, description: Description) -> None:
        for name, value in description.items():
            if isinstance(value, Probe) and value.slow_model:
                self._names.setdefault(id(value.slow_model.function), name)

    def samples(self) -> Iterator[tuple[str, list[Any]]]:
        """As the records of probes."""
        for name, samples in self._samples.items():
            *arguments, results = (np.stack(each) for each in zip(*samples, strict=True))
            yield name, [arguments, results]

    # Serving

    def open(self, phase: int, block: int) -> None:
        """The replay has ended at this block. Calls of the blocks before it are used up."""
        if self.is_open:
            return
        self.is_open, self._free, self._unused = True, defaultdict(list), Counter()
        for call in reversed(self._calls):
            if call.charged > phase or (call.charged == phase and not block):
                call.charged = _NO_PHASE
            if (call.phase, call.block) >= (phase, block):
                call.block = _NO_PHASE  # until a block takes it
                is_stray = self.is_off_course or call.phase == _NO_PHASE
                if is_stray and call.charged == _NO_PHASE:
                    call.phase = phase
                self._free[call.key].append(call)
                self._unused[call.name] += call.charged == _NO_PHASE
        self._begin()

    @property
    def unused(self) -> int:
        """Calls that were paid for, and that neither a block nor the run's work includes."""
        with self._lock:
            return max(self._unused.values(), default=0)

    def page(self, model: Model, batches: list[Floats], phase: int, block: int) -> Page:
        name, keys = self._keys(model, batches)
        results: Results = [None] * len(keys)
        prepaid = 0
        with self._lock:
            for row, key in enumerate(keys if self._free else ()):
                if (calls := self._free.get(key)) and _suits(calls[-1].result, model):
                    call = calls.pop()
                    results[row], call.phase, call.block = call.result, phase, block
                    prepaid += call.charged != _NO_PHASE
                    self._unused[name] -= call.charged == _NO_PHASE

        def keep(rows: Sequence[int], made: Results) -> None:
            with self._lock:
                records = []
                for row, result in zip(rows, made, strict=False):
                    self._calls.append(call := _Call(name, keys[row], result, phase, block))
                    records.append(_record_of(call))
                    if self._is_sample(name, result):
                        self._add_sample(name, [*(x[row].copy() for x in batches), result])
                        records.append(_sample_record(name, self._samples[name][-1]))
                self._append(b"".join(records))

        return Page(results, prepaid, keep)

    def finder(self, phase: int, block: int) -> Callable[..., Results]:
        """What gives the stored results of a batch, or None for each, without using them up.

        A point may have failed at one time and not at another, so this block's own calls prevail.
        """
        held = {call.key: call.result for call in self._calls}
        held |= {c.key: c.result for c in self._calls if c.phase == phase and c.block == block}

        def results_of(model: Model, batches: list[Floats]) -> Results:
            found = [held.get(key) for key in self._keys(model, batches)[1]]
            return [r if r is None or _suits(r, model) else None for r in found]

        return results_of

    def count(self, phase: int, block: int) -> int:
        return sum(call.phase == phase and call.block == block for call in self._calls)

    def _keys(self, model: Model, batches: list[Floats]) -> tuple[str, list[bytes]]:
        name, role = self._names.get(id(model.function), model.role.name), model.role
        prefix = f"{name} {role.inputs}".encode()
        columns = [x.reshape(len(x), math.prod(x.shape[1:])) for x in batches]
        rows = np.concatenate(columns, axis=1).astype("<f8", order="C")
        return name, [hashlib.blake2b(prefix + x.tobytes(), digest_size=16).digest() for x in rows]

    # Accounting

    def charge_unused(self, phase: int) -> int:
        """At the end of a phase, whose work is to include those stored for it. They may still
        serve. After a kill there are also calls for phases to come, which are left to them."""
        with self._lock:
            charged: Counter[str] = Counter()
            for calls in self._free.values() if self.unused else ():
                for call in calls:
                    if call.charged == _NO_PHASE and call.phase <= phase:
                        call.phase, call.charged = _NO_PHASE, phase
                        charged[call.name] += 1
            self._unused -= charged
            return max(charged.values(), default=0)

    def take_unused(self) -> int:
        """At the end of this call of the public function. A later one may yet use them."""
        with self._lock:
            unused, self._unused = self.unused, Counter()
            return unused

    def retire(self, phase: int, block: int) -> int:
        """All calls become earlier work. Return how many the blocks before this one leave out."""
        unused: Counter[str] = Counter()
        for call in self._calls:
            is_late = (call.phase, call.block) >= (phase, block)
            unused[call.name] += is_late and call.charged == _NO_PHASE
            call.phase, call.charged = _NO_PHASE, _EARLIER
        self.is_open = False
        return max(unused.values(), default=0)

    def drop(self, phase: int, block: int) -> None:
        """Forget the calls of a block that will make others, which are not kept."""
        with self._lock:
            self._calls = [c for c in self._calls if c.phase != phase or c.block != block]

    def drop_failures(self, phase: int, block: int) -> bool:
        """From this block on, so that a mended model is called there again. Return if any."""
        with self._lock:
            before = len(self._calls)
            self._calls = [
                call
                for call in self._calls
                if (call.phase, call.block) < (phase, block) or not _is_failure(call.result)
            ]
            return len(self._calls) < before

    def prune(self, phase: int, block: int, witnesses: set[tuple[int, int]]) -> None:
        """If there are too many calls, forget those of the blocks before this one."""
        with self._lock:
            if len(self._calls) > _MOST_CALLS:
                self._calls = [
                    call
                    for call in self._calls
                    if (place := (call.phase, call.block)) >= (phase, block) or place in witnesses
                ]

    def _is_sample(self, name: str, result: Any) -> bool:
        if name not in self._names.values() or _is_failure(result):
            return False
        samples = self._samples.get(name)
        return not samples or (
            np.shape(result) == np.shape(samples[-1][-1]) and _top(result) > _top(samples[-1][-1])
        )

    def _add_sample(self, name: str, sample: list[Floats]) -> None:
        self._samples[name] = [*self._samples.get(name, [])[:1], sample]

    # The file

    @contextlib.contextmanager
    def rewriting(self, path: Path) -> Iterator[bytes | None]:
        """Around a save of the whole file, which is to end with these records."""
        with self._lock:
            was_appending = self._file is not None
            self.close()
            records = [_sample_record(n, s) for n, each in self._samples.items() for s in each]
            try:
                yield b"".join([*records, *map(_record_of, self._calls)]) if self.is_used else None
                was_appending, self.failure = self.is_open, None
            finally:
                if was_appending:
                    flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
                    self._file = os.open(path, flags)

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                file, self._file = self._file, None
                os.close(file)

    def _append(self, data: bytes) -> None:
        if self._file is None:
            return
        try:
            while data:
                data = data[os.write(self._file, data) :]
            if time.monotonic() > self._flushed + _FLUSH:
                os.fsync(self._file)
                self._flushed = time.monotonic()
        except OSError as error:  # nothing could be read after a broken record
            self.failure = error
            with contextlib.suppress(OSError):
                self.close()

    def _read(self, data: bytes) -> None:
        """Up to the first record that is cut short or damaged, as by a kill."""
        end = 0
        while end + _FRAME.size <= len(data):
            check, size = _FRAME.unpack_from(data, end)
            end += _FRAME.size + size
            if size < _HEAD.size or zlib.crc32(body := data[end - size : end]) != check:
                return
            kind, key, phase, block, charged, length = _HEAD.unpack_from(body)
            name, rest = body[_HEAD.size :][:length].decode(), body[_HEAD.size + length :]
            if kind == _SAMPLE:
                self._add_sample(name, _arrays_from(rest))
            else:
                self._calls.append(
                    _Call(name, key, _result_from(kind, rest), phase, block, charged)
                )


def _top(result: Any) -> float:
    return result if isinstance(result, float) else float(np.max(result))


def _is_failure(result: Any) -> bool:
    return isinstance(result, Exception) or math.isnan(_top(result))


def _suits(result: Any, model: Model) -> bool:
    return model.role.may_fail or not _is_failure(result)


def _framed(head: bytes, name: bytes, rest: bytes) -> bytes:
    body = head + name + rest
    return _FRAME.pack(zlib.crc32(body), len(body)) + body


def _record_of(call: _Call) -> bytes:
    if isinstance(result := call.result, float):
        kind, rest = _NUMBER, struct.pack("<d", result)
    elif isinstance(result, Exception):
        kind, rest = _ERROR, f"{type(result).__name__}\n{result}".encode(errors="replace")
    else:
        kind, rest = _ARRAYS, _bytes_of([result])
    name = call.name.encode()
    head = _HEAD.pack(kind, call.key, call.phase, call.block, call.charged, len(name))
    return _framed(head, name, rest)


def _sample_record(name: str, sample: list[Floats]) -> bytes:
    head = _HEAD.pack(_SAMPLE, b"", 0, 0, 0, len(name.encode()))
    return _framed(head, name.encode(), _bytes_of(sample))


def _result_from(kind: int, data: bytes) -> Any:
    if kind == _ERROR:
        name, _, text = data.decode().partition("\n")
        return type(name, (RuntimeError,), {})(text)
    return struct.unpack("<d", data)[0] if kind == _NUMBER else _arrays_from(data)[0]


def _bytes_of(arrays: list[Floats]) -> bytes:
    """For each, as doubles: its number of axes, its shape and its values."""
    parts = [part for x in arrays for part in ([np.ndim(x), *np.shape(x)], np.ravel(x))]
    return np.concatenate(parts).astype("<f8").tobytes()


def _arrays_from(data: bytes) -> list[Floats]:
    values, arrays = np.frombuffer(data, "<f8").astype(np.float64), []
    while len(values):
        start = 1 + int(values[0])
        shape = [int(length) for length in values[1:start]]
        arrays.append(values[start : (end := start + math.prod(shape))].reshape(shape))
        values = values[end:]
    return arrays
