"""Drawing a scheme's replicates up to the goal, and judging what came."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim.estimators._convergence import meets_tolerance, stopping_bias
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.rare._scheme import GaveUp, Scheme, Tally
from stocsim.runtime._checkpoints._contract import PhaseTotal
from stocsim.runtime._runner import Run, S
from stocsim.runtime._stopping import MAX_WORK, Goal

DEFAULT_RTOL = 0.05
_DEFAULT_CAPS = 10**10, 10**8  # the second with a pointwise function
_TOO_SKEWED = 0.5  # the skewness of a mean carried by four equal values

_STOPS = {
    "endless": "some paths never seem to end (one lasted {longest:_} steps): give a horizon or a "
    "floor that the process reaches, or raise max_n",
    "exploded": "the population of particles exploded: the split numbers are too large for the "
    "levels, or single steps jump over many levels; lower the splits, or use 'fixed-effort'",
    "memory": "the particles outgrew 512 MiB of memory: use fewer particles, or smaller splits",
    "stalled": "fewer than 1 in 100,000 particles reach the next level: the target may be "
    "unreachable, or the levels too far apart",
    "unsettled": "the process did not settle to a steady state within {longest:_} steps: it may "
    "have none; if it is only slow, raise max_n",
}


@dataclass(frozen=True)
class Caps:
    """Limits on work, in steps: in all, without any success, and for one path."""

    total: int
    fruitless: int
    longest_path: int

    @classmethod
    def of(
        cls,
        goal: Goal,
        max_n: float | None,
        is_slow: bool,
        defaults: tuple[int, int] = _DEFAULT_CAPS,
    ) -> "Caps":
        default = defaults[is_slow]
        total = goal.cap(max_n, default)
        given = goal.n or (0 if max_n is None or total == MAX_WORK else total)
        if goal.n and max_n is None:  # paths cannot be cut to fit n, but must not dwarf it
            total = min(4 * goal.n + 10**6, MAX_WORK)
        return cls(total, given or default // 100, max(given, default) // 10**4)


@dataclass
class Outcome:
    estimate: Estimate
    converged: bool
    doubts: list[str]
    tally: Tally | None = None


def attempt(
    name: str,
    prepare: Callable[[], Scheme],
    run: Run,
    goal: Goal,
    caps: Caps,
    *,
    is_check: bool = False,
    is_hopeless: Callable[[Tally], bool] = lambda tally: False,
) -> Outcome:
    """Prepare and sample a scheme. Every failure becomes a bound, with its cause.

    A checkpoint holds the running estimate, unless it only serves as a check of another.
    Sampling ends early, unconverged, once the caller finds that it ``is_hopeless``.
    """
    caps = dataclasses.replace(caps, fruitless=caps.fruitless + run.work)
    try:
        outcome = _sample(name, prepare(), run, goal, caps, is_check, is_hopeless)
    except GaveUp as failure:
        bound = Estimate(
            value=0.0,
            stderr=failure.bound / 2,
            n=run.work,
            method=name,
            confidence=goal.confidence,
        )
        shape = ErrorShape(dof=-1, unseen_above=failure.bound, lowest=0, highest=1)
        cause = f"{failure.message}. " if failure.message else ""
        doubt = f"{cause}There is no estimate, only the bound [0, {failure.bound:.2g}]"
        if any(not earlier.warnings for earlier in goal.earlier):
            doubt = f"{cause}Nothing was added to the checkpoint's earlier estimate"
        outcome = Outcome(with_error_shape(bound, shape), False, [doubt])
    if run.limit in _STOPS:
        outcome.doubts.insert(0, _STOPS[run.limit].format(longest=caps.longest_path))
        run.limit = None
    elif run.limit == "max_n" and goal.n and run.max_n > goal.n:
        outcome.doubts.insert(0, f"n={goal.n:_} is too small for paths this long; raise n")
        run.limit = None
    return outcome


def _sample(
    name: str,
    scheme: Scheme,
    run: Run,
    goal: Goal,
    caps: Caps,
    is_check: bool,
    is_hopeless: Callable[[Tally], bool],
) -> Outcome:
    pilot_cost = run.work

    def assess(tally: Tally) -> Estimate:
        return tally.moments.estimate(
            scale=scheme.scale, limits=(0, 1), n=run.work, method=name, confidence=goal.confidence
        )

    def if_precise(tally: Tally) -> Estimate | None:
        """The estimate to end with, once it meets the tolerance."""
        count = tally.moments.count
        if count < scheme.fewest or not meets_tolerance(mean := assess(tally), goal):
            return None
        bias = stopping_bias(mean, goal, max(scheme.fewest, scheme.first) / count)
        corrected = dataclasses.replace(mean, value=mean.value - bias)
        return corrected if meets_tolerance(corrected, goal) else None

    def is_done(tally: Tally) -> bool:
        if goal.n:
            return run.work - pilot_cost >= (goal.n - pilot_cost) / 4 or is_hopeless(tally)
        is_fruitless = tally.moments.highest == 0 and run.work > caps.fruitless
        return is_fruitless or if_precise(tally) is not None or is_hopeless(tally)

    def keep(tally: Tally, first: Tally | None = None) -> Estimate | None:
        if is_check:
            return None
        estimate = assess(tally := joined(first, tally))
        doubts = tuple(_doubts(estimate, tally, scheme.levels))
        return dataclasses.replace(estimate, converged=False, warnings=doubts)

    def ahead(tally: Tally) -> float:
        spent = 4 * (run.work - pilot_cost) / max((goal.n or 0) - pilot_cost, 1)
        mean = assess(tally)
        return goal.surely_needed(tally.moments.count, mean.value, mean.stderr, spent)

    tally = run.fold(
        scheme.task, scheme.sizes(), until=is_done, ahead=ahead, provisional=assess, keep=keep
    )
    if tally is None:
        raise GaveUp
    is_whole = bool(goal.n) and not is_hopeless(tally)
    if goal.n and is_whole:  # the first quarter of the work has measured the cost of a replicate
        more = round((goal.n - run.work) * tally.moments.count / max(run.work - pilot_cost, 1))
        sizes = scheme.sizes(more, tally.moments.count)
        rest = run.fold(scheme.task, sizes, provisional=assess, keep=lambda rest: keep(rest, tally))
        if rest is not None:
            tally.merge(rest)

    levels = scheme.levels if tally.own_levels is None else tally.own_levels
    details: dict[str, Any] = {
        "levels": levels,
        "probabilities": tally.transitions(),
        "replicates": tally.moments.count,
        "particles": tally.particles,
        "cost": run.work - pilot_cost,
        "pilot_cost": pilot_cost,
        **scheme.details,
    }
    precise = None if goal.n else if_precise(tally)
    estimate = dataclasses.replace(assess(tally) if precise is None else precise, details=details)
    converged = is_whole and run.limit is None if goal.n else precise is not None
    return Outcome(estimate, converged, _doubts(estimate, tally, levels), tally)


def joined(first: S | None, later: S) -> S:
    """The summary of two phases together, which leaves both as they are."""
    if first is None:
        return later
    both = copy.deepcopy(first)
    both.merge(later)
    return both


def salvage_replicates(
    phases: list[PhaseTotal], name: str, scale: Callable[[], float] = lambda: 1.0
) -> Estimate | None:
    """From a checkpoint of format 1: the last tally, and the one before if it is of the same
    scheme, as under a fixed ``n``. Such a file does not hold the scheme's ``scale``."""
    tallies = [phase for phase in phases if isinstance(phase.summary, Tally)]
    if not tallies:
        return None
    moments = tallies[-1].summary.moments
    for phase in tallies[-2:-1]:
        if phase.settings == tallies[-1].settings:
            moments.merge(phase.summary.moments)
    n = sum(phase.work for phase in phases)
    return moments.estimate(scale=scale(), limits=(0, 1), n=n, method=name, converged=False)


def _doubts(estimate: Estimate, tally: Tally, levels: Any) -> list[str]:
    count = tally.moments.count
    if tally.moments.highest == 0:
        passed = min(int(np.count_nonzero(tally.flux[1:])), len(levels))
        where = f", none rising past level {levels[passed - 1]:.6g}" if passed else ""
        return [
            f"all {count:_} replicates died out before the target{where}, so the interval is only "
            "an upper bound: use method='auto', or more work, closer levels or larger splits"
        ]
    if error_shape(estimate).skewness > _TOO_SKEWED:  # type: ignore[operator]
        share = tally.moments.highest / tally.moments.estimate(n=0, method="").value / count
        return [
            f"a few of the {count:_} replicates carry the estimate (the largest brings "
            f"{share:.0%}), so the interval may be too low: spend more work, or use a score "
            "that follows the chance of the event more closely"
        ]
    return []
