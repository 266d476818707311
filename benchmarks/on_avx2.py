"""The same measurements again with STOCSIM_SIMD=avx2, which most laptops run."""

import json
import os
import subprocess
import sys

from stocsim._core import cpu


def serve(*tables):
    """In the second process, print the rows of the table that was asked for, and end."""
    if "--rows-of" in sys.argv:
        rows = next(table for table in tables if table.__name__ == sys.argv[-1])
        print(json.dumps(list(rows())))
        sys.exit()


def with_avx2(rows, *columns):
    """Each of ``rows()``, followed by those of its cells as the AVX2 build gives them."""
    again = None
    if cpu.IN_USE == "avx512":
        command = [sys.executable, sys.argv[0], "--rows-of", rows.__name__]
        environment = os.environ | {"STOCSIM_SIMD": "avx2"}
        again = json.loads(subprocess.check_output(command, env=environment))
    for i, row in enumerate(rows()):
        yield [*row, *(again[i][j].partition(" (")[0] if again else "" for j in columns)]
