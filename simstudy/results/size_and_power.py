"""Comparing hypothesis tests: which have the wrong size, and which other has the most power.

A test that rejects too often under the null also rejects more often under the alternative, so
power is compared only among tests of the right size. The measure "power" is the rejection rate. In
a null cell, where θ equals the null value, that is the test's size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from simstudy.results.cells import Cell
from simstudy.results.ranking import NoRanking
from simstudy.results.targets import Z, off_target

# A size must miss the nominal level by this share of it, which is Bradley's stringent criterion.
# Without a tolerance, a long enough run would fault every approximate test.
SIZE_TOLERANCE = 0.1


class PowerRanking(NamedTuple):
    """The most powerful test of the right size in one cell."""

    best: str
    close: list[str]
    """The tests that it does not beat beyond Monte Carlo error."""


def has_rejection_rate(cell: Cell, test: str) -> bool:
    return cell.value(test, "power").m > 0


def has_wrong_size(null_cell: Cell, test: str) -> bool:
    nominal = 1 - null_cell.level
    size = null_cell.value(test, "power").value
    beyond_tolerance = abs(size - nominal) > SIZE_TOLERANCE * nominal
    return beyond_tolerance and off_target(null_cell, test, "power")


def find_invalid_tests(cell: Cell, null_cells: Sequence[Cell]) -> list[str] | None:
    """Return the tests whose size is wrong or unmeasured in the null cells most like this cell.

    The result is None if no null cell has this cell's level.
    """
    nearest = _find_nearest_null_cells(cell, null_cells)
    if not nearest:
        return None

    def is_valid(test: str) -> bool:
        return all(
            has_rejection_rate(null_cell, test) and not has_wrong_size(null_cell, test)
            for null_cell in nearest
        )

    return [test for test in cell.estimators if not is_valid(test)]


def _find_nearest_null_cells(cell: Cell, null_cells: Sequence[Cell]) -> list[Cell]:
    def count_equal_keys(null_cell: Cell) -> int:
        return sum(null_cell.key[key] == value for key, value in cell.key.items())

    comparable = [null_cell for null_cell in null_cells if null_cell.level == cell.level]
    most = max(map(count_equal_keys, comparable), default=0)
    return [null_cell for null_cell in comparable if count_equal_keys(null_cell) == most]


def rank_by_power(cell: Cell, null_cells: Sequence[Cell]) -> PowerRanking | NoRanking:
    invalid = find_invalid_tests(cell, null_cells)
    if invalid is None:
        return NoRanking("no cell has θ at the null value, so the tests' sizes are unknown")
    valid = [
        test for test in cell.estimators if test not in invalid and has_rejection_rate(cell, test)
    ]
    if not valid:
        return NoRanking("every test has a wrong size there")
    best = max(valid, key=lambda test: _compute_overall_power(cell, test))
    close = [test for test in valid if test != best and not _is_more_powerful(cell, best, test)]
    return PowerRanking(best, close)


def _compute_overall_power(cell: Cell, test: str) -> float:
    """Count a failure as no rejection, so that no test gains by failing on the hard data sets."""
    power = cell.value(test, "power")
    return power.value * power.m / (power.m + cell.failures(test, "power"))


def _is_more_powerful(cell: Cell, test: str, rival: str) -> bool:
    """Return whether `test` has more power than `rival`, beyond Monte Carlo error."""
    gap = _compute_overall_power(cell, test) - _compute_overall_power(cell, rival)
    power, rival_power = cell.value(test, "power"), cell.value(rival, "power")
    m = min(power.m, rival_power.m)
    # With so few disagreements, McNemar's statistic cannot exceed Z.
    if gap * m <= Z**2:
        return False
    # The sum of two MCSEs bounds the MCSE of their difference, whatever the correlation.
    if gap > Z * (power.mcse + rival_power.mcse):
        return True

    rows, rival_rows = cell.rows(test), cell.rows(rival)
    if not cell.paired or "p_value" not in rows or "p_value" not in rival_rows:
        return False
    p_values = pd.concat([rows.p_value, rival_rows.p_value], axis=1).dropna().to_numpy()
    rejects, rival_rejects = (p_values < 1 - cell.level).astype(float).T
    differences = rejects - rival_rejects
    return bool(differences.any() and gap > Z * differences.std() / math.sqrt(m))
