"""A table as an HTML fragment."""

from collections.abc import Iterator
from html import escape

from simstudy.tables.document import Entry, Table
from simstudy.tables.numbers import Number

_LONG_TEXT = 40


def as_html(table: Table) -> str:
    caption, note = (f"<p>{escape(x)}</p>\n" if x else "" for x in (table.caption, table.note()))
    return f"{caption}{grid(table)}\n{note}"


def grid(table: Table) -> str:
    return "\n".join(["<table>", "<thead>", *_header(table), "</thead>", *_body(table), "</table>"])


def _header(table: Table) -> Iterator[str]:
    columns, numeric = range(len(table.header)), table.numeric()
    for level in range(len(table.above)):
        heads = (
            f'<th colspan="{len(span.columns)}" style="text-align:center">{escape(span.text)}</th>'
            for span in table.spans(level, columns)
        )
        yield f"<tr>{''.join(heads)}</tr>"
    kinds = (" class=n" * right for right in numeric)
    heads = (
        f"<th{kind}>{escape(text)}</th>" for kind, text in zip(kinds, table.header, strict=True)
    )
    yield f"<tr>{''.join(heads)}</tr>"


def _body(table: Table) -> Iterator[str]:
    for part in table.parts:
        yield "<tbody>"
        if part.title:
            title = f"<span>{escape(part.title)}</span>"
            yield f'<tr class=part><th colspan="{len(table.header)}">{title}</th></tr>'
        yield from (f"<tr>{''.join(map(_entry, row))}</tr>" for row in table.printed(part.rows))
        yield "</tbody>"


def _entry(entry: Entry) -> str:
    if not isinstance(entry, Number):
        return f"<td{' class=long' * (len(entry) > _LONG_TEXT)}>{escape(entry)}</td>"
    value = f"<strong>{escape(entry.value)}</strong>" if entry.best else escape(entry.value)
    error = f" <small>{entry.error}</small>" if entry.error else ""
    kind = '"n heavy"' if entry.heavy else "n"
    return f"<td class={kind}>{value}{entry.mark}{error}</td>"
