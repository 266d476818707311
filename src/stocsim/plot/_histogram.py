"""A sample against the law that it should follow."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.distributions._as_law import as_law, as_part, is_law
from stocsim.distributions._base import LawLike, supports
from stocsim.distributions._construction import is_discrete
from stocsim.mcmc import Fit, Trace
from stocsim.plot._canvas import Axes, canvas, ink, legend
from stocsim.plot._chains import chosen_columns, pooled_draws
from stocsim.quality._density import cdf_of_density
from stocsim.quality._fit import evaluate

_MOST_BINS = 10_000
_MOST_ATOMS = 100  # that get a bar each
_FENCE = 6  # interquartile ranges beyond the quartiles, where the default bins end

Curve = Callable[[Floats], Floats]


def histogram(
    sample: ArrayLike | Mapping[str, ArrayLike] | Trace | Fit,
    law: LawLike | None = None,
    *,
    density: Callable[[Floats], ArrayLike] | None = None,
    log_density: Callable[[Floats], ArrayLike] | None = None,
    support: tuple[float, float] | None = None,
    bins: int | ArrayLike | None = None,
    label: str | None = None,
    coordinate: int | str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The histogram of a sample, against a law or an unnormalised density.

    Heights are shares of the whole sample, so they match the density also when some values lie
    outside the bins. The label of the x axis says how many do.

    Parameters
    ----------
    sample : (n,) array, dict, stocsim.mcmc.Trace or stocsim.mcmc.Fit
        A dict holds draws by name, as ``details["samples"]`` does under a dict of laws. The chains
        of a trace are pooled, and the draws of a fit are resampled by their weights.
    law : optional
        A law of numbers that has a density or probabilities. Under a discrete law, up to 100
        distinct values get a bar each, unless ``bins`` is given.
    density, log_density : callable, optional
        Instead of ``law``: a vectorised density, up to a constant factor, or its logarithm. It is
        normalised by quadrature, as in `stocsim.quality.goodness_of_fit`.
    support : (lower, upper), optional
        Where the density applies; the whole line by default.
    bins : int or array of edges, optional
        At most 10,000. Unless edges are given, they leave out far outliers, so that a heavy tail
        does not hide the bulk.
    label : str, optional
        Of the sample, for the legend.
    coordinate : str or int, optional
        Which entry of a dict to draw, by default the first that varies. It labels the x axis, and
        picks the entry of a dict of laws. For a trace or a fit, it may be an index.
    ax : matplotlib.axes.Axes, optional
    """
    sample, law, name = _chosen(sample, law, coordinate)
    x = np.sort(np.atleast_1d(_checks.real_array(sample, "sample")))
    if sum(target is not None for target in (law, density, log_density)) > 1:
        raise ValueError("give at most one of law, density and log_density")
    if support is not None and density is None and log_density is None:
        raise ValueError("support applies only to density or log_density")
    curve, discrete = (None, False) if law is None else _of_law(law)
    atoms, counts = np.unique(x, return_counts=True)
    whole = bool(np.all(atoms % 1 == 0) and np.abs(atoms).max() < 2**52)
    if curve and discrete and bins is None and len(atoms) <= _MOST_ATOMS:
        axes = _bars(atoms, counts / len(x), whole, curve, label or "sample", ax)
        axes.set_xlabel(name)
        return axes
    if discrete and not whole:
        raise ValueError(
            f"a discrete law needs a sample of whole numbers, or of at most {_MOST_ATOMS} distinct "
            "values and no bins"
        )

    edges = _edges(x, bins, whole and (discrete or law is density is log_density is None))
    counts = np.histogram(x, edges)[0]
    grid = np.linspace(edges[0], edges[-1], 1001)
    grid = np.unique(np.rint(grid[1:-1])) if discrete else grid
    with np.errstate(all="ignore"):
        if density is not None or log_density is not None:
            heights = _normalised(density, log_density, support, grid)
        else:
            heights = curve(grid) if curve else None

    axes, bars = canvas(ax), counts / len(x) / np.diff(edges)
    axes.stairs(bars, edges, fill=True, alpha=0.55, label=label or "sample")
    if heights is not None:
        # A pole would flatten the bars, so the view follows the curve only so far above them.
        ceiling = 2 * bars.max() or math.inf
        (line,) = axes.plot(
            grid, np.minimum(heights, ceiling), color=ink(axes), linewidth=1.3,
            label="probability" if discrete else "density",
        )  # fmt: skip
        axes.get_ylim()  # settles the view
        line.set_ydata(heights)
    outside = 1 - counts.sum() / len(x)
    axes.set_xlabel(f"{name} ({100 * outside:.2g}% of the sample not shown)" if outside else name)
    axes.set_ylabel("probability" if discrete else "density")
    if heights is not None or label:
        legend(axes)
    return axes


