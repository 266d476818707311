"""The phases of `expectation`: a check of the support, a pilot, and then the replicates."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt
from typing import Any, Self

import numpy as np

from stocsim._plain import tagged
from stocsim.distributions._base import width_of
from stocsim.estimators._convergence import conclude, meets_tolerance
from stocsim.estimators._designs._choices import Design, QuasiRandom
from stocsim.estimators._designs._layouts import (
    Layout,
    Scrambled,
    scramble_keys,
)
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._expectation import _pilot
from stocsim.estimators._expectation._doubts import FEWEST_EFFECTIVE
from stocsim.estimators._expectation._integrand import Integrand
from stocsim.estimators._expectation._report import Reporter
from stocsim.estimators._expectation._support_check import SupportCheck, check_support
from stocsim.estimators._expectation._tally import (
    LongerReplicates,
    PlainPoints,
    Tally,
    WholeReplicates,
    tally_replicates,
)
from stocsim.estimators._expectation._unseen import one_scramble_stands_out
from stocsim.estimators._moments import Moments
from stocsim.qmc._sequences import Words
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal, TooLittleWork, growing_sizes

# Before a tolerance may stop a run. Stopping on fewer replicates favours a lucky, narrow interval.
_FEWEST_POINTS, _FEWEST_REPLICATES = 256, 64
# Short of so many points, a run may take at most so many times fewer than independent ones.
_ENOUGH_POINTS, _MOST_GAIN = 8192, 64
_FIRST_SIZE, _GROWTH, _LARGEST_SIZE = 32, 8, 2**14  # of a replicate
_LARGEST_BLOCK = 2**19


class Driver:
    """``integrand`` and ``layout`` change between phases, as the run learns."""

    def __init__(self, integrand: Integrand, design: Design, goal: Goal, run: Run) -> None:
        self.integrand, self.design, self.goal, self.run = integrand, design, goal, run
        self.budget = min(goal.n or run.max_n, run.max_n)
        self.largest = max(1, min(_LARGEST_SIZE, 2**22 // width_of(integrand.source[0])))
        self.layout = self._layout(self._first_size())
        self.support: SupportCheck | None = None
        self.precise: Estimate | None = None  # set once it meets the tolerance, which ends the run
        self._need(2 * self.layout.size + integrand.is_importance, "two replicates of this design")

    def result(self) -> Estimate:
        run, goal = self.run, self.goal
        if self.integrand.is_importance:
            budget = self._left - 2 * self.layout.size
            self.integrand, self.support = check_support(run, self.integrand, budget)
        tally = self._pilot() or self._main()
        if goal.n is None:
            converged = self._is_done(tally)
        else:
            converged = run.limit is None and goal.n <= run.max_n
        if not converged:
            run.limit = run.limit or "max_n"  # no further replicate fits
        if (estimate := self._reporter.with_doubts(tally, self.support, self.precise)) is None:
            raise ValueError(
                f"log_density was -inf at all {tally.points.count:_} points of the main run; "
                "choose a proposal that falls where the target's density is positive"
            )
        return conclude(estimate, run, goal, converged=converged, doubts=estimate.warnings)

    @property
    def _left(self) -> int:
        return self.budget - self.run.work

    @property
    def _largest_block(self) -> int:
        return min(_LARGEST_BLOCK, *(model.largest_block for model in self.integrand.models))

    @property
    def _reporter(self) -> Reporter:
        is_capped = self.run.limit is not None
        more = (
            f"raise {self.run.limit}" if is_capped else "raise n" if self.goal.n else "raise min_n"
        )
        return Reporter(self.integrand, self.layout, self.design._name, self.goal.confidence, more)

    def _layout(self, size: int) -> Layout:
        return self.design._layout(*self.integrand.source, max(1, size))

    def _first_size(self) -> int:
        size = min(self.largest, self._left // max(2, min(isqrt(self._left), _FEWEST_REPLICATES)))
        if self.goal.n is None:
            return min(size, _FIRST_SIZE if self.design._grows else _FIRST_SIZE * _GROWTH)
        return size

    def _need(self, points: int, purpose: str) -> None:
        if self._left < points:
            name = "n" if self.budget == self.goal.n else "max_n"
            raise TooLittleWork(
                f"{name}={self.budget:_} is too small for {purpose}, which would take it to at "
                f"least {points + self.run.work:_} points"
            )

    def _is_done(self, tally: Tally) -> bool:
        if self.precise is not None:
            return True
        if self.goal.n is not None or tally.points.count < _FEWEST_POINTS:
            return False
        if self.run.total_work < self.goal.min_n:
            return False
        replicates = tally.finished()
        if not isinstance(self.layout, Scrambled) and replicates.count < _FEWEST_REPLICATES:
            return False
        if (
            isinstance(replicates, Moments)
            and self.goal.confidence >= 0.9
            and not self.goal.earlier
        ):
            value, stderr = replicates.mean_and_error(self.integrand.scale)
            if (stderr > self.goal.allowed(value)).any():
                return False  # the usual case, settled without the cost of an Estimate
        if self.integrand.is_normalised and tally.effective_size < 4 * FEWEST_EFFECTIVE:
            return False
        reporter = self._reporter
        estimate = reporter.estimate(tally)
        if not meets_tolerance(estimate, self.goal) or one_scramble_stands_out(tally):
            return False
        if tally.points.count < self._fewest_points(tally, estimate):
            return False
        cautious = reporter.cautious(tally, estimate)
        is_met = cautious is estimate or meets_tolerance(cautious, self.goal)
        if is_met and not reporter.critic.too_few_carry(tally):
            self.precise = cautious
        return self.precise is not None

    def _fewest_points(self, tally: Tally, estimate: Estimate) -> float:
        """A design or a control can meet a tolerance on far fewer points than independent ones
        would, and so miss a narrow feature that those would have met. The more dimensions, the
        more room there is to hide one."""
        width, k = width_of(self.integrand.source[0]), tally.outputs
        plain = tally.raw if self.integrand.controls and tally.raw else tally.points
        if self.integrand.is_importance or tally.points.count >= _ENOUGH_POINTS:
            return 0
        with np.errstate(all="ignore"):
            error = plain.mean_and_error(self.integrand.scale)[1][:k] / self.goal.allowed(
                estimate.value
            )
            independent = plain.count * np.nan_to_num(4 * error * error).max()
        return min(
            independent / _MOST_GAIN, _FEWEST_POINTS * 4 ** min(width - 1, 3), _ENOUGH_POINTS
        )

    def _fold(self, task: Any, sizes: Iterator[int], until: Callable[[Tally], bool]) -> Any:
        reporter = self._reporter
        keep = functools.partial(reporter.with_doubts, support=self.support)
        return self.run.fold(
            task,
            sizes,
            until=until,
            ahead=self._surely_needed,
            provisional=reporter.estimate,
            keep=keep,
            finish_first=True,
        )

    def _surely_needed(self, tally: Tally) -> float:
        """The items of this phase that will be drawn whatever they show."""
        is_lengthened = isinstance(self.layout, Scrambled)
        if self.goal.n is not None:
            return self.layout.size if is_lengthened else self.budget // self.layout.size
        if self.design._grows or is_lengthened:
            return 0
        estimate = self._reporter.estimate(tally)
        return self.goal.surely_needed(tally.finished().count, estimate.value, estimate.stderr, 0)

    def _sizes(self, replicates: int, size: int) -> Iterator[int]:
        # Small blocks cost time in Python, and large ones would leave workers idle in a short run.
        small = max(2, (min(512, self.goal.n // 8) if self.goal.n else 512) // size)
        return _blocks(replicates, small, max(2, self._largest_block // size))

    def _pilot(self) -> Tally | None:
        """Returns the pilot's own tally, if the time ran out during it."""
        chosen, pilots = self.design, _pilot.Pilots(self.run)
        if chosen._is_neyman:
            self.design = chosen._proportional()
            self.layout = self._layout(self._first_size())
        try:
            if free := int(self.integrand.controls.is_free.sum()) if self.integrand.controls else 0:
                points = min(_pilot.pilot_points(free, self.goal.n), self._left // 4)
                layout = self._layout(points // (64 + 8 * free))
                replicates = max(_pilot.fewest_replicates(layout, free), points // layout.size)
                least = replicates * layout.size + 2 * self.layout.size
                self._need(least, "a pilot run and an estimate")
                batch = pilots.draw(self.integrand, layout, replicates)
                self.integrand = _pilot.fit_controls(self.integrand, layout, batch)
            if chosen._is_neyman and (
                better := pilots.allocate(
                    self.integrand, chosen, self.goal, self._left, self.largest
                )
            ):
                self.design, self.layout = chosen, better
        except _pilot.CutShort as cut:
            self.layout, batch = cut.args
            return tally_replicates(self.integrand, self.layout, batch, 0)
        return None

    def _main(self) -> Tally:
        self._need(2 * self.layout.size, "two replicates of this design")
        if isinstance(self.design, QuasiRandom):
            return self._lengthen(self.design.replicates)
        if type(self.design) is Design and self.integrand.is_plain:
            sizes = growing_sizes(self._left, largest=max(2, self._largest_block))
            return self._fold(PlainPoints(self.integrand), sizes, self._is_done)
        return self._repeat()

    def _repeat(self) -> Tally:
        """Add replicates. Far from a tolerance, start again with larger ones if that helps."""
        size, earlier = self._first_size(), None
        if self.design._grows:
            self.layout = self._layout(size)
        while True:
            size = min(size * _GROWTH, self.largest)

            def should_grow(tally: Tally, size: int = size) -> bool:
                return self._should_grow(tally, size)

            tally = self._fold(
                WholeReplicates(self.integrand, self.layout),
                self._sizes(self._left // self.layout.size, self.layout.size),
                lambda tally: self._is_done(tally) or should_grow(tally),
            )
            if earlier and tally.points.count < 2 * earlier[0].points.count and self.run.limit:
                tally, self.layout = earlier
            if self.run.limit or self._is_done(tally) or not should_grow(tally):
                return tally
            earlier, self.layout = (tally, self.layout), self._layout(size)

    def _should_grow(self, tally: Tally, size: int) -> bool:
        count = tally.finished().count
        is_early = count < _FEWEST_REPLICATES or self.run.had_lower_cap
        if self.goal.n is not None or not self.design._grows or count < 16 or not is_early:
            return False
        if size < 3 * self.layout.size:
            return False
        estimate = self._reporter.estimate(tally)
        # The tolerance would take more points at this size than the least run at the next.
        shortfall = (_FEWEST_REPLICATES * size / tally.points.count) ** 0.5
        if not np.any(2 * estimate.stderr / shortfall > self.goal.allowed(estimate.value)):
            return False
        if self._left < _FEWEST_REPLICATES * size:
            self.run.note_held_back()
            return False
        return True

    def _lengthen(self, replicates: int | None) -> Tally:
        """Extend a fixed set of scrambles, from one balanced length to the next."""
        assert isinstance(self.layout, Scrambled)
        replicates = replicates or (16 if self.layout.cube.is_affine else 32)
        replicates, sequence = min(replicates, self._left), self.layout.sequence
        longest = min(self._left // replicates, sequence.length)
        self.layout = layout = self._layout(longest)
        assert isinstance(layout, Scrambled)
        most = max(1, self._largest_block // replicates)
        if self.goal.n is None:
            ends = [*itertools.takewhile(layout.size.__gt__, _lengths(sequence.base)), layout.size]
            step = 8192
        else:
            replicates, ends = self._left // layout.size, [1, layout.size]
            step = max(1, min(1024, layout.size // 8))
        keys = self.run.fold(_draw_keys, [replicates], finish_first=True)
        assert keys is not None

        def sizes() -> Iterator[int]:
            done = 0
            for end in ends:
                while done < end:
                    # Blocks end at multiples of a power of two, where a deadline leaves whole nets.
                    unit = 1 << min(most, max(step, done // 2)).bit_length() - 1
                    yield (size := min(end, (done // unit + 1) * unit) - done)
                    done += size

        return self._fold(
            LongerReplicates(self.integrand, layout, keys.words),
            sizes(),
            lambda tally: tally.points.count // replicates in ends and self._is_done(tally),
        )


def _blocks(total: int, small: int, largest: int) -> Iterator[int]:
    """As `growing_sizes`, but quicker to reach ``small``."""
    done = 0
    while done < total:
        yield (size := min(max(2, min(7 * done, small), done // 8), largest, total - done))
        done += size


def _lengths(base: int) -> Iterator[int]:
    """Multiples of a power of the base, about doubling once they are worth a block."""
    last = 0
    for power in itertools.count():
        for multiple in (1 << j for j in range((base // 2).bit_length())):
            length = multiple * base**power
            if length >= (1 if last == 0 else max(16, 4 * last) if last < 256 else 0):
                yield (last := length)


@tagged("scramble keys")
@dataclass
class _Keys:
    words: Words

    def merge(self, later: Self) -> None:
        self.words = np.concatenate([self.words, later.words])


def _draw_keys(block: Block) -> _Keys:
    return _Keys(scramble_keys(block.size, block.rng))
