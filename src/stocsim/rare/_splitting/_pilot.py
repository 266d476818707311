"""The pilot: how likely the event is from each score, with each amount of time left.

Particles climb in stages. Each stage restarts from the best quarter of the one before, and notes
every new best score. In one dimension those ladders are a Markov renewal process, so working
backward over their observed passages gives the chance of the target from any rung. In more
dimensions that is an approximation, which can cost efficiency but never adds bias.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from stocsim._core import elementary
from stocsim._core.paths.stepper import Stepper
from stocsim._core.splitting.first_passage import first_passage
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._scheme import SMALLEST
from stocsim.rare._splitting._problem import CLOCK, SCORE, HittingProblem, last_of_each
from stocsim.runtime._runner import Block

_RUNGS = np.array([0.71, 0.5, 0.35, 0.25])  # the shares of a stage that reach each of its rungs
_FEWEST_CLIMBERS = 12  # a stage with fewer that gain any height is run again, larger
_MOST_TRIES = 2**18
_LOOKBACK = 4  # a particle that falls this many stages has a 1 in 250 chance left, and is dropped
LONG_HORIZON = 512  # steps
_SPANS = 128  # into which a horizon is cut


@tagged("importance function")
@dataclass
class Importance:
    """``log_chance[row, j]``: of the event from ``scores[j]``, once ``row`` spans have passed.

    ``time_left[j]`` is the mean time that successful paths then take. Under a horizon it is 0,
    and under a long one ``time_left_at_first`` holds that time for the first row.
    ``leap`` is the gain in the log of the chance that such a path makes in one step, high up.
    The first score is the start and the last the target. If the pilot gave up, ``obstacle``
    says why, the last score is the highest it reached, and the chances are those of that score.
    Those rest on the states that the pilot happened to meet, and ``bound`` does not.
    """

    scores: Floats
    log_chance: Floats
    time_left: Floats
    obstacle: str = ""
    bound: float = field(default=1.0, compare=False)
    time_left_at_first: Floats | None = field(default=None, compare=False)
    leap: float = field(default=0.0, compare=False)

    @property
    def rarity(self) -> float:
        """Minus the log of the probability."""
        return -float(self.log_chance[0, 0])

    def levels(self, count: int) -> Floats:
        """Levels that are each equally likely from the one before."""
        return np.interp(
            np.linspace(-self.rarity, 0, count + 2)[1:-1], self.log_chance[0], self.scores
        )

    def transitions(self, levels: Floats) -> Floats:
        """The chance of each level, and then of the target, from the one before."""
        chances = np.interp(levels, self.scores, self.log_chance[0])
        return elementary.exp(-np.diff(np.r_[-self.rarity, chances, 0]))

    def log_chance_at(self, scores: Floats, elapsed: Floats) -> Floats:
        """``elapsed`` is a share of the horizon."""
        rows = len(self.log_chance)
        row = np.minimum(elapsed * rows + 1e-9, rows - 1).astype(int)
        position = np.interp(scores, self.scores, np.arange(len(self.scores)))
        j = np.minimum(position.astype(int), len(self.scores) - 2)
        below, above = self.log_chance[row, j], self.log_chance[row, j + 1]
        return below + (position - j) * (above - below)


@dataclass
class _Ladders:
    """Best scores so far, in order of time within each particle, and the rungs placed on them."""

    owners: list[Ints] = field(default_factory=list)
    scores: list[Floats] = field(default_factory=list)
    clocks: list[Floats] = field(default_factory=list)
    rungs: list[float] = field(default_factory=list)
    particles: int = 0


@dataclass(frozen=True)
class LadderPilot:
    """A task whose block size is a stage's particles. It gives up after ``allowance`` steps."""

    problem: HittingProblem
    starts: Floats | None  # None for roots drawn from the problem's law
    allowance: float = math.inf

    def __call__(self, block: Block) -> Importance:
        problem, ladders = self.problem, _Ladders()
        stepper = problem.stepper(block)
        entrances = self._upper_roots(stepper, block) if self.starts is None else self.starts
        if not len(entrances):
            return Importance(np.array([0.0, 1.0]), np.zeros((1, 2)), np.zeros(2))
        levels = [float(entrances[:, SCORE].min())]
        chance, obstacle, bound, is_quick = 1.0, "", 1.0, False
        is_long = LONG_HORIZON <= problem.horizon < math.inf
        while levels[-1] < problem.target:
            floor = problem.floor
            if (problem.horizon == math.inf or is_quick) and len(levels) > _LOOKBACK:
                floor = levels[-1 - _LOOKBACK]
            size = block.size
            if is_long:  # the stages that last the whole horizon are by far the dearest
                size = 2 * size if floor > problem.floor else max(size // 4, 32)
            owners, records = self._stage(stepper, block, size, entrances, levels[-1], floor)
            peaks = np.minimum(records[last_of_each(owners), SCORE], problem.target)
            if len(levels) == 1 and np.array_equal(self.starts, problem.start[None]):  # type: ignore[arg-type]
                bound = bound_from_roots(int(np.sum(peaks >= problem.target)), len(peaks))
            climbers = np.sort(peaks[peaks > levels[-1]])[::-1]
            if not climbers.size:
                chance, obstacle = chance / len(peaks), "stalled"
                break
            ranks = np.minimum((_RUNGS * len(peaks)).astype(int), len(climbers) - 1)
            ladders.rungs += np.unique(climbers[ranks]).tolist()
            ladders.owners.append(owners + ladders.particles)
            ladders.scores.append(records[:, SCORE].copy())
            ladders.clocks.append(records[:, CLOCK].copy())
            ladders.particles += len(peaks)

            levels.append(ladders.rungs[-1])
            passed = np.flatnonzero(records[:, SCORE] >= levels[-1])
            entrances = records[passed[np.diff(owners[passed], prepend=-1) > 0]]
            chance *= len(entrances) / len(peaks)
            is_quick = (
                is_long and 32 * float(np.quantile(entrances[:, CLOCK], 0.8)) < problem.horizon
            )
            if levels[-1] < problem.target and (chance < SMALLEST or len(levels) > 10_000):
                obstacle = "underflow" if chance < SMALLEST else "stalled"
                break
            if levels[-1] < problem.target and block.watch.work > self.allowance:
                obstacle = "allowance"
                break
        if obstacle:
            log_chance = np.array([[float(elementary.log(chance)), 0]])
            ends = np.array([levels[0], levels[-1]])
            return Importance(ends, log_chance, np.zeros(2), obstacle, bound)
        spans = _SPANS if problem.dynamics.random_times else min(_SPANS, problem.horizon)
        importance = _work_backward(ladders, problem.horizon, int(spans))
        importance.leap = _leap(ladders, importance)
        if problem.regions:  # the target's score is only a mark: put it where the guide ends
            highest = max(s[s < problem.target].max(initial=levels[0]) for s in ladders.scores)
            importance.scores[-1] = np.nextafter(highest, math.inf)
        return importance

    def _upper_roots(self, stepper: Stepper, block: Block) -> Floats:
        """The better half of those that have a path before them."""
        roots = self.problem.roots(stepper, block, 4 * block.size)
        roots = roots[self.problem.goes_on(roots)]
        return roots[roots[:, SCORE] >= np.median(roots[:, SCORE])] if len(roots) else roots

    def _stage(
        self,
        stepper: Stepper,
        block: Block,
        size: int,
        entrances: Floats,
        level: float,
        floor: float,
    ) -> tuple[Ints, Floats]:
        """Ladders from the entrances, each particle with the whole horizon before it."""
        problem = self.problem
        patience = block.watch.work + min(100 * problem.longest_path, self.allowance / 2)
        while True:
            starts = entrances[np.arange(size) * len(entrances) // size]
            starts[:, CLOCK] = 0
            owners, records = first_passage(
                stepper, starts, floor, problem.target, problem.horizon, problem.longest_path,
                ladder=True, thinned=True, timed=True,
            )  # fmt: skip
            climbers = np.count_nonzero(records[last_of_each(owners), SCORE] > level)
            size *= 4
            too_large = size > _MOST_TRIES or size * starts.shape[1] > 2**23
            if climbers >= _FEWEST_CLIMBERS or too_large or block.watch.work > patience:
                return owners, records


def bound_from_roots(hits: int, roots: int) -> float:
    """On the probability, from independent paths. It fails less than once in 1000 times."""
    return min((hits + 4 * math.sqrt(hits) + 7) / roots, 1.0)


def _leap(ladders: _Ladders, importance: Importance) -> float:
    heights = np.interp(np.concatenate(ladders.scores), importance.scores, importance.log_chance[0])
    counts = (np.diff(np.concatenate(ladders.owners)) == 0) & (
        2 * heights[:-1] > -importance.rarity
    )
    rises = np.diff(heights)[counts]
    weights = elementary.exp(rises)
    return float((weights * rises).sum() / max(weights.sum(), 1))


def _work_backward(ladders: _Ladders, horizon: float, spans: int) -> Importance:
    """Each cell between two rungs is stood for by the mean score on entering it."""
    owners = np.concatenate(ladders.owners)
    scores, clocks = np.concatenate(ladders.scores), np.concatenate(ladders.clocks)
    top = len(ladders.rungs)
    cells = np.searchsorted(ladders.rungs, scores, side="right")
    entering = (np.diff(owners, prepend=-1) != 0) | (np.diff(cells, prepend=-1) != 0)
    owners, scores, cells = owners[entering], scores[entering], cells[entering]
    timed = horizon < math.inf
    times = clocks[entering]
    clocks = times * (spans / horizon)  # in spans; all zero without a horizon
    spans = spans if timed else 0
    goes_on = np.diff(owners, append=-1) == 0

    # chance[j, spans + r]: of the target from cell j within r spans; zero for negative r.
    chance = np.zeros((top + 1, 2 * spans + 1))
    chance[top, spans:] = 1
    left = np.arange(spans, 2 * spans + 1)
    centres, time_left = np.full(top + 1, ladders.rungs[-1]), np.zeros(top + 1)
    order = np.argsort(cells, kind="stable")
    bounds = np.searchsorted(cells[order], np.arange(top + 1))
    for j in reversed(range(top)):
        visits = order[bounds[j] : bounds[j + 1]]
        centres[j] = scores[visits[0]] + np.mean(scores[visits] - scores[visits[0]])
        moves = visits[goes_on[visits]]
        if (odds := chance[cells[moves + 1], -1]).any():
            taken = times[moves + 1] - times[moves] + time_left[cells[moves + 1]]
            time_left[j] = (odds * taken).sum() / odds.sum()
        lags = clocks[moves + 1] - clocks[moves]
        # A passage could be seen only by the visits that had that much time left.
        watching = np.searchsorted(np.sort(clocks[visits]), spans - lags + 1e-9)
        weights = 1 / np.maximum(watching, len(visits) / 4)
        # A lag between two whole spans is shared between them.
        whole = np.floor(lags + 1e-9).astype(int)
        share = np.maximum(lags - whole, 0)
        keys = cells[moves + 1] * (spans + 2) + whole
        keys, index = np.unique(np.r_[keys, keys + 1], return_inverse=True)
        weights = np.bincount(index, np.r_[weights * (1 - share), weights * share])
        to, lag = np.divmod(keys, spans + 2)
        reached = chance[to[:, None], left - np.minimum(lag, spans)[:, None]]
        chance[j, spans:] = np.minimum((weights[:, None] * reached).sum(axis=0), 1)

    log_chance = elementary.log(chance[:, :spans:-1].T if timed else chance.T)
    for j in reversed(range(top)):  # a passage never seen is unlikely, not impossible
        unseen = np.isinf(log_chance[:, j])
        log_chance[unseen, j] = log_chance[unseen, j + 1] - 4
    log_chance = np.maximum.accumulate(log_chance, axis=1)
    if timed:
        at_first = time_left if horizon >= LONG_HORIZON else None
        return Importance(centres, log_chance, np.zeros(top + 1), time_left_at_first=at_first)
    return Importance(centres, log_chance, time_left)
