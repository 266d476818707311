"""Every method of hitting_probability, with the same budget, on three problems."""

import time
import warnings

import numpy as np

import stocsim as ss
from stocsim.processes import MM1, Diffusion, OrnsteinUhlenbeck

STEPS = 1_000_000
METHODS = ["auto", "crude", "branching", "two-stage", "aldous-vazirani", "fixed-effort"]
METHODS += ["fixed-successes", "adaptive-multilevel", "restart"]
RATES = np.array([0.064, 0.061, 0.071, 0.081, 0.091, 0.101])


@ss.compiled
def piecewise_drift(x):
    return -RATES[min(max(int(2 * x), 0), 5)] * x


def compare(title, process, target, exact, methods):
    print(f"\n{title}: exact {exact:.4g}")
    print(f"{'method':22}{'estimate':>10}{'error':>8}{'95% interval':>24}{'steps':>10}{'ms':>6}")
    for name, method in methods.items():
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ss.ReliabilityWarning):
            est = ss.rare.hitting_probability(process, target, 0, method=method, n=STEPS, rng=1)
        interval = "[{:.3g}, {:.3g}]".format(*est.interval())
        print(
            f"{name:22}{est.value:10.3g}{est.value / exact - 1:+8.0%}{interval:>24}{est.n:10.2g}"
            f"{1000 * (time.perf_counter() - began):6.0f}{'  warned' if est.warnings else ''}"
        )


general = {name: name for name in METHODS}
ou = OrnsteinUhlenbeck(rate=0.1, sigma=0.3, x0=0.1, dt=0.1)
compare("Ornstein-Uhlenbeck, 4 before 0", ou, 4, ou.exact_hitting_probability(4, 0), general)

modified = Diffusion(piecewise_drift, sigma=0.3, x0=0.1, dt=0.1)
exact = modified.exact_hitting_probability(3, 0)
compare("Modified Ornstein-Uhlenbeck, 3 before 0", modified, 3, exact, general)

sequential = ss.rare.SequentialImportance(
    proposal=MM1(arrival=0.9, service=0.5),
    log_weight=lambda x, y: np.log(np.where(y > x, 0.4 / 0.9, 1.0 / 0.5)),
)
for_queues = general | {"swapped-rates": "swapped-rates", "sequential-importance": sequential}
compare("M/M/1 at load 0.4, 20 before 0", MM1(0.4, 1.0), 20, 1.5 / (2.5**20 - 1), for_queues)
