"""Paths to a rare event, and the levels at which they split."""

import numpy as np

from stocsim import _checks
from stocsim.estimators import Estimate
from stocsim.plot._canvas import Axes, canvas, ink, legend, outline
from stocsim.runtime._progress import brief

_MOST_LEVELS = 50


def paths(result: Estimate, *, max_paths: int = 10, ax: "Axes | None" = None) -> Axes:
    """The score along paths that reach the target, against time, with the splitting levels.

    Parameters
    ----------
    result : stocsim.Estimate
        From `stocsim.rare.hitting_probability` with ``keep_paths``. The picture leaves out the
        paths' weights. Of more than 50 levels it has every second, or third, and says so.
    max_paths : int
        The most to draw.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(result, Estimate):
        raise TypeError(f"result must be an Estimate, got {result!r:.200}")
    max_paths, details = _checks.count(max_paths, "max_paths"), result.details
    if not len(details.get("path_scores", ())):
        raise ValueError(
            "result holds no paths: call ss.rare.hitting_probability with keep_paths, on an "
            "event that it can reach"
        )
    scores, times = details["path_scores"][:max_paths], details["path_times"][:max_paths]
    levels = np.asarray(details["levels"], float)
    has_target = bool(np.isfinite(details["target"]))  # a region has no level
    is_learnt = details.get("learnt_score", False)
    levels = levels[np.isfinite(levels) & (not (is_learnt and has_target))]  # of another score
    every = -(-len(levels) // _MOST_LEVELS)
    jumps = all(np.all(np.mod(score, 1) == 0) for score in scores)  # as the length of a queue does

    axes = canvas(ax)
    for t, score in zip(times, scores, strict=True):
        kept = outline(np.asarray(score))
        axes.plot(
            np.take(t, kept), np.take(score, kept), linewidth=1 if len(scores) <= 20 else 0.6,
            alpha=0.85, marker="o", markevery=[-1], markersize=4,
            drawstyle="steps-post" if jumps else "default",
        )  # fmt: skip
    if every:
        axes.hlines(
            levels[::every], 0, 1, transform=axes.get_yaxis_transform(), color=ink(axes),
            linewidth=0.6, alpha=0.3, zorder=0,
            label="levels" if every == 1 else f"levels, 1 in {every}",
        )  # fmt: skip
    if has_target:
        axes.axhline(
            details["target"], color=ink(axes), linestyle="--", linewidth=1, label="target"
        )
    axes.set(xlabel="time", ylabel="learnt score" if is_learnt and not has_target else "score")
    axes.set_title(f"probability {brief(result).replace('+-', '±')}")
    axes.margins(x=0.02)
    axes.locator_params(axis="y", integer=jumps)
    if every or has_target:
        legend(axes, loc="lower right")
    return axes
