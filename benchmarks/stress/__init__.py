"""Families of generated problems with exact answers, from benign to hostile.

A module here lists its families in FAMILIES. benchmarks/stress_suite.py publishes them, and
tests/test_stress.py runs a small sample.
"""

import importlib
import pkgutil
import re
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import stocsim as ss

LEVEL = 0.99
BENIGN = 0.25  # the hostility up to which a problem is healthy, and a warning a false alarm
# Methods are tuned on seeds from 0, the tests take theirs from the second, and figures are
# published from the third, which nothing else may use.
TUNING, TESTING, PUBLISHING = 0, 10**6, 3 * 10**6


class Problem(NamedTuple):
    """``solve(rng=seed)`` gives a scalar Estimate of ``exact``.

    ``refusal`` is a pattern for the ValueError with which it may decline, if the problem is
    ill-posed. ``label`` says enough to understand a failure.
    """

    solve: Callable[..., Any]
    exact: float
    label: str
    refusal: str | None = None


@dataclass(frozen=True)
class Family:
    """``make(rng, hostility)`` draws a problem; hostility runs from 0 to 1.

    ``leaves_trace`` is False where the feature that matters may be in no sample at all, so that
    no method could see it. So many ``runs`` are published, and so many ``tested`` in the tests.
    """

    name: str
    make: Callable[[np.random.Generator, float], Problem]
    leaves_trace: bool = True
    runs: int = 1500
    tested: int = 24


class Verdict(NamedTuple):
    """``outcome`` is "right", "warned", "refused" or "silently wrong"."""

    outcome: str
    hostility: float
    n: int
    label: str


def modules():
    names = sorted(
        module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"
    )
    return {name: importlib.import_module(f"{__name__}.{name}") for name in names}


def families():
    return {family.name: family for module in modules().values() for family in module.FAMILIES}


def judge(family, seed):
    rng = np.random.default_rng([zlib.crc32(family.name.encode()), seed])
    hostility = rng.random()
    problem = family.make(rng, hostility)
    try:
        with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
            estimate = problem.solve(rng=seed)
    except ValueError as error:
        if problem.refusal is None or not re.search(problem.refusal, str(error)):
            error.add_note(f"{family.name}, seed {seed}: {problem.label}")
            raise
        return Verdict("refused", hostility, 0, problem.label)
    low, high = estimate.interval(LEVEL)
    slack = 1e-12 * abs(problem.exact)  # for the rounding of the exact value itself
    outcome = "right" if low - slack <= problem.exact <= high + slack else "silently wrong"
    label = f"{problem.label}: {estimate!r}, exact {problem.exact:.10g}"
    return Verdict("warned" if estimate.warnings else outcome, hostility, estimate.n, label)
