"""Probability laws: constructions, vectors, copulas and classical transforms."""

from stocsim.distributions._archimedean import Clayton, Frank, Gumbel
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
from stocsim.distributions._conditionals import Conditionals
from stocsim.distributions._copula import Joint
from stocsim.distributions._density import FromDensity
from stocsim.distributions._derived import Mixture, Transformed
from stocsim.distributions._elliptical import Gaussian, Student
from stocsim.distributions._finite import Empirical, Finite, Histogram
from stocsim.distributions._generic import Archimedean
from stocsim.distributions._inversion import FromCDF, FromQuantile
from stocsim.distributions._rejection import Conditioned, Posterior, Rejection, UniformRegion
from stocsim.distributions._truncated import Truncated
from stocsim.distributions._vectors import (
    Independent,
    MultivariateNormal,
    UniformBall,
    UniformSimplex,
)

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
    "geometric_floor",
    "poisson_arrivals",
    "polar",
    "sequential_inversion",
    "sum_of_twelve",
]
