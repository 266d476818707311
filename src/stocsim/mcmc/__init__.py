"""Markov chain Monte Carlo: kernels, `sample`, and the diagnostics of a `Trace`."""

from stocsim.mcmc._composite import Cycle, Gibbs, Mixture
from stocsim.mcmc._conditional import Conditional
from stocsim.mcmc._kernel import Kernel
from stocsim.mcmc._metropolis import Independence, MetropolisHastings
from stocsim.mcmc._random_walk import RandomWalk
from stocsim.mcmc._sample import sample
from stocsim.mcmc._slice import Slice
from stocsim.mcmc._tempering import ParallelTempering
from stocsim.mcmc._trace import Trace

__all__ = [
    "Conditional",
    "Cycle",
    "Gibbs",
    "Independence",
    "Kernel",
    "MetropolisHastings",
    "Mixture",
    "ParallelTempering",
    "RandomWalk",
    "Slice",
    "Trace",
    "sample",
]
