"""Coverage of each design, proposal and control, at a fixed n and at a tolerance."""

import sys
from functools import partial

import numpy as np
from scipy import stats

import stocsim as ss
from harness import CALIBRATION_COLUMNS, calibration, heading, repeat, table
from integrals import BRIDGE, BRIDGE_SIDES, bridge
from stocsim.estimators import Antithetic, Strata, Stratified, Target

N = 4096
NORMAL, EDGES = stats.norm(), [stats.uniform(0, side) for side in BRIDGE_SIDES]
BANDS = [[stats.uniform(low, 0.5), *EDGES[1:]] for low in (0, 0.5)]
PATH = (lambda x: np.minimum(x[:, 0] + x[:, 3], x[:, 1] + x[:, 4]), 15 / 16)
POSTERIOR = Target(lambda x: -0.5 * (x - 2) ** 2, prior=NORMAL)

network = partial(ss.expectation, bridge, EDGES)
tail = partial(ss.expectation, lambda x: x > 6, NORMAL, proposal=stats.norm(6))
posterior = partial(ss.expectation, lambda x: x, POSTERIOR)
smooth = partial(ss.integrate, lambda x: np.exp(x * x), 0, 1)
lognormal = partial(ss.expectation, np.exp, NORMAL)
TAIL, SMOOTH = stats.norm.sf(6), 1.4626517459071816

# The problem, the method, its call, the exact value, and an rtol that takes a few thousand points.
CASES = [
    ("Bridge", "iid", network, BRIDGE, 0.02),
    ("Bridge", "antithetic", partial(network, design="antithetic"), BRIDGE, 0.008),
    ("Bridge", "stratified", partial(network, design="stratified"), BRIDGE, 0.008),
    (
        "Bridge",
        "stratified, Neyman",
        partial(network, design=Stratified(2, "neyman")),
        BRIDGE,
        6e-3,
    ),
    ("Bridge", "own strata", partial(network, design=Strata([0.5, 0.5], BANDS)), BRIDGE, 0.006),
    ("Bridge", "lhs", partial(network, design="lhs"), BRIDGE, 0.005),
    ("Bridge", "sobol", partial(network, design="sobol"), BRIDGE, 0.001),
    ("Bridge", "halton", partial(network, design="halton"), BRIDGE, 0.002),
    ("Bridge", "faure", partial(network, design="faure"), BRIDGE, 0.002),
    ("Bridge", "control", partial(network, control=PATH), BRIDGE, 0.002),
    ("exp(x^2)", "fixed control", partial(smooth, control=(np.square, 1 / 3, 1)), SMOOTH, 0.006),
    ("exp(x^2)", "sobol", partial(smooth, design="sobol"), SMOOTH, 2e-5),
    ("exp(X)", "own mirror", partial(lognormal, design=Antithetic(np.negative)), np.e**0.5, 0.03),
    ("exp(X)", "sobol", partial(lognormal, design="sobol"), np.e**0.5, 0.005),
    ("P(X > 6)", "proposal", tail, TAIL, 0.08),
    ("P(X > 6)", "sobol, proposal", partial(tail, design="sobol"), TAIL, 0.002),
    (
        "exp(X)",
        "lhs, proposal, control",
        partial(lognormal, design="lhs", proposal=stats.norm(0.7, 1.2), control=(np.square, 1)),
        np.e**0.5,
        0.001,
    ),
    ("Posterior", "self-normalised", posterior, 1.0, 0.04),
    ("Posterior", "sobol, self-normalised", partial(posterior, design="sobol"), 1.0, 0.002),
]


def rows(seeds):
    for problem, method, run, exact, rtol in CASES:
        for goal, value in (("n", N), ("rtol", rtol)):
            estimates = repeat(
                lambda seed, run=run, goal={goal: value}: run(rng=seed, **goal), seeds
            )
            yield [
                problem,
                method,
                f"{goal}={value:g}",
                *calibration(estimates, exact, (0.93, 0.97)),
            ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    heading(
        "Designs, proposals and controls",
        f"""95% intervals over {seeds} seeds (target: 93% to 97%). X is standard normal. The bridge
        network's control is its shortest path without the middle edge, exp(x^2) is integrated over
        [0, 1], and the posterior is that of a normal mean, from draws of its prior.""",
    )
    table(["Problem", "Method", "Goal", *CALIBRATION_COLUMNS], rows(seeds))
