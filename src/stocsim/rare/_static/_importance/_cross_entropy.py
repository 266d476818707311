"""Importance sampling from a mixture learnt by cross-entropy, alone or backed by subset trees."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._core import elementary
from stocsim._plain import tagged
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._moments import Moments
from stocsim.rare._method import Method
from stocsim.rare._scheme import GaveUp, Scheme
from stocsim.rare._static._importance._region_search import WORTH, FailureRegions, RegionSearch
from stocsim.rare._static._importance._stirring import stirred
from stocsim.rare._static._mixture import (
    MOST_COMPONENTS,
    NormalMixture,
    effective_size,
)
from stocsim.rare._static._pilot import SubsetPilot
from stocsim.rare._static._problem import MOST_VALUES, ConditionalSampler, StaticProblem
from stocsim.rare._static._subset import StaticTally, SubsetChains, first_block
from stocsim.runtime._runner import Block, Run
from stocsim.runtime._stopping import Goal

_ROUNDS, _CAREFUL_ROUNDS = 3, 7
FEWEST_EFFECTIVE = 12  # points of a trial, for its figures to mean something
# One surviving tree in K could hide a share 1 / K of the event from the others. The relative
# standard error is kept above this multiple of that.
_CAUTION = 1.5
_HEAVIEST = 9.0  # the log of a relative weight, beyond which one stray state would decide the mean


@dataclass(frozen=True, eq=False)
class CrossEntropy(Method):
    """Importance sampling from a mixture of normal laws, one or more for each failure region.

    The mixture starts from points of the event found by subset simulation and by a search that
    ignores the score's levels. Weighted EM steps then lower its cross-entropy to the law given
    the event, and it is frozen. It needs a law with a map from uniforms.

    Parameters
    ----------
    components : int
        At most this many, from 1 to 128. In up to 10 dimensions a wide one is added.

    References
    ----------
    N. Kurtz and J. Song, "Cross-entropy-based adaptive importance sampling using Gaussian mixture",
    Structural Safety 42 (2013).
    """

    components: int = 32
    _name = "cross-entropy"

    def __post_init__(self) -> None:
        self._set(components=_checks.count(self.components, "components", most=MOST_COMPONENTS))


def lower_limit(found: FailureRegions, trial: "Trial | None") -> float:
    """Of the probability, if a search found a region. An unbiased estimate of something positive
    is seldom far too high, whatever it may have missed."""
    limit = float(elementary.exp(found.largest)) / 30
    if found.found and trial is not None and trial.effective >= FEWEST_EFFECTIVE / 2:
        return max(limit, trial.estimate().interval(0.999)[0])
    return limit


def search_regions(
    problem: StaticProblem,
    pilot: SubsetPilot,
    run: Run,
    allowance: float,
    most: int = MOST_COMPONENTS,
    *,
    is_check: bool = False,
) -> FailureRegions:
    """Search for further regions until none turns up, or the allowance of work is spent."""
    task = RegionSearch(problem, pilot, allowance, most, is_check)
    found = run.once(
        task,
        int(min(max(pilot.chains, allowance / 400), 128)) if allowance < math.inf else pilot.chains,
    )
    if found is None:
        raise GaveUp
    return found


def _first_mixture(groups: list[Floats], most: int) -> NormalMixture:
    mixture = NormalMixture.around(groups[0], WORTH, max(1, most - 4 * len(groups) + 4))
    for count, group in enumerate(groups[1:], start=2):
        room = most - len(mixture.shares) - (len(groups) - count)
        if room > 0:
            mixture = mixture.joined(NormalMixture.around(group, WORTH, room), 1 / count)
    return mixture


@tagged("proposal trial")
@dataclass
class Trial:
    """The points of the event among ``size`` draws from a mixture, and their weights."""

    mixture: NormalMixture
    states: Floats
    log_weights: Floats
    size: int
    hidden_variance: float = dataclasses.field(default=0.0, compare=False)  # seen by chains

    @property
    def weights(self) -> Floats:
        """Relative to the largest."""
        return elementary.exp(self.log_weights - self.log_weights.max(initial=-math.inf))

    @property
    def effective(self) -> float:
        return effective_size(self.weights)

    @property
    def variance(self) -> float:
        """Relative, of one draw."""
        return max(self.size / max(self.effective, 0.1) - 1, self.hidden_variance)

    def estimate(self) -> Estimate:
        values = np.zeros(self.size)
        values[: len(self.states)] = elementary.exp(self.log_weights)
        return Moments.of(values).estimate(n=self.size, method="")


@dataclass(frozen=True)
class _TrialDraws:
    problem: StaticProblem
    mixture: NormalMixture

    def __call__(self, block: Block) -> Trial:
        states = self.mixture.draw(block.size, block.rng)
        states = states[
            ConditionalSampler(self.problem, block).scores(states) >= self.problem.threshold
        ]
        return Trial(self.mixture, states, self.mixture.log_weights(states), block.size)


def fit_proposal(
    problem: StaticProblem,
    found: FailureRegions,
    run: Run,
    allowance: float,
    most: int,
    rounds: int = _ROUNDS,
) -> Trial:
    """The best of a few trials, each from a mixture fitted to the one before."""
    width = problem.width
    mixture = _first_mixture(found.groups, most)
    if found.hidden:  # no tree will make up for what the mixture neglects there
        return _fit_with_care(problem, found, mixture, run, allowance, most)
    size = min(max(1000, 20 * width), MOST_VALUES // 2 // width, max(allowance / rounds, 16))
    if 1 < len(mixture.shares) < most:  # the clusters of a few chains may be spurious
        mixture = mixture.joined(NormalMixture.around(found.groups[0], WORTH, 1), 0.3)
    for left in reversed(range(rounds)):
        proposal = _with_wide(mixture, found.rarity)
        trial: Trial | None = run.once(_TrialDraws(problem, proposal), int(size))
        if trial is None:
            raise GaveUp
        if not left or not len(trial.states):
            break
        for _ in range(2):
            mixture = mixture.improved(trial.states, trial.weights)
        # No point known to be in the event may be left with a large weight.
        known = np.concatenate([*found.groups, trial.states])
        limit = float(elementary.log(trial.estimate().value * 16 * min(trial.variance + 1, 50)))
        stray, room = known[mixture.log_weights(known) > limit], most - len(mixture.shares)
        if len(stray) and room > 0:
            share = min(max(len(stray) / len(known), 0.05), 0.3)
            mixture = mixture.joined(NormalMixture.around(stray, WORTH, min(room, 8)), share)
    assert trial is not None
    return trial


def _with_wide(mixture: NormalMixture, rarity: float) -> NormalMixture:
    """In few dimensions, a wide component bounds the weights in a region that was missed."""
    if (width := mixture.centres.shape[1]) > 10:
        return mixture
    spread = max(math.sqrt(2 * rarity / min(width, 4)), 1)
    return mixture.joined(NormalMixture.wide(width, spread), 0.1)


def _fit_with_care(
    problem: StaticProblem,
    found: FailureRegions,
    mixture: NormalMixture,
    run: Run,
    allowance: float,
    most: int,
) -> Trial:
    """More and larger trials, until the weights are even. No component is dropped."""
    before, width = run.work, problem.width
    known, mixture = stirred(
        problem, np.concatenate(found.groups), mixture, run, allowance / 2, most
    )
    allowance -= run.work - before
    rounds = int(min(max(allowance / 1000, 2), _CAREFUL_ROUNDS))
    for left in reversed(range(rounds)):
        wanted = max(2000, (100 + 5 * width) * len(mixture.shares))
        size = min(wanted, MOST_VALUES // 2 // width, max(allowance / rounds, 16))
        proposal = _with_wide(mixture.broadened(0.35, narrowest=1), found.rarity)
        trial = run.once(_TrialDraws(problem, proposal), int(size))
        if trial is None:
            raise GaveUp
        if not left or not len(trial.states):
            break
        limit = float(elementary.log(trial.estimate().value)) + 6
        stray = known[mixture.log_weights(known) > limit]
        is_even = trial.variance < 12 + 2 * math.sqrt(2 * found.rarity)
        if is_even and len(stray) < len(known) / 500:
            break
        mixture = mixture.tempered(trial.states, trial.log_weights)
        stray, room = stray[mixture.log_weights(stray) > limit], most - len(mixture.shares)
        if len(stray) >= 4 and room > 0 and left > 2:
            more = NormalMixture.around(stray, WORTH, min(room, 16))
            count = len(more.shares)
            mixture = mixture.joined(more, count / (count + len(mixture.shares)))
    assert trial is not None
    if len(trial.states):  # the mean weight of states of the event is the mean square of a draw
        logs = trial.mixture.log_weights(known) - elementary.log(trial.estimate().value)
        trial.hidden_variance = float(elementary.exp(np.minimum(logs, _HEAVIEST)).mean())
    return trial


def cross_check(
    problem: StaticProblem, pilot: SubsetPilot, run: Run, n: float
) -> tuple[FailureRegions, Trial | None]:
    """For the methods that follow levels: one search, and a trial if it finds something large."""
    found = search_regions(problem, pilot, run, max(n / 10, min(n / 3, 4000)), is_check=True)
    if pilot.obstacle or found.largest < -pilot.rarity - 4:
        return found, None
    return found, fit_proposal(problem, found, run, n / 20, CrossEntropy.components, rounds=2)


@dataclass(frozen=True)
class ImportanceReplicates:
    """A replicate is ``draws`` points from the mixture and ``roots`` subset trees.

    The draws count the part of the event where their weight is at most ``exp(log_cap)``, and the
    trees the rest. The sum is unbiased for any mixture, and whatever it neglects is estimated as
    well as subset simulation would.
    """

    problem: StaticProblem
    mixture: NormalMixture
    keep: int
    draws: int = 1
    chains: SubsetChains | None = None
    roots: int = 0
    log_cap: float = math.inf

    @property
    def cost(self) -> float:
        return self.draws + (self.roots * self.chains.cost if self.chains else 0)

    def __call__(self, block: Block) -> StaticTally:
        sampler = ConditionalSampler(self.problem, block, blames=True)
        states = self.mixture.draw(block.size * self.draws, block.rng)
        hits = np.flatnonzero(sampler.scores(states) >= self.problem.threshold)
        log_weights = self.mixture.log_weights(states[hits])
        hits, log_weights = (
            hits[log_weights <= self.log_cap],
            log_weights[log_weights <= self.log_cap],
        )
        states, owners = states[hits], hits // self.draws
        weights = elementary.exp(log_weights) / self.draws
        flux = np.array([block.size, weights.sum()])
        if self.chains is not None:
            last, flux = self.chains.grow(sampler, block.size * self.roots)
            rest = self.mixture.log_weights(last.states) > self.log_cap
            states, owners = (
                np.r_[states, last.states[rest]],
                np.r_[owners, last.roots[rest] // self.roots],
            )
            weights = np.r_[weights, np.full(rest.sum(), last.weight / self.roots)]
        return StaticTally.of(sampler, block, states, weights, owners, self.keep, flux)


def _described(trial: Trial) -> dict[str, Any]:
    return {"centres": trial.mixture.centres, "shares": trial.mixture.shares}


def importance_scheme(
    problem: StaticProblem, trial: Trial, run: Run, goal: Goal, keep: int
) -> Scheme:
    largest = min(max(2**17 // problem.width, 64), 2**14)
    first = first_block(run, goal, 1, trial.variance, largest)
    task = ImportanceReplicates(problem, trial.mixture, keep)
    fewest = int(min(50 * (trial.variance + 1), 10**5))
    if goal.rtol and not goal.atol:  # a sample that lacks its heaviest weights looks too precise
        fewest = max(fewest, int(trial.hidden_variance * (2 / goal.rtol) ** 2))
    return Scheme(task, np.empty(0), first, first, largest, 1.0, _described(trial), fewest)


def backed_scheme(
    chains: SubsetChains, trial: Trial, run: Run, goal: Goal, keep: int, *, has_hidden: bool = False
) -> Scheme:
    """Share the work so that the interval is no narrower than the trees can vouch for.

    Trees do not reach a hidden region, so with one the draws must keep even their large weights.
    """
    chance, variance = trial.estimate().value, trial.variance + 1
    tree_cost = chains.cost * max(chains.variance / 2, 1)  # for each one that survives
    per_square = variance / _CAUTION**2  # K surviving trees go with this many times K^2 draws
    if goal.n:
        left = max(goal.n - run.work, 1)
        trees = 2 * left / (tree_cost + math.sqrt(tree_cost**2 + 4 * per_square * left))
    else:
        trees = 2 * _CAUTION / min(max(goal.rtol, goal.atol / chance), 0.3)
    planned_roots = trees * tree_cost / chains.cost
    planned_draws = max(per_square * trees**2, 20 * variance)
    if not has_hidden:
        planned_draws = min(planned_draws, 4 * trees * tree_cost)
    roots = int(min(max(planned_roots / 256, 1), 32))
    draws = max(1, round(planned_draws / planned_roots * roots))
    log_cap = float(elementary.log((16_000 if has_hidden else 16) * variance * chance))
    task = ImportanceReplicates(chains.problem, trial.mixture, keep, draws, chains, roots, log_cap)

    planned = math.ceil(planned_roots / roots)
    largest = max(2, min(chains.most_roots // roots, 2**20 // (draws * chains.problem.width)))
    affordable = (run.max_n - run.work) / (draws + roots * chains.cost)
    first = max(2, min(math.ceil(planned / 3), int(affordable / 8), largest))
    details = _described(trial) | {"splits": chains.splits}
    scheme = Scheme(task, chains.ladder.levels, first, first, largest, 1.0, details)
    scheme = dataclasses.replace(scheme, fewest=max(planned, scheme.fewest))
    return chains.within(scheme, run, goal, task.cost)
