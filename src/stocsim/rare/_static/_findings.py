"""What a result says of the pilots behind it: above all, of the search for other regions."""

from dataclasses import dataclass, field

import numpy as np

from stocsim._typing import Floats
from stocsim.rare._replicates import Outcome
from stocsim.rare._static._evidence import Evidence
from stocsim.rare._static._probing import full_search
from stocsim.rare._static._surrogate._active_learning import FEW_INPUTS

_FEWEST_PROBES = 8
_USELESS = 1.0  # a surrogate's misfit: it may have as much wrong as the whole event
_ROUGH = (
    "the score is too rough to learn from so few calls, so a part of the event may be missing "
    "from the estimate; raise {option}, or return a margin that changes smoothly"
)
_SHORT = (
    "the search for other failure regions was short, for want of calls: one that the score does "
    "not lead to would be left out of the interval"
)
_NONE = (
    "there were too few calls to search for other failure regions, so the estimate may be too "
    "low; raise {option}"
)
_UNFOLLOWED = (
    "the search met failures outside the known regions and could not follow them all, so the "
    "estimate may be too low; {remedy}"
)


@dataclass
class Findings:
    """``searched`` is None if the method needs no search. A note is printed, but is no warning."""

    searched: bool | None = None
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def findings(seen: Evidence, name: str, outcome: Outcome) -> Findings:
    """``name`` is that of the strategy that ran."""
    if name == "surrogate" and (learnt := seen.learnt_so_far) and learnt.mixture:
        centre = learnt.mixture.centres[learnt.mixture.shares.argmax()]
        found = _of_probes(seen, centre, learnt.probes, learnt.wanted, learnt.strays > 0)
        if learnt.misfit > _USELESS and not found.doubts:
            found.doubts.append(_ROUGH.format(option=_option(seen)))
        return found
    if name in ("line-sampling", "design-points") and (survey := seen.survey_so_far):
        if not survey.corners:
            return Findings()
        centre, wanted = (
            survey.corners[survey.chances.argmax()].point,
            full_search(seen.given.width),
        )
        has_strays = survey.strays > 0 or survey.is_cut_short
        return _of_probes(seen, centre, survey.probes, wanted, has_strays)
    return _of_levels(seen, name, outcome)


def _option(seen: Evidence) -> str:
    return "n" if seen.goal.n and seen.goal.n <= seen.run.max_n else "max_n"


def _unfollowed(seen: Evidence) -> str:
    remedies = [f"raise {_option(seen)}"] * seen.is_limited
    remedies += ["use method='auto'"] * (seen.method is not None)
    if not seen.given.cut_sets:
        remedies.append("return each failure mode as a margin, with cut_sets")
    return _UNFOLLOWED.format(remedy=", or ".join(remedies) or "estimate the cut sets one by one")


def _of_probes(
    seen: Evidence, centre: Floats, probes: int, wanted: int, has_strays: bool
) -> Findings:
    found = Findings(probes >= wanted and not has_strays)
    if has_strays:
        found.doubts.append(_unfollowed(seen))
    elif probes < _FEWEST_PROBES:
        found.doubts.append(_NONE.format(option=_option(seen)))
    elif not found.searched:
        found.notes.append(_SHORT)
    assert seen.given.from_normals is not None
    if (beyond := np.abs(centre) + 0.5 > seen.given.from_normals.reach).any():
        found.doubts.append(seen.given.too_far_out(int(beyond.argmax())))
    return found


def _of_levels(seen: Evidence, name: str, outcome: Outcome) -> Findings:
    pilot, regions, _ = seen.so_far()
    found = Findings()
    if pilot:
        # Crude sampling draws the law's own points, so the reach of the map is no matter.
        found.doubts += pilot.doubts(seen.problem) if name != "crude" or seen.given.move else []
    is_stuck = seen.method is None and not seen.given.can_move
    if is_stuck and (outcome.doubts or not outcome.converged):
        found.doubts.append(
            "law has no map from uniforms (icdf), so only crude sampling was possible; give "
            "move=, a reversible move that preserves it"
        )
    if regions is None:
        return found
    found.searched = regions.is_full and not regions.unfinished
    if outcome.tally is None:
        return found
    has_levels, has_proposal = name != "cross-entropy", name.startswith("cross-entropy")
    has_strays = seen.learnt_so_far and seen.learnt_so_far.strays
    # In few dimensions even a short search, and the wide draws, leave little room for another.
    may_hide_more = seen.given.width > FEW_INPUTS if regions.hidden else has_strays
    if seen.chance_elsewhere > outcome.estimate.interval(0.99)[1]:
        found.doubts.append(seen.overlooked())
    elif (
        (regions.unfinished and not (regions.unfinished == "in sight" and has_levels))
        or (regions.hidden and not has_proposal and regions.largest > -seen.pilot.rarity - 3)
        or (may_hide_more and not regions.is_full)
    ):
        found.doubts.append(_unfollowed(seen))
    elif not regions.is_full:
        found.notes.append(_SHORT)
    return found
