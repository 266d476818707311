"""Pipe the default engine into dieharder (Debian package ``dieharder``).

python benchmarks/dieharder.py          the subset below, in a few minutes
python benchmarks/dieharder.py all      every test that dieharder rates Good, in hours

It prints the last section of docs/quality.md.
"""

import contextlib
import shutil
import subprocess
import sys

import numpy as np

import stocsim as ss
from harness import heading, table
from stocsim.runtime._streams import streams_from

SEED = 2026
BLOCKS = 64
# Test numbers, with the tuple size where one is needed.
SUBSET = [
    (number, None) for number in (0, 3, 4, 8, 9, 10, 11, 12, 15, 16, 100, 101, 204, 205, 206, 209)
]
SUBSET += [(202, 3), (203, 0), (203, 1)]
EVERY = [(number, None) for number in (*range(5), *range(8, 14), 15, 16, 17, 100, 101, 102)]
EVERY += [(200, n) for n in range(1, 13)] + [(test, n) for test in (201, 202) for n in range(2, 6)]
EVERY += [(203, n) for n in range(33)] + [(number, None) for number in range(204, 210)]


def one_engine(seed):
    engine = ss.engines.Xoshiro256x16(seed)
    while True:
        yield engine.random_raw(2**15)


def adjacent_blocks(seed):
    """One word from each of the first blocks of a run in turn, so neighbours meet in every test."""
    streams = streams_from(seed)
    engines = [streams.open(0, index).bit_generator for index in range(BLOCKS)]
    while True:
        yield np.stack([engine.random_raw(2**11) for engine in engines], axis=1)


def dieharder(words, number, size):
    """The (name, p-value, assessment) of each statistic of one test."""
    command = [
        "dieharder",
        "-g",
        "200",
        "-d",
        str(number),
        *(["-n", str(size)] * (size is not None)),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        with contextlib.suppress(BrokenPipeError):
            for chunk in words:
                run.stdin.write(chunk.tobytes())
        rows = [
            [cell.strip() for cell in line.split("|")]
            for line in run.stdout.read().decode().splitlines()
        ]
    rows = [
        (row[0], float(row[4]), row[5]) for row in rows if row[-1] in ("PASSED", "WEAK", "FAILED")
    ]
    if not rows:
        raise RuntimeError(f"{' '.join(command)} gave no result")
    return rows


def results(tests, verdicts):
    for number, size in tests:
        cells = []
        for source in (one_engine, adjacent_blocks):
            rows = dieharder(source([SEED, number, size or 0]), number, size)
            verdicts += [verdict for _, _, verdict in rows]
            cells.append(
                ", ".join(f"{p:.3f}{'' if v == 'PASSED' else f' **{v}**'}" for _, p, v in rows)
            )
        yield [f"`-d {number}{'' if size is None else f' -n {size}'}`", rows[0][0], *cells]


if __name__ == "__main__":
    if not shutil.which("dieharder"):
        sys.exit("dieharder is not installed")
    tests = EVERY if sys.argv[1:] == ["all"] else SUBSET
    left_out = sorted({number for number, _ in EVERY} - {number for number, _ in tests})
    heading(
        "Dieharder on the default engine",
        f"""P-values at dieharder's default sample sizes, on every bit of the raw words. "One
        engine" is its interleaved stream. "Adjacent blocks" takes one word in turn from the streams
        of the first {BLOCKS} blocks of a run. Dieharder calls a p-value within 0.005 of 0 or 1
        weak, as 1% are by chance, and one within 1e-6 a failure.""",
    )
    verdicts = []
    table(["Test", "Name", "One engine", "Adjacent blocks"], results(tests, verdicts))
    print(", ".join(f"{verdicts.count(v)} {v.lower()}" for v in ("PASSED", "WEAK", "FAILED")) + ".")
    if left_out:
        print(
            f"\nOnly the tests listed ran. Left out for time: {', '.join(map(str, left_out))}, "
            "and the other tuple sizes of 202 and 203; the argument `all` adds them. Tests 5, 6, 7 "
            "and 14, which dieharder rates as unreliable, never run."
        )
