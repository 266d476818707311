"""Probability laws: constructions, vectors, copulas and classical transforms."""

from stocsim._formats import publish
from stocsim.distributions._base import Law
from stocsim.distributions._classical import (
    box_muller,
    erlang_sum,
    geometric_floor,
    poisson_arrivals,
    polar,
    sequential_inversion,
    sum_of_twelve,
)
from stocsim.distributions._constructions._conditionals import Conditionals
from stocsim.distributions._constructions._density import FromDensity
from stocsim.distributions._constructions._derived import Mixture, Transformed
from stocsim.distributions._constructions._finite import Empirical, Finite, Histogram
from stocsim.distributions._constructions._inversion import FromCDF, FromQuantile
from stocsim.distributions._constructions._rejection import (
    Conditioned,
    Posterior,
    Rejection,
    UniformRegion,
)
from stocsim.distributions._constructions._truncated import Truncated
from stocsim.distributions._constructions._vectors import (
    Independent,
    MultivariateNormal,
    UniformBall,
    UniformSimplex,
)
from stocsim.distributions._copulas._archimedean import Clayton, Frank, Gumbel
from stocsim.distributions._copulas._base import Joint
from stocsim.distributions._copulas._elliptical import Gaussian, Student
from stocsim.distributions._copulas._generic_archimedean import Archimedean
from stocsim.distributions._foreign._moments import from_moments

__all__ = [
    "Archimedean",
    "Clayton",
    "Conditionals",
    "Conditioned",
    "Empirical",
    "Finite",
    "Frank",
    "FromCDF",
    "FromDensity",
    "FromQuantile",
    "Gaussian",
    "Gumbel",
    "Histogram",
    "Independent",
    "Joint",
    "Law",
    "Mixture",
    "MultivariateNormal",
    "Posterior",
    "Rejection",
    "Student",
    "Transformed",
    "Truncated",
    "UniformBall",
    "UniformRegion",
    "UniformSimplex",
    "box_muller",
    "erlang_sum",
    "from_moments",
    "geometric_floor",
    "poisson_arrivals",
    "polar",
    "sequential_inversion",
    "sum_of_twelve",
]

publish(__name__)
