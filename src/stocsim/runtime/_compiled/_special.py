"""The error function and the gamma function, for any double."""

from math import inf, nan, pi

from stocsim.runtime._compiled import _coefficients as c
from stocsim.runtime._compiled._exponentials import exp_of_pair, log_as_pair
from stocsim.runtime._compiled._lanes import (
    Lanes,
    Pair,
    at_most,
    copysign,
    exact_product,
    exact_sum,
    fma,
    ordered_sum,
    pair_product,
    polynomial,
    rint,
    seldom,
    where,
)
from stocsim.runtime._compiled._trigonometry import small_sin_pi

_TINY = 2.0**-60  # below it, Gamma(x) is 1 / x


def _small_erf(x: Lanes) -> Lanes:
    return fma(x, polynomial(x * x, c.ERF), x)


def _large_erfc(x: Lanes) -> Lanes:
    x = at_most(x, 28)
    bell = exp_of_pair(*exact_product(x, -x))
    return fma(bell, polynomial((x - 4) / (x + 4), c.ERFC), bell) / fma(2, x, 1)


def erf(x: Lanes) -> Lanes:
    return where(abs(x) < 1, _small_erf(x), copysign(1 - _large_erfc(at_most(abs(x), 6)), x))


def erfc(x: Lanes) -> Lanes:
    tail = _large_erfc(abs(x))
    return where(abs(x) < 0.5, 1 - _small_erf(x), where(x < 0, 2 - tail, tail))


def _stirling(x: Lanes) -> tuple[Pair, Lanes]:
    """S and P such that Gamma(x) = exp(S) / P, for 0 < x < 2.5e305.

    Below 8, P = x (x + 1) ... (x + 7), whose factors pair off from the two ends.
    """
    is_small = x < 8
    u = fma(x, x, 7 * x)
    product = where(is_small, (u * (u + 6)) * ((u + 10) * (u + 12)), 1)
    y, y_low = exact_sum(x, where(is_small, 8, 0))
    inverse = 1 / y
    log, log_low = log_as_pair(y)
    half_less, half_less_low = ordered_sum(y, y.like(-0.5))
    factor = log - 1, fma(y_low, inverse, log_low)
    main, main_low = pair_product((half_less, half_less_low + y_low), factor)
    total, total_low = ordered_sum(main, y.like(c.STIRLING_CONSTANT[0]))
    low = (main_low + total_low) + c.STIRLING_CONSTANT[1]
    series = fma(inverse, polynomial(inverse * inverse, c.STIRLING), low)
    return ordered_sum(total, series), product


def _reflection(x: Lanes) -> Lanes:
    """1 / (Gamma(x) Gamma(-x)) = -x sin(pi x) / pi."""
    whole = rint(x)
    is_even = rint(0.5 * whole).equals(0.5 * whole)
    return where(is_even, -x, x) * small_sin_pi(x - whole) / pi


def gamma(x: Lanes) -> Lanes:
    size = abs(x)
    (high, low), product = _stirling(at_most(size, 400))

    def reflected() -> Lanes:
        y = exp_of_pair(-high, -low, doublings=200) * (product / _reflection(size)) * 2.0**-200
        return where(rint(x).equals(x), nan, y)

    y = seldom(x < 0, reflected, exp_of_pair(high, low) / product)
    return where(size < _TINY, 1 / x, y)


def lgamma(x: Lanes) -> Lanes:
    """Near its zeros the error is small only beside 1, as is that of Python's own."""
    size = abs(x)
    (high, low), product = _stirling(size)
    is_reflected = x < -_TINY
    product = seldom(is_reflected, lambda: abs(product / _reflection(size)), product)
    log, log_low = log_as_pair(product)
    y = (high - log) + (low - log_low)
    y = where(x.equals(1) | x.equals(2), 0, where(is_reflected, -y, y))
    is_infinite = ((x <= 0) & rint(x).equals(x)) | ((x > 1e305) & ~(y < inf))
    return where(is_infinite, inf, y)
