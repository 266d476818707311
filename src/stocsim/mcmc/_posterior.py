"""A `Target` or a `Posterior`, as the log density of a kernel."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from stocsim._core.watch import Watch
from stocsim._labels import mismatch
from stocsim._typing import Floats
from stocsim.distributions._base import supports, width_of
from stocsim.distributions._constructions._rejection import Posterior
from stocsim.distributions._named import random_part
from stocsim.estimators._designs._cube import quick
from stocsim.estimators._expectation._integrand import Target
from stocsim.mcmc._kernels._roles import DensityRole
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._named import on_points

DensityLike: TypeAlias = Function | Target | Posterior


def likelihood_model(log_likelihood: Function, prior: Any) -> tuple[Model, Any, Any]:
    """Of the prior's random coordinates; with their law, and its `Inputs` if it has any."""
    law, inputs = random_part(prior, "prior")
    advice = "Return -inf where the likelihood is 0, or give a prior that rules such points out"
    role = DensityRole("log_likelihood", (law.shape,), (), lowest=-math.inf, advice=advice)
    return Model(on_points(log_likelihood, inputs, "log_likelihood"), role), law, inputs


class LogPosterior:
    """Of batches of states. The likelihood is called only within the prior's support.

    If both the prior and the state have names, those decide which coordinate is which.
    """

    def __init__(
        self, log_likelihood: Function, prior: Any, dim: int, names: Sequence[str] | None
    ) -> None:
        self.likelihood, law, inputs = likelihood_model(log_likelihood, prior)
        self._prior: Any = quick(law)
        if not supports(self._prior, "logpdf"):
            raise TypeError("a kernel needs the density of the prior, which has no logpdf")
        if width_of(law) != dim:
            raise ValueError(
                f"x0 has {dim} coordinate(s), and the prior has {width_of(law)} random one(s)"
            )
        self._order = list(range(dim))
        if names and inputs and inputs.names:
            if fault := mismatch(names, inputs.held_labels):
                raise ValueError(f"the names of the state are not those of the prior ({fault})")
            self._order = [names.index(label) for label in inputs.held_labels]

    def __call__(self, x: Floats) -> Floats:
        points = x[:, self._order].reshape(len(x), *self._prior.shape)
        with np.errstate(all="ignore"):
            found = np.array(self._prior.logpdf(points), np.float64)
        if count := int(np.count_nonzero(inside := found > -math.inf)):
            capacity = min(count, batch_size(len(self._order)))
            found[inside] += self.likelihood.bind(capacity, Watch())(points[inside])
        return found
