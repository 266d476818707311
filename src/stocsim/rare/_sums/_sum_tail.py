"""`sum_tail`."""

import dataclasses
import functools
import math
from typing import Literal

import numpy as np

from stocsim import _checks
from stocsim._identity import Description
from stocsim._typing import RngLike
from stocsim.distributions._as_law import as_law, is_law
from stocsim.distributions._base import LawLike, uses_table
from stocsim.distributions._describe import describe_law
from stocsim.estimators._convergence import conclude
from stocsim.estimators._estimate import Estimate
from stocsim.estimators._resuming import run_estimator
from stocsim.rare._replicates import Caps, attempt, salvage_replicates
from stocsim.rare._scheme import GaveUp, Scheme, Tally
from stocsim.rare._sums._big_jump import conditional_scheme
from stocsim.rare._sums._terms import MAX_TERMS, Counts, Term
from stocsim.rare._sums._tilting import crude_scheme, has_closed_form, tilting_scheme
from stocsim.runtime._checkpoints._contract import PhaseTotal, Resumption
from stocsim.runtime._checkpoints._file import CheckpointLike
from stocsim.runtime._options import RunOptions
from stocsim.runtime._progress import ProgressLike
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal
from stocsim.runtime._workers import WorkersLike

_DEFAULT_RTOL = 0.01
_SLACK = 1e-12  # relative, for the rounding of a sum of atoms
# The least relative errors claimed, for the rounding of a tail function and of a cumulant.
_ROUNDING = {"conditional": 1e-13, "tilting": 1e-9, "crude": 0.0}
_TRIAL, _COMMON = 64, 24  # heavy sums tried first, and the hits that leave the rest to "crude"
_METHODS = ("auto", "tilting", "conditional", "crude")


