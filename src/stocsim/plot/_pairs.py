"""The draws of a posterior, two coordinates at a time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stocsim.mcmc import Fit, Trace
from stocsim.plot._canvas import matplotlib_module
from stocsim.plot._chains import chosen_columns, pooled_draws

_BY_DEFAULT, _MOST = 8, 20  # coordinates
_POINTS = 3000  # in a panel
_BINS = 40


def pairs(
    result: Trace | Fit, coordinates: int | str | Sequence[int | str] | None = None
) -> NDArray[np.object_]:
    """A corner plot on a new figure: each pair of coordinates, and the histogram of each one.

    Divergent transitions of `stocsim.mcmc.NUTS` are marked, since they gather where the sampler
    fails. The draws of a `stocsim.mcmc.Fit` are resampled by their weights.

    Parameters
    ----------
    result : stocsim.mcmc.Trace or stocsim.mcmc.Fit
    coordinates : list of int or str, optional
        Indices or names, for at most 20 coordinates. By default the first eight.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        Square, with those above the diagonal hidden.
    """
    draws, labels = pooled_draws(result)
    chosen = list(range(min(len(labels), _BY_DEFAULT)))
    if coordinates is not None:
        chosen = chosen_columns(coordinates, labels, "coordinates", _MOST)
    k, x = len(chosen), draws[:, chosen]
    diverged = x[:0]
    if isinstance(result, Trace) and "diverging" in (statistics := result.sample_stats):
        diverged = x[statistics["diverging"].ravel()][:_POINTS]
    some = x[:: -(-len(x) // _POINTS)]
    side = max(4.0, 1.6 * k)
    figure = matplotlib_module("pyplot").figure(figsize=(side, side), layout="constrained")
    grid = figure.subplots(k, k, sharex="col", squeeze=False)
    for (i, j), axes in np.ndenumerate(grid):
        axes.set_visible(j <= i)
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize="small", labelleft=j == 0 < i)
        if j == i:
            edges = np.histogram_bin_edges(x[:, j], _BINS if np.ptp(x[:, j]) else 1)
            axes.stairs(np.histogram(x[:, j], edges)[0], edges, fill=True, alpha=0.55)
            axes.set_yticks([])
        elif j < i:
            axes.plot(some[:, j], some[:, i], ".", markersize=2.5, alpha=0.3, markeredgewidth=0)
            if len(diverged):
                axes.plot(*diverged[:, [j, i]].T, ".", markersize=3, color="C3", label="divergent")
            if j:
                axes.sharey(grid[i, 0])
            else:
                axes.set_ylabel(labels[chosen[i]])
        if i == k - 1:
            axes.set_xlabel(labels[chosen[j]])
    if len(diverged) and k > 1:
        figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="upper right", markerscale=3)
    if coordinates is None and k < len(labels):
        figure.suptitle(f"The first {k} of {len(labels):,} coordinates")
    return grid  # type: ignore[no-any-return]
