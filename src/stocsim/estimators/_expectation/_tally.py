"""The summary of a run of `expectation`, and the tasks that make it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stocsim._core import elementary
from stocsim._core.moments import pool, tabulate_model
from stocsim._core.variates.digital import SequenceSampler
from stocsim._plain import tagged
from stocsim._typing import Floats, Shape
from stocsim.distributions._base import sampler_of, width_of
from stocsim.estimators._designs._layouts import Layout, Scrambled
from stocsim.estimators._expectation._integrand import Batch, Evaluator, Integrand
from stocsim.estimators._expectation._ratio import Ratio
from stocsim.estimators._moments import Moments
from stocsim.estimators._tails import Sample
from stocsim.qmc._sequences import Words
from stocsim.runtime._models import batch_size
from stocsim.runtime._runner import Block

_PLACED, _MOST_AXES = 4096, 16  # the points and coordinates that are kept, to find steps in f


@tagged("scramble means")
@dataclass
class ScrambleMeans:
    """Replicates that grow side by side: the mean of each row in each, and their points so far.

    ``history`` has the means at a few earlier lengths, by length.
    """

    means: Floats
    counts: Floats
    history: dict[int, Floats] = field(default_factory=dict, compare=False)

    def merge(self, later: Self) -> None:
        length = int(self.counts[0])
        if length & (length - 1) == 0 and (self.counts == length).all():
            recent = {m: means for m, means in self.history.items() if 8 * m >= length}
            self.history = recent | {length: self.means.copy()}
        self.counts = self.counts + later.counts
        share = later.counts / np.maximum(self.counts, 1)
        self.means += later.means * share - self.means * share

    def shrink(self, factor: float) -> None:
        self.means *= factor
        self.history = {length: means * factor for length, means in self.history.items()}


@tagged("expectation tally")
@dataclass
class Tally:
    """The replicates give the estimate; the rest shows whether it can be trusted.

    All but ``raw`` are to be multiplied by ``exp(shift)``.
    """

    shape: Shape
    points: Moments  # of the rows of Terms
    sample: Sample  # of the same
    replicates: Moments | Ratio | ScrambleMeans | None = None  # None if they are the points
    raw: Moments | None = None  # of f alone, if the points are not
    shift: float = 0.0
    places: Sample | None = field(default=None, compare=False)  # of the first few of ``sample``

    def merge(self, later: Self) -> None:
        Moments.check_same_shape(self.shape, later.shape)
        if self.shift != later.shift:
            lesser, shift = min(self, later, key=lambda t: t.shift), max(self.shift, later.shift)
            factor = float(elementary.exp(lesser.shift - shift))
            for part in (lesser.points, lesser.sample, lesser.replicates):
                part.shrink(factor)  # type: ignore[union-attr]
            self.shift = shift
        self.points.merge(later.points)
        self.sample.merge(later.sample)
        if self.replicates is not None:
            self.replicates.merge(later.replicates)  # type: ignore[arg-type]
        if self.raw is not None and later.raw is not None:
            self.raw.merge(later.raw)
        if self.places is not None and later.places is not None:
            self.places.merge(later.places)

    @property
    def outputs(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def effective_size(self) -> float:
        """Of the weights: Kish's (sum w)^2 / sum w^2."""
        count, _, mean, squares = self.points.table[self.outputs, :4]
        return float(count / (1 + squares / mean / mean / count)) if mean > 0 else 0.0

    def finished(self) -> Moments | Ratio:
        if isinstance(self.replicates, ScrambleMeans):
            return summarise(self.replicates.means, self.shape)
        return self.replicates or self.points


def summarise(means: Floats, shape: Shape) -> Moments | Ratio:
    """A row beyond those of the outputs is the denominator."""
    if len(means) > (shape[0] if shape else 1):
        return Ratio.of(means, shape)
    return Moments.of(means.T if shape else means[0])


def replicate_means(rows: Floats, size: int) -> Floats:
    if size <= 2:
        return rows if size == 1 else rows[:, ::2] / 2 + rows[:, 1::2] / 2
    return (rows * (1 / size)).reshape(len(rows), -1, size).sum(axis=2)


