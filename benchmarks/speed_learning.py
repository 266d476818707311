"""The work of hitting_probability: with a learnt score, and with its check of the time step."""

import math
from functools import partial

import numpy as np

import stocsim as ss
from harness import heading, repeat, table
from process_problems import disc, three_holes_drift
from stocsim.processes import Diffusion, JacksonNetwork

SEEDS, CAP = 5, 1e8
FREQUENCY, DAMPING = 7.85, 0.02
c = ss.compiled


def oscillate(p):
    return p[1], -FREQUENCY * (FREQUENCY * p[0] + 2 * DAMPING * p[1])


def problems():
    """Each with the scores that a person would try."""
    tandem = JacksonNetwork([1, 0], [2, 3], [[0, 1], [0, 0]], [1, 0])
    event = {"target": c(lambda q: q[1] >= 20), "floor": c(lambda q: q[0] + q[1] == 0)}
    yield "Tandem queues, the second reaches 20", tandem, event, {}

    oscillator = Diffusion(c(oscillate), [[0], [math.sqrt(2 * math.pi)]], [0, 0], 0.02)
    yield "Oscillator", oscillator, {"target": c(lambda p: abs(p[0]) - 2), "horizon": 30}, {}

    holes = Diffusion(c(three_holes_drift), math.sqrt(2 / 6.67), [-0.7, 0], 0.01)
    scores = {
        "first coordinate": c(lambda p: p[0]),
        "distance from the start's well": c(lambda p: math.hypot(p[0] + 1, p[1])),
        "the two distances": c(lambda p: math.hypot(p[0] + 1, p[1]) - math.hypot(p[0] - 1, p[1])),
    }
    event = {"target": disc(1, 0, 0.2), "floor": disc(-1, 0, 0.2)}
    yield "Two-channel potential", holes, event, scores


def fine_steps():
    hit, ou = ss.rare.hitting_probability, Diffusion(c(lambda x: -x), 1, 0.2, 0.02)
    yield "Mean reversion, to 3.5 before 0", partial(hit, ou, 3.5, 0)
    price = Diffusion(c(lambda x: 0.05 * x), c(lambda x: 0.3 * x), 100, 1 / 252)
    yield "A price triples within a year", partial(hit, price, 300, horizon=1)
    yield "Mean reversion, share above 3", partial(ss.rare.steady_state_probability, ou, 3)
    yield (
        "Mean reversion, mean square",
        lambda rtol, **k: ou.average(np.square, rtol=rtol / 10, **k),
    )


def medians(call, **settings):
    runs = repeat(lambda seed: call(rtol=0.1, max_n=CAP, rng=seed, **settings), SEEDS)
    warned = sum(bool(run.warnings) for run in runs)
    return np.median([run.value for run in runs]), np.median([run.n for run in runs]), warned


def scores():
    for name, process, event, own in problems():
        call = partial(ss.rare.hitting_probability, process, **event)
        options = {label: {"score": s, "method": "weight-windows"} for label, s in own.items()}
        for label, settings in ({"learnt": {}} | options).items():
            value, steps, warned = medians(call, **settings)
            yield [name, label, f"{value:.2e}", f"{steps:.1e}", warned]


def checks():
    for name, call in fine_steps():
        checked, plain = (medians(call, check_step=check)[1] for check in (None, False))
        yield [name, f"{checked:.1e}", f"{checked / plain:.2f}"]


if __name__ == "__main__":
    heading(
        "Learnt scores, and the check of the time step",
        f"""Steps for `rtol=0.1`, pilots and the checks of the time step included; medians of
        {SEEDS} seeds. The targets are 3e7 steps for the first two problems, and for the third at
        most 3 times the work of the best score made by hand.""",
    )
    table(["Problem", "Score", "Probability", "Steps", "Runs that warned"], scores())
    print("Where `dt` is already fine enough (target: at most 1.5).\n")
    table(["Problem", "Steps", "Over those of `check_step=False`"], checks())
