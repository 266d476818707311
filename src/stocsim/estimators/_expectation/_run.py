"""A run of `expectation` or `integrate`: its cap, its checkpoint and its driver."""

import contextlib
import dataclasses
import math

import numpy as np

from stocsim._typing import Shape
from stocsim.distributions._base import uses_table
from stocsim.estimators._complex import ModulusGoal, as_complex, in_parts
from stocsim.estimators._designs._choices import Design
from stocsim.estimators._designs._layouts import Independent
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._expectation._adapt import adapt_and_average
from stocsim.estimators._expectation._box import Box
from stocsim.estimators._expectation._describe import describe
from stocsim.estimators._expectation._driver import Driver
from stocsim.estimators._expectation._integrand import Integrand
from stocsim.estimators._expectation._report import Reporter
from stocsim.estimators._expectation._tally import Tally
from stocsim.estimators._resuming import run_estimator
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._named import inputs_of
from stocsim.runtime._options import RunOptions
from stocsim.runtime._roles import ComplexResult
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

_DEFAULT_CAP, _DEFAULT_POINTWISE_CAP = 10**9, 10**7


def average(integrand: Integrand, design: Design, goal: Goal, options: RunOptions) -> Estimate:
    """If f turns out to be complex, the run starts again on its parts."""
    try:
        return _average(integrand, design, goal, options)
    except ComplexResult as error:
        if error.name != integrand.f.role.name:
            raise
        shape = error.shape
    except ValueError:
        # A checkpoint of the parts is refused before the run has called f.
        if options.checkpoint is None or (found := _complex_shape(integrand, design)) is None:
            raise
        shape = found
    if callable(listener := options.progress):
        options = dataclasses.replace(options, progress=lambda e: listener(as_complex(e, shape)))
    integrand = dataclasses.replace(
        integrand,
        f=in_parts(integrand.f, shape),
        controls=integrand.controls and integrand.controls.of_real_parts(math.prod(shape)),
        is_complex=True,
    )
    return as_complex(_average(integrand, design, ModulusGoal(**vars(goal)), options), shape)


def _complex_shape(integrand: Integrand, design: Design) -> Shape | None:
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        probe = describe(integrand, design)[integrand.f.role.name]
        try:
            probe.function(probe.arguments()[0][:2])
        except ComplexResult as error:
            return error.shape
    return None


def _average(integrand: Integrand, design: Design, goal: Goal, options: RunOptions) -> Estimate:
    is_slow = any(model.is_slow for model in integrand.models)
    cap = goal.cap(options.max_n, _DEFAULT_POINTWISE_CAP if is_slow else _DEFAULT_CAP)

    def salvage(phases: list[PhaseTotal]) -> Estimate | None:
        reporter = Reporter(integrand, Independent(integrand.source[0]), design._name, 0.95)
        tally = phases[-1].summary
        return reporter.with_doubts(tally, None) if isinstance(tally, Tally) else None

    resumption = Resumption(
        kind="integrate" if isinstance(integrand.law, Box) else "expectation",
        describe=lambda: describe(integrand, design),
        salvage=salvage,
        redrawn=design._is_neyman or uses_table([integrand.law, integrand.proposal]),
    )

    def drive(run: Run, goal: Goal) -> Estimate:
        if integrand.is_adaptive:
            return adapt_and_average(integrand, design, goal, run)
        return Driver(integrand, design, goal, run).result()

    estimate = run_estimator(drive, goal, options, resumption, cap=cap)
    for name in estimate.details.keys() & {"constant", "log_constant"}:
        estimate.details[name] = dataclasses.replace(
            estimate.details[name],
            converged=estimate.converged,
            warnings=estimate.warnings,
            seed=estimate.seed,
        )
    if inputs := inputs_of(integrand.f):
        estimate.details.update(inputs.details)
    return estimate
