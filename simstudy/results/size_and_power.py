"""Find the hypothesis tests that a table must not mark as the most powerful in a cell.

A test that rejects too often under the null also rejects more often under the alternative, so
power is compared only among tests of the right size. The measure "power" is the rejection rate. In
a null cell, where θ equals the null value, that is the test's size.
"""

from collections.abc import Sequence

from simstudy.results.cells import Cell
from simstudy.results.targets import is_off_target

# A size must miss the nominal level by this share of it, which is Bradley's stringent criterion.
# Without a tolerance, a long enough run would fault every approximate test.
SIZE_TOLERANCE = 0.1


def _has_rejection_rate(cell: Cell, test: str) -> bool:
    return cell.value(test, "power").m > 0


def _has_wrong_size(null_cell: Cell, test: str) -> bool:
    nominal = 1 - null_cell.level
    size = null_cell.value(test, "power").value
    beyond_tolerance = abs(size - nominal) > SIZE_TOLERANCE * nominal
    return beyond_tolerance and is_off_target(null_cell, test, "power")


def find_invalid_tests(cell: Cell, null_cells: Sequence[Cell]) -> list[str] | None:
    """Return the tests whose size is wrong or unmeasured in the null cells most like this cell.

    The result is None if no null cell has this cell's level.
    """
    nearest = _find_nearest_null_cells(cell, null_cells)
    if not nearest:
        return None

    def is_valid(test: str) -> bool:
        return all(
            _has_rejection_rate(null_cell, test) and not _has_wrong_size(null_cell, test)
            for null_cell in nearest
        )

    return [test for test in cell.estimators if not is_valid(test)]


def _find_nearest_null_cells(cell: Cell, null_cells: Sequence[Cell]) -> list[Cell]:
    def count_equal_keys(null_cell: Cell) -> int:
        return sum(null_cell.key[key] == value for key, value in cell.key.items())

    comparable = [null_cell for null_cell in null_cells if null_cell.level == cell.level]
    most = max(map(count_equal_keys, comparable), default=0)
    return [null_cell for null_cell in comparable if count_equal_keys(null_cell) == most]
