"""Subset simulation and the default method against OpenTURNS, and sum_tail on Pareto terms."""

import functools
import time
import warnings

import numpy as np
import openturns as ot
from scipy import stats

import stocsim as ss
from harness import duration, heading, speedup, table
from static_problems import linear

DIM, RUNS = 20, 100
SCORE, LAW, THRESHOLD, EXACT = linear(DIM)


def openturns(block, seed):
    names = [f"x{j}" for j in range(DIM)]
    function = ot.SymbolicFunction(names, [f"({'+'.join(names)}) / sqrt({DIM})"])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(DIM)))
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.GreaterOrEqual(), THRESHOLD))
    algorithm.setMaximumOuterSampling(4000 // block)
    algorithm.setBlockSize(block)
    algorithm.run()
    result = algorithm.getResult()
    value, half = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
    return value, value - half, value + half, result.getOuterSampling() * result.getBlockSize()


def ours(method, n):
    def run(seed):
        estimate = ss.rare.probability(SCORE, LAW, THRESHOLD, method, n=n, rng=seed)
        return estimate.value, *estimate.interval(), estimate.n

    return run


CONTENDERS = {
    "OpenTURNS, one block of 4000": functools.partial(openturns, 4000),
    "OpenTURNS, 40 blocks of 100": functools.partial(openturns, 100),
    '`"subset"`, `n=4900`': ours("subset", 4900),
    '`"subset"`, `n=39000`': ours("subset", 39_000),
    '`"auto"`, `n=39000`': ours("auto", 39_000),
}


def against_openturns():
    records = {name: [] for name in CONTENDERS}
    for seed in range(RUNS):
        for name, run in CONTENDERS.items():
            began = time.process_time()
            records[name].append([*run(seed), time.process_time() - began])
    peers = []
    for name, record in records.items():
        values, lows, highs, work, seconds = np.transpose(record)
        square = np.mean((values / EXACT - 1) ** 2)
        costs = work.mean() * square, np.median(seconds) * square
        if name.startswith("OpenTURNS"):
            peers.append(costs)
        targets = 8 if "subset" in name else None, 20 if "auto" in name else None
        gains = [speedup(peer[k], costs[k], targets[k]) for k in (0, 1) for peer in peers]
        yield [
            name,
            f"{work.mean():,.0f}",
            duration(np.median(seconds)),
            f"{square**0.5:.2g}",
            f"{np.mean((lows <= EXACT) & (highs >= EXACT)):.0%}",
            *([""] * 4 if name.startswith("OpenTURNS") else gains),
        ]


def pareto():
    for threshold in 10.0 ** np.arange(2, 13, 2):
        estimate = ss.rare.sum_tail(stats.pareto(1.5), 10, threshold, n=1e6, rng=1)
        yield [
            f"{threshold:.0e}",
            f"{estimate.value:.6g}",
            f"{estimate.stderr / estimate.value:.1e}",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.ReliabilityWarning)
    heading(
        "Rare events of static models",
        f"""The chance that the sum of {DIM} standard normals over its deviation reaches 6, {RUNS}
        runs each, against subset sampling in OpenTURNS {ot.__version__} with a symbolic function.
        Its accuracy depends on how the 4000 points of a level are cut into blocks, so two settings
        are shown. stocsim has a NumPy function. Gains compare evaluations, or CPU time, times the
        mean squared error, which is the cost of the same RMSE.""",
    )
    columns = ["Method", "Evaluations", "Time", "Relative RMSE", "Coverage"]
    gains = [
        f"Gain in {k}, {peer}" for k in ("work", "time") for peer in ("one block", "40 blocks")
    ]
    table(columns + gains, against_openturns())
    print("`sum_tail` on 10 Pareto terms of index 1.5, with a million terms drawn:\n")
    table(["Threshold", "Estimate", "Relative standard error"], pareto())
