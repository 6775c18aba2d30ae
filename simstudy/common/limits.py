"""The limits on the size of a study, which docs/run-folders.md lists."""

N = 10_000_000
Q = 500
M = 10**12
VALUES_IN_A_DATA_SET = 250_000_000  # That is 2 GB, and a worker holds about three times as much.
CELLS = 10_000
JOBS = 10_000
WORKERS = 4096
