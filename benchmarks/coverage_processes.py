"""Coverage and bias of every method of hitting_probability and of the steady state."""

import numpy as np
from scipy import special

import stocsim as ss
from harness import CALIBRATION_COLUMNS, calibration, heading, repeat, table
from process_problems import mm1_overflow, piecewise_drift, tandem_overflow, walk_maximum
from stocsim.processes import MM1, Diffusion, JacksonNetwork, OrnsteinUhlenbeck, Recurrence

SEEDS, RTOL = 400, 0.2


def diffusion(process, target):
    return process, {"target": target, "floor": 0}, process.exact_hitting_probability(target, 0)


def walk(target):
    process = Recurrence(ss.compiled(lambda x, w: x + w), 0.0)
    return process, {"target": target, "horizon": 25}, walk_maximum(target, 25)


def tripling():
    process = Diffusion(ss.compiled(lambda x: 0.05 * x), ss.compiled(lambda x: 0.2 * x), 1, dt=0.05)
    below, above = special.ndtr((np.array([0.03, -0.03]) - np.log(3)) / 0.2)
    return process, {"target": 3, "horizon": 1}, below + 3**1.5 * above


def queue(load):
    return MM1(load, 1), {"target": 20, "floor": 0}, mm1_overflow(load, 20)


OU, QUEUE, BUSY_QUEUE = "OU, rate 0.1, to 4", "M/M/1, load 0.4", "M/M/1, load 0.8"
TANDEM, WALK = "Tandem, rates 1, 3, 2, to 25", "Gaussian walk, to 30 in 25 steps"
SHORT_WALK = "Gaussian walk, to 12 in 25 steps"
PROBLEMS = {
    QUEUE: queue(0.4),
    "M/M/1, load 0.6": queue(0.6),
    BUSY_QUEUE: queue(0.8),
    OU: diffusion(OrnsteinUhlenbeck(0.1, 0.3, 0.1, dt=0.1), 4),
    "OU, rate 1, to 6.5": diffusion(OrnsteinUhlenbeck(1, 2**0.5, 1, dt=0.01), 6.5),
    "Piecewise OU, to 3": diffusion(Diffusion(ss.compiled(piecewise_drift), 0.3, 0.1, dt=0.1), 3),
    "Geometric Brownian motion, tripling": tripling(),
    TANDEM: (
        JacksonNetwork.tandem(1, [3, 2]),
        {"target": 25, "floor": 0},
        tandem_overflow(1, [3, 2], 25),
    ),
    WALK: walk(30),
    SHORT_WALK: walk(12),
}
METHODS = {
    f"branching, {fractional}": (ss.rare.Branching(fractional=fractional), [QUEUE, TANDEM])
    for fractional in ("success", "root", "rounded")
}
METHODS |= {
    "two-stage": ("two-stage", [QUEUE, BUSY_QUEUE, TANDEM]),
    "aldous-vazirani": ("aldous-vazirani", [QUEUE, TANDEM]),
    "fixed-effort": ("fixed-effort", [QUEUE, BUSY_QUEUE]),
    "fixed-successes": ("fixed-successes", [QUEUE, BUSY_QUEUE]),
    "adaptive-multilevel": ("adaptive-multilevel", [QUEUE, BUSY_QUEUE]),
    "restart": ("restart", [QUEUE, OU]),
    "crude": ("crude", [BUSY_QUEUE, "M/M/1, load 0.6", SHORT_WALK]),
    "swapped-rates": ("swapped-rates", [QUEUE, BUSY_QUEUE]),
    "sequential, shifted steps": (
        ss.rare.SequentialImportance(lambda x, w: x + w + 1, lambda x, y: 0.5 - (y - x), 32),
        [WALK],
    ),
    "sequential, other rates": (
        ss.rare.SequentialImportance(
            MM1(0.9, 0.5), lambda x, y: np.where(y > x, np.log(0.4 / 0.9), np.log(2)), 32
        ),
        [QUEUE],
    ),
}


def row(label, name, call, exact, **arguments):
    estimates = repeat(lambda seed: call(rtol=RTOL, rng=seed, **arguments), SEEDS)
    return [label, name, f"{exact:.3g}", *calibration(estimates, exact)]


def rows():
    for label, (method, names) in {"auto": ("auto", PROBLEMS), **METHODS}.items():
        for name in names:
            process, event, exact = PROBLEMS[name]
            call = ss.rare.hitting_probability
            yield row(label, name, call, exact, process=process, method=method, **event)
    for name, process, target, exact in [
        ("M/M/1, load 0.4, at 30", MM1(0.4, 1), 30, 0.4**30),
        ("OU, 6 deviations out", OrnsteinUhlenbeck(1, 2**0.5, 0, dt=0.1), 6, special.ndtr(-6)),
    ]:
        call = ss.rare.steady_state_probability
        yield row("steady state", name, call, exact, process=process, target=target)


if __name__ == "__main__":
    heading(
        "Rare events of processes",
        f"""{SEEDS} seeds at `rtol={RTOL}`, with default settings. Targets: coverage from 92%
        to 98%, and a bias within 3 of its standard errors. Stopping at a tolerance this loose
        lowers that figure where replicates have a heavy tail, as in the last row.""",
    )
    table(["Method", "Problem", "Exact", *CALIBRATION_COLUMNS], rows())
