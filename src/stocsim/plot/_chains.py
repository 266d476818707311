"""The draws of Markov chains."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.mcmc import Fit, Trace
from stocsim.mcmc._named import columns_of
from stocsim.mcmc._smc._fit import equally_weighted
from stocsim.mcmc._trace import coordinates_of, labels_of, require_draws
from stocsim.plot._canvas import (
    MOST_IN_LEGEND,
    Axes,
    canvas,
    ink,
    legend,
    matplotlib_module,
    outline,
)

_MOST_PANELS, _MOST_ROWS = 48, 12
_BINS = 30


def trace(
    result: Trace,
    coordinate: int | str | Sequence[int | str] | None = None,
    *,
    ax: "Axes | None" = None,
) -> Axes:
    """Every chain against the draw number, with R-hat and the effective size.

    Several coordinates get a panel each on a new figure, and the first panel is returned. Up to
    twelve also get a histogram of each chain, which shows one that hides behind the others.
    Divergent transitions of `stocsim.mcmc.NUTS` are marked along the bottom.

    Parameters
    ----------
    result : stocsim.mcmc.Trace
    coordinate : int, str or list of them, optional
        Indices or names, for at most 48 coordinates. By default all of them or, of more, the
        first and those with the least effective size; on a given ``ax``, only the first.
    ax : matplotlib.axes.Axes, optional
    """
    labels = labels_of(_checked(result))
    if coordinate is not None:
        chosen = chosen_columns(coordinate, labels, "coordinate", _MOST_PANELS if ax is None else 1)
    else:
        worst = 1 + np.argsort(result.ess[1:], kind="stable")[: _MOST_PANELS - 1]
        chosen = [0, *sorted(worst.tolist())] if ax is None else [0]
    chains = len(result.draws)
    if len(chosen) == 1:
        axes = canvas(ax)
        _lines(axes, result, chosen[0])
        axes.set_xlabel("draw")
        axes.margins(y=0.15)
        if 1 < chains <= MOST_IN_LEGEND:
            legend(
                axes, loc="upper center", ncols=min(chains, 5), columnspacing=1, handlelength=1.2
            )
        return axes

    columns = math.ceil(len(chosen) / _MOST_ROWS)
    rows = math.ceil(len(chosen) / columns)
    size = 4.5 + 3.5 * columns, 0.7 + 1.4 * rows
    figure = matplotlib_module("pyplot").figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, max(columns, 2), width_ratios=[6, 1] if columns == 1 else None)
    for place, j in enumerate(chosen):
        axes = figure.add_subplot(grid[divmod(place, columns)])
        _lines(axes, result, j)
        axes.title.set_fontsize("small")
        axes.tick_params(labelbottom=(is_lowest := place + columns >= len(chosen)))
        axes.set_xlabel("draw" * is_lowest)
        if columns == 1:
            _histograms(figure.add_subplot(grid[place, 1], sharey=axes), result.draws[:, :, j])
    if 1 < chains <= MOST_IN_LEGEND:
        entries = figure.axes[0].get_legend_handles_labels()
        box = figure.legend(*entries, loc="outside lower center", ncols=6, fontsize="small")
        for line in box.get_lines():
            line.set(linewidth=1.5, alpha=None)
    if coordinate is None and len(chosen) < len(labels):
        figure.suptitle(f"Of {len(labels):,} coordinates, the first and those that mix worst")
    return figure.axes[0]  # type: ignore[no-any-return]


def _lines(axes: Any, result: Trace, j: int) -> None:
    for number, draws in enumerate(result.draws[:, :, j]):
        kept = outline(draws)
        axes.plot(kept, draws[kept], linewidth=0.6, alpha=0.6, label=f"chain {number}")
    diverging = result.sample_stats.get("diverging", np.zeros((1, 0)))
    if len(times := np.flatnonzero(diverging.any(axis=0))):
        axes.plot(
            times, np.zeros(len(times)), "|", color=ink(axes), label="divergent",
            transform=axes.get_xaxis_transform(),
        )  # fmt: skip
    axes.set_ylabel(labels_of(result)[j])
    axes.set_title(f"R-hat {result.rhat[j]:.3f}, effective size {result.ess[j]:,.0f}")
    axes.margins(x=0)


def _histograms(axes: Any, draws: Floats) -> None:
    edges = np.histogram_bin_edges(draws, _BINS if np.ptp(draws) else 1)
    for number, chain in enumerate(draws):
        counts = np.histogram(chain, edges)[0]
        axes.stairs(counts, edges, orientation="horizontal", color=f"C{number}", linewidth=0.9)
    axes.set_axis_off()


def autocorrelation(
    result: Trace,
    coordinate: int | str | None = None,
    *,
    max_lag: int = 100,
    ax: "Axes | None" = None,
) -> Axes:
    """The autocorrelation within chains, against the lag.

    The grey band holds 95% of the estimates at a lag if the correlation ends before it, by
    Bartlett's formula. With several coordinates it is the widest of theirs.

    Parameters
    ----------
    result : stocsim.mcmc.Trace
    coordinate : int or str, optional
        Its index or its name. By default all of them or, of more than ten, the ten with the
        least effective size.
    max_lag : int
    ax : matplotlib.axes.Axes, optional
    """
    chosen = sorted(np.argsort(_checked(result).ess, kind="stable")[:MOST_IN_LEGEND].tolist())
    if coordinate is not None:
        chosen = chosen_columns(coordinate, labels_of(result), "coordinate", MOST_IN_LEGEND)
    rho = coordinates_of(result, chosen).autocorrelation(_checks.count(max_lag, "max_lag"))
    axes, labels = canvas(ax), labels_of(result)
    for j, curve in zip(chosen, rho.T, strict=True):
        axes.plot(curve, marker="." if len(rho) <= 40 else None, label=labels[j])
    variance = (2 * np.cumsum(rho[:-1] ** 2, axis=0).max(axis=1) - 1) / result.draws[:, :, 0].size
    noise = 1.96 * np.sqrt(variance)
    axes.fill_between(range(1, len(rho)), -noise, noise, color=ink(axes), alpha=0.12, linewidth=0)
    axes.axhline(0, color=ink(axes), linewidth=0.8)
    axes.set(xlabel="lag", ylabel="autocorrelation")
    axes.locator_params(axis="x", integer=True)
    axes.margins(x=0)
    legend(axes, loc="upper right")
    return axes


def _checked(result: Any) -> Trace:
    if not isinstance(result, Trace):
        raise TypeError(
            f"result must be a Trace, got {type(result).__name__}; for draws made elsewhere, "
            "use ss.mcmc.Trace(draws)"
        )
    require_draws(result)
    return result


def pooled_draws(result: Any) -> tuple[Floats, list[str]]:
    """Equally weighted, of shape (size, dim); and the labels of their coordinates."""
    if isinstance(result, Fit):
        return equally_weighted(result)
    draws = _checked(result).draws
    return draws.reshape(-1, draws.shape[2]), labels_of(result)


def chosen_columns(wanted: Any, labels: list[str], name: str, most: int) -> list[int]:
    """From an index, a label, the name of a vector, or a list of those."""
    chosen: list[int] = []
    for item in wanted if np.ndim(wanted) else [wanted]:
        if not isinstance(item, str):
            chosen.append(_checks.count(item, name, least=0, most=len(labels) - 1))
            continue
        try:
            chosen += np.atleast_1d(columns_of(item, labels)).tolist()
        except KeyError:
            message = f"{name} must be an index or in {labels!r:.200}, got {item!r}"
            raise ValueError(message) from None
    if not 0 < len(chosen) <= most:
        count = f"1 to {most} coordinates" if most > 1 else "one coordinate here"
        raise ValueError(f"{name} must stand for {count}, got {len(chosen)}")
    return chosen
