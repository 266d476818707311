"""Factoring, for periods: every integer up to 2**64, and 2**k - 1 where that is within reach."""

import functools
import math
from collections.abc import Callable, Iterable

# Miller-Rabin with these bases is a proof below 3e24, and a probable-prime test above.
_BASES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41)
_MOST_BITS_TO_TEST = 4096
_RHO_BUDGET = 2**17  # iterations, on a number of up to 256 bits

_MERSENNE_EXPONENTS = frozenset(
    [521, 607, 1279, 2203, 2281, 3217, 4253, 4423, 9689, 9941, 11213, 19937, 21701, 23209]
)
# Prime factors of 2**k - 1 that Pollard's method would not find in time. With them it factors
# for every k <= 128, and for the powers of two up to 4096 (the Fermat numbers F7 to F11).
_HARD_FACTORS = (
    *(2550183799, 62983048367, 269089806001, 7432339208719),
    *(59649589127497217, 1238926361552897),
    *(2424833, 7455602825647884208337395736200454918783366342657),
    *(45592577, 6487031809, 4659775785220018543264560743076778192897),
    *(319489, 974849, 167988556341760475137, 3560841906445833920513),
)


def is_prime(n: int) -> bool:
    if n < 2 or any(n % base == 0 for base in _BASES):
        return n in _BASES
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    for base in _BASES:
        x = pow(base, (n - 1) >> twos, n)
        if x == 1:
            continue
        for _ in range(twos):
            if x == n - 1:
                break
            x = x * x % n
        else:
            return False
    return True


def _divisor(n: int, budget: float) -> int | None:
    """A proper divisor of a composite number, by Brent's form of Pollard's rho method."""
    for small in range(2, min(n, 1000)):
        if n % small == 0:
            return small
    shift = 1
    while (found := _rho(n, shift, budget)) == n:
        shift += 1
    return found


def _rho(n: int, shift: int, budget: float) -> int | None:
    x, length = 2, 1
    while length <= budget:
        anchor = x
        for _ in range(0, length, 64):
            batch, product = [], 1
            for _ in range(min(length, 64)):
                x = (x * x + shift) % n
                product = product * (x - anchor) % n
                batch.append(x)
            if math.gcd(product, n) > 1:
                return next(g for y in batch if (g := math.gcd(y - anchor, n)) > 1)
        length *= 2
    return None


def _split(n: int, *, patient: bool) -> set[int]:
    """The prime factors of n; unless ``patient``, only those that come quickly."""
    if n == 1 or n.bit_length() > _MOST_BITS_TO_TEST:
        return set()
    if is_prime(n):
        return {n}
    part = _divisor(n, math.inf if patient else _RHO_BUDGET / max(1, n.bit_length() / 256) ** 2)
    if part is None:
        return set()
    return _split(part, patient=patient) | _split(n // part, patient=patient)


@functools.lru_cache(256)
def prime_factors(n: int) -> tuple[int, ...]:
    """The distinct prime factors of ``1 <= n <= 2**64``, in increasing order."""
    return tuple(sorted(_split(n, patient=True)))


def without(n: int, primes: Iterable[int]) -> int:
    """n with every power of these primes divided out."""
    for p in primes:
        while n % p == 0:
            n //= p
    return n


@functools.lru_cache(256)
def mersenne_factors(k: int, hints: tuple[int, ...] = ()) -> frozenset[int]:
    """The prime factors of ``2**k - 1`` that can be found. ``hints`` are primes to try."""
    n = 2**k - 1
    if k in _MERSENNE_EXPONENTS:
        return frozenset([n])
    primes = {p for p in _HARD_FACTORS + hints if n % p == 0}
    rest = n
    for p in prime_factors(k):  # 2**d - 1 divides 2**k - 1 whenever d divides k
        primes |= mersenne_factors(k // p, hints)
        rest //= math.gcd(rest, 2 ** (k // p) - 1)
    return frozenset(primes | _split(without(rest, primes), patient=False))


def least_period(multiple: int, primes: Iterable[int], is_period: Callable[[int], bool]) -> int:
    """The least period, given a multiple of it and that multiple's prime factors."""
    for p in primes:
        while multiple % p == 0 and is_period(multiple // p):
            multiple //= p
    return multiple
