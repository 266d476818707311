"""Tests that find linear relations among bits (L'Ecuyer and Simard, ACM TOMS 33, 2007)."""

import math

import numpy as np

from stocsim import _checks
from stocsim.engines._polynomials import berlekamp_massey
from stocsim.quality._result import TestResult, chi_square_result, normal_result
from stocsim.quality._source import Source, cells, values

_ROW_BITS = 16  # taken from each value
FEWEST_MATRICES = 75


def rank_test(source: Source, n: int | None = None, *, size: int = 32) -> TestResult:
    """Pearson's test of the ranks of square binary matrices: full, one less, or lower.

    A GF(2)-linear generator with fewer than ``size`` bits of state fails it.

    Parameters
    ----------
    source, n
        As in `mean_test`. A row joins the top 16 bits of successive values. The default draws
        make 2000 matrices of size 32, and fewer of a larger size; the least is 75.
    size : int
        From 2 to 1024.
    """
    size = _checks.count(size, "size", least=2, most=1024)
    per_row = -(-size // _ROW_BITS)
    per_matrix = size * per_row
    u = values(source, n, default=per_matrix * (64_000 // size), least=per_matrix * FEWEST_MATRICES)
    count = len(u) // per_matrix
    matrices = cells(u[: count * per_matrix], 2**_ROW_BITS).astype(">u2").reshape(count, -1)
    tally = np.zeros(3, int)
    for matrix in matrices:
        data, step = matrix.tobytes(), 2 * per_row
        rows = [int.from_bytes(data[i : i + step]) for i in range(0, len(data), step)]
        tally[min(2, size - _rank([row >> (8 * step - size) for row in rows]))] += 1
    full = math.prod(1 - 2.0**-i for i in range(1, size + 1))
    one_less = full * (2 - 2.0 ** (1 - size))
    name = f"binary rank, {size} x {size}"
    return chi_square_result(tally, [full, one_less, 1 - full - one_less], name, count * per_matrix)


def _rank(rows: list[int]) -> int:
    pivots: dict[int, int] = {}
    for row in rows:
        while pivot := pivots.get(row.bit_length()):
            row ^= pivot
        if row:
            pivots[row.bit_length()] = row
    return len(pivots)


def linear_complexity_test(source: Source, n: int | None = None, *, bit: int = 0) -> TestResult:
    """Test how often the linear complexity of one bit's sequence rises as it lengthens.

    The statistic is the z-score of that count. The complexity of a GF(2)-linear generator stops
    rising after twice its state size, so the default exposes up to about 30,000 bits of state.

    Parameters
    ----------
    source, n
        As in `mean_test`; by default 65,536 draws. The time grows as ``n**2``, and the limit is
        1e6.
    bit : int
        Which binary digit of each value, from 0, the first after the point, to 52.
    """
    bit = _checks.count(bit, "bit", least=0, most=52)
    u = values(source, n, default=2**16, least=100, most=10**6)
    packed = np.packbits(cells(u, 2 << bit) & 1, bitorder="little")
    n = len(u)
    jumps = berlekamp_massey(int.from_bytes(packed.tobytes(), "little"), n)[1]
    # G. D. Carter's mean and variance, without their terms in 2^-n.
    mean, variance = n / 4 + (4 + n % 2) / 12, n / 8 - (2 - n % 2) / (9 - n % 2)
    return normal_result((jumps - mean) / math.sqrt(variance), f"linear complexity, bit {bit}", n)
