"""Chains that are not random enough: in step with each other, periodic, or keeping a parity.

Each passes R-hat and has a large effective size, since its halves and its chains all look alike.
"""

import numpy as np

from stocsim._typing import Floats

_MOST_CHAINS = 64  # that are compared
_GLANCE = 256  # draws
LONGEST_PERIOD = 64


def copies(draws: Floats) -> Floats:
    """For each coordinate, how many chains move as one, on average: 1 if they are independent.

    The directions of the steps are compared, which are nearly uncorrelated in time even where the
    chains are slow, or drift together. Only a coordinate that fails a glance is read in full.
    """
    chains, _, dim = draws.shape
    found = np.ones(dim)
    if chains > 1:
        size = max(1, 2**18 // (_MOST_CHAINS * _GLANCE))
        for start in range(0, dim, size):
            glance = _copies(draws[:_MOST_CHAINS, -_GLANCE:, start : start + size], 4)
            for j in start + np.flatnonzero(glance > 1):
                found[j] = _copies(draws[:_MOST_CHAINS, :, j : j + 1], 7)[0]
    return 1 + (found - 1) * (chains - 1) / max(min(chains, _MOST_CHAINS) - 1, 1)


def _copies(draws: Floats, fewest_deviations: float) -> Floats:
    later, earlier = draws[:, 1:], draws[:, :-1]
    signs = ((later > earlier).astype(np.float32) - (later < earlier)).transpose(2, 0, 1).copy()
    agreement = np.abs(signs @ signs.transpose(0, 2, 1)).astype(np.float64)
    moves = agreement.diagonal(0, 1, 2)
    possible = np.sqrt(moves[:, :, None] * moves[:, None])
    is_tied = agreement > np.maximum(possible / 2, fewest_deviations * np.sqrt(possible))
    is_tied |= np.eye(len(draws), dtype=bool)
    return is_tied.sum(axis=2).mean(axis=1)  # type: ignore[no-any-return]


def period(x: Floats) -> int:
    """Of draws of shape (chains, draws) that move and then repeat exactly; otherwise 0."""
    longest = min(LONGEST_PERIOD, x.shape[1] // 16)
    for lag in 1 + np.flatnonzero((x[:, 1 : longest + 1] == x[:, :1]).all(axis=0)):
        if np.array_equal(x[:, lag:_GLANCE], x[:, :_GLANCE][:, :-lag]) and np.array_equal(
            x[:, lag:], x[:, :-lag]
        ):
            return int(lag) if lag > 1 else 0
    return 0


def has_two_values(x: Floats) -> bool:
    return bool(((x == x.min()) ^ (x == x.max())).all())


def keeps_a_parity(draws: Floats) -> bool:
    """For coordinates with two values each: whether, among some of them, the number that are high
    stays odd or stays even in every chain. That is so if their changes lack full rank."""
    _, length, k = draws.shape
    if length < 20 * k + 50:
        return False
    changes = np.packbits(draws[:, 1:] != draws[:, :-1], axis=2)
    basis: dict[int, int] = {}
    for change in np.unique(changes.reshape(-1, changes.shape[2]), axis=0):
        bits = int.from_bytes(change.tobytes())
        while bits and bits.bit_length() in basis:
            bits ^= basis[bits.bit_length()]
        if bits:
            basis[bits.bit_length()] = bits
        if len(basis) == k:
            return False
    return True
