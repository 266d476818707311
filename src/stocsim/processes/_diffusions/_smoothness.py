"""Whether a diffusion's coefficients jump, which costs a scheme its second order."""

from collections.abc import Callable

import numpy as np

from stocsim._typing import Floats

_POINTS = 129
_ZOOMS = 4  # onto the roughest place, after which only a true jump still looks like one


def jumps_between(function: Callable[[Floats], Floats], first: Floats, last: Floats) -> bool:
    """On the line between two states. The function maps (points, dim) to (points, outputs)."""
    for _ in range(_ZOOMS):
        points = first + np.linspace(0, 1, _POINTS)[:, None] * (last - first)
        values = function(points)
        rises = np.diff(values, axis=0)
        # A jump is a rise beyond both of its neighbours, by more than they differ from theirs.
        far_left, left, own, right, far_right = (rises[k : len(rises) - 4 + k] for k in range(5))
        beyond = np.maximum(own - np.maximum(left, right), np.minimum(left, right) - own)
        usual = np.abs(left - far_left) + np.abs(right - far_right)
        roughness = (beyond / (usual + 1e-5 * np.abs(values).max(axis=0) + 1e-300)).max(axis=1)
        if roughness.max() < 1:
            return False
        cell = int(roughness.argmax()) + 2
        first, last = points[cell - 1], points[cell + 2]
    return True
