"""What identifies an expectation or an integral in a checkpoint."""

import functools

import numpy as np

from stocsim._core.watch import Watch
from stocsim._identity import Description
from stocsim._typing import Floats
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._describe import describe_law, typical_points
from stocsim.estimators._designs._choices import Design
from stocsim.estimators._expectation._box import Box
from stocsim.estimators._expectation._integrand import Evaluator, Integrand
from stocsim.runtime._named import inputs_of


def describe(integrand: Integrand, design: Design) -> Description:
    source, law = integrand.source[0], integrand.law

    @functools.cache
    def points() -> list[Floats]:
        """The user's functions are only called where the weight is positive."""
        x = typical_points(source)
        if integrand.log_density and integrand.log_density.is_slow:
            return [x]  # a slow model is not called for a probe
        log_weights = Evaluator(integrand, len(x), Watch()).log_weights(x)
        return [x if log_weights is None else x[log_weights > -np.inf]]

    found: Description = {model.role.name: model.probe(points) for model in integrand.models}
    if isinstance(law, Box):
        found["lower and upper"] = law.limits
    elif law is not None:
        found |= describe_law(law, "law")
    if isinstance(integrand.proposal, BaseLaw):
        found |= describe_law(integrand.proposal, "proposal")
    if inputs := inputs_of(integrand.f):
        found |= inputs.describe()
    if integrand.controls is not None:
        found["the known mean of control"] = integrand.controls.means * integrand.scale
    return found | design._describe(source)
