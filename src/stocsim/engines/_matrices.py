"""The matrices of common shift-register recurrences, for `GF2`.

A linear map is built as a list of integers: entry i is the set of state bits whose sum is bit i
of the result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim.engines._bitmatrix import MOST_BITS
from stocsim.engines._recurrence import integers

Bits = list[int]


def state_bits(first: int, count: int) -> Bits:
    return [1 << i for i in range(first, first + count)]


def xor(x: Bits, y: Bits) -> Bits:
    return [p ^ q for p, q in zip(x, y, strict=True)]


def xorshift(x: Bits, left: int, mask: int = -1) -> Bits:
    """``x ^ (x << left & mask)``, where a negative shift goes right."""
    inside = range(len(x))
    return [x[i] ^ (x[i - left] if i - left in inside and mask >> i & 1 else 0) for i in inside]


def sparse_matrix(rows: Bits, width: int) -> Any:
    from scipy import sparse

    columns, ends = [], [0]
    for row in rows:
        while row:
            columns.append(row.bit_length() - 1)
            row ^= 1 << columns[-1]
        ends.append(len(columns))
    ones = np.ones(len(columns), np.uint8)
    return sparse.csr_array((ones, columns, ends), (len(rows), width)).sorted_indices()


def lfsr_matrices(taps: Sequence[int], *, bits: int = 1, steps: int = 1) -> tuple[Any, Any]:
    """The sparse ``(A, B)`` of a linear feedback shift register, or Tausworthe generator.

    The state is the last k bits of the sequence, oldest first, where k is the largest tap.

    Parameters
    ----------
    taps : sequence of int
        Distinct lags: bit n of the sequence is the sum of bits ``n - t``, for t in ``taps``.
    bits : int
        An output is this many of the oldest bits of the state, the oldest on top. Up to 64 and k.
    steps : int
        How far the register shifts between outputs, up to 4096. Use at least ``bits``, or
        successive outputs overlap.

    Examples
    --------
    >>> from stocsim.engines import GF2, lfsr_matrices
    >>> GF2(*lfsr_matrices([16, 14, 13, 11]), x0=0xACE1).period()
    65535
    """
    taps = integers(taps, "taps")
    if not taps or min(taps) < 1 or max(taps) > MOST_BITS or len(set(taps)) < len(taps):
        raise ValueError(f"taps must be distinct integers from 1 to {MOST_BITS:,}, got {taps}")
    k = max(taps)
    bits = _checks.count(bits, "bits", most=min(k, 64))
    sequence = state_bits(0, k)
    for _ in range(_checks.count(steps, "steps", most=4096)):
        feedback = 0
        for tap in taps:
            feedback ^= sequence[-tap]
        sequence.append(feedback)
    return sparse_matrix(sequence[-k:], k), sparse_matrix(state_bits(0, bits), k)


def xorshift_matrices(
    a: int, b: int, c: int, *, width: int = 32, words: int = 1
) -> tuple[Any, Any]:
    """The sparse ``(A, B)`` of Marsaglia's xorshift generators (J. Stat. Softw. 8, 2003).

    With one word the step is ``x ^= x << a; x ^= x >> b; x ^= x << c``. With more, the oldest
    word x is dropped and ``t ^ t >> b ^ w ^ w >> c`` is appended, where ``t = x ^ x << a`` and w
    is the newest word. The output is the new word. As an integer, the state has the oldest word
    in its low bits.

    Parameters
    ----------
    a, b, c : int
        Shifts, smaller than ``width``. A negative one goes the other way.
    width : int
        Of a word, up to 64 bits.
    words : int
        In the state.

    Examples
    --------
    >>> from stocsim.engines import GF2, xorshift_matrices
    >>> GF2(*xorshift_matrices(13, 17, 5), x0=2463534242).random_raw()
    723471715
    """
    width = _checks.count(width, "width", least=2, most=64)
    k = width * _checks.count(words, "words", most=MOST_BITS // width)
    for name, shift in ("a", a), ("b", b), ("c", c):
        if not 0 < abs(_checks.integer(shift, name)) < width:
            raise ValueError(f"{name} must be a shift of 1 to {width - 1} bits, got {shift}")
    a, b, c = int(a), int(b), int(c)
    newest = state_bits(k - width, width)
    t = xorshift(xorshift(state_bits(0, width), a), -b)
    new = xorshift(t, c) if k == width else xor(t, xorshift(newest, -c))
    return sparse_matrix(state_bits(width, k - width) + new, k), sparse_matrix(newest[::-1], k)
