"""The search for a process's modes, and for the routes between them and to the target.

Paths from the start are run until they have settled. Ladders then climb out of that mode along
each feature, both ways, well past any rarity that a run would meet. Each new mode that they find
is settled and climbed out of in its turn.
"""

import math
from dataclasses import dataclass

import numpy as np

from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.rare._long_run._features import MOST_COORDINATES, Features
from stocsim.rare._long_run._ladders import Climber, Ladder
from stocsim.rare._long_run._settling import has_inertia, settle
from stocsim.rare._long_run._survey import TARGET, Mode, Survey, summarise
from stocsim.rare._long_run._walk import LongRun, Walk
from stocsim.rare._splitting._steady_state import WarmStates, WarmUp
from stocsim.runtime._runner import Block

CLOUD = 256  # paths that settle side by side
MOST_MODES = 12
_TIGHT = 10**5  # an allowance for which half as many must do
_STAGES = 14
_STAGE_WORK = 2**20  # about the most that a stage takes, however few of its paths climb
_CLIMBED = 6  # coordinates, the slowest ones
_STRIDES_OF_A_CLIMB = 32
_SLOWER = 64  # another mode's lag is at most this many times the first one's


@dataclass(frozen=True)
class Surveying:
    """The task."""

    problem: LongRun
    allowance: float

    def __call__(self, block: Block) -> Survey:
        return Surveyor(Walk(self.problem, block), self.allowance).survey()


@tagged("surveyed warm states")
@dataclass
class Surveyed:
    settled: WarmStates
    survey: Survey


