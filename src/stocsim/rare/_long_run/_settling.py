"""Running a cloud of paths until it has forgotten where it began."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stocsim._core.watch import Stopped
from stocsim._typing import Floats
from stocsim.rare._long_run._walk import Walk

_DRAINED = 0.75, 0.5  # of the paths from the start, and of those in another mode
_FADED = 0.4  # as a correlation
_FROZEN = 256  # steps for which no path has moved
# A share of time does not wait for a coordinate that is this much slower than all else, and lasts
# this many steps, unless it matters. It may be a counter, say, or an angle that winds on.
_SLOWER, _LONG = 64, 2048


@dataclass
class Settled:
    """
    Attributes
    ----------
    lag, lags
        After which the paths have forgotten, and that of each coordinate; infinite if it wanders.
    drains
        Whether most paths were absorbed first. The cloud is then a sample of their way.
    wanders
        Whether a coordinate that never settles may bear on the answer.
    descent
        A few of the paths, at times that double.
    hits, unmet
        How many were absorbed, and the steps before the first was.
    mean_time
        A rough figure from the last lag, if enough were absorbed in it; 0 if the cloud drains.
    """

    cloud: Floats
    lag: int
    lags: Floats
    is_settled: bool = False
    drains: bool = False
    wanders: bool = False
    descent: list[Floats] = field(default_factory=list)
    hits: int = 0
    unmet: int = 0
    mean_time: float = math.inf


def settle(walk: Walk, cloud: Floats, lag: int, longest: float, watched: Any = None) -> Settled:
    """Doubles a lag until states that far apart have one law and are nearly uncorrelated.

    ``watched`` marks the coordinates that count, in a mode that is not the start's. There a path
    that is absorbed goes on from where another is, and otherwise from the start.
    """
    dim = cloud.shape[1]
    found = Settled(cloud, lag, np.zeros(dim))
    was_absorbed, before = np.zeros(len(cloud), bool), None
    lags = np.full(dim + walk.guides, math.inf)
    counts = np.r_[np.ones(dim, bool) if watched is None else watched, np.ones(walk.guides, bool)]
    dip: tuple[float, Settled] | None = None
    while lag <= longest:
        found.descent.append(cloud[:16])
        cloud, hits = walk.advance(cloud, lag)
        was_absorbed |= (is_absorbed := hits >= 0)
        found.hits += int(is_absorbed.sum())
        found.mean_time = lag / is_absorbed.mean() if is_absorbed.sum() >= 8 else math.inf
        found.unmet += lag * (not found.hits)
        if watched is None:
            cloud[is_absorbed] = walk.starts(int(is_absorbed.sum()))
        elif not is_absorbed.all():
            cloud[is_absorbed] = np.resize(cloud[~is_absorbed], cloud[is_absorbed].shape)
        found.cloud, found.lag = cloud, lag
        if was_absorbed.mean() >= _DRAINED[watched is not None]:
            found.cloud = np.stack([*found.descent, cloud[:16]], axis=1).reshape(-1, dim)
            found.is_settled = found.drains = True
            found.lags, found.mean_time = np.zeros(dim), 0.0
            return found
        after = np.concatenate([cloud.T, walk.guide(cloud)])
        if before is not None:
            correlations, is_shifted, related = (x * counts for x in _compare(before, after))
            is_moving = lag < _FROZEN or (before != after).any()
            # A row that had settled a while ago is related only by chance.
            lags[related & (lags >= lag / 2)] = math.inf
            lags = np.where(related, lags, np.minimum(lags, lag))
            found.lags, found.is_settled = lags[:dim], True
            if not (related.any() and is_moving):
                return found
            # A memory that has faded and then grows is that of paths leaking into another mode.
            if dip and correlations.max() > dip[0] + 0.1:
                return dataclasses.replace(dip[1], hits=found.hits)
            if correlations.max() < (dip[0] if dip else _FADED) and not is_shifted.any():
                kept = dataclasses.replace(found, lags=np.minimum(lags[:dim], lag))
                dip = correlations.max(), kept
            if not related[dim:].any() and np.isfinite(lags).any():
                usual = int(lags[np.isfinite(lags)].max())
                is_overdue = not walk.absorbs and lag >= max(_SLOWER * usual, _LONG)
                found.wanders = not is_overdue or _matters(walk, found, usual)
                if not found.wanders or 2 * lag > longest:
                    return dataclasses.replace(found, lag=usual)
                found.wanders = False
            found.is_settled, lag = False, 2 * lag
        before = after
    return found


def _matters(walk: Walk, found: Settled, lag: int) -> bool:
    """Whether the rest changes its law if the coordinates that wander go much farther."""
    is_lasting, cloud = np.isfinite(found.lags), found.cloud
    moved = np.where(is_lasting, cloud, cloud + 30 * (cloud - found.descent[0][0]))
    try:
        with np.errstate(all="ignore"):
            moved = walk.advance(moved, 4 * lag)[0]
            rows = [np.concatenate([x.T[is_lasting], walk.guide(x)]) for x in (cloud, moved)]
    except (Exception, Stopped) as error:
        walk.excuse(error)
        return True
    return bool(_compare(*rows)[1].any())


def has_inertia(walk: Walk, cloud: Floats) -> bool:
    """Whether the first guide's change in one step foretells that in the next."""
    guides = [walk.guide(cloud)[0]]
    for _ in range(2):
        guides.append(walk.guide(cloud := walk.advance(cloud, 1)[0])[0])
    return bool(_correlations(*np.split(ranks_of(np.diff(guides, axis=0)), 2))[0] > 0.5)


def ranks_of(rows: Floats) -> Floats:
    """Within each row, doubled; ties share theirs."""
    ranks = [
        np.searchsorted(ordered, row) + np.searchsorted(ordered, row, "right")
        for ordered, row in zip(np.sort(rows), rows, strict=True)
    ]
    return np.array(ranks, np.float64)


def _compare(before: Floats, after: Floats) -> tuple[Floats, Any, Any]:
    """For each row: the correlation of its ranks, whether they have shifted, spread or split, and
    whether either that or the correlation is beyond chance."""
    ranks = ranks_of(np.concatenate([before, after], axis=1))
    count, size = before.shape
    root, room = math.sqrt(size), math.sqrt(count.bit_length() - 1) / 2  # for the worst of many
    is_shifted = np.zeros(count, bool)
    folded = np.abs(ranks - 2 * size)
    for rows in ranks, folded, np.abs(folded - size):
        changes = rows[:, size:] - rows[:, :size]
        is_shifted |= np.abs(changes.mean(axis=1)) > (3 + room) * changes.std(axis=1) / root
    correlations = np.abs(_correlations(ranks[:, :size], ranks[:, size:]))
    return correlations, is_shifted, is_shifted | (correlations > (2.4 + room) / root)


def _correlations(a: Floats, b: Floats) -> Floats:
    a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
    return np.mean(a * b, axis=1) / np.maximum(a.std(axis=1) * b.std(axis=1), 1e-300)
