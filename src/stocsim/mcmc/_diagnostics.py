"""R-hat, effective sample sizes and Monte Carlo errors of one quantity, of shape (chains, draws).

They follow Vehtari, Gelman, Simpson, Carpenter and Buerkner (Bayesian Analysis 16, 2021), except
that draws which never change count as one draw, not as a perfect sample.
"""

import math

import numpy as np
from scipy import fft, special

from stocsim._typing import Floats

FEWEST_DRAWS = 4


def rhat(x: Floats) -> float:
    """The larger of the split R-hats of the ranks and of the ranks of distances to the median."""
    if _is_blank(x):
        return math.inf
    halves = _split(x)
    return _rhat_given(halves, _normal_scores(halves))


def ess_bulk(x: Floats) -> float:
    return _blank_size(x) if _is_blank(x) else geyer(_normal_scores(_split(x)))[0]


def ess_tail(x: Floats) -> float:
    """The smaller effective size of the indicators of lying below the 5% and 95% quantiles."""
    if _is_blank(x):
        return _blank_size(x)
    halves = _split(x)
    below = [(halves <= level).astype(np.float64) for level in np.quantile(x, [0.05, 0.95])]
    # On discrete states an indicator can be constant although the chains move.
    return min(float(b.size) if b.min() == b.max() else geyer(b)[0] for b in below)


def screen(x: Floats) -> tuple[float, float, float]:
    """`rhat`, `ess_bulk` and `ess_tail`, which share some work."""
    if _is_blank(x):
        return math.inf, _blank_size(x), _blank_size(x)
    halves = _split(x)
    scores = _normal_scores(halves)
    return _rhat_given(halves, scores), geyer(scores)[0], ess_tail(x)


def mean_error(x: Floats) -> tuple[float, float, float]:
    """The standard error of the mean, its effective sample size and its degrees of freedom."""
    if _is_blank(x):
        return math.inf, _blank_size(x), 1.0
    centred, unit = standardised(x)
    size, lags = geyer(_split(centred))
    # A sum of autocovariances over lags -L to L has relative variance 2 (2L + 1) / N.
    return unit * float(centred.std(ddof=1)) / math.sqrt(size), size, x.size / (2 * lags + 1)


def standardised(x: Floats) -> tuple[Floats, float]:
    """Deviations from the mean, in a unit that keeps their squares within range."""
    unit = math.ldexp(0.5, math.frexp(float(np.abs(x).max()))[1])
    scaled = x / unit
    return scaled - scaled.mean(), unit


def autocovariance(x: Floats, lags: int) -> Floats:
    """At lags 0 to ``lags - 1``, about each chain's own mean, averaged over the chains."""
    n = x.shape[1]
    size = fft.next_fast_len(n + lags, real=True)
    spectrum = fft.rfft(x - x.mean(axis=1, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    return fft.irfft(power, size)[:lags] / n  # type: ignore[no-any-return]


def geyer(x: Floats) -> tuple[float, int]:
    """The effective size by Geyer's initial monotone sequence, and the last lag that it used.

    For a reversible chain the sums of autocorrelations 2k and 2k + 1 are positive and fall with k
    (Statistical Science 7, 1992), so the estimates are cut where they stop doing so.
    """
    n = x.shape[1]
    covariance = autocovariance(x, n)
    within = covariance[0] * n / (n - 1)
    overall = covariance[0] + x.mean(axis=1).var(ddof=1)
    rho = 1 - (within - covariance) / overall
    rho[0] = 1
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(np.append(pairs[:-1], 0) <= 0))
    last = rho[2 * stop] if pairs[stop] >= 0 else max(rho[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return x.size / max(float(time), 1 / math.log10(x.size)), 2 * stop


def _is_blank(x: Floats) -> bool:
    """Whether the draws say nothing about how they vary."""
    if x.shape[1] < FEWEST_DRAWS:
        return True
    halves = _split(x) if x.shape[1] % 2 else x
    return bool(halves.min() == halves.max())


def _blank_size(x: Floats) -> float:
    return float(min(x.size, 1))


def _split(x: Floats) -> Floats:
    half = x.shape[1] // 2
    return np.concatenate([x[:, :half], x[:, -half:]])


def _normal_scores(x: Floats) -> Floats:
    """Blom's scores of the ranks among all chains, with ties at their mean rank."""
    _, which, counts = np.unique(x.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 0.375) / (x.size + 0.25))[which].reshape(x.shape)  # type: ignore[no-any-return]


def _rhat_given(halves: Floats, scores: Floats) -> float:
    folded = _normal_scores(np.abs(halves / 2 - np.median(halves / 2)))
    # Two values that are equally common fold into one.
    return max(_reduction(z) for z in (scores, folded) if z.min() < z.max())


def _reduction(x: Floats) -> float:
    if (x == x[:, :1]).all():
        return math.inf
    between, within = x.mean(axis=1).var(ddof=1), x.var(axis=1, ddof=1).mean()
    return math.sqrt(between / within + 1 - 1 / x.shape[1])