@dataclass(frozen=True)
class WarmUpAndSurvey:
    """One task, so that the survey leaves the streams of all that follows as they were."""

    warm_up: WarmUp
    allowance: float

    def __call__(self, block: Block) -> Surveyed:
        settled, given = self.warm_up(block), self.warm_up.warmup
        walk = Walk(LongRun(self.warm_up.problem, absorbs=False), block)
        least_lag = int(given // 8) if given else settled.lag
        return Surveyed(settled, Surveyor(walk, walk.work + self.allowance, least_lag).survey())


class Surveyor:
    """``allowance`` is the work after which only what is essential is still done.

    No mode counts that is left within a few times ``least_lag``.
    """

    def __init__(self, walk: Walk, allowance: float, least_lag: int = 0) -> None:
        self.walk, self.allowance, self.least_lag = walk, allowance, least_lag
        self.first = first = settle(
            walk,
            walk.starts(CLOUD if allowance > _TIGHT else CLOUD // 2),
            4,
            walk.longest_path // 4,
        )
        self.modes = [Mode(first.cloud, first.lag, first.is_settled)]
        self.is_lasting = np.isfinite(first.lags)
        self.trouble, self.failure_rarity = "", math.inf
        if first.wanders or not first.is_settled:
            self.trouble = "wanders" if first.is_settled else "unsettled"
        slowest = np.argsort(-first.lags, kind="stable")
        slowest = slowest[self.is_lasting[slowest]][: MOST_COORDINATES * walk.needs_coordinates]
        self.features = Features.around(first.cloud, walk.guides, slowest, self.is_lasting)

    def survey(self) -> Survey:
        walk, first = self.walk, self.modes[0]
        if first.is_settled:
            if walk.region is not None and first.cloud.shape[1] > 1:
                self.features = self.features.aimed(first.cloud, walk)
            self._explore(first)
            while walk.work < self.allowance and (mode := self._next_mode()):
                self._explore(mode)
        survey = self._summary()
        survey.lag = max(survey.lag, self.least_lag)
        has_failed = self.failure_rarity < (survey.depth + 3 if survey.meets_target else math.inf)
        is_hurried = walk.work >= self.allowance or any(not x.has_ended for x in first.ladders)
        is_hurried &= (
            len(survey.dead_ends(TARGET)) + len(survey.dead_ends(0)) * (not walk.absorbs) > 0
        )
        survey.trouble = self.trouble or "fails" * has_failed or "hurried" * is_hurried
        if survey.trouble == "fails" and isinstance(walk.failure, Stopped):
            raise walk.failure  # the time step is too long for the way to the target
        if first.is_settled and walk.guides:
            survey.has_inertia = has_inertia(walk, first.cloud)
        if survey.has_inertia:  # smooth paths change their prospects little in a step
            survey.stride = max(survey.stride, survey.climb // _STRIDES_OF_A_CLIMB)
        return survey

    def _next_mode(self) -> Mode | None:
        """Each is climbed out of once, and again with more effort if a needed route is missing."""
        if self.trouble == "escapes":
            return None
        if fresh := [mode for mode in self.modes if not mode.effort]:
            return fresh[0]
        survey = self._summary()
        wanting = survey.dead_ends(TARGET if self.walk.absorbs or not survey.meets_target else 0)
        if self.first.hits and len(self.modes) == 1:
            return None
        return next((self.modes[k] for k in wanting[::-1] if self.modes[k].effort < 2), None)

    def _explore(self, mode: Mode) -> None:
        features, walk = self.features, self.walk
        mode.effort += 1
        stages, paths = (_STAGES, 64) if mode.effort == 1 else (3 * _STAGES, 128)
        utmost = min(max(_STAGE_WORK // max(mode.lag, mode.cloud.shape[1]), 256), 2**14)
        most = 256 if mode.effort == 1 else utmost
        climbed = min(len(features.coordinates), _CLIMBED * mode.effort)
        ladders = [Ladder(k, 1, stages, paths, utmost, True) for k in features.leading]
        ladders += [Ladder(k, -1, stages, paths, most) for k in range(features.guides)]
        for k in range(features.guides, features.guides + climbed):
            ladders += [Ladder(k, sign, stages, paths, most) for sign in (1, -1)]
        if features.radius is not None:
            ladders.append(Ladder(features.radius, 1, stages, paths, most))
        climber = Climber(walk, features, mode.cloud, mode.lag)
        climber.climb(ladders, (walk.work + self.allowance) / 2)
        climber.release(ladders, self.least_lag)
        mode.ladders = ladders
        for ladder in ladders:
            end, rung = self._destination(mode, ladder)
            if ladder.hit is not None and (end is None or ladder.hit <= rung):
                past = min(ladder.hit + 1, len(ladder.rungs) - 1)
                mode.routes.append((TARGET, ladder, past))
            if end is not None:
                mode.routes.append((end, ladder, rung))
            elif ladder.failed is not None:
                self.failure_rarity = min(self.failure_rarity, ladder.rarities[ladder.failed])

    def _destination(self, home: Mode, ladder: Ladder) -> tuple[int | None, int]:
        """The nearest other mode on a ladder, and the first rung that leads there.

        Paths that seem stuck may be only slow, so they are given the time to settle.
        """
        rungs = sorted(ladder.stuck)
        for rung in dict.fromkeys(rungs[:1] + rungs[-1:]):
            known = self._mode_of(ladder.stuck[rung])
            try:
                with np.errstate(all="ignore"):
                    known = self._follow(home, ladder, rung) if known is None else known
            except (Exception, Stopped) as error:
                self.walk.excuse(error)
                ladder.failed = rung
                break
            if known is not None and self.modes[known] is not home:
                return known, rung
        return None, 0

    def _follow(self, home: Mode, ladder: Ladder, rung: int) -> int | None:
        """The mode, perhaps a new one, in which the paths that stuck at a rung settle."""
        walk, ends = self.walk, ladder.stuck[rung]
        middle = np.argsort(self._features(ends)[ladder.feature], kind="stable")[len(ends) // 2]
        longest = max(_SLOWER * self.modes[0].lag, walk.absorbs * walk.longest_path // 64)
        cloud = np.tile(ends[middle], (CLOUD // 2, 1))  # they need not all be in one mode
        found = settle(
            walk,
            cloud,
            max(home.lag // 4, 2),
            min(longest, max((self.allowance - walk.work) / CLOUD, 4 * home.lag)),
            self.is_lasting,
        )
        if found.drains:
            return None
        mode = Mode(found.cloud, found.lag, found.is_settled)
        if (known := self._mode_of(mode.cloud)) is not None:
            return known
        if not mode.is_settled:
            heights = ladder.sign * self._features(mode.cloud)[ladder.feature]
            far = 3 * ladder.heights[rung] - 2 * ladder.heights[0]
            if np.quantile(heights, 0.25) > far or not home.is_settled:
                self.trouble = "escapes"
                return None
            if rung > min(ladder.stuck):  # a heavy tail, which is slower the farther out
                return None
        if len(self.modes) == MOST_MODES:
            self.trouble = self.trouble or "many"
            return None
        self.modes.append(mode)
        return len(self.modes) - 1

    def _features(self, states: Floats) -> Floats:
        return self.features.of(states, self.walk.look(states)[1])

    def _mode_of(self, states: Floats) -> int | None:
        """The first whose range holds the median of every feature."""
        middle = np.median(self._features(states), axis=1)
        for k, mode in enumerate(self.modes):
            found = self._features(mode.cloud)
            low, high = np.quantile(found, [0.1, 0.9], axis=1)
            if ((low <= middle) & (middle <= high)).all():
                return k
        return None

    def _summary(self) -> Survey:
        return summarise(self.modes, self.first, self.features, self._features, self.walk.absorbs)
