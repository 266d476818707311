"""Models of one point, as people write them. Each takes so many standard normal coordinates."""

import math

import numba
import numpy as np

WEIGHTS = np.linspace(0.5, 1.5, 10)
HIDDEN = np.sin(np.arange(48.0)).reshape(8, 6)


def asian(z):
    dt, s, total = 1 / len(z), 100.0, 0.0
    for j in range(len(z)):
        s *= math.exp((0.05 - 0.02) * dt + 0.2 * math.sqrt(dt) * z[j])
        total += s
    return math.exp(-0.05) * max(total / len(z) - 100, 0.0)


def asian_of_arrays(z):
    prices = 100 * np.exp(np.cumsum(0.0025 + 0.0577 * z))
    return np.exp(-0.05) * max(prices.mean() - 100, 0.0)


def barrier(z):
    s = 100.0
    for shock in z:
        s *= np.exp(0.001 + 0.04 * shock)
        if s < 70:
            return 0.0
    return max(s - 100, 0.0)


@numba.njit
def default_chance(factor, weight):
    return 0.5 * math.erfc((2 - weight * factor) / math.sqrt(2))


def credit(z):
    loss = 0.0
    for j in range(len(z)):
        loss += default_chance(z[j], WEIGHTS[j])
    return loss


def ishigami(z):
    return np.sin(z[0]) + 7 * np.sin(z[1]) ** 2 + 0.1 * z[2] ** 4 * np.sin(z[0])


def fatigue(z):
    stress, exponent = math.exp(4 + 0.1 * z[0]), 3 + 0.1 * z[1]
    crack = (1 + 0.1 * abs(z[2])) ** (1 - exponent / 2)
    return math.log(crack / stress**exponent) + math.log10(2 + z[3] ** 2)


def network(z):
    y = 0.0
    for row in HIDDEN:
        total = 0.0
        for j in range(len(z)):
            total += row[j] * z[j]
        y += math.tanh(total)
    return math.log1p(math.exp(y))


def beam(z):
    load, width = 10 + z[0], 2 + 0.1 * z[1]
    return 6 * load / (width * (4 + 0.1 * z[2]) ** 2)


MODELS = {
    "Asian option, 12 dates": (asian, 12),
    "The same, 252 dates": (asian, 252),
    "The same, 12 dates, with NumPy arrays": (asian_of_arrays, 12),
    "Barrier option, 50 dates, early return": (barrier, 50),
    "Credit loss, `erfc` in a Numba helper": (credit, 10),
    "Ishigami function": (ishigami, 3),
    "Fatigue life, powers and logarithms": (fatigue, 4),
    "Network of 8 `tanh` units, nested loops": (network, 6),
    "Beam, arithmetic only": (beam, 3),
}
