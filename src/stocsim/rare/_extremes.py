"""Extreme values of observed data: block maxima, peaks over a threshold, and declustering."""

import math
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stocsim import _checks
from stocsim._formats import check_format
from stocsim._typing import Floats, Ints
from stocsim.estimators._estimate import Estimate
from stocsim.rare._curve import from_limits
from stocsim.rare._likelihood import grouped, region_edges
from stocsim.runtime._doubts import raise_doubts

_FORMAT = 1
_FEWEST, _FEW = 10, 25  # values to fit: refused below the first, doubted below the second
_POOR_FIT = 3.0  # an Anderson-Darling statistic that a right model gives under once in 1000

Gap = int | Literal["auto"]


def decluster(data: ArrayLike, threshold: float, gap: Gap = "auto") -> Ints:
    """The index of the largest value in each cluster of values above a threshold.

    Parameters
    ----------
    data : array_like
        A series, in time order.
    threshold : float
    gap : int or "auto"
        A cluster ends after this many values in a row at or below the threshold, so 0 keeps every
        value above it. "auto" chooses the gap that makes the share of cluster peaks equal the
        extremal index, as estimated from the times between exceedances.

    References
    ----------
    C. Ferro and J. Segers, "Inference for clusters of extreme values", Journal of the Royal
    Statistical Society B 65 (2003).

    Examples
    --------
    >>> import stocsim as ss
    >>> ss.rare.decluster([0, 5, 0, 7, 0, 0, 6], threshold=1, gap=2).tolist()
    [3, 6]
    """
    series = _series(data)
    times = np.flatnonzero(series > _checks.real(threshold, "threshold"))
    return _peaks(series, times, _gap(gap, times))


def _series(data: ArrayLike) -> Floats:
    if (series := _checks.real_array(data, "data")).ndim == 0:
        raise ValueError(f"data must be a sequence of observations, got {data!r}")
    return series


def _extremal_index(times: Ints) -> float:
    """Ferro and Segers's estimate of one over the mean size of a cluster."""
    waits = np.diff(times).astype(np.float64)
    if len(waits) == 0 or waits.max() <= 2:
        return 1.0
    return min(1.0, 2 * (waits - 1).mean() ** 2 / ((waits - 1) * (waits - 2)).mean())


def _gap(gap: Any, times: Ints) -> int:
    if not isinstance(gap, str):
        return _checks.count(gap, "gap", least=0)
    if gap != "auto":
        raise ValueError(f"gap must be a whole number or 'auto', got {gap!r}")
    clusters = int(_extremal_index(times) * len(times)) + 1
    return 0 if clusters >= len(times) else int(np.sort(np.diff(times))[-clusters])


def _peaks(series: Floats, times: Ints, gap: int) -> Ints:
    cluster = np.cumsum(np.diff(times, prepend=times[:1]) > gap)
    order = np.lexsort((-series[times], cluster))
    return times[order[np.diff(cluster, prepend=-1) > 0]]


def _reduced(x: Any, shape: Any) -> Floats:
    """log(1 + shape x) / shape, the level on the Gumbel scale; infinite outside the support."""
    shape = np.where(np.abs(shape) < 1e-12, 1e-12, shape)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log1p(np.maximum(shape * x, -1)) / shape


def _expanded(y: Any, shape: Any) -> Floats:
    """The inverse of `_reduced`."""
    with np.errstate(over="ignore"):
        return y * special.exprel(shape * y)


class _Fit:
    """Parameters are rows of three: one particular to the model, the log scale, and the shape."""

    shape: float
    scale: float
    warnings: tuple[str, ...]
    _method: str
    _size: int
    _best: Floats
    _edges: Floats

    def _finish(self, chances: Floats, doubts: list[str], remedy: str) -> None:
        """``chances`` are the fitted cdf at the sorted values."""
        count = len(chances)
        chances = np.clip(chances, 1e-12, 1 - 1e-12)
        logs = np.log(chances) + np.log1p(-chances[::-1])
        distance = -count - ((2 * np.arange(count) + 1) * logs).mean()
        if count < _FEW:
            doubts.append(f"{count} values are too few to trust the intervals; use more data")
        if self.shape <= -0.5:
            doubts.append(
                f"the shape is {self.shape:.2g}: the tail ends so abruptly that likelihood "
                "intervals do not hold; treat them as a guide"
            )
        elif distance > _POOR_FIT:
            doubts.append(
                f"the fitted law does not match the data (Anderson-Darling statistic "
                f"{distance:.3g}), so extrapolation is biased; {remedy}"
            )
        self.warnings = tuple(doubts)
        raise_doubts(doubts)

    def _estimate(self, function: Any, confidence: float) -> Estimate:
        with np.errstate(over="ignore"):
            value, around = function(*self._best), function(*np.moveaxis(self._edges, 2, 0))
        return from_limits(
            value, around.min(axis=1), around.max(axis=1), n=self._size, method=self._method,
            confidence=_checks.fraction(confidence, "confidence"), warnings=self.warnings,
        )  # fmt: skip

    def shape_estimate(self, confidence: float = 0.95) -> Estimate:
        """The shape with its interval: positive for a power tail, negative for a bounded one."""
        return self._estimate(lambda _, __, shape: shape, confidence)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: shape {self.shape:.3g}, scale {self.scale:.3g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, type(self).__name__, _FORMAT)
        vars(self).update({name: value for name, value in stored.items() if name != "format"})


