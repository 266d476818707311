"""The checkpoint of a run in progress: replaying its phases, and recording new ones.

The code between phases is a pure function of their summaries, so a resumed run goes through the
same calls of `Run.fold`, and finds each phase's finished blocks here. The replay is on course
while each task has the stored settings, and one cheap block of each kind of task, its witness,
gives the stored bits. Once it is not, the finished work moves to ``earlier``, and the driver
starts again on new streams.
"""

import copy
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeAlias

from stocsim._identity import Fingerprint, Probe, fingerprint, first_difference
from stocsim._released import FIRST_TAGS
from stocsim._typing import Floats
from stocsim.runtime._checkpoints._contents import Contents, Phase, Witness, with_released_names
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._digests import code_digest, digest, settings_digest
from stocsim.runtime._checkpoints._file import Checkpoint, CheckpointLike
from stocsim.runtime._ledger import Ledger
from stocsim.runtime._phase import Flight, Span

# What to do with stored blocks of other sizes: go on from them, give them up, or not mind.
OtherSizes: TypeAlias = Literal["recut", "diverge", "accept"]

_CHEAP = 0.5  # seconds for a block, up to which a later, larger one makes the better witness
_OTHER_SETTINGS = "its method or settings differ"
_OTHER_RESULTS = "its model or law gave other results"
_OTHER_SIZE = "it was made with another n"


class StartAgain(Exception):
    """The driver must be called again from its beginning."""


class Unproven(Exception):
    """A file of format 1 went off course before it was shown to hold this problem."""


