"""Historical congruential generators, to reproduce old results and to teach.

Each takes ``seed``, which goes through a SeedSequence, or ``x0``, the exact state. Where the
original has a seeding routine that does more than set the state, ``key`` is its argument.
"""

import math
from collections.abc import Sequence

from stocsim import _checks
from stocsim._typing import SeedLike
from stocsim.engines._combined import CombinedLCG, CombinedRule
from stocsim.engines._lcg import LCG, LcgRule
from stocsim.engines._recurrence import at_most_one

_RAND48 = (0x5DEECE66D, 11, 2**48)


def minstd(seed: SeedLike = None, *, x0: int | None = None) -> LCG:
    """Park and Miller's minimal standard (1988): ``LCG(16807, 0, 2**31 - 1)``."""
    return LCG(16807, 0, 2**31 - 1, seed, x0=x0)


def ansi_c(seed: SeedLike = None, *, x0: int | None = None) -> LCG:
    """The C standard's sample ``rand``: ``LCG(1103515245, 12345, 2**31)``.

    After ``srand(s)``, ``rand()`` returns ``random_raw() >> 16`` of ``x0=s % 2**31``.
    """
    return LCG(1103515245, 12345, 2**31, seed, x0=x0)


def randu(seed: SeedLike = None, *, x0: int | None = None) -> LCG:
    """IBM's RANDU, ``LCG(65539, 0, 2**31)``, whose triples lie on 15 planes."""
    return LCG(65539, 0, 2**31, seed, x0=x0)


def knuth_lewis(seed: SeedLike = None, *, x0: int | None = None) -> LCG:
    """The multiplicative generator ``LCG(69069, 0, 2**32)``.

    The VAX library's variant adds 1: ``LCG(69069, 1, 2**32)``.
    """
    return LCG(69069, 0, 2**32, seed, x0=x0)


def maple(seed: SeedLike = None, *, x0: int | None = None) -> LCG:
    """The generator of early Maple releases: ``LCG(427419669081, 0, 10**12 - 11)``."""
    return LCG(427419669081, 0, 10**12 - 11, seed, x0=x0)


def drand48(seed: SeedLike = None, *, x0: int | None = None, key: int | None = None) -> LCG:
    """POSIX ``drand48``: ``LCG(0x5DEECE66D, 11, 2**48)``.

    With ``key=s``, `uniforms` gives the doubles that follow ``srand48(s)``, bit for bit.

    Examples
    --------
    >>> import stocsim as ss
    >>> ss.engines.drand48(key=0).uniforms()
    0.17082803610628972
    """
    at_most_one(seed=seed, x0=x0, key=key)
    if key is not None:
        x0 = _checks.integer(key, "key") % 2**32 << 16 | 0x330E
    return LCG(*_RAND48, seed, x0=x0)


def java_random(seed: SeedLike = None, *, x0: int | None = None, key: int | None = None) -> LCG:
    """``java.util.Random``: the recurrence of `drand48`, with Java's seeding and doubles.

    With ``key=s``, `uniforms` gives ``new Random(s).nextDouble()`` bit for bit, at two steps
    each, and ``random_raw() >> 16`` has the 32 bits of ``nextInt()``.
    """
    at_most_one(seed=seed, x0=x0, key=key)
    if key is not None:
        x0 = (_checks.integer(key, "key") ^ _RAND48[0]) % 2**48
    engine = LCG(*_RAND48, seed, x0=x0)
    engine._place(LcgRule(*_RAND48, "java"), engine._tell())
    return engine


def lecuyer88(seed: SeedLike = None, *, x0: Sequence[int] | None = None) -> CombinedLCG:
    """L'Ecuyer's difference of two LCGs (1988), with a period of about 2.3e18."""
    parts = [LcgRule(40014, 0, 2147483563), LcgRule(40692, 0, 2147483399)]
    return _combined(CombinedRule(parts, [1, -1], 2147483562, True), seed, x0)


def wichmann_hill(seed: SeedLike = None, *, x0: Sequence[int] | None = None) -> CombinedLCG:
    """Wichmann and Hill's sum of three uniforms modulo 1 (AS 183, 1982); period about 7e12.

    The sum is exact here, so the last bits of a uniform may differ from a floating-point sum.
    """
    parts = [LcgRule(171, 0, 30269), LcgRule(172, 0, 30307), LcgRule(170, 0, 30323)]
    m = math.prod(part.m for part in parts)
    return _combined(CombinedRule(parts, [m // part.m for part in parts], m, False), seed, x0)


def _combined(rule: CombinedRule, seed: SeedLike, x0: Sequence[int] | None) -> CombinedLCG:
    engine = CombinedLCG.__new__(CombinedLCG)
    engine._start(rule, seed, None if x0 is None else rule.checked(x0, "x0"))
    return engine
