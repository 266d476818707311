"""The `Estimate` of a mean over correlated draws."""

import dataclasses
import math
from typing import Any

import numpy as np

from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate, error_shape, with_error_shape
from stocsim.estimators._moments import Moments
from stocsim.mcmc import _diagnostics, _lockstep
from stocsim.runtime._models import Function, Model, batch_size
from stocsim.runtime._roles import Role

_BATCH, _FEWEST_BATCHES = 8, 32  # draws in a batch at each scale, and batches in a chain


def evaluate(f: Function, draws: Floats) -> Floats:
    """Shape (chains, draws), or (chains, draws, k)."""
    chains, length, dim = draws.shape
    callback = Model(f, Role("f", ((dim,),))).bind(batch_size(dim), Watch())
    values = callback(draws.reshape(-1, dim))
    return values.reshape(chains, length, *values.shape[1:])


def average(values: Floats, effective_if_constant: float) -> Estimate:
    """The mean of each output, with the error that its own autocorrelation gives."""
    outputs = np.atleast_3d(values)
    stderr, size, dof = _error_over_scales(outputs)
    copies = _lockstep.copies(outputs)
    stderr, size, dof = stderr * np.sqrt(copies), size / copies, dof / copies
    skewness = np.array([_skewness(outputs[:, :, j], size[j]) for j in range(len(size))])
    constant = np.isinf(stderr)
    size[constant] = dof[constant] = effective_if_constant
    level = np.abs(outputs[0, 0, constant])
    stderr[constant] = np.where(level > 0, level, 1) / effective_if_constant

    def shaped(figures: Floats) -> Any:
        return figures if values.ndim == 3 else float(figures[0])

    # As if independent: right for the value, and for what a constant output leaves unseen.
    plain = Moments.of(values.reshape(-1, *values.shape[2:])).estimate(n=0, method="mcmc")
    shape = dataclasses.replace(
        error_shape(plain), dof=max(float(dof.min()), 1.0), skewness=shaped(skewness)
    )
    return with_error_shape(plain, shape, stderr=shaped(stderr), details={"ess": shaped(size)})


def _error_over_scales(outputs: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest standard error among the draws and ever longer batch means of them.

    Geyer's rule stops adding autocorrelations where they sink into the noise, which drops a weak
    but long tail, such as rare excursions leave. In batch means that tail stands out.
    """
    stderr, size, dof = _diagnostics.each(_diagnostics.mean_error, outputs)
    while (length := outputs.shape[1] // _BATCH) >= _FEWEST_BATCHES:
        batches = outputs[:, : length * _BATCH].reshape(len(outputs), length, _BATCH, -1)
        outputs = (batches / _BATCH).sum(axis=2)
        coarse, _, coarse_dof = _diagnostics.each(_diagnostics.mean_error, outputs)
        larger = np.isfinite(coarse) & (coarse > stderr)
        size[larger] *= (stderr[larger] / coarse[larger]) ** 2
        stderr[larger], dof[larger] = coarse[larger], np.minimum(dof, coarse_dof)[larger]
    return stderr, size, dof


def _skewness(x: Floats, size: float) -> float:
    """Of the mean, from batches that each hold about 8 effective draws."""
    length = min(math.ceil(8 * x.size / size), x.shape[1] // 2)
    centred = _diagnostics.standardised(x[None])[0][0]
    means = centred[:, : x.shape[1] // length * length].reshape(-1, length).mean(axis=1)
    means -= means.mean()
    squares = float(np.sum(means**2))
    return float(np.sum(means**3)) / squares**1.5 if squares > 1e-28 else 0.0