def weighted(rows: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return rows
    return (rows.reshape(len(rows), -1, len(weights)) * weights).reshape(rows.shape)


def _tally_points(
    integrand: Integrand, batch: Batch, weights: Floats | None, size: int, skipped: int
) -> tuple[Tally, Floats]:
    """The tally of a batch but for its replicates, and their means."""
    terms = integrand.terms(batch)
    rows = weighted(terms.rows, weights)
    raw = None if rows is batch.values else Moments.of(batch.values.T)
    tally = Tally(batch.shape, Moments.of(rows.T), Sample(), None, raw, terms.shift)
    averaged = rows[: tally.outputs + integrand.is_normalised]
    tally.sample.add(averaged, skipped)
    return tally, replicate_means(averaged, size)


def tally_replicates(integrand: Integrand, layout: Layout, batch: Batch, skipped: int) -> Tally:
    """Of a batch of whole replicates, which follows ``skipped`` points."""
    tally, means = _tally_points(integrand, batch, layout.weights, layout.size, skipped)
    tally.replicates = summarise(means, batch.shape)
    return tally


def _places(integrand: Integrand, x: Floats, skipped: int) -> Sample | None:
    # A proposal is often centred on a jump, which then lies between cells and does no harm.
    if skipped >= _PLACED or integrand.proposal is not None:
        return None
    places = Sample()
    places.add(np.atleast_2d(x.T)[:_MOST_AXES, : _PLACED - skipped])
    return places


def joined(total: Tally | None, later: Tally) -> Tally:
    if total is None:
        return later
    total.merge(later)
    return total


@dataclass(frozen=True)
class PlainPoints:
    """Independent points without weights or controls, in a loop that does not need the GIL."""

    integrand: Integrand

    def __call__(self, block: Block) -> Tally:
        law, sample = self.integrand.source[0], Sample()
        f = self.integrand.f.bind(min(block.size, batch_size(width_of(law))), block.watch)
        keep = sample.keeper(block.start)
        table = tabulate_model(f, sampler_of(law), block.rng, block.watch, block.size, keep)
        return Tally(f.shape or (), Moments(table, f.shape or ()), sample)


@dataclass(frozen=True)
class WholeReplicates:
    """A block's items are replicates."""

    integrand: Integrand
    layout: Layout

    def __call__(self, block: Block) -> Tally:
        size, capacity = self.layout.size, batch_size(width_of(self.integrand.source[0]))
        evaluate = Evaluator(self.integrand, min(capacity, block.size * size), block.watch)
        total, step = None, max(1, 2 * capacity // size)
        for done in range(0, block.size, step):
            x = self.layout.draw(min(step, block.size - done), block.rng, block.watch)
            skipped = (block.start + done) * size
            has_cells = size > 2 and self.layout.weights is None
            places = _places(self.integrand, x, skipped) if has_cells else None
            tally = tally_replicates(self.integrand, self.layout, evaluate(x), skipped)
            tally.places = places
            total = joined(total, tally)
        assert total is not None
        return total


@dataclass(frozen=True)
class LongerReplicates:
    """A block's items are positions in a sequence, which it evaluates under every scramble."""

    integrand: Integrand
    layout: Scrambled = field(compare=False)  # its size only limits the work
    keys: Words

    def __call__(self, block: Block) -> Tally:
        copies, capacity = len(self.keys), batch_size(self.layout.cube.width)
        if self.integrand.is_plain and self.layout.cube.is_affine:
            return self._in_compiled_loop(block, min(capacity, block.size * copies))
        evaluate = Evaluator(self.integrand, min(capacity, block.size * copies), block.watch)
        total, most = None, 2 * capacity
        for done in range(0, block.size, most):
            size = min(most, block.size - done)
            for first in range(0, copies, most // size):
                chosen = slice(first, first + most // size)
                x = self.layout.points(self.keys[chosen], block.start + done, size)
                skipped = (block.start + done) * copies + first * size
                places = _places(self.integrand, x, skipped)
                tally, means = _tally_points(self.integrand, evaluate(x), None, size, skipped)
                tally.places = places
                tally.replicates = part = ScrambleMeans(
                    np.zeros((len(means), copies)), np.zeros(copies)
                )
                part.means[:, chosen], part.counts[chosen] = means, size
                total = joined(total, tally)
        assert total is not None
        return total

    def _in_compiled_loop(self, block: Block, capacity: int) -> Tally:
        f, sample, copies = self.integrand.f.bind(capacity, block.watch), Sample(), len(self.keys)
        axes, affine = self.layout.sequence.axes, self.layout.cube.affine
        points = SequenceSampler(axes, self.keys, block.start, block.size, affine)
        keep = sample.keeper(block.start * copies)
        table = tabulate_model(f, points, block.rng, block.watch, block.size, keep, copies)
        means = (table[:, 1] * table[:, 2]).reshape(copies, -1).T
        replicates = ScrambleMeans(means, np.full(copies, float(block.size)))
        tally = Tally(
            f.shape or (), Moments(pool(table, copies), (len(means),)), sample, replicates
        )
        if (skipped := block.start * copies) < _PLACED:
            first = self.keys[: math.ceil((_PLACED - skipped) / block.size)]
            x = self.layout.points(first, block.start, min(block.size, _PLACED))
            tally.places = _places(self.integrand, x, skipped)
        return tally
