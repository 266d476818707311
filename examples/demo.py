"""An expectation and a rare event, each against its exact value."""

import time

import numpy as np
from scipy import stats

import stocsim as ss


def shortest_path(x):
    a, b, c, d, e = x.T
    return np.minimum(np.minimum(a + d, a + c + e), np.minimum(b + c + d, b + e))


def show(title, exact, estimate):
    began = time.perf_counter()
    est = estimate()
    seconds = time.perf_counter() - began
    low, high = est.interval(0.95)
    print(f"\n{title}")
    print(f"  estimate      {est.value:.5g}")
    print(f"  95% interval  [{low:.5g}, {high:.5g}]  (+-{(high - low) / 2 / est.value:.2%})")
    print(f"  exact         {exact:.5g}")
    print(f"  time          {seconds:.2f} s for n = {est.n:,}")


edges = [stats.uniform(0, length) for length in (1, 2, 3, 1, 2)]
ou = ss.processes.OrnsteinUhlenbeck(rate=0.1, sigma=0.3, x0=0.1, dt=0.1)

ss.show_config()
show(
    "Bridge network: mean length of the shortest path",
    1339 / 1440,
    lambda: ss.expectation(shortest_path, edges, n=10**7, rng=1),
)
show(
    "Ornstein-Uhlenbeck process: chance of reaching 4 before 0",
    ou.exact_hitting_probability(target=4.0, floor=0.0),
    lambda: ss.rare.hitting_probability(ou, target=4.0, floor=0.0, rtol=0.02, rng=1),
)
