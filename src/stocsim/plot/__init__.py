"""Matplotlib figures (extra ``plot``). Each draws on ``ax``, or on a new figure, and returns it."""

from stocsim._formats import publish
from stocsim.plot._chains import autocorrelation, trace
from stocsim.plot._estimates import comparison, convergence
from stocsim.plot._exceedance import exceedance
from stocsim.plot._histogram import histogram
from stocsim.plot._lattice import lattice
from stocsim.plot._pairs import pairs
from stocsim.plot._paths import paths

__all__ = [
    "autocorrelation",
    "comparison",
    "convergence",
    "exceedance",
    "histogram",
    "lattice",
    "pairs",
    "paths",
    "trace",
]

publish(__name__)
