"""Markov processes, to simulate as paths or to hand to `stocsim.rare`."""

from stocsim.processes._base import Process
from stocsim.processes._chain import MarkovChain
from stocsim.processes._diffusion import Diffusion, OrnsteinUhlenbeck
from stocsim.processes._queues import MM1, JacksonNetwork
from stocsim.processes._recurrence import Recurrence
from stocsim.processes._until import StoppedPaths

__all__ = [
    "MM1",
    "Diffusion",
    "JacksonNetwork",
    "MarkovChain",
    "OrnsteinUhlenbeck",
    "Process",
    "Recurrence",
    "StoppedPaths",
]
