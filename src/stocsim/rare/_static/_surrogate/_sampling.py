"""`Surrogate`: true calls at points that a frozen surrogate picks."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stocsim._core import elementary
from stocsim.rare._method import Method
from stocsim.rare._scheme import Scheme
from stocsim.rare._static._mixture import NormalMixture
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.rare._static._subset import StaticTally
from stocsim.rare._static._surrogate._active_learning import Learnt
from stocsim.rare._static._surrogate._proposal import Prediction
from stocsim.rare._static._surrogate._tilting import TiltedMixture
from stocsim.runtime._runner import Block

_MOST_CANDIDATES = 100_000  # in a whole run, unless that leaves each call too few


@dataclass(frozen=True, eq=False)
class Surrogate(Method):
    """Importance sampling guided by a kriging of the score, for models whose calls are precious.

    A pilot learns the surrogate from calls near the edge of the event, and searches for regions
    that it misses. The surrogate then only chooses where to call. The estimate comes from true
    calls alone, so it is unbiased, and a poor surrogate shows as a wider interval. It needs a law
    with a map from uniforms, of at most 200 coordinates.
    """

    _name = "surrogate"


@dataclass(frozen=True)
class GuidedDraws:
    """A replicate is one call, at a point picked among ``candidates`` draws from the mixture.

    Candidate i has the importance weight w_i, and is picked with a chance in proportion to an
    appeal u_i > 0. If it fails, the replicate is w_i mean(u) / u_i. Given the candidates, the
    mean of that is the mean of their weighted indicators, whatever the appeals: it is unbiased.

    The appeal is w_i times the root of the predicted chance of failure, which gives the least
    variance, plus ``distrust``, which keeps a share of the calls where no failure is predicted.
    """

    problem: StaticProblem
    event: Prediction
    mixture: NormalMixture | TiltedMixture
    log_chance: float
    heaviest: float
    distrust: float
    candidates: int
    keep: int

    def __call__(self, block: Block) -> StaticTally:
        sampler, count = ConditionalSampler(self.problem, block, blames=True), self.candidates
        z = self.mixture.draw(block.size * count, block.rng)
        weights = elementary.exp(np.minimum(self.mixture.log_weights(z) - self.log_chance, 600))
        appeals = np.sqrt(special.ndtr(self.event.depth(z) / 1.3))
        appeals = appeals * np.minimum(weights, self.heaviest) + self.distrust
        totals = np.cumsum(appeals.reshape(-1, count), axis=1)
        marks = block.rng.random(block.size) * totals[:, -1]
        picks = np.arange(block.size) * count + (totals[:, :-1] <= marks[:, None]).sum(axis=1)
        hits = np.flatnonzero(sampler.scores(z[picks]) >= self.problem.threshold)
        values = weights[picks] / appeals[picks] * totals[:, -1] / count
        values *= elementary.exp(self.log_chance)
        return StaticTally.of(sampler, block, z[picks[hits]], values[hits], hits, self.keep)


def guided_scheme(problem: StaticProblem, learnt: Learnt, planned: float, keep: int) -> Scheme:
    """For about ``planned`` calls."""
    assert learnt.event is not None
    assert learnt.mixture is not None
    affordable = max(_MOST_CANDIDATES / max(planned, 1), min(learnt.variance, 32))
    candidates = int(max(min(6 * learnt.variance, affordable, 256), 4))
    task = GuidedDraws(
        problem, learnt.event, learnt.tilt or learnt.mixture, learnt.log_chance,
        20 * learnt.variance, min(0.25 + 1.5 * learnt.misfit, 2.0), candidates, keep,
    )  # fmt: skip
    details = {"centres": learnt.mixture.centres, "shares": learnt.mixture.shares}
    largest = 8 * max(2**15 // (candidates * max(problem.width, 16)), 4)
    # A rough surrogate leaves rare, heavy weights, which a short run would not meet.
    fewest = int(100 + 2000 * min(learnt.misfit, 0.5))
    return Scheme(task, np.empty(0), 32, 32, largest, 1.0, details, fewest)
