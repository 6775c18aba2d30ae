"""Writing a table as a fragment of HTML. The report's template styles the classes used here."""

from collections.abc import Iterable, Iterator
from html import escape

from simstudy.tables.document import Entry, Span, Table
from simstudy.tables.number_format import Number

# Longer text than this many characters may wrap.
_MAX_UNWRAPPED_LENGTH = 40


def as_html(table: Table) -> str:
    """Return the table with its caption and its footnote."""
    caption, footnote = _write_paragraph(table.caption), _write_paragraph(table.footnote)
    return f"{caption}{write_table_element(table)}\n{footnote}"


def write_table_element(table: Table) -> str:
    """Return the <table> element alone."""
    header = ["<thead>", *_write_header(table), "</thead>"]
    return "\n".join(["<table>", *header, *_write_body(table), "</table>"])


def _write_paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>\n" if text else ""


def _write_row(elements: Iterable[str]) -> str:
    return f"<tr>{''.join(elements)}</tr>"


def _write_header(table: Table) -> Iterator[str]:
    for spans in table.merge_spanners(table.all_columns):
        yield _write_row(map(_write_span, spans))
    numeric = table.find_numeric_columns()
    headings = []
    for column, text in enumerate(table.header):
        attributes = " class=n" if column in numeric else ""
        headings.append(f"<th{attributes}>{escape(text)}</th>")
    yield _write_row(headings)


def _write_span(span: Span) -> str:
    return f'<th colspan="{len(span.columns)}" style="text-align:center">{escape(span.text)}</th>'


def _write_body(table: Table) -> Iterator[str]:
    for part in table.parts:
        yield "<tbody>"
        if part.title:
            title = f"<span>{escape(part.title)}</span>"
            yield f'<tr class=part><th colspan="{len(table.header)}">{title}</th></tr>'
        for row in table.blank_repeats(part.rows):
            yield _write_row(map(_write_entry, row))
        yield "</tbody>"


def _write_entry(entry: Entry) -> str:
    if not isinstance(entry, Number):
        attributes = " class=long" if len(entry) > _MAX_UNWRAPPED_LENGTH else ""
        return f"<td{attributes}>{escape(entry)}</td>"
    content = escape(entry.value)
    if entry.best:
        content = f"<strong>{content}</strong>"
    if entry.dagger:
        content += "†"
    if entry.error:
        content += f" <small>{entry.error}</small>"
    classes = '"n heavy"' if entry.heavy_tail else "n"
    return f"<td class={classes}>{content}</td>"
