"""The lines of a text: one by one, or a long plain stretch at once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from simstudy.arrays import Array
from simstudy.readers.header import Row

_STRETCH = 500_000  # characters


class Stretch(NamedTuple):
    """Rows of one width, none of them blank."""

    lines: Array
    table: Any  # of Arrow's, all text; a value may keep the spaces before it

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> "Stretch":
        columns = {str(i): pa.array([own[i] for _, own in rows], pa.string()) for i in range(width)}
        return cls(np.array([line for line, _ in rows], dtype=int), pa.table(columns))

    def split(self, last: int) -> tuple["Stretch", list[Row]]:
        """All but so many rows, and those."""
        cut = max(0, len(self.lines) - last)
        fields = zip(*(column[cut:].to_pylist() for column in self.table.columns), strict=True)
        rows = list(zip(self.lines[cut:].tolist(), map(list, fields), strict=True))
        return Stretch(self.lines[:cut], self.table[:cut]), rows


class Lines:
    def __init__(self, text: str, number: int = 1) -> None:
        self._text, self._at, self._tried = text, 0, 0
        self.number = number  # of the next line

    def __iter__(self) -> Iterator[str]:
        text = self._text
        while (start := self._at) < len(text):
            self._at = text.find("\n", start) + 1 or len(text)
            self.number += 1
            yield text[start : self._at]

    def pass_over(self, characters: int) -> None:
        """The first ones of the next line."""
        self._at += characters

    def stretch(self, delimiter: str, width: int, wanted: Callable[[Any], bool]) -> Stretch | None:
        """Take the next lines at once if they are plain and `wanted`; else leave them."""
        if self._at < self._tried:
            return None
        self._tried = self._text.rfind("\n", self._at, self._at + _STRETCH) + 1
        table = _parsed(self._text[self._at : self._tried], delimiter, width)
        if table is None or not wanted(table):
            return None
        found = Stretch(self.number + np.arange(len(table)), table)
        self._at, self.number = self._tried, self.number + len(table)
        return found


def _parsed(text: str, delimiter: str, width: int) -> Any:
    """None wherever Arrow's parser might read it otherwise than Python's."""
    if delimiter == " ":  # any run of white space is one delimiter
        doubtful = not text.isascii() or any(x in f"\n{text}" for x in ("  ", "\t", " \n", "\n "))
    else:
        doubtful = text.startswith("\ufeff") or ('"' in text and ' "' in text)
    if doubtful:
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(content := text.encode()),
            csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except ValueError:
        return None
    if not 0 < len(table) == text.count("\n") or "\n" in table.columns[-1][-1].as_py():
        return None  # an empty line, or a value that spans lines
    unfilled = table
    for name in names:
        filled = pc.match_substring_regex(unfilled[name], "[!-~]")
        if not len(unfilled := unfilled.filter(pc.invert(filled))):
            return table
    return None
