"""How often the intervals of `Process.average` hold the exact value."""

import numpy as np

from harness import CALIBRATION_COLUMNS, calibration, heading, repeat, table
from stocsim.processes import MM1, Diffusion, MarkovChain, Recurrence

SEEDS = 300
STICKY = MarkovChain([[0.99, 0.01], [0.04, 0.96]])
SELDOM = MarkovChain([[0.9995, 0.0005], [0.2, 0.8]])
AUTOREGRESSION = Recurrence(lambda x, w: 0.9 * x + np.sqrt(0.19) * w, x0=10.0)
COARSE = Diffusion(np.negative, 1, 0, dt=0.1, scheme="euler")
STIFF = Diffusion(lambda x: -190 * x, 1, 0, dt=0.01)

PROBLEMS = [
    ("Two sticky states, n=1e5", STICKY, None, {"n": 1e5}, 0.2),
    ("Two sticky states, rtol=0.02", STICKY, None, {"rtol": 0.02}, 0.2),
    ("A state visited 0.25% of the time, n=2e5", SELDOM, None, {"n": 2e5}, 0.0005 / 0.2005),
    ("Autoregression from far out, E[X^2], n=5e4", AUTOREGRESSION, np.square, {"n": 5e4}, 1),
    ("M/M/1 length at load 0.7, n=3e5", MM1(0.7, 1.0, x0=0), None, {"n": 3e5}, 7 / 3),
    ("Euler steps with a bias of 5%, E[X^2], rtol=0.03", COARSE, np.square, {"rtol": 0.03}, 0.5),
    ("A nearly unstable step, E[X^2], rtol=0.03", STIFF, np.square, {"rtol": 0.03}, 1 / 380),
]


def row(name, process, f, goal, exact):
    estimates = repeat(lambda seed: process.average(f, rng=seed, **goal), SEEDS)
    return [name, *calibration(estimates, exact)]


if __name__ == "__main__":
    heading("Long-run averages", f"95% intervals of `Process.average` over {SEEDS} seeds.")
    table(["Problem", *CALIBRATION_COLUMNS], (row(*problem) for problem in PROBLEMS))
