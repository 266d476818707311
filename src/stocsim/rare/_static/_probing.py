"""What pilots share: calls held to an allowance, and the points at which to look for failures."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from stocsim._core import linalg
from stocsim._typing import Floats, Ints
from stocsim.generator import Generator
from stocsim.rare._static._cut_sets import Sets
from stocsim.rare._static._mixture import dot
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block

FARTHEST = 37.0  # standard deviations: the reach of the maps from normals
NEGLIGIBLE = 7.0  # a region this much rarer than the known ones, in the log, is left alone
CORNER_BITS = 60
_MOST_PROBES = 8192


def index_of(log_chance: float) -> float:
    """The distance of a half-space that has this chance, but at least 1."""
    return max(-float(special.ndtri_exp(min(log_chance, -1e-9))), 1.0)


def horizon(index: float) -> float:
    """The distance beyond which a half-space is negligible beside one at ``index``."""
    return min(math.sqrt(index * index + 2 * NEGLIGIBLE), FARTHEST)


def full_search(width: int) -> int:
    """The points of a search that would find a region as narrow as an orthant, up to a limit."""
    return min((8 if width < 6 else 4) << min(width, 20), _MOST_PROBES)


def corners(first: int, m: int, width: int, shuffle: int) -> Floats:
    """So many corners of the cube [-1, 1]^width, in an order that ``shuffle`` picks.

    None comes twice until all have come. Beyond `CORNER_BITS` coordinates, the rest are 0.
    """
    bits = min(width, CORNER_BITS)
    mask, codes = np.uint64((1 << bits) - 1), np.arange(first, first + m, dtype=np.uint64)
    for factor in 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9:  # each step is one-to-one
        codes = ((codes + np.uint64(shuffle)) * np.uint64(factor)) & mask
        codes ^= codes >> np.uint64((bits + 1) // 2)
    signs = 2.0 * ((codes[:, None] >> np.arange(bits, dtype=np.uint64)) & np.uint64(1)) - 1
    return np.pad(signs, ((0, 0), (0, width - bits)))


def with_signs(z: Floats, signs: Floats, least: float) -> Floats:
    """The points, moved into those orthants and at least so far from their walls."""
    return np.sqrt(z * z + least * least) * np.where(signs, signs, np.sign(z))


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def far_points(
    m: int, width: int, index: float, is_open: Callable[[Floats], NDArray[np.bool]], rng: Generator
) -> Floats:
    """Up to m points at which to look for regions about ``index`` away, where ``is_open`` holds.

    Each coordinate has a spread near ``index``, so a half-space gets about a tenth of them in any
    dimension. They move closer if known regions leave little open. Where there are enough, half
    lie well inside an orthant, each in another, to meet regions that need many inputs at once.
    """
    limit, found = horizon(index), [np.empty((0, width))]
    radius, count = max(limit, 0.8 * index * math.sqrt(width)), m + 8
    shuffle = int(rng.integers(2**62)) if width > 4 and m >= 48 else None
    for k in range(10):
        z = rng.standard_normal((2 * count, width))
        if shuffle is not None:
            z[::2] = with_signs(z[::2], corners(k * count, count, width, shuffle), 0.8)
        z *= (radius * (0.8 + 0.25 * rng.random(len(z))) / lengths(z))[:, None]
        z = np.clip(z, -limit, limit)
        found.append(z[is_open(z)])
        if sum(map(len, found)) >= m:
            break
        if len(found[-1]) < len(z) / 5:
            radius *= 0.8
    return np.concatenate(found)[:m]


def spread_out(candidates: Floats, taken: Floats, m: int) -> Ints:
    """The positions of up to m candidates, each the farthest from those taken before it."""
    nearest = np.full(len(candidates), np.inf)
    if len(taken):
        squares = dot(taken, taken)[:, None] - 2 * linalg.product(taken, candidates.T)
        nearest = np.sqrt(np.maximum(squares.min(axis=0) + dot(candidates, candidates), 0))
    picks = []
    for _ in range(min(m, len(candidates))):
        picks.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, lengths(candidates - candidates[picks[-1]]))
    return np.array(picks, np.int64)


class Calls:
    """A pilot's access to the model. It must ask for no more than is ``left``."""

    def __init__(self, problem: StaticProblem, block: Block, allowance: float) -> None:
        self.problem, self.rng, self.watch = problem, block.rng, block.watch
        self.allowance, self._sampler = allowance, ConditionalSampler(problem, block)
        self.failures = 0

    @property
    def left(self) -> int:
        return int(min(self.allowance, self.watch.budget) - self.watch.work)

    def gaps(self, states: Floats) -> Floats:
        """Each margin less the threshold, so that it fails from 0 up: shape (m, margins).

        It is NaN where the call failed, unless that counts as a failure.
        """
        with np.errstate(all="ignore"):
            gaps = self._sampler.margins(states) - self.problem.threshold
        self.failures += int(self._sampler.failed.sum())
        gaps[self._sampler.failed[:, None] & (gaps == -np.inf)] = np.nan
        return gaps

    def sets(self, gaps: Floats) -> Sets:
        return self.problem.cut_sets.sets(gaps.shape[1]) if self.problem.cut_sets else ((0,),)

    def fail(self, gaps: Floats) -> NDArray[np.bool]:
        """Which cut sets have failed: shape (m, cut sets)."""
        return np.column_stack([(gaps[:, c] >= 0).all(axis=1) for c in self.sets(gaps)])
