"""The pilot of a static problem: adaptive subset simulation, which learns levels and moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats, Ints
from stocsim.rare._scheme import SMALLEST, GaveUp
from stocsim.rare._static._problem import MOST_VALUES, ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

LENGTH = 8  # states of a chain; one in as many passes a level
_ACCEPTANCE = 0.38
_FEWEST_CLIMBERS = 6  # a stage with fewer is run again, larger
_MOST_TRIES = 2**17
_MARKS = 32  # scores noted in each stage
_MOST_STAGES = 2000
# A kept state should take its chain this share of the way to an independent score.
_JUMP, _MOST_MOVES = 0.2, 32


@dataclass(frozen=True)
class Ladder:
    """Frozen levels. Above level k, a state is ``moves[k]`` moves of ``sizes[k]`` from the last.

    ``transitions`` are the pilot's chances of each level, and last of the threshold.
    """

    levels: Floats
    transitions: Floats
    sizes: Floats
    moves: Ints


@tagged("subset pilot")
@dataclass
class SubsetPilot:
    """``log_chances[j]`` is that of a score of ``marks[j]`` or more; the last is the highest seen.

    ``states`` lie at the last mark or above. If that is short of the threshold, ``obstacle`` says
    why. ``levels``, ``sizes`` and ``moves`` have an entry for each stage but the first.
    """

    chains: int
    marks: list[float] = field(default_factory=list)
    log_chances: list[float] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    sizes: list[Floats] = field(default_factory=list)
    moves: list[int] = field(default_factory=list)
    states: Floats = field(default_factory=lambda: np.empty((0, 0)))
    obstacle: str = ""
    log_beyond: float = 0.0  # if stalled: the chance of which one higher state would have told
    drift: float = 0.0  # of the score under the user's move, in standard errors

    @property
    def rarity(self) -> float:
        """Minus the log of the probability."""
        return -self.log_chances[-1]

    def ladder(self, levels: Any, spacing: float, top: float | None = None) -> Ladder:
        """At the given scores, or so many, or else ``spacing`` apart in the log of the chance.

        It leads to the last mark, or to the rarity ``top``.
        """
        marks, rarities = np.array(self.marks), -np.array(self.log_chances)
        top = self.rarity if top is None else top
        if not isinstance(levels, np.ndarray):
            count = max(0, round(top / spacing) - 1) if levels is None else levels
            wanted = np.linspace(0, top, count + 2)[1:-1]
            nearest = np.searchsorted((rarities[1:] + rarities[:-1]) / 2, wanted)
            # Where the chance falls by a leap, the climb must start from just below it.
            leaps = np.flatnonzero(np.diff(rarities) > spacing) if levels is None else nearest
            chosen = np.union1d(nearest, np.r_[leaps, leaps + (levels is None)])
            levels = marks[chosen[(rarities[chosen] > 0) & (rarities[chosen] < top)]]
        at = rarities[np.minimum(np.searchsorted(marks, levels), len(marks) - 1)]
        transitions = elementary.exp(-np.diff(np.r_[0, at, top]))
        stage = np.searchsorted(self.levels, levels, "right")
        sizes, moves = np.array(self.sizes), np.array(self.moves)
        return Ladder(levels, transitions, sizes[stage], moves[stage])

    def failure(self, problem: StaticProblem, goal: Goal) -> GaveUp:
        height = problem.height(self.marks[-1])
        option = f"n={goal.n:_}" if goal.n else "max_n"
        cause = {
            "stalled": f"no point of the pilot got beyond {height}: the event seems impossible; "
            "check threshold, or use a score that moves steadily toward the event",
            "underflow": f"the chance of {height} is already below {SMALLEST:g}: the event is "
            "impossible, or too rare for a float",
            "allowance": f"{option} ran out in the pilot, at {height}; raise it",
        }[self.obstacle]
        log_chance = self.log_beyond if self.obstacle == "stalled" else -self.rarity
        # Room for the pilot's error, which grows with the stages and falls with the chains.
        margin = 2 + 3 * math.sqrt(self.rarity / self.chains) + self.rarity / self.chains
        bound = float(elementary.exp(min(log_chance + margin, 0)))
        if problem.from_normals is not None:  # the map may be what stopped the climb
            reach = problem.from_normals.reach
            if (beyond := np.abs(self.states) > reach).any():
                least = reach[beyond.any(axis=0)].min()
                bound = min(1, max(bound, len(reach) * float(elementary.exp(-least * least / 2))))
        return GaveUp(cause, bound)

    def doubts(self, problem: StaticProblem) -> list[str]:
        if abs(self.drift) > 5:
            return [
                f"move {'raises' if self.drift > 0 else 'lowers'} the score more often than not, "
                "so it is not reversible under law and the estimate is biased; check it"
            ]
        if problem.from_normals is not None and self.obstacle in ("", "stalled"):
            reach = problem.from_normals.reach
            beyond = np.abs(self.states) > reach
            if beyond.any(axis=1).mean() > 0.02:
                return [problem.too_far_out(int(beyond.sum(axis=0).argmax()))]
        return []


@dataclass(frozen=True)
class _AdaptiveSubset:
    """A task whose block size is a stage's chains. It ends at the threshold or at ``depth``."""

    problem: StaticProblem
    depth: float
    allowance: float

    def __call__(self, block: Block) -> SubsetPilot:
        problem, sampler = self.problem, ConditionalSampler(self.problem, block)
        pilot = SubsetPilot(block.size, sizes=[np.ones(problem.kinds)], moves=[1])
        seeds, heights, level, log_chance, moves = None, np.empty(0), -math.inf, 0.0, 1
        size = pilot.sizes[0].copy()
        while True:
            chains = block.size
            while True:
                if seeds is None:
                    states = sampler.draw(chains * LENGTH)
                    scores = sampler.scores(states)
                else:
                    picks = np.arange(chains) * len(seeds) // chains
                    states, scores = self._walk(
                        sampler, seeds[picks], heights[picks], level, size, moves
                    )
                ranked = np.sort(scores)
                top = self._next_level(ranked, level)
                climbers = np.count_nonzero(scores >= top) if top > level else 0
                chains *= 4
                if (
                    climbers >= _FEWEST_CLIMBERS
                    or chains * LENGTH > min(_MOST_TRIES, MOST_VALUES // problem.width)
                    or block.watch.work + chains * LENGTH * moves > self.allowance
                ):
                    break
            if seeds is not None:
                moves = _moves_needed(scores, ranked, moves)
                pilot.levels.append(level)
                pilot.sizes.append(size.copy())
                pilot.moves.append(moves)
            elif problem.move is not None:
                pilot.drift = _drift(sampler, states[:1000], scores[:1000])

            _note_marks(pilot, ranked, top, log_chance)
            if not climbers and ranked[-1] < problem.threshold:
                pilot.states, pilot.obstacle = states[: block.size * LENGTH], "stalled"
                pilot.log_beyond = log_chance - float(elementary.log(len(scores)))
                return pilot
            level, log_chance = top, pilot.log_chances[-1]
            seeds, heights = states[scores >= top], scores[scores >= top]
            pilot.states = seeds[:: -(-len(seeds) // (block.size * LENGTH))]
            if top >= problem.threshold or -log_chance >= self.depth:
                return pilot
            if elementary.exp(log_chance) < SMALLEST / 1000:
                pilot.obstacle = "underflow"
            elif len(pilot.levels) >= _MOST_STAGES:
                pilot.obstacle, pilot.log_beyond = "stalled", log_chance
            elif block.watch.work + block.size * LENGTH * moves / 3 > self.allowance:
                pilot.obstacle = "allowance"
            if pilot.obstacle:
                return pilot

    def _next_level(self, ranked: Floats, level: float) -> float:
        """Passed by one state in LENGTH or, with ties, by as near to that as makes progress."""
        threshold, count = self.problem.threshold, len(ranked)
        if ranked[-max(1, count // (2 * LENGTH))] >= threshold:
            return threshold
        top = ranked[-(count // LENGTH)]
        if np.searchsorted(ranked, top) < count / 2 and ranked[-1] > top:
            top = ranked[np.searchsorted(ranked, top, "right")]
        return float(min(top, threshold)) if top > ranked[0] else level

    def _walk(
        self,
        sampler: ConditionalSampler,
        x: Floats,
        s: Floats,
        level: float,
        size: Floats,
        moves: int,
    ) -> tuple[Floats, Floats]:
        """Chains from x, one after the other. ``size`` is steered as they go."""
        states, scores = np.empty((len(x), LENGTH, x.shape[1])), np.empty((len(x), LENGTH))
        for step in range(LENGTH):
            for _ in range(moves):
                kind = sampler.next_kind()
                share = len(sampler.advance(x, s, level, kind, size[kind])) / len(x)
                size[kind] = steer(size[kind], share, len(x), self.problem)
            states[:, step], scores[:, step] = x, s
        return states.reshape(-1, x.shape[1]), scores.ravel()


def steer(size: float, accepted: float, chains: int, problem: StaticProblem) -> float:
    """The next size of move, after that share was accepted."""
    lowest, highest = problem.boldness
    if problem.kinds > 1:
        lowest = 1e-3 / problem.width  # a fresh coordinate may be refused whatever the size
    gain = min(1.2, math.sqrt(chains) / 6)
    return min(max(size * (1 + gain * (accepted - _ACCEPTANCE)), lowest), highest)


def walk_within(
    is_inside: Callable[[Floats], Any], sampler: ConditionalSampler, x: Floats, size: float
) -> tuple[Floats, float]:
    """The states of chains from x that stay in a set, step by step, and the next size of move."""
    visited = []
    for _ in range(LENGTH):
        proposals = sampler.propose(x, 0, size)
        accepted = is_inside(proposals)
        x = np.where(accepted[:, None], proposals, x)
        size = steer(size, float(accepted.mean()), len(x), sampler.problem)
        visited.append(x)
    return np.concatenate(visited), size


def _moves_needed(scores: Floats, ranked: Floats, moves: int) -> int:
    """From the mean squared jump in the rank of the score, which is 1 - its autocorrelation."""
    ranks = np.searchsorted(ranked, scores).reshape(-1, LENGTH).astype(np.float64)
    if ranks.var() == 0:
        return moves
    jump = np.mean(np.diff(ranks) ** 2) / (2 * ranks.var())
    if _JUMP / 2 < jump < _JUMP * 2:
        return moves
    return min(max(round(moves * min(_JUMP / max(jump, 1e-9), 2)), 1), _MOST_MOVES)


def _drift(sampler: ConditionalSampler, states: Floats, scores: Floats) -> float:
    """A sign test: under a reversible move, the score rises as often as it falls."""
    moved = sampler.scores(sampler.propose(states, 0, 1.0))
    rises, falls = int((moved > scores).sum()), int((moved < scores).sum())
    return (rises - falls) / math.sqrt(max(rises + falls, 1))


def _note_marks(pilot: SubsetPilot, ranked: Floats, top: float, log_chance: float) -> None:
    count, last = len(ranked), int(np.searchsorted(ranked, top))
    shares = elementary.exp(np.linspace(0, float(elementary.log(1 - last / count)), _MARKS))
    index = np.minimum(((1 - shares) * count).astype(int), max(last - 1, 0))
    marks = np.unique(np.r_[np.minimum(ranked[index], max(top, ranked[0])), top])
    if ranked[0] >= top > -math.inf and not pilot.marks:
        marks = np.array([top])
    marks = marks[marks > pilot.marks[-1]] if pilot.marks else marks
    passing = 1 - np.searchsorted(ranked, marks) / count
    pilot.marks += marks.tolist()
    pilot.log_chances += (log_chance + elementary.log(passing)).tolist()


@dataclass(frozen=True)
class MarginUnits:
    """A task that measures the spread of each margin, so that none drowns the others."""

    problem: StaticProblem

    def __call__(self, block: Block) -> Floats:
        sampler = ConditionalSampler(self.problem, block)
        margins = sampler.margins(sampler.draw(block.size)) - self.problem.threshold
        units = np.ones(margins.shape[1])
        for j, column in enumerate(margins.T):
            if len(values := column[np.isfinite(column)]):
                low, high = np.quantile(values, [0.16, 0.84])
                # A margin that shows no spread is taken for a remote one, which never leads.
                units[j] = (high - low) / 2 or np.ptp(values) or abs(high) / 40 or 1
        return units


def run_pilot(problem: StaticProblem, run: Run, goal: Goal, depth: float = math.inf) -> SubsetPilot:
    """Run the pilot. Under a fixed ``n``, a small one first measures what can be afforded."""

    def attempt(chains: int, allowance: float) -> SubsetPilot:
        pilot = run.once(_AdaptiveSubset(problem, depth, allowance), chains)
        if pilot is None:
            raise GaveUp
        run.probe("score", lambda: [problem.points(pilot.states)])
        return pilot

    most = min(128, MOST_VALUES // (LENGTH * problem.width))
    if goal.n is None:
        return attempt(most // 2 if goal.rtol > 0.1 else most, math.inf)
    before, left = run.work, goal.n - run.work
    # An eighth of the work, if there are a dozen stages or fewer.
    trial = min(max(left // (8 * 12 * LENGTH), min(16, max(left // 128, 3))), most)
    trial = 8 * round(trial / 8) if trial > 8 else trial  # which keeps eight workers busy
    pilot = attempt(trial, 0.6 * left)
    chains = min(most, int(trial * left / 8 / max(run.work - before, 1)))
    if chains >= 3 * trial and not pilot.obstacle and pilot.rarity > 3:
        return attempt(chains, 0.4 * left)
    return pilot
