"""Run the stress suite.

python benchmarks/stress_suite.py publish [MODULE ...]    rewrite its tables in docs/coverage.md
python benchmarks/stress_suite.py tune PATTERN [RUNS]     show failures on the tuning seeds
"""

import contextlib
import io
import re
import sys

import numpy as np

import stress
from harness import repeat, table
from record import file_section

COLUMNS = ["Family", "Runs", "Right", "Warned or refused", "Silently wrong", "Benign runs warned"]


def verdicts(family, first, runs):
    return repeat(lambda seed: stress.judge(family, first + seed), runs)


def row(family, found):
    outcomes = np.array([verdict.outcome for verdict in found])
    is_benign = np.array([verdict.hostility <= stress.BENIGN for verdict in found])
    spoke = np.isin(outcomes, ["warned", "refused"])
    shares = outcomes == "right", spoke, outcomes == "silently wrong", spoke[is_benign]
    name = family.name + ("" if family.leaves_trace else " (may leave no trace)")
    return [name, len(found), *(f"{share.mean():.1%}" for share in shares)]


def tune(pattern, runs=300):
    rows = []
    for name, family in stress.families().items():
        if re.search(pattern, name):
            found = verdicts(family, stress.TUNING, int(runs))
            for seed, (outcome, hostility, _, label) in enumerate(found):
                if outcome == "silently wrong" or (
                    outcome != "right" and hostility <= stress.BENIGN
                ):
                    print(f"{outcome}: {name}, seed {seed}, hostility {hostility:.2f}: {label}")
            rows.append(row(family, found))
    table(COLUMNS, rows)


def publish(*names):
    for name in names or stress.modules():
        families = stress.modules()[name].FAMILIES
        rows = []
        for family in families:
            rows.append(row(family, verdicts(family, stress.PUBLISHING, family.runs)))
            print(*rows[-1], sep=" | ", flush=True)
        with contextlib.redirect_stdout(io.StringIO()) as text:
            table(COLUMNS, rows)
        file_section("coverage", f"stress {name}", text.getvalue())


if __name__ == "__main__":
    {"publish": publish, "tune": tune}[sys.argv[1]](*sys.argv[2:])
