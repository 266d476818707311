"""Exact answers to first-passage problems, for the calibrations and the tests."""

import itertools

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

PIECEWISE_RATES = np.array([0.064, 0.061, 0.071, 0.081, 0.091, 0.101])  # on steps of 0.5


def piecewise_drift(x):
    """Of the modified Ornstein-Uhlenbeck process, at one point."""
    return -PIECEWISE_RATES[min(max(int(2 * x), 0), 5)] * x


def mm1_overflow(load, target):
    """From 1, before 0: the gambler's ruin."""
    return (1 / load - 1) / (load**-target - 1)


def tandem_overflow(arrival, service, target):
    """From (1, 0), the total reaches the target before 0, by a linear solve."""
    states = [s for s in itertools.product(range(target), repeat=2) if 0 < sum(s) < target]
    index = {state: i for i, state in enumerate(states)}
    matrix, overflow = sparse.lil_array((len(states), len(states))), np.zeros(len(states))
    for (a, b), i in index.items():
        moves = {(a + 1, b): arrival, (a - 1, b + 1): service[0], (a, b - 1): service[1]}
        for state, rate in moves.items():
            if min(state) >= 0:
                matrix[i, i] += rate
                overflow[i] += rate * (sum(state) == target)
                if state in index:
                    matrix[i, index[state]] -= rate
    return spsolve(matrix.tocsr(), overflow)[index[1, 0]]


def walk_maximum(target, steps, mesh=0.01):
    """A standard Gaussian walk from 0 reaches the target within so many steps, by quadrature."""
    x = target - mesh * (0.5 + np.arange(int((target + 8 * steps**0.5) / mesh)))
    offsets = mesh * np.arange(-int(9 / mesh), int(9 / mesh) + 1)
    chance = np.zeros_like(x)
    for _ in range(steps - 1):
        chance = special.ndtr(x - target) + np.convolve(chance, _density(offsets) * mesh, "same")
    return special.ndtr(-target) + np.sum(_density(x) * chance) * mesh


def _density(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