def sum_tail(
    law: LawLike,
    terms: float | LawLike,
    threshold: float,
    method: str = "auto",
    *,
    tail: Literal["upper", "lower"] = "upper",
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float = 0.95,
    rng: RngLike = None,
    workers: WorkersLike = 1,
    max_n: float | None = None,
    max_time: float | None = None,
    progress: ProgressLike = False,
    checkpoint: CheckpointLike = None,
) -> Estimate:
    """The chance that a sum of independent terms is ``>= threshold``, down to 1e-300.

    Parameters
    ----------
    law : law
        Of one term, with ``cdf`` and ``icdf``. The far tail is as accurate as its ``sf``.
    terms : int or law
        Their number, at most 1,000,000, or its law on the whole numbers, independent of the terms.
    threshold : float
    method : "auto", "tilting", "conditional" or "crude"
        "auto" tilts a light tail exponentially, and conditions on all terms but the largest if
        the law's hazard rate keeps falling. Neither approximates the law.
    tail : "upper" or "lower"
        "lower" gives the chance that the sum is ``<= threshold``.
    n : int, optional
        About this many terms drawn, over all replicates.
    rtol, atol, confidence
        As for `stocsim.expectation`. Without ``n`` or a tolerance, ``rtol`` is 0.01.
    rng, workers, max_n, max_time, progress, checkpoint
        As for `stocsim.expectation`. Under a tolerance ``max_n`` defaults to 1e10 terms.

    Returns
    -------
    Estimate
        Tilting puts ``tilt`` and ``chernoff_bound`` in ``details``, and conditioning
        ``asymptote``, the mean number of terms times the tail of one. An event that the law's
        support makes certain or impossible gives exactly 1 or 0.

    References
    ----------
    S. Asmussen and D. Kroese, "Improved algorithms for rare event simulation with heavy tails",
    Advances in Applied Probability 38 (2006); J. Bucklew, Introduction to Rare Event Simulation
    (2004).

    Examples
    --------
    >>> import stocsim as ss
    >>> from scipy import stats
    >>> print(f"{ss.rare.sum_tail(stats.expon(), 50, 100, rng=1).value:.1e}")
    1.2e-08
    """
    goal = Goal.of(n, rtol, atol, confidence, default_rtol=_DEFAULT_RTOL)
    if tail not in ("upper", "lower"):
        raise ValueError(f"tail must be 'upper' or 'lower', got {tail!r}")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}; got {method!r}")
    term, counts = Term(law, 1.0 if tail == "upper" else -1.0), Counts.of(terms)
    level = term.sign * _checks.real(threshold, "threshold")
    if term.discrete:  # so that three terms of 0.1 are at most 0.3
        sizes = np.ones(1) if term.atoms is None else np.abs(term.atoms[0])
        level -= min(_SLACK * max(abs(level), float(sizes[sizes > 0].min(initial=1))), 0.25)
    is_heavy = not has_closed_form(term) and term.is_heavy()
    if method in ("tilting", "conditional") and is_heavy != (method == "conditional"):
        raise ValueError(
            f"method {method!r} does not suit the law's {'heavy' if is_heavy else 'light'} {tail} "
            "tail; use 'auto'"
        )
    caps = Caps.of(goal, max_n, is_slow=False)
    options = RunOptions(rng, workers, max_n, max_time, progress, checkpoint)
    fast_name = "conditional" if is_heavy else "tilting"
    fast_scheme = functools.partial(
        conditional_scheme if is_heavy else tilting_scheme, term, counts, level
    )

    def solve(run: Run, goal: Goal) -> Estimate:
        if (value := _exact(term, counts, level)) is not None:
            exact = Estimate(value=value, stderr=0.0, n=0, method="exact", confidence=confidence)
            return conclude(exact, run, goal, converged=True)
        name = fast_name if method == "auto" else method

        def prepare() -> Scheme:
            nonlocal name
            crude = crude_scheme(term, counts, level)
            if method == "auto" and is_heavy and (goal.n or math.inf) > 10 * _TRIAL * counts.mean:
                if (trial := run.once(crude.task, _TRIAL)) is None:
                    raise GaveUp
                name = "crude" if trial.flux[1] >= _COMMON else name
            return crude if name == "crude" else fast_scheme()

        outcome = attempt(name, prepare, run, goal, caps)
        estimate = outcome.estimate
        for unused in ("levels", "probabilities", "particles"):
            estimate.details.pop(unused, None)
        stderr = max(estimate.stderr, max(_ROUNDING[name], term.accuracy) * estimate.value)
        estimate = dataclasses.replace(
            estimate, value=min(max(estimate.value, 0.0), 1.0), stderr=stderr, method=name
        )
        if outcome.tally is not None and outcome.doubts and run.limit is None:
            outcome.doubts[-1] = (
                "no sum reached the threshold, so the interval is only an upper bound"
                if estimate.value == 0
                else "a few replicates carry the estimate, so the interval may be too low"
            ) + ("; use method='auto'" if name == "crude" else "; spend more work")
        if counts.omitted > stderr / 4:
            outcome.doubts.append(
                f"sums of more than {MAX_TERMS:,} terms, which may have a chance of "
                f"{counts.omitted:.1g}, are left out, so the estimate may be too low"
            )
        return conclude(estimate, run, goal, converged=outcome.converged, doubts=outcome.doubts)

    def describe() -> Description:
        number = describe_law(as_law(terms), "terms") if is_law(terms) else {"terms": terms}
        return describe_law(term.law, "law") | number | {"threshold": threshold, "tail": tail}

    def salvage(phases: list[PhaseTotal]) -> Estimate | None:
        first = phases[0]
        if not isinstance(first.summary, Tally):
            return None
        was_tried = method == "auto" and is_heavy and (first.blocks, first.items) == (1, _TRIAL)
        if method == "crude" or (was_tried and first.summary.flux[1] >= _COMMON):
            return salvage_replicates(phases, "crude")
        return salvage_replicates(phases[was_tried:], fast_name, lambda: fast_scheme().scale)

    redrawn = uses_table(term.law)
    resumption = Resumption(kind="sum_tail", describe=describe, salvage=salvage, redrawn=redrawn)
    return run_estimator(solve, goal, options, resumption, cap=caps.total)


def _exact(term: Term, counts: Counts, level: float) -> float | None:
    """The answer, if each number of terms makes the event certain or impossible."""
    some = np.maximum(counts.values, 1)
    least, most = (np.where(counts.values, some * end, 0) for end in (term.lowest, term.highest))
    certain = least >= level
    impossible = ~certain & ((most < level) if term.discrete else (most <= level))
    if not np.all(certain | impossible) or (counts.omitted and not certain.all()):
        return None
    if len(counts.values) > 1 and not certain.any() and counts.masses[-1] < 1e-290:
        return None  # the list of counts ends only because their chances underflow
    return 1.0 if certain.all() else float(counts.masses[certain].sum())
