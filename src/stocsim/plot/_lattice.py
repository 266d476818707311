"""Successive uniforms of an engine, as points."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.engines import LCG
from stocsim.plot._canvas import Axes, canvas
from stocsim.quality._source import MOST_VALUES, Source, is_generator, values

_CHUNK = 2**18
_MOST_POINTS = 10**6
_ELEVATION = math.radians(20)


def lattice(
    source: Source,
    dim: int = 2,
    *,
    points: int = 4000,
    window: ArrayLike = 1.0,
    ax: "Axes | None" = None,
) -> Axes:
    """Overlapping pairs or triples of successive uniforms.

    Those of a congruential generator lie on parallel lines or planes. For an `LCG` in 3-D, the
    view is along the planes that its spectral test finds.

    Parameters
    ----------
    source : engine, Generator or array
        The uniforms come from a copy, so it is not advanced. An array holds values in [0, 1].
    dim : 2 or 3
    points : int
        How many to draw, at most a million. An array may hold fewer.
    window : float, or one for each axis
        Show only the corner from 0 to this, where a fine lattice becomes visible. Filling it takes
        ``points`` over its volume in uniforms, which must be at most 1e8.
    ax : matplotlib.axes.Axes, optional
        For ``dim=3``, one made with ``projection="3d"``.
    """
    dim = _checks.count(dim, "dim", least=2, most=3)
    points = _checks.count(points, "points", most=_MOST_POINTS)
    sides = _checks.real_array(window, "window")
    if sides.shape not in ((), (dim,)) or not np.all((sides > 0) & (sides <= 1)):
        raise ValueError(f"window must be a number in (0, 1], or {dim} of them, got {window!r}")
    sides = np.full(dim, sides)
    if is_generator(source):
        found = _search(copy.deepcopy(source), sides, points)
    else:
        found = _inside(values(source, None, default=0, least=dim), sides)[:points]

    axes = canvas(ax, solid=dim == 3)
    size = min(5, max(0.5, 110 / math.sqrt(len(np.unique(found, axis=0)) + 1)))
    axes.plot(*found.T, linestyle="none", marker="o", markersize=size, markeredgewidth=0)
    for axis, index, side in zip("xyz", ("i", "i+1", "i+2"), sides, strict=False):
        axes.set(**{f"{axis}label": f"$u_{{{index}}}$", f"{axis}lim": (0, side)})
    engine = getattr(source, "bit_generator", source)
    if isinstance(engine, LCG):
        axes.set_title(f"a = {engine.a}, c = {engine.c}, m = {_modulus(engine.m)}")
    if dim == 2:
        axes.set_box_aspect(1)
        return axes
    axes.set_box_aspect((1, 1, 1), zoom=0.95)
    axes.set_proj_type("ortho")
    axes.locator_params(nbins=4, prune="both")  # labels at the corners would collide
    axes.tick_params(labelsize="small", pad=0)
    axes.grid(False)
    if isinstance(engine, LCG):
        axes.view_init(*_edge_on(np.array(engine.spectral_test(3).vectors[3], float) * sides))
    return axes


def _inside(u: Floats, sides: Floats) -> Floats:
    tuples = np.lib.stride_tricks.sliding_window_view(u, len(sides))
    narrowest = np.argmin(sides)
    tuples = tuples[tuples[:, narrowest] <= sides[narrowest]]
    return tuples[np.all(tuples <= sides, axis=1)]


def _search(source: Any, sides: Floats, points: int) -> Floats:
    volume = float(np.prod(sides))
    if points > MOST_VALUES * volume:
        raise ValueError(
            f"points={points} in this window would take more than {MOST_VALUES:,} uniforms; "
            "ask for fewer, or make the window narrow on one axis only"
        )
    # A degenerate engine may never enter the window.
    left = math.ceil((1.2 * points + 50) / volume)
    found: list[Floats] = []
    u = values(source, len(sides) - 1, default=0, least=1)
    while left > 0 and sum(map(len, found)) < points:
        u = np.r_[u[1 - len(sides) :], values(source, min(left, _CHUNK), default=0, least=1)]
        found.append(_inside(u, sides))
        left -= _CHUNK
    return np.concatenate(found)[:points]


def _edge_on(normal: Floats) -> tuple[float, float]:
    """The elevation and azimuth, in degrees, of a line of sight within the planes.

    Of those it takes one that is well away from every face of the cube, so that all axes show.
    """
    basis = np.linalg.svd(normal[None])[2][1:]
    angles = np.radians(np.arange(0, 360, 0.5))
    x, y, z = (np.c_[np.cos(angles), np.sin(angles)] @ basis).T
    elevation, azimuth = np.arcsin(np.clip(z, -1, 1)), np.arctan2(y, x)
    best = np.argmax(np.abs(x * y) - (elevation - _ELEVATION) ** 2)
    return math.degrees(elevation[best]), math.degrees(azimuth[best])


def _modulus(m: int) -> str:
    for offset, text in (0, ""), (1, " - 1"):
        if m > 2**16 and (m + offset).bit_count() == 1:
            return f"$2^{{{(m + offset).bit_length() - 1}}}{text}$"
    return str(m)
