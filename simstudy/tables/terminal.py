"""Writing tables and sections as plain text that fits the terminal.

A table that is too wide is made to fit in two ways. Columns of text wrap, and columns of numbers
continue in a second table below. Names are never cut short.
"""

import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len as display_width

from simstudy.common.text import make_printable
from simstudy.tables.document import Part, Section, Span, Table
from simstudy.tables.number_format import Number

_COLUMN_GAP = 2
_MIN_WRAPPED_WIDTH = 12
_MIN_WIDTH_WITH_MCSE_BELOW = 10


class _Column(NamedTuple):
    position: int
    width: int
    is_numeric: bool


class _TextPart(NamedTuple):
    """A part of a table, with every entry turned into text."""

    title: str
    rows: list[list[str]]


def get_line_width() -> int:
    return max(60, min(shutil.get_terminal_size().columns, 120))


def format_paragraph(text: str) -> str:
    """Wrap text to the terminal, without breaking a name or a flag."""
    return textwrap.fill(
        make_printable(text), get_line_width(), break_long_words=False, break_on_hyphens=False
    )


def format_section(content: Section) -> str:
    """Return a section as text, without its long tables."""
    paragraphs = map(format_paragraph, content.text)
    tables = map(as_text, content.tables)
    return "\n".join([make_printable(content.title), *paragraphs, *tables])


def as_text(table: Table) -> str:
    lines = [format_paragraph(table.caption)] if table.caption else []
    if table.mcse_below:
        for part in table.parts:
            lines += ["", format_paragraph(part.title), *_write_with_mcse_below(table.header, part)]
    else:
        lines += _write_with_mcse_beside(table)
    footnote = table.write_footnote(mark_of_best="#")
    if footnote:
        lines += ["", format_paragraph(footnote)]
    return "\n".join(lines)


def _write_with_mcse_below(header: Sequence[str], part: Part) -> Iterator[str]:
    body = []
    for name, *entries in part.rows:
        numbers = [entry if isinstance(entry, Number) else Number(entry) for entry in entries]
        body.append([str(name), *map(_align_with_mcse_below, numbers)])
        body.append(["", *(number.error for number in numbers)])
    rows = [list(map(make_printable, header)), *body]

    def measure_column(position: int) -> _Column:
        width = max(_MIN_WIDTH_WITH_MCSE_BELOW, *(display_width(row[position]) for row in rows))
        return _Column(position, width, is_numeric=position > 0)

    stub = measure_column(0)
    pieces = [[stub]]
    for position in range(1, len(header)):
        if not any(row[position] for row in body):
            continue
        column = measure_column(position)
        used_width = sum(earlier.width + 1 for earlier in pieces[-1])
        if len(pieces[-1]) > 1 and used_width + column.width > get_line_width():
            pieces.append([stub])
        pieces[-1].append(column)

    for columns in pieces:
        for row in rows:
            line = " ".join(_pad(row[column.position], column) for column in columns).rstrip()
            if line:
                yield line


def _align_with_mcse_below(number: Number) -> str:
    """Leave room for the MCSE's closing parenthesis, so that the last digits line up."""
    return f"{number.value} " if number.value and not number.heavy_tail else number.value


def _write_with_mcse_beside(table: Table) -> Iterator[str]:
    parts = _convert_to_text(table)
    widths = _measure_columns(table, [row for part in parts for row in part.rows])
    numeric = table.find_numeric_columns()
    pieces = table.split_columns(
        [width + _COLUMN_GAP for width in widths], get_line_width() + _COLUMN_GAP
    )
    for index, positions in enumerate(pieces):
        if index > 0:
            yield ""
        columns = _narrow_text_columns(
            [_Column(position, widths[position], position in numeric) for position in positions]
        )
        for spans in table.merge_spanners(positions):
            yield _write_spanners(spans, columns)
        yield from _write_row(table.header, columns)
        for part in parts:
            if part.title:
                yield format_paragraph(f"-- {part.title}")
            for row in part.rows:
                yield from _write_row(row, columns)


