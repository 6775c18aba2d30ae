"""Hand out the lines of a text, either one by one or many at once.

Python's `csv` module defines how a file is read, but it is slow for millions of rows. So long runs
of ordinary lines go through Arrow's parser, a batch at a time. A batch is accepted only when both
parsers are sure to agree on it; otherwise its lines are left to be read one by one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from simstudy.common.arrays import Array

_BATCH_CHARACTERS = 500_000

Row = tuple[int, list[str]]
"""A line number and its fields. A named tuple would make reading line by line half as fast."""


def has_text(fields: Sequence[str]) -> bool:
    return bool("".join(fields).strip())


def drop_blank_rows(rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        _, fields = row
        # The first field nearly always decides, and testing it alone is faster.
        if fields and (fields[0].strip() or has_text(fields)):
            yield row


@dataclass(frozen=True)
class RowBatch:
    """Rows of equal width, none of them blank, stored by column."""

    lines: Array
    table: pa.Table
    """Every column is text. A value may still have leading spaces."""

    @classmethod
    def from_rows(cls, rows: Sequence[Row], width: int) -> "RowBatch":
        columns = {
            str(i): pa.array([fields[i] for _, fields in rows], pa.string()) for i in range(width)
        }
        return cls(np.array([line for line, _ in rows], dtype=int), pa.table(columns))

    def __len__(self) -> int:
        return len(self.lines)

    def last_rows(self, count: int) -> list[Row]:
        start = max(0, len(self) - count)
        columns = [column[start:].to_pylist() for column in self.table.columns]
        lines = self.lines[start:].tolist()
        return [(line, fields) for line, *fields in zip(lines, *columns, strict=True)]

    def without_last_rows(self, count: int) -> "RowBatch":
        end = max(0, len(self) - count)
        return RowBatch(self.lines[:end], self.table[:end])


class LineReader:
    """A position in a text, which advances as lines or batches are read."""

    def __init__(self, text: str, first_line: int = 1) -> None:
        self.next_line = first_line
        self._text = text
        self._position = 0
        self._end_of_last_batch = 0  # It counts whether the batch was accepted or not.

    def __iter__(self) -> Iterator[str]:
        text = self._text
        while self._position < len(text):
            start = self._position
            line_feed = text.find("\n", start)
            self._position = len(text) if line_feed < 0 else line_feed + 1
            self.next_line += 1
            yield text[start : self._position]

    def skip_to_line(self, line: int) -> None:
        lines = iter(self)
        while self.next_line < line and next(lines, None) is not None:
            pass

    def skip_characters(self, count: int) -> None:
        """Skip the first characters of the next line."""
        self._position += count

    def read_batch(
        self, delimiter: str, width: int, accept: Callable[[pa.Table], bool]
    ) -> RowBatch | None:
        """Read the next lines at once, or return None and leave them unread."""
        if self._position < self._end_of_last_batch:
            return None  # These lines were rejected before.
        end = self._text.rfind("\n", self._position, self._position + _BATCH_CHARACTERS) + 1
        self._end_of_last_batch = end
        table = _parse_with_arrow(self._text[self._position : end], delimiter, width)
        if table is None or not accept(table):
            return None
        batch = RowBatch(self.next_line + np.arange(len(table)), table)
        self._position = end
        self.next_line += len(table)
        return batch


def _parse_with_arrow(text: str, delimiter: str, width: int) -> pa.Table | None:
    """Parse whole lines, or return None if Python's parser might read them differently."""
    if _parsers_may_disagree(text, delimiter):
        return None
    content = text.encode()
    names = [str(i) for i in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except ValueError:
        return None
    # An empty line, or a value that spans lines, would make the line numbers wrong.
    if len(table) == 0 or len(table) != text.count("\n"):
        return None
    ends_inside_quotes = "\n" in table.columns[-1][-1].as_py()
    if ends_inside_quotes or _may_have_blank_row(table):
        return None
    return table


def _parsers_may_disagree(text: str, delimiter: str) -> bool:
    if delimiter == " ":
        # We take any run of white space as one delimiter, and Arrow does not.
        irregular_spacing = ("  ", "\t", " \n", "\n ")
        is_irregular = text.startswith(" ") or any(part in text for part in irregular_spacing)
        return is_irregular or not text.isascii()
    # Arrow drops a byte-order mark, and does not see a quote that follows a space. The search for
    # a single character comes first because it is much faster.
    return text.startswith("\ufeff") or ('"' in text and ' "' in text)


def _may_have_blank_row(table: pa.Table) -> bool:
    """Return whether some row has no visible ASCII character in any column."""
    candidates = table
    for name in table.column_names:
        is_visible = pc.match_substring_regex(candidates[name], "[!-~]")
        candidates = candidates.filter(pc.invert(is_visible))
        if len(candidates) == 0:
            return False
    return True
