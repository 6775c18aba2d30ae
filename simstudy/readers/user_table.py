"""The columns read from a user's files, with enough detail to point to any row in a message."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array

TEXT_DTYPE = pd.StringDtype("pyarrow")
_MAX_ROWS_LISTED = 8


@dataclass
class UserTable:
    """The wanted columns of one or more files.

    The rows are divided into *parts*. A part is one file, or the rows under one copy of the header
    in a file that was made by concatenating others.
    """

    name: str
    lines: Array
    """The number of each row in its own file."""
    line_word: str = "line"
    """What `lines` counts: "line", or "row" for a source that has no lines."""
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, pd.Series] = field(default_factory=dict)
    ids: dict[str, pd.Series] = field(default_factory=dict)
    """Columns that were not asked for but may identify the rows."""
    possible_factors: dict[str, pd.Series] = field(default_factory=dict)
    """Columns that were not asked for and have few values."""
    part_starts: list[int] = field(default_factory=lambda: [0])
    part_files: list[str] = field(default_factory=list)
    """The file of each part. It is empty if there is only one file."""
    notices: list[str] = field(default_factory=list)
    """Remarks on how the table was read, which are shown with the results."""
    warnings: list[str] = field(default_factory=list)
    """Remarks that are also raised as Python warnings."""

    @property
    def row_count(self) -> int:
        return len(self.lines)

    @property
    def part_bounds(self) -> list[tuple[int, int]]:
        """The start and the end of each part, as in a slice."""
        return list(pairwise([*self.part_starts, self.row_count]))

    @property
    def part_of_each_row(self) -> Array:
        return np.searchsorted(self.part_starts, np.arange(self.row_count), side="right") - 1

    def describe_row(self, row: int) -> str:
        """Return text such as "line 4", preceded by the file's name if there are several."""
        line = f"{self.line_word} {self.lines[row]}"
        if not self.part_files:
            return line
        part = int(np.searchsorted(self.part_starts, row, side="right")) - 1
        return f"{self.part_files[part]}, {line}"

    def describe_rows(self, rows: Array) -> str:
        """Return text such as "lines 4, 9", for the first few of the rows."""
        rows = rows[: _MAX_ROWS_LISTED + 1]
        if self.part_files:
            return _join_first_few([self.describe_row(row) for row in rows], "; ")
        return describe_lines(self.line_word, self.lines[rows].tolist())

    def locate(self, row: int, column: str | None = None) -> str:
        """Return the start of an error message, such as "f.csv, line 4, column 'y'"."""
        place = self.describe_row(row)
        if not self.part_files:
            place = f"{self.name}, {place}"
        return place if column is None else f"{place}, column {column!r}"


def describe_lines(line_word: str, lines: Sequence[int]) -> str:
    """Return text such as "lines 4, 9", for the first few of the lines."""
    noun = f"{line_word}s" if len(lines) > 1 else line_word
    return f"{noun} {_join_first_few(lines, ', ')}"


def _join_first_few(items: Sequence[object], separator: str) -> str:
    shown = [str(item) for item in items[:_MAX_ROWS_LISTED]]
    if len(items) > _MAX_ROWS_LISTED:
        shown.append("...")
    return separator.join(shown)


def concatenate_tables(tables: Sequence[UserTable]) -> UserTable:
    """Return the rows of several files, one file after another."""
    first = tables[0]
    if len(tables) == 1:
        return first
    line_words = {table.line_word for table in tables}
    joined = UserTable(
        name=f"{first.name} and {len(tables) - 1} more",
        lines=np.concatenate([table.lines for table in tables]),
        line_word=first.line_word if len(line_words) == 1 else "line or row",
        part_starts=[],
    )
    for name in first.numbers:
        joined.numbers[name] = np.concatenate([table.numbers[name] for table in tables])
    for name in first.labels:
        joined.labels[name] = pd.concat([table.labels[name] for table in tables], ignore_index=True)
    joined.ids = _join_common_columns([table.ids for table in tables])
    joined.possible_factors = _join_common_columns([table.possible_factors for table in tables])
    rows_before = 0
    for table in tables:
        joined.part_starts += [rows_before + start for start in table.part_starts]
        joined.part_files += [table.name] * len(table.part_starts)
        joined.notices += table.notices
        joined.warnings += table.warnings
        rows_before += table.row_count
    return joined


def _join_common_columns(parts: Sequence[dict[str, pd.Series]]) -> dict[str, pd.Series]:
    return {
        name: pd.concat([part[name] for part in parts], ignore_index=True)
        for name in parts[0]
        if all(name in part for part in parts)
    }
