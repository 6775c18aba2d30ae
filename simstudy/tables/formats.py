"""The formats in which a table can be written. The two simplest, CSV and Markdown, are here.

Every writer escapes the text of the table, so that a user's names are never read as markup.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable

from simstudy.common.text import make_printable
from simstudy.tables.document import Entry, Row, Table, flat
from simstudy.tables.html import as_html
from simstudy.tables.latex import as_latex
from simstudy.tables.number_format import Number
from simstudy.tables.terminal import as_text

_NEGATIVE_NUMBER = re.compile(r"-[\d.]+(e[-+]?\d+)?")
_MARKDOWN_SYNTAX = re.compile(
    r"""
    [\\`*\[\]|$~]
    | (?<![^\W_])_ | _(?![^\W_])  # An underscore is plain text only inside a word.
    """,
    re.VERBOSE,
)


def as_csv(table: Table) -> str:
    table = _flatten(table)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_escape_for_spreadsheet, table.header))
    for row in table.rows:
        writer.writerow(map(_escape_for_spreadsheet, row))
    return text.getvalue()


def as_markdown(table: Table) -> str:
    def join(texts: Iterable[str]) -> str:
        return f"| {' | '.join(texts)} |"

    flattened = _flatten(table)
    numeric = flattened.find_numeric_columns()
    lines = [
        join(map(_escape_for_markdown, flattened.header)),
        join("--:" if column in numeric else ":--" for column in flattened.all_columns),
        *(join(map(_escape_for_markdown, row)) for row in flattened.rows),
    ]
    blocks = [
        _escape_for_markdown(table.caption),
        "\n".join(lines),
        _escape_for_markdown(table.footnote),
    ]
    return "\n\n".join(block for block in blocks if block) + "\n"


def _flatten(table: Table) -> Table:
    """Join the spanners to the header, and turn the titles of the parts into a first column."""
    header = [
        ", ".join(heading for heading in headings if heading)
        for headings in zip(*table.spanners, table.header, strict=True)
    ]
    if not any(part.title for part in table.parts):
        return flat(table.name, table.caption, header, table.rows)
    rows: list[Row] = [[part.title, *row] for part in table.parts for row in part.rows]
    return flat(table.name, table.caption, ["cell", *header], rows)


def _escape_for_spreadsheet(entry: Entry) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    looks_like_formula = (
        isinstance(entry, str)
        and entry.lstrip().startswith(("=", "+", "-", "@"))
        and not _NEGATIVE_NUMBER.fullmatch(entry)
    )
    return f"'{make_printable(entry)}" if looks_like_formula else make_printable(entry)


def _escape_for_markdown(entry: Entry) -> str:
    if isinstance(entry, Number):
        text = str(entry._replace(best=False)).replace("~", r"\~").replace("*", r"\*")
        return f"**{text}**" if entry.best else text
    text = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", make_printable(entry))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


WRITERS: dict[str, Callable[[Table], str]] = {
    "text": as_text,
    "csv": as_csv,
    "markdown": as_markdown,
    "latex": as_latex,
    "html": as_html,
}
# The format that each file ending stands for.
ENDINGS = {"txt": "text", "csv": "csv", "md": "markdown", "tex": "latex", "html": "html"}
