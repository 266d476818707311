"""Acceptance rules of Metropolis-Hastings: functions h of the Hastings ratio."""

from typing import Any

import numpy as np

from stocsim._core.watch import Watch
from stocsim._typing import Floats
from stocsim.runtime._models import Function, Model
from stocsim.runtime._roles import Role

RULE = Role("acceptance", ((),), (), lowest=0.0, highest=1.0)


def check_rule(rule: Any) -> str | Function:
    """A rule's name, or a function that passes a spot check of detailed balance."""
    if isinstance(rule, str):
        if rule not in ("metropolis", "barker"):
            raise ValueError(
                f"acceptance must be 'metropolis', 'barker' or a function, got {rule!r}"
            )
        return rule
    ratios = np.array([0.9, 0.6, 0.3, 0.1, 1e-3])
    there, back = chances(rule, ratios), ratios * chances(rule, 1 / ratios)
    for r, left, right in zip(ratios, there, back, strict=True):
        if abs(left - right) > 1e-6 * left:
            raise ValueError(
                f"acceptance must satisfy h(r) = r h(1/r), or it changes the target; at r={r:g} "
                f"the two sides are {left:.8g} and {right:.8g}"
            )
    return rule  # type: ignore[no-any-return]


def chances(rule: str | Function, ratios: Floats) -> Floats:
    """h at finite ratios."""
    if isinstance(rule, str):
        return np.minimum(ratios, 1) if rule == "metropolis" else ratios / (1 + ratios)
    return Model(rule, RULE).bind(4096, Watch())(ratios)
