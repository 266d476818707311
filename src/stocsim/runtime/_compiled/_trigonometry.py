"""Circular functions and their inverses, for any double."""

from collections.abc import Callable
from math import inf, pi

from llvmlite import ir  # type: ignore[import-untyped]

from stocsim.runtime._compiled import _coefficients as c
from stocsim.runtime._compiled._exponentials import ROUNDER
from stocsim.runtime._compiled._lanes import (
    DOUBLE,
    WORD,
    Lanes,
    call,
    copysign,
    exact_product,
    exact_sum,
    fma,
    lane_by_lane,
    ordered_sum,
    pair_product,
    polynomial,
    seldom,
    sqrt,
    where,
)

_FAR = 2.0**36
_WINDOW = 192  # the bits of 2 / pi that matter to one argument


def _reduce_near(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """x = k pi / 2 + r + low, with |r| <= pi / 4. The integer k is in the first's low bits."""
    rounded = fma(x, 2 / pi, ROUNDER)
    k = rounded - ROUNDER
    second, second_low = exact_product(k, -c.HALF_PI[1])
    r, low = exact_sum(fma(k, -c.HALF_PI[0], x), second)  # the first product leaves no error
    return rounded.bits, r, low + fma(k, -c.HALF_PI[2], second_low)


def _reduce_far(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The same for one x >= 2^36, in long integers.

    With x = m 2^e, the early digits of 2 / pi add only whole turns, and the late ones nothing.
    """
    wide, window = ir.IntType(c.TWO_OVER_PI_PLACES + 64), ir.IntType(_WINDOW)
    m, e = x.bits & (2**52 - 1) | 2**52, (x.bits >> 52) - 1075
    shift = (c.TWO_OVER_PI_PLACES - (_WINDOW - 2) - e).cast("zext", wide)
    digits = (shift.like(c.TWO_OVER_PI) >> shift).cast("trunc", window)
    # Quarter turns, plus a half, with two bits before the point.
    turns = digits * m.cast("zext", window) + (1 << _WINDOW - 3)
    parts = []
    for place in (48, 96, 144):
        part = (turns >> (_WINDOW - 2 - place)).cast("trunc", WORD) & (2**48 - 1)
        parts.append(part.cast("sitofp", DOUBLE) * 2.0**-place)
    high, low = exact_sum(parts[0] - 0.5, parts[1])
    r, low = pair_product(ordered_sum(high, low + parts[2]), c.HALF_PI[:2])
    return (turns >> _WINDOW - 2).cast("trunc", WORD), r, low


def _sine(r: Lanes, low: Lanes) -> Lanes:
    z = r * r
    cube = z * r
    rest = fma(z, fma(cube, polynomial(z, c.SIN), -0.5 * low), low)
    return r + fma(cube, -1 / 6, rest)


def _cosine(r: Lanes, low: Lanes) -> Lanes:
    z = r * r
    first = fma(-0.5, z, 1)
    return first + fma(z * z, polynomial(z, c.COS), fma(-r, low, fma(-0.5 * r, r, 1 - first)))


def _sin_of(k: Lanes, r: Lanes, low: Lanes) -> Lanes:
    y = where((k & 1).equals(0), _sine(r, low), _cosine(r, low))
    return (y.bits ^ (k & 2) << 62).as_double


def _cos_of(k: Lanes, r: Lanes, low: Lanes) -> Lanes:
    return _sin_of(k + 1, r, low)


def _tan_of(k: Lanes, r: Lanes, low: Lanes) -> Lanes:
    sine, cosine, is_even = _sine(r, low), _cosine(r, low), (k & 1).equals(0)
    return where(is_even, sine, -cosine) / where(is_even, cosine, sine)


def _far(of: Callable[..., Lanes]) -> Callable[[Lanes], Lanes]:
    return lambda x: of(*_reduce_far(where(x > _FAR, x, _FAR)))


# These take one number, and are called by name, so that their code is not repeated for each lane.
FAR_FUNCTIONS = {"far_sin": _far(_sin_of), "far_cos": _far(_cos_of), "far_tan": _far(_tan_of)}


def _of_size(name: str, of: Callable[..., Lanes], x: Lanes) -> Lanes:
    size = abs(x)

    def far() -> Lanes:
        return lane_by_lane(lambda one: call(f"stocsim.far_{name}", one), size)

    return seldom((size > _FAR) & (size < inf), far, of(*_reduce_near(size)))


def _times_sign(y: Lanes, x: Lanes) -> Lanes:
    return (y.bits ^ x.bits & -(2**63)).as_double


def sin(x: Lanes) -> Lanes:
    return _times_sign(_of_size("sin", _sin_of, x), x)


def cos(x: Lanes) -> Lanes:
    return _of_size("cos", _cos_of, x)


def tan(x: Lanes) -> Lanes:
    return _times_sign(_of_size("tan", _tan_of, x), x)


def small_sin_pi(x: Lanes) -> Lanes:
    """sin(pi x) for |x| <= 1/2."""
    is_near = abs(x) <= 0.25
    t = where(is_near, x, 0.5 - abs(x))
    r, low = exact_product(t, pi)
    low = fma(t, 2 * c.HALF_PI[1], low)
    return where(is_near, _sine(r, low), copysign(_cosine(r, low), x))


def _angle(up: Lanes, x: Lanes) -> Lanes:
    """Of the point (x, up), with up >= 0, as a multiple of pi / 4 plus atan t for |t| <= 1/2."""
    is_steep = up > abs(x)
    small, large = where(is_steep, abs(x), up), where(is_steep, up, abs(x))
    is_diagonal = 2 * small > large
    t = where(is_diagonal, small - large, small) / where(is_diagonal, small + large, large)
    eighths = where(is_diagonal, 1, where(is_steep, 2, 0))
    is_left = x.bits < 0
    eighths, t = where(is_left, 4 - eighths, eighths), where(is_left ^ is_steep, -t, t)
    z = t * t
    rest = fma(t * z, polynomial(z, c.ATAN), eighths * (0.5 * c.HALF_PI[1]))
    return fma(eighths, 0.5 * c.HALF_PI[0], t + rest)


def atan(x: Lanes) -> Lanes:
    return copysign(_angle(abs(x), x.like(1)), x)


def asin(x: Lanes) -> Lanes:
    return copysign(_angle(abs(x), sqrt(fma(-x, x, 1))), x)


def acos(x: Lanes) -> Lanes:
    return _angle(sqrt(fma(-x, x, 1)), x)


def atan2(y: Lanes, x: Lanes) -> Lanes:
    up, across = abs(y), abs(x)
    # A smaller point in the same direction keeps the sum finite, and the quotient from being NaN.
    unit = where((up > 2.0**1022) | (across > 2.0**1022), 0.25, 1)
    is_corner = up.equals(inf) & across.equals(inf)
    is_origin = up.equals(0) & across.equals(0)
    up, across = where(is_corner, 1, up * unit), where(is_corner | is_origin, 1, across * unit)
    return copysign(_angle(up, copysign(across, x)), y)
