"""The columns taken from a user's table, and where each row came from."""

from dataclasses import dataclass, field

import pandas as pd

from simstudy.arrays import Array

TEXT = "string[pyarrow]"


@dataclass
class Columns:
    name: str
    lines: Array  # where each row is in the file
    unit: str = "line"
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, pd.Series] = field(default_factory=dict)
    guessed_encoding: bool = False
    notices: list[str] = field(default_factory=list)

    def where(self, row: int, column: str | None = None) -> str:
        place = f"{self.name}, {self.unit} {self.lines[row]}"
        return place if column is None else f"{place}, column {column!r}"

    def listed(self, rows: Array) -> str:
        """Such as "lines 4, 9"."""
        shown = ", ".join(map(str, self.lines[rows[:8]])) + ", ..." * (len(rows) > 8)
        return f"{self.unit}{'s' * (len(rows) > 1)} {shown}"


def as_text(column: pd.Series) -> pd.Series:
    floats = pd.api.types.is_float_dtype(column)
    if floats and ((column % 1 == 0) & (column.abs() < 2**53) | column.isna()).all():
        column = column.astype("Int64")  # Stata and R keep whole numbers as floats
    return column.astype(TEXT).fillna("").str.replace("\u00a0", " ").str.strip()
