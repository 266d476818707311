"""The variances of textbook estimators, and how often the tail warning fires."""

from functools import partial

import numpy as np
from scipy import stats

import stocsim as ss
from harness import heading, repeat, table

SEEDS = 300
NORMAL = stats.norm()


def cosine(x):
    return np.cos(np.pi * x / 2)


def exp_square(x):
    return np.exp(x * x)


def variances():
    unit = partial(ss.integrate, lower=0, upper=1, n=4e6, rng=1)
    quarter = np.pi / 4
    for name, est, exact in [
        ("cos(pi x / 2)", unit(cosine), 0.094715),
        ("with the proposal 2(1 - x)", unit(cosine, proposal=stats.triang(0)), 0.0067847),
        ("exp(x^2)", unit(exp_square), 0.225104),
        (
            "with the control 1 + x^2 at coefficient 1",
            unit(exp_square, control=(lambda x: 1 + x * x, 4 / 3, 1)),
            0.033464,
        ),
        (
            "Quarter disc",
            unit(lambda x: (x * x).sum(axis=1) < 1, upper=[1, 1]),
            quarter * (1 - quarter),
        ),
        ("conditioned on one coordinate", unit(lambda x: np.sqrt(1 - x * x)), 2 / 3 - quarter**2),
    ]:
        found = est.stderr**2 * est.n
        yield [name, f"{found:.5g}", f"{exact:.5g}", f"{found / exact - 1:+.2%}"]


def warnings():
    for name, f, law, is_healthy in [
        ("Pareto, index 1.5", np.positive, stats.pareto(1.5), False),
        ("exp(5X)", lambda x: np.exp(5 * x), NORMAL, False),
        ("Exponential", np.positive, stats.expon(), True),
        ("exp(X)", np.exp, NORMAL, True),
        ("Pareto, index 4", np.positive, stats.pareto(4), True),
        ("X > 2.5", lambda x: x > 2.5, NORMAL, True),
    ]:
        row = [name, "under 2%" if is_healthy else "at least 90%"]
        for goal in ({"n": 2000}, {"n": 10**5}, {"rtol": 0.05, "max_n": 3 * 10**5}):
            run = partial(ss.expectation, f, law, **goal)
            estimates = repeat(lambda seed, run=run: run(rng=seed), SEEDS)
            share = np.mean([any("trusted" in text for text in e.warnings) for e in estimates])
            is_met = share < 0.02 if is_healthy else share >= 0.9
            row.append(f"{share:.1%}{'' if is_met else ' **missed**'}")
        yield row


if __name__ == "__main__":
    heading(
        "Variances and tail warnings",
        "The variance for one point, from 4e6 points on the unit interval or square.",
    )
    table(["Estimator", "Measured", "Exact", "Difference"], variances())
    print(
        f"The share of {SEEDS} runs with independent points that warn of a heavy tail. X is "
        "standard normal, and the runs at a tolerance are capped at 3e5 points.\n"
    )
    table(["Values", "Target", "n=2000", "n=1e5", "rtol=0.05"], warnings())
