"""Reports as plain text that fits the terminal. Nothing here is markup, so names stay as typed."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len

from simstudy.report.contents import Contents
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.numbers import Number, counted, printable

_NARROWEST_TEXT = 12


def width() -> int:
    return max(60, min(shutil.get_terminal_size().columns, 120))


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), width(), break_long_words=False, break_on_hyphens=False)


def digest(contents: Contents) -> str:
    """A small study in full; a large one in a screen."""
    blocks = []
    if contents.large:
        blocks.append(f"{counted(len(contents.cells), 'cell')}; summary.csv has every value.")
    elif contents.cells:
        blocks.append(table(contents.headline))
    judged = any(x.tables or x.more for x in contents.verdicts)
    findings = [*([] if judged else contents.best), *contents.verdicts]
    if contents.large and len(contents.results.claims):
        findings[1:] = [Section(x.title, x.text) for x in findings[1:]]
    elif contents.large and judged:
        findings = [*contents.best, *findings]
    blocks += map(section, [*findings, *contents.state])
    return "\n\n".join(blocks)


def section(content: Section) -> str:
    return "\n".join(
        [printable(content.title), *map(paragraph, content.text), *map(table, content.tables)]
    )


def table(content: Table) -> str:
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
    """Text columns wrap until the table fits."""
    right = content.numeric()
    body = [content.header, *(row for part in content.parts for row in part.rows)]
    widths = [
        max(cell_len(y) for x in column for y in str(x).split("\n"))
        for column in zip(*body, strict=True)
    ]
    while sum(widths) + 2 * (len(widths) - 1) > width():
        size, i = max((x * (not right[i]), i) for i, x in enumerate(widths))
        if size <= _NARROWEST_TEXT:
            break
        widths[i] -= 1

    def lines(row: Sequence[Entry]) -> Iterator[str]:
        wrapped = [_wrap(str(x), max(1, w)) for x, w in zip(row, widths, strict=True)]
        for line in zip_longest(*wrapped, fillvalue=""):
            yield "  ".join(map(_pad, line, widths, right)).rstrip()

    yield from lines(content.header)
    for part in content.parts:
        if part.title:
            yield paragraph(f"-- {part.title}")
        for row in part.rows:
            yield from lines(row)


def _wrap(text: str, size: int) -> list[str]:
    return [y for x in text.split("\n") for y in textwrap.wrap(printable(x), size)]


def _pad(text: str, size: int, right: bool) -> str:
    space = " " * (size - cell_len(text))
    return space + text if right else text + space
