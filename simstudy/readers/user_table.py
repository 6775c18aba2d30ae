"""The columns taken from a user's table, and where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simstudy.arrays import Array

TEXT = "string[pyarrow]"
_MOST_LISTED = 8


@dataclass
class Columns:
    """A *part* is one file, or the rows under one header of a file that has several."""

    name: str
    lines: Array  # where each row is in its file
    unit: str = "line"
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, pd.Series] = field(default_factory=dict)
    ids: dict[str, pd.Series] = field(default_factory=dict)  # unused columns that may count rows
    starts: list[int] = field(default_factory=lambda: [0])  # the first row of each part
    files: list[str] = field(default_factory=list)  # of each part, if there are several files
    warnings: list[str] = field(default_factory=list)  # Python shows these too
    notices: list[str] = field(default_factory=list)

    @property
    def parts(self) -> Array:
        return np.searchsorted(self.starts, np.arange(len(self.lines)), side="right") - 1

    def place(self, row: int) -> str:
        """Such as "line 4"; with the file's name if there are several."""
        line = f"{self.unit} {self.lines[row]}"
        if not self.files:
            return line
        return f"{self.files[int(np.searchsorted(self.starts, row, side='right')) - 1]}, {line}"

    def where(self, row: int, column: str | None = None) -> str:
        place = self.place(row) if self.files else f"{self.name}, {self.place(row)}"
        return place if column is None else f"{place}, column {column!r}"

    def listed(self, rows: Array) -> str:
        if self.files:
            return "; ".join(map(self.place, rows[:_MOST_LISTED])) + "; ..." * (
                len(rows) > _MOST_LISTED
            )
        return listed(self.unit, self.lines[rows[: _MOST_LISTED + 1]].tolist())


def listed(unit: str, lines: Sequence[int]) -> str:
    """Such as "lines 4, 9"."""
    shown = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (len(lines) > _MOST_LISTED)
    return f"{unit}{'s' * (len(lines) > 1)} {shown}"


def stacked(tables: Sequence[Columns]) -> Columns:
    """The rows of several files, one after another."""
    first = tables[0]
    if len(tables) == 1:
        return first
    offsets = np.cumsum([0, *(len(table.lines) for table in tables)])
    ids = [name for name in first.ids if all(name in table.ids for table in tables)]
    return Columns(
        name=f"{first.name} and {len(tables) - 1} more",
        lines=np.concatenate([table.lines for table in tables]),
        unit=first.unit if len({table.unit for table in tables}) == 1 else "line or row",
        numbers={x: np.concatenate([table.numbers[x] for table in tables]) for x in first.numbers},
        labels={
            x: pd.concat([y.labels[x] for y in tables], ignore_index=True) for x in first.labels
        },
        ids={x: pd.concat([table.ids[x] for table in tables], ignore_index=True) for x in ids},
        starts=[
            int(at + x) for table, at in zip(tables, offsets, strict=False) for x in table.starts
        ],
        files=[table.name for table in tables for _ in table.starts],
        warnings=[warning for table in tables for warning in table.warnings],
        notices=[notice for table in tables for notice in table.notices],
    )


def as_text(column: pd.Series) -> pd.Series:
    floats = pd.api.types.is_float_dtype(column)
    if floats and ((column % 1 == 0) & (column.abs() < 2**53) | column.isna()).all():
        column = column.astype("Int64")  # Stata and R keep whole numbers as floats
    return column.astype(TEXT).fillna("").str.replace("\u00a0", " ").str.strip()
