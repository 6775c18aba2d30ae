"""Two ways in which one data set is not the n independent, ordinary rows that intervals assume."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from simstudy.arrays import Array

_BY_CHANCE = 2e-3  # for all columns and both tests together
_FEWEST_ROWS = 12
_MATTERS = 0.1  # a correlation below this changes a standard error by under a tenth
_BATCHES, _FEWEST_IN_A_BATCH = 20, 10
_SHUFFLES, _MOST_ROWS_SHUFFLED = 2000, 20_000
_MOST_ROWS_TESTED = 200_000
_HANDFUL, _ROWS_PER_CARRIER, _CARRIED = 10, 25, 0.98


class Dependence(NamedTuple):
    column: int
    lag_one: float


def serial_dependence(columns: Array) -> Dependence | None:
    """Of the columns (k, n) whose rows depend on those before them, the most correlated.

    The tests use ranks, so hold for any distribution: one of neighbours, and one of the means of
    long batches, which sees a weak dependence that lasts.
    """
    if columns.shape[1] < _FEWEST_ROWS:
        return None
    level = _BY_CHANCE / (2 * len(columns))
    varying = [
        Dependence(position, _lag_one(column - column.mean()))
        for position, column in enumerate(columns)
        if np.ptp(column[:_MOST_ROWS_TESTED])
    ]
    for suspect in sorted(varying, key=lambda suspect: -abs(suspect.lag_one)):
        if _dependent(_centred_ranks(columns[suspect.column, :_MOST_ROWS_TESTED]), level):
            return suspect
    return None


def _centred_ranks(column: Array) -> Array:
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    ranks: Array = (counts.cumsum() - counts / 2)[which] - len(column) / 2
    return ranks


def _lag_one(centred: Array) -> float:
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def _batch_ratio(centred: Array) -> float:
    """The variance of the mean judged from batches, over that judged from the rows."""
    size = len(centred) // _BATCHES
    means = centred[: size * _BATCHES].reshape(_BATCHES, size).mean(axis=1)
    return float(size * means.var(ddof=1) / centred.var(ddof=1))


def _dependent(ranks: Array, level: float) -> bool:
    n, correlation = len(ranks), _lag_one(ranks)
    suspects: list[Callable[[Array], float]] = []
    if abs(correlation) > _MATTERS and 2 * ndtr(-abs(correlation + 1 / n) * n**0.5) < level:
        suspects.append(lambda values: abs(_lag_one(values)))
    if n >= _BATCHES * _FEWEST_IN_A_BATCH and fdtrc(_BATCHES - 1, n, _batch_ratio(ranks)) < level:
        suspects.append(_batch_ratio)
    if n > _MOST_ROWS_SHUFFLED:
        return bool(suspects)
    # With many ties, as of a rare event, those p-values are too small. Shuffling is exact.
    rng = np.random.default_rng(0)
    for statistic in suspects:
        observed = statistic(ranks) * (1 - 1e-9)
        if all(statistic(rng.permutation(ranks)) < observed for _ in range(_SHUFFLES)):
            return True
    return False


def carrying_rows(values: Array) -> int | None:
    """How many rows hold nearly all the variation, if they are only a handful."""
    handful = min(_HANDFUL, len(values) // _ROWS_PER_CARRIER)
    squares = (values - np.median(values)) ** 2
    if not handful:
        return None
    if not squares.any():
        return 0
    shares = np.sort(np.partition(squares, -handful)[-handful:])[::-1].cumsum() / squares.sum()
    return int(np.argmax(shares >= _CARRIED)) + 1 if shares[-1] >= _CARRIED else None
