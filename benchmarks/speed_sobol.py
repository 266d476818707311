"""Time to a relative error of 1e-5 with Sobol' points, against SciPy and QMCPy."""

import itertools
import math
import time
import warnings

import numpy as np
from scipy import integrate, stats

import stocsim as ss
from harness import duration, heading, speedup, table
from integrals import BRIDGE, BRIDGE_SIDES, shortest

try:
    import qmcpy
except ImportError:
    qmcpy = None

RTOL = 1e-5
SEEDS = 7


def gaussian(*x):
    return np.exp(-0.5 * sum(column * column for column in x))


PROBLEMS = {
    "Bridge network": (shortest, BRIDGE_SIDES, BRIDGE),
    "exp(-x.x / 2) on [0, 1]^8": (
        gaussian,
        np.ones(8),
        (math.sqrt(math.pi / 2) * math.erf(math.sqrt(0.5))) ** 8,
    ),
}


def ours(f, sides, seed):
    est = ss.integrate(lambda x: f(*x.T), 0, sides, rtol=RTOL, design="sobol", rng=seed)
    return est.value / sides.prod(), est.n


def qmc_quad(f, sides, seed, n_points):
    result = integrate.qmc_quad(
        lambda x: f(*x),
        0 * sides,
        sides,
        n_points=n_points,
        qrng=stats.qmc.Sobol(len(sides), seed=seed),
    )
    is_done = stats.t.ppf(0.975, 7) * result.standard_error <= RTOL * result.integral
    return result.integral / sides.prod(), is_done


def scipy_doubling(f, sides, seed):
    for n_points in (1024 << k for k in itertools.count()):
        value, is_done = qmc_quad(f, sides, seed, n_points)
        if is_done:
            return value, 8 * n_points


def qmcpy_rule(rule, replications, **options):
    def solve(f, sides, seed):
        net = qmcpy.DigitalNetB2(len(sides), seed=seed, replications=replications)
        integrand = qmcpy.CustomFun(
            qmcpy.Uniform(net, 0, sides), lambda x: f(*np.moveaxis(x, -1, 0))
        )
        value, data = rule(integrand, abs_tol=0, rel_tol=RTOL, **options).integrate()
        return float(value), int(data.n_total)

    return solve


def rows(name, f, sides, exact):
    solvers = {"stocsim": ours, "`qmc_quad`, doubling": scipy_doubling}
    if qmcpy:
        solvers["QMCPy `CubQMCNetG`"] = qmcpy_rule(qmcpy.CubQMCNetG, None)
        solvers["QMCPy `CubQMCRepStudentT`"] = qmcpy_rule(qmcpy.CubQMCRepStudentT, 16, alpha=0.05)
    results = {label: [] for label in solvers}

    def told(f, sides, seed):
        n = results["`qmc_quad`, doubling"][seed][1]
        return qmc_quad(f, sides, seed, n // 8)[0], n

    solvers["`qmc_quad`, told the final size"] = told
    results["`qmc_quad`, told the final size"] = []

    spent = {label: [] for label in solvers}
    for seed in range(SEEDS + 1):
        for label, solve in solvers.items():
            began = time.process_time()
            results[label].append(solve(f, sides, seed))
            spent[label].append(time.process_time() - began)
    times = {label: np.median(seconds[1:]) for label, seconds in spent.items()}  # after a warm-up
    for label, found in results.items():
        values, sizes = np.array(found[1:]).T
        target = None if "told" in label else 2
        yield [
            name,
            label,
            duration(times[label]),
            f"{np.median(sizes):.2g}",
            f"{np.sqrt(np.mean((values / exact - 1) ** 2)):.1e}",
            "" if label == "stocsim" else speedup(times[label], times["stocsim"], target),
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading(
        "Randomised Sobol' integration",
        f"""Median CPU time, over {SEEDS} seeds, until each library's own error bound is within a
        relative 1e-5, on one thread and with the same NumPy integrand. `qmc_quad` has no stopping
        rule, so its size doubles until Student's 95% interval on its 8 estimates is narrow enough;
        the last row times only that final call, as if the size were known beforehand.""",
    )
    table(
        ["Integral", "Method", "Time", "Final points", "Relative RMSE", "stocsim's lead"],
        (row for name, problem in PROBLEMS.items() for row in rows(name, *problem)),
    )
