"""Monte Carlo against a grid, for the same number of points, as the dimension grows.

With n points in d dimensions, the midpoint rule has an error of order n^(-2/d), and Monte Carlo
one of order n^(-1/2). The integrand is a product of sines, and its integral is 1.
"""

import numpy as np

import stocsim as ss

N = 2**16


def f(x):
    return np.prod(np.pi / 2 * np.sin(np.pi * x), axis=1)


def midpoint_rule(d):
    side = round(N ** (1 / d))
    return f((np.indices([side] * d).reshape(d, -1).T + 0.5) / side).mean()


print(f"With {N} points: the error of the grid, and the standard errors of the random methods")
print(f"{'d':>2}  {'grid':>8}  {'iid':>8}  {'sobol':>8}")
for d in (1, 2, 4, 8, 16):
    iid, sobol = (
        ss.integrate(f, 0, np.ones(d), N, design=name, rng=d) for name in ("iid", "sobol")
    )
    print(f"{d:2}  {abs(midpoint_rule(d) - 1):8.1e}  {iid.stderr:8.1e}  {sobol.stderr:8.1e}")
