"""Learning a score in rounds: explore until the target is found, then fit and follow in turn."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._scheme import SMALLEST, GaveUp
from stocsim.rare._splitting._learning._aim import aimed
from stocsim.rare._splitting._learning._genealogy import Genealogy, chances_of
from stocsim.rare._splitting._learning._regression import Segments, fit
from stocsim.rare._splitting._learning._score import Inputs, LearntScore, RadialFunction
from stocsim.rare._splitting._learning._weighted_ensemble import COMMON, LARGEST, Sweep, explore
from stocsim.rare._splitting._levels import ask_for_shorter_steps
from stocsim.rare._splitting._pilot import Importance, bound_from_roots
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

_MOST_ROUNDS, _PATIENCE = 6, 200
_SETTLED = 0.6  # the change of the score along paths to the target, at which learning ends
_DEEP = 1e-12  # below this, errors in the slope add up, so the usual pilot places the levels
_POOLED = 50_000  # nodes, beyond which only the last two sweeps are fitted


@tagged("learnt score")
@dataclass
class _Lesson:
    """Without a function, no path was found, and the probability is at most ``bound``."""

    function: RadialFunction | None = None
    importance: Importance | None = None
    bound: float = 1.0
    ignores_time: bool = False


def learn_score(problem: HittingProblem, run: Run, goal: Goal, effort: int = 1) -> LearntScore:
    """Run the pilot, with ``effort`` times the usual particles. Raises `GaveUp` if it fails.

    The score serves ``problem.with_guide``, also on another grid of times.
    """
    problem = problem.with_guide(None)
    inputs = Inputs.of(problem)
    size = 256 * effort * (1 if inputs.coordinates <= 2 else 2 if inputs.coordinates <= 8 else 4)
    size = min(size, LARGEST)
    allowance = 100.0 * problem.longest_path
    if goal.n:
        allowance = 0.4 * (goal.n - run.work)
        length = 100 if problem.horizon == math.inf else problem.horizon  # of a sweep, in steps
        size = int(min(size, max(allowance / 3 / length, 32)))
    before = run.work
    lesson = run.once(_ScorePilot(problem, allowance), size)
    if lesson is None:
        raise GaveUp
    if lesson.importance is not None:
        ask_for_shorter_steps(problem, lesson.importance, run)
    if lesson.function is not None:
        return LearntScore(inputs, lesson.function, lesson.importance, lesson.ignores_time)
    if goal.n and run.work - before > allowance:
        cause = f"n={goal.n:_} ran out before the pilot found the target; raise n"
    else:
        hint = "" if inputs.hints else ", and give the target as a signed distance, or a score"
        cause = (
            "no path of the pilot reached the target, though it sought out rarer and rarer states: "
            f"the target seems unreachable, or too rare for a float; check target and floor{hint}"
        )
    raise GaveUp(cause, lesson.bound)


@dataclass(frozen=True)
class _ScorePilot:
    """A task whose block size is a sweep's particles. It winds up after ``allowance`` steps."""

    problem: HittingProblem
    allowance: float = dataclasses.field(compare=False)

    def __call__(self, block: Block) -> _Lesson:
        problem, inputs = self.problem, aimed(self.problem, block)
        may_cut = not problem.dynamics.time_dependent
        sweep = Sweep(problem, inputs, block.size, _PATIENCE, may_stop=may_cut)
        sweep, found = explore(sweep, block, self.allowance)
        if sweep.is_rushed:
            # The process forgets within a segment, so a part of the horizon teaches the same.
            horizon = max(math.ceil(problem.horizon / 8), _PATIENCE // 2)
            shorter = dataclasses.replace(problem, horizon=horizon)
            if (lesson := _ScorePilot(shorter, self.allowance)(block)).function is not None:
                return _Lesson(lesson.function, ignores_time=True)
            sweep, found = explore(
                Sweep(problem, inputs, block.size, _PATIENCE), block, self.allowance
            )
        while not found.probability > SMALLEST:
            if block.watch.work > self.allowance:
                return _Lesson()
            if sweep.size >= LARGEST:
                return _Lesson(bound=self._bound(block, sweep.size))
            larger = Sweep(problem, inputs, min(4 * sweep.size, LARGEST), 2 * sweep.patience)
            sweep, found = explore(larger, block, self.allowance)

        probability = found.probability
        brought = (found.brought() / np.maximum(found.weights, 1e-300))[found.is_live]
        if probability > COMMON or not brought.any():
            no_levels = Importance(np.array([0.0, 1.0]), np.zeros((1, 2)), np.zeros(2))
            return _Lesson(RadialFunction.flat(len(found.inputs), 0.0), no_levels)
        # The first guess is what the ancestors of hits brought, and elsewhere the probability.
        guesses = elementary.log(np.where(brought > 0, np.minimum(brought, 1), probability))
        trust = np.where(brought > 0, 1, 0.1 * np.mean(brought > 0))
        named = inputs.fitted + (problem.horizon < math.inf)
        function, values = fit(
            Segments.of([found]), guesses, probability, named, block.watch, trust
        )

        sweeps, size, spent = [found], sweep.size, 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            if (before := block.watch.work) + spent > self.allowance:
                break
            guided = problem.with_guide(LearntScore(inputs, function))
            sweep = Sweep(guided, inputs, size, sweep.patience, probability, True, sweep.lag)
            found = sweep.run(block, self.allowance)
            spent, followed = block.watch.work - before, found.scores[found.is_live]
            sweeps.append(found)
            while len(sweeps) > 2 and sum(len(s.parents) for s in sweeps) > _POOLED:
                if not any(s.probability for s in sweeps[1:]):
                    break
                values = values[np.count_nonzero(sweeps.pop(0).is_live) :]
            probability = float(np.median([s.probability for s in sweeps if s.probability]))
            guesses = np.r_[values, followed]
            function, values = fit(Segments.of(sweeps), guesses, probability, named, block.watch)
            change = _change(found, values[len(values) - len(followed) :] - followed)
            is_line = len(found.inputs) == 1  # where any score that rises will do
            if (change < _SETTLED and (rounds > 1 or inputs.dim == 1)) or (rounds > 1 and is_line):
                break
            if change > 2 * _SETTLED and rounds > 1:
                size = min(2 * size, LARGEST)
        if probability < _DEEP and problem.horizon == math.inf:
            return _Lesson(function)
        last = values[len(values) - np.count_nonzero(found.is_live) :]
        return _Lesson(function, _importance(found, last, probability))

    def _bound(self, block: Block, count: int) -> float:
        stepper = self.problem.stepper(block)
        roots = self.problem.roots(stepper, block, count)
        hits, _ = self.problem.first_passage(stepper, roots, self.problem.target)
        return bound_from_roots(len(hits), count)


def _change(sweep: Genealogy, shifts: Floats) -> float:
    """The standard deviation of the shifts along the paths to the target."""
    shares = sweep.brought()[sweep.is_live]
    if not shares.any():
        return math.inf
    shares /= shares.sum()
    return math.sqrt((shares * np.square(shifts - (shares * shifts).sum())).sum())


def _importance(sweep: Genealogy, values: Floats, probability: float) -> Importance:
    """The score is the log of the chance, once it is stretched to fit the probability.

    The score of a path that is to succeed gains half of its variance in each step.
    """
    scores = np.zeros(len(sweep.parents))
    scores[sweep.is_live] = np.minimum(values, 0)
    chances = np.where(sweep.scores > -np.inf, chances_of(scores), 0)
    start = min(float(elementary.log(max(chances[: sweep.generations[1]].mean(), SMALLEST))), -1e-3)
    grid = np.linspace(start, 0, math.ceil(-start) + 1)

    ends = np.flatnonzero(sweep.parents >= 0)
    begins = sweep.parents[ends]
    weights = sweep.weights[ends] * chances[begins]
    gains = np.where(chances[ends] > 0, np.clip(scores[ends] - scores[begins], -1, 2), -1)
    bands = np.clip(np.searchsorted(grid, scores[begins], "right") - 1, 0, len(grid) - 2)
    time, variance = (
        np.bincount(bands, weights * x, len(grid) - 1)
        for x in (sweep.clocks[ends] - sweep.clocks[begins], gains * gains)
    )
    costs = np.zeros(len(time))
    if (seen := np.flatnonzero(variance > 1e-6 * weights.sum())).size:
        costs = np.interp(np.arange(len(time)), seen, 2 * time[seen] / variance[seen])
    time_left = np.r_[np.cumsum((costs * np.diff(grid))[::-1])[::-1], 0]
    stretch = min(max(float(elementary.log(probability)) / start, 0.6), 1.6)
    brought = sweep.brought()[ends] * (2 * scores[begins] > start)
    steps = (brought * (sweep.clocks[ends] - sweep.clocks[begins])).sum()
    leap = stretch * (brought * (scores[ends] - scores[begins])).sum() / steps if steps else 0.0
    return Importance(grid, stretch * grid[None], time_left, leap=float(leap))
