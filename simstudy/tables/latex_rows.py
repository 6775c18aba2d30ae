r"""Writing the rows of a LaTeX table, with the rules of the booktabs package.

Invisible digits (\phantom) align the decimal points, and a text of several lines is a small tabular
of its own. Neither needs another package.
"""

from collections.abc import Iterable, Iterator, Sequence

from simstudy.tables.decimal_alignment import Padding, use_minus_signs
from simstudy.tables.document import Entry, Part, Row, Span
from simstudy.tables.latex_text import escape
from simstudy.tables.number_format import Number
from simstudy.tables.page_layout import GROUP_GAP, Column, Piece

_END_OF_ROW = r" \\"
# In a longtable, the star forbids a page break after the row.
_END_WITHOUT_BREAK = r" \\*"


def write_column_types(piece: Piece) -> str:
    """Return text such as "@{}lcc@{}", where @{} removes the space outside the table."""
    return "@{}" + "".join(map(_get_alignment, piece.columns)) + "@{}"


def _get_alignment(column: Column) -> str:
    return "l" if column.padding is None else "c"


def write_header(piece: Piece) -> Iterator[str]:
    yield r"\toprule"
    for spans in piece.table.merge_spanners(piece.positions):
        yield _join(_write_span(piece, span) for span in spans)
        yield _write_span_rules(spans, len(piece.columns))
    headings = []
    for column in piece.columns:
        lines = piece.wrap(piece.table.header[column.position], [column.position])
        headings.append(_stack(lines, _get_alignment(column), anchor="b"))
    yield _join(headings)
    yield r"\midrule"


def _write_span(piece: Piece, span: Span) -> str:
    if not span.text:
        return " & " * (len(span.columns) - 1)
    content = _stack(piece.wrap(span.text, span.columns), "c", anchor="b")
    return _write_multicolumn(piece, span.columns, "c", content)


def _write_multicolumn(piece: Piece, positions: Sequence[int], alignment: str, content: str) -> str:
    left = "@{}" if positions[0] == piece.positions[0] else ""
    right = "@{}" if positions[-1] == piece.positions[-1] else ""
    return rf"\multicolumn{{{len(positions)}}}{{{left}{alignment}{right}}}{{{content}}}"


def _write_span_rules(spans: Sequence[Span], column_count: int) -> str:
    rules = []
    last = 0
    for span in spans:
        first, last = last + 1, last + len(span.columns)
        trimmed_sides = ("l" if first > 1 else "") + ("r" if last < column_count else "")
        if span.text:
            rules.append(rf"\cmidrule({trimmed_sides}){{{first}-{last}}}")
    return " ".join(rules)


def write_body(piece: Piece, parts: Sequence[Part], repeats_stub: bool = False) -> Iterator[str]:
    """Yield the lines of these parts. With `repeats_stub`, any row can be the first on a page."""
    table, gap = piece.table, rf"\addlinespace[{GROUP_GAP}pt]"
    for index, part in enumerate(parts):
        if part.title:
            if index > 0:
                yield gap
            title = r"\itshape " + _stack(piece.wrap_title(part.title), "l", anchor="t")
            yield _write_multicolumn(piece, piece.positions, "l", title) + _END_WITHOUT_BREAK
        rows = part.rows if repeats_stub else _spread_names(piece, table.blank_repeats(part.rows))
        for row, starts_group in zip(rows, table.find_group_starts(part.rows), strict=True):
            if starts_group:
                yield gap
            yield _join(_write_entry(piece, row[each.position], each) for each in piece.columns)


def _spread_names(piece: Piece, rows: Sequence[Row]) -> Sequence[Row]:
    """Let a wrapped name of several rows run on beside them, so that its first is no taller."""
    if not piece.table.hide_repeats or piece.style.mcse_below:
        return rows
    spread = [list(row) for row in rows]
    for position in range(piece.table.stub_columns - 1):
        names = [row[position] for row in rows]
        for index, name in enumerate(names):
            lines = piece.wrap(name, [position]) if isinstance(name, str) else []
            if len(lines) > 1 and names[index + 1 : index + len(lines)] == [""] * (len(lines) - 1):
                for offset, line in enumerate(lines):
                    spread[index + offset][position] = line
    return spread


def _join(entries: Iterable[str]) -> str:
    return " & ".join(entries) + _END_OF_ROW


def _stack(lines: Sequence[str], alignment: str, anchor: str) -> str:
    """Stack lines of text, with the top ("t") or the bottom ("b") one level with the row."""
    escaped = list(map(escape, lines))
    return escaped[0] if len(escaped) == 1 else _write_tabular(escaped, alignment, anchor)


def _write_tabular(lines: Sequence[str], alignment: str, anchor: str) -> str:
    opening = rf"\begin{{tabular}}[{anchor}]{{@{{}}{alignment}@{{}}}}"
    return opening + r"\\".join(lines) + r"\end{tabular}"


def _write_entry(piece: Piece, entry: Entry, column: Column) -> str:
    if not isinstance(entry, Number):
        return _stack(piece.wrap(entry, [column.position]), _get_alignment(column), anchor="t")
    padding = column.padding or Padding()
    missing = padding.find_missing(entry) or Padding()
    value = _hide(missing.whole) + _write_value(entry) + _hide(missing.fraction)
    error = _write_digits(entry.error)
    if piece.style.mcse_below:
        return _write_tabular([value, error], "c", anchor="t") if error else value
    error += _hide(missing.error)
    return rf"{value}\ {error}" if error else value


def _write_value(entry: Number) -> str:
    text = _write_digits(entry.value.removeprefix("~").removesuffix("*"))
    if entry.heavy_tail:
        text = rf"$\sim${text}$^*$"
    if entry.best:
        # Bold type is wider, so it is laid over the room that the plain number takes.
        text = rf"\phantom{{{text}}}\llap{{\bfseries\boldmath {text}}}"
    if entry.dagger:
        text += r"\rlap{$^\dagger$}"
    return text


def _write_digits(digits: str) -> str:
    return escape(use_minus_signs(digits))


def _hide(characters: str) -> str:
    return rf"\phantom{{{escape(characters)}}}" if characters else ""
