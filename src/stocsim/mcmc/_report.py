"""What the position of a run says: the ``details`` of its trace, and the doubts that draws alone
cannot show."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stocsim._core.mcmc.chart import from_free
from stocsim._typing import Floats
from stocsim.mcmc._kernels._base import Part
from stocsim.mcmc._scouting import unvisited
from stocsim.mcmc._segments import Counts, Position

_FEWEST_SWAPS = 0.02
_FEWEST_ROUND_TRIPS = 16
_RUNAWAY = 1e3  # times the square of the temperature, which allows for tails like exp(-sqrt x)
_ULPS = 8  # from a bound, within which floats are too coarse


def details_of(at: Position, parts: Sequence[Part], limits: Floats) -> dict[str, Any]:
    counts = [*(at.counts or []), *[{}] * len(parts)]
    with np.errstate(invalid="ignore"):
        updates = [
            {
                "kernel": kind,
                "coordinates": block,
                "acceptance_rate": at.accepted[i] / at.proposed[i],
                **parts[i].update._describe(at.tunings[i]),
                **_events(counts[i]),
            }
            for i, (kind, block) in enumerate(at.layout)
        ]
        details: dict[str, Any] = {"warmup": at.warmup, "updates": updates}
        if len(at.coldness) > 1:
            details["temperatures"] = 1 / at.coldness
            details["swap_rates"] = at.swaps[0] / at.swaps[1]
            details["round_trips"] = int(_ladder_counts(at).get("round_trips", 0))
    if at.modes:
        details["modes"] = from_free(at.modes["centres"], limits)[0]
    return details


def _events(counts: Counts) -> dict[str, Any]:
    if not counts.get("tried"):
        return {}
    found = {"outside_support": counts["walls"] / counts["tried"]}
    if "divergences" in counts:
        found |= {name: int(counts[name]) for name in ("divergences", "at_max_depth")}
        found["transitions"] = int(counts["tried"])
    return found


def _ladder_counts(at: Position) -> Counts:
    return at.counts[-1] if at.counts and len(at.counts) > len(at.layout) else {}


def doubts_about_position(
    at: Position, draws: Floats, limits: Floats, labels: Sequence[str]
) -> list[str]:
    doubts = [*_about_bounds(draws, limits, labels)]
    if len(at.coldness) > 1:
        doubts += _about_ladder(at, draws)
    if at.modes and (centre := unvisited(draws, at.modes, limits)) is not None:
        place = ", ".join(f"{label}={x:.4g}" for label, x in zip(labels[:6], centre, strict=False))
        remedy = "ss.mcmc.smc" + " or ParallelTempering" * (len(at.coldness) == 1)
        doubts.append(
            f"warm-up found another mode, near {place}{', ...' * (len(labels) > 6)}, which the "
            f"draws never visit; use {remedy}, or exclude it with bounds"
        )
    return doubts


def _about_bounds(draws: Floats, limits: Floats, labels: Sequence[str]) -> Iterator[str]:
    for j, side in np.argwhere(np.isfinite(limits)):
        bound = limits[j, side]
        is_close = np.abs(draws[:, :, j] - bound) <= max(_ULPS * np.spacing(abs(bound)), 1e-305)
        if np.count_nonzero(is_close) > 1e-4 * is_close.size:
            yield (
                f"{labels[j]} comes within rounding of its bound {bound:g}, so the mass that lies "
                "closer still is missed; sample the logarithm of its distance from that bound"
            )
            return


def _about_ladder(at: Position, draws: Floats) -> Iterator[str]:
    """The first cause only, since it explains the others."""
    temperatures, effective = 1 / at.coldness, math.inf
    with np.errstate(invalid="ignore"):
        rates = at.swaps[0] / at.swaps[1]
    if at.held is not None and (counts := _ladder_counts(at)):
        # Each visit to the target's rung brings one new choice of mode, weighted by its length.
        squares = counts["squared_stays"] + float((at.held * at.held).sum())
        effective = counts["stays"] ** 2 / squares
    has_gap = (rates < _FEWEST_SWAPS).any()
    if not has_gap and effective >= _FEWEST_ROUND_TRIPS:
        return
    if (rung := _first_runaway(at, draws)) is not None:
        yield (
            f"the chains at temperatures from about {temperatures[rung]:.3g} up have run off and "
            "do not return: the hot rungs are improper, or nearly, as under polynomial tails; keep "
            "max_temperature below that (for Student's t with v degrees of freedom in d "
            "dimensions, below 1 + v / d), give bounds, or use ss.mcmc.smc"
        )
    elif has_gap:
        i = np.nanargmin(rates)
        yield (
            f"only {rates[i]:.1%} of swaps between temperatures {temperatures[i]:.3g} and "
            f"{temperatures[i + 1]:.3g} were accepted, so modes may be missed; use more "
            "temperatures, or ss.mcmc.smc"
        )
    else:
        yield (
            f"the draws rest on effectively {effective:.0f} round trips to the highest temperature "
            f"and back, below {_FEWEST_ROUND_TRIPS}, which is too few to support the weights of "
            "the modes; raise draws, or use ss.mcmc.smc"
        )


def _first_runaway(at: Position, draws: Floats) -> int | None:
    some = draws[:, :: max(1, draws.shape[1] // 256)]
    low, middle, high = np.quantile(some, [0.1, 0.5, 0.9], axis=(0, 1))
    with np.errstate(all="ignore"):
        distances = np.where(high > low, np.abs(at.points - middle) / (high - low), 0).max(axis=2)
        has_run = np.median(distances, axis=1) > _RUNAWAY / at.coldness**2
    return int(has_run.argmax()) if has_run[-1] else None
