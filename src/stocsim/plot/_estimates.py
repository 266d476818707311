"""Estimates with their intervals: as the work grows, and from one method to another."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim.estimators import Comparison, Estimate, RunningMean, running_mean
from stocsim.plot._canvas import Axes, canvas, ink, legend

_GAINS = {
    "variance_ratio": "variance ratio, for the same n",
    "efficiency": "efficiency, 1 / (stderr² \N{MULTIPLICATION SIGN} seconds)",
}


def convergence(
    values: ArrayLike | Sequence[Estimate] | RunningMean,
    *,
    exact: float | None = None,
    confidence: float | None = None,
    output: int = 0,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """An estimate and its confidence band, against the work spent.

    Each interval holds on its own: over a long run the band is likely to miss the truth somewhere.

    Parameters
    ----------
    values : array, list of Estimate, or RunningMean
        Independent values of shape ``(n,)`` or ``(n, k)``, whose running mean is drawn, from the
        tenth on if there are 100 or more. Or the estimates of any method at several ``n``, such
        as those passed to ``progress``. Or the result of `stocsim.estimators.running_mean`.
    exact : float, optional
        A known answer, drawn as a dashed line.
    confidence : float, optional
        The level of the band: by default each Estimate's own, and 0.95 for an array.
    output : int
        Which output to draw, if there are several.
    label : str, optional
        For the legend, when several calls share the axes.
    ax : matplotlib.axes.Axes, optional
    """
    exact = None if exact is None else _checks.real(exact, "exact")
    are_estimates = isinstance(values, list | tuple) and any(
        isinstance(item, Estimate) for item in values
    )
    n, *curves = (
        _of_estimates(values, confidence) if are_estimates else _running(values, confidence)
    )
    value, low, high = (_column(curve, output) for curve in curves)

    axes = canvas(ax)
    marker = "o" if len(n) <= 30 else None
    (line,) = axes.plot(n, value, marker=marker, markersize=4, label=label or "estimate")
    axes.fill_between(n, low, high, color=line.get_color(), alpha=0.22, linewidth=0)
    if len(n) == 1:  # a band needs two
        axes.vlines(n, low, high, color=line.get_color())
    if exact is not None:
        axes.axhline(exact, color=ink(axes), linestyle="--", linewidth=1, label="exact")
    axes.set(xscale="log", xlabel="n", ylabel="estimate and confidence band")
    axes.margins(x=0.02)
    if label or exact is not None:
        legend(axes)
    return axes


def _running(values: Any, confidence: float | None) -> list[Any]:
    if isinstance(values, RunningMean):
        if confidence is not None:
            raise ValueError("a RunningMean has its band already: give confidence to running_mean")
        return [values.n, values.value, values.low, values.high]
    mean = running_mean(values, 0.95 if confidence is None else confidence)
    # The first few intervals are so wide that they would flatten the rest.
    shown = mean.n >= (10 if mean.n[-1] >= 100 else 0)
    return [column[shown] for column in (mean.n, mean.value, mean.low, mean.high)]


def _of_estimates(estimates: Any, confidence: float | None) -> list[Any]:
    if not all(isinstance(item, Estimate) for item in estimates):
        raise TypeError("values must hold only Estimates, or only numbers")
    if len({np.shape(e.value) for e in estimates}) > 1:
        raise ValueError("the Estimates in values must have the same number of outputs")
    rows = [(e.n, e.value, *e.interval(confidence)) for e in sorted(estimates, key=lambda e: e.n)]
    if rows[0][0] < 1:
        raise ValueError("values holds an Estimate with n=0, which a log axis cannot show")
    return [np.array(column) for column in zip(*rows, strict=True)]


def _column(rows: ArrayLike, output: int) -> Any:
    table = np.reshape(rows, (np.shape(rows)[0], -1))
    return table[:, _checks.count(output, "output", least=0, most=table.shape[1] - 1)]


def comparison(
    result: Comparison,
    show: Literal["interval", "variance_ratio", "efficiency"] = "interval",
    *,
    exact: float | None = None,
    output: int = 0,
    ax: "Axes | None" = None,
) -> Axes:
    """The methods of `stocsim.compare`, one to a row.

    Parameters
    ----------
    result : stocsim.estimators.Comparison
    show : "interval", "variance_ratio" or "efficiency"
        Each estimate with its interval, or one of the two gains on a log scale. A method that
        raised a warning, or disagrees with another, has a hollow marker.
    exact : float, optional
        A known answer, drawn as a dashed line through the intervals.
    output : int
        Which output to draw, if there are several.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(result, Comparison):
        raise TypeError(f"result must come from ss.compare, got {result!r:.200}")
    if show not in ("interval", *_GAINS):
        raise ValueError(f"show must be 'interval', 'variance_ratio' or 'efficiency', got {show!r}")
    if exact is not None:
        exact = _checks.real(exact, "exact")
        if show != "interval":
            raise ValueError("exact applies only to show='interval'")
    names, estimates = list(result.estimates), list(result.estimates.values())
    x = _column([e.value for e in estimates], output)
    if show != "interval":
        x = _column(list(getattr(result, show).values()), output)

    axes, rows = canvas(ax), np.arange(len(names))
    if show == "interval":
        low, high = (_column([e.interval()[end] for e in estimates], output) for end in (0, 1))
        axes.hlines(rows, low, high, color="C0", linewidth=2)
        if exact is not None:
            axes.axvline(exact, color=ink(axes), linestyle="--", linewidth=1, label="exact")
        levels = {e.confidence for e in estimates}
        level = f"{100 * levels.pop():g}%" if len(levels) == 1 else "confidence"
        axes.set_xlabel(f"estimate and {level} interval")
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 4))
        axes.locator_params(axis="x", nbins=5)
    else:
        x = _draw_gains(axes, x)
        axes.set_xlabel(_GAINS[show])
    disputed = {name for pair in result.disagreements for name in pair}
    doubted = np.array([name in disputed or bool(result[name].warnings) for name in names])
    axes.plot(x[~doubted], rows[~doubted], "o", color="C0")
    if doubted.any():
        hollow = {"color": "C3", "markerfacecolor": axes.get_facecolor()}
        axes.plot(x[doubted], rows[doubted], "o", **hollow, label="in doubt")
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return axes


def _draw_gains(axes: Any, gains: Any) -> Any:
    """Stems from the baseline. A gain of 0 or infinity gets only its text, and comes back NaN."""
    x = np.where((gains > 0) & np.isfinite(gains), gains, np.nan)
    drawn = x[~np.isnan(x)]
    least, base, most = (drawn.min(), drawn[0], drawn.max()) if drawn.size else (1, 1, 1)
    room = max(most / least, 10) ** 0.12
    axes.set(xscale="log", xlim=(least / room, most * room))
    axes.axvline(base, color=ink(axes), linewidth=0.8, alpha=0.4, zorder=0)
    axes.hlines(np.arange(len(x)), base, np.nan_to_num(x, nan=base), color="C0", linewidth=2)
    for row, (place, gain) in enumerate(zip(np.nan_to_num(x, nan=base), gains, strict=True)):
        axes.annotate(
            f"{float(f'{gain:.3g}'):,g}",
            (place, row), (0, 6), textcoords="offset points", ha="center", fontsize="small",
            bbox={"color": axes.get_facecolor(), "pad": 0},
        )  # fmt: skip
    return x
