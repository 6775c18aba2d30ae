"""A table in each format, with users' text kept as text. CSV and Markdown are here."""

import csv
import io
import re
from collections.abc import Sequence

from simstudy.tables.document import Entry, Table
from simstudy.tables.html import as_html
from simstudy.tables.latex import as_latex
from simstudy.tables.numbers import Number
from simstudy.tables.terminal import as_text
from simstudy.text import printable


def _flattened(table: Table) -> tuple[list[str], list[list[Entry]]]:
    """With one row of header, and the parts' titles as a column."""
    titled = any(part.title for part in table.parts)
    rows = [[*[part.title] * titled, *row] for part in table.parts for row in part.rows]
    header = [", ".join(filter(None, own)) for own in zip(*table.above, table.header, strict=True)]
    return [*["cell"] * titled, *header], rows


def as_csv(table: Table) -> str:
    """For a spreadsheet: text that it would take for a formula gets a leading apostrophe."""

    def inert(entry: Entry) -> str:
        formula = isinstance(entry, str) and entry.lstrip().startswith(("=", "+", "-", "@"))
        plain_number = isinstance(entry, str) and re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", entry)
        return "'" * (formula and not plain_number) + printable(entry)

    header, rows = _flattened(table)
    lines: list[Sequence[Entry]] = [header, *rows]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in lines)
    return text.getvalue()


def as_markdown(table: Table) -> str:
    def escaped(entry: Entry) -> str:
        if isinstance(entry, Number):
            text = str(entry._replace(best=False)).replace("~", r"\~").replace("*", r"\*")
            return f"**{text}**" if entry.best else text
        text = re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(entry))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, rows = _flattened(table)
    numeric = [False] * (len(header) - len(table.header)) + table.numeric()
    rule = ["--:" if right else ":--" for right in numeric]
    lines = [map(escaped, header), rule, *(map(escaped, row) for row in rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [escaped(table.caption), body, escaped(table.note())])) + "\n"


WRITERS = {
    "text": as_text,
    "csv": as_csv,
    "markdown": as_markdown,
    "latex": as_latex,
    "html": as_html,
}
ENDINGS = {"txt": "text", "csv": "csv", "md": "markdown", "tex": "latex", "html": "html"}
