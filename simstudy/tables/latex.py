r"""Writing a table as a fragment of LaTeX to \input, which needs only the booktabs package.

Invisible digits (\phantom) align the decimal points. A long table becomes a series of short ones,
each with the header, between which pages can break. Unlike longtable, that also works in a document
with two columns. Widths are estimated by counting characters.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from typing import NamedTuple

from simstudy.tables.document import Entry, MathText, Part, Span, Table
from simstudy.tables.number_format import ColumnAlignment, Number
from simstudy.text import printable

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # These have a meaning after \\, ! or ?.
    **{character: "{" + character + "}" for character in "[]*`"},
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
# A line of the article class holds this many characters in footnote size.
_LINE_WIDTH = 84
_COLUMN_GAP = 2
_MAX_UNWRAPPED_LENGTH = 26
_ROWS_PER_HALF_PAGE = 22


class _Column(NamedTuple):
    position: int
    width: int
    is_numeric: bool
    alignment: ColumnAlignment

    @property
    def wraps(self) -> bool:
        return not self.is_numeric and self.width > _MAX_UNWRAPPED_LENGTH + _COLUMN_GAP


def as_latex(table: Table) -> str:
    columns = _measure_columns(table)
    if table.one_page:
        font_size, padding = r"\scriptsize", "2.5pt"
        pieces = [table.all_columns]
    else:
        font_size, padding = r"\footnotesize", "4pt"
        pieces = table.split_columns([column.width for column in columns], _LINE_WIDTH)

    blocks = [_escape(table.caption)]
    for piece in pieces:
        for parts in _split_rows(table):
            blocks.append(_write_tabular(table, parts, [columns[position] for position in piece]))
    blocks.append(_escape(table.footnote))

    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begingroup{font_size}\setlength{{\tabcolsep}}{{{padding}}}"
        r"\setlength{\parindent}{0pt}",
        "\n\n".join(block for block in blocks if block),
        r"\par\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _measure_columns(table: Table) -> list[_Column]:
    numeric = table.find_numeric_columns()
    spans = [span for row in table.merge_spanners(table.all_columns) for span in row]
    columns = []
    for position, alignment in enumerate(table.align_columns()):
        lengths = [min(len(table.header[position]), _MAX_UNWRAPPED_LENGTH)]
        lengths += [len(alignment.pad(entry)) for entry in table.get_column(position)]
        for span in spans:
            if position in span.columns:
                lengths.append(len(span.text) // len(span.columns))
        width = max(lengths) + _COLUMN_GAP
        if position < table.stub_columns and table.has_numeric_body():
            # Long names of rows will wrap, so they count as just wide enough to do that.
            width = min(width, _MAX_UNWRAPPED_LENGTH + _COLUMN_GAP + 1)
        columns.append(_Column(position, width, position in numeric, alignment))
    return columns


def _count_lines(parts: Iterable[Part]) -> int:
    return sum(len(part.rows) + (1 if part.title else 0) for part in parts)


def _split_rows(table: Table) -> list[list[Part]]:
    """Divide a table that is longer than a page, and return the parts of each shorter table."""
    if not table.rows:
        return []
    if _count_lines(table.parts) <= 2 * _ROWS_PER_HALF_PAGE:
        return [list(table.parts)]
    parts = [piece for part in table.parts if part.rows for piece in _split_part(part)]
    if table.one_page:
        return [parts]
    groups: list[list[Part]] = [[]]
    for part in parts:
        if groups[-1] and _count_lines([*groups[-1], part]) > _ROWS_PER_HALF_PAGE:
            groups.append([])
        groups[-1].append(part)
    return groups


def _split_part(part: Part) -> list[Part]:
    """Divide a long part evenly, so that its last piece is not just a row or two."""
    pieces = ceil(len(part.rows) / _ROWS_PER_HALF_PAGE)
    size = ceil(len(part.rows) / pieces)
    starts = range(0, len(part.rows), size)
    return [Part(part.title, part.rows[start : start + size]) for start in starts]


def _write_tabular(table: Table, parts: Sequence[Part], columns: Sequence[_Column]) -> str:
    lines = [
        rf"\begin{{tabular}}{{{_write_column_types(columns)}}}",
        r"\toprule",
        *_write_header(table, columns),
        r"\midrule",
        *_write_body(table, parts, columns),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    tabular = "\n".join(lines)
    if table.one_page:
        # The box lets a table that must not be split reach a little into both margins.
        tabular = rf"\makebox[\linewidth]{{{tabular}}}"
    return rf"\smallskip{tabular}\par\medskip"


def _write_column_types(columns: Sequence[_Column]) -> str:
    """Return text such as "lrr". Columns of long text share the room that the others leave."""
    fixed_width = sum(column.width for column in columns if not column.wraps)
    free_share = 1 - fixed_width / _LINE_WIDTH
    wrapping = sum(column.wraps for column in columns)
    types = []
    for column in columns:
        if column.wraps:
            share = max(0.2, free_share / wrapping - 0.03)
            types.append(rf"p{{{share:.2f}\linewidth}}")
        else:
            types.append("r" if column.is_numeric else "l")
    return "".join(types)


def _write_row(entries: Iterable[str]) -> str:
    return " & ".join(entries) + r" \\"


def _write_multicolumn(count: int, column_type: str, content: str) -> str:
    return rf"\multicolumn{{{count}}}{{{column_type}}}{{{content}}}"


def _write_header(table: Table, columns: Sequence[_Column]) -> Iterator[str]:
    for spans in table.merge_spanners([column.position for column in columns]):
        yield _write_row(
            _write_multicolumn(len(span.columns), "c", _escape(span.text)) for span in spans
        )
        yield _write_span_rules(spans)
    yield _write_row(_write_heading(table.header[column.position], column) for column in columns)


def _write_span_rules(spans: Sequence[Span]) -> str:
    rules = []
    last = 0
    for span in spans:
        first, last = last + 1, last + len(span.columns)
        if span.text:
            rules.append(rf"\cmidrule(lr){{{first}-{last}}}")
    return "".join(rules)


def _write_heading(text: str, column: _Column) -> str:
    # Wrapping could break a formula in two.
    if len(text) > _MAX_UNWRAPPED_LENGTH and not isinstance(text, MathText):
        lines = r" \\ ".join(map(_escape, textwrap.wrap(text, _MAX_UNWRAPPED_LENGTH)))
        return r"\begin{tabular}[b]{@{}l@{}}" + lines + r"\end{tabular}"
    return _write_multicolumn(1, "c", _escape(text)) if column.is_numeric else _escape(text)


def _write_body(table: Table, parts: Sequence[Part], columns: Sequence[_Column]) -> Iterator[str]:
    for index, part in enumerate(parts):
        if part.title:
            if index > 0:
                yield r"\addlinespace[2pt]"
            column_type = "l" if len(part.title) < _LINE_WIDTH else r"p{0.95\linewidth}"
            title = rf"\itshape {_escape(part.title)}"
            yield _write_row([_write_multicolumn(len(columns), column_type, title)])
        for row in table.blank_repeats(part.rows):
            yield _write_row(
                _write_entry(row[column.position], column.alignment) for column in columns
            )


def _write_entry(entry: Entry, alignment: ColumnAlignment) -> str:
    if not isinstance(entry, Number):
        return _escape(entry)
    if not entry.value:
        return ""
    text = _write_value(entry)
    if entry.best:
        # Bold type is wider, so it is laid over the room that the plain number takes.
        text = rf"\phantom{{{text}}}\llap{{\bfseries\boldmath {text}}}"
    if entry.dagger:
        text += r"\rlap{$^\dagger$}"
    text += _write_phantom(alignment.get_value_filler(entry))
    if alignment.longest_error:
        text += rf"\ {entry.error}" + _write_phantom(alignment.get_error_filler(entry))
    return text


def _write_value(entry: Number) -> str:
    digits = entry.value.removeprefix("~").removesuffix("*")
    if digits.startswith("-"):
        digits = "$-$" + digits[1:]
    return rf"$\sim${digits}\rlap{{$^*$}}" if entry.heavy_tail else digits


def _write_phantom(text: str) -> str:
    return rf"\phantom{{{text}}}" if text else ""


def _escape(text: str) -> str:
    """Make text print as it is, except for the formulas in a `MathText`."""
    if not isinstance(text, MathText):
        return _escape_plain_text(text)
    # Splitting on a captured pattern puts the formulas at the odd positions.
    pieces = re.split(r"(\$[^$]+\$)", text)
    pieces[::2] = map(_escape_plain_text, pieces[::2])
    return "".join(pieces)


def _escape_plain_text(text: str) -> str:
    escaped = "".join(_ESCAPES.get(character, character) for character in printable(text))
    # LaTeX would join two hyphens into a dash.
    return escaped.replace("--", "-{}-")
