"""What the figures share. They check their arguments first, so an error leaves no empty figure."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from stocsim import _extras
from stocsim._typing import Floats

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

MOST_IN_LEGEND = 10
_BUCKETS = 2000


def matplotlib_module(name: str) -> Any:
    return _extras.require(f"matplotlib.{name}", "plot", "ss.plot")


def canvas(ax: Any, *, solid: bool = False) -> Any:
    """The user's axes or new ones, which are 3-D if ``solid``."""
    if ax is None:
        figure = matplotlib_module("pyplot").figure(layout="constrained")
        return figure.add_subplot(projection="3d" if solid else None)
    if not isinstance(ax, matplotlib_module("axes").Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, got {ax!r:.200}")
    if (ax.name == "3d") != solid:
        raise ValueError(f"ax must {'' if solid else 'not '}be made with projection='3d'")
    return ax


def ink(ax: Any) -> Any:
    """The colour of reference lines: that of text, so that it shows under any style."""
    return ax.xaxis.label.get_color()


def legend(ax: Any, **options: Any) -> None:
    """One entry for each label, however many calls have drawn on the axes."""
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        box = ax.legend(entries.values(), entries.keys(), fontsize="small", **options)
        for line in box.get_lines():  # the colour of a faint line is hard to tell
            line.set(linewidth=max(line.get_linewidth(), 1.5), alpha=None)


def outline(y: Floats) -> Any:
    """Indices that draw a long line as it would look in full: the extremes of short stretches."""
    if len(y) <= 4 * _BUCKETS:
        return np.arange(len(y))
    width = -(-len(y) // _BUCKETS)
    buckets = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(0, len(y), width)
    return np.unique(np.r_[0, starts + buckets.argmin(1), starts + buckets.argmax(1), len(y) - 1])