def _chosen(sample: Any, law: Any, coordinate: Any) -> tuple[Any, Any, str]:
    """The draws of one number, its law and its name."""
    if isinstance(sample, Trace | Fit):
        pooled, labels = pooled_draws(sample)
        sample = dict(zip(labels, pooled.T, strict=True))
        if coordinate is not None:
            coordinate = labels[chosen_columns(coordinate, labels, "coordinate", 1)[0]]
    if not isinstance(sample, Mapping):
        if coordinate is not None and not isinstance(law, Mapping):
            raise ValueError("coordinate applies only where sample or law is a dict")
        name = coordinate
    else:
        columns: dict[str, Floats] = {}
        for key, value in sample.items():
            draws = _checks.real_array(value, f"sample[{key!r}]", max_ndim=2)
            vectors = {f"{key}[{j}]": x for j, x in enumerate(draws.T)} if draws.ndim == 2 else {}
            columns |= vectors or {key: draws}
        varying = [key for key, draws in columns.items() if np.ptp(draws)]
        name = next(iter(varying or columns), None) if coordinate is None else coordinate
        if name not in columns:
            raise ValueError(f"coordinate must be in {list(columns)!r:.200}, got {coordinate!r}")
        sample = columns[name]
    if isinstance(law, Mapping):
        if name not in law:
            raise ValueError(f"coordinate must be a name in law, {list(law)!r:.200}; got {name!r}")
        law = as_part(law[name], f"law[{name!r}]")
    return sample, law, name or "value"


def _of_law(law: Any) -> tuple[Curve, bool]:
    if callable(law) and not is_law(law):
        raise TypeError("law is a function: pass it as density= or log_density=")
    adapted: Any = as_law(law)
    if adapted.shape:
        raise ValueError("law must be a law of numbers, not of vectors; give one marginal")
    if not supports(adapted, "logpdf"):
        raise TypeError("law has no density or probabilities to draw")
    return lambda x: np.exp(adapted.logpdf(x)), is_discrete(adapted)


def _bars(atoms: Floats, shares: Floats, whole: bool, mass: Curve, label: str, ax: Any) -> Axes:
    places = atoms
    if whole and atoms[-1] - atoms[0] <= 4 * _MOST_ATOMS:  # to show the values that never came
        places = np.arange(atoms[0] - 1, atoms[-1] + 2)
    masses = mass(places)
    kept = (masses > 0) | np.isin(places, atoms)
    places, masses = places[kept], masses[kept]
    gap = max(np.diff(places).min(), np.ptp(places) / 150) if len(places) > 1 else 1
    axes = canvas(ax)
    axes.bar(atoms, shares, 0.8 * gap, alpha=0.55, label=label)
    size = 4 if len(places) <= 40 else 2
    axes.plot(places, masses, "o", color=ink(axes), markersize=size, label="probability")
    axes.set_ylabel("probability")
    axes.locator_params(axis="x", integer=whole)
    legend(axes)
    return axes


def _edges(x: Floats, bins: Any, whole: bool) -> Floats:
    """For the sorted sample. With ``whole``, each bin covers equally many integers."""
    if np.ndim(bins):
        edges = _checks.real_array(bins, "bins")
        if not 2 <= len(edges) <= _MOST_BINS + 1 or np.any(np.diff(edges) <= 0):
            raise ValueError(f"bins must be a number, or 2 to {_MOST_BINS + 1:,} increasing edges")
        return edges
    first, third = x[len(x) // 4], x[3 * len(x) // 4]
    reach = _FENCE * (third - first) or math.inf
    # A small mode far away is worth seeing, so the fences cut at most 5% from each end.
    low = x[min(np.searchsorted(x, first - reach), len(x) // 20)]
    high = x[max(np.searchsorted(x, third + reach, "right") - 1, len(x) - 1 - len(x) // 20)]
    if bins is None:  # Rice's rule
        bins = min(100, math.ceil(2 * len(x) ** (1 / 3)))
    bins = _checks.count(bins, "bins", most=_MOST_BINS)
    if whole:
        width = math.ceil((high - low + 1) / bins)
        return low - 0.5 + width * np.arange(math.ceil((high - low + 1) / width) + 1.0)
    if low == high:
        return low + max(0.5, abs(low) * 1e-9) * np.array([-1.0, 1.0])
    if not math.isfinite(float(high) - float(low)):
        raise ValueError("sample spans more than a float can hold; rescale it")
    return np.unique(np.linspace(low, high, bins + 1))


def _normalised(density: Any, log_density: Any, support: Any, grid: Floats) -> Any:
    """The heights on the grid."""
    ends = _checks.real_array(
        (-np.inf, np.inf) if support is None else support, "support", finite=False
    )
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"support must be (lower, upper) with lower < upper, got {support!r}")
    inside = (ends[0] <= grid) & (grid <= ends[1])
    name = "log_density" if density is None else "density"
    if np.count_nonzero(inside) < 2:
        raise ValueError(f"support={support!r} lies outside the bins")
    peak = 0.0
    if density is None:
        logs = evaluate(log_density, grid[inside], name)
        peak = np.max(logs[np.isfinite(logs)], initial=-np.finfo(float).max)

    def scaled(points: Floats) -> Floats:
        if density is not None:
            return evaluate(density, points, name)
        return np.exp(evaluate(log_density, points, name) - peak)

    heights = np.zeros(len(grid))
    heights[inside] = on_support = scaled(grid[inside])
    # A cell's share of the integral over Simpson's rule for it gives the constant, and the median
    # passes over the cells with a jump or a pole.
    knots = grid[inside]
    shares = np.diff(cdf_of_density(scaled, knots, ends[0], ends[1], name))
    middles = scaled((knots[:-1] + knots[1:]) / 2)
    areas = np.diff(knots) * (on_support[:-1] + 4 * middles + on_support[1:]) / 6
    if not (usable := (shares > 1e-6 * shares.max()) & (areas > 0) & np.isfinite(areas)).any():
        raise ValueError(f"{name} is zero across the bins; if it underflows, use log_density")
    return heights * np.median(shares[usable] / areas[usable])
