"""A local Dask cluster of 64 threads, on a model that sleeps."""

import warnings

import distributed

import stocsim as ss
from harness import heading, table
from speed_workers import COLUMNS, expectation, probability, row

CASES = [(expectation, {"atol": 0.06}, 0.25, 64, 0.7), (probability, {"n": 8000}, 0.25, 64, 0.7)]

if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.ReliabilityWarning)
    heading(
        "Many workers on Dask",
        """As on threads, with two worker processes of 32 threads each. They share their cores with
        the caller and the scheduler.""",
    )
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=2, threads_per_worker=32, **options) as client:
        client.run(lambda: ss.__version__)  # so that importing is not timed
        table(COLUMNS, (row(*case, client) for case in CASES))
