"""Markov chain Monte Carlo: kernels, `sample` and the diagnostics of a `Trace`; and `smc`."""

from stocsim._formats import publish
from stocsim.mcmc._kernels._base import Kernel
from stocsim.mcmc._kernels._composite import Cycle, Gibbs, Mixture
from stocsim.mcmc._kernels._conditional import Conditional
from stocsim.mcmc._kernels._metropolis import Independence, MetropolisHastings
from stocsim.mcmc._kernels._nuts import NUTS
from stocsim.mcmc._kernels._random_walk import RandomWalk
from stocsim.mcmc._kernels._slice import Slice
from stocsim.mcmc._kernels._tempering import ParallelTempering
from stocsim.mcmc._sample import sample
from stocsim.mcmc._smc._api import smc
from stocsim.mcmc._smc._fit import Fit
from stocsim.mcmc._trace import Trace

__all__ = [
    "NUTS",
    "Conditional",
    "Cycle",
    "Fit",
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
    "smc",
]

publish(__name__)
