"""R-hat, effective sample sizes and Monte Carlo errors.

Each function takes a stack of quantities, of shape (k, chains, draws), and returns k figures.
They follow Vehtari, Gelman, Simpson, Carpenter and Buerkner (Bayesian Analysis 16, 2021), except
that draws which never change count as one draw, not as a perfect sample.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, special

from stocsim._typing import Floats

FEWEST_DRAWS = 4
_STACK_VALUES = 2**15  # small quantities share NumPy's calls, and large ones keep the cache
_ALL = (1, 2)  # the axes of one quantity

Figures = Callable[[Floats], Any]


def each(function: Figures, draws: Floats) -> Floats:
    """The figures of every coordinate in draws of shape (chains, draws, dim), on the last axis."""
    chains, length, dim = draws.shape
    k = max(1, _STACK_VALUES // max(chains * length, 1))
    stacks = (draws[:, :, j : j + k].transpose(2, 0, 1).copy() for j in range(0, dim, k))
    return np.concatenate([function(stack) for stack in stacks], axis=-1)


def _if_blank(*fallback: float) -> Callable[[Figures], Figures]:
    """Gives these figures to a quantity whose draws say nothing about how it varies."""

    def decorate(function: Figures) -> Figures:
        @functools.wraps(function)
        def guarded(x: Floats) -> Floats:
            figures = np.repeat(np.array(fallback)[:, None], len(x), axis=1)
            if x.shape[2] >= FEWEST_DRAWS and (varying := _varies(_split(x))).any():
                figures[:, varying] = function(x if varying.all() else x[varying])
            return figures if len(fallback) > 1 else figures[0]

        return guarded

    return decorate


@_if_blank(math.inf, 1.0)
def rhat_and_ess(x: Floats) -> tuple[Floats, Floats]:
    """R-hat and the bulk effective size.

    R-hat is the larger of those of the ranks and of the ranks of distances to the median.
    """
    halves = _split(x)
    scores = _normal_scores(halves)
    halves = halves / 2  # so that distances cannot overflow
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=_ALL, keepdims=True)))
    # Two values that are equally common fold into one.
    rhat = np.maximum(_reduction(scores), np.where(_varies(folded), _reduction(folded), 0))
    return rhat, _geyer(scores)[0]


@_if_blank(1.0)
def ess_tail(x: Floats) -> Floats:
    """The smaller effective size of the indicators of lying below the 5% and 95% quantiles."""
    halves = _split(x)
    levels = np.quantile(x, [0.05, 0.95], axis=_ALL, keepdims=True)
    return np.minimum(*(_geyer((halves <= level).astype(np.float64))[0] for level in levels))


@_if_blank(math.inf, 1.0, 1.0)
def mean_error(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard error of the mean, its effective sample size and its degrees of freedom."""
    size, lags = _geyer(_split(standardised(x)[0]))
    # A sum of autocovariances over lags -L to L has relative variance 2 (2L + 1) / N.
    return deviation(x) / np.sqrt(size), size, x[0].size / (2 * lags + 1)


def deviation(x: Floats) -> Floats:
    centred, unit = standardised(x)
    return unit * centred.std(axis=_ALL, ddof=1)


def autocorrelation(x: Floats, lags: int) -> Floats:
    """Shape (lags, k)."""
    covariance = _autocovariance(standardised(x)[0], lags).T
    return np.divide(covariance, covariance[0], np.ones_like(covariance), where=_moves(x))


def standardised(x: Floats) -> tuple[Floats, Floats]:
    """Deviations from the mean, in a unit that keeps their squares within range."""
    unit = np.ldexp(0.5, np.frexp(np.abs(x).max(axis=_ALL))[1])
    scaled = x / unit[:, None, None]
    return scaled - scaled.mean(axis=_ALL, keepdims=True), unit


def _autocovariance(x: Floats, lags: int) -> Floats:
    """At lags 0 to ``lags - 1``, about each chain's own mean, averaged over the chains."""
    n = x.shape[2]
    size = fft.next_fast_len(n + lags, real=True)
    spectrum = fft.rfft(x - x.mean(axis=2, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return fft.irfft(power, size)[:, :lags] / n


def _geyer(x: Floats) -> tuple[Floats, Any]:
    """The effective size by Geyer's initial monotone sequence, and the last lag that it used.

    For a reversible chain the sums of autocorrelations 2i and 2i + 1 are positive and fall with i
    (Statistical Science 7, 1992), so the estimates are cut where they stop doing so.
    """
    k, chains, n = x.shape
    covariance = _autocovariance(x, n)
    overall = covariance[:, 0] + x.mean(axis=2).var(axis=1, ddof=1)
    # On discrete states a tail's indicator can be constant although the chains move.
    flat = overall == 0
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / (overall + flat)[:, None]
    rho[:, 0] = 1
    pairs = rho[:, : 2 * max((n - 1) // 2, 1)].reshape(k, -1, 2).sum(axis=2)
    ended = pairs <= 0
    ended[:, -1] = True
    rows, stop = np.arange(k), ended.argmax(axis=1)
    last = np.maximum(rho[rows, 2 * stop], np.where(pairs[rows, stop] >= 0, -1, 0))
    used = np.arange(pairs.shape[1]) < stop[:, None]
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=used) - 1 + last
    time = np.where(flat, 1, np.maximum(time, 1 / math.log10(chains * n)))
    return chains * n / time, 2 * stop


def _split(x: Floats) -> Floats:
    k, chains, n = x.shape
    if n % 2:
        x = np.delete(x, n // 2, axis=2)
    return x.reshape(k, 2 * chains, n // 2)


def _varies(x: Floats) -> Any:
    return (x != x[:, :1, :1]).any(axis=_ALL)


def _moves(x: Floats) -> Any:
    return (x != x[:, :, :1]).any(axis=_ALL)


def _normal_scores(x: Floats) -> Floats:
    """Blom's scores of the ranks among all chains, with ties at their mean rank."""
    k, size = len(x), x[0].size
    order = (x.reshape(k, size).argsort() + size * np.arange(k)[:, None]).ravel()
    ordered = x.ravel()[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    is_first[::size] = True
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=x.size)
    ranks = firsts % size + (ties + 1) / 2
    scores = np.empty(x.size)
    scores[order] = np.repeat(special.ndtri((ranks - 0.375) / (size + 0.25)), ties)
    return scores.reshape(x.shape)


def _reduction(x: Floats) -> Floats:
    between, within = x.mean(axis=2).var(axis=1, ddof=1), x.var(axis=2, ddof=1).mean(axis=1)
    ratio = np.divide(between, within, np.full(len(x), math.inf), where=_moves(x))
    return np.sqrt(ratio + 1 - 1 / x.shape[2])
