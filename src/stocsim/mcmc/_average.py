"""The `Estimate` of a mean over correlated draws."""

import dataclasses
import math

import numpy as np

from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._moments import Moments
from stocsim.mcmc import _diagnostics
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._roles import Role


def evaluate(f: Function, draws: Floats) -> Floats:
    """Shape (chains, draws), or (chains, draws, k)."""
    chains, length, dim = draws.shape
    callback = Model(f, Role("f", ((dim,),))).bind(batch_size(dim), Watch())
    values = callback(draws.reshape(-1, dim))
    return values.reshape(chains, length, *values.shape[1:])


def average(values: Floats, effective_if_constant: float) -> Estimate:
    """The mean of each output, with the error that its own autocorrelation gives."""
    outputs = values.reshape(*values.shape[:2], -1).transpose(2, 0, 1)
    rows = [_one_output(np.ascontiguousarray(x), effective_if_constant) for x in outputs]
    stderr, size, dof, skewness = (
        np.array(column) if values.ndim == 3 else column[0] for column in zip(*rows, strict=True)
    )
    # As if independent: right for the value, and for what a constant output leaves unseen.
    plain = Moments.of(values.reshape(-1, *values.shape[2:])).estimate(n=0, method="mcmc")
    shape = dataclasses.replace(
        plain._error_shape, dof=max(float(np.min(dof)), 1.0), skewness=skewness
    )
    return dataclasses.replace(plain, stderr=stderr, details={"ess": size}, _error_shape=shape)


def _one_output(x: Floats, effective_if_constant: float) -> tuple[float, float, float, float]:
    stderr, size, dof = _diagnostics.mean_error(x)
    if math.isinf(stderr):
        size = effective_if_constant
        return (abs(float(x[0, 0])) or 1.0) / size, size, size, 0.0
    # The third cumulant of the mean, from batches that each hold about 8 effective draws.
    length = min(math.ceil(8 * x.size / size), x.shape[1] // 2)
    centred, _ = _diagnostics.standardised(x)
    means = centred[:, : x.shape[1] // length * length].reshape(-1, length).mean(axis=1)
    means -= means.mean()
    squares = float(np.sum(means**2))
    return stderr, size, dof, float(np.sum(means**3)) / squares**1.5 if squares > 1e-200 else 0.0
