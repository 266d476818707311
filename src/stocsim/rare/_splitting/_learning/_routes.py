"""Looking for routes to the event that a score leads away from.

Splitting on a score keeps about the same number of particles at each level. A state is thus seen
about that many times its weight over the chance of its level. A sweep keeps all kinds of states
alive, so it can tell how much of the probability passes through those that are never seen.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from stocsim._core import elementary
from stocsim._core.watch import Stopped
from stocsim._plain import tagged
from stocsim.estimators._estimate import Estimate
from stocsim.rare._splitting._learning._aim import aimed
from stocsim.rare._splitting._learning._weighted_ensemble import Sweep, explore
from stocsim.rare._splitting._pilot import LONG_HORIZON
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

_SHARES = 0.25, 0.1  # of the estimate's work that the search may add, and that under a fixed n
_MET = 10  # roots that take a route unaided, beyond which the estimate has it
_ALIKE = 8  # about so many nodes of a sweep stand for the same kind of state


def overlooked(
    problem: HittingProblem, estimate: Estimate, thins: bool, run: Run, goal: Goal
) -> float:
    """The chance that was found beside the estimate's paths, if it matters, and else 0.

    ``thins`` says that particles are thinned out again when their score falls.
    """
    allowance = min(_SHARES[bool(goal.n)] * estimate.details["cost"], (run.max_n - run.work) / 4)
    length = 100 if problem.horizon == math.inf else problem.horizon
    if (size := int(min(512, allowance / length))) < 32 or not estimate.stderr > 0:
        return 0.0
    rarity, precision = -float(elementary.log(estimate.value)), estimate.value / estimate.stderr
    particles = max(rarity, 1) * precision * precision  # that this precision takes at each level
    task = _RouteSearch(
        problem.with_guide(problem.guide), estimate.value, particles, thins, allowance
    )
    limit, before, found = run.limit, run.work, run.once(task, size)
    estimate.details["pilot_cost"] += run.work - before
    run.limit = limit  # the estimate is complete, whatever has cut the search short
    chance = found.chance if found else 0.0
    is_met_anyway = chance * estimate.details["replicates"] > _MET
    return chance if chance > 2 * estimate.stderr and not is_met_anyway else 0.0


@tagged("overlooked chance")
@dataclass
class _Overlooked:
    chance: float


@dataclass(frozen=True)
class _RouteSearch:
    problem: HittingProblem
    probability: float
    particles: float
    thins: bool
    allowance: float = field(compare=False)

    def __call__(self, block: Block) -> _Overlooked:
        try:
            sweep = Sweep(
                self.problem, aimed(self.problem, block), block.size, 200, self.probability
            )
            found = explore(sweep, block, self.allowance)[1]
        except (ValueError, ArithmeticError):  # on states that the estimate did not meet
            return _Overlooked(0.0)
        except Stopped as stop:
            if stop.args not in (("endless",), ("unstable",)):
                raise
            return _Overlooked(0.0)

        # The chance of each level is the weight of the paths on first passing it.
        peaks = found.highest_so_far(found.scores)
        before = np.where(found.parents < 0, -np.inf, peaks[found.parents])
        rose = np.flatnonzero(peaks > before)
        levels = np.unique(np.sort(peaks[rose])[:: len(rose) // 100 + 1])
        if not len(levels):
            return _Overlooked(0.0)
        passes = (before[rose] < levels[:, None]) & (levels[:, None] <= peaks[rose])
        passing = (passes * found.weights[rose]).sum(axis=1)
        level = np.searchsorted(levels, found.scores if self.thins else peaks)
        chances = np.r_[passing, found.probability][level]
        alike = _ALIKE
        if LONG_HORIZON <= self.problem.horizon < math.inf:
            # A kind of state recurs in about as many generations as bring hits.
            alike *= max(sum(bool(found.is_hit[nodes].any()) for nodes in found.offspring), 1)
        is_unseen = found.is_live & (alike * self.particles * found.weights < chances)
        is_lost = found.highest_so_far(is_unseen * 1.0) > 0
        return _Overlooked(float(found.weights[is_lost & found.is_hit].sum()))
