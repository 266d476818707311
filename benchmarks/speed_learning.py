"""The work of hitting_probability with a learnt score, and with scores made by hand."""

import math
import warnings

import numpy as np

import stocsim as ss
from process_problems import disc, three_holes_drift
from stocsim.processes import Diffusion, JacksonNetwork

SEEDS, CAP = 3, 4e7
FREQUENCY, DAMPING = 7.85, 0.02


def oscillate(p):
    return p[1], -FREQUENCY * (FREQUENCY * p[0] + 2 * DAMPING * p[1])


def problems():
    """Each with the scores that a person would try."""
    c = ss.compiled
    tandem = JacksonNetwork([1, 0], [2, 3], [[0, 1], [0, 0]], [1, 0])
    event = {"target": c(lambda q: q[1] >= 20), "floor": c(lambda q: q[0] + q[1] == 0)}
    yield "Tandem queues, the second reaches 20", tandem, event, {}

    oscillator = Diffusion(c(oscillate), [[0], [math.sqrt(2 * math.pi)]], [0, 0], 0.02)
    event = {"target": c(lambda p: abs(p[0]) - 2), "horizon": 30, "check_step": False}
    yield "Oscillator", oscillator, event, {}

    holes = Diffusion(c(three_holes_drift), math.sqrt(2 / 6.67), [-0.7, 0], 0.01)
    event = {"target": disc(1, 0, 0.2), "floor": disc(-1, 0, 0.2), "check_step": False}
    scores = {
        "first coordinate": c(lambda p: p[0]),
        "distance": c(lambda p: math.hypot(p[0] + 1, p[1])),
    }
    yield "Two-channel potential", holes, event, scores


def work(process, event, **settings):
    with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
        runs = [
            ss.rare.hitting_probability(process, **event, **settings, rtol=0.1, max_n=CAP, rng=seed)
            for seed in range(SEEDS)
        ]
    return (
        f"{np.median([run.value for run in runs]):.2e} | {np.median([run.n for run in runs]):.1e}"
    )


def main():
    print(
        f"Steps for `rtol=0.1` at a fixed time step, pilots included; medians of {SEEDS} seeds.\n"
    )
    print("| Problem | Score | Probability | Steps |\n|---|---|---|---|")
    for name, process, event, scores in problems():
        print(f"| {name} | learnt | {work(process, event)} |")
        for label, score in scores.items():
            print(f"| | {label} | {work(process, event, score=score, method='weight-windows')} |")


if __name__ == "__main__":
    main()
