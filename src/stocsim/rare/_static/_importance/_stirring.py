"""Fresh states for each component of a mixture, from long chains within the event.

A search leaves few, related states in each region. A component fitted to them lies off its region
in the directions that do not matter, and then draws too little from it to learn better.
"""

from dataclasses import dataclass

import numpy as np

from stocsim._typing import Floats
from stocsim.rare._scheme import GaveUp
from stocsim.rare._static._mixture import NormalMixture
from stocsim.rare._static._pilot import steer
from stocsim.rare._static._problem import ConditionalSampler, StaticProblem
from stocsim.runtime._runner import Block, Run

_CHAINS, _FEWEST_CHAINS = 24, 8  # for each component
_MOVES, _KEPT = 96, (47, 71, 95)
_WORTH = 0.6  # of a kept state, in independent points


@dataclass(frozen=True)
class _Chains:
    problem: StaticProblem
    starts: Floats

    def __call__(self, block: Block) -> Floats:
        sampler, threshold = ConditionalSampler(self.problem, block), self.problem.threshold
        z, scores, size, kept = self.starts.copy(), np.zeros(len(self.starts)), 0.35, []
        with np.errstate(all="ignore"):
            for move in range(_MOVES):
                moved = sampler.advance(z, scores, threshold, 0, size)
                size = steer(size, len(moved) / len(z), len(z), self.problem)
                if move in _KEPT:
                    kept.append(z.copy())
        return np.stack(kept, axis=1)


def stirred(
    problem: StaticProblem, known: Floats, mixture: NormalMixture, run: Run, calls: float, most: int
) -> tuple[Floats, NormalMixture]:
    """The new states and the mixture fitted to them, or the old ones if the calls are too few."""
    owners = mixture.log_ratios(known).argmax(axis=0)
    groups = [known[owners == k] for k in np.unique(owners)]
    if (chains := int(min(calls / _MOVES / len(groups), _CHAINS))) < _FEWEST_CHAINS:
        return known, mixture
    starts = np.concatenate([group[np.arange(chains) * len(group) // chains] for group in groups])
    if (states := run.once(_Chains(problem, starts), 1)) is None:
        raise GaveUp
    first, *others = states.reshape(len(groups), -1, problem.width)
    room = max(min(most // len(groups), 3), 1)
    mixture = NormalMixture.around(first, _WORTH, room)
    for count, group in enumerate(others, start=2):
        mixture = mixture.joined(NormalMixture.around(group, _WORTH, room), 1 / count)
    return states.reshape(-1, problem.width), mixture
