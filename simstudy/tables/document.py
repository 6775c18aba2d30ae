"""What a report says, apart from how the terminal, HTML, LaTeX, Markdown or CSV show it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from simstudy.tables.numbers import HEAVY_NOTE, Number

Entry = str | Number


@dataclass(frozen=True)
class Part:
    """Rows under one heading, such as those of one cell."""

    title: str
    rows: Sequence[Sequence[Entry]]


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    caption: str
    header: Sequence[str]
    parts: Sequence[Part]
    stacked: bool = False  # on a terminal, each MCSE goes under its value

    def entries(self) -> list[Entry]:
        return [entry for part in self.parts for row in part.rows for entry in row]

    def note(self) -> str:
        return HEAVY_NOTE if any(isinstance(x, Number) and x.heavy for x in self.entries()) else ""

    def numeric(self) -> list[bool]:
        """Which columns hold numbers."""
        rows = [row for part in self.parts for row in part.rows]
        return [any(isinstance(row[i], Number) for row in rows) for i in range(len(self.header))]


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str]
    tables: Sequence[Table] = field(default_factory=tuple)
    more: Sequence[Table] = field(default_factory=tuple)  # too long for a terminal


def flat(name: str, caption: str, header: Sequence[str], rows: Sequence[Sequence[Entry]]) -> Table:
    return Table(name, caption, header, [Part("", rows)])
