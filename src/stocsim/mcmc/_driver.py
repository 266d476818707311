"""The driver that takes chains from segment to segment."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from stocsim import _checks
from stocsim._identity import Description, Probe
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._describe import describe_law
from stocsim.distributions._named import Inputs
from stocsim.mcmc._kernels._base import Arrays, Kernel, Part, Stage, check_kernel, common_density
from stocsim.mcmc._kernels._bounds import check_inside
from stocsim.mcmc._kernels._tempering import ParallelTempering
from stocsim.mcmc._named import labels_for, on_states
from stocsim.mcmc._posterior import LogPosterior
from stocsim.mcmc._report import details_of, doubts_about_position
from stocsim.mcmc._scouting import ScoutingSegment, can_scout, dispersed
from stocsim.mcmc._segments import (
    NOTES,
    Position,
    Segment,
    SegmentResult,
    Start,
    Survey,
    added,
    limits_of_state,
    notes_width,
    warmup_windows,
)
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._models import pointwise
from stocsim.runtime._options import RunOptions
from stocsim.runtime._roles import MAX_OUTPUTS
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import MAX_WORK

_MOST_VALUES = 2**31  # in a trace
_MOST_STATE = 2**26  # values in the states of all chains at all temperatures
_REPEATS = 5  # of the default warm-up's windows of covariance
# These decide which stream serves which step, so they are part of what a seed means.
_GROUP_SIZE = 64
_SEGMENT_VALUES = 2**19  # that one group records in a segment
_SHORTEST_SEGMENT = 32  # iterations


R = TypeVar("R")


@dataclass(frozen=True)
class Chains:
    """What a run has made so far."""

    draws: Floats
    _notes: Arrays
    acceptance_rate: Floats
    n: int
    details: dict[str, Any]
    seed: Any
    position: Position


class Driver:
    """Everything between phases, which is a pure function of their results.

    To extend a trace, ``inherited`` are its draws, ``notes`` what it recorded beside them,
    and ``spent`` their cost.
    """

    def __init__(
        self,
        kernel: Kernel,
        dim: int,
        chains: int,
        draws: float,
        thin: int,
        inputs: Inputs | None,
        names: tuple[str, ...] | None,
        inherited: Floats | None = None,
        notes: Arrays | None = None,
        spent: int = 0,
    ) -> None:
        if dim > MAX_OUTPUTS:
            raise ValueError(f"x0 must have at most {MAX_OUTPUTS:,} coordinates, got {dim:,}")
        self.kernel, self.dim, self.chains = check_kernel(kernel, "kernel"), dim, chains
        self.tempering = kernel if isinstance(kernel, ParallelTempering) else None
        self.inputs, self.labels = inputs, labels_for(names, dim)
        parts = kernel._parts(np.arange(dim, dtype=np.int64))
        self.parts: list[Part] = on_states(parts, dim, inputs, names)
        self.limits = limits_of_state(self.parts, dim)
        self.layout = [(type(p.update).__name__, p.block.tolist()) for p in self.parts]
        if idle := set(range(dim)).difference(*(block for _, block in self.layout)):
            raise ValueError(f"kernel never updates coordinate {min(idle)} of the {dim} in x0")
        functions = [f for part in self.parts for f in part.update._functions()]
        functions += [f.likelihood.function for f in functions if isinstance(f, LogPosterior)]
        self.is_slow = any(isinstance(f, pointwise) for f in functions)
        self.thin, self.spent = _checks.count(thin, "thin", most=2**31), spent
        self.filled = self.inherited = 0 if inherited is None else inherited.shape[1]
        length = self.filled + _checks.count(draws, "draws")
        if chains * length * dim > _MOST_VALUES:
            raise ValueError(
                f"{chains:,} chains of {length:,} draws of {dim:,} coordinate(s) exceed the "
                f"{_MOST_VALUES:,} values that a trace can hold; lower draws and raise thin"
            )
        self.draws = np.empty((chains, length, dim))
        if inherited is not None:
            self.draws[:, : self.filled] = inherited
        # A note is kept only if every draw has it, which those of earlier releases do not.
        noted = NOTES[common_density(self.parts) is None : notes_width(self.parts)]
        self.notes = {name: np.empty((chains, length)) for name in noted}
        self._note(notes or {}, 0, self.filled)

    def _note(self, notes: Arrays, start: int, stop: int) -> None:
        for name in list(self.notes) if stop > start else ():
            if name in notes:
                self.notes[name][:, start:stop] = notes[name]
            else:
                del self.notes[name]

    def first_position(self, warmup: float | None, group_size: int | None) -> Position:
        """With its points still to be filled in."""
        coldness = self.tempering._first_ladder(self.dim) if self.tempering else np.ones(1)
        rungs = len(coldness)
        if rungs * self.chains * self.dim > _MOST_STATE:
            raise ValueError(
                f"chains times coordinates times temperatures must be at most {_MOST_STATE:,}"
            )
        repeats = _REPEATS if warmup is None else 0
        if warmup is None:
            warmup = max(p.update._warmup(len(p.block)) for p in self.parts) * min(rungs, 2)
        warmup = _checks.count(warmup, "warmup", least=0, most=MAX_WORK)
        if group_size is None:
            group_size = 1 if self.is_slow else _GROUP_SIZE
        tuned = [p for p in self.parts if p.update._adapt]
        widest = max(
            (len(p.block) for p in tuned if p.update._gradient is None),
            default=None if tuned else 1,
        )
        windows = warmup_windows(warmup, widest)
        return Position(
            points=np.empty((rungs, self.chains, self.dim)),
            coldness=coldness,
            tunings=[p.update._first_tuning(len(p.block), rungs) for p in self.parts],
            windows=windows,
            reserve=[windows[:-2]] * repeats,
            accepted=np.zeros((len(self.parts), self.chains)),
            proposed=np.zeros((len(self.parts), self.chains)),
            swaps=np.zeros((2, rungs - 1)),
            layout=self.layout,
            group_size=min(_checks.count(group_size, "group_size"), self.chains),
            warmup=warmup,
        )

    def check_fits(self, position: Position) -> None:
        rungs = len(position.coldness)
        if self.layout == position.layout and (rungs > 1) == (self.tempering is not None):
            expected = [p.update._first_tuning(len(p.block), rungs) for p in self.parts]
            if all(
                {name: a.shape for name, a in ours.items()}
                == {name: a.shape for name, a in theirs.items()}
                for ours, theirs in zip(expected, position.tunings, strict=True)
            ):
                return
        raise ValueError("kernel is not built like the one that made this trace")

    def run(
        self,
        position: Position,
        starts: Floats | BaseLaw | None,
        options: RunOptions,
        result: Callable[[Chains, list[str] | None], R],
    ) -> R:
        """Start at ``starts`` or, without them, go on from the position.

        ``result(chains, doubts)`` makes what the user sees. It gets no doubts while the run lasts.
        """

        def simulate(run: Run) -> R:
            at, doubts = self._advance(run, self._begin(run, position, starts), result)
            final = result(self._chains(run, at), doubts)
            run.progress.report(at.iterations - position.iterations, final)
            return final

        resumption = Resumption(
            kind="mcmc.extend" if starts is None else "mcmc.sample",
            describe=lambda: self._describe(position.points[0] if starts is None else starts),
            salvage=self._salvage,
            in_sequence=True,
        )
        planned = sum(length for _, length in position.windows)
        planned += (self.draws.shape[1] - self.inherited) * self.thin
        return execute(simulate, options, resumption, cap=options.cap, planned=planned)

    def _begin(self, run: Run, at: Position, starts: Floats | BaseLaw | None) -> Position:
        self.filled, self.began = self.inherited, at.iterations
        run.skip(at.phases)  # so that the seed of the trace, given again, has new streams
        for kept in run.earlier:
            at, starts = self._take_over(run, at, kept), None
        if isinstance(starts, BaseLaw):
            drawn = run.fold(Start(starts), [self.chains], finish_first=True)
            assert drawn is not None
            starts = _checks.real_array(drawn.points[0], "the draws of x0", max_ndim=2)
        if starts is not None:
            check_inside(starts, self.limits, self.labels)
            points = np.broadcast_to(starts, at.points.shape).copy()
            at = dataclasses.replace(at, points=points, origin=points[0, 0].copy())
        if not at.iterations and any(p.update._gradient is not None for p in self.parts):
            surveyed = run.once(Survey(self.parts, at, self.labels), 1)
            at = at if surveyed is None else dataclasses.replace(at, tunings=surveyed.lessons)
        return dataclasses.replace(at, phases=run.next_phase)

    def _advance(
        self, run: Run, at: Position, result: Callable[[Chains, None], object]
    ) -> tuple[Position, list[str]]:
        """Go on until the draws are all there, or to the last whole segment before a cap."""
        sizes = [min(at.group_size, self.chains - i) for i in range(0, self.chains, at.group_size)]
        while self.filled < self.draws.shape[1]:
            task = self._next_segment(at)
            outcome = run.fold(task, sizes)
            if outcome is None or run.limit:
                break
            at = self._absorb(task, outcome)
            for name in self._functions:
                run.probe(name, lambda points=at.points[0]: [points])  # type: ignore[misc]
            if run.progress.is_due:
                run.progress.report(at.iterations - self.began, result(self._chains(run, at), None))
        doubts = run.doubts
        if run.limit:
            cap = f"{run.max_time:g} s" if run.limit == "max_time" else f"{run.cap:_}"
            place = "in warm-up, with" if at.windows else "after"
            doubts.append(
                f"stopped at {run.limit}={cap} {place} {self.filled:_} of "
                f"{self.draws.shape[1]:_} draws; raise {run.limit}, or extend the trace"
            )
            self.draws = self.draws[:, : self.filled].copy()
        elif not at.windows:
            doubts += doubts_about_position(at, self.draws, self.limits, self.labels)
        return at, doubts

    @functools.cached_property
    def _functions(self) -> dict[str, Probe]:
        """The user's functions of the state, each once, so that kernels with one target agree."""
        found: dict[str, Probe] = {}
        seen: dict[str, list[Any]] = {}
        for part in self.parts:
            for name, function, probe in part.update._probes(self.dim, len(part.block)):
                if not any(function is other for other in seen.setdefault(name, [])):
                    found[f"{name} {len(seen[name]) + 1}" if seen[name] else name] = probe
                    seen[name].append(function)
        return found

    def _describe(self, starts: Floats | BaseLaw) -> Description:
        found = {"chains": self.chains, "thin": self.thin, **self._functions}
        found["bounds"] = self.limits if np.isfinite(self.limits).any() else None
        return found | (
            describe_law(starts, "x0") if isinstance(starts, BaseLaw) else {"x0": starts}
        )

    def _salvage(self, phases: list[PhaseTotal]) -> dict[str, Floats] | None:
        """The draws of the segments that every chain has finished. One of warm-up records a
        single state, so the draws are taken from the first segment that records more."""
        if not all(isinstance(phase.summary, SegmentResult) for phase in phases):
            return None
        whole = [phase.summary for phase in phases if phase.items == self.chains]
        kept = list(itertools.dropwhile(lambda s: not s.draws or s.draws[0].shape[1] < 2, whole))
        if not kept or kept[0].draws[0].shape[2] != self.dim:
            return None
        notes = {}
        if all(s.notes for s in kept):
            notes = _by_name(np.concatenate([np.concatenate(s.notes) for s in kept], axis=1))
        return {name: notes[name] for name in self.notes if name in notes} | {
            "draws": np.concatenate([np.concatenate(s.draws) for s in kept], axis=1),
            "accepted": np.sum([np.concatenate(s.accepted, axis=1) for s in kept], axis=0),
            "proposed": np.sum([np.concatenate(s.proposed, axis=1) for s in kept], axis=0),
        }

    def _take_over(self, run: Run, at: Position, kept: dict[str, Floats]) -> Position:
        """Each chain goes on from its last draw, through whatever warm-up the position has."""
        end = self.filled + kept["draws"].shape[1]
        if end > self.draws.shape[1]:
            raise run.refusal("it was made with more draws")
        self._note(kept, self.filled, end)
        self.draws[:, self.filled : end], self.filled = kept["draws"], end
        at = dataclasses.replace(
            at, points=np.broadcast_to(kept["draws"][:, -1], at.points.shape).copy()
        )
        if kept["accepted"].shape != at.accepted.shape:
            return at
        accepted, proposed = at.accepted + kept["accepted"], at.proposed + kept["proposed"]
        return dataclasses.replace(at, accepted=accepted, proposed=proposed)

    def _next_segment(self, position: Position) -> Segment:
        if position.windows:
            stage, length = position.windows[0]
            settings = self.kernel, self.parts, position, Stage[stage], 1, length
            if Stage[stage] is Stage.AXES and can_scout(self.parts, self.dim):
                return ScoutingSegment(*settings, limits=self.limits)
            return Segment(*settings)
        # Growing by a quarter bounds what a cap discards, at the cost of few phases.
        draws = min(
            math.ceil(max(_SHORTEST_SEGMENT, position.iterations // 4) / self.thin),
            math.ceil(_SEGMENT_VALUES / (position.group_size * self.dim)),
            self.draws.shape[1] - self.filled,
        )
        room = self.draws[:, self.filled : self.filled + draws]
        return Segment(self.kernel, self.parts, position, Stage.NOTHING, draws, self.thin, room)

    def _absorb(self, task: Segment, outcome: SegmentResult) -> Position:
        at = task.position
        *lessons, exchange = outcome.lessons
        changes: dict[str, Any] = {
            "points": np.concatenate(outcome.points, axis=1),
            "iterations": at.iterations + task.draws * task.thin,
            "phases": at.phases + 1,
        }
        if task.room is not None:
            first = 0
            for draws in outcome.draws:
                if draws.base is not self.draws:  # from another process, or from a checkpoint
                    task.room[first : first + len(draws)] = draws
                first += len(draws)
            notes = _by_name(np.concatenate(outcome.notes)) if outcome.notes else {}
            self._note(notes, self.filled, self.filled + task.draws)
            self.filled += task.draws
            changes["counts"] = added(at.counts, outcome.counts)
            if self.tempering and outcome.held:
                changes["held"] = np.concatenate(outcome.held, axis=1)
            changes["accepted"] = at.accepted + np.concatenate(outcome.accepted, axis=1)
            changes["proposed"] = at.proposed + np.concatenate(outcome.proposed, axis=1)
            changes["swaps"] = at.swaps + exchange.get("swaps", 0)
        else:
            changes["windows"] = at.windows[1:]
            taught: list[Any] = added(lessons, outcome.counts[:-1])  # type: ignore[arg-type]
            changes["tunings"] = [
                part.update._retune(tuning, lesson, task.stage, self.chains)
                for part, tuning, lesson in zip(self.parts, at.tunings, taught, strict=True)
            ]
            if task.stage is Stage.SCALE:  # a random walk counts its walls only while it is tuned
                changes["counts"] = [{} if "divergences" in c else c for c in outcome.counts[:-1]]
            if outcome.modes:
                changes["modes"] = outcome.modes
                if not self.tempering:
                    changes["points"] = dispersed(changes["points"], outcome.modes, self.limits)
            if self.tempering and task.stage is Stage.COVARIANCE:
                changes["coldness"] = self.tempering._next_ladder(at.coldness, exchange["swaps"])
            if (
                at.reserve
                and len(at.windows) == 3
                and not all(
                    part.update._has_settled(before, after)
                    for part, before, after in zip(
                        self.parts, at.tunings, changes["tunings"], strict=True
                    )
                )
            ):
                changes["windows"] = at.reserve[0] + at.windows[1:]
                changes["reserve"] = at.reserve[1:]
                changes["warmup"] = at.warmup + sum(length for _, length in at.reserve[0])
        return dataclasses.replace(at, **changes)

    def _chains(self, run: Run, at: Position) -> Chains:
        details = details_of(at, self.parts, self.limits)
        details |= self.inputs.details if self.inputs else {}
        if run.resumed:
            details["resumed"] = run.resumed
        with np.errstate(invalid="ignore"):
            rate = at.accepted.sum(axis=0) / at.proposed.sum(axis=0)
        draws = self.draws[:, : self.filled]
        notes = {name: values[:, : self.filled] for name, values in self.notes.items()}
        return Chains(draws, notes, rate, self.spent + run.total_work, details, run.seed, at)


def _by_name(notes: Floats) -> Arrays:
    return dict(zip(NOTES, notes.transpose(2, 0, 1), strict=False))
