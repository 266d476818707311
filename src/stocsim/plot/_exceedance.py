"""The exceedance curve of a static model."""

import numpy as np

from stocsim.estimators import Estimate
from stocsim.plot._canvas import Axes, canvas, legend


def exceedance(
    result: Estimate,
    *,
    confidence: float | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The probability of reaching each level, on a log scale, with its confidence band.

    Each interval holds on its own. A threshold that nothing reached shows as a triangle at its
    upper bound.

    Parameters
    ----------
    result : Estimate
        From `stocsim.rare.probability` with a list of thresholds, or from `stocsim.rare.quantile`
        with a list of probabilities.
    confidence : float, optional
        The level of the band: by default the result's own.
    label : str, optional
        For the legend, when several calls share the axes.
    ax : matplotlib.axes.Axes, optional
    """
    if not (isinstance(result, Estimate) and "side" in result.details):
        raise TypeError(
            "result must come from ss.rare.probability with a list of thresholds, or from "
            f"ss.rare.quantile with a list of probabilities; got {result!r:.200}"
        )
    is_curve = "thresholds" in result.details
    given = result.details["thresholds" if is_curve else "probabilities"]
    order = np.argsort(given, kind="stable")
    given, value, low, high = (
        x[order] for x in (given, result.value, *result.interval(confidence))
    )

    axes = canvas(ax)
    axes.set_yscale("log")
    is_known = value > 0 if is_curve else np.isfinite(value)
    points = given[is_known], value[is_known]
    style = {"marker": "o" if len(given) <= 30 else None, "markersize": 4, "label": label}
    (line,) = axes.plot(*(points if is_curve else points[::-1]), **style)
    # An open end runs to the edge of what is drawn.
    ends = np.r_[low, value, high]
    ends = ends[ends > 0] if is_curve else ends[np.isfinite(ends)]
    least, most = (ends.min(), ends.max()) if len(ends) else (0, 1)
    band = given[is_known], *(np.clip(end[is_known], least, most) for end in (low, high))
    colour = {"color": line.get_color()}
    (axes.fill_between if is_curve else axes.fill_betweenx)(
        *band, alpha=0.22, linewidth=0, **colour
    )
    if len(given) <= 30:
        (axes.vlines if is_curve else axes.hlines)(*band, linewidth=1, **colour)
    if is_curve and not is_known.all():
        axes.plot(given[~is_known], high[~is_known], "v", label="upper bound", **colour)
    relation = (
        "\N{GREATER-THAN OR EQUAL TO}"
        if result.details["side"] == "upper"
        else "\N{LESS-THAN OR EQUAL TO}"
    )
    axes.set(xlabel="level", ylabel=f"P(score {relation} level)")
    axes.grid(alpha=0.25)
    legend(axes)
    return axes
