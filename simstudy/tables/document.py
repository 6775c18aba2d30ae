"""What a report says, apart from how the terminal, HTML, LaTeX, Markdown or CSV show it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from simstudy.tables.numbers import HEAVY_NOTE, Number

Entry = str | Number


class Math(str):
    """Text whose parts between dollars are mathematics, because the user asked for that."""


@dataclass(frozen=True)
class Part:
    """Rows under one heading, such as those of one cell."""

    title: str
    rows: Sequence[Sequence[Entry]]


class Span(NamedTuple):
    text: str
    columns: list[int]


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    caption: str
    header: Sequence[str]
    parts: Sequence[Part]
    above: Sequence[Sequence[str]] = ()  # further rows of the header; equal neighbours are a group
    stub: int = 1  # the columns that name a row, which are repeated where a wide table goes on
    legend: str = ""  # what its marks mean
    stacked: bool = False  # on a terminal, each MCSE goes under its value
    nested: bool = False  # in print, a row's name is left out where it is that of the row above
    one_page: bool = False

    def rows(self) -> list[Sequence[Entry]]:
        return [row for part in self.parts for row in part.rows]

    def note(self) -> str:
        heavy = any(isinstance(x, Number) and x.heavy for row in self.rows() for x in row)
        return " ".join(filter(None, [self.legend, HEAVY_NOTE * heavy]))

    def numeric(self) -> list[bool]:
        """Which columns hold numbers."""
        rows = self.rows()
        return [any(isinstance(row[i], Number) for row in rows) for i in range(len(self.header))]

    def spans(self, level: int, columns: Sequence[int]) -> list[Span]:
        """The groups in one row of `above`. None crosses a group of a higher row."""
        runs = groupby(columns, key=lambda i: [row[i] for row in self.above[: level + 1]])
        return [Span(texts[-1], list(own)) for texts, own in runs]

    def printed(self, rows: Sequence[Sequence[Entry]]) -> Iterator[Sequence[Entry]]:
        """These rows, without the names that `nested` leaves out."""
        for previous, row in zip([(), *rows], rows, strict=False):
            same = 0
            while self.nested and previous and same < self.stub - 1 and previous[same] == row[same]:
                same += 1
            yield [*[""] * same, *row[same:]]

    def column_groups(self, widths: Sequence[int], room: int) -> Iterator[list[int]]:
        """A table of numbers that is too wide goes on below, if it can, after a whole group."""
        stub, rest = list(range(self.stub)), range(self.stub, len(self.header))
        if not all(self.numeric()[self.stub :]):
            yield [*stub, *rest]
            return

        def fits(columns: Sequence[int]) -> bool:
            return sum(widths[i] for i in (*stub, *columns)) <= room

        groups = [span.columns for span in self.spans(0, rest)] if self.above else [list(rest)]
        line: list[int] = []
        for piece in (x for own in groups for x in ([own] if fits(own) else [[i] for i in own])):
            if line and not fits([*line, *piece]):
                yield [*stub, *line]
                line = []
            line += piece
        yield [*stub, *line]


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str]
    tables: Sequence[Table] = field(default_factory=tuple)
    more: Sequence[Table] = field(default_factory=tuple)  # too long for a terminal
    leads: bool = False  # in a short digest, only its tables are shown


def flat(name: str, caption: str, header: Sequence[str], rows: Sequence[Sequence[Entry]]) -> Table:
    return Table(name, caption, header, [Part("", rows)])