def _convert_to_text(table: Table) -> list[_TextPart]:
    alignments = table.align_columns()
    parts = []
    for part in table.parts:
        rows = [
            [alignment.pad(entry) for alignment, entry in zip(alignments, row, strict=True)]
            for row in table.blank_repeats(part.rows)
        ]
        parts.append(_TextPart(part.title, rows))
    return parts


def _add_widths(widths: Sequence[int]) -> int:
    """Return the width of neighbouring columns, with the gaps between them."""
    return sum(widths) + _COLUMN_GAP * (len(widths) - 1)


def _measure_columns(table: Table, body: Sequence[Sequence[str]]) -> list[int]:
    widths = [
        max(display_width(line) for text in column for line in text.split("\n"))
        for column in zip(table.header, *body, strict=True)
    ]
    # A spanner that is wider than its columns widens the last of them.
    for spans in table.merge_spanners(table.all_columns):
        for span in spans:
            available = _add_widths([widths[position] for position in span.columns])
            widths[span.columns[-1]] += max(0, display_width(span.text) - available)
    # In a pivot table, wrap a long heading above short values before splitting the table.
    if table.hide_repeats:
        for position in range(table.stub_columns):
            if _add_widths(widths) + _COLUMN_GAP > get_line_width():
                widest_value = max(display_width(row[position]) for row in body)
                widths[position] = max(widest_value, min(widths[position], _MIN_WRAPPED_WIDTH))
    return widths


def _narrow_text_columns(columns: Sequence[_Column]) -> list[_Column]:
    """Narrow the widest column of text, again and again, until the table fits or none can give."""
    widths = [column.width for column in columns]
    text_indices = [index for index, column in enumerate(columns) if not column.is_numeric]
    while text_indices and _add_widths(widths) > get_line_width():
        widest = max(reversed(text_indices), key=lambda index: widths[index])
        if widths[widest] <= _MIN_WRAPPED_WIDTH:
            break
        widths[widest] -= 1
    return [column._replace(width=width) for column, width in zip(columns, widths, strict=True)]


def _join_columns(texts: Sequence[str]) -> str:
    return (" " * _COLUMN_GAP).join(texts).rstrip()


def _write_spanners(spans: Sequence[Span], columns: Sequence[_Column]) -> str:
    headings = []
    for span in spans:
        width = _add_widths([column.width for column in columns if column.position in span.columns])
        heading = f" {span.text} ".center(width, "-").strip() if span.text else ""
        headings.append(make_printable(heading).center(width))
    return _join_columns(headings)


def _write_row(row: Sequence[str], columns: Sequence[_Column]) -> Iterator[str]:
    """Yield the lines of one row, of which there are several if any entry wraps."""
    wrapped = [_wrap(row[column.position], column) for column in columns]
    for texts in zip_longest(*wrapped, fillvalue=""):
        yield _join_columns(list(map(_pad, texts, columns)))


def _wrap(text: str, column: _Column) -> list[str]:
    if column.is_numeric and "\n" not in text:
        return [make_printable(text)]
    width = max(1, column.width)
    lines = []
    for line in text.split("\n"):
        lines += textwrap.wrap(_break_long_names(make_printable(line), width), width)
    return lines


def _break_long_names(text: str, width: int) -> str:
    """Insert spaces into each long name_with_underscores, after an underscore where possible."""
    long_name = rf"(?=\S*_)\S{{{width + 1},}}"
    whole_remainder = rf".{{1,{width}}}$"
    up_to_an_underscore = rf".{{0,{width - 1}}}_"
    full_line = rf".{{1,{width}}}"
    piece = f"{whole_remainder}|{up_to_an_underscore}|{full_line}"
    return re.sub(long_name, lambda name: " ".join(re.findall(piece, name.group())), text)


def _pad(text: str, column: _Column) -> str:
    # str.ljust would miscount characters that take two places on the screen.
    spaces = " " * (column.width - display_width(text))
    return spaces + text if column.is_numeric else text + spaces