class Journal:
    def __init__(self, checkpoint: CheckpointLike, resumption: Resumption) -> None:
        settings = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)  # type: ignore[arg-type]
        self.path, self._interval = Path(settings.path).expanduser().resolve(), settings.interval
        (self.contents, records), self.resumption = Contents.load(self.path), resumption
        self.ledger = Ledger(records, functools.partial(self.save, is_forced=True))
        self.is_format_1 = bool(self.contents.phases) and self.contents.problem is None
        self.is_trusted = not self.is_format_1
        self.is_proving = False  # while a file of format 1 is replayed only to check it
        self._error: OSError | None = None
        self._due = time.monotonic() + self._interval
        self._unsaved = self._has_recorded = False
        self.rewind()

    def begin(self, seed: Any, state: Any, call: Callable[..., Floats]) -> None:
        """Refuse the file of another run. ``state`` is that of the engine before this one, and
        ``call(model, *batches)`` tries a `pointwise` model."""
        stored, origin, kind = self.contents, digest(state), self.resumption.kind
        if stored.origin not in ("", origin):
            shown = f"rng={stored.seed}" if isinstance(stored.seed, int) else "another state of rng"
            raise ValueError(
                f"checkpoint {self.path} was made from another seed ({shown}); pass that seed, "
                "or rng=None to adopt it, or choose another path"
            )
        if stored.kind not in (None, kind):
            raise self.refusal(f"{_OTHER_SETTINGS} (it was made by {stored.kind})")
        if self.is_format_1 and stored.first_tag not in FIRST_TAGS.get(kind, ()):
            raise self.refusal(_OTHER_SETTINGS)
        self._description = self.resumption.describe()
        self.ledger.name_functions(self._description)
        if stored.problem is None:
            stored.problem = fingerprint(self._description)
        elif name := self._first_difference(stored.problem, call):
            is_function = isinstance(stored.problem.get(name), dict)
            cause = _OTHER_RESULTS if is_function else _OTHER_SETTINGS
            raise self.refusal(f"{cause} ({name.partition('/')[0]})")
        stored.seed, stored.origin, stored.kind = seed, origin, kind

    def _first_difference(self, problem: Fingerprint, call: Callable[..., Floats]) -> str | None:
        problem, description = dict(problem), dict(self._description)
        for name, record in self.ledger.samples():
            if isinstance(records := problem.get(name), dict):
                problem[name] = records | {"calls": record}
        for name, probe in self._description.items():
            if isinstance(probe, Probe) and probe.slow_model:
                function = functools.partial(call, probe.slow_model)
                description[name] = dataclasses.replace(probe, function=function)
        return first_difference(problem, description)

    def probe(self, name: str, arguments: Callable[[], Sequence[Floats]]) -> None:
        """Also try a function of the description at points that the run has found to matter."""
        assert self.contents.problem is not None
        records = self.contents.problem.get(name)
        if isinstance(records, dict) and "later" not in records:
            records["later"] = self._description[name].record(arguments)

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path} belongs to another problem: {cause}; choose another path, "
            "or delete it"
        )

    # Replaying

    def rewind(self) -> None:
        self._witnessed: set[type] = set()
        self._position, self._takes_witness, self._witness_seconds = 0, False, math.inf
        self._before_cut: PhaseTotal | None = None

    @property
    def stored_work(self) -> int:
        return sum(phase.totals[0][2] for phase in self.contents.phases if phase.totals)

    def resume(
        self,
        position: int,
        flight: Flight,
        spans: Iterator[Span],
        other_sizes: OtherSizes,
        work: int,
    ) -> tuple[PhaseTotal, Iterator[Span]]:
        """What is stored of a phase that starts after ``work``, and the blocks still to run."""
        task, self._flight = flight.phase.task, flight
        phases, settings = self.contents.phases, settings_digest(task)
        phases += [Phase() for _ in range(len(phases), position + 1)]
        self._position, self._task, self._before_cut = position, task, None
        self._takes_witness = type(task) not in self._witnessed
        self._witnessed.add(type(task))
        phase = phases[position]
        if phase.totals:
            totals = phase.read()
            spans, ahead = itertools.tee(spans)
            if phase.settings != settings or totals[0].summary is None:
                self._diverge(_OTHER_SETTINGS)
            elif not self._witness_agrees(phase):
                self._diverge(_OTHER_RESULTS)
            elif found := self._align(phase, totals, ahead, other_sizes, work):
                self._witness_seconds = math.inf if phase.witness is None else 0.0
                return found
            else:
                self._diverge(_OTHER_SIZE)
        elif self.is_proving:
            raise Unproven
        phases[position], self._witness_seconds = Phase(settings), math.inf
        return PhaseTotal(), spans

    def _witness_agrees(self, phase: Phase) -> bool:
        if (witness := phase.witness) is None:
            return True
        outcome, code = self._flight.replay(witness[:3])[:2], code_digest(self._task)
        if digest(outcome, None if witness.code else with_released_names) != witness.outcome:
            if witness.code == code:  # nothing of ours has changed, so something of the user's has
                raise self.refusal(_OTHER_RESULTS)
            return False
        phase.witness = Witness(*witness[:3], digest(outcome), code)
        if all(p.witness is None or p.witness.code for p in self.contents.phases):
            self.is_trusted = True
            if self.is_proving:
                raise StartAgain
        return True

    def _align(
        self,
        phase: Phase,
        totals: list[PhaseTotal],
        spans: Iterator[Span],
        other_sizes: OtherSizes,
        work: int,
    ) -> tuple[PhaseTotal, Iterator[Span]] | None:
        latest = totals[0]
        if other_sizes == "accept" or self.is_proving:
            return latest, iter(())
        before = [0, 0]  # the blocks and the items that come before the one that holds the last
        for number, start, size in spans:
            if start + size >= latest.items:
                break
            before = [number + 1, start + size]
        else:
            return None
        if [latest.blocks, latest.items] == [number + 1, start + size]:
            return latest, spans
        was_cut = [[total.blocks, total.items] for total in totals[1:]] == [before]
        if was_cut and self._flight.may_redo((number, start, size)):
            return totals[1], itertools.chain([(number, start, size)], spans)
        if other_sizes == "diverge":
            return None
        # Each block has a stream of its own, so the phase goes on with the next number.
        phase.recut_at = phase.recut_at or work + latest.work
        first = [(latest.items, start + size - latest.items)] * (start + size > latest.items)
        rest = itertools.chain(first, (span[1:] for span in spans))
        return latest, ((number, *span) for number, span in enumerate(rest, latest.blocks))

    def _diverge(self, cause: str) -> None:
        """Return if the phases from this one on can simply be run again."""
        if not self.is_trusted:
            raise Unproven(cause)
        stored, self.ledger.is_off_course = self.contents, True
        is_last = not any(phase.totals for phase in stored.phases[self._position + 1 :])
        # The last segment of some paths is cut to fit the cap, and is redone whole.
        is_cut = self.resumption.in_sequence and is_last and cause == _OTHER_SETTINGS
        if not is_cut:
            needs_salvage = self.resumption.in_sequence or self.is_format_1
            kept = self.resumption.salvage(self._totals()) if needs_salvage else stored.estimate
            if kept is not None:
                self._retire(kept)
        stored.unchecked &= bool(stored.earlier)
        self._forget_later_phases()

    @property
    def _frontier(self) -> tuple[int, int]:
        """The streams' phase, and the block, that come after all that are stored."""
        stored = self.contents
        done = [(i, phase.totals[0][0]) for i, phase in enumerate(stored.phases) if phase.totals]
        position, blocks = max(done, default=(0, 0))
        return stored.first_stream + position, blocks

    def _totals(self) -> list[PhaseTotal]:
        return [phase.read()[0] for phase in self.contents.phases if phase.totals]

    def _retire(self, kept: Any) -> NoReturn:
        stored = self.contents
        stored.earlier.append(kept)
        unused = self.ledger.retire(*self._frontier)
        stored.earlier_work += self.stored_work + unused * (not self.resumption.in_sequence)
        stored.first_stream += len(stored.phases)
        stored.receipt = self._totals()[-1].receipt
        stored.phases, stored.estimate, self.is_format_1 = [], None, False
        raise StartAgain

    def _forget_later_phases(self) -> None:
        if len(self.contents.phases) > self._position + 1:
            del self.contents.phases[self._position + 1 :]
            self.contents.estimate = None

    # Recording

    def note_block(self, span: Span, outcome: Any, seconds: float) -> None:
        """A new block has arrived, and is not yet merged. Later phases no longer follow."""
        self._forget_later_phases()
        self.is_trusted, self.is_format_1 = True, False
        if self._takes_witness and seconds < max(_CHEAP, self._witness_seconds):
            witness = Witness(*span, digest(outcome), code_digest(self._task))
            self.contents.phases[self._position].witness, self._witness_seconds = witness, seconds

    def keep_also(self, total: PhaseTotal) -> None:
        """Remember a total from which the phase could go on with a longer last block."""
        self._before_cut = copy.deepcopy(total)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def record(self, total: PhaseTotal, estimate: Any) -> None:
        """Take a snapshot of the current phase, and save the file if it is due."""
        stored, totals = self.contents, [total, *filter(None, [self._before_cut])]
        stored.phases[self._position] = stored.phases[self._position].with_totals(totals)
        stored.estimate = stored.estimate if estimate is None else estimate
        self._unsaved = self._has_recorded = True
        if self.is_due:
            self.save()

    def record_result(self, estimate: Any) -> None:
        """The final estimate, with its details. A run that drew nothing leaves the file alone."""
        if self.contents.estimate is not None and self._has_recorded:
            self.contents.estimate, self._unsaved = estimate, True

    def forget_failed_calls(self) -> None:
        """Those of unfinished blocks, which may be what ended the run."""
        self._unsaved |= self.ledger.is_open and self.ledger.drop_failures(*self._frontier)

    def save(self, *, is_forced: bool = False) -> None:
        """A failure, such as a full disk, does not end the run; it is kept in `failure`."""
        if not (self._unsaved or is_forced):
            return
        stored, (phase, block) = self.contents, self._frontier
        numbered = enumerate(stored.phases, stored.first_stream)
        witnesses = {(number, p.witness.number) for number, p in numbered if p.witness}
        self.ledger.prune(phase, block - 1, witnesses)  # the last block may be drawn again, longer
        try:
            with self.ledger.rewriting(self.path) as records:
                stored.save(self.path, records)
            self._unsaved, self._error = False, None
        except OSError as error:
            self._error = error
        self._due = time.monotonic() + self._interval

    @property
    def failure(self) -> str | None:
        if (error := self._error or self.ledger.failure) is None:
            return None
        return (
            f"checkpoint {self.path} could not be saved ({error.strerror or error}); the run "
            "goes on, and any earlier checkpoint there is intact"
        )
