"""Exponentials, logarithms, powers and hyperbolic functions, for any double, without tables."""

from math import inf, nan

from stocsim.runtime._compiled import _coefficients as c
from stocsim.runtime._compiled._lanes import (
    Lanes,
    Operand,
    Pair,
    at_least,
    at_most,
    copysign,
    exact_product,
    fma,
    ordered_sum,
    pair_product,
    polynomial,
    rint,
    seldom,
    sqrt,
    where,
)

# Adding this rounds |x| < 2^51 to an integer, and leaves that integer in the low bits.
ROUNDER = 1.5 * 2.0**52
_SATURATED = 1100.0  # an exponent beyond which nothing changes
_ONE, _ROOT_HALF, _FRACTION = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1


def _split_exp(x: Lanes, low: Lanes | None = None) -> tuple[Lanes, Lanes, Lanes]:
    """exp(x + low) = 2^k (1 + r + rest). The integer k is in the low bits of the first result."""
    rounded = fma(x, c.LOG2_E[0], ROUNDER)
    k = rounded - ROUNDER
    r = fma(k, -c.LN2[0], x)  # exact
    lost = k * -c.LN2[1] if low is None else fma(k, -c.LN2[1], low)
    t = r + lost
    return rounded.bits, r, fma(t * t, polynomial(t, c.EXP), lost)


def _scaled(x: Lanes, k: Lanes) -> Lanes:
    """x 2^k, in two halves, so that an overflow or an underflow rounds once."""
    half = k >> 1
    return (x.bits + (half << 52)).as_double * ((k - half + 1023) << 52).as_double


def exp_of_pair(x: Lanes, low: Lanes | None = None, doublings: int = 0) -> Lanes:
    """exp(x + low) 2^doublings. Where x is huge, ``low`` may be anything."""

    def with_edges() -> Lanes:
        clipped = at_least(at_most(x, _SATURATED), -_SATURATED)
        k, r, rest = _split_exp(clipped, low and where(abs(x) < _SATURATED, low, 0))
        return where(x.equals(x), _scaled(1 + (r + rest), k + doublings), x)

    k, r, rest = _split_exp(x, low)
    y = ((1 + (r + rest)).bits + (k + doublings << 52)).as_double
    return seldom(~(abs(x) < 707 - abs(doublings)), with_edges, y)


def exp(x: Lanes) -> Lanes:
    return exp_of_pair(x)


def exp2(x: Lanes) -> Lanes:
    product, error = exact_product(x, c.LN2[0])
    return exp_of_pair(product, fma(x, c.LN2[1], error))


def exp10(x: Lanes) -> Lanes:
    return power(x.like(10), x)


def _half_expm1(x: Lanes) -> Lanes:
    """(exp x - 1) / 2, for -40 <= x < 710.1. The half keeps 2^k finite."""
    k, r, rest = _split_exp(x)
    scale = ((k + 1022) << 52).as_double
    return fma(scale, rest, fma(scale, r, scale - 0.5))


def expm1(x: Lanes) -> Lanes:
    return where(abs(x) < 2.0**-54, x, 2 * _half_expm1(at_least(at_most(x, 710), -40)))


def sinh(x: Lanes) -> Lanes:
    size = abs(x)
    half = _half_expm1(at_most(size, 710))
    y = where(size < 2.0**-28, size, fma(0.5, half / (half + 0.5), half))
    return copysign(seldom(size > 700, lambda: exp_of_pair(size, doublings=-1), y), x)


def cosh(x: Lanes) -> Lanes:
    half = exp_of_pair(abs(x), doublings=-1)
    return half + 0.25 / half


def tanh(x: Lanes) -> Lanes:
    size = abs(x)
    half = _half_expm1(2 * at_most(size, 20))
    return copysign(where(size < 2.0**-28, size, half / (half + 1)), x)


def _split_normal(x: Lanes) -> Pair:
    """k and f, for a positive normal x = 2^k (1 + f) with 1 + f in [1 / sqrt 2, sqrt 2)."""
    bits = x.bits + (_ONE - _ROOT_HALF)
    k = (bits >> 52 | 0x4330000000000000).as_double - (2.0**52 + 1023)
    return k, ((bits & _FRACTION) + _ROOT_HALF).as_double - 1


def _split_positive(x: Lanes) -> Pair:
    is_subnormal = x < 2.0**-1022
    k, f = _split_normal(x * where(is_subnormal, 2.0**54, 1))
    return k - where(is_subnormal, 54, 0), f


def _log_of_split(k: Lanes, f: Lanes, low: Lanes | None = None) -> Lanes:
    """With s = f / (2 + f), log(1 + f) = 2 atanh s = f - f^2/2 + s (f^2/2 + s^2 P(s^2))."""
    s, half_square = f / (2 + f), 0.5 * f * f
    z = s * s
    small = k * c.LN2[1] if low is None else fma(k, c.LN2[1], low)
    small = fma(s, fma(z, polynomial(z, c.LOG), half_square), small)
    return fma(k, c.LN2[0], f - (half_square - small))


