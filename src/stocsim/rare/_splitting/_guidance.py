"""Which score steers a run: the user's while it serves, and else one that is learnt."""

import math
from dataclasses import dataclass

from stocsim._core import elementary
from stocsim.rare._replicates import Caps, Outcome, attempt
from stocsim.rare._scheme import GaveUp, Scheme, Tally
from stocsim.rare._splitting._base import ProcessMethod
from stocsim.rare._splitting._learning._rounds import learn_score
from stocsim.rare._splitting._learning._routes import overlooked
from stocsim.rare._splitting._learning._score import Inputs, LearntScore
from stocsim.rare._splitting._methods._branching import Restart
from stocsim.rare._splitting._methods._importance_sampling import SequentialImportance
from stocsim.rare._splitting._methods._weight_windows import Crude, WeightWindows
from stocsim.rare._splitting._pilot import LONG_HORIZON
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

# The relative variance times the particles, over the squared rarity. A good score gives 5 to 20.
_POOR = 80
_MOST_LESSONS = 3  # each with four times the particles of the one before
_LEAST_N = 200_000  # steps that must be left of a fixed n, for a new score to pay


def check_levels_have_a_score(method: ProcessMethod, problem: HittingProblem) -> None:
    has_levels = getattr(method, "levels", None) is not None and not method._takes_any_score
    if has_levels and problem.regions and not (problem.score or problem.regions.target.sign):
        raise ValueError(
            "levels are values of the score, so with a region as target they need a score; or give "
            "only their number"
        )


@dataclass
class Guidance:
    """Samples one problem, perhaps on several grids of time, and keeps the score that it learns.

    With regions, a score is learnt at once, unless the user gave both a score and a method.
    The user's score is replaced if its pilot fails, if its trees scatter far more than they
    should, or if it leads away from a route. A named method with levels as target and floor is
    run as it was asked for, and gets a warning instead.
    """

    method: ProcessMethod
    is_auto: bool
    caps: Caps
    run: Run
    learnt: LearntScore | None = None
    _lessons: int = 0  # that have been tried
    _has_searched: bool = False  # for other routes, and found none
    _has_scheme: bool = False  # in the last attempt

    def sample(self, problem: HittingProblem, goal: Goal, is_check: bool) -> Outcome:
        if problem.is_coarse:  # what it might teach would not suit the finer run
            return self._attempt(problem, goal, is_check, False, False)[0]
        # The usual pilot sets the clock back, which such a process cannot bear.
        is_timed = self.is_auto and problem.dynamics.time_dependent
        has_regions, has_choice = problem.regions is not None or is_timed, problem.dynamics.dim > 1
        may_learn = self.method._takes_any_score and problem.horizon > 0
        may_learn &= has_regions or (self.is_auto and (has_choice or problem.law is not None))
        at_once = may_learn and has_regions and (self.is_auto or problem.score is None)
        if not (has_choice or is_timed) and LONG_HORIZON <= problem.horizon < math.inf:
            at_once = at_once and not Inputs.of(problem).hints  # on a line they serve as well
        learns = at_once and not self._lessons
        while True:
            outcome, is_poor = self._attempt(problem, goal, is_check, learns, may_learn)
            if self.run.limit:
                return outcome
            if (has_regions or has_choice) and self._misses_a_route(problem, outcome, goal):
                is_poor = True
            if not (is_poor and may_learn and self._can_afford_a_lesson(goal)):
                return outcome
            try:
                self._learn(problem, goal)
            except GaveUp:
                if outcome.converged or not self._has_scheme or self.run.limit:
                    return outcome  # with its own account of what went wrong
            learns = False

    def _misses_a_route(self, problem: HittingProblem, outcome: Outcome, goal: Goal) -> bool:
        """Search, once for each score, and add a doubt to the outcome if one is found."""
        is_splitting = not isinstance(self.method, Crude | SequentialImportance)
        is_sound = outcome.converged and outcome.estimate.value > 0
        if self._has_searched or not (is_sound and is_splitting):
            return False
        thins = isinstance(self.method, WeightWindows | Restart)
        missed = overlooked(self._guided(problem), outcome.estimate, thins, self.run, goal)
        self._has_searched = not missed
        if missed:
            remedy = "give a score that follows every route"
            if not self.is_auto:
                remedy += ", or use method='auto', which learns one"
            outcome.doubts.append(
                "the score leads away from a route to the target, by which a search found a "
                f"chance of about {missed:.1g}, so the estimate may be too low; {remedy}"
            )
        return bool(missed)

    def _guided(self, problem: HittingProblem) -> HittingProblem:
        return problem.with_guide(self.learnt) if self.learnt else problem

    def _can_afford_a_lesson(self, goal: Goal) -> bool:
        has_room = goal.n is None or goal.n - self.run.work >= _LEAST_N
        return has_room and self._lessons < (_MOST_LESSONS if self.learnt else 1)

    def _learn(self, problem: HittingProblem, goal: Goal) -> None:
        self._lessons += 1
        try:
            self.learnt = learn_score(problem, self.run, goal, 4 ** (self._lessons - 1))
            self._has_searched = False
        finally:
            self._lessons -= self.run.limit is not None  # a finer grid may let it finish

    def _attempt(
        self, problem: HittingProblem, goal: Goal, is_check: bool, learns: bool, may_learn: bool
    ) -> tuple[Outcome, bool]:
        """The outcome, and whether the score has proved poor."""
        self._has_scheme, most, is_poor = False, 0.0, False

        def prepare() -> Scheme:
            nonlocal most
            try:
                if learns:
                    self._learn(problem, goal)
            except GaveUp:  # a score or a distance may yet lead the way by itself
                if self.run.limit or not (self.learnt or Inputs.of(problem.with_guide(None)).hints):
                    raise
            scheme = self.method._prepare(self._guided(problem), self.run, goal)
            self._has_scheme = True
            if may_learn and isinstance(self.method, WeightWindows):
                rarity = -elementary.log(scheme.details["probabilities"]).sum()
                most = _POOR * max(float(rarity), 4) * max(float(rarity), 4)
            return scheme

        def is_hopeless(tally: Tally) -> bool:
            nonlocal is_poor
            if most and tally.particles >= 3 * most and self._can_afford_a_lesson(goal):
                mean, error = tally.moments.mean_and_error(1 / (tally.moments.highest or 1))
                is_poor = bool(tally.particles * error * error >= most * mean * mean)
            return is_poor

        outcome = attempt(
            self.method._name, prepare, self.run, goal, self.caps, is_check=is_check,
            is_hopeless=is_hopeless,
        )  # fmt: skip
        if self.learnt and outcome.tally:
            outcome.estimate.details["learnt_score"] = True
        has_died = outcome.tally is not None and outcome.estimate.value == 0
        return outcome, (is_poor and not outcome.converged) or has_died or not self._has_scheme
