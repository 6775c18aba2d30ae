"""The stated limits, and the estimate of a run's size on disk."""

N = 10_000_000
Q = 500
M = 10**12
VALUES_IN_A_DATA_SET = 250_000_000  # n·(q + 1): 2 GB, which a worker holds about three times
CELLS = 10_000
JOBS = 10_000  # of a sweep
WORKERS = 4096

_ROW_BYTES = 40
_SERIES_BYTES = 30_000


def disk_bytes(series: int, kept: int) -> int:
    """For this many combinations of cell and estimator, with `kept` rows stored in all."""
    return series * _SERIES_BYTES + kept * _ROW_BYTES