def _check_enough(values: Floats, what: str, remedy: str) -> None:
    if len(values) < _FEWEST or len(np.unique(values)) < 4:
        raise ValueError(
            f"data gives {len(values)} {what}, {len(np.unique(values))} of them distinct, and a "
            f"fit needs {_FEWEST} with 4 distinct; {remedy}"
        )


def _scipy_fit(family: Any, values: Floats, *shape: float, **start: float) -> tuple[float, ...]:
    from scipy import optimize

    def optimizer(function: Any, x0: Any, args: Any, disp: Any) -> Any:
        # Past a shape of -1 the likelihood has no maximum. SciPy's GEV has the opposite sign.
        limits = (-0.99, 20) if family.name == "genpareto" else (-20, 0.99)
        bounds = [limits] + [(None, None)] * (len(x0) - 1)
        simplex = np.vstack([x0, x0 + 0.1 * np.eye(len(x0))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-6, "maxfev": 3000}
        return optimize.minimize(
            function, x0, args, "Nelder-Mead", bounds=bounds, options=options
        ).x

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return tuple(map(float, family.fit(values, *shape, optimizer=optimizer, **start)))


class BlockMaxima(_Fit):
    """A generalised extreme value law, fitted to the maxima of consecutive blocks of a series.

    The fit is SciPy's maximum likelihood, and intervals are by profile likelihood. They allow for
    the uncertainty of the parameters, not for blocks too short to follow the limit law. Dependence
    within a block does no harm. For minima, negate the data.

    Parameters
    ----------
    data : array_like
        A series, in time order. An incomplete last block is left out.
    block_size : int
        Observations in a block, such as those of a year; 1 if the data are maxima already.

    Attributes
    ----------
    maxima : ndarray
    location, scale, shape : float
        The shape is positive for a power tail; it is ``-c`` of `scipy.stats.genextreme`.
    warnings : tuple of str

    References
    ----------
    S. Coles, An Introduction to Statistical Modeling of Extreme Values (2001), chapter 3.
    """

    __module__ = "stocsim.rare"
    _method = "block-maxima"

    def __init__(self, data: ArrayLike, block_size: int) -> None:
        from scipy import stats

        series, size = _series(data), _checks.count(block_size, "block_size")
        self._size = len(series) // size * size
        self.maxima = series[: self._size].reshape(-1, min(size, len(series))).max(axis=1)
        _check_enough(self.maxima, "block maxima", "use more data or a smaller block_size")
        # In these units, a Gumbel law has a location of about 0 and a scale of about 1.
        low, self._origin, high = np.quantile(self.maxima, [0.1, 0.37, 0.8]).tolist()
        self._unit = (high - low) / 2.33 or float(self.maxima.std())
        x = (self.maxima - self._origin) / self._unit
        widest = max(1.0, -0.2 * float(x.min()))  # so that the start's support holds the data
        c, location, scale = _scipy_fit(stats.genextreme, x, -0.1, loc=0.0, scale=widest)
        self._best = np.array([location, math.log(scale), -c])
        self.location, self.scale = self._origin + self._unit * location, self._unit * scale
        self.shape = -c
        values, counts = grouped(x)

        def log_likelihood(rows: Floats) -> Floats:
            location, log_scale, shape = rows.T[:, :, None]
            with np.errstate(all="ignore"):
                y = _reduced((values - location) * np.exp(-log_scale), shape)
                total = -(counts * (log_scale + (1 + shape) * y + np.exp(-y))).sum(axis=1)
            return np.where(np.isfinite(total) & (rows[:, 2] > -1), total, -np.inf)

        self._edges = region_edges(log_likelihood, self._best, len(x))
        with np.errstate(over="ignore"):
            chances = np.exp(-np.exp(-_reduced((np.sort(x) - location) / scale, -c)))
        self._finish(chances, [], "use longer blocks, and remove any trend or season")

    def tail_probability(self, level: float, confidence: float = 0.95) -> Estimate:
        """The chance that the maximum of one block exceeds the level."""
        x = (_checks.real(level, "level") - self._origin) / self._unit

        def chance(location: Any, log_scale: Any, shape: Any) -> Any:
            return -np.expm1(-np.exp(-_reduced((x - location) * np.exp(-log_scale), shape)))

        return self._estimate(chance, confidence)

    def return_level(self, period: float, confidence: float = 0.95) -> Estimate:
        """The level that one block in ``period`` exceeds, on average."""
        if (period := _checks.real(period, "period")) <= 1:
            raise ValueError(f"period must be more than 1 block, got {period:g}")
        y = -math.log(-math.log1p(-1 / period))

        def level(location: Any, log_scale: Any, shape: Any) -> Any:
            return self._origin + self._unit * (location + np.exp(log_scale) * _expanded(y, shape))

        return self._estimate(level, confidence)


class PeaksOverThreshold(_Fit):
    """A generalised Pareto law, fitted to the excesses of a series over a high threshold.

    The fit is SciPy's maximum likelihood, and intervals are by profile likelihood. They allow for
    the uncertainty of the parameters and of the rate of peaks, not for a threshold too low for
    the limit law. For the lower tail, negate the data and the threshold.

    Parameters
    ----------
    data : array_like
        A series, in time order.
    threshold : float
    gap : int or "auto"
        As for `decluster`: only the peak of each cluster is fitted. The default takes the values
        to be independent, and warns if their exceedances come in clusters.

    Attributes
    ----------
    peaks : ndarray
    threshold, scale, shape : float
        The shape is ``c`` of `scipy.stats.genpareto`.
    rate : float
        Peaks per observation.
    extremal_index : float
        Peaks per exceedance.
    gap : int
    warnings : tuple of str

    References
    ----------
    S. Coles, An Introduction to Statistical Modeling of Extreme Values (2001), chapters 4 and 5.
    """

    __module__ = "stocsim.rare"
    _method = "peaks-over-threshold"

    def __init__(self, data: ArrayLike, threshold: float, gap: Gap = 0) -> None:
        from scipy import stats

        series, self.threshold = _series(data), _checks.real(threshold, "threshold")
        times = np.flatnonzero(series > self.threshold)
        self.gap = _gap(gap, times)
        self.peaks = series[_peaks(series, times, self.gap)]
        _check_enough(self.peaks, "peaks over the threshold", "lower threshold, or use more data")
        count, self._size = len(self.peaks), len(series)
        self.rate, self.extremal_index = count / len(series), count / len(times)
        self._unit = float(np.median(self.peaks - self.threshold))
        x = (self.peaks - self.threshold) / self._unit
        self.shape, _, scale = _scipy_fit(stats.genpareto, x, 0.1, floc=0.0, scale=1.4)
        self.scale = self._unit * scale
        self._best = np.array([math.log(self.rate), math.log(scale), self.shape])
        values, counts = grouped(x)

        def log_likelihood(rows: Floats) -> Floats:
            log_rate, log_scale, shape = rows.T
            with np.errstate(all="ignore"):
                y = _reduced(values * np.exp(-log_scale)[:, None], shape[:, None])
                total = count * (log_rate - log_scale) - (1 + shape) * (counts * y).sum(axis=1)
                total += special.xlog1py(len(series) - count, -np.exp(log_rate))
            return np.where(np.isfinite(total) & (shape > -1) & (log_rate <= 0), total, -np.inf)

        self._edges = region_edges(log_likelihood, self._best, count)
        doubts = []
        # Independent exceedances are neighbours as often as their rate says.
        expected = (len(times) - 1) * len(times) / len(series)
        adjacent = np.count_nonzero(np.diff(times) == 1)
        if gap == 0 and adjacent > 1.2 * expected and special.pdtrc(adjacent - 1, expected) < 1e-4:
            doubts.append(
                "the exceedances come in clusters, so the intervals are too narrow; pass "
                "gap='auto' or, if the data were sorted, shuffle them"
            )
        chances = -np.expm1(-_reduced(np.sort(x) / scale, self.shape))
        self._finish(chances, doubts, "raise threshold, and remove any trend or season")

    def tail_probability(self, level: float, confidence: float = 0.95) -> Estimate:
        """The chance that one observation exceeds a level at or above the threshold."""
        if (level := _checks.real(level, "level")) < self.threshold:
            raise ValueError(f"level must be at least threshold={self.threshold:g}, got {level:g}")
        x = (level - self.threshold) / self._unit

        def chance(log_rate: Any, log_scale: Any, shape: Any) -> Any:
            peak = np.exp(log_rate - _reduced(x * np.exp(-log_scale), shape))
            return np.minimum(peak / self.extremal_index, 1)

        return self._estimate(chance, confidence)

    def return_level(self, period: float, confidence: float = 0.95) -> Estimate:
        """The level that one peak in ``period`` observations exceeds, on average."""
        if (period := _checks.real(period, "period")) * self.rate < 1:
            raise ValueError(
                f"period must be at least {1 / self.rate:.4g} observations, the mean time between "
                f"peaks; got {period:g}"
            )

        def level(log_rate: Any, log_scale: Any, shape: Any) -> Any:
            excess = np.exp(log_scale) * _expanded(math.log(period) + log_rate, shape)
            return self.threshold + self._unit * excess

        return self._estimate(level, confidence)
