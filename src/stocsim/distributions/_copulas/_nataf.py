"""The normal correlations that give marginal laws their Pearson correlations: Nataf's model.

A marginal is a function of a standard normal. If two such functions have the coefficients a and b
in the orthonormal Hermite polynomials, a normal correlation r gives them the covariance
``sum a[k] b[k] r^k`` (Mehler's formula). Each function is taken as a fine staircase, whose
coefficients are exact sums over its steps, so discrete laws need no method of their own.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from stocsim._core import elementary
from stocsim._typing import Floats, Ints
from stocsim.distributions._base import REACH_OF_TAILS, BaseLaw
from stocsim.distributions._roots import increasing_root

_STEP, _TERMS = 1 / 256, 256
_SLACK = 2e-5  # of a correlation: the error of the staircases
_PAIRS = 2**12  # solved at once


class _Staircase:
    """A standardised marginal: ``values[j]`` between ``cuts[j - 1]`` and ``cuts[j]``.

    ``rest`` is the share of its variance that lies beyond its ``series``.
    """

    def __init__(self, law: BaseLaw, name: str) -> None:
        reach = _reach(law, name)
        z = np.arange(-reach, reach + _STEP / 2, _STEP)
        x = law._from_normals(z)
        steps = np.flatnonzero(np.diff(x))
        self.cuts = _cuts(law, z, x)[steps]
        x, masses = x[np.r_[0, steps + 1]], _masses(self.cuts)
        x = (x - x[masses.argmax()]) / (np.ptp(x) or 1)
        x -= (masses * x).sum()
        self.values = x / (math.sqrt((masses * x * x).sum()) or 1)
        self.is_constant = not len(steps)

        # By parts, coefficient k is the sum of the steps times phi He_(k-1) / sqrt(k!) at them.
        term = np.diff(self.values) * elementary.exp(-(self.cuts**2) / 2) / math.sqrt(2 * math.pi)
        before, self.series = np.zeros(len(term)), np.empty(_TERMS)
        for k in range(1, _TERMS + 1):
            self.series[k - 1] = term.sum() / math.sqrt(k)
            term, before = (self.cuts * term - math.sqrt(k - 1) * before) / math.sqrt(k), term
        self.rest = max(1 - float((self.series**2).sum()), 0)

    def extreme(self, other: "_Staircase", sign: int) -> float:
        """The correlation at r = 1 or -1."""
        if self.rest * other.rest < (_SLACK / 4) ** 2:
            return float((self.series * other.series * sign ** np.arange(1, _TERMS + 1)).sum())
        theirs, values = sign * other.cuts[::sign], other.values[::sign]
        cuts = np.union1d(self.cuts, theirs)
        ends = np.r_[cuts, np.inf]
        products = self.values[self.cuts.searchsorted(ends)] * values[theirs.searchsorted(ends)]
        return float((products * _masses(cuts)).sum())


def _reach(law: BaseLaw, name: str) -> float:
    """The normal deviations that hold all of the variance."""
    furthest = math.floor(min(law._normal_reach, REACH_OF_TAILS))
    for reach in sorted({min(z, furthest) for z in (8, 12, 20, 37)}):
        z = np.arange(-reach, reach + 0.25, 0.5)
        with np.errstate(all="ignore"):
            x = law._from_normals(z)
            parts = (np.abs(x - x[len(z) // 2]) * elementary.exp(-z * z / 4)) ** 2
        if not np.isfinite(parts).all():
            break
        if parts[0] + parts[-1] <= (1e-4 if reach == furthest else 1e-9) * parts.sum():
            return reach
    raise ValueError(
        f"{name} has no finite variance, or a tail too heavy to compute it, so it has no Pearson "
        "correlation; use from_tau or from_rho"
    )


def _cuts(law: BaseLaw, z: Floats, x: Floats) -> Floats:
    """Between each two nodes: the middle or, where the law jumps, the place of the jump."""
    cuts, rises = z[:-1] + _STEP / 2, np.diff(x)
    around = np.minimum(np.r_[rises[1:], np.inf], np.r_[np.inf, rises[:-1]])
    if (jumps := np.flatnonzero(rises > 1.5 * around)).size:
        halfway = x[jumps] + rises[jumps] / 2
        for k in range(2, 20):
            is_past = law._from_normals(cuts[jumps]) > halfway
            cuts[jumps] += np.where(is_past, -_STEP, _STEP) / 2**k
    return cuts


def _masses(cuts: Floats) -> Floats:
    ends = np.r_[-np.inf, cuts, np.inf]
    return np.where(ends[1:] <= 0, np.diff(special.ndtr(ends)), -np.diff(special.ndtr(-ends)))


def normal_correlations(wanted: Floats, laws: Sequence[BaseLaw], keys: Sequence[object]) -> Floats:
    """``keys`` name the marginals in errors. An uncorrelated one needs no variance."""
    rows, columns = np.nonzero(np.triu(wanted, 1))
    stairs: list[_Staircase] = []
    known: dict[int, int] = {}
    kinds = np.zeros(len(laws))
    for i in np.union1d(rows, columns):
        if id(laws[i]) not in known:
            known[id(laws[i])] = len(stairs)
            stairs.append(_Staircase(laws[i], f"marginals[{keys[i]!r}]"))
        kinds[i] = known[id(laws[i])]
    cases = np.column_stack([kinds[rows], kinds[columns], wanted[rows, columns]])
    cases, example, where = np.unique(cases, axis=0, return_index=True, return_inverse=True)
    pairs, targets = cases[:, :2].astype(np.int64), cases[:, 2]

    ranges: dict[tuple[int, int], list[float]] = {}
    ends = np.empty(len(cases))
    for case, ((a, b), target, k) in enumerate(zip(pairs.tolist(), targets, example, strict=True)):
        if (a, b) not in ranges:
            ranges[a, b] = [stairs[a].extreme(stairs[b], sign) for sign in (-1, 1)]
        low, high = ranges[a, b]
        ends[case] = high if target > 0 else low
        is_constant = stairs[a].is_constant or stairs[b].is_constant
        if is_constant or not low - _SLACK <= target <= high + _SLACK:
            raise ValueError(
                f"corr is {target:g} between marginals[{keys[rows[k]]!r}] and "
                f"marginals[{keys[columns[k]]!r}], but under any copula their correlation lies "
                f"between {low:.4g} and {high:.4g}"
            )
    series, found = np.array([stair.series for stair in stairs]), np.empty(len(cases))
    for start in range(0, len(cases), _PAIRS):
        part = slice(start, start + _PAIRS)
        found[part] = _solve(
            series[pairs[part, 0]] * series[pairs[part, 1]], ends[part], targets[part]
        )
    corr = np.eye(len(laws))
    corr[rows, columns] = corr[columns, rows] = found[where.ravel()]
    return corr


def _solve(products: Floats, ends: Floats, targets: Floats) -> Floats:
    """For each row, the r at which the series is the target; it is ``ends`` at r = 1 or -1."""
    signs = np.sign(targets)
    terms = np.ascontiguousarray((products * signs[:, None] ** np.arange(_TERMS)).T)
    rests, sizes = np.abs(ends) - terms.sum(axis=0), np.abs(targets)

    def excess(r: Floats, i: Ints) -> Floats:
        total = np.zeros(len(r))
        for row in terms[::-1]:
            total = (total + row[i]) * r
        # Only jumps leave a rest, and their terms fall as k^(-3/2).
        u = np.minimum(-(_TERMS + 0.5) * elementary.log(r), 700)
        share = elementary.exp(-u) - np.sqrt(np.pi * u) * special.erfc(np.sqrt(u))
        return total + rests[i] * share - sizes[i]

    found = increasing_root(excess, np.zeros(len(sizes)), np.ones(len(sizes)), 1e-12)
    return signs * np.where(sizes >= np.abs(ends) * (1 - _SLACK), 1, found)