def log_as_pair(x: Lanes) -> Pair:
    """To 64 bits or more, for a finite x > 0."""
    k, f = _split_positive(x)
    bottom, bottom_low = ordered_sum(2, f)
    inverse = 1 / bottom
    s = f * inverse
    s_low = fma(-s, bottom_low, fma(-s, bottom, f)) * inverse
    z, z_low = exact_product(s, s)
    cube, cube_low = exact_product(z, s)
    factor, factor_low = ordered_sum(2 * c.THIRD[0], z * polynomial(z, c.FINE_LOG))
    factor_low = factor_low + fma(z_low, c.FINE_LOG[0], 2 * c.THIRD[1])
    odd, odd_low = pair_product((cube, fma(z_low, s, cube_low)), (factor, factor_low))
    whole, whole_low = exact_product(k, c.LN2[0])
    first, first_low = ordered_sum(whole, 2 * s)
    total, total_low = ordered_sum(first, odd)
    slope = fma(z, fma(z, 2, 2), 2)  # of 2 atanh s
    low = (fma(k, c.LN2[1], whole_low) + first_low) + fma(slope, s_low, odd_low)
    return ordered_sum(total, low + total_low)


def _with_edges(x: Lanes, y: Lanes) -> Lanes:
    """The logarithm of any x, given one that holds for a finite x > 0."""
    return where(x.equals(0), -inf, where(x < 0, nan, where(x < inf, y, x)))


def log(x: Lanes) -> Lanes:
    y = _log_of_split(*_split_normal(x))
    is_odd = ~((x >= 2.0**-1022) & (x < inf))
    return seldom(is_odd, lambda: _with_edges(x, _log_of_split(*_split_positive(x))), y)


def _log_times(x: Lanes, factor: tuple[float, float]) -> Lanes:
    high, low = pair_product(log_as_pair(x), factor)
    return _with_edges(x, high + low)


def log2(x: Lanes) -> Lanes:
    return _log_times(x, c.LOG2_E)


def log10(x: Lanes) -> Lanes:
    return _log_times(x, c.LOG10_E)


def _log_one_plus(x: Lanes, doublings: Operand = 0) -> Lanes:
    """log((1 + x) 2^doublings). The last term restores what rounding took from 1 + x."""
    total = 1 + x
    k, f = _split_normal(total)
    y = _log_of_split(k + doublings, f, (x - (total - 1)) / total)
    return _with_edges(total, y)


def log1p(x: Lanes) -> Lanes:
    return where(x.equals(0), x, _log_one_plus(x))


def asinh(x: Lanes) -> Lanes:
    size, square = abs(x), x * x
    is_large = size > 2.0**28
    excess = where(is_large, size - 1, size + square / (1 + sqrt(1 + square)))
    return copysign(_log_one_plus(excess, where(is_large, 1, 0)), x)


def acosh(x: Lanes) -> Lanes:
    t, is_large = x - 1, x > 2.0**28
    excess = where(is_large, t, t + sqrt(fma(t, t, 2 * t)))
    return where(x < 1, nan, _log_one_plus(excess, where(is_large, 1, 0)))


def atanh(x: Lanes) -> Lanes:
    size = abs(x)
    return where(size > 1, nan, copysign(0.5 * _log_one_plus(2 * size / (1 - size)), x))


def _positive_power(x: Lanes, y: Operand, y_low: float | None = None) -> Lanes:
    """For a finite x > 0, and y other than NaN."""
    high, low = log_as_pair(x)
    product, error = exact_product(high, y)
    error = fma(low, y, error)
    return exp_of_pair(product, error if y_low is None else fma(high, y_low, error))


def cbrt(x: Lanes) -> Lanes:
    size = abs(x)
    return where((size > 0) & (size < inf), copysign(_positive_power(size, *c.THIRD), x), x)


def simple_power(x: Lanes, y: Lanes, other: Lanes) -> Lanes:
    """The powers that one operation gives, correctly rounded; ``other`` for the rest."""
    root = where(x.equals(-inf), inf, abs(sqrt(x)))
    return where(y.equals(2), x * x, where(y.equals(0.5), root, where(y.equals(-1), 1 / x, other)))


def power(x: Lanes, y: Lanes) -> Lanes:
    """With the special cases of C's ``pow``."""
    size = abs(x)
    result = _positive_power(size, y)

    def with_edges() -> Lanes:
        limit = where((size > 1) ^ (y < 0), inf, 0)
        is_limit = size.equals(0) | size.equals(inf) | abs(y).equals(inf)
        value = where(is_limit, limit, result)
        is_whole = rint(y).equals(y)
        value = where(is_whole & ~rint(0.5 * y).equals(0.5 * y), copysign(value, x), value)
        value = where((x < 0) & (x > -inf) & ~is_whole, nan, value)
        value = where(x.equals(x) & y.equals(y), value, nan)
        return where(x.equals(1) | y.equals(0) | (size.equals(1) & abs(y).equals(inf)), 1, value)

    result = seldom(~((x > 0) & (x < inf) & (abs(y) < inf)), with_edges, result)
    is_simple = y.equals(2) | y.equals(0.5) | y.equals(-1)
    return seldom(is_simple, lambda: simple_power(x, y, result), result)


def hypot(x: Lanes, y: Lanes) -> Lanes:
    x, y = abs(x), abs(y)
    large, small = where(x > y, x, y), where(x > y, y, x)
    is_huge, is_tiny = large > 2.0**450, large < 2.0**-450
    unit = where(is_huge, 2.0**-600, where(is_tiny, 2.0**600, 1))
    large, small = large * unit, small * unit
    root = sqrt(fma(large, large, small * small))
    root = root * where(is_huge, 2.0**600, where(is_tiny, 2.0**-600, 1))
    return where(x.equals(inf) | y.equals(inf), inf, root)
