"""A trace in ArviZ's form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stocsim import _extras
from stocsim._typing import Floats


def to_arviz(
    draws: Floats,
    names: tuple[str, ...] | None,
    details: Mapping[str, Any],
    statistics: dict[str, Any],
) -> Any:
    arviz = _extras.require("arviz", "arviz", "Trace.to_arviz")
    groups = {"posterior": {"x": draws.copy()}}
    if names is not None:
        if clash := {"chain", "draw"}.intersection(names):
            raise ValueError(f"ArviZ reserves the name {clash.pop()!r}; change it in names")
        groups["posterior"] = {name: draws[:, :, j].copy() for j, name in enumerate(names)}
    steps = [update["step_size"] for update in details.get("updates", ()) if "step_size" in update]
    if len(steps) == 1:
        statistics["step_size"] = np.full(draws.shape[:2], steps[0])
    if statistics:
        groups["sample_stats"] = statistics
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)
