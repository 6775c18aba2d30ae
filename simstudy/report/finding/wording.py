"""Phrases that several parts of the finding use."""

from collections.abc import Sequence

from simstudy.common.text import format_count
from simstudy.results import dimensions
from simstudy.results.cells import Cell

MAX_ESTIMATORS_IN_DETAIL = 3
"""A part of the finding has a sentence for at most this many estimators, and names the rest."""


def count_cells(count: int, total: int) -> str:
    """Return text such as "in 3 of 8 cells", or "in all 8 cells"."""
    if count == total == 1:
        return "in the one cell where that is measured"
    if count == total:
        return "in both cells" if total == 2 else f"in all {total:,} cells"
    return f"in {count:,} of {format_count(total, 'cell')}"


def locate(cell: Cell, cells: Sequence[Cell]) -> str:
    """Return text such as " at n = 10", which is blank if there is no other cell."""
    where = cell.describe(dimensions.list_factors(cells))
    return f" at {where}" if where else ""
