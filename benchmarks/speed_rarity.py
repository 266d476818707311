"""How the work and memory of the default splitting method grow with the rarity of the event."""

import math
import tracemalloc

import numpy as np
from scipy import optimize

import stocsim as ss
from harness import heading, table
from process_problems import mm1_overflow

OU = ss.processes.OrnsteinUhlenbeck(rate=0.1, sigma=0.3, x0=0.1, dt=0.1)
QUEUE = ss.processes.MM1(0.4, 1.0)


def work(process, target, exact):
    runs = [ss.rare.hitting_probability(process, target, 0, rtol=0.1, rng=s) for s in range(4)]
    steps = np.mean([est.n for est in runs])
    return [f"{steps:.2g}", f"{steps / math.log(exact) ** 2:.0f}"]


def rows():
    for digits in (6, 12, 18, 24, 30):
        length = round(digits / math.log10(2.5))
        height = optimize.brentq(
            lambda x, d=digits: math.log10(OU.exact_hitting_probability(x, 0)) + d, 1, 10, xtol=1e-3
        )
        yield [
            f"1e-{digits}",
            *work(QUEUE, length, mm1_overflow(0.4, length)),
            *work(OU, height, 10.0**-digits),
        ]


def peak_memory(n):
    tracemalloc.start()
    ss.rare.hitting_probability(OU, 4, 0, n=n, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f} MB at n = {n:.0e}"


if __name__ == "__main__":
    heading(
        "Work against rarity",
        """Steps to reach `rtol=0.1`, pilot included, as the mean of four seeds. Target: growth no
        faster than log(1/p)^2, that is, ratios that do not rise.""",
    )
    table(["p", "M/M/1 steps", "over log(1/p)^2", "OU steps", "over log(1/p)^2"], rows())
    print(f"Peak memory allocated: {peak_memory(1e7)}, and {peak_memory(3e8)}.")
