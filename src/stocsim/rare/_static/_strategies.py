"""How each method of `probability` proceeds: the first strategy whose condition holds is used."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from stocsim.rare._method import Method
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._static._as_process import Staged, staged_scheme
from stocsim.rare._static._budget import FixedCost, calls_left
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._form._sampling import (
    CALLS_OF_A_LINE,
    DesignPointSampling,
    LineSampling,
    design_point_scheme,
    line_scheme,
)
from stocsim.rare._static._importance._cross_entropy import (
    CrossEntropy,
    backed_scheme,
    importance_scheme,
)
from stocsim.rare._static._subset import Subset, SubsetChains
from stocsim.rare._static._surrogate._sampling import Surrogate, guided_scheme


class Strategy(NamedTuple):
    """``scheme(evidence, keep)`` keeps so many samples of the event, or raises `GaveUp`.

    Without a ``name``, the result has that of the method asked for.
    """

    name: str | None
    applies: Callable[[Evidence], bool]
    scheme: Callable[[Evidence, int], Scheme]


def _within(seen: Evidence, scheme: Scheme, cost: int = 1) -> Scheme:
    return FixedCost.of(scheme, calls_left(seen.run, seen.goal), cost)


def _crude(seen: Evidence, keep: int) -> Scheme:
    plain = dataclasses.replace(seen.given, from_normals=None)
    scheme = SubsetChains.crude(plain).scheme(seen.run, seen.goal, keep)
    small = min(1024, scheme.largest)
    first = min(scheme.first, 32) if plain.is_slow else scheme.first
    scheme = dataclasses.replace(scheme, first=first, small=max(first, small), details={})
    return _within(seen, scheme)


def _guided(seen: Evidence, keep: int) -> Scheme:
    planned = seen.goal.n or min(2 / max(seen.goal.rtol, 1e-4) ** 2, seen.budget)
    return _within(seen, guided_scheme(seen.given, seen.learnt, planned, keep))


def _lines(seen: Evidence, keep: int) -> Scheme:
    left = min(calls_left(seen.run, seen.goal), seen.budget)
    scheme = line_scheme(seen.given, seen.survey, seen.run, int(left), keep)
    return _within(seen, scheme, CALLS_OF_A_LINE)


def _around_design_points(seen: Evidence, keep: int) -> Scheme:
    return _within(seen, design_point_scheme(seen.given, seen.survey, keep))


def _importance(seen: Evidence, keep: int) -> Scheme:
    assert seen.trial is not None
    return _within(seen, importance_scheme(seen.problem, seen.trial, seen.run, seen.goal, keep))


def _backed_importance(seen: Evidence, keep: int) -> Scheme:
    assert seen.trial is not None
    return backed_scheme(
        seen.chains, seen.trial, seen.run, seen.goal, keep, has_hidden=seen.has_hidden_region
    )


def _subset(seen: Evidence, keep: int) -> Scheme:
    return seen.chains.scheme(seen.run, seen.goal, keep)


def _as_process(seen: Evidence, keep: int) -> Scheme:
    assert isinstance(seen.method, Staged)
    return staged_scheme(seen.method, seen.problem, seen.pilot, seen.run, seen.goal)


def _unreached(seen: Evidence, keep: int) -> NoReturn:
    if (regions := seen.search[0]) and (regions.found or regions.unfinished):
        remedy = "use method='auto'" if seen.method else "spend more work"
        raise GaveUp(
            f"the levels stop at {seen.problem.height(seen.pilot.marks[-1])}, yet the event is "
            f"possible: {remedy}, or use a score that moves steadily toward the event"
        )
    raise seen.pilot.failure(seen.problem, seen.goal)


def _giving_up(message: str) -> Strategy:
    def scheme(seen: Evidence, keep: int) -> NoReturn:
        raise GaveUp(message)

    return Strategy(None, _otherwise, scheme)


def _misled(seen: Evidence, keep: int) -> NoReturn:
    raise GaveUp(seen.overlooked())


def _otherwise(seen: Evidence) -> bool:
    return True


_UNREACHED = Strategy(None, lambda seen: seen.levels_fall_short, _unreached)

AUTO = (
    Strategy("crude", lambda seen: seen.cannot_learn, _crude),
    Strategy("crude", lambda seen: seen.suits_surrogate and seen.learnt.is_common, _crude),
    Strategy("surrogate", lambda seen: seen.suits_surrogate and seen.surrogate_serves, _guided),
    Strategy(
        "design-points",
        lambda seen: bool(seen.given.cut_sets) and seen.design_points_serve,
        _around_design_points,
    ),
    Strategy("line-sampling", lambda seen: seen.design_points_serve, _lines),
    Strategy("crude", lambda seen: seen.is_common, _crude),
    Strategy(
        "cross-entropy", lambda seen: seen.levels_fall_short and seen.proposal_hits, _importance
    ),
    _UNREACHED,
    Strategy("cross-entropy", lambda seen: seen.levels_leap and seen.proposal_hits, _importance),
    Strategy("cross-entropy + subset", lambda seen: seen.proposal_beats_levels, _backed_importance),
    Strategy("subset", _otherwise, _subset),
)

_CROSS_ENTROPY = (
    Strategy("crude", lambda seen: seen.is_common, _crude),
    Strategy(None, lambda seen: seen.proposal_hits, _importance),
    _UNREACHED,
    _giving_up("no draw from the proposal fell in the event: use method='subset'"),
)

_SURROGATE = (
    Strategy("crude", lambda seen: seen.learnt.is_common, _crude),
    Strategy(None, lambda seen: seen.learnt.event is not None, _guided),
    _giving_up("the surrogate found no failure: check threshold, or use method='auto'"),
)


def _from_design_points(scheme: Callable[[Evidence, int], Scheme]) -> tuple[Strategy, ...]:
    return (
        Strategy("crude", lambda seen: seen.survey.origin_fails, _crude),
        Strategy(None, lambda seen: bool(seen.survey.corners), scheme),
        _giving_up(
            "no design point was found: the work is too little for the gradients, the score is "
            "not smooth, or the event is impossible; use method='auto'"
        ),
    )


def strategies_of(method: Method | None) -> tuple[Strategy, ...]:
    match method:
        case None:
            return AUTO
        case Crude():
            return (Strategy(None, _otherwise, _crude),)
        case CrossEntropy():
            return _CROSS_ENTROPY
        case Surrogate():
            return _SURROGATE
        case LineSampling():
            return _from_design_points(_lines)
        case DesignPointSampling():
            return _from_design_points(_around_design_points)
    assert isinstance(method, Subset | Staged)
    return (
        Strategy("crude", lambda seen: seen.is_common and method.levels is None, _crude),
        _UNREACHED,
        Strategy(None, lambda seen: seen.levels_mislead, _misled),
        Strategy(None, _otherwise, _subset if isinstance(method, Subset) else _as_process),
    )
