"""What healthy problems cost in this checkout and in another, such as the last release.

python benchmarks/compare_builds.py OTHER_CHECKOUT [SEEDS]

Both must be built in place. Each problem is solved to its tolerance under the same seeds, by one
process for each build, and the two take turns so that a busy machine slows them alike.
"""

import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import stocsim as ss
from coverage_expectation import CASES
from harness import duration, table


def healthy_problems():
    found = {f"{name}, {method}": partial(run, rtol=rtol) for name, method, run, _, rtol in CASES}
    cube = partial(ss.integrate, lower=np.zeros(4), upper=np.ones(4))
    for design in ("iid", "lhs", "sobol"):
        found |= {
            f"4-D Gaussian, {design}": partial(
                cube, lambda x: np.exp(-(x * x).sum(axis=1)), design=design
            ),
            f"Quarter disc, {design}": partial(
                ss.integrate, lambda x: (x * x).sum(axis=1) < 1, [0, 0], [1, 1], design=design
            ),
            f"Call option, {design}": partial(
                ss.expectation,
                lambda z: np.maximum(np.exp(0.2 * z) - 1, 0),
                stats.norm(),
                design=design,
            ),
        }
    return found


def serve():
    """For each line with a problem and a seed, print the points and the processor time taken."""
    warnings.simplefilter("ignore", ss.ReliabilityWarning)
    problems = healthy_problems()
    for line in sys.stdin:
        seed, name = line.rstrip().split(" ", 1)
        began = time.process_time()
        points = problems[name](rng=int(seed)).n
        print(points, time.process_time() - began, flush=True)


def start(checkout):
    environment = os.environ | {"PYTHONPATH": str(Path(checkout, "src"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__], env=environment, text=True, **pipes)


def ask(server, name, seed):
    print(seed, name, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def rows(servers, seeds):
    ratios = []
    for name in healthy_problems():
        costs = [[ask(server, name, seed) for server in servers] for seed in range(seeds + 1)]
        ours, theirs = np.mean(costs[1:], axis=0)  # the first call pays for imports
        ratios.append(ratio := ours / theirs)
        yield [name, f"{ours[0]:.3g}", f"{ratio[0]:.2f}", duration(ours[1]), f"{ratio[1]:.2f}"]
    points, seconds = stats.gmean(ratios)
    yield ["Geometric mean", "", f"{points:.2f}", "", f"{seconds:.2f}"]


def compare(other, seeds=40):
    with start(Path(__file__).parents[1]) as ours, start(other) as theirs:
        columns = ["Problem", "Points", "Against the other", "Time", "Against the other"]
        table(columns, rows((ours, theirs), int(seeds)))


if __name__ == "__main__":
    compare(*sys.argv[1:]) if sys.argv[1:] else serve()
