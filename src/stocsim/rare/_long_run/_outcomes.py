"""What to say when the survey finds trouble, or there is no estimate."""

import math

import numpy as np

from stocsim._typing import Floats
from stocsim.estimators._estimate import Estimate, with_error_shape
from stocsim.estimators._interval import ErrorShape
from stocsim.rare._long_run._survey import Survey
from stocsim.rare._long_run._surveyor import MOST_MODES
from stocsim.rare._long_run._walk import LongRun
from stocsim.rare._replicates import Outcome
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal

HURRIED = "n ran out in the search for modes and for routes to the target; raise n"
_TROUBLES = {
    "wanders": "some coordinates never settle, and the estimate holds only if the chance of the "
    "event does not change with them; leave them out of the state, or raise max_n",
    "escapes": "some paths run off and do not come back, so the process seems to have no steady "
    "state; the estimate is for those that stay",
    "fails": "the model raised an error, or left the range of a float, in states that are no "
    "rarer than the target; the estimate is for paths that avoid them",
    "many": f"the process has more than {MOST_MODES} modes, and only those were weighed",
    "hurried": HURRIED,
}


def troubles(survey: Survey) -> list[str]:
    return [_TROUBLES[survey.trouble]] if survey.trouble in _TROUBLES else []


def shown(problem: LongRun, states: Floats) -> str:
    """A few states, for a message."""
    texts = [
        ", ".join([f"{x:.3g}" for x in state[:4]] + ["..."] * (len(state) > 4))
        for state in states[:4]
    ]
    return " and ".join(f"({text})" if problem.dynamics.shape else text for text in texts)


def unreached(problem: LongRun) -> str:
    """Why the survey may have found no route."""
    event = problem.event
    has_guide = event.score or not (event.regions and event.regions.target.is_indicator)
    return (
        "no path reached the target, even when pushed: it seems unreachable, or too rare for a "
        f"float; check it, or give a score that grows {'more steadily ' * bool(has_guide)}toward it"
    )


def without_estimate(
    problem: LongRun, name: str, cause: str, run: Run, goal: Goal, low: float = 0.0
) -> Outcome:
    """The interval of all that is possible. An empty ``cause`` stands for the run's limit.

    A mean time is at least ``low``, and is given as infinite if the process is the cause.
    """
    is_endless = cause not in ("", HURRIED)
    if run.limit == "unlinked":
        remedy = "raise n" if goal.n else "give a score that grows steadily toward the target"
        cause = f"too few paths of the pilot passed between the modes and the target; {remedy}"
        run.limit = None
    elif run.limit == "max_n" and goal.n and run.max_n > goal.n:
        cause, run.limit = f"n={goal.n:_} is too small for this process; raise n", None
    high = math.inf if problem.absorbs else 1.0
    shape = ErrorShape(dof=-1, unseen_above=high, lowest=0, highest=high)
    if problem.absorbs:
        shape = ErrorShape(dof=-1, limits=np.array([[0, 40], [low, low], [high, high]]))
    value = (
        0.0
        if not problem.absorbs
        else math.inf
        if is_endless
        else max(low, problem.dynamics.step_time)
    )
    estimate = Estimate(
        value=value, stderr=high / 2, n=run.work, method=name,
        confidence=goal.confidence,
    )  # fmt: skip
    bound = f"There is no estimate, only the bound [{low:.2g}, {high:g}]"
    return Outcome(
        with_error_shape(estimate, shape), False, [f"{cause}. {bound}" if cause else bound]
    )
