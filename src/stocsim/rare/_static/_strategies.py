"""How each method of `probability` proceeds: the first strategy whose condition holds is used."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from stocsim.rare._method import Method
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._splitting._methods._weight_windows import Crude
from stocsim.rare._static._as_process import Staged, staged_scheme
from stocsim.rare._static._cross_entropy import CrossEntropy, backed_scheme, importance_scheme
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._subset import Subset, SubsetChains


class Strategy(NamedTuple):
    """``scheme(evidence, keep)`` keeps so many samples of the event, or raises `GaveUp`.

    Without a ``name``, the result has that of the method asked for.
    """

    name: str | None
    applies: Callable[[Evidence], bool]
    scheme: Callable[[Evidence, int], Scheme]


def _crude(seen: Evidence, keep: int) -> Scheme:
    plain = dataclasses.replace(seen.problem, from_normals=None)
    scheme = SubsetChains.crude(plain).scheme(seen.run, seen.goal, keep)
    small = min(1024, scheme.largest)
    first = min(scheme.first, 32) if plain.is_slow else scheme.first
    return dataclasses.replace(scheme, first=first, small=max(first, small), details={})


def _importance(seen: Evidence, keep: int) -> Scheme:
    assert seen.trial is not None
    return importance_scheme(seen.problem, seen.trial, seen.run, seen.goal, keep)


def _backed_importance(seen: Evidence, keep: int) -> Scheme:
    assert seen.trial is not None
    return backed_scheme(seen.chains, seen.trial, seen.run, seen.goal, keep)


def _subset(seen: Evidence, keep: int) -> Scheme:
    return seen.chains.scheme(seen.run, seen.goal, keep)


def _as_process(seen: Evidence, keep: int) -> Scheme:
    assert isinstance(seen.method, Staged)
    return staged_scheme(seen.method, seen.problem, seen.pilot, seen.run, seen.goal)


def _unreached(seen: Evidence, keep: int) -> NoReturn:
    if (regions := seen.search[0]) and regions.found:
        raise GaveUp(
            f"the levels stop at a score of {seen.pilot.marks[-1]:.6g}, yet the event is possible: "
            "use method='auto', or a score that grows steadily toward the event"
        )
    raise seen.pilot.failure(seen.problem, seen.goal)


def _no_hits(seen: Evidence, keep: int) -> NoReturn:
    raise GaveUp("no draw from the proposal fell in the event: use method='subset'")


def _misled(seen: Evidence, keep: int) -> NoReturn:
    raise GaveUp(seen.overlooked())


def _otherwise(seen: Evidence) -> bool:
    return True


_UNREACHED = Strategy(None, lambda seen: seen.levels_fall_short, _unreached)

AUTO = (
    Strategy("crude", lambda seen: seen.cannot_learn or seen.is_common, _crude),
    Strategy(
        "cross-entropy", lambda seen: seen.levels_fall_short and seen.proposal_hits, _importance
    ),
    _UNREACHED,
    Strategy("cross-entropy + subset", lambda seen: seen.proposal_beats_levels, _backed_importance),
    Strategy("subset", _otherwise, _subset),
)

_CROSS_ENTROPY = (
    Strategy("crude", lambda seen: seen.is_common, _crude),
    Strategy(None, lambda seen: seen.proposal_hits, _importance),
    _UNREACHED,
    Strategy(None, _otherwise, _no_hits),
)


def strategies_of(method: Method | None) -> tuple[Strategy, ...]:
    if method is None:
        return AUTO
    if isinstance(method, Crude):
        return (Strategy(None, _otherwise, _crude),)
    if isinstance(method, CrossEntropy):
        return _CROSS_ENTROPY
    assert isinstance(method, Subset | Staged)
    return (
        Strategy("crude", lambda seen: seen.is_common and method.levels is None, _crude),
        _UNREACHED,
        Strategy(None, lambda seen: seen.levels_mislead, _misled),
        Strategy(None, _otherwise, _subset if isinstance(method, Subset) else _as_process),
    )
