"""A table as a LaTeX fragment to \\input, which needs only booktabs.

Phantom digits align the decimals, and a long table is a series of short ones, each with the header,
between which pages can break. So it works in any class, and in two columns, as longtable does not.
"""

import re
from collections.abc import Iterator, Sequence
from math import ceil
from textwrap import wrap

from simstudy.tables.document import Entry, Math, Part, Table
from simstudy.tables.numbers import Number, Padding
from simstudy.text import printable

_ESCAPES = {
    **{x: "\\" + x for x in "&%$#_{}"},
    **{x: "{" + x + "}" for x in "[]*`"},  # each means something after \\, ! or ?
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "θ": r"$\theta$",
    "†": r"\dag{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
_LINE = 84  # characters of footnote size on a line of an article
_ROWS = 22  # two such tables fill a page
_LONG_TEXT = 26


def as_latex(table: Table) -> str:
    columns = list(zip(*table.rows(), strict=True)) or [()] * len(table.header)
    paddings = [Padding.of(column) for column in columns]
    lengths = [
        2 + max(_header_length(table, i), *(len(padding.spaced(x)) for x in ("", *column)))
        for i, (column, padding) in enumerate(zip(columns, paddings, strict=True))
    ]
    for i in range(table.stub):
        lengths[i] = (
            min(lengths[i], _LONG_TEXT + 3) if all(table.numeric()[table.stub :]) else lengths[i]
        )
    groups = [list(range(len(lengths)))] if table.one_page else table.column_groups(lengths, _LINE)
    tabulars = [
        _tabular(table, parts, group, lengths, paddings)
        for group in groups
        for parts in _pages(table)
    ]
    body = "\n\n".join(filter(None, [_text(table.caption), *tabulars, _text(table.note())]))
    size, gap = (r"\scriptsize", 2.5) if table.one_page else (r"\footnotesize", 4)
    opening = (
        rf"\begingroup{size}\setlength{{\tabcolsep}}{{{gap}pt}}\setlength{{\parindent}}{{0pt}}"
    )
    return f"% Needs \\usepackage{{booktabs}}.\n{opening}\n{body}\n\\par\\endgroup\n"


def _header_length(table: Table, column: int) -> int:
    spans = (
        x for level in range(len(table.above)) for x in table.spans(level, range(len(table.header)))
    )
    shares = [len(span.text) // len(span.columns) for span in spans if column in span.columns]
    return max([min(len(table.header[column]), _LONG_TEXT), *shares])


def _pages(table: Table) -> Iterator[list[Part]]:
    """Whole parts where they fit, so many rows at a time."""
    if sum(len(part.rows) + bool(part.title) for part in table.parts) <= 2 * _ROWS:
        yield from [list(table.parts)] * any(part.rows for part in table.parts)
        return
    page: list[Part] = []
    for part in (part for part in table.parts if part.rows):
        size = ceil(len(part.rows) / ceil(len(part.rows) / _ROWS))  # so that none is a scrap
        for start in range(0, len(part.rows), size):
            piece = Part(part.title, part.rows[start : start + size])
            filled = sum(len(x.rows) + bool(x.title) for x in (*page, piece))
            if page and filled > _ROWS and not table.one_page:
                yield page
                page = []
            page.append(piece)
    if page:
        yield page


def _tabular(
    table: Table,
    parts: Sequence[Part],
    columns: Sequence[int],
    lengths: Sequence[int],
    paddings: Sequence[Padding],
) -> str:
    numeric = table.numeric()
    lines = [rf"\begin{{tabular}}{{{_kinds(columns, lengths, numeric)}}}", r"\toprule"]
    for level in range(len(table.above)):
        spans = table.spans(level, columns)
        heads = (rf"\multicolumn{{{len(x.columns)}}}{{c}}{{{_text(x.text)}}}" for x in spans)
        ends = [
            (columns.index(x.columns[0]) + 1, columns.index(x.columns[-1]) + 1)
            for x in spans
            if x.text
        ]
        lines += [
            " & ".join(heads) + r" \\",
            "".join(rf"\cmidrule(lr){{{a}-{b}}}" for a, b in ends),
        ]
    heads = (_head(table.header[i], numeric[i]) for i in columns)
    lines += [" & ".join(heads) + r" \\", r"\midrule"]
    for position, part in enumerate(parts):
        if part.title:
            lines += [r"\addlinespace[2pt]"] * bool(position)
            kind = "l" if len(part.title) < _LINE else r"p{0.95\linewidth}"
            lines.append(
                rf"\multicolumn{{{len(columns)}}}{{{kind}}}{{\itshape {_text(part.title)}}} \\"
            )
        for row in table.printed(part.rows):
            lines.append(" & ".join(_entry(row[i], paddings[i]) for i in columns) + r" \\")
    text = "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
    # One that must not be split may reach a little into both margins.
    return (
        rf"\smallskip\makebox[\linewidth]{{{text}}}" if table.one_page else rf"\smallskip{text}"
    ) + r"\par\medskip"


def _head(text: str, numeric: bool) -> str:
    if len(text) > _LONG_TEXT and not isinstance(text, Math):
        lines = r" \\ ".join(map(_text, wrap(text, _LONG_TEXT)))
        return rf"\begin{{tabular}}[b]{{@{{}}l@{{}}}}{lines}\end{{tabular}}"
    return rf"\multicolumn{{1}}{{c}}{{{_text(text)}}}" if numeric else _text(text)


def _kinds(columns: Sequence[int], lengths: Sequence[int], numeric: Sequence[bool]) -> str:
    """Long text wraps in the room that the other columns leave."""
    long = [i for i in columns if not numeric[i] and lengths[i] > _LONG_TEXT + 2]
    room = 1 - sum(lengths[i] for i in columns if i not in long) / _LINE
    wrapped = rf"p{{{max(0.2, room / max(1, len(long)) - 0.03):.2f}\linewidth}}"
    return "".join("r" if numeric[i] else wrapped if i in long else "l" for i in columns)


def _entry(entry: Entry, padding: Padding) -> str:
    if not isinstance(entry, Number):
        return _text(entry)
    if not entry.value:
        return ""
    value = rf"$\sim${entry.value[1:-1]}\rlap{{$^*$}}" if entry.heavy else entry.value
    value = re.sub(r"(^|\$)-", r"\1$-$", value)
    after_value, after_error = (rf"\phantom{{{x}}}" if x else "" for x in padding.missing(entry))
    # Bold is wider, so it is laid over the room that the plain number takes.
    value = rf"\phantom{{{value}}}\llap{{\bfseries\boldmath {value}}}" if entry.best else value
    mark = r"\rlap{$^\dagger$}" if entry.mark else ""
    error = f"\\ {entry.error}{after_error}" if padding.error else ""
    return f"{value}{mark}{after_value}{error}"


def _text(entry: str) -> str:
    pieces = re.split(r"(\$[^$]+\$)", entry) if isinstance(entry, Math) else [entry]
    escaped = (
        piece
        if i % 2
        else "".join(_ESCAPES.get(x, x) for x in printable(piece)).replace("--", "-{}-")
        for i, piece in enumerate(pieces)
    )
    return "".join(escaped)
