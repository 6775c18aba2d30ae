"""Tables and sections as plain text that fits the terminal, with names as they were typed."""

import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len

from simstudy.tables.document import Part, Section, Table
from simstudy.tables.numbers import Number, Padding
from simstudy.text import printable

_NARROWEST_TEXT = 12


def width() -> int:
    return max(60, min(shutil.get_terminal_size().columns, 120))


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), width(), break_long_words=False, break_on_hyphens=False)


def section(content: Section) -> str:
    return "\n".join(
        [printable(content.title), *map(paragraph, content.text), *map(as_text, content.tables)]
    )


def as_text(content: Table) -> str:
    blocks = [paragraph(content.caption)] if content.caption else []
    if content.stacked:
        for part in content.parts:
            blocks += ["", paragraph(part.title), *_stacked(content.header, part)]
    else:
        blocks += _inline(content)
    if note := content.note():
        blocks += ["", paragraph(note)]
    return "\n".join(blocks)


def _stacked(header: Sequence[str], part: Part) -> Iterator[str]:
    """Each MCSE under its value. Columns that do not fit go on below."""
    lines = [list(map(printable, header))]
    for label, *entries in part.rows:
        numbers = [x if isinstance(x, Number) else Number(x) for x in entries]
        padded = [x.value + " " * (bool(x.value) and not x.heavy) for x in numbers]
        lines += [[str(label), *padded], ["", *(x.error for x in numbers)]]
    widths = [max(10, *map(cell_len, column)) for column in zip(*lines, strict=True)]
    groups: list[list[int]] = [[0]]
    for i in (i for i in range(1, len(header)) if any(line[i] for line in lines[1:])):
        if len(groups[-1]) > 1 and sum(widths[j] + 1 for j in groups[-1]) + widths[i] > width():
            groups.append([0])
        groups[-1].append(i)
    for group in groups:
        for line in lines:
            if text := " ".join(_pad(line[i], widths[i], right=i > 0) for i in group).rstrip():
                yield text


def _inline(content: Table) -> Iterator[str]:
    """Text columns wrap until the table fits; columns of numbers go on below."""
    right = content.numeric()
    paddings = [Padding.of(column) for column in zip(*content.rows(), strict=True)]
    parts = [
        (
            part.title,
            [list(map(Padding.spaced, paddings, row)) for row in content.printed(part.rows)],
        )
        for part in content.parts
    ]
    body = [content.header, *(row for _, rows in parts for row in rows)]
    widths = [
        max(cell_len(y) for x in own for y in x.split("\n")) for own in zip(*body, strict=True)
    ]
    for level in range(len(content.above)):
        for text, columns in content.spans(level, range(len(widths))):
            widths[columns[-1]] += max(0, cell_len(text) + 2 - sum(widths[i] + 2 for i in columns))
    for i in range(content.stub) if content.nested else ():  # a long name above short values
        values = max(cell_len(row[i]) for row in body[1:])
        if sum(widths) + 2 * len(widths) > width():
            widths[i] = max(values, min(widths[i], _NARROWEST_TEXT))
    for position, columns in enumerate(content.column_groups([x + 2 for x in widths], width() + 2)):
        own = _fitted([widths[i] for i in columns], [right[i] for i in columns])
        yield from [""] * bool(position)
        for level in range(len(content.above)):
            spans = content.spans(level, columns)
            sizes = [sum(own[columns.index(i)] + 2 for i in span.columns) - 2 for span in spans]
            heads = (
                f" {x.text} ".center(n, "-").strip() if x.text else ""
                for x, n in zip(spans, sizes, strict=True)
            )
            yield "  ".join(
                printable(x).center(n) for x, n in zip(heads, sizes, strict=True)
            ).rstrip()
        yield from _lines(content.header, columns, own, right)
        for title, rows in parts:
            yield from [paragraph(f"-- {title}")] * bool(title)
            for row in rows:
                yield from _lines(row, columns, own, right)


def _fitted(widths: list[int], right: Sequence[bool]) -> list[int]:
    while sum(widths) + 2 * (len(widths) - 1) > width():
        size, i = max((size * (not right[i]), i) for i, size in enumerate(widths))
        if size <= _NARROWEST_TEXT:
            break
        widths[i] -= 1
    return widths


def _lines(
    row: Sequence[str], columns: Sequence[int], widths: Sequence[int], right: Sequence[bool]
) -> Iterator[str]:
    wrapped = [
        [printable(row[i])] if right[i] and "\n" not in row[i] else _wrap(row[i], max(1, size))
        for i, size in zip(columns, widths, strict=True)
    ]
    for line in zip_longest(*wrapped, fillvalue=""):
        yield "  ".join(map(_pad, line, widths, (right[i] for i in columns))).rstrip()


def _wrap(text: str, size: int) -> list[str]:
    """A word that is too long is broken after an underscore, if it has one."""
    piece = re.compile(rf".{{1,{size}}}$|.{{0,{size - 1}}}_|.{{1,{size}}}")
    long_word = re.compile(rf"(?=\S*_)\S{{{size + 1},}}")
    lines = (
        long_word.sub(lambda x: " ".join(piece.findall(x[0])), printable(own))
        for own in text.split("\n")
    )
    return [part for line in lines for part in textwrap.wrap(line, size)]


def _pad(text: str, size: int, right: bool) -> str:
    space = " " * (size - cell_len(text))
    return space + text if right else text + space
